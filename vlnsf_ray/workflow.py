"""The steps of one study: choose the code, find and confirm the best design, add the baselines."""

import math
from functools import partial
from typing import Any

from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.dropping import SentFraction
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.shortest import Rival, fixed_length_rival
from vlnsf_ray.baseline.winner import winner_columns
from vlnsf_ray.evaluation.journal import checkpoint_name, current_journal, phase
from vlnsf_ray.evaluation.performance import model_of, yardstick_of
from vlnsf_ray.evaluation.rows.question import (
    Row,
    Solved,
    code_columns,
    design_columns,
    question_columns,
)
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import SourceOf
from vlnsf_ray.evaluation.steps import step
from vlnsf_ray.evaluation.work import Task, offer
from vlnsf_ray.readers.rivals import compared_time
from vlnsf_ray.search.best_design import Found, find_best, sent_once
from vlnsf_ray.search.driver import better
from vlnsf_ray.search.equal.grid import MOST_GRID_TRIALS
from vlnsf_ray.search.outcome import outcome_columns, why_missed
from vlnsf_ray.search.thresholds import sent_fraction
from vlnsf_ray.search.trials import trial_columns
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.spec.command import FixedLength
from vlnsf_ray.spec.grant import MOST_GRANTS
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.layouts import LAYOUTS

_WHY_NOT_ONCE = (
    " The code sent once, which meets the target, is not bound by this study's header_uses, "
    "blocks_per_round or round lengths."
)


def solve(study: Study, source_of: SourceOf) -> Solved:
    """The result row and the trials table of ``study``.

    The row has the best design, and the fixed-length code that it is compared with (its rival).
    """
    if study.channel.has_grants:
        return solve_with_grants(study, source_of, study.search.max_rounds or MOST_GRANTS)
    if reason := why_hopeless(study):
        return _untried(study, reason)
    if study.code is not None:
        return _solve_with_code(study, source_of)
    row, trials = _solved(study, study, find_best(study, source_of(study)))
    with phase("the fixed-length code"):
        rival = fixed_length_rival(study, source_of(study), _sent_fraction_of(study))
    return row | winner_columns(row, rival), trials


def _untried(study: Study, reason: str) -> Solved:
    """No design is tried, so ε is that of sending nothing."""
    outcome = {"feasible": False, "reason": reason, "epsilon": 1.0, "epsilon_upper": 1.0}
    return question_columns(study) | outcome | {"samples": 0, "trials": 0}, {}


def solve_with_grants(study: Study, source_of: SourceOf, most_rounds: int) -> Solved:
    """``solve`` where rounds are grants. The rival is the best of one round."""
    from vlnsf_ray.search.grants import best_grants, reasons

    if reason := reasons.why_nothing_fits(study):
        return _untried(study, reason)
    best, once, trials = best_grants.find_best_grants(study, source_of, most_rounds)
    row = question_columns(study) | code_columns(study)
    row |= outcome_columns(study, best, reasons.why_missed) | {"trials": len(trials)}
    rival = Rival()
    if once is not None:
        (grant,) = row["code_schedule"] = design_columns(study, once.design)["schedule"]
        rival = Rival(grant["n"], own_times=once.estimate.performance.times())
    return row | winner_columns(row, Rival(), rival), best_grants.trial_columns(study, trials)


def best_single_grant(study: Study, source_of: SourceOf) -> Row:
    """The row of ``fixed-length`` where rounds are grants. It is the rival of ``solve``."""
    row, _ = solve_with_grants(study.changed(command=None), source_of, most_rounds=1)
    row["blocklength"] = row.get("code_blocklength")
    return {key: row[key] for key in LAYOUTS[FixedLength.name].stored.names if key in row}


def _sent_fraction_of(study: Study) -> SentFraction:
    """The rival drops packets as a design may, unless the two are compared by delivery time."""
    if compared_time(study.requirement.objective) == "delivery_time":
        return lambda epsilon, target: 1.0
    return sent_fraction


def _solve_with_code(study: Study, source_of: SourceOf) -> Solved:
    """``solve`` for a real code. The row also has the results of a random code, for reference.

    The random code's search is offered to an idle worker, and runs here if none has done it.
    """
    # Imported here so that studies without a code do not load the decoder.
    from vlnsf_ray.baseline.coded import coded_rival

    random = yardstick_of(study)
    offered = offer(Task(model_of(study), study.seed, None, random_coding_time, (random,)))
    whole = _with_whole_code(study, source_of)
    found, fraction = find_best(whole, source_of(whole)), _sent_fraction_of(study)
    with phase("a random code, as a yardstick"):
        alone = partial(random_coding_time, source_of(random), random)
        time = step(float, lambda: offered() or alone(), "yardstick")
        yardstick = fixed_length_rival(random, source_of(random), fraction)
    with phase("the same code sent once"):
        rival = coded_rival(whole, source_of(random), yardstick.shortest, fraction)
        if rival.shortest and rival.layout and not found.best.is_met:
            # Sending once is a design, which a search at the edge of feasibility can miss.
            once = sent_once(whole, source_of(whole), rival.shortest, rival.layout.n_p)
            found = found._replace(best=better(found.best, once or found.best))
    row, trials = _solved(study, whole, found)
    if not row["feasible"] and rival.shortest:
        row["reason"] += _WHY_NOT_ONCE
    row["random_coding_time"] = time if time < math.inf else None
    row |= winner_columns(row, yardstick, rival)
    row["converse_blocklength"] = converse_blocklength(study, row["fixed_blocklength"])
    return row, trials


def _solved(asked: Study, study: Study, found: Found) -> Solved:
    """The row of a search, still without baselines, and the trials table.

    ``asked`` is the study as the user gave it, and identifies the row. ``study`` differs from it
    only by having the generator polynomials filled in, if the user left them to a search.
    """
    best, trials = found.best, found.log.equal
    row = question_columns(asked) | code_columns(study) | outcome_columns(study, best, why_missed)
    row["trials"] = len(trials) + len(found.log.schedules)
    if len(trials) >= MOST_GRID_TRIALS:
        cut_short = (
            f"The grid stopped after {len(trials):,} sizes, at n_tot = "
            f"{max(each.sizes.n_tot for each in trials)}. "
            "Narrow search.n_f or search.n_p to cover the rest."
        )
        row["warning"] = " ".join(filter(None, [row["warning"], cut_short]))
    return row, trial_columns(asked, found.log)


def _with_whole_code(study: Study, source_of: SourceOf) -> Study:
    """``study`` with its code fully specified: missing generator polynomials are searched for.

    The choice is checkpointed, so a resumed run does not repeat that search.
    """
    if study.code is None or not study.code.needs_search:
        return study
    from vlnsf_ray.search.generators import with_best_generators

    journal, name = current_journal(), checkpoint_name("code")
    if table := journal.recall(name, dict[str, Any]):
        return study.changed(code=read_code(table))
    with phase("choosing generators"):
        whole = with_best_generators(study, source_of)
    journal.keep(name, whole.code and whole.code.parameters())
    return whole


def random_coding_time(source: Source, random: Study) -> float:
    """The time of the best design for a random code, or inf without one. Runs as a ``Task``."""
    return find_best(random, source).best.time
