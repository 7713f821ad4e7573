"""The top level of the search: equal rounds, then unequal ones, under each bound that applies."""

from dataclasses import replace

import numpy as np

from vlnsf_ray.evaluation.error_bars import estimate
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.source import RoundLayout, Source
from vlnsf_ray.search.costly import Found, search_then_confirm
from vlnsf_ray.search.equal.descent import polish
from vlnsf_ray.search.equal.optuna_study import search_equal_rounds
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.finalists import Confirmed, confirm_best, with_least_q
from vlnsf_ray.search.schedules.growth import search_schedules
from vlnsf_ray.search.thresholds import is_feasible
from vlnsf_ray.search.trials import ScheduleTrial, Trial, rank
from vlnsf_ray.spec.design import Round
from vlnsf_ray.spec.study import Study

# If the confirmed design costs over _LET_DOWN times the search's estimate, the search is repeated:
# with one more equal round, or for a schedule with the target ε multiplied by _SAFER.
_LET_DOWN, _SAFER = 1.03, 0.8
# If confirmation needed many samples, the search's smaller sample may have misranked neighbouring
# frames. They are then compared again on 2^4 to 2^6 times the search's samples.
_SHALLOWEST, _DEEPEST = 4, 6
# The search is skipped if one round that fills the deadline has this many times the target ε.
_FAR = 3.0


def find_best(study: Study, source: Source) -> Found:
    """Find and confirm the best design of ``study``.

    Unequal rounds never come out worse than equal ones, nor the tight bound worse than Theorem 1
    (if s = 1 is allowed), because the simpler design is confirmed too and the better one kept. Real
    codes are too slow to confirm for that, so only their most promising design is confirmed.
    """
    if source.is_costly:
        return search_then_confirm(study, source)
    if missed := _out_of_reach(study, source):
        return missed
    found = _search(study, source)
    allows_theorem1 = study.search.s == "any" or 1 in study.search.s
    if study.requirement.bound == "theorem1" or not allows_theorem1:
        return found
    plain = study.requiring(bound="theorem1")
    cost, known = _search(plain, source).best
    if found.best.cost <= cost:
        return found
    # The Theorem 1 design won, so evaluate it under the tight bound. The tight bound of a design
    # never exceeds its Theorem 1 bound, so both upper confidence limits hold: use the smaller.
    tight = estimate(study, known.design, source.fresh(study, known.design, known.sampling.level))
    tight = replace(tight, epsilon_upper=min(tight.epsilon_upper, known.epsilon_upper))
    return found._replace(best=with_least_q(study, tight))


def _out_of_reach(study: Study, source: Source) -> Found | None:
    """The infeasible result if one round that fills the deadline misses the target by far, or None.

    No other design can then meet the target: for a matched metric exp(−S) is a supermartingale and
    min(1, ·) is concave, so stopping earlier cannot lower ε. On a very weak link the full search
    would take minutes to reach the same conclusion.
    """
    is_default = study.search.strategy == "nested" and study.sampler is None
    if not (is_default and study.channel.matched and study.search.n_tot == "any"):
        return None
    need = study.requirement
    whole = source.forward(study, [RoundLayout(need.max_latency - study.channel.header_length)])
    terms = whole.terms(need.log_wrong_words)
    if terms.undetected[0] + terms.unresolved[0] < _FAR * need.epsilon:
        return None
    solver = EqualRoundSolver(study, source)
    n_tot = solver.space.n_tot[-1]
    trial = solver.solve(EqualRoundSizes(n_tot, solver.space.feedback_lengths(n_tot)[0], 0, 1.0))
    return Found(_confirm_equal(solver), [trial], [])


def _search(study: Study, source: Source) -> Found:
    """Search and confirm under the study's own bound: equal rounds, then unequal if allowed."""
    solver = EqualRoundSolver(study, source)
    trials = search_equal_rounds(solver)
    uniform = _confirm_equal(solver)
    depth = min(source.depth_for(uniform.estimate.sampling.level), _DEEPEST)
    if depth >= _SHALLOWEST and study.search.strategy != "joint" and study.sampler is None:
        sharper = EqualRoundSolver(study, source, depth)
        first = uniform.design.schedule[0]
        confirmed = EqualRoundSizes(first.n + first.n_f, first.n_f, first.n_p, uniform.design.s)
        if polish(sharper, confirmed).sizes != confirmed:
            uniform = min(uniform, _confirm_equal(sharper), key=lambda each: each.cost)
        trials += sharper.trials.values()
    if (hoped := solver.best) and _may_lack_a_round(solver, hoped, uniform):
        longer = EqualRoundSolver(study, source, fewest_rounds=hoped.rounds + 1)
        polish(longer, hoped.sizes)
        uniform = min(uniform, _confirm_equal(longer), key=lambda each: each.cost)
        trials += longer.trials.values()
    if study.search.rounds == "uniform":
        return Found(uniform, trials, [])
    schedules = search_schedules(study, source, uniform.design)
    best = _best_schedule(study, source, schedules, uniform)
    promised = min(trial.cost for trial in schedules)
    if study.channel.round_unit > 1 and is_feasible(promised) and best.cost > _LET_DOWN * promised:
        # Rounds are whole OFDM symbols, so a design that narrowly fails on fresh samples has no
        # slightly longer neighbour to fall back on. Search again with a margin on ε.
        goal = study.requiring(epsilon=_SAFER * study.requirement.epsilon)
        schedules += (safer := search_schedules(goal, source, uniform.design))
        best = min(best, _confirm_schedules(study, source, safer), key=lambda each: each.cost)
    return Found(best, trials, schedules)


def _may_lack_a_round(solver: EqualRoundSolver, hoped: Trial, found: Confirmed) -> bool:
    """Whether fresh packets let down the search's best frame, and another round would fit.

    Under fades that last, the search's packets are weighted for rounds that fill the deadline. They
    can miss the timeouts of fewer rounds, and the runners-up then share the same fault.
    """
    return (
        model_of(solver.study).fades_last
        and solver.study.sampler is None
        and solver.study.search.n_tot != "divisors"
        and hoped.rounds < solver.space.most_rounds(hoped.sizes)
        and found.cost > _LET_DOWN * hoped.cost
    )


def _confirm_equal(solver: EqualRoundSolver) -> Confirmed:
    ranked = sorted(solver.trials.values(), key=rank)
    return confirm_best(
        solver.study, solver.source, ((each.cost, each.design()) for each in ranked)
    )


def _confirm_schedules(study: Study, source: Source, schedules: list[ScheduleTrial]) -> Confirmed:
    ranked = sorted(schedules, key=lambda trial: trial.cost)
    return confirm_best(study, source, ((trial.cost, trial.design) for trial in ranked))


def _best_schedule(
    study: Study, source: Source, schedules: list[ScheduleTrial], uniform: Confirmed
) -> Confirmed:
    """The best confirmed schedule, or the equal rounds if they cost less.

    The equal rounds lose their last feedback, and any rounds that are hardly ever reached,
    unless that raises their cost.
    """
    found = _confirm_schedules(study, source, schedules)
    if found.cost <= uniform.cost:
        return found
    level, design = uniform.estimate.sampling.level, uniform.design
    for rounds in (_working_rounds(study, source, uniform), design.schedule):
        last = rounds[-1].model_copy(update={"n_f": 0, "gamma_f": None})
        shorter = design.model_copy(update={"schedule": (*rounds[:-1], last)})
        cut = with_least_q(study, estimate(study, shorter, source.fresh(study, shorter, level)))
        if cut.cost <= uniform.cost:
            return cut
    return uniform


def _working_rounds(study: Study, source: Source, equal: Confirmed) -> tuple[Round, ...]:
    """The equal rounds, without the final ones that are reached with probability ≤ 1e-6·target."""
    design, each = equal.design, equal.design.schedule[0]
    forward = source.fresh(study, design, equal.estimate.sampling.level).whole
    unheard = 1 - model_of(study).link().errors(each.n_f, each.gamma_f)[1]
    reached = forward.terms(each.gamma_dec).waiting * unheard ** np.arange(
        1, len(design.schedule) + 1
    )
    return design.schedule[: 1 + np.count_nonzero(reached > 1e-6 * study.requirement.epsilon)]
