"""The worker that runs studies, in a Ray actor or in the calling process."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from vlnsf_ray.baseline.converse import converse_blocklength
from vlnsf_ray.baseline.hopeless import why_hopeless
from vlnsf_ray.baseline.shortest import fixed_length_rival
from vlnsf_ray.baseline.winner import winner_columns
from vlnsf_ray.evaluation.campaign import design_row
from vlnsf_ray.evaluation.journal import current_journal
from vlnsf_ray.evaluation.performance import model_of
from vlnsf_ray.evaluation.rows.question import Row, code_columns, question_columns
from vlnsf_ray.evaluation.source import Source, Spread, Task
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.search.best_design import find_best
from vlnsf_ray.search.grid import MOST_GRID_TRIALS
from vlnsf_ray.search.outcome import outcome_columns
from vlnsf_ray.search.thresholds import is_feasible, share_sent
from vlnsf_ray.search.trials import trial_columns
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

__all__ = ["Offer", "Outcome", "Spread", "Task", "Worker"]

# Leaves a task for a helper to do meanwhile. The function returned has its result, or None.
Offer = Callable[[Task], Callable[[], Any]]


class Outcome(NamedTuple):
    """A study's row, the columns of its trials, and the symbols newly drawn for it."""

    row: Row
    trials: dict[str, list[Any]]
    samples_drawn: int


class Worker:
    """Owns the samples of one forward channel and seed, until a study needs another."""

    def __init__(self) -> None:
        self._sources = Sources()

    def perform(self, task: Task) -> Any:
        """Do a share of a study that this or another worker is running."""
        source = self._sources.get(task.channel, task.seed, task.coded)
        spread, source.spread = source.spread, None
        try:
            return task.function(source, *task.arguments)
        finally:
            source.spread = spread

    def evaluate(self, study: Study, design: Design) -> Row:
        """The row of a given design."""
        return design_row(study, self._sources.of(study), design)

    def optimize(
        self, study: Study, spread: Spread | None = None, offer: Offer | None = None
    ) -> Outcome:
        """Find the study's best design. The last two lend other workers, and change no number."""
        if reason := why_hopeless(study):
            return Outcome(_hopeless_row(study, reason), {}, 0)
        drawn_before: dict[Source, int] = {}

        def source_of(part: Study) -> Source:
            source = self._sources.of(part)
            drawn_before.setdefault(source, source.symbols_drawn)
            source.spread = spread
            return source

        try:
            row, trials = _solve(study, source_of, offer)
        finally:
            for source in drawn_before:
                source.spread = None
        drawn = sum(source.symbols_drawn - before for source, before in drawn_before.items())
        return Outcome(row, trials, drawn)


def _with_code(study: Study, source_of: Callable[[Study], Source]) -> Study:
    """The study with the generators that its search chose, in this run or an earlier one."""
    from vlnsf_ray.search.generators import with_best_generators

    journal = current_journal()
    if kept := journal.recall("code"):
        return study.changed(code=read_code(json.loads(kept[0].item())))
    whole = with_best_generators(study, source_of)
    assert whole.code is not None
    table = json.dumps(whole.code.parameters())
    journal.keep("code", lambda: [table])
    return whole


def _random_coding_cost(source: Source, random: Study) -> float:
    return find_best(random, source).best.cost


def _solve(
    study: Study, source_of: Callable[[Study], Source], offer: Offer | None
) -> tuple[Row, dict[str, list[Any]]]:
    """The study's row, and the columns of its trials."""
    random, offered = study, None
    if study.code is not None:
        random = study.changed(code=None)
        task = Task(model_of(study), study.seed, None, _random_coding_cost, (random,))
        offered = offer(task) if offer else None
    whole = _with_code(study, source_of) if study.code and study.code.needs_search else study
    source = source_of(whole)
    best, trials, schedules = find_best(whole, source)
    samples = source.fresh_count(best.estimate.level)
    row = question_columns(study) | code_columns(whole) | outcome_columns(whole, best, samples)
    row |= {"samples": samples, "trials": len(trials) + len(schedules)}

    if study.code is not None:
        cost = (offered and offered()) or _random_coding_cost(source_of(random), random)
        row["random_coding_time"] = cost if is_feasible(cost) else None
    row |= winner_columns(row, fixed_length_rival(random, source_of(random), share_sent))
    if study.code is not None:
        row["converse_blocklength"] = converse_blocklength(study, row["fixed_blocklength"])
    if len(trials) >= MOST_GRID_TRIALS:
        cut_short = (
            f"The grid stopped after {len(trials):,} frames, at n_tot = "
            f"{max(each.frame.n_tot for each in trials)}. "
            "Narrow search.n_f or search.n_p to cover the rest."
        )
        row["warning"] = " ".join(filter(None, [row["warning"], cut_short]))
    return row, trial_columns(study, trials, schedules)


def _hopeless_row(study: Study, reason: str) -> Row:
    """No design is tried, so ε is that of sending nothing."""
    outcome = {"feasible": False, "reason": reason, "epsilon": 1.0, "epsilon_upper": 1.0}
    return question_columns(study) | outcome | {"samples": 0, "trials": 0}
