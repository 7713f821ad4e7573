"""Evaluating a screen's best designs with the real decoder, and improving the best of those.

A screen is a quick approximation of a slow decoder, made from a random code's metric. It is used
only to shortlist designs.
"""

from functools import partial

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.search.equal.descent import polish
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.schedules.descent import USUAL_MULTIPLIER, Descent
from vlnsf_ray.search.trials import ScheduleTrial, Trial, rank
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# For each number of rounds, the screen's best design is decoded if its cost is within this factor
# of the overall best, up to this many designs.
_CONTENDER, _MOST_DECODED = 1.03, 4
# The best decoded design is improved. So is one that narrowly misses the target, if its predicted
# time is below this fraction of the best cost.
_WORTH_IMPROVING = 0.997
# A design that misses the target by less than this factor can probably be made to meet it.
_NEAR_MISS = 3.0
# The last round is lengthened if that adds at most this fraction to the mean time.
_NEGLIGIBLE = 3e-4


def decode_equal_rounds(study: Study, source: Source, screened: list[Trial]) -> list[Trial]:
    """The trials of a local search with the real decoder, from the screen's best sizes."""
    solver = EqualRoundSolver(study, source)
    polish(solver, min(screened, key=rank).sizes)
    return list(solver.trials.values())


def decode_schedules(
    study: Study, source: Source, screened: list[ScheduleTrial]
) -> list[ScheduleTrial]:
    """Decode the screen's best schedules, and improve the best one or two.

    Only the improved schedules are returned, so that no others are confirmed.
    """
    ranked = sorted(screened, key=_cost)
    by_rounds = {len(each.design.schedule): each for each in reversed(ranked)}
    contenders = [each for each in by_rounds.values() if each.cost <= _CONTENDER * ranked[0].cost]
    calls = [(study, each.design) for each in sorted(contenders, key=_cost)[:_MOST_DECODED]]
    decoded = gather(source, _choose_versions, calls)
    best, hopeful = min(decoded, key=_cost), min(decoded, key=partial(_hoped_for, study))
    chosen = [best]
    if _hoped_for(study, hopeful) < _WORTH_IMPROVING * best.cost:
        chosen.append(hopeful)
    return gather(source, _improve, [(study, each.design) for each in dict.fromkeys(chosen)])


def _cost(trial: ScheduleTrial) -> float:
    return trial.cost


def _hoped_for(study: Study, trial: ScheduleTrial) -> float:
    """The cost of ``trial``, or for a near miss its predicted time once it meets the target."""
    excess = trial.epsilon / study.requirement.epsilon
    time: float = getattr(trial.times, study.requirement.objective)
    return time * excess**USUAL_MULTIPLIER if 1 < excess < _NEAR_MISS else trial.cost


def _choose_versions(source: Source, study: Study, design: Design) -> ScheduleTrial:
    """Choose the redundancy version of each retransmission in turn, by decoding with each one."""
    descent = Descent(study, source)
    best = descent.tuned(descent.rules.plan_of(design))
    for place in range(1, len(design.schedule)):
        plans = descent.rules.other_versions(descent.rules.plan_of(best.design), place)
        best = min([best, *map(descent.tuned, plans)], key=_cost)
    return best


def _improve(source: Source, study: Study, design: Design) -> ScheduleTrial:
    """Optimise the rounds and redundancy versions with the real decoder, and extend the end.

    The search has too few packets to see an error floor. As a precaution, the last round is made as
    long as it can be at a negligible cost in mean time.
    """
    descent = Descent(study, source)
    settled = descent.settle(descent.rules.plan_of(design), USUAL_MULTIPLIER, descent.scales)
    best = _choose_versions(source, study, settled.trial.design)
    longer = map(
        descent.with_best_thresholds, descent.rules.longer_ends(descent.rules.plan_of(best.design))
    )
    allowed = best.cost + _NEGLIGIBLE * getattr(best.times, study.requirement.objective)
    return next((each for each in longer if each.cost <= allowed), best)
