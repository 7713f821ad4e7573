"""The worker that runs studies, in a Ray actor or in the calling process."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from vlnsf_ray.baseline.campaign import FixedLengthRows
from vlnsf_ray.evaluation.campaign import design_row
from vlnsf_ray.evaluation.rows.question import Row, Solved, question_columns
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import SourceOf, Sources
from vlnsf_ray.evaluation.work import Helpers, Task, helped_by
from vlnsf_ray.spec.command import Evaluate, FixedLength, Simulate
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store.layouts import POINT


class Outcome(NamedTuple):
    """A study's row, the columns of its trials, and the symbols newly drawn for it."""

    row: Row
    trials: dict[str, list[Any]]
    samples_drawn: int


class Worker:
    """Owns the samples of one forward channel and seed, until a study needs another.

    Any ``helpers`` that a study is given change no number.
    """

    def __init__(self) -> None:
        self._sources = Sources()
        self._fixed_length = FixedLengthRows()

    def perform(self, task: Task) -> Any:
        """Do a share of a study that this or another worker is running."""
        return task.run(self._sources.get(task.channel, task.seed, task.coded))

    def evaluate(self, study: Study, design: AnyDesign) -> Row:
        """The row of a given design."""
        return design_row(study, self._sources.of(study), design)

    def optimize(self, study: Study, helpers: Helpers | None = None) -> Outcome:
        """Find the study's best design."""
        # Only a search pays for loading Optuna.
        from vlnsf_ray.workflow import solve

        return self._outcome(solve, study, helpers)

    def answer(self, study: Study, helpers: Helpers | None = None) -> Outcome:
        """Do what the study's command asks, or without one find its best design."""
        if study.command is None:
            return self.optimize(study, helpers)
        return self._outcome(self._obey, study, helpers)

    def _obey(self, study: Study, source_of: SourceOf) -> Solved:
        row_of = partial(self._row, source_of)
        if not study.finds_snr:
            return row_of(study, True), {}
        from vlnsf_ray.evaluation.required_snr import required_snr_row

        return required_snr_row(study, row_of), {}

    def _row(self, source_of: SourceOf, study: Study, with_bounds: bool) -> Row:
        asked = study.command
        if isinstance(asked, FixedLength) and study.channel.has_grants:
            from vlnsf_ray.workflow import best_single_grant

            row = best_single_grant(study, source_of)
        elif isinstance(asked, FixedLength):
            row = self._fixed_length.row(
                study, source_of(study.changed(code=None)), asked, with_bounds
            )
        elif isinstance(asked, Simulate):
            from vlnsf_ray.simulator.campaign import simulation_row

            row = simulation_row(study, source_of(study), asked)
        else:
            assert isinstance(asked, Evaluate)
            row = design_row(study, source_of(study), asked.design)
        return row

    def _outcome(
        self, solve: Callable[[Study, SourceOf], Solved], study: Study, helpers: Helpers | None
    ) -> Outcome:
        drawn_before: dict[Source, int] = {}

        def source_of(part: Study) -> Source:
            source = self._sources.of(part)
            drawn_before.setdefault(source, source.symbols_drawn)
            return source

        with helped_by(helpers):
            row, trials = _as_asked(study, *solve(_within_limits(study), source_of))
        drawn = sum(source.symbols_drawn - before for source, before in drawn_before.items())
        return Outcome(row, trials, drawn)


def _within_limits(study: Study) -> Study:
    """``study`` with its deadline brought forward to the longest packet that can be sampled."""
    longest = study.channel.longest_span(study.requirement.max_latency)
    return (
        study if longest == study.requirement.max_latency else study.requiring(max_latency=longest)
    )


def _as_asked(study: Study, row: Row, trials: dict[str, list[Any]]) -> Solved:
    """The results under the study's own deadline, target and keys, whatever stood in for them."""
    asked, deadline = question_columns(study), study.requirement.max_latency
    if row["max_latency"] < deadline and study.command in (None, FixedLength()):
        limit = (
            f"The search kept to the first {row['max_latency']:,} channel uses, as a longer packet "
            "has too many channel uses, Doppler cycles or independent gains to be sampled."
        )
        row["warning"] = " ".join(filter(None, [row.get("warning"), limit]))
    keys = "max_latency", "max_latency_ms", "target_epsilon", "study"
    row |= {key: asked[key] for key in keys if key in row}
    if study.command is not None:
        row[POINT] = study.key
    if trials:
        trials["study"] = [asked["study"]] * len(trials["study"])
    return row, trials
