"""Local search among schedules of a given number of rounds.

A schedule has five parameters a round, tied together by one constraint on ε. An augmented
Lagrangian puts a price on ε, after which the parameters hardly interact and can be improved one
at a time. Where timeouts take up most of ε that price is steep and unsteady, so short schedules
are instead compared by their true cost, with the thresholds tuned anew for each.
"""

import math
from collections.abc import Callable, Collection, Iterable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import SMALLEST
from vlnsf_ray.bounds.theorem import ForwardTerms, Performance, performance
from vlnsf_ray.evaluation.performance import feedback_errors, model_of
from vlnsf_ray.evaluation.source import Shape, Source
from vlnsf_ray.search.schedules.plans import Move, Plan, PlanRules
from vlnsf_ray.search.schedules.reshapes import removals
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import gamma_f_of
from vlnsf_ray.search.trials import ScheduleTrial
from vlnsf_ray.spec.study import Study

# The size of the moves in successive sweeps: a share of a round's length, or nats over four.
SCALES = (1 / 4, 1 / 16, 1 / 48)
_ONE_USE = 1 / 2048
# A last round's length is not changed for a smaller gain, in channel uses.
_LEAST_USES = 1e-3
# A round that saves less log time than this is not worth having.
_IDLE_GAIN = 5e-5
# A round is looked at again if it, or one beside it, has just gained this share of that.
_SWEEP_SHARE = 0.2
_MOST_SWEEPS, _MOST_PRICE_CHANGES = 8, 6
# Tuning moves all thresholds together, which for two rounds is all that there is to move.
_MOST_ROUNDS_TUNED_WHOLLY = 2
_LOWEST_PRICE, USUAL_PRICE, _HIGHEST_PRICE = 1e-4, 0.03, 100.0


class Settled(NamedTuple):
    """A local optimum, and the price of log ε there, in log time."""

    trial: ScheduleTrial
    plan: Plan
    price: float


def follow(
    plan: Plan, move: Move, scale: float, merit: Callable[[Plan], float], least: float = 0.0
) -> Plan:
    """Make ``move`` in the direction that gains ``least``, doubling its size while it does."""
    start, best = plan, merit(plan)
    for size in (scale, -scale):
        while (tried := move(plan, size)) is not None and merit(tried) < best - least - 1e-7:
            plan, best, size = tried, merit(tried), 2 * size
        if plan is not start:
            break
    return plan


class Descent:
    """Settles plans for one study, and remembers the terms of the latest."""

    def __init__(self, study: Study, source: Source) -> None:
        self.rules = PlanRules(study)
        self._study, self._resolution = study, source.search_cost(study).resolution
        self.idle_gain = max(_IDLE_GAIN, self._resolution)
        # Where designs are costly, the finest moves gain less than the samples can show.
        self.scales: tuple[float, ...] = SCALES[:2] if self._resolution else SCALES
        if source.screen is not None:
            # The screen has made the large moves.
            self.scales = SCALES[1:2]
        self._link = model_of(study).link()
        self._forward = lru_cache(64)(partial(source.forward, study))
        self._terms = lru_cache(1024)(self._new_terms)
        self._errors = lru_cache(4096)(self._new_errors)
        self._performance = lru_cache(256)(self._new_performance)

    def _new_terms(
        self, shapes: tuple[Shape, ...], gammas: tuple[float, ...]
    ) -> tuple[ForwardTerms, bool]:
        forward = self._forward(shapes)
        return forward.terms(np.array(gammas)), forward.on_spike

    def _new_errors(self, n_f: int, odds: float) -> list[float]:
        return self._link.errors_by_fade(n_f, gamma_f_of(self._link, n_f, odds))

    def _new_performance(self, plan: Plan) -> tuple[Performance, bool]:
        stages = plan.stages
        terms, on_spike = self._terms(
            self.rules.shapes(plan), tuple(stage.gamma_dec for stage in stages)
        )
        errors = feedback_errors(self._link, [self._errors(each.n_f, each.odds) for each in stages])
        return performance(self.rules.durations(plan), terms, errors), on_spike

    def _excess(self, result: Performance) -> float:
        return math.log(max(result.epsilon, SMALLEST) / self._study.requirement.epsilon)

    def merit(self, plan: Plan, price: float) -> float:
        """The augmented Lagrangian of log time. ``price`` is the multiplier of log(ε/target)."""
        result, on_spike = self._performance(plan)
        # With the quadratic term's weight near the price itself, single moves converge fastest.
        penalty = price * (max(1 + 2 * self._excess(result), 0) ** 2 - 1) / 4
        # Dividing by 1 − ε credits the packets that a lower ε allows to be dropped.
        time = getattr(result, self._study.requirement.objective) / (1 - min(result.epsilon, 0.999))
        return math.log(time) + penalty + on_spike

    def settle(
        self,
        plan: Plan,
        price: float,
        scales: Iterable[float],
        places: Collection[int] | None = None,
    ) -> Settled:
        """Optimise the rounds at ``places``, or all, and those that they disturb.

        Idle rounds are then removed, and the thresholds made to meet the target.
        """
        if len(plan.stages) <= _MOST_ROUNDS_TUNED_WHOLLY:
            return self.settle_lengths(plan, price)
        everywhere = set(range(len(plan.stages)))
        disturbed = everywhere & set(everywhere if places is None else places)
        if places is None:
            plan, price = self._balance(plan, price)
        for scale in scales:
            active = set(disturbed)
            for _ in range(_MOST_SWEEPS):
                plan, active = self._sweep(plan, price, scale, active)
                disturbed |= active
                before = price
                plan, price = self._balance(plan, price)
                if abs(math.log(price / before)) > 0.2:
                    active = set(disturbed)
                if not active:
                    break
        plan = self._prune(plan, price)
        if len(plan.stages) <= _MOST_ROUNDS_TUNED_WHOLLY:
            return self.settle_lengths(plan, price)
        return Settled(self.tuned(plan), plan, price)

    def settle_lengths(self, plan: Plan, price: float) -> Settled:
        """Optimise the lengths of ``plan`` by its true cost."""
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
        return Settled(trial, *self._balance(self.rules.plan_of(trial.design), price))

    def tuned(self, plan: Plan) -> ScheduleTrial:
        """``plan``, made to just meet the target.

        Without a γ_dec, it is mainly the length of the last round that trades time against ε.
        """
        cost = cache(lambda each: self.with_best_thresholds(each).cost)
        for scale in (SCALES[0], SCALES[1], _ONE_USE, _ONE_USE) * (not self._study.has_threshold):
            plan = follow(plan, self.rules.last_length, scale, cost, _LEAST_USES)
        return self.with_best_thresholds(plan)

    def with_best_thresholds(self, plan: Plan) -> ScheduleTrial:
        """``plan``, with its thresholds moved together until it just meets the target."""
        tuner = Tuner(
            self._study, self.rules.design_of(plan), self._forward(self.rules.shapes(plan))
        )
        design, choice = tuner.tune(self._study.requirement.epsilon)
        return ScheduleTrial(choice.cost, design, *choice[4:])

    def _sweep(
        self, plan: Plan, price: float, scale: float, active: set[int]
    ) -> tuple[Plan, set[int]]:
        """Improve the ``active`` rounds, and say which deserve another look."""
        count, again, merit = len(plan.stages), set[int](), partial(self.merit, price=price)
        for place in sorted(active):
            before = merit(plan)
            for move in self.rules.moves(place, count):
                plan = follow(plan, move, scale, merit, _SWEEP_SHARE * self._resolution)
            if before - merit(plan) > _SWEEP_SHARE * self.idle_gain:
                again.update(range(max(place - 1, 0), min(place + 2, count)))
        return plan, again

    def _balance(self, plan: Plan, price: float) -> tuple[Plan, float]:
        """Find the price at which the best thresholds, moved together, just meet the target."""
        for _ in range(_MOST_PRICE_CHANGES):
            for move in self.rules.shifts(len(plan.stages)):
                plan = follow(plan, move, SCALES[-1], partial(self.merit, price=price))
            result = self._performance(plan)[0]
            excess = min(max(self._excess(result), -0.4), 1.0)
            # Errors that a threshold controls fall as one over the price, and timeouts do not.
            controlled = max(1 - result.timeout / max(result.epsilon, SMALLEST), 0.1)
            if abs(excess) < 0.05 * controlled:
                break
            factor = min(max((1 + 2 * excess) * math.exp(excess / controlled), 0.4), 2.5)
            price = min(max(price * factor, _LOWEST_PRICE), _HIGHEST_PRICE)
        return plan, price

    def _prune(self, plan: Plan, price: float) -> Plan:
        while plans := list(removals(self.rules, plan)):
            shorter = min(plans, key=lambda each: self.merit(each, price))
            if self.merit(shorter, price) > self.merit(plan, price) + self.idle_gain:
                break
            plan = shorter
        return plan
