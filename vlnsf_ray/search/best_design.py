"""The order of the searches among free rounds: equal ones, then unequal, under each bound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.error_bars import estimate
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.search.driver import Candidate, Confirmed, better, search_and_confirm, with_least_q
from vlnsf_ray.search.equal.descent import polish
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.equal.solver import EqualRoundSolver
from vlnsf_ray.search.free_searches import EqualRounds, Known, RealCodeRounds, UnequalRounds
from vlnsf_ray.search.trials import TrialLog
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.search_space import forward_lengths, round_lengths
from vlnsf_ray.spec.study import Study

# If confirmation needed many samples, the search's smaller sample may have misranked neighbouring
# sizes. They are then compared again on 2^4 to 2^6 times the search's samples.
_SHALLOWEST, _DEEPEST = 4, 6
# The search is skipped if one round that fills the deadline has this many times the target ε.
_FAR = 3.0


class Found(NamedTuple):
    """The confirmed design, and the trials that led to it."""

    best: Confirmed[Design]
    log: TrialLog


def find_best(study: Study, source: Source) -> Found:
    """Find and confirm the best design of ``study``.

    Unequal rounds never come out worse than equal ones, nor the tight bound worse than Theorem 1
    (if s = 1 is allowed), because the simpler design is confirmed too and the better one kept. Real
    codes are too slow to confirm for that, so only their most promising design is confirmed.
    """
    if source.is_costly:
        search = RealCodeRounds(study, source, TrialLog())
        return Found(search_and_confirm(study, source, search), search.log)
    if missed := _out_of_reach(study, source):
        return missed
    found = _search(study, source)
    allows_theorem1 = study.search.s == "any" or 1 in study.search.s
    if study.requirement.bound == "theorem1" or not allows_theorem1:
        return found
    plain = _search(study.requiring(bound="theorem1"), source).best
    if found.best.rank <= plain.rank:
        return found
    # The Theorem 1 design won, so evaluate it under the tight bound. The tight bound of a design
    # never exceeds its Theorem 1 bound, so both upper confidence limits hold: use the smaller.
    known = plain.estimate
    tight = estimate(study, known.design, source.fresh(study, known.design, known.sampling.level))
    tight = replace(tight, epsilon_upper=min(tight.epsilon_upper, known.epsilon_upper))
    return found._replace(best=with_least_q(study, tight))


def sent_once(study: Study, source: Source, n: int, n_p: int) -> Confirmed[Design] | None:
    """A real code in one round of ``n`` forward uses, confirmed. None if the study forbids it."""
    search, channel, latency = study.search, study.channel, study.requirement.max_latency
    lengths = round_lengths(search, channel, latency)
    is_too_narrow = search.n_tot != "any" and n + channel.header_length not in lengths
    if is_too_narrow or n + channel.header_length not in forward_lengths(search, channel, latency):
        return None
    only = Round(n=n + channel.header_length, n_f=0, n_p=n_p, gamma_dec=study.accept_anything)
    candidate = Candidate(Design(schedule=(only,)), only.n, study.requirement.epsilon)
    return search_and_confirm(study, source, Known(study, source, [candidate]))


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
    return Found(search_and_confirm(study, source, Known.solved_by(solver)), TrialLog([trial]))


def _search(study: Study, source: Source) -> Found:
    """Search and confirm under the study's own bound: equal rounds, then unequal if allowed."""
    log = TrialLog()
    uniform = search_and_confirm(study, source, EqualRounds(study, source, log))
    depth = min(source.depth_for(uniform.estimate.sampling.level), _DEEPEST)
    if depth >= _SHALLOWEST and study.search.strategy != "joint" and study.sampler is None:
        sharper, first = EqualRoundSolver(study, source, depth), uniform.design.schedule[0]
        confirmed = EqualRoundSizes(first.n + first.n_f, first.n_f, first.n_p, uniform.design.s)
        if polish(sharper, confirmed).sizes != confirmed:
            uniform = better(uniform, search_and_confirm(study, source, Known.solved_by(sharper)))
        log.equal += sharper.trials.values()
    if study.search.rounds == "uniform":
        return Found(uniform, log)
    unequal = search_and_confirm(study, source, UnequalRounds(study, source, log, uniform.design))
    return Found(unequal if unequal.rank <= uniform.rank else _trimmed(study, source, uniform), log)


def _trimmed(study: Study, source: Source, uniform: Confirmed[Design]) -> Confirmed[Design]:
    """The equal rounds without their last feedback, and any rounds that are hardly ever reached.

    They stay as they are if that would make them worse.
    """
    level, design = uniform.estimate.sampling.level, uniform.design
    for rounds in (_working_rounds(study, source, uniform), design.schedule):
        last = rounds[-1].model_copy(update={"n_f": 0, "gamma_f": None})
        shorter = design.model_copy(update={"schedule": (*rounds[:-1], last)})
        cut = with_least_q(study, estimate(study, shorter, source.fresh(study, shorter, level)))
        if cut.rank <= uniform.rank:
            return cut
    return uniform


def _working_rounds(study: Study, source: Source, equal: Confirmed[Design]) -> tuple[Round, ...]:
    """The equal rounds, without the final ones that are reached with probability ≤ 1e-6·target."""
    design, each = equal.design, equal.design.schedule[0]
    forward = source.fresh(study, design, equal.estimate.sampling.level).whole
    unheard = 1 - model_of(study).link().errors(each.n_f, each.gamma_f)[1]
    numbers = np.arange(1, len(design.schedule) + 1)
    reached = forward.terms(each.gamma_dec).waiting * unheard**numbers
    return design.schedule[: 1 + np.count_nonzero(reached > 1e-6 * study.requirement.epsilon)]
