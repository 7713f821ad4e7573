"""A limit on a random code's failures where its weighted samples cannot be trusted.

Weighted fades find the failures that fading causes. With many antennas or a strong line of sight,
noise causes them instead, at typical fades. A sample then holds only a few light failures, and its
estimate is far too low. Such an estimate scatters widely, since its heaviest failure carries it.

The limit then comes from a commoner event, whose estimate can be trusted: that the metric ends less
than a *margin* above its threshold. It assumes that log P[metric < x] is concave in x from there
down, as it is for a sum of many symbols' metrics. A straight line then lies above it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.evaluation.source import BATCHES

# An estimate is trusted up to this relative standard error, and is then raised by this factor.
_TRUSTED, _SAFETY = 0.05, 1.2
# The margins that are tried, in nats, and the bisections between two of them.
_MARGINS, _BISECTIONS = (0.0, *(2.0**k for k in range(15))), 6
# The line's slope is taken over this factor in probability, so that noise hardly changes it.
_RISE = 10.0
# The tight bound also counts exp(−margin) of each packet above the threshold. With a slope of at
# most a half, that at most doubles the probability.
_STEEPEST_IF_TIGHT = 0.5

# margin -> [batch]: the probability of ending under that margin, with each batch left out in turn.
Jackknife = Callable[[float], Floats]


def is_trusted(jackknife: Floats) -> NDArray[np.bool_]:
    """Whether each estimate is precise, given its values [batch, …] without each batch."""
    stderr = math.sqrt(BATCHES - 1) * jackknife.std(axis=0)
    return np.asarray(stderr < _TRUSTED * jackknife.mean(axis=0))


class Tail(NamedTuple):
    """The line through ``probability`` at ``margin``, with the ``slope`` of log P per nat."""

    margin: float
    probability: float
    slope: float

    @classmethod
    def of(cls, jackknife: Jackknife) -> "Tail":
        margin = _first(0.0, lambda each: bool(is_trusted(jackknife(each))))
        probability = max(float(jackknife(margin).mean()), SMALLEST)
        higher = _first(margin, lambda each: jackknife(each).mean() >= _RISE * probability)
        rise = math.log(max(float(jackknife(higher).mean()) / probability, 1.0))
        return cls(margin, _SAFETY * probability, rise / (higher - margin))

    def limit(self, margins: Floats | float, *, is_tight: bool) -> Floats:
        """The most that the risk of a threshold at each of ``margins`` can be."""
        slope = min(self.slope, _STEEPEST_IF_TIGHT) if is_tight else self.slope
        line = self.probability * np.exp(
            np.minimum(slope * (margins - np.float64(self.margin)), 50)
        )
        return np.asarray(np.minimum(line * (1 + is_tight), 1.0))


def _first(start: float, holds: Callable[[float], bool]) -> float:
    """About the least margin from ``start`` up at which ``holds``, or the largest that is tried."""
    low = start
    for high in (start + each for each in _MARGINS):
        if holds(high):
            break
        low = high
    for _ in range(_BISECTIONS if low < high else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
