"""The journal of a running study: its progress reports, and its checkpoints for resuming.

Neither affects any result. The journal is held in a context variable of the thread that runs the
study, so the code between a command and its source need not pass it on. The terminal display
imports this module, so it must import nothing slow.
"""

import hashlib
import json
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

# Work that takes less than this gets neither a progress report nor a checkpoint.
WORTH_NOTING_SECONDS = 1.0
# The time left is estimated from the speed over this recent window, since workers come and go.
_RECENT_SECONDS = 30.0
_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s"))

Arrays = list[Any]
_Value = TypeVar("_Value")


def rough_time(seconds: float) -> str:
    """A duration as text, rounded in the most suitable unit.

    >>> [rough_time(each) for each in (0.2, 100, 1000, 1e5, 1e6)]
    ['1 s', '100 s', '17 min', '28 h', '12 days']
    """
    unit, name = next((unit, name) for least, unit, name in _UNITS if seconds >= least)
    return f"{max(round(seconds / unit), 1):,} {name}"


class Drawn(NamedTuple):
    """Progress: the packets of the step in hand, drawn and in all, and its wall-clock seconds left.

    A study that draws none has a ``total`` of 0, and says only which ``phase`` it is in.
    """

    done: int
    total: int
    seconds_left: float
    # Both are for the packets that the precision is expected to need, of which the step is a part.
    cpu_seconds_left: float = 0.0
    expected: int = 0
    phase: str = ""

    @classmethod
    def together(cls, parts: Iterable["Drawn | None"]) -> "Drawn | None":
        """The combined progress of studies that run in parallel. None if there is none."""
        if not (known := list(filter(None, parts))):
            return None
        done, total, seconds, cpu_seconds, expected, phases = zip(*known, strict=True)
        return cls(sum(done), sum(total), max(seconds), sum(cpu_seconds), sum(expected), phases[0])


# A progress callback. It is called with None when no packets are being drawn.
OnPackets = Callable[[Drawn | None], None]


class Journal:
    """The base journal: it reports progress to ``on_packets``, and saves no checkpoints."""

    def __init__(self, on_packets: OnPackets = lambda _: None) -> None:
        self.on_packets, self.phase = on_packets, ""

    def recall(self, name: str, kind: type[_Value]) -> _Value | None:
        """The checkpoint that an earlier run of this study saved under ``name``, if any."""
        return None

    def keep(self, name: str, value: object) -> None:
        """Save a checkpoint. Another thread stores ``value`` later, so it must not be mutated."""

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


class KeepingJournal(Journal):
    """A journal that holds the latest progress and checkpoints for another thread to collect."""

    def __init__(self, kept: Mapping[str, bytes], decode: Callable[[bytes], Arrays]) -> None:
        super().__init__(lambda drawn: setattr(self, "_drawn", drawn))
        self._drawn: Drawn | None = None
        self._kept, self._decode = kept, decode
        self._new: dict[str, object] = {}
        self._lock = threading.Lock()

    @property
    def drawn(self) -> Drawn | None:
        if not self.phase:
            return self._drawn
        return (self._drawn or Drawn(0, 0, 0.0))._replace(phase=self.phase)

    def recall(self, name: str, kind: type[_Value]) -> _Value | None:
        data = self._kept.get(name)
        return None if data is None else from_arrays(self._decode(data), kind)

    def keep(self, name: str, value: object) -> None:
        with self._lock:
            self._new[name] = value

    def take(self) -> dict[str, Arrays]:
        """Remove and return the checkpoints saved since the last call, serialised."""
        with self._lock:
            new, self._new = self._new, {}
        return {name: to_arrays(value) for name, value in new.items()}


def to_arrays(value: object) -> Arrays:
    """Serialise a checkpoint: a list of ``value`` as JSON, then the NumPy arrays in it."""
    from pydantic_core import to_json

    arrays: Arrays = []

    def set_aside(array: Any) -> object:
        if not array.ndim:
            return array.item()
        arrays.append(array)
        return {"array number": len(arrays)}

    return [to_json(value, fallback=set_aside), *arrays]


def from_arrays(arrays: Arrays, kind: type[_Value]) -> _Value:
    """The inverse of ``to_arrays``. The JSON must be a NumPy scalar, as when read from a file."""
    from pydantic import ConfigDict, TypeAdapter

    def put_back(table: dict[str, Any]) -> Any:
        return arrays[table["array number"]] if "array number" in table else table

    form = TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))  # type: ignore[valid-type]
    return form.validate_python([json.loads(arrays[0].item(), object_hook=put_back)])[0]


def checkpoint_name(*parts: object) -> str:
    """A hash of ``parts``, which must include all that the checkpoint depends on in its study."""
    from pydantic_core import to_json

    # Hash the JSON, in which a number is the same whether computed or restored from a checkpoint.
    return hashlib.sha256(to_json(parts, fallback=repr)).hexdigest()[:24]


_current: ContextVar[Journal | None] = ContextVar("journal", default=None)


def current_journal() -> Journal:
    return _current.get() or Journal()


@contextmanager
def phase(doing: str) -> Iterator[None]:
    """Show what the study is ``doing`` meanwhile. An inner phase is shown after the outer one."""
    journal = current_journal()
    outer = journal.phase
    journal.phase = f"{outer}: {doing}" if outer else doing
    try:
        yield
    finally:
        journal.phase = outer


class TaskProgress:
    """Progress reports and checkpoints for one sequence of tasks.

    The tasks raise the packet count from ``done`` to ``end``, and their state is saved under
    ``name``. Later sequences are ``expected`` to reach a higher count, but sampling may stop before
    them, so the time left is for this one alone.
    """

    def __init__(self, name: str, done: int, end: int, expected: int = 0) -> None:
        self._journal, self._name, self._done = current_journal(), name, done
        self._end, self._total = end, max(end, expected)
        self._started = time.monotonic()
        self._marks = deque([(self._started, done)])
        self._paces: deque[float] = deque(maxlen=9)

    @property
    def pace(self) -> float | None:
        """One worker's seconds per packet: a median, to ignore a task slowed by compilation."""
        return statistics.median_low(self._paces) if self._paces else None

    def advance(self, packets: int, seconds: float, state: object) -> None:
        """Record a task that drew ``packets`` in ``seconds``, and checkpoint ``state``."""
        now = time.monotonic()
        is_noted = now - self._started >= WORTH_NOTING_SECONDS
        if is_noted:
            self._journal.keep(self._name, state)
        if not packets:
            return
        self._done += packets
        self._paces.append(seconds / packets)
        self._marks.append((now, self._done))
        while self._marks[1][0] < now - _RECENT_SECONDS:
            self._marks.popleft()
        if is_noted:
            then, before = self._marks[0]
            seconds_left = (self._end - self._done) * (now - then) / (self._done - before)
            cpu_seconds = (self._total - self._done) * (self.pace or 0.0)
            drawn = Drawn(self._done, self._end, seconds_left, cpu_seconds, self._total)
            self._journal.on_packets(drawn if self._done < self._end else None)
