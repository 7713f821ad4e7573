"""Running studies one after another in this process: the same code inline and on an actor."""

import pickle
import threading
import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vlnsf_ray.engine.messages import Finished, Saved
from vlnsf_ray.engine.worker import Outcome, Worker
from vlnsf_ray.evaluation.journal import Drawn, KeepingJournal
from vlnsf_ray.evaluation.rows.question import Row, question_columns
from vlnsf_ray.evaluation.work import Helpers
from vlnsf_ray.interrupts import plain_interrupts
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store import encode_part
from vlnsf_ray.store.checkpoints import decode_arrays, encode_arrays
from vlnsf_ray.store.layouts import LAYOUTS


class Runner:
    """A worker, and the outcomes that it has not yet handed over.

    A study that fails gets a row that says why, unless the runner ``raises``.
    """

    def __init__(self, *, raises: bool = False) -> None:
        self._raises = raises
        self._command = RUN
        self._worker = Worker()
        self._outcomes: list[Outcome] = []
        self._lock = threading.Lock()
        # The number and the journal of the study in hand.
        self._running: tuple[int, KeepingJournal] | None = None
        self._saved_at = 0.0

    def perform(self, task: Any) -> object:
        return self._worker.perform(task)

    def run(
        self,
        study: Study,
        number: int,
        checkpoints: Mapping[str, bytes] | None,
        helpers: Helpers | None = None,
    ) -> None:
        self._command = study.command_name
        journal = KeepingJournal(checkpoints or {}, decode_arrays)
        self._saved_at, self._running = time.monotonic(), (number, journal)
        with journal.in_use():
            outcome = self._answer(study, helpers)
        with self._lock:
            self._running = None
            self._outcomes.append(outcome)

    @property
    def drawn(self) -> Drawn | None:
        running = self._running
        return running[1].drawn if running else None

    def save(self, every: float) -> Saved | None:
        """The new checkpoints of the study in hand, at most once in ``every`` seconds of it."""
        running = self._running
        if running is None or time.monotonic() < self._saved_at + every:
            return None
        number, journal = running
        if not (new := {name: encode_arrays(arrays) for name, arrays in journal.take().items()}):
            return None
        self._saved_at = time.monotonic()
        return Saved(number, new)

    def hand_over(self) -> Finished | None:
        """What has been finished, if anything. Another thread may ask while a study runs."""
        with self._lock:
            outcomes, self._outcomes = self._outcomes, []
        if not outcomes:
            return None
        rows = [outcome.row for outcome in outcomes]
        times = [
            row["service_time"] for row in rows if row.get("feasible") and "service_time" in row
        ]
        part = encode_part(rows, [outcome.trials for outcome in outcomes], self._command)
        return Finished(
            part=pickle.dumps(part),
            studies=len(rows),
            failed=len(part.failed),
            trials=sum(row.get("trials") or 0 for row in rows),
            samples=sum(outcome.samples_drawn for outcome in outcomes),
            best_service_time=min(times, default=None),
        )

    def _answer(self, study: Study, helpers: Helpers | None) -> Outcome:
        try:
            with plain_interrupts():
                return self._worker.answer(study, helpers)
        except Exception as error:
            if self._raises:
                raise
            # Its samples may be half updated, and the next study must not see them.
            self._worker = Worker()
            place = traceback.extract_tb(error.__traceback__)[-1]
            message = " ".join(str(error).split())[:500]
            where = f"{Path(place.filename).name}:{place.lineno}"
            return Outcome(failed_row(study, f"{type(error).__name__}: {message} ({where})"), {}, 0)


def failed_row(study: Study, cause: str) -> Row:
    layout, asked = LAYOUTS[study.command_name], question_columns(study)
    return asked | {layout.reason: f"failed: {cause}", layout.key: study.key}
