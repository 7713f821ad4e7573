"""What ladders show of the risks, and the allowance of each method for failures it did not draw.

No allowance is sized from the failures that its own sample drew, since a sample that has missed a
kind of failure shows no sign of it. With N packets, at 99% confidence:

- Counting can miss a probability of 4.6/N.
- Weighted fades can miss 4.6·w/N among the failures of weight w or less. Ladders, which know
  nothing of the weights, measure the heavier failures. Without ladders w is the largest weight.
- Splitting is counting within each rung's pool, so it can miss 4.6 of a pool's packets.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.simd import f32
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.packets.fresh import Unseen
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally
from vlnsf_ray.evaluation.real_code.rare.ladder import Ladder, Top
from vlnsf_ray.evaluation.real_code.rare.losses import risks_of

# The weights w that are tried, as shares of the largest.
_CAPS = 0.5 ** np.arange(48)
# A few ladders measure a probability only roughly, so what they show of heavy failures is doubled.
_ROUGHNESS = 2.0
# With this many, the limit covers 99% on the most skewed link tried: 5G's code on AWGN at 1e-9.
_MISSED_LADDERS = 3


class Family(NamedTuple):
    """A kind of ladder, and the risks that it measures."""

    ladder: Ladder
    risks: range


class Climbed:
    """The ``tops`` of a family's ladders, read at the threshold sets ``at``."""

    def __init__(self, family: Family, tops: Sequence[Top], at: Thresholds) -> None:
        self.family, self.tops, self._at = family, tops, at
        self._loss = family.ladder.loss
        self.beyond = float(np.mean([top.beyond for top in tops]))

    def _risks(self, top: Top, weights: Floats) -> Floats:
        table = PacketTable(top.confidence.copy(), (~top.right).astype(f32), weights.copy())
        return risks_of(tally(table, self._at), self._loss.is_tight)

    @cached_property
    def risks(self) -> Floats:
        """[ladder, risk, set]. They are whole only from the loss's first risk on."""
        return np.array([self._risks(top, top.chances) for top in self.tops])

    @cached_property
    def second_moments(self) -> Floats:
        """[risk, set]: E[w·1{risk}], which is N times the variance with N weighted packets."""
        each = [self._risks(top, top.chances * top.weights) for top in self.tops]
        return np.asarray(np.mean(each, axis=0))

    @cached_property
    def grain(self) -> Floats:
        """[set]: the probability that one packet of one ladder stands for."""
        levels = self._loss.level_at(self._at.values()[:, 0] - self._loss.gammas[0])
        pools = [
            top.probabilities[(np.searchsorted(top.levels, levels) - 1).clip(0)]
            for top in self.tops
        ]
        return np.asarray(np.mean(pools, axis=0) / self.family.ladder.size)

    @cached_property
    def heavier(self) -> Floats:
        """[cap, risk, set]: an upper estimate of the probability of failures above each cap."""
        caps = self.family.ladder.process.heaviest * _CAPS
        found = [
            [self._risks(top, top.chances * (top.weights > cap)) for top in self.tops]
            for cap in caps
        ]
        missed = UNSEEN * self.grain / len(self.tops) + self.beyond
        return np.asarray(_ROUGHNESS * (np.mean(found, axis=1) + missed))

    def unseen(self, ladders: int) -> Unseen:
        """[set, risk]: the allowances of splitting with this many ladders like these.

        The estimates of ladders are skewed, and Student's t alone would not cover that. So the
        limit also allows for a few more ladders as high as the highest.
        """
        typical = (self.grain / ladders + self.beyond / 2)[:, None]
        excess = self.risks.max(axis=0) - self.risks.mean(axis=0)
        most = UNSEEN * typical + _MISSED_LADDERS * excess.T.clip(0) / ladders
        return Unseen(np.broadcast_to(typical, most.shape), most)


def counting_allowance(shape: tuple[int, int], packets: float) -> Unseen:
    """[set, risk], for plain counting."""
    return Unseen(np.full(shape, 1 / packets), np.full(shape, UNSEEN / packets))


def weighting_allowance(
    shape: tuple[int, int], packets: float, heaviest: float, scouts: Sequence[Climbed]
) -> Unseen:
    """[set, risk], for packets whose weights are at most ``heaviest``."""
    most, light = np.full(shape, UNSEEN * heaviest / packets), UNSEEN * heaviest * _CAPS / packets
    for each in scouts:
        risks, least = each.family.risks, (light[:, None, None] + each.heavier).min(axis=0)
        most[:, risks] = np.minimum(most[:, risks], least[risks].T)
    return Unseen(most / UNSEEN, most)


def splitting_allowance(
    shape: tuple[int, int], packets: float, ladders: int, families: Sequence[Climbed]
) -> Unseen:
    """[set, risk], where plain ``packets`` measure the risks that no family does."""
    unseen = counting_allowance(shape, packets)
    for each in families:
        for whole, own in zip(unseen, each.unseen(ladders), strict=True):
            whole[:, each.family.risks] = own[:, each.family.risks]
    return unseen
