"""A fixed-length code that may drop packets, as a variable-length design may.

A code of n channel uses with ε under the target need send only a share q of the packets, and then
takes q·n on average. At a large target a longer, safer code can so be quicker than the shortest.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

# q for a code's ε and the target.
SentFraction = Callable[[float, float], float]


class Dropping(NamedTuple):
    """A code of ``blocklength`` channel uses that sends a share ``q`` of the packets."""

    blocklength: int
    q: float

    @property
    def time(self) -> float:
        """The average over all packets, in channel uses."""
        return self.q * self.blocklength


def quickest_length(
    epsilon_within: Callable[[int], float],
    shortest: int,
    limit: int,
    target: float,
    sent_fraction: SentFraction,
    unit: int = 1,
) -> Dropping:
    """The least q·n over the multiples n of ``unit`` in ``shortest`` … ``limit``.

    It is a branch and bound. ε falls as n grows, so no code inside an interval can drop more than
    the one at its far end.
    """

    @cache
    def code(units: int) -> Dropping:
        return Dropping(units * unit, sent_fraction(epsilon_within(units * unit), target))

    best = code(shortest // unit)
    intervals = [(shortest // unit + 1, limit // unit)]
    while intervals:
        low, high = intervals.pop()
        # Even a code that never fails has to send 1 − target of the packets.
        high = min(high, int(best.time / (1 - target) / unit))
        if low > high:
            continue
        best = min(best, code(high), key=lambda each: each.time)
        if low * unit * code(high).q < best.time:
            middle = (low + high - 1) // 2
            intervals += [(low, middle), (middle + 1, high - 1)]
    return best
