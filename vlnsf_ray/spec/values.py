"""Single values as people write them: "1e-5" in quotes, 30.0 for 30, "Service time"."""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.messages import field_name, shown, suggestion

Number = int | float
_Number = TypeVar("_Number", int, float)

_DEEPEST = 16
_LONGEST_LIST = 1_000_000


def plain(value: Any, where: str = "", depth: int = 0) -> Any:
    """A copy of ``value`` that strict JSON can hold. None in a table means an absent key."""
    if depth > _DEEPEST:
        raise InputError(f"{where[:60]} is nested too deeply; remove the extra brackets")
    if isinstance(value, range):
        return {"start": value[0], "stop": value[-1], "step": value.step} if value else []
    # NumPy and pandas; Arrow's columns and its scalars; Polars.
    for method in ("tolist", "to_pylist", "as_py", "to_list"):
        if hasattr(type(value), method):
            value = getattr(value, method)()
            break
    if isinstance(value, Mapping):
        return {
            str(key): plain(item, field_name(where, str(key)), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple):
        if len(value) > _LONGEST_LIST:
            raise InputError(f"{where}: {len(value):,} values are too many; shorten the list")
        return [plain(item, where, depth + 1) for item in value]
    if isinstance(value, float | Decimal | Fraction):
        return float(value) if math.isfinite(value) else str(float(value))
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(
        f"{where}: a {type(value).__name__} cannot be used; give a number, text or a list"
    )


def number(value: object, where: str, *, whole: bool = False) -> Number:
    """``value`` as a float that may be infinite, or as an int if ``whole``."""
    parsed = _from_text(value, where) if isinstance(value, str) else value
    if isinstance(parsed, bool) or not isinstance(parsed, int | float):
        raise InputError(f"{where}: {shown(value)} is not a number; give one number")
    if isinstance(parsed, int) and abs(parsed) > 1e300:
        raise InputError(f"{where}: the number has hundreds of digits; give a smaller one")
    if math.isnan(parsed):
        raise InputError(f"{where}: nan is not a number; give a number")
    if not whole:
        # Adding zero turns -0.0 into 0.0, which would otherwise be another study.
        return parsed + 0.0
    if not float(parsed).is_integer():
        raise InputError(f"{where}: {shown(parsed)} is not a whole number; give a whole number")
    return int(parsed)


def as_meant(value: Any, key: str) -> Any:
    """The short decimal that a float misses only by rounding; any other value as it is.

    Decibels pass through zero, where the error of a sum is not small beside its value.

    >>> as_meant(0.1 + 0.2, "crossover"), as_meant(-2.2e-16, "snr_db"), as_meant(1 / 3, "snr_db")
    (0.3, 0.0, 0.3333333333333333)
    """
    if not isinstance(value, float) or not abs(value) < 1e30:
        return value
    if key.endswith("_db") and abs(round(value, 6) - value) < 1e-10:
        return round(value, 6) + 0.0
    short = float(f"{value:.8g}")
    if math.isclose(short, value, rel_tol=1e-12):
        return short
    shorter = float(f"{value:.4g}")
    as_float32 = struct.unpack("f", struct.pack("f", shorter))[0]
    return shorter if as_float32 == value else value


def within(value: object, where: str, least: _Number, most: _Number) -> _Number | None:
    """An optional argument as a number of the type of its limits."""
    if value is None:
        return None
    parsed = number(plain(value, where), where, whole=isinstance(least, int))
    if not least <= parsed <= most:
        top = f"{most:,}".removesuffix(".0")
        raise InputError(f"{where}: {shown(parsed)} is out of range; give {least:g} to {top}")
    return type(least)(parsed)


def _from_text(text: str, where: str) -> Number:
    cleaned = text.strip().replace("−", "-").replace("∞", "inf")
    for parse in (int, float):
        try:
            return parse(cleaned)
        except ValueError:
            continue
    if "," in cleaned:
        cure = "write decimals with a point (0.5), and lists in brackets ([0, 5])"
    elif re.fullmatch(r"[-+]?[\d.]{1,30}\s*[A-Za-z% ]+", cleaned):
        cure = "give the number without a unit"
    elif where.endswith("feedback_snr_db"):
        cure = "give a number, or inf for a noiseless link"
    else:
        cure = "give a number such as 30 or 1e-5"
    raise InputError(f"{where}: {shown(text)} is not a number; {cure}")


def choice(value: object, options: Sequence[str], where: str) -> str:
    """The option that ``value`` names, whatever its case, spaces and hyphens."""
    if not isinstance(value, str):
        raise InputError(f"{where}: {shown(value)} is not text; choose from {', '.join(options)}")
    for option in options:
        if letters_of(option) == letters_of(value):
            return option
    cure = suggestion(value, options)
    if "qpsk" in options and re.fullmatch(r"(pi/?2)?(b|2)psk|2pam|pam2|binary", letters_of(value)):
        cure = (
            'for BPSK on AWGN set channel.kind = "biawgn" and remove this key. '
            f"Otherwise choose from {', '.join(options)}"
        )
    elif "qpsk" in options and re.fullmatch(r".+psk|.*(ask|fsk|msk|pam).*", letters_of(value)):
        cure = f"choose from {', '.join(options)}"
    raise InputError(f"{where}: {shown(value)} is unknown; {cure}")


def read_choice(options: Sequence[str], value: object) -> str:
    """``choice`` as the validator of a model's field, whose name pydantic adds to the error."""
    try:
        return choice(value, options, "")
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


def letters_of(word: str) -> str:
    """``word`` in lower case, without spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", word).lower()
