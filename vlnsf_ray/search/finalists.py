"""Confirmation of the search's best designs (the finalists) on fresh samples.

The final thresholds and the reported results come from these samples, which are independent of the
ones that chose the design.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from vlnsf_ray.evaluation.error_bars import Estimate, confirm, estimate
from vlnsf_ray.evaluation.source import FreshSamples, Method, Source
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import INFEASIBLE, is_feasible, sent_fraction
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_MOST_ADJUSTMENTS = 8
# A runner-up is confirmed only if its cost in the search is at most this fraction of the best
# confirmed cost.
_WORTH_TRYING = 0.998
_MOST_CANDIDATES = 8
# With a real code, confirming can take hours, and the search's few packets underestimate every cost
# by a few per cent. A runner-up must therefore lead by more than that.
_WORTH_TRYING_COSTLY, _MOST_COSTLY_CANDIDATES = 0.9, 3
# If the best design needed this many packets, runners-up are first compared with it on a sixteenth
# of them (four levels, or doublings, fewer).
_MANY_PACKETS, _LEVELS_FEWER = 2**21, 4


class Confirmed(NamedTuple):
    """A design's ``estimate`` on fresh samples, and its ``cost``.

    ``cost`` is the objective's time if the upper confidence limit of ε meets the target, and
    ``INFEASIBLE`` plus the log of that limit if not.
    """

    cost: float
    estimate: Estimate

    @property
    def design(self) -> Design:
        return self.estimate.design


def confirm_best(
    study: Study, source: Source, candidates: Iterable[tuple[float, Design]]
) -> Confirmed:
    """The best confirmed design among ``candidates``: (cost in the search, design), best first.

    The first is always confirmed, and later ones while they might beat the best so far. A design at
    the edge of feasibility can fail on fresh samples, and so can all its neighbours. With a random
    code, candidates 8, 16, 32, … are then tried until one meets the target.
    """
    best, worth, most = None, _WORTH_TRYING, _MOST_CANDIDATES
    if source.is_costly:
        worth, most = _WORTH_TRYING_COSTLY, _MOST_COSTLY_CANDIDATES
    for place, (promised, design) in enumerate(_distinct(candidates)):
        if best is not None and (
            (place >= most and (source.is_costly or is_feasible(best.cost)))
            or (source.is_costly and best.estimate.shortfall > 1)
            or not is_feasible(promised)
            or promised > worth * best.cost
        ):
            break
        if place > most and place.bit_count() > 1:
            continue
        if best is not None and _loses_on_fewer_packets(study, source, design, best):
            continue
        confirmed = with_least_q(study, confirm(study, design, source.fresh, _meet_target))
        best = confirmed if best is None or confirmed.cost < best.cost else best
    assert best is not None
    return best


def _loses_on_fewer_packets(study: Study, source: Source, design: Design, best: Confirmed) -> bool:
    """Whether ``design`` fails to beat ``best`` when both are evaluated on fewer packets.

    This shortcut applies only if confirming ``best`` took millions of importance-sampled packets.
    """
    sampling = best.estimate.sampling
    is_weighted = sampling.method == Method.WEIGHTED
    if not (is_weighted and sampling.size >= _MANY_PACKETS and is_feasible(best.cost)):
        return False
    level = max(sampling.level - _LEVELS_FEWER, 0)
    known, new = (
        with_least_q(study, _meet_target(study, each, source.fresh(study, each, level))).cost
        for each in (best.design, design)
    )
    # The fewer packets may flatter ``best``, so its confirmed cost has to win too.
    return is_feasible(known) and new >= max(known, best.cost)


def _distinct(candidates: Iterable[tuple[float, Design]]) -> Iterator[tuple[float, Design]]:
    seen: set[Design] = set()
    for promised, design in candidates:
        if design not in seen:
            seen.add(design)
            yield promised, design


def _meet_target(study: Study, proposal: Design, samples: FreshSamples) -> Estimate:
    """Shift the thresholds of ``proposal`` until the upper confidence limit of ε meets the target.

    Each attempt aims ε below the target by the margin that the previous limit showed is needed.
    Returns the last estimate, which may still miss the target.
    """
    target = aim = study.requirement.epsilon
    tuner = Tuner(study, proposal, samples.for_tuning())
    for attempt in range(_MOST_ADJUSTMENTS):
        design, choice = tuner.tune(aim)
        found = estimate(study, design, samples)
        needed = target * choice.epsilon / found.epsilon_upper
        if found.epsilon_upper <= target or not choice.feasible:
            break
        aim = min(aim, needed) * (1 - 1e-4 * 3**attempt)
    return with_least_q(study, found).estimate


def with_least_q(study: Study, found: Estimate) -> Confirmed:
    """Give the design the lowest q that its upper confidence limit of ε allows, and its cost."""
    requirement = study.requirement
    # Rounding must not take the limit back above the target.
    q = min(sent_fraction(found.epsilon_upper, requirement.epsilon) * (1 + 1e-14), 1.0)
    cost: float = q * getattr(found.performance, requirement.objective)
    if found.epsilon_upper > requirement.epsilon:
        cost = INFEASIBLE + math.log(found.epsilon_upper)
    design = found.design.model_copy(update={"q": q})
    return Confirmed(cost, replace(found, design=design))
