"""The search where confirming a design takes far longer than finding it, as with a real code."""

import math
from typing import NamedTuple

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.search.finalists import Confirmed, confirm_best
from vlnsf_ray.search.frame_solver import FrameSolver
from vlnsf_ray.search.optuna_study import search_frames
from vlnsf_ray.search.schedules.growth import search_schedules
from vlnsf_ray.search.screened import decode_frames, decode_schedules
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.search.trials import ScheduleTrial, Trial, rank
from vlnsf_ray.spec.study import Study

_MOST_SEARCHES, _MOST_CANDIDATES = 4, 8
# While another search may follow, a design that is this much slower than the best is no fallback.
_CLOSE = 1.01
# A screen's ε may be wrong by the first factor. If it misses the target by less, it searches again
# for the lowest ε that it reached, times the second.
_SCREENS_ERROR, _EASED = 3.0, 1.25

_Trials = tuple[list[Trial], list[ScheduleTrial]]


class Found(NamedTuple):
    """The confirmed design, and the trials that led to it."""

    best: Confirmed
    trials: list[Trial]
    schedules: list[ScheduleTrial]


def search_then_confirm(study: Study, source: Source) -> Found:
    """If fresh packets miss the target that the search met, it searches again for a lower one.

    Their limit lies above ε, and no threshold can make up for a last round that is too short.
    """
    target, goal, log = study.requirement.epsilon, study, _Log(source)
    attempts: list[Confirmed] = []
    for attempt in range(1, _MOST_SEARCHES + 1):
        ranked = log.candidates(goal)
        first = ranked[0]
        is_last = attempt == _MOST_SEARCHES or not is_feasible(first.cost)
        close = [each for each in ranked if is_last or each.cost <= _CLOSE * first.cost]
        attempts.append(confirm_best(study, source, ((each.cost, each.design) for each in close)))
        # With so few packets, even a design that never errs would hardly be shown to.
        found = attempts[-1].estimate
        unseen = found.epsilon_upper * -math.expm1(-found.unseen_share)
        is_limited = found.shortfall > 1 and 2 * unseen > target
        if is_feasible(attempts[-1].cost) or is_last or is_limited:
            break
        # The next design's fresh packets will scatter as these did.
        margin = math.exp(-attempt * max(min(found.epsilon_stderr, 0.1), 0.02))
        goal = study.requiring(
            epsilon=first.epsilon * max(margin * target / found.epsilon_upper, 0.1)
        )
    return Found(min(attempts, key=lambda each: each.cost), log.frames, log.schedules)


class _Log:
    """Runs searches, and keeps all their trials."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._screened: tuple[float, _Trials] | None = None
        self.frames: list[Trial] = []
        self.schedules: list[ScheduleTrial] = []

    def candidates(self, goal: Study) -> list[ScheduleTrial]:
        """The designs that may be confirmed, best first."""
        if self._source.screen is None:
            frames, schedules = self._search(goal, self._source)
        else:
            frames, schedules = self._screen(goal, self._source.screen)
            if schedules:
                self.schedules += (schedules := decode_schedules(goal, self._source, schedules))
            else:
                self.frames += (frames := decode_frames(goal, self._source, frames))
        if schedules:
            return sorted(schedules, key=lambda each: each.cost)
        return [each.as_schedule() for each in sorted(frames, key=rank)[:_MOST_CANDIDATES]]

    def _screen(self, goal: Study, screen: Source) -> _Trials:
        """A goal that is only a little lower than the last is served by the same trials."""
        target = goal.requirement.epsilon
        if self._screened is None or target < self._screened[0] / _SCREENS_ERROR:
            frames, schedules = trials = self._search(goal, screen)
            lowest = min(each.epsilon for each in schedules or frames)
            if target < lowest < min(_SCREENS_ERROR * target, 0.5):
                trials = self._search(goal.requiring(epsilon=_EASED * lowest), screen)
            self._screened = target, trials
        return self._screened[1]

    def _search(self, goal: Study, source: Source) -> _Trials:
        frames, schedules = search_frames(FrameSolver(goal, source)), []
        if goal.search.rounds == "variable":
            schedules = search_schedules(goal, source, min(frames, key=rank).design())
        self.frames += frames
        self.schedules += schedules
        return frames, schedules
