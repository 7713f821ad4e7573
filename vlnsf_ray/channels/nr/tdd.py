"""The direction of each symbol of a carrier, and the spellings of a TDD pattern."""

import re
from collections.abc import Sequence

from vlnsf_ray.spec.messages import shown

SLOT = 14
# A symbol is downlink, uplink or a guard. Under FDD it is both.
DOWNLINK, UPLINK, GUARD, BOTH = "D", "U", "G", "B"
_MOST_SLOTS = 160
_RUN = r"(\d{0,3})([DSU])"


def read_pattern(spelling: object) -> str:
    """The pattern with one letter a slot.

    >>> read_pattern("7D1S2U"), read_pattern("ddds-u")
    ('DDDDDDDSUU', 'DDDSU')
    """
    text = re.sub(r"[\s,+_-]", "", spelling.upper()) if isinstance(spelling, str) else ""
    if text == "FDD":
        raise ValueError('"FDD" is no pattern; remove the key, since FDD is the default')
    if not re.fullmatch(f"(?:{_RUN}){{1,{_MOST_SLOTS}}}", text):
        raise ValueError(
            f"{shown(spelling)} is not a pattern of slots; give the letters D, S and U, as in "
            '"DDDSU" or "7D1S2U"'
        )
    pattern = "".join(letter * int(count or 1) for count, letter in re.findall(_RUN, text))
    if not 1 <= len(pattern) <= _MOST_SLOTS:
        raise ValueError(f"{shown(spelling)} has {len(pattern)} slots; give 1 to {_MOST_SLOTS}")
    return pattern


def read_special_slot(value: object) -> tuple[int, int, int]:
    """The downlink, guard and uplink symbols, from a list or from text such as "10:2:2"."""
    counts = value
    if isinstance(value, str) and re.fullmatch(r"\d{1,2}(:\d{1,2}){2}", value.strip()):
        counts = [int(each) for each in value.split(":")]
    if isinstance(counts, list | tuple) and all(each in range(SLOT + 1) for each in counts):
        whole = [int(each) for each in counts if not isinstance(each, bool)]
        if len(whole) == len(counts) == 3 and sum(whole) == SLOT:
            return whole[0], whole[1], whole[2]
    raise ValueError(
        f"{shown(value)} is not the downlink, guard and uplink symbols of a slot; give three whole "
        "numbers that add up to 14, as in [10, 2, 2]"
    )


def directions_of(pattern: str | None, special_slot: Sequence[int]) -> str:
    """One letter for each symbol of the period."""
    if pattern is None:
        return BOTH * SLOT
    down, guard, up = special_slot
    special = DOWNLINK * down + GUARD * guard + UPLINK * up
    return "".join(special if slot == "S" else slot * SLOT for slot in pattern)
