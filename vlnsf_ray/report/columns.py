"""The CSV behind a figure, in the plain dialect that pgfplots reads.

Nothing is quoted, and all text is reduced to letters, digits, dots and underscores. So no cell
means anything to TeX or to a spreadsheet.
"""

import re
from collections.abc import Mapping, Sequence

from vlnsf_ray.wording.settings import Setting

Columns = dict[str, list[Setting]]


def word(text: str) -> str:
    """``text`` as a bare word. A minus sign before a digit becomes "m", as in 1em05."""
    return re.sub(r"[^A-Za-z0-9.]+", "_", re.sub(r"-(?=\d)", "m", text)).strip("_") or "unnamed"


def suffixes(groups: Sequence[Mapping[str, Setting]]) -> list[str]:
    """What each curve's columns end in, such as "_feedback_snr_db_inf". One curve needs none."""
    if len(groups) == 1:
        return [""]
    words = [
        "".join(
            f"_{word(name)}_{word(f'{value:g}' if isinstance(value, float) else str(value))}"
            for name, value in settings.items()
            if len({other[name] for other in groups}) > 1
        )
        for settings in groups
    ]
    if len(set(words)) < len(words):
        return [f"{each}_{place}" for place, each in enumerate(words, start=1)]
    return words


def from_rows(rows: Sequence[Mapping[str, Setting]]) -> Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def to_text(columns: Columns) -> str:
    """A header and one line a row, with an empty cell where there is no value."""
    header: list[str] = []
    for name in map(word, columns):
        header.append(f"{name}_{len(header) + 1}" if name in header else name)
    lines = [header, *(list(map(_cell, row)) for row in zip(*columns.values(), strict=True))]
    return "".join(",".join(line) + "\n" for line in lines)


def _cell(value: Setting) -> str:
    if value is None:
        return ""
    return word(value) if isinstance(value, str) else f"{value:.10g}"
