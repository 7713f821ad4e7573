"""The 3GPP power delay profiles, and the parsing and checking of a study's choice of taps."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vlnsf_ray.spec.messages import shown


class Profile(NamedTuple):
    """The delay and the mean power of each tap."""

    delays: tuple[float, ...]
    powers_db: tuple[float, ...]


def _profile(delays: str, powers_db: str) -> Profile:
    return Profile(*(tuple(map(float, text.split())) for text in (delays, powers_db)))


# 3GPP TS 38.104, annex G. Delays are in ns.
FIXED = {
    "TDLA30": _profile(
        "0 10 15 20 25 50 65 75 105 135 150 290",
        "-15.5 0 -5.1 -5.1 -9.6 -8.2 -13.1 -11.5 -11 -16.2 -16.6 -26.2",
    ),
    "TDLB100": _profile(
        "0 10 20 30 35 45 55 120 170 245 330 480",
        "0 -2.2 -0.6 -0.6 -0.3 -1.2 -5.9 -2.2 -0.8 -6.3 -7.5 -7.1",
    ),
    "TDLC300": _profile(
        "0 65 70 190 195 200 240 325 520 1045 1510 2595",
        "-6.9 0 -7.7 -2.5 -2.4 -9.9 -8 -6.6 -7.1 -13 -14.2 -16",
    ),
    # LTE's, from TS 36.104, annex B.2.
    "EPA": _profile("0 30 70 90 110 190 410", "0 -1 -2 -3 -8 -17.2 -20.8"),
    "EVA": _profile(
        "0 30 150 310 370 710 1090 1730 2510", "0 -1.5 -1.4 -3.6 -0.6 -9.1 -7 -12 -16.9"
    ),
    "ETU": _profile("0 50 120 200 230 500 1600 2300 5000", "-1 -1 -1 0 0 0 -3 -5 -7"),
}
# 3GPP TR 38.901 V19.2, §7.7.2. Delays are in units of the RMS delay spread.
SCALED = {
    "A": _profile(
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 "
        "2.4942 2.5119 3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 "
        "-15.2 -10.8 -11.3 -12.7 -16.2 -18.3 -18.9 -16.6 -19.9 -29.7",
    ),
    "B": _profile(
        "0 0.1072 0.2155 0.2095 0.287 0.2986 0.3752 0.5055 0.3681 0.3697 0.57 0.5283 1.1021 "
        "1.2756 1.5474 1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834",
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 "
        "-5.7 -7.5 -1.9 -7.6 -12.2 -9.8 -11.4 -14.9 -9.2 -11.3",
    ),
    "C": _profile(
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 "
        "-6.8 -8.7 -13.2 -13.9 -13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8",
    ),
}
CHOICES = f"{', '.join(FIXED)}; or {', '.join(SCALED)} with delay_spread_ns"

_MOST_TAPS = 64
_LTE_SPELLING = re.compile(r"(EPA|EVA|ETU)(?:[ _-]?(\d{1,5}) ?(?:HZ)?)?", re.ASCII)
_SPELLING = re.compile(
    r"(?:TDL[ _-]?)?([A-E])(?:[ _-]?(\d{1,6}) ?(?:NS)?(?:[ _-](\d{1,6}) ?(?:HZ)?)?)?", re.ASCII
)


def read_profile(spelling: object) -> tuple[str, float | None]:
    """The profile's name, and the Doppler shift in Hz if the spelling has one.

    >>> read_profile("tdl-c"), read_profile("TDLC300-100"), read_profile("EVA70")
    (('C', None), ('TDLC300', 100.0), ('EVA', 70.0))
    """
    text = spelling.strip().upper() if isinstance(spelling, str) else ""
    if lte := _LTE_SPELLING.fullmatch(text):
        return lte[1], float(lte[2]) if lte[2] else None
    parts = _SPELLING.fullmatch(text)
    if parts is None:
        raise ValueError(
            f"{shown(spelling)} is unknown; choose from {CHOICES}; or give delays_ns and powers_db"
        )
    letter, spread, doppler = parts.groups()
    if letter not in SCALED:
        raise ValueError(
            f"{shown(spelling)} has a line of sight, which is not modelled; choose from {CHOICES}"
        )
    name = f"TDL{letter}{spread}" if spread else letter
    if spread and name not in FIXED:
        raise ValueError(
            f'{shown(spelling)} is not one of {", ".join(FIXED)}; for TR 38.901 give "{letter}" '
            f"with delay_spread_ns = {spread}"
        )
    return name, float(doppler) if doppler else None


def with_named_doppler(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """The channel's keys, with ``doppler_hz`` filled in from a profile name like "TDLC300-100"."""
    try:
        doppler = read_profile(keys.get("profile"))[1]
    except ValueError:
        # The validator of the ``profile`` field reports the error.
        return keys
    if doppler is None:
        return keys
    if keys.get("doppler_hz", doppler) != doppler:
        raise ValueError(
            f"profile = {shown(keys['profile'])} means a Doppler shift of {doppler:g} Hz, which "
            f"contradicts doppler_hz = {shown(keys['doppler_hz'])}; remove one of the two"
        )
    return {**keys, "doppler_hz": doppler}


def read_taps(values: object) -> object:
    """Check that ``delays_ns`` or ``powers_db`` is a list of an allowed length, and return it.

    Its numbers are validated afterwards.
    """
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= _MOST_TAPS:
        raise ValueError(
            f"{shown(values)} is not a list of 1 to {_MOST_TAPS} numbers; give one for each tap, "
            "in brackets"
        )
    return values


def check_taps(
    name: str | None,
    spread_ns: float | None,
    delays_ns: Sequence[float] | None,
    powers_db: Sequence[float] | None,
) -> None:
    """Raise ValueError unless the four keys describe the taps in exactly one way."""
    if name is None and delays_ns is None and powers_db is None:
        raise ValueError(
            f"profile is missing; choose from {CHOICES}; or give delays_ns and powers_db"
        )
    if name is not None and (delays_ns or powers_db):
        own = "delays_ns" if delays_ns else "powers_db"
        raise ValueError(f"profile and {own} both describe the taps; remove one")
    if len(delays_ns or ()) != len(powers_db or ()):
        raise ValueError(
            f"delays_ns has {len(delays_ns or ())} values and powers_db has "
            f"{len(powers_db or ())}; give each tap one of both"
        )
    if name in SCALED and spread_ns is None:
        raise ValueError(
            f'profile "{name}" of TR 38.901 needs its RMS delay spread; add delay_spread_ns, or '
            f"choose from {', '.join(FIXED)}"
        )
    if name not in SCALED and spread_ns is not None:
        raise ValueError(
            f"delay_spread_ns scales only the profiles {', '.join(SCALED)}, and "
            f"{name or 'delays_ns'} has delays of its own; remove it"
        )
