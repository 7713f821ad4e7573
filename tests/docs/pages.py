"""The manual's pages, and the examples in them."""

import re
from collections import namedtuple
from pathlib import Path

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")

# ``before`` is the prose between this block and the one before it.
SymbolGroup = namedtuple("Block", "language text before")


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def blocks(text):
    parts = FENCE.split(text)
    return list(map(SymbolGroup, parts[1::3], parts[2::3], parts[::3]))


def examples(name, language):
    return [each.text for each in blocks(page(name)) if each.language == language]
