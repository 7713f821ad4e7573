"""From an engine's events to the store, and from what is stored to the user's progress bar."""

import logging
import pickle
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from vlnsf_ray.engine.messages import (
    TICK_SECONDS,
    Abandoned,
    Drawing,
    Event,
    Finished,
    Notice,
    Saved,
)
from vlnsf_ray.evaluation.journal import OnPackets
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store import MemoryStore, Part, Store, encode_part
from vlnsf_ray.store.writer import Writer

_log = logging.getLogger("vlnsf_ray")


class Recorder:
    """Leaving its block waits for the store. ``on_stored`` gets the count of studies written."""

    def __init__(
        self,
        store: Store | MemoryStore,
        studies: Sequence[Study],
        on_stored: Callable[[int], None],
        on_packets: Sequence[OnPackets] = (),
    ) -> None:
        self._store = store
        self._studies = studies
        self._on_stored = on_stored
        self._on_packets = on_packets
        self._writer = Writer()
        self._told = 0
        self._telling = threading.Lock()
        self._has_waited = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.drain()
        except BaseException as error:
            kind = type(error)
            raise
        finally:
            if kind is not None:
                self._store.hurry()
            self._writer.close()

    def record(self, event: Event) -> None:
        """Take in an event. This waits only when the store has fallen far behind."""
        self.take(event)
        if isinstance(event, Drawing):
            for listener in self._on_packets:
                listener(event.drawn)
        self._tell()
        if self._writer.is_full and not self._has_waited:
            self._has_waited = True
            _log.warning("the store has fallen behind, so the work waits for it")
        while self._writer.is_full:
            self._writer.wait(TICK_SECONDS / 10)
            self._tell()

    def take(self, event: Event) -> None:
        """As ``record``, but with no wait and no callback."""
        if isinstance(event, Finished):
            self._write(pickle.loads(event.part))
        elif isinstance(event, Saved) and self._store.checkpoints:
            write = self._store.checkpoints.save(self._studies[event.study], event.checkpoints)
            self._writer.submit(write, size=sum(map(len, event.checkpoints.values())))
        elif isinstance(event, Abandoned):
            from vlnsf_ray.engine.batch import failed_row

            study = self._studies[event.study]
            self._write(encode_part([failed_row(study, event.cause)], [], study.command_name))
        elif isinstance(event, Notice):
            _log.warning(event.text)

    def drain(self) -> None:
        while not self._writer.wait(TICK_SECONDS):
            self._tell()
        self._tell()

    def _write(self, part: Part) -> None:
        size = len(part.rows_file) + len(part.trials_file) + len(part.rows_message)
        self._writer.submit(partial(self._store.add, part), size=size, studies=len(part.studies))

    def _tell(self) -> None:
        with self._telling:
            if (stored := self._writer.stored()) > self._told:
                self._told = stored
                self._on_stored(stored)
