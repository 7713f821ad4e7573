"""The final thresholds and results, from samples that did not propose the design."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from vlnsf_ray.evaluation.error_bars import Estimate, confirm, estimate
from vlnsf_ray.evaluation.source import FreshSamples, Source
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import INFEASIBLE, is_feasible, share_sent
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_MOST_ADJUSTMENTS = 8
# A runner-up is confirmed only if it promised this much less than the best confirmed so far.
_WORTH_TRYING = 0.998
_MOST_CANDIDATES = 8
# Where confirming can take hours, a runner-up must promise more than the few per cent by which all
# designs on so few packets are too hopeful.
_WORTH_TRYING_COSTLY, _MOST_COSTLY_CANDIDATES = 0.9, 3
# From this many packets on, runner-ups are first compared on a sixteenth of them.
_MANY_PACKETS, _LEVELS_FEWER = 2**21, 4
# How many times the packets that its precision needs a design may get, to settle a close call.
_MOST_EXTRA = 32


class Confirmed(NamedTuple):
    """``cost`` is the objective's time if the upper limit of ε meets the target."""

    cost: float
    estimate: Estimate

    @property
    def design(self) -> Design:
        return self.estimate.design


def confirm_best(
    study: Study, source: Source, candidates: Iterable[tuple[float, Design]]
) -> Confirmed:
    """Confirm the first of the (cost, design) pairs, which come best first.

    A design at the edge of feasibility can fail on fresh samples. Then the next takes its turn. So
    can all of its neighbours, and then ever later ones are tried until one meets the target.
    """
    best, worth, most = None, _WORTH_TRYING, _MOST_CANDIDATES
    shortfall = partial(_shortfall, study)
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
        confirmed = price(study, confirm(study, design, source.fresh, _meet_target, shortfall))
        best = confirmed if best is None or confirmed.cost < best.cost else best
    assert best is not None
    return best


def _loses_on_fewer_packets(study: Study, source: Source, design: Design, best: Confirmed) -> bool:
    """Where the best took millions of whole packets, a runner-up must first beat it on a few."""
    sampling = best.estimate.sampling
    if not (sampling.is_weighted and sampling.size >= _MANY_PACKETS and is_feasible(best.cost)):
        return False
    level = max(sampling.level - _LEVELS_FEWER, 0)
    known, new = (
        price(study, _meet_target(study, each, source.fresh(study, each, level))).cost
        for each in (best.design, design)
    )
    return is_feasible(known) and new >= known


def _distinct(candidates: Iterable[tuple[float, Design]]) -> Iterator[tuple[float, Design]]:
    seen: set[Design] = set()
    for promised, design in candidates:
        if design not in seen:
            seen.add(design)
            yield promised, design


def _shortfall(study: Study, found: Estimate) -> float:
    """A real code's weighted packets go on past the precision, if more may show the target met.

    On a grid, the next design that would be safe can be a whole symbol longer.
    """
    target, epsilon = study.requirement.epsilon, found.performance.epsilon
    may_go_on = found.sampling.is_decoded and found.sampling.is_weighted
    if may_go_on and epsilon < target < found.epsilon_upper:
        needed = (math.log(found.epsilon_upper / epsilon) / math.log(target / epsilon)) ** 2
        if needed <= _MOST_EXTRA * found.shortfall:
            return max(found.shortfall, 1.5)
    return found.shortfall


def _meet_target(study: Study, proposal: Design, samples: FreshSamples) -> Estimate:
    """Aim under the target by the margin that the upper confidence limit turns out to need."""
    target = aim = study.requirement.epsilon
    tuner = Tuner(study, proposal, samples.for_tuning())
    for attempt in range(_MOST_ADJUSTMENTS):
        design, choice = tuner.tune(aim)
        found = estimate(study, design, samples)
        needed = target * choice.epsilon / found.epsilon_upper
        if found.epsilon_upper <= target or not choice.feasible:
            break
        aim = min(aim, needed) * (1 - 1e-4 * 3**attempt)
    return price(study, found).estimate


def price(study: Study, found: Estimate) -> Confirmed:
    """Give the design the lowest q that the upper limit of its ε allows, and cost it."""
    requirement = study.requirement
    # Rounding must not take the limit back above the target.
    q = min(share_sent(found.epsilon_upper, requirement.epsilon) * (1 + 1e-14), 1.0)
    cost: float = q * getattr(found.performance, requirement.objective)
    if found.epsilon_upper > requirement.epsilon:
        cost = INFEASIBLE + math.log(found.epsilon_upper)
    # A search need not count the errors of a code that is far under its target.
    least = requirement.epsilon / 2 if found.sampling.is_decoded else 0.0
    design = found.design.model_copy(update={"q": q})
    return Confirmed(cost, replace(found, design=design, least_of_interest=least))
