"""Single-symbol DMRS without hopping (TS 38.211 tables 6.4.1.1.3-3 and 7.4.1.1.2-3)."""

# For each duration from which on they hold: the symbols with one, two and three additional
# positions. Mapping A counts from the start of the slot, and mapping B from that of the data.
_Positions = dict[int, tuple[tuple[int, ...], ...]]
_MAPPING_A: _Positions = {
    1: ((2,), (2,), (2,)),
    8: ((2, 7), (2, 7), (2, 7)),
    10: ((2, 9), (2, 6, 9), (2, 6, 9)),
    12: ((2, 9), (2, 6, 9), (2, 5, 8, 11)),
    13: ((2, 11), (2, 7, 11), (2, 5, 8, 11)),
}
_SHORT_B: _Positions = {
    1: ((0,), (0,), (0,)),
    5: ((0, 4), (0, 4), (0, 4)),
    8: ((0, 6), (0, 3, 6), (0, 3, 6)),
}
_UPLINK_B: _Positions = _SHORT_B | {
    10: ((0, 8), (0, 4, 8), (0, 3, 6, 9)),
    12: ((0, 10), (0, 5, 10), (0, 3, 6, 9)),
}
_DOWNLINK_B: _Positions = _SHORT_B | {
    9: ((0, 7), (0, 4, 7), (0, 4, 7)),
    11: ((0, 8), (0, 4, 8), (0, 3, 6, 9)),
    12: ((0, 9), (0, 5, 9), (0, 3, 6, 9)),
}


def dmrs_positions(
    is_uplink: bool, mapping: str, duration: int, additional: int
) -> tuple[int, ...]:
    """The symbols with DMRS. ``duration`` is counted from the same place as they are.

    >>> dmrs_positions(True, "A", 14, 1), dmrs_positions(False, "B", 9, 0)
    ((2, 11), (0,))
    """
    table = _MAPPING_A
    if mapping == "B":
        table = _UPLINK_B if is_uplink else _DOWNLINK_B
    positions = table[max(least for least in table if least <= duration)]
    return positions[additional - 1] if additional else positions[0][:1]
