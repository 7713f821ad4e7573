"""Checks on the arrays that a user gives to a codec."""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.errors import InputError
from vlnsf_ray.fingerprint import package_of

_MAPPING = "1 - 2 * bits wraps round to 255 in the unsigned bits of encode, so write 1 - 2.0 * bits"
# How many leading LLRs are inspected for a mistake. The first few hundred suffice, and with fewer
# than the minimum, valid LLRs could look like wrapped values by chance.
_FEWEST_JUDGED, _MOST_JUDGED = 16, 512


def read_array(values: ArrayLike, name: str, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length; give a rectangular array") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name}: values of type {array.dtype} cannot be used; give real numbers")
    if array.ndim not in (1, 2):
        raise InputError(f"{name}: there are {array.ndim} axes; give one packet, or a row for each")
    return array


def read_lengths(lengths: ArrayLike, most: int) -> list[int]:
    array = np.asarray(lengths)
    if array.ndim == 1 and (array.dtype.kind in "iu" or not array.size):
        values: list[int] = array.tolist()
        if values == sorted(values) and all(0 <= value <= most for value in values):
            return values
    raise InputError(f"lengths: give ascending whole numbers, from 0 to the {most} LLRs given")


def question_llrs(llrs: NDArray[Any]) -> None:
    """Refuse unsigned LLRs, and warn of values that look like hard bits or uint8 wrap-around."""
    if llrs.dtype.kind == "u" and llrs.any():
        raise InputError(
            f"llrs: values of type {llrs.dtype} cannot be negative, but the LLR of a 1 must be; "
            f"give signed numbers. Note that {_MAPPING}"
        )
    first = llrs.flat[:_MOST_JUDGED].astype(np.float64)
    lowest, top = first.min(initial=np.inf), first.max(initial=0)
    # Genuine LLRs are negative about as often as positive, so a clearly negative one passes.
    if not 0 < top < np.inf or lowest < -top / 20:
        return
    if (lowest, top) == (0, 1) and ((first == 0) | (first == 1)).all():
        warn(
            "llrs: every value is 0 or 1, so these look like hard bits, and would be read as "
            "erasures and zeros; give log P[0]/P[1], such as 4.0 * (1 - 2.0 * bits)"
        )
    elif first.size >= _FEWEST_JUDGED and _has_wrapped(first, top):
        warn(f"llrs: some values are about 255 times the others; {_MAPPING}")


def _has_wrapped(values: NDArray[np.float64], top: float) -> bool:
    """Whether the values cluster at two levels in the ratio 1 : 255, at any scale.

    ``1 - 2 * bits`` gives those levels in uint8. A little noise is allowed for.
    """
    is_high = values > 0.9 * top
    high, low = values[is_high], values[~is_high]
    if min(high.size, low.size) < values.size / 8 or np.abs(low).max() > top / 20:
        return False
    if np.ptp(high) == 0:
        # Identical large values may instead mark known bits, so require the exact ratio.
        return bool(np.allclose(255 * low, top))
    return bool(low.mean() > 0)


def warn(text: str) -> None:
    """Issue a warning that points to the nearest caller outside this package.

    Python then shows it once per line of the user's code, even if that line is in a loop.
    """
    frame, level = sys._getframe(), 1
    while frame.f_back and package_of(frame.f_globals.get("__name__")) == package_of(__name__):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
