"""Local search among schedules of a given number of rounds.

A schedule has five parameters per round, coupled by the one constraint ε ≤ target. An augmented
Lagrangian (the merit) replaces that constraint by a penalty, scaled by a Lagrange multiplier. The
parameters then hardly interact, and can be improved one at a time. To settle a plan is to descend
in this way to a local minimum.

Where timeouts make up most of ε, the multiplier is high and unstable. Short schedules are therefore
compared by their true cost instead, with the thresholds retuned for each.
"""

import math
from collections.abc import Callable, Collection, Iterable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.bounds.theorem import ForwardTerms, Performance, performance
from vlnsf_ray.channels.feedback import feedback_errors
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.steps import step
from vlnsf_ray.search.schedules.plans import Move, Plan, PlanRules
from vlnsf_ray.search.schedules.reshapes import removals
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import gamma_f_of
from vlnsf_ray.search.trials import ScheduleTrial
from vlnsf_ray.spec.study import Study

# The step sizes of successive sweeps. A step changes a round's length by about size·n/2, or a
# threshold by 4·size nats.
SCALES = (1 / 4, 1 / 16, 1 / 48)
# A step size so small that lengths change by their smallest unit.
_ONE_USE = 1 / 2048
# A last round's length is not changed for a smaller gain, in channel uses.
_LEAST_USES = 1e-3
# A round is removed as idle if it lowers log(time) by less than this.
_IDLE_GAIN = 5e-5
# A round is swept again if it or a neighbour has just gained this fraction of the idle gain.
_SWEEP_SHARE = 0.2
_MOST_SWEEPS, _MOST_MULTIPLIER_CHANGES = 8, 6
# ``Tuner`` shifts the thresholds of all rounds together. With up to two rounds that is a full
# optimisation, since at most one round is followed by feedback.
_MOST_ROUNDS_TUNED_WHOLLY = 2
_LOWEST_MULTIPLIER, USUAL_MULTIPLIER, _HIGHEST_MULTIPLIER = 1e-4, 0.03, 100.0


class Settled(NamedTuple):
    """A local minimum, and its Lagrange ``multiplier``, −d log(time) / d log ε."""

    trial: ScheduleTrial
    plan: Plan
    multiplier: float


def follow(
    plan: Plan, move: Move, scale: float, merit: Callable[[Plan], float], least: float = 0.0
) -> Plan:
    """Line search along ``move``: try steps of ±``scale``, doubling them while ``merit`` falls.

    A step is taken only if it lowers ``merit`` by more than ``least``. If none does, ``plan``
    itself is returned.
    """
    start, best = plan, merit(plan)
    for size in (scale, -scale):
        while (tried := move(plan, size)) is not None and merit(tried) < best - least - 1e-7:
            plan, best, size = tried, merit(tried), 2 * size
        if plan is not start:
            break
    return plan


class Descent:
    """The local search over plans for one study. It caches the terms of recent plans."""

    def __init__(self, study: Study, source: Source) -> None:
        self.rules = PlanRules(study)
        self._study, self._resolution = study, source.search_cost(study).resolution
        self.idle_gain = max(_IDLE_GAIN, self._resolution)
        # Where each design must be decoded, the finest steps gain less than the sampling noise.
        self.scales: tuple[float, ...] = SCALES[:2] if self._resolution else SCALES
        if source.screen is not None:
            # The search on the screen, the decoder's quick approximation, took the large steps.
            self.scales = SCALES[1:2]
        self._link = model_of(study).link()
        self._forward = lru_cache(64)(partial(source.forward, study))
        self._terms = lru_cache(1024)(self._new_terms)
        self._errors = lru_cache(4096)(self._new_errors)
        self._performance = lru_cache(256)(self._kept_performance)
        self._identity, self._is_slow = (study.key, source.is_screen), source.coded is not None

    def _new_terms(
        self, layouts: tuple[RoundLayout, ...], gammas: tuple[float, ...]
    ) -> tuple[ForwardTerms, bool]:
        forward = self._forward(layouts)
        return forward.terms(np.array(gammas)), forward.on_spike

    def _new_errors(self, n_f: int, logit: float) -> list[float]:
        return self._link.errors_by_fade(n_f, gamma_f_of(self._link, n_f, logit))

    def _kept_performance(self, plan: Plan) -> tuple[Performance, bool]:
        if not self._is_slow:
            return self._new_performance(plan)
        compute = partial(self._new_performance, plan)
        return step(tuple[Performance, bool], compute, "performance", *self._identity, plan)

    def _new_performance(self, plan: Plan) -> tuple[Performance, bool]:
        stages = plan.stages
        terms, on_spike = self._terms(
            self.rules.layouts(plan), tuple(stage.gamma_dec for stage in stages)
        )
        errors = feedback_errors(
            self._link, [self._errors(each.n_f, each.logit) for each in stages]
        )
        return performance(self.rules.durations(plan), terms, errors), on_spike

    def _excess(self, result: Performance) -> float:
        return math.log(max(result.epsilon, SMALLEST) / self._study.requirement.epsilon)

    def merit(self, plan: Plan, multiplier: float) -> float:
        """The augmented Lagrangian of log time. ``multiplier`` is that of log(ε/target)."""
        result, on_spike = self._performance(plan)
        # With x = log(ε/target) this is multiplier·(x + x²), held constant below x = −½. Coordinate
        # descent converges fastest when the weight of x² is near the multiplier itself.
        penalty = multiplier * (max(1 + 2 * self._excess(result), 0) ** 2 - 1) / 4
        time = getattr(result, self._study.requirement.objective)
        if self._study.may_drop:
            # This credits the packets that a lower ε allows to be dropped.
            time /= 1 - min(result.epsilon, 0.999)
        return math.log(time) + penalty + on_spike

    def settle(
        self,
        plan: Plan,
        multiplier: float,
        scales: Iterable[float],
        places: Collection[int] | None = None,
    ) -> Settled:
        """Descend from ``plan`` to a local minimum, with each step size in ``scales`` in turn.

        It starts with the rounds at ``places`` (all by default), and spreads to the neighbours of
        any round that improves. Rounds that gain too little are then removed, and the thresholds
        are tuned to meet the target.
        """
        if len(plan.stages) <= _MOST_ROUNDS_TUNED_WHOLLY:
            return self.settle_lengths(plan, multiplier)
        everywhere = set(range(len(plan.stages)))
        disturbed = everywhere & set(everywhere if places is None else places)
        if places is None:
            plan, multiplier = self._balance(plan, multiplier)
        for scale in scales:
            active = set(disturbed)
            for _ in range(_MOST_SWEEPS):
                plan, active = self._sweep(plan, multiplier, scale, active)
                disturbed |= active
                before = multiplier
                plan, multiplier = self._balance(plan, multiplier)
                if abs(math.log(multiplier / before)) > 0.2:
                    active = set(disturbed)
                if not active:
                    break
        plan = self._prune(plan, multiplier)
        if len(plan.stages) <= _MOST_ROUNDS_TUNED_WHOLLY:
            return self.settle_lengths(plan, multiplier)
        return Settled(self.tuned(plan), plan, multiplier)

    def settle_lengths(self, plan: Plan, multiplier: float) -> Settled:
        """Optimise the lengths and pilots of ``plan`` by true cost, retuning it after each move."""
        tuned, count = cache(self.tuned), len(plan.stages)
        moves = [m for at in range(count) for m in self.rules.moves(at, count, thresholds=False)]
        for scale in self.scales if self._resolution else (*SCALES, _ONE_USE):
            for _ in range(_MOST_SWEEPS):
                start = plan
                for move in moves:
                    plan = follow(plan, move, scale, lambda each: tuned(each).cost)
                if plan is start:
                    break
        trial = tuned(plan)
        return Settled(trial, *self._balance(self.rules.plan_of(trial.design), multiplier))

    def tuned(self, plan: Plan) -> ScheduleTrial:
        """The trial of ``plan``, tuned so that ε just meets the target.

        For a decoder without a γ_dec the length of the last round is tuned too, since that is then
        the main way to trade time against ε.
        """
        cost = cache(lambda each: self.with_best_thresholds(each).cost)
        for scale in (SCALES[0], SCALES[1], _ONE_USE, _ONE_USE) * (not self._study.has_threshold):
            plan = follow(plan, self.rules.last_length, scale, cost, _LEAST_USES)
        return self.with_best_thresholds(plan)

    def with_best_thresholds(self, plan: Plan) -> ScheduleTrial:
        """The trial of ``plan``, with its thresholds shifted together to just meet the target."""

        def compute() -> ScheduleTrial:
            forward = self._forward(self.rules.layouts(plan))
            tuner = Tuner(self._study, self.rules.design_of(plan), forward)
            return tuner.trial(self._study.requirement.epsilon)

        return step(ScheduleTrial, compute, "thresholds", *self._identity, plan)

    def _sweep(
        self, plan: Plan, multiplier: float, scale: float, active: set[int]
    ) -> tuple[Plan, set[int]]:
        """Try every move on the ``active`` rounds. Returns the plan and the rounds to revisit."""
        count, again, merit = (
            len(plan.stages),
            set[int](),
            partial(self.merit, multiplier=multiplier),
        )
        for place in sorted(active):
            before = merit(plan)
            for move in self.rules.moves(place, count):
                plan = follow(plan, move, scale, merit, _SWEEP_SHARE * self._resolution)
            if before - merit(plan) > _SWEEP_SHARE * self.idle_gain:
                again.update(range(max(place - 1, 0), min(place + 2, count)))
        return plan, again

    def _balance(self, plan: Plan, multiplier: float) -> tuple[Plan, float]:
        """Adjust the multiplier until the common threshold shifts of lowest merit give ε ≈ target.

        Returns the shifted plan and that multiplier.
        """
        for _ in range(_MOST_MULTIPLIER_CHANGES):
            for move in self.rules.shifts(len(plan.stages)):
                plan = follow(plan, move, SCALES[-1], partial(self.merit, multiplier=multiplier))
            result = self._performance(plan)[0]
            excess = min(max(self._excess(result), -0.4), 1.0)
            # The errors that thresholds control scale as 1/multiplier, and timeouts do not. So the
            # more of ε is timeouts, the further the multiplier must move.
            controlled = max(1 - result.timeout / max(result.epsilon, SMALLEST), 0.1)
            if abs(excess) < 0.05 * controlled:
                break
            factor = min(max((1 + 2 * excess) * math.exp(excess / controlled), 0.4), 2.5)
            multiplier = min(max(multiplier * factor, _LOWEST_MULTIPLIER), _HIGHEST_MULTIPLIER)
        return plan, multiplier

    def _prune(self, plan: Plan, multiplier: float) -> Plan:
        while plans := list(removals(self.rules, plan)):
            shorter = min(plans, key=lambda each: self.merit(each, multiplier))
            if self.merit(shorter, multiplier) > self.merit(plan, multiplier) + self.idle_gain:
                break
            plan = shorter
        return plan
