"""Choosing between counting, weighted fades and splitting, by the decoding that each would need.

The choice affects only the time taken. Each method's limit holds whichever is chosen.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.evaluation.packets.fresh import Unseen
from vlnsf_ray.evaluation.real_code.rare.allowances import (
    Climbed,
    counting_allowance,
    weighting_allowance,
)
from vlnsf_ray.evaluation.real_code.rare.ladder import RUNG_COST
from vlnsf_ray.evaluation.real_code.rare.weighting import Effort
from vlnsf_ray.evaluation.source import BATCHES, Method, Sampling

# Predictions are rough, and counting assumes least. So another method must be this much quicker.
_WEIGHTING_GAIN, _SPLITTING_GAIN = 1.5, 2.0
# The relative variance that each rung adds to a ladder's estimate, times the ladder's size.
_VARIANCE_OF_A_RUNG = 1.5
# Later ladders may take this many times the packets of the longest scout.
_LONGER = 1.5
# If ε is under this share of the least of interest, its limit alone is wanted, which takes about as
# many packets as this relative standard error.
_FAR_UNDER, _LIMIT_ONLY = 0.25, 0.4


class Option(NamedTuple):
    """A method, the decodings that it should need, and its ``SamplingPlan.head_start``."""

    cost: float
    sampling: Sampling
    head_start: int = 0


@dataclass(frozen=True)
class Outlook:
    """What is known before sampling: the ``stakes`` and estimates of the ``risks``.

    ``sampling`` is the plan for plain counting.
    """

    sampling: Sampling
    stakes: Floats
    risks: Floats
    scouts: Sequence[Climbed]

    def counting(self, plain: Effort) -> Option:
        level, packets = self._counted(plain, self.stakes)
        return Option(packets * plain.decodings, self.sampling._replace(expected_level=level))

    def weighting(self, effort: Effort, heaviest: float) -> Option:
        moments, shape = effort.second_moments.copy(), (1, self.stakes.size)
        for each in self.scouts:
            own = each.family.risks
            moments[own] = np.maximum(moments[own], each.second_moments[own, 0])
        level, packets = self._packets(
            effort,
            float(self.stakes**2 @ moments),
            lambda n: self._staked(
                weighting_allowance(shape, n, heaviest, self.scouts), self.stakes
            ),
        )
        sampling = self.sampling._replace(expected_level=level, method=Method.WEIGHTED)
        return Option(_WEIGHTING_GAIN * packets * effort.decodings, sampling)

    def splitting(self, plain: Effort, most: int) -> Option:
        """Ladders for the scouted risks and plain packets for the rest, within ``most`` packets."""
        variance = longest = decodings = 0.0
        others, own_stakes = self.stakes.copy(), []
        for each in self.scouts:
            ladder, packets = each.family.ladder, [top.packets for top in each.tops]
            own_stakes.append(self.stakes * np.isin(range(others.size), each.family.risks))
            others -= own_stakes[-1]
            rungs = max(packets) / (RUNG_COST * ladder.size)
            variance += (
                float(own_stakes[-1] @ self.risks) ** 2 * _VARIANCE_OF_A_RUNG * rungs / ladder.size
            )
            longest += _LONGER * max(packets)
            decodings += float(np.mean(packets)) * min(ladder.loss.first + 1, len(ladder.layouts))

        def shortfall(level: int) -> float:
            unseen = (each.unseen(BATCHES << level) for each in self.scouts)
            return self._shortfall(
                variance / (BATCHES << level), sum(map(self._staked, unseen, own_stakes))
            )

        counted_level, counted = self._counted(plain, others)
        affordable = int(most / 2 / longest) // BATCHES
        level, short = _first_enough(shortfall, max(affordable.bit_length() - 1, 0))
        head_start = min(counted_level, self.sampling.highest_level - 1) - level

        def packets_at(level: int) -> float:
            return longest * (BATCHES << level) + (self.sampling.size << max(level + head_start, 0))

        if (highest := sum(packets_at(each) <= most for each in range(64)) - 1) < 0:
            return Option(math.inf, self.sampling)
        sampling = self.sampling._replace(
            highest_level=highest, expected_level=level, method=Method.SPLIT
        )
        cost = _SPLITTING_GAIN * decodings * (BATCHES << level) * short + counted * plain.decodings
        return Option(cost, sampling, head_start)

    def _counted(self, plain: Effort, stakes: Floats) -> tuple[int, float]:
        def allowance(packets: int) -> float:
            return self._staked(counting_allowance((1, stakes.size), packets), stakes)

        return self._packets(plain, float(stakes**2 @ self.risks), allowance)

    def _packets(
        self, effort: Effort, variance: float, allowance: Callable[[int], float]
    ) -> tuple[int, float]:
        """The level needed, within the budget, and the packets needed, perhaps beyond it."""

        def shortfall(level: int) -> float:
            packets = self.sampling.size << level
            of_times = effort.of_times / self.sampling.time_precision**2 / packets
            return max(self._shortfall(variance / packets, allowance(packets)), of_times)

        level, short = _first_enough(shortfall, self.sampling.highest_level)
        return level, (self.sampling.size << level) * short

    @staticmethod
    def _staked(unseen: Unseen, stakes: Floats) -> float:
        return float(unseen.most[0] @ stakes)

    def _shortfall(self, variance: float, allowance: float) -> float:
        """As ``Estimate.shortfall``, for an estimate of ε with this variance and allowance."""
        epsilon, least = float(self.stakes @ self.risks), self.sampling.least_of_interest
        error = self.sampling.precision * max(epsilon, least)
        if epsilon < _FAR_UNDER * least:
            error = _LIMIT_ONLY * least
        return float(max(variance / error**2, allowance / (2 * error)))


def _first_enough(shortfall: Callable[[int], float], highest: int) -> tuple[int, float]:
    """The first level without a shortfall, or else ``highest``, and its shortfall if above 1."""
    level = next((each for each in range(highest) if shortfall(each) <= 1), highest)
    return level, max(shortfall(level), 1.0)
