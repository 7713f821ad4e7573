"""What every view calls the code of a row, from its ``code`` column."""

import json
import math
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple


class CodeName(NamedTuple):
    """The ``family`` leaves out the generators, which a search may choose anew for each study."""

    full: str
    family: str
    # Whether its confidence is log-odds, which have a lowest value.
    is_convolutional: bool
    # As much as tells it from others of its family, whatever the payload.
    variant: str


@lru_cache(maxsize=64)
def name_code(column: str) -> CodeName:
    """A row without a design has the ``[code]`` table as it was given.

    >>> name_code('{"generators": ["7", "5"], "termination": "zero-tail", "order": []}')[:2]
    ('zero-tail, memory 2, generators 7 5', 'zero-tail, memory 2')
    """
    table = json.loads(column)
    kind = table.pop("kind", "convolutional")
    if kind == "nr":
        return _name_nr(table)
    if kind not in ("convolutional", "lte"):
        name = ", ".join([kind, *(f"{key} {value}" for key, value in table.items())])
        return CodeName(name, name, False, name)
    generators = ["133", "171", "165"] if kind == "lte" else table.get("generators", [])
    memory = table.get("memory") or max(int(each, 8) for each in generators).bit_length() - 1
    family = f"{table.get('termination', 'tail-biting')}, memory {memory}"
    family += ", rotated repeats" if table.get("rotate_repeats") else ""
    full = f"{family}, generators {' '.join(generators)}" if generators else family
    return CodeName(full, family, True, full)


def _name_nr(table: dict[str, Any]) -> CodeName:
    """The graph and its lifting follow from a design and its payload, so the family has neither."""
    iterations, versions = table.get("iterations", 20), table.get("redundancy_versions")
    family = f"5G LDPC, {table.get('decoder', 'sum-product')}, {iterations} iteration"
    family += "s" * (iterations != 1)
    family += f", versions {' '.join(map(str, versions))}" if versions else ""
    keys = [key for key in ("base_graph", "lifting_size") if key in table]
    full = ", ".join([family, *(f"{key.replace('_', ' ')} {table[key]}" for key in keys)])
    variant = family + (f", base graph {table['base_graph']}" if "base_graph" in table else "")
    return CodeName(full, family, False, variant)


def code_labels(asked: Iterable[tuple[Hashable, str | None]]) -> dict[str | None, str]:
    """A label for each ``code`` column, given with the rest of its row's question. Empty if none.

    Codes that answer the same question were swept, and get different labels. Others of one family
    were chosen by a search or by the payload, and share one.
    """
    side_by_side: dict[Hashable, dict[str, None]] = {}
    for question, column in asked:
        if column:
            side_by_side.setdefault((question, name_code(column).family), {})[column] = None
    names = {column: name_code(column) for group in side_by_side.values() for column in group}
    members: dict[str, set[str]] = {}
    for name in names.values():
        members.setdefault(name.family, set()).add(name.full)
    swept = [list(group) for group in side_by_side.values() if len(group) > 1]
    swept_families = {names[group[0]].family for group in swept}
    labels: dict[str | None, str] = {}
    for column, name in names.items():
        labels[column] = name.family
        if name.family in swept_families:
            labels[column] = name.variant
        elif len(members[name.family]) == 1 and (name.is_convolutional or len(members) == 1):
            labels[column] = name.full
    for group in swept:
        for column in group:
            twins = [other for other in group if names[other].variant == names[column].variant]
            if len(twins) > 1:
                labels[column] = f"{names[column].variant}, bit order {twins.index(column) + 1}"
    return labels and labels | {None: "random"}


def accepts_anything(column: str | None, bits: int, gamma_dec: float) -> bool:
    """Whether no log-odds can be under ``gamma_dec``: the least are −log(2^bits − 1)."""
    is_odds = column is not None and name_code(column).is_convolutional
    return is_odds and gamma_dec <= -math.log(2**bits - 1)
