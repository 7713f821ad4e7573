"""Display names for a row's code, from its ``code`` column. All views use the same ones."""

import json
import math
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

_LDPC_CRC_BITS = 16


class CodeName(NamedTuple):
    """The names of one code, at three levels of detail.

    ``full`` is the most detailed. ``family`` leaves out what may differ from study to study, such
    as generators that a search chooses.
    """

    full: str
    family: str
    # If so, its decoder's confidence is log-odds, which are bounded below.
    is_convolutional: bool
    # Enough detail to tell it from others of its family, but nothing that depends on the payload.
    variant: str
    # The length of its CRC, which is 0 without one. None if the column does not tell.
    crc_bits: int | None = None


@lru_cache(maxsize=64)
def name_code(column: str) -> CodeName:
    """The names of the code in a row's ``code`` column.

    In a row without a design the column is the ``[code]`` table as given, so keys may be missing.

    >>> name_code('{"generators": ["7", "5"], "termination": "zero-tail", "order": []}')[:2]
    ('zero-tail, memory 2, generators 7 5', 'zero-tail, memory 2')
    """
    table = json.loads(column)
    kind = table.pop("kind", "convolutional")
    if kind == "nr":
        return _name_nr(table)
    # Rows of release 0.3 can hold a user's own code of this name.
    if kind == "polar" and {"link", "list_size"} <= table.keys():
        return _name_polar(table)
    if kind not in ("convolutional", "lte"):
        name = ", ".join([kind, *(f"{key} {value}" for key, value in table.items())])
        return CodeName(name, name, False, name)
    generators = ["133", "171", "165"] if kind == "lte" else table.get("generators", [])
    memory = table.get("memory") or max(int(each, 8) for each in generators).bit_length() - 1
    family = f"{table.get('termination', 'tail-biting')}, memory {memory}"
    family += ", rotated repeats" if table.get("rotate_repeats") else ""
    family += f", CRC{table['crc']}" if "crc" in table else ""
    full = f"{family}, generators {' '.join(generators)}" if generators else family
    return CodeName(full, family, "crc" not in table, full, table.get("crc", 0))


def _name_nr(table: dict[str, Any]) -> CodeName:
    """The names of the 5G code.

    The base graph and lifting size follow from the design and payload, so ``family`` omits both.
    """
    iterations, versions = table.get("iterations", 20), table.get("redundancy_versions")
    family = f"5G LDPC, {table.get('decoder', 'sum-product')}, {iterations} iteration"
    family += "s" * (iterations != 1)
    family += f", versions {' '.join(map(str, versions))}" if versions else ""
    keys = [key for key in ("base_graph", "lifting_size") if key in table]
    full = ", ".join([family, *(f"{key.replace('_', ' ')} {table[key]}" for key in keys)])
    variant = family + (f", base graph {table['base_graph']}" if "base_graph" in table else "")
    return CodeName(full, family, False, variant, _LDPC_CRC_BITS)


def _name_polar(table: dict[str, Any]) -> CodeName:
    """``family`` omits the coded bits and the CRC, which follow from the design and payload."""
    family = f"5G polar, {table['link']}, list of {table['list_size']}"
    variant = family + (f", {table['coded_bits']} coded bits" if "coded_bits" in table else "")
    full = variant + (f", CRC{table['crc']}" if "crc" in table else "")
    return CodeName(full, family, False, variant, table.get("crc"))


def code_labels(asked: Iterable[tuple[Hashable, str | None]]) -> dict[str | None, str]:
    """A display label for each ``code`` column. Empty if no row has a code.

    ``asked`` pairs each row's other settings with its ``code`` column. Codes that occur with the
    same settings were swept by the user, and get distinct labels. Other codes of one family differ
    only because of a search or the payload, and share a label. The key None is the random code.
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
    """Whether ``gamma_dec`` accepts every decision, as log-odds are at least −log(2^bits − 1)."""
    is_odds = column is not None and name_code(column).is_convolutional
    return is_odds and gamma_dec <= -math.log(2**bits - 1)
