"""Starting points for the local search over unequal rounds.

The cost has many local minima: the best schedule may have two rounds or sixteen, and feedback
of two channel uses or two hundred. So Optuna's TPE explores families of schedules, with a
first transmission followed by shorter retransmissions of growing length, and scores each schedule
with its thresholds roughly tuned.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import optuna

from vlnsf_ray.evaluation.performance import layouts_of
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.optuna_logs import quiet_optuna
from vlnsf_ray.search.equal.sizes import nearest, up_to
from vlnsf_ray.search.schedules.plans import Plan, PlanRules, Stage
from vlnsf_ray.search.threshold_shift import Tuner
from vlnsf_ray.search.thresholds import INFEASIBLE
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_TRIALS, _RANDOM_TRIALS = 40, 16
# Above these log-odds of p_cs nearly every NACK is read as an ACK, so only one round is sent.
_ALWAYS_STOPS = 8


class ScheduleFamily(NamedTuple):
    """Schedules of ``fewest`` to ``most`` rounds. ``uniform`` is the best equal-round design."""

    fewest: int
    most: int
    uniform: Design


def families(rules: PlanRules, uniform: Design) -> Iterator[ScheduleFamily]:
    """The families of 2, of 3 to 5, and of 6 or more rounds, as far as the study allows.

    They are explored separately, or the one that is easiest to tune would crowd out the rest.
    """
    for fewest, most in ((2, 2), (3, 5), (6, rules.most_rounds)):
        if fewest <= rules.most_rounds:
            yield ScheduleFamily(fewest, min(most, rules.most_rounds), uniform)


def plain_starts(rules: PlanRules, uniform: Design) -> list[Plan]:
    """Two starting plans: the best equal rounds, and a single round of the same total length."""
    equal = rules.plan_of(uniform)
    *early, last = equal.stages[: rules.most_rounds]
    total = rules.span(equal.stages)
    rest = last.n + last.n_f + total - rules.span([*early, last])
    starts = ([*early, last._replace(n=rest)], [last._replace(n=total)])
    plans = (rules.plan(stages, equal.s) for stages in starts)
    return list(dict.fromkeys(plan for plan in plans if plan is not None))


def split_starts(study: Study, rules: PlanRules, uniform: Design) -> list[Plan]:
    """Two-round starting plans, if the best design of equal rounds has only one round.

    Both rounds start at 55% or 70% of that round's length. On a fading channel a weak code needs a
    first round far longer than those that ``explore`` tries.
    """
    if len(uniform.schedule) > 1 or rules.most_rounds < 2:
        return []
    (once,), surprise = rules.plan_of(uniform).stages, -math.log(study.requirement.epsilon)
    layout, n_f = layouts_of(study, uniform)[0], nearest(rules.space.n_f, math.sqrt(once.n))
    gamma_dec, plans = (study.even_odds + surprise) * study.has_threshold, []
    for share in (0.55, 0.7):
        n = max(round(share * once.n), 1)
        first = Stage(n, n_f, rules.pilots_for(n, layout), gamma_dec, -surprise)
        plans.append(rules.plan([first, first], uniform.s, spare=0))
    return [plan for plan in plans if plan is not None]


def rough_cost(study: Study, source: Source, plan: Plan) -> tuple[float, Plan]:
    """Tune the thresholds of ``plan`` roughly, and return its cost and the tuned plan."""
    rules = PlanRules(study)
    tuner = Tuner(study, rules.design_of(plan), source.forward(study, rules.layouts(plan)))
    design, choice = tuner.tune(study.requirement.epsilon, roughly=True)
    if len(plan.stages) > 1 and choice.logit > _ALWAYS_STOPS:
        # The transmitter always stops after one round, which says nothing about what more rounds
        # can gain. Rank the plan as infeasible.
        return max(choice.cost, INFEASIBLE + math.log(study.requirement.epsilon)) + 1, plan
    return choice.cost, rules.plan_of(design)


def explore(source: Source, study: Study, family: ScheduleFamily) -> list[tuple[float, Plan]]:
    """The schedules that TPE tried, with their rough costs, best first."""
    rules = PlanRules(study)
    layout, need = layouts_of(study, family.uniform)[0], study.requirement
    gamma_dec, nats = (
        start - math.log(need.epsilon) for start in (study.even_odds, need.log_wrong_words)
    )
    gamma_dec *= study.has_threshold
    # By Wald's identity, about this many forward uses reach the threshold.
    per_use = max(source.mean_metric(study, layout) / layout.n, nats / need.max_latency)
    typical = nats / per_use
    lengths = up_to(rules.space.n_f, need.max_latency / 3) or rules.space.n_f[:1]
    costs: dict[Plan, float] = {}

    def stage(uses: float, n_f: int) -> Stage:
        n_p = rules.pilots_for(uses, layout)
        n = max(round(uses) + study.channel.header_length, study.channel.shortest_round(n_p))
        return Stage(n, n_f, n_p, gamma_dec, math.log(need.epsilon))

    def objective(trial: optuna.Trial) -> float:
        rounds = trial.suggest_int("rounds", family.fewest, family.most, log=True)
        n_f = nearest(
            lengths, trial.suggest_int("n_f", lengths[0], lengths[-1], log=lengths[0] > 0)
        )
        stages = [stage(typical * trial.suggest_float("first", 0.4, 1.5), n_f)]
        if family.most > 2:
            second = typical * trial.suggest_float("second", 0.03, 0.6, log=True)
            growth = trial.suggest_float("growth", 1.0, 1.6)
            stages += [stage(second * growth**k, n_f) for k in range(rounds - 2)]
        # An end past the deadline is clipped to it. The range is this wide because filling the
        # deadline is often best.
        end = trial.suggest_float("end", typical, 2 * need.max_latency, log=True)
        room = min(end, need.max_latency) - study.channel.free_timing.delay
        while stages and (left := room - rules.span(stages)) < study.round_unit:
            stages.pop()
        last = stage(left if stages else typical, 0)._replace(gamma_dec=rules.last_gamma_dec)
        if (plan := rules.plan([*stages, last], layout.s)) is None:
            return 2 * INFEASIBLE
        cost, tuned = rough_cost(study, source, plan)
        costs[tuned] = cost
        return cost

    with quiet_optuna():
        seed = (study.seed + family.fewest) % 2**32
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
        search = optuna.create_study(sampler=sampler)
        usual = {"first": 1.0, "second": 0.15, "growth": 1.2, "end": 2 * need.max_latency}
        for n_f in (family.uniform.schedule[0].n_f, math.sqrt(typical), typical / 4, 2):
            search.enqueue_trial(usual | {"n_f": nearest(lengths, n_f)})
        search.optimize(objective, _TRIALS)
    return sorted((cost, plan) for plan, cost in costs.items())
