"""The one driver of every search: it confirms candidates, and searches again after a miss.

The final thresholds and the reported results come from fresh samples, which are independent of the
ones that chose the design.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, NamedTuple, cast

from vlnsf_ray.evaluation.cases import samples_of_cases
from vlnsf_ray.evaluation.error_bars import Estimate, confirm, estimate
from vlnsf_ray.evaluation.journal import phase
from vlnsf_ray.evaluation.source import FreshSamples, Method, Source
from vlnsf_ray.search.thresholds import sent_fraction
from vlnsf_ray.spec.design import DesignT
from vlnsf_ray.spec.study import Study

_MOST_SEARCHES, _MOST_ADJUSTMENTS = 4, 8
# A confirmed design that takes this many times what the search promised has let it down. If the
# first candidate met the target only by becoming slower, the next search aims at _SAFER times ε.
_LET_DOWN, _SAFER = 1.03, 0.8
# A runner-up is confirmed only if it promises this fraction of the best confirmed time, or less.
_WORTH_TRYING, _MOST_CANDIDATES = 0.998, 8
# With a real code, confirming can take hours, and the search's few packets underestimate every time
# by a few per cent. A runner-up must therefore lead by more than that. After a miss, another search
# is the better use of the time, unless a runner-up is within _CLOSE of the first candidate.
_WORTH_TRYING_COSTLY, _MOST_COSTLY_CANDIDATES, _CLOSE = 0.9, 3, 1.01
# If the best design needed this many packets, runners-up are first compared with it on a sixteenth
# of them (four levels, or doublings, fewer).
_MANY_PACKETS, _LEVELS_FEWER = 2**21, 4


class Candidate(NamedTuple, Generic[DesignT]):
    """A design, with its objective's ``time`` and its ε on the samples that chose it.

    ``time`` is inf if the design misses the target that it was chosen for.
    """

    design: DesignT
    time: float
    epsilon: float


class Confirmed(NamedTuple, Generic[DesignT]):
    """A design's ``estimate`` on fresh samples. ``time`` is inf unless its upper limit is met."""

    time: float
    estimate: Estimate[DesignT]

    @property
    def design(self) -> DesignT:
        return self.estimate.design

    @property
    def is_met(self) -> bool:
        return self.time < math.inf

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: the time, or among designs that miss the target the limit of ε."""
        return self.time, 0.0 if self.is_met else self.estimate.epsilon_upper


def better(first: Confirmed[DesignT], second: Confirmed[DesignT]) -> Confirmed[DesignT]:
    """The one of lower rank, or the ``first`` if they tie."""
    return second if second.rank < first.rank else first


class DesignSearch(ABC, Generic[DesignT]):
    """Proposes designs, and tunes their thresholds. It confirms none."""

    @abstractmethod
    def propose(
        self, target: float, miss: Estimate[DesignT] | None
    ) -> Iterable[Candidate[DesignT]]:
        """Candidates for this ε, best first.

        After a ``miss``, which is the last search's first candidate on fresh samples, ``target`` is
        under the study's own. Only then may there be no candidate.
        """

    @abstractmethod
    def tuner(
        self, design: DesignT, samples: FreshSamples
    ) -> Callable[[float], Candidate[DesignT]]:
        """A function from a target ε to ``design`` with the best thresholds on ``samples``."""


def search_and_confirm(
    study: Study, source: Source, search: DesignSearch[DesignT]
) -> Confirmed[DesignT]:
    """The best confirmed design of ``search``.

    Fresh samples can miss the target, since they test the upper limit of ε, and show failures that
    the search's samples lack. The search then runs again for a target that is lower by that miss.
    """
    target, miss, best = study.requirement.epsilon, None, None
    confirm_one = _Confirmer(study, source, search)
    for attempt in range(1, _MOST_SEARCHES + 1):
        with phase("searching again" if miss else "searching"):
            candidates = _distinct(search.propose(target, miss))
        if (first := next(candidates, None)) is None:
            break
        is_last = attempt == _MOST_SEARCHES or first.time == math.inf
        if source.is_costly and not is_last:
            candidates = _up_to(_CLOSE * first.time, candidates)
        confirmed = confirm_one(first.design)
        found = _against_runners_up(confirmed, candidates, confirm_one)
        gains_nothing = best is not None and best.is_met and best.rank <= found.rank
        best = found if best is None else better(best, found)
        is_let_down = not best.is_met or (
            best.time > _LET_DOWN * first.time and not source.is_costly
        )
        if is_last or gains_nothing or not is_let_down or _is_limited(study, found.estimate):
            break
        miss = confirmed.estimate
        target = first.epsilon * _lowering(study, miss, attempt)
    assert best is not None
    return best


def _lowering(study: Study, miss: Estimate[Any], attempt: int) -> float:
    """The factor by which the next search's target lies under the ε that this one promised."""
    target = study.requirement.epsilon
    if miss.epsilon_upper <= target:
        return _SAFER
    # Leave a margin, since the next design's estimate will have a similar standard error.
    margin = math.exp(-attempt * max(min(miss.epsilon_stderr, 0.1), 0.02))
    return max(margin * target / miss.epsilon_upper, 0.1)


def _is_limited(study: Study, found: Estimate[Any]) -> bool:
    """Whether sampling ended at its limit, with half the target taken by unseen failures.

    Even a design that never fails could then hardly be confirmed.
    """
    unseen = found.epsilon_upper * -math.expm1(-found.unseen_in_log)
    return found.shortfall > 1 and 2 * unseen > study.requirement.epsilon


class _Confirmer(Generic[DesignT]):
    """Measures designs on fresh samples, with their thresholds tuned to the study's target."""

    def __init__(self, study: Study, source: Source, search: DesignSearch[DesignT]) -> None:
        self._study, self.source, self._search = study, source, search

    def __call__(self, design: DesignT) -> Confirmed[DesignT]:
        with phase("confirming a design"):
            found = confirm(self._study, design, self.source.fresh, self._meet_target)
        return with_least_q(self._study, found)

    def loses_on_fewer_packets(self, design: DesignT, best: Confirmed[DesignT]) -> bool:
        """Whether ``design`` fails to beat ``best`` when both are evaluated on fewer packets.

        This shortcut applies only if confirming ``best`` took millions of weighted packets.
        """
        study, sampling = self._study, best.estimate.sampling
        is_weighted = sampling.method == Method.WEIGHTED
        if not (is_weighted and sampling.size >= _MANY_PACKETS and best.is_met):
            return False

        def time_of(each: DesignT) -> float:
            level = max(sampling.level - _LEVELS_FEWER, 0)
            samples = samples_of_cases(study, each, self.source.fresh, level)
            return with_least_q(study, self._meet_target(study, each, samples)).time

        known, new = time_of(best.design), time_of(design)
        # The fewer packets may flatter ``best``, so its confirmed time has to win too.
        return known < math.inf and new >= max(known, best.time)

    def _meet_target(
        self, study: Study, proposal: DesignT, samples: FreshSamples
    ) -> Estimate[DesignT]:
        """Tune the thresholds of ``proposal`` until the upper limit of ε meets the target.

        Each attempt aims ε below the target by the margin that the previous limit showed is needed.
        Returns the last estimate, which may still miss the target.
        """
        target = goal = study.requirement.epsilon
        tune = self._search.tuner(proposal, samples)
        for attempt in range(_MOST_ADJUSTMENTS):
            tuned = tune(goal)
            found = estimate(study, tuned.design, samples)
            if found.epsilon_upper <= target or tuned.time == math.inf:
                break
            goal = min(goal, target * tuned.epsilon / found.epsilon_upper) * (1 - 1e-4 * 3**attempt)
        return with_least_q(study, found).estimate


def _against_runners_up(
    best: Confirmed[DesignT], others: Iterable[Candidate[DesignT]], confirm_one: _Confirmer[DesignT]
) -> Confirmed[DesignT]:
    """The better of ``best`` and those of the ``others`` that might beat it.

    A design at the edge of feasibility can fail on fresh samples, and so can all its neighbours.
    With a random code, candidates 8, 16, 32, … are then tried until one meets the target.
    """
    is_costly, worth, most = confirm_one.source.is_costly, _WORTH_TRYING, _MOST_CANDIDATES
    if is_costly:
        worth, most = _WORTH_TRYING_COSTLY, _MOST_COSTLY_CANDIDATES
    for place, (design, promised, _) in enumerate(others, start=1):
        if (
            (place >= most and (is_costly or best.is_met))
            or (is_costly and best.estimate.shortfall > 1)
            or promised == math.inf
            or promised > worth * best.time
        ):
            break
        is_skipped = place > most and place.bit_count() > 1
        if not (is_skipped or confirm_one.loses_on_fewer_packets(design, best)):
            best = better(best, confirm_one(design))
    return best


def _distinct(candidates: Iterable[Candidate[DesignT]]) -> Iterator[Candidate[DesignT]]:
    seen: set[DesignT] = set()
    for each in candidates:
        if each.design not in seen:
            seen.add(each.design)
            yield each


def _up_to(time: float, candidates: Iterator[Candidate[DesignT]]) -> Iterator[Candidate[DesignT]]:
    return (each for each in candidates if each.time <= time)


def with_least_q(study: Study, found: Estimate[DesignT]) -> Confirmed[DesignT]:
    """Give the design the lowest q that its upper confidence limit of ε allows, and its time."""
    need, q = study.requirement, 1.0
    if study.may_drop:
        # Rounding must not take the limit back above the target.
        q = min(sent_fraction(found.epsilon_upper, need.epsilon) * (1 + 1e-14), 1.0)
    time: float = getattr(found.performance.times(q), need.objective)
    design = cast(DesignT, found.design.model_copy(update={"q": q}))
    is_met = found.epsilon_upper <= need.epsilon
    return Confirmed(time if is_met else math.inf, replace(found, design=design))
