"""The final thresholds and figures, from samples that did not propose the design."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from vlnsf_ray.evaluation.error_bars import Estimate, Estimator, next_level
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import INFEASIBLE, is_feasible, share_sent
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_MOST_ADJUSTMENTS = 8
# A runner-up is confirmed only if it promised this much less than the best confirmed so far.
_WORTH_TRYING = 0.998
_MOST_CANDIDATES = 8
# Confirming a real code can take hours, and all of its designs promise a few per cent too much.
_WORTH_TRYING_CODED, _MOST_CODED_CANDIDATES = 0.9, 3


class Confirmed(NamedTuple):
    """``cost`` is the objective's time if the upper limit of ε meets the target."""

    cost: float
    design: Design
    estimate: Estimate


def confirm_best(
    study: Study, source: Source, candidates: Iterable[tuple[float, Design]]
) -> Confirmed:
    """Confirm the first of the (cost, design) pairs, which come best first.

    A design at the edge of feasibility can fail on fresh samples. Then the next takes its turn.
    """
    best, worth, most = None, _WORTH_TRYING, _MOST_CANDIDATES
    if study.code:
        worth, most = _WORTH_TRYING_CODED, _MOST_CODED_CANDIDATES
    for place, (promised, design) in enumerate(candidates):
        if best is not None and (
            place >= most
            or (study.code and best.estimate.shortfall > 1)
            or not is_feasible(promised)
            or promised > worth * best.cost
        ):
            break
        confirmed = _confirm(study, source, design)
        best = confirmed if best is None or confirmed.cost < best.cost else best
    assert best is not None
    return best


def _confirm(study: Study, source: Source, design: Design) -> Confirmed:
    level: int | None = 0
    while level is not None:
        confirmed = _meet_target(study, design, Estimator(study, source, design, level))
        level = next_level(study, source, design, confirmed.estimate)
    return confirmed


def _meet_target(study: Study, proposal: Design, estimator: Estimator) -> Confirmed:
    """Aim under the target by the margin that the upper confidence limit turns out to need."""
    target = aim = study.requirement.epsilon
    tuner = Tuner(study, proposal, estimator.samples.for_tuning())
    for attempt in range(_MOST_ADJUSTMENTS):
        design, choice = tuner.tune(aim)
        estimate = estimator.estimate(design)
        needed = target * choice.epsilon / estimate.epsilon_upper
        if estimate.epsilon_upper <= target or not choice.feasible:
            break
        aim = min(aim, needed) * (1 - 1e-4 * 3**attempt)
    return price(study, design, estimate)


def price(study: Study, design: Design, estimate: Estimate) -> Confirmed:
    """Give ``design`` the lowest q that the upper limit of its ε allows, and cost it."""
    requirement = study.requirement
    if estimate.epsilon_upper > requirement.epsilon:
        cost = INFEASIBLE + math.log(estimate.epsilon_upper)
        return Confirmed(cost, design.model_copy(update={"q": 1.0}), estimate)
    # Rounding must not take the limit back above the target.
    q = min(share_sent(estimate.epsilon_upper, requirement.epsilon) * (1 + 1e-14), 1.0)
    time: float = getattr(estimate.performance, requirement.objective)
    return Confirmed(q * time, design.model_copy(update={"q": q}), estimate)
