"""A real code's decoding results at a range of lengths, valid wherever the rounds end."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlnsf_ray.channels.simd import Singles


def candidate_lengths(shortest: int, longest: int, ratio: float) -> list[int]:
    """Lengths from ``shortest`` to ``longest``, each about ``ratio`` times the one before.

    >>> candidate_lengths(10, 30, 1.5)
    [10, 15, 22, 30]
    """
    count = max(math.ceil(math.log(longest / shortest) / math.log(ratio)), 0)
    return sorted({min(int(shortest * ratio**k), longest) for k in range(count)} | {longest})


@dataclass(frozen=True, eq=False)
class LengthTable:
    """The decoder's results [length, packet] after each of ``lengths`` channel uses.

    ``confidence`` is in nats, and ``wrong`` is the probability that the decision is wrong.
    """

    lengths: list[int]
    confidence: Singles
    wrong: Singles

    def at(self, table: Singles, n: int) -> Singles:
        """[packet]: ``table`` after ``n`` channel uses.

        Between two tabulated lengths, a proportional share of the packets takes the longer one's
        values, which interpolates the averages linearly.
        """
        above = bisect.bisect_right(self.lengths, n)
        if above in (0, len(self.lengths)):
            return np.asarray(table[max(above - 1, 0)])
        low, high = self.lengths[above - 1 : above + 1]
        longer = table.shape[1] * (n - low) // (high - low)
        return np.concatenate([table[above, :longer], table[above - 1, longer:]])

    def rarity(self, n: int) -> float:
        """An extrapolated share of packets still in doubt after ``n`` uses, where none is observed.

        A packet is in doubt while its confidence is under half the median at the longest length.
        The share's exponential decay over the last such packets is continued at a cautious rate.
        """
        length, share, decay = self._tail
        return share * math.exp(-decay * max(n - length, 0))

    @cached_property
    def _tail(self) -> tuple[int, float, float]:
        packets = self.confidence.shape[1]
        in_doubt = np.count_nonzero(self.confidence < np.median(self.confidence[-1]) / 2, axis=1)
        many, few = (
            self.lengths[int(np.argmax(in_doubt <= count))] for count in (min(packets // 8, 200), 4)
        )
        if in_doubt[-1] > 4:
            return self.lengths[-1], 1.0, 0.0
        return few, 4 / packets, 0.8 * math.log(min(packets // 8, 200) / 4) / max(few - many, 1)
