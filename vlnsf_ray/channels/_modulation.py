"""The input alphabets of the complex channels, each of unit mean energy."""

import math
from typing import Literal

from vlnsf_ray.bounds.law import LOG2

Modulation = Literal["qpsk", "16qam", "64qam", "256qam", "gaussian"]

# The number of amplitudes on each rail (I or Q) of a square constellation; 0 for Gaussian inputs.
LEVELS: dict[Modulation, int] = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16, "gaussian": 0}


def spacing(levels: int) -> float:
    """The distance between neighbouring amplitudes, √(6/(M − 1)) for M points.

    >>> round(spacing(4) * 10**0.5, 12)
    2.0
    """
    return math.sqrt(6 / (levels * levels - 1))


def capacity_bound(modulation: Modulation, snr: float) -> float:
    """The lesser of log(1 + SNR) and log M for a constellation of M points, in nats."""
    levels = LEVELS[modulation]
    return min(math.log1p(snr), 2 * math.log2(levels) * LOG2 if levels else math.inf)
