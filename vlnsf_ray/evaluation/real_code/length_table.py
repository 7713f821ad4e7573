"""A real code's confidence at every candidate length, where that does not depend on the rounds."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlnsf_ray.channels.simd import Singles


def candidate_lengths(shortest: int, longest: int, ratio: float) -> list[int]:
    """Channel uses, about ``ratio`` apart.

    >>> candidate_lengths(10, 30, 1.5)
    [10, 15, 22, 30]
    """
    count = max(math.ceil(math.log(longest / shortest) / math.log(ratio)), 0)
    return sorted({min(int(shortest * ratio**k), longest) for k in range(count)} | {longest})


@dataclass(frozen=True, eq=False)
class LengthTable:
    """``confidence[length, packet]``, and the chance that each decision is ``wrong``."""

    lengths: list[int]
    confidence: Singles
    wrong: Singles

    def at(self, table: Singles, n: int) -> Singles:
        """A row of ``table``. Between two lengths, a share of the packets has the longer one."""
        above = bisect.bisect_right(self.lengths, n)
        if above in (0, len(self.lengths)):
            return np.asarray(table[max(above - 1, 0)])
        low, high = self.lengths[above - 1 : above + 1]
        longer = table.shape[1] * (n - low) // (high - low)
        return np.concatenate([table[above, :longer], table[above - 1, longer:]])

    def rarity(self, n: int) -> float:
        """A guess at the share of packets still in doubt after ``n`` uses, where none was drawn.

        It continues the exponential decay from the last few in doubt, at a cautious rate.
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
