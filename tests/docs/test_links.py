"""Every link within the project leads to a file and a heading, and every page can be reached."""

import json
import re

import pytest

from tests.docs.pages import FENCE, ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/*/*.ipynb")]


def _prose(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return FENCE.sub("", text)


def _anchors(path):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", _prose(path))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def _links(path):
    """The file and the anchor of each link that is not to another site."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", _prose(path)):
        file, _, anchor = link.partition("#")
        yield (path.parent / file).resolve() if file else path, anchor


@pytest.mark.parametrize("path", sorted(PAGES), ids=lambda path: str(path.relative_to(ROOT)))
def test_no_link_is_broken(path):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in _links(path)
        if not file.is_file() or (anchor and anchor not in _anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page_and_every_image_is_used():
    assert set(PAGES[1:]) - {file for file, _ in _links(PAGES[0])} == set()
    used = {file for path in PAGES for file, _ in _links(path)}
    assert set(ROOT.glob("docs/images/*")) - used == set()


def test_the_pages_that_comments_name_exist():
    files = [
        file
        for folder in ("vlnsf_ray", "jobs", "tests", "benchmarks")
        for pattern in ("*.py", "*.toml", "*.yaml")
        for file in (ROOT / folder).rglob(pattern)
    ]
    texts = (file.read_text(encoding="utf-8") for file in files)
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []
