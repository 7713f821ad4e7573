"""The search for unequal rounds: optimise several starts, then add and remove rounds."""

import math
from collections.abc import Iterator
from functools import partial

from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.work import gather
from vlnsf_ray.search.schedules.descent import SCALES, USUAL_MULTIPLIER, Descent, Settled, follow
from vlnsf_ray.search.schedules.plans import Plan, PlanRules
from vlnsf_ray.search.schedules.reshapes import insertions, removals
from vlnsf_ray.search.schedules.starts import (
    explore,
    families,
    plain_starts,
    rough_cost,
    split_starts,
)
from vlnsf_ray.search.thresholds import INFEASIBLE, is_feasible
from vlnsf_ray.search.trials import ScheduleTrial
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# A start that costs over this many times the best start is not optimised.
_HOPELESS = 1.5
# Optimised starts within this factor of the best cost go on to have rounds added and removed, up to
# this many of them.
_CONTENDER, _MOST_CONTENDERS = 1.01, 2
# A discrete metric (BSC, BEC) gives many local minima but is cheap to evaluate, so its search keeps
# this many times as many starts.
_MORE_IF_STEPPED = 4
_INSERTIONS_TRIED = 3
# A lower ε than this would let under this fraction of the packets more be dropped.
_HARDLY_AN_ERROR = 1e-3
# Up to this many rounds, a final descent on the true cost, not the Lagrangian, is affordable.
_SHORT = 4


def search_schedules(study: Study, source: Source, uniform: Design) -> list[ScheduleTrial]:
    """Search unequal rounds, and return the trial of each local minimum reached.

    ``uniform`` is the best design of equal rounds, from which the starting plans are scaled.
    """
    rules = PlanRules(study)
    if unbeaten := _unbeatable(study, source, rules, uniform):
        return [unbeaten]
    breadth = _MORE_IF_STEPPED if source.has_atoms else 1
    explored = gather(source, explore, [(study, family) for family in families(rules, uniform)])
    scored = [each for family in explored for each in family[:breadth]]
    scored += [rough_cost(study, source, plan) for plan in plain_starts(rules, uniform)]
    if source.is_costly:
        scored += [rough_cost(study, source, plan) for plan in split_starts(study, rules, uniform)]
    limit = _HOPELESS * min(cost for cost, _ in scored)
    # Near the edge of feasibility, a start that misses the target can still lead to the optimum.
    hopeful = [plan for cost, plan in scored if cost <= limit or _is_near_miss(study, cost)]
    runs = gather(source, _settle_start, [(study, plan) for plan in dict.fromkeys(hopeful)])
    starts: list[Settled] = sorted(runs, key=_cost)
    close = [each for each in starts if _cost(each) <= _CONTENDER**breadth * _cost(starts[0])]
    grown = gather(source, _grow, [(study, each) for each in close[: _MOST_CONTENDERS * breadth]])
    return [each.trial for run in (runs, *grown) for each in run]


def _unbeatable(
    study: Study, source: Source, rules: PlanRules, uniform: Design
) -> ScheduleTrial | None:
    """One round of the least length, if that meets the target with hardly an error.

    No design is quicker: its first round is as long, and it can drop no more packets. On a wide
    carrier one OFDM symbol is often enough.
    """
    first = rules.plan_of(uniform).stages[0]
    shortest = study.channel.shortest_round(rules.space.n_p[0])
    if first.n >= shortest + study.round_unit or not (plan := rules.plan([first], uniform.s)):
        return None
    trial = Descent(study, source).with_best_thresholds(plan)
    return trial if is_feasible(trial.cost) and trial.epsilon < _HARDLY_AN_ERROR else None


def _cost(settled: Settled) -> float:
    return settled.trial.cost


def _is_near_miss(study: Study, cost: float) -> bool:
    return not is_feasible(cost) and cost < INFEASIBLE + math.log(10 * study.requirement.epsilon)


def _settle_start(source: Source, study: Study, plan: Plan) -> Settled:
    return Descent(study, source).settle(plan, USUAL_MULTIPLIER, SCALES[:2])


def _grow(source: Source, study: Study, best: Settled) -> list[Settled]:
    """Add, remove or move one round at a time while that helps. Returns every local minimum."""
    descent = Descent(study, source)
    tried, finer = list[Settled](), descent.scales[1:]
    for _ in range(2 * descent.rules.most_rounds):
        for plan in _reshapes(descent, best):
            tried.append(descent.settle(plan, best.multiplier, finer, _changed(plan, best.plan)))
            if _is_better(tried[-1], best, descent.idle_gain):
                best = tried[-1]
                break
        else:
            break
    merit = partial(descent.merit, multiplier=best.multiplier)
    plan = follow(best.plan, descent.rules.scale, SCALES[0], merit)
    tried.append(descent.settle(plan, best.multiplier, finer))
    best = min(best, tried[-1], key=_cost)
    if 2 < len(best.plan.stages) <= _SHORT:
        tried.append(descent.settle_lengths(best.plan, best.multiplier))
    return tried


def _reshapes(descent: Descent, settled: Settled) -> Iterator[Plan]:
    """The most promising plans with one round more, with one fewer, and with one moved."""
    rules, merit = descent.rules, partial(descent.merit, multiplier=settled.multiplier)
    longer = (min(plans, key=merit) for plans in insertions(rules, settled.plan))
    yield from sorted(longer, key=merit)[:_INSERTIONS_TRIED]
    if shorter := min(removals(rules, settled.plan), key=merit, default=None):
        yield shorter
        if len(settled.plan.stages) == rules.most_rounds:
            moved = (plan for plans in insertions(rules, shorter) for plan in plans)
            yield from sorted(moved, key=merit)[:1]


def _changed(plan: Plan, before: Plan) -> set[int]:
    """The indices of the rounds of ``plan`` that are not in ``before``, and of their neighbours."""
    new = [place for place, stage in enumerate(plan.stages) if stage not in before.stages]
    return {place + side for place in new or [len(plan.stages) - 1] for side in (-1, 0, 1)}


def _is_better(challenger: Settled, best: Settled, idle_gain: float) -> bool:
    if not is_feasible(_cost(best)):
        return _cost(challenger) < _cost(best) - 0.01
    simpler = len(challenger.plan.stages) < len(best.plan.stages)
    return _cost(challenger) < _cost(best) * (1 + (idle_gain if simpler else -2 * idle_gain))
