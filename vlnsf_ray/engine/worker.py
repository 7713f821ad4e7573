"""The worker that runs studies, in a Ray actor or in the calling process."""

from collections.abc import Callable
from typing import Any, NamedTuple

from vlnsf_ray.baseline.campaign import FixedLengthRows
from vlnsf_ray.evaluation.campaign import design_row
from vlnsf_ray.evaluation.rows.question import Row, Solved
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
        asked = study.command
        if isinstance(asked, FixedLength) and study.channel.has_grants:
            from vlnsf_ray.workflow import best_single_grant

            row = best_single_grant(study, source_of)
        elif isinstance(asked, FixedLength):
            row = self._fixed_length.row(study, source_of(study.changed(code=None)), asked)
        elif isinstance(asked, Simulate):
            from vlnsf_ray.simulator.campaign import simulation_row

            row = simulation_row(study, source_of(study), asked)
        else:
            assert isinstance(asked, Evaluate)
            row = design_row(study, source_of(study), asked.design)
        return row | {POINT: study.key}, {}

    def _outcome(
        self, solve: Callable[[Study, SourceOf], Solved], study: Study, helpers: Helpers | None
    ) -> Outcome:
        drawn_before: dict[Source, int] = {}

        def source_of(part: Study) -> Source:
            source = self._sources.of(part)
            drawn_before.setdefault(source, source.symbols_drawn)
            return source

        with helped_by(helpers):
            row, trials = solve(study, source_of)
        drawn = sum(source.symbols_drawn - before for source, before in drawn_before.items())
        return Outcome(row, trials, drawn)
