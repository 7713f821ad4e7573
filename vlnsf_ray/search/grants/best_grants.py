"""The best grants of a study, and its rival: the best grant that is sent once."""

import math
from typing import Any, NamedTuple

from vlnsf_ray.bounds.theorem import Times
from vlnsf_ray.evaluation.journal import phase
from vlnsf_ray.evaluation.performance import rounds_of
from vlnsf_ray.evaluation.sources import SourceOf
from vlnsf_ray.search.driver import Confirmed, better, search_and_confirm
from vlnsf_ray.search.grants.search import GrantSearch, GrantTrial, Workbench
from vlnsf_ray.spec.grant import MOST_GRANTS, GrantDesign
from vlnsf_ray.spec.study import Study


class FoundGrants(NamedTuple):
    """The ``best`` design, and the best of one round if that meets the target."""

    best: Confirmed[GrantDesign]
    once: Confirmed[GrantDesign] | None
    trials: list[GrantTrial]


def find_best_grants(study: Study, source_of: SourceOf, most_rounds: int) -> FoundGrants:
    """Search and confirm designs of up to ``most_rounds``. Some grant must fit the deadline."""
    bench, target = Workbench(study, source_of), study.requirement.epsilon
    alone, once = GrantSearch(bench, [1]), None
    with phase("one grant"):
        if alone.ranked(target)[0].is_met:
            once = search_and_confirm(study, source_of(study), alone)
    bound = once.time if once else math.inf
    harq = GrantSearch(bench, range(2, min(most_rounds, MOST_GRANTS) + 1), bound)
    best, ranked = once, harq.ranked(target)
    if ranked and bench.scorer.candidate(ranked[0]).time < bound:
        found = search_and_confirm(study, source_of(study), harq)
        best = found if best is None else better(best, found)
    if best is None:
        # Nothing promises to meet the target, so measure the design that comes nearest.
        is_nearer = ranked and ranked[0].rank < alone.ranked(target)[0].rank
        best = search_and_confirm(study, source_of(study), harq if is_nearer else alone)
        once = None if is_nearer else best
    return FoundGrants(best, once if once and once.is_met else None, list(bench.trials.values()))


def trial_columns(study: Study, trials: list[GrantTrial]) -> dict[str, list[Any]]:
    """The columns of the trials table."""
    return {
        "study": [study.key] * len(trials),
        "number": list(range(len(trials))),
        "q": [1.0] * len(trials),
        "max_rounds": [len(each.design.schedule) for each in trials],
        "feasible": [each.epsilon <= study.requirement.epsilon for each in trials],
        **{name: [getattr(each.times, name) for each in trials] for name in Times._fields},
        "epsilon": [min(each.epsilon, 1.0) for each in trials],
        "grants": [rounds_of(study).columns(study, each.design)["schedule"] for each in trials],
    }
