"""The forward terms of fresh packets, from one tally for each batch."""

import math
from collections.abc import Callable

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.packets.table import Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.source import Allowances, Forward, Sampling


class _Tallied:
    """A ``Forward`` that looks up the terms at the tallied threshold shifts.

    Between two shifts it takes the worse value of each term. Outside their range it takes the
    nearest shift, and sets ``on_spike``.
    """

    def __init__(self, table: ForwardTerms, at: Thresholds) -> None:
        self._table, self._at = table, at
        self.on_spike, self.step = False, at.step

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        at, (waiting, undetected, unresolved) = self._at, self._table
        place = round(float((gamma_dec - at.lowest)[0]) / at.step, 6)
        self.on_spike = not 0 <= place <= at.sets - 1
        place = min(max(place, 0), at.sets - 1)
        lower, upper = math.floor(place), math.ceil(place)
        wrong = np.maximum(undetected[lower], undetected[upper])
        return ForwardTerms(waiting[upper], wrong, unresolved[upper])


class FreshPackets:
    """``FreshSamples`` from tallied packets.

    ε includes one extra failure that was never drawn, so it is never zero. That failure weighs at
    least as much as the worst packet of a typical (median) batch. The upper confidence limit allows
    instead for ``UNSEEN`` failures of the heavy weight from ``unseen_weights``.
    """

    def __init__(
        self,
        sampling: Sampling,
        terms_of: Callable[[Floats, Floats, Floats], ForwardTerms],
        unseen_weights: Callable[[Floats], tuple[Floats | float, Floats | float]],
        at: Thresholds,
        batches: list[Tally],
    ) -> None:
        self.sampling, self._terms_of, self._at, self._batches = sampling, terms_of, at, batches
        total = sum(batches[1:], batches[0])
        worst = np.full(at.sets, np.median([each.worst[1] for each in batches]))
        self._typical, heavy = (
            np.maximum(each, worst) / total.weight for each in unseen_weights(total.sums)
        )
        self.whole = self._forward(total, self._typical)
        self._guarded = self._forward(total, UNSEEN * heavy)
        self._seen = self._forward(total, 0 * heavy)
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
        return Allowances(max(guarded - whole, 0.0), included=max(whole - seen, 0.0))
