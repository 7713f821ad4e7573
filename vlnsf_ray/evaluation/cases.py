"""The fresh samples of a design whose receiver may miss rounds.

Each pattern of missed rounds is measured on packets of its own, as if it were the whole design. So
it gets its own weights or ladders: after a missed round, the others decide alone. This is
stratified sampling, and a pattern that matters little gets few packets.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import cast

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.evaluation.performance import performance_of, rounds_of
from vlnsf_ray.evaluation.source import BATCHES, Allowances, Forward, FreshSamples
from vlnsf_ray.spec.design import AnyDesign, DesignT
from vlnsf_ray.spec.grant import Missed
from vlnsf_ray.spec.study import Study

# A pattern need not be measured to a looser target than this, however seldom it occurs.
_LOOSEST_TARGET = 0.5
# About how far a confidence limit lies from its estimate, in standard errors.
_MARGIN = 2.6


class ByPattern(Forward):
    """The forward link of each pattern of missed rounds."""

    on_spike, step = False, 1.0

    def __init__(self, parts: Mapping[Missed, Forward]) -> None:
        self.parts = parts

    def terms(self, gamma_dec: Floats | float) -> ForwardTerms:
        return self.parts[()].terms(gamma_dec)

    def missing(self, missed: Missed) -> Forward:
        return self.parts[missed]


def samples_of_cases(
    study: Study,
    design: DesignT,
    fresh: Callable[[Study, DesignT, int], FreshSamples],
    level: int,
) -> FreshSamples:
    """``fresh(study, design, level)``, with the samples of every pattern that the design has."""
    chances: dict[Missed, float] = {}
    for case in rounds_of(study).cases(design):
        chances[case.missed] = chances.get(case.missed, 0.0) + case.probability
    if len(chances) == 1:
        return fresh(study, design, level)

    def draw(missed: Missed, level: int) -> FreshSamples:
        target = study.requirement.epsilon
        own = max(min(target / chances[missed], _LOOSEST_TARGET), target) if missed else target
        alone = cast(DesignT, design.model_copy(update={"missed": missed}))
        return fresh(study.requiring(epsilon=own), alone, level)

    first = _Stratified(study, design, {missed: draw(missed, 0) for missed in chances}, {}, 0)
    # Each doubling halves a pattern's doubt, so these lags keep the doubts about equal. The packets
    # that hear every round also give the times, and never lag.
    most = max(first.doubts.values())
    lags = {missed: int(math.log2(most / doubt)) for missed, doubt in first.doubts.items()}
    lags[()] = 0
    levels = {
        missed: min(max(level - lags[missed], 0), part.sampling.highest_level)
        for missed, part in first.parts.items()
    }
    parts = {missed: draw(missed, own) for missed, own in levels.items()}
    return _Stratified(study, design, parts, lags, level)


class _Stratified:
    """``FreshSamples`` from those of each pattern, which are ``lags`` levels behind ``level``."""

    def __init__(
        self,
        study: Study,
        design: AnyDesign,
        parts: dict[Missed, FreshSamples],
        lags: Mapping[Missed, int],
        level: int,
    ) -> None:
        self._study, self._design, self.parts = study, design, parts
        self.whole = ByPattern({missed: part.whole for missed, part in parts.items()})
        leading = [part.sampling for missed, part in parts.items() if not lags.get(missed)]
        self.sampling = parts[()].sampling._replace(
            level=level,
            size=sum(part.sampling.size for part in parts.values()),
            highest_level=max(each.highest_level for each in leading),
        )

    def for_tuning(self) -> Forward:
        return self.whole

    def without(self, batch: int) -> Forward:
        return ByPattern({missed: part.without(batch) for missed, part in self.parts.items()})

    def allowances(self, log_epsilon: Callable[[Forward], float]) -> Allowances:
        """The patterns' allowances, added as shares of ε."""
        own = [self._allowances(missed, log_epsilon) for missed in self.parts]
        unseen = sum(math.expm1(each.unseen) for each in own)
        seen = 1 + sum(math.expm1(-each.included) for each in own)
        return Allowances(math.log1p(unseen), included=-math.log(seen) if seen > 1e-9 else math.inf)

    def errors(self, gamma_dec: Floats) -> int | None:
        return sum(part.errors(gamma_dec) or 0 for part in self.parts.values())

    @cached_property
    def doubts(self) -> dict[Missed, float]:
        """The square of what each pattern adds to the upper limit of log ε."""
        doubts = {}
        for missed, part in self.parts.items():
            logs = [self._log_epsilon(self._with(missed, part.without(k))) for k in range(BATCHES)]
            margin = _MARGIN * math.sqrt(BATCHES - 1) * float(np.std(logs))
            doubts[missed] = (margin + self._allowances(missed, self._log_epsilon).unseen) ** 2
        return {missed: max(doubt, 1e-30) for missed, doubt in doubts.items()}

    def _log_epsilon(self, forward: Forward) -> float:
        return math.log(max(performance_of(self._study, self._design, forward).epsilon, SMALLEST))

    def _allowances(self, missed: Missed, log_epsilon: Callable[[Forward], float]) -> Allowances:
        return self.parts[missed].allowances(lambda own: log_epsilon(self._with(missed, own)))

    def _with(self, missed: Missed, forward: Forward) -> Forward:
        return ByPattern({**self.whole.parts, missed: forward})
