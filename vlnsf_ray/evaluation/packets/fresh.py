"""The forward terms of fresh packets, from one tally for each batch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.source import Allowances, Forward, Sampling


class _Tallied(Forward):
    """A ``Forward`` that looks up the terms at the tallied threshold shifts.

    Between two shifts it takes the worse value of each term. Outside their range it takes the
    nearest shift, and sets ``on_spike``.
    """

    step = 1.0

    def __init__(self, table: ForwardTerms, at: Thresholds) -> None:
        self._table, self._at = table, at
        self.on_spike, self.step = False, at.step

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        at, (waiting, undetected, unresolved) = self._at, self._table
        place = at.place_of(gamma_dec)
        self.on_spike = not 0 <= place <= at.sets - 1
        place = min(max(place, 0), at.sets - 1)
        lower, upper = math.floor(place), math.ceil(place)
        wrong = np.maximum(undetected[lower], undetected[upper])
        return ForwardTerms(waiting[upper], wrong, unresolved[upper])


class Unseen(NamedTuple):
    """[set, round]: the probabilities to add for failures that were never drawn.

    One column can stand for all rounds. ε includes the ``typical`` value, so it is never zero. Its
    upper confidence limit includes the ``most`` instead.
    """

    typical: Floats
    most: Floats


class FreshPackets:
    """``FreshSamples`` from tallied packets.

    ``counts[set]`` is the number of failures drawn, where failures are counted.
    """

    def __init__(
        self,
        sampling: Sampling,
        terms_of: Callable[[Floats, Floats, Floats], ForwardTerms],
        unseen: Unseen,
        at: Thresholds,
        batches: list[Tally],
        counts: Floats | None = None,
    ) -> None:
        self.sampling, self._terms_of, self._at, self._batches = sampling, terms_of, at, batches
        total, self._typical, self._counts = sum(batches[1:], batches[0]), unseen.typical, counts
        self.whole = self._forward(total, unseen.typical)
        self._guarded = self._forward(total, unseen.most)
        self._seen = self._forward(total, 0 * unseen.most)
        self._without: dict[int, Forward] = {}

    def _forward(self, total: Tally, unseen: Floats) -> Forward:
        means = total.sums.swapaxes(2, 3) / total.weight
        return _Tallied(self._terms_of(means, self._at.values(), unseen), self._at)

    def for_tuning(self) -> Forward:
        return self.whole

    def without(self, batch: int) -> Forward:
        if batch not in self._without:
            first, *others = self._batches[:batch] + self._batches[batch + 1 :]
            self._without[batch] = self._forward(sum(others, first), self._typical)
        return self._without[batch]

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        seen, whole, guarded = map(log_epsilon, (self._seen, self.whole, self._guarded))
        included = max(whole - seen, 0.0) if seen > math.log(SMALLEST) + 1 else math.inf
        return Allowances(max(guarded - whole, 0.0), included=included)

    def errors(self, gamma_dec: Floats) -> int | None:
        if self._counts is None:
            return None
        nearest = min(max(round(self._at.place_of(gamma_dec)), 0), self._at.sets - 1)
        return round(float(self._counts[nearest]))
