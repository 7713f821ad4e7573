"""The worker that runs studies, in a Ray actor or in the calling process."""

from typing import Any, NamedTuple

from vlnsf_ray.evaluation.campaign import design_row
from vlnsf_ray.evaluation.rows.question import Row
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.evaluation.work import Helpers, Task, helped_by
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study
from vlnsf_ray.workflow import solve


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
        return task.run(self._sources.get(task.channel, task.seed, task.coded))

    def evaluate(self, study: Study, design: Design) -> Row:
        """The row of a given design."""
        return design_row(study, self._sources.of(study), design)

    def optimize(self, study: Study, helpers: Helpers | None = None) -> Outcome:
        """Find the study's best design. Any ``helpers`` change no number."""
        drawn_before: dict[Source, int] = {}

        def source_of(part: Study) -> Source:
            source = self._sources.of(part)
            drawn_before.setdefault(source, source.symbols_drawn)
            return source

        with helped_by(helpers):
            row, trials = solve(study, source_of)
        drawn = sum(source.symbols_drawn - before for source, before in drawn_before.items())
        return Outcome(row, trials, drawn)
