"""The search for real codes, where confirming a design takes far longer than finding it."""

import math
from typing import NamedTuple

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.search.equal.optuna_study import search_equal_rounds
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.finalists import Confirmed, confirm_best
from vlnsf_ray.search.schedules.growth import search_schedules
from vlnsf_ray.search.screened import decode_equal_rounds, decode_schedules
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.search.trials import ScheduleTrial, Trial, rank
from vlnsf_ray.spec.study import Study

_MOST_SEARCHES, _MOST_CANDIDATES = 4, 8
# Except after the last search, only designs within this factor of the best cost are confirmed.
_CLOSE = 1.01
# The ε from a screen (a quick approximation of the decoder) may be off by a factor _SCREENS_ERROR.
# If its lowest ε misses the target by less than that, the screen is searched again with a target of
# _EASED times that lowest ε.
_SCREENS_ERROR, _EASED = 3.0, 1.25

_Trials = tuple[list[Trial], list[ScheduleTrial]]


class Found(NamedTuple):
    """The confirmed design, and the trials that led to it."""

    best: Confirmed
    trials: list[Trial]
    schedules: list[ScheduleTrial]


def search_then_confirm(study: Study, source: Source) -> Found:
    """Search and confirm, and search again for a lower ε if fresh packets miss the target.

    A miss can happen because confirmation tests the upper confidence limit, which lies above the ε
    that the search aimed at, and no threshold can make up for a last round that is too short.
    """
    target, goal, log = study.requirement.epsilon, study, _Log(source)
    attempts: list[Confirmed] = []
    for attempt in range(1, _MOST_SEARCHES + 1):
        ranked = log.candidates(goal)
        first = ranked[0]
        is_last = attempt == _MOST_SEARCHES or not is_feasible(first.cost)
        close = [each for each in ranked if is_last or each.cost <= _CLOSE * first.cost]
        attempts.append(confirm_best(study, source, ((each.cost, each.design) for each in close)))
        # Give up if the packet limit was reached and the allowance for unobserved errors alone
        # takes half the target: even an error-free design could hardly be confirmed.
        found = attempts[-1].estimate
        unseen = found.epsilon_upper * -math.expm1(-found.unseen_in_log)
        is_limited = found.shortfall > 1 and 2 * unseen > target
        if is_feasible(attempts[-1].cost) or is_last or is_limited:
            break
        # Leave a margin, since the next design's estimate will have a similar standard error.
        margin = math.exp(-attempt * max(min(found.epsilon_stderr, 0.1), 0.02))
        goal = study.requiring(
            epsilon=first.epsilon * max(margin * target / found.epsilon_upper, 0.1)
        )
    return Found(min(attempts, key=lambda each: each.cost), log.all_sizes, log.schedules)


class _Log:
    """Runs searches, and keeps all their trials."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._screened: tuple[float, _Trials] | None = None
        self.all_sizes: list[Trial] = []
        self.schedules: list[ScheduleTrial] = []

    def candidates(self, goal: Study) -> list[ScheduleTrial]:
        """Search for ``goal``, and return the designs worth confirming, best first.

        If the source has a screen, the search runs on that, and only its best designs are decoded.
        """
        if self._source.screen is None:
            all_sizes, schedules = self._search(goal, self._source)
        else:
            all_sizes, schedules = self._screen(goal, self._source.screen)
            if schedules:
                self.schedules += (schedules := decode_schedules(goal, self._source, schedules))
            else:
                self.all_sizes += (all_sizes := decode_equal_rounds(goal, self._source, all_sizes))
        if schedules:
            return sorted(schedules, key=lambda each: each.cost)
        return [each.as_schedule() for each in sorted(all_sizes, key=rank)[:_MOST_CANDIDATES]]

    def _screen(self, goal: Study, screen: Source) -> _Trials:
        """The trials of a search on ``screen``.

        The previous trials are reused unless the target has fallen by more than the screen's error.
        """
        target = goal.requirement.epsilon
        if self._screened is None or target < self._screened[0] / _SCREENS_ERROR:
            all_sizes, schedules = trials = self._search(goal, screen)
            lowest = min(each.epsilon for each in schedules or all_sizes)
            if target < lowest < min(_SCREENS_ERROR * target, 0.5):
                trials = self._search(goal.requiring(epsilon=_EASED * lowest), screen)
            self._screened = target, trials
        return self._screened[1]

    def _search(self, goal: Study, source: Source) -> _Trials:
        all_sizes, schedules = search_equal_rounds(EqualRoundSolver(goal, source)), []
        if goal.search.rounds == "variable":
            schedules = search_schedules(goal, source, min(all_sizes, key=rank).design())
        self.all_sizes += all_sizes
        self.schedules += schedules
        return all_sizes, schedules
