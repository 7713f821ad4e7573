"""The result rows of a store, and which part holds each study.

Only where each row lies is kept in memory. The rows themselves go to a scratch file, from which
they come back far quicker than from thousands of parts in a bucket.
"""

import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vlnsf_ray.errors import VlnsfError
from vlnsf_ray.store.layouts import Layout
from vlnsf_ray.store.parts import Part

_SCRATCH_IN_MEMORY = 2**24
_ROWS_A_CHUNK = 256
_ROWS_AT_A_TIME = 1024


def scratch_file() -> IO[bytes]:
    """A nameless file, which stays in memory while it is small."""
    return tempfile.SpooledTemporaryFile(_SCRATCH_IN_MEMORY)


@contextmanager
def scratch_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VlnsfError(
            f"cannot keep a scratch file ({error.strerror or error}). The studies stored so far "
            "are safe; set TMPDIR to a folder with room, and run again"
        ) from None


class Chunk(NamedTuple):
    """A compressed Arrow message in the scratch file."""

    offset: int
    length: int
    plain_length: int


class _Entry(NamedTuple):
    """Of two entries for one study the lesser counts, so that every reader picks the same."""

    failed: bool
    part: str
    chunk: Chunk
    row: int


class Ledger:
    """Rows only: trials stay in their files. Any thread may use it.

    A row is written before its entry, so Ctrl-C cannot leave a study another's row.
    """

    def __init__(self, scratch: IO[bytes], layout: Layout) -> None:
        self.layout = layout
        self.parts: set[str] = set()
        self._entries: dict[str, _Entry] = {}
        self._scratch = scratch
        self._lock = threading.Lock()
        weakref.finalize(self, scratch.close)

    def add_part(self, part: Part) -> Chunk:
        failed = [key in part.failed for key in part.studies]
        return self._add(part.rows_message, part.studies, failed, [part.name] * len(failed))

    def add_rows(self, rows: pa.Table, parts: Sequence[str]) -> list[Chunk]:
        """Add ``rows``, each from the part at the same position in ``parts``."""
        chunks, sources = [], iter(parts)
        for batch in rows.to_batches(_ROWS_A_CHUNK):
            failed = batch[self.layout.verdict].is_null().to_pylist()
            keys, names = batch[self.layout.key].to_pylist(), list(islice(sources, len(batch)))
            chunks.append(self._add(batch.serialize(), keys, failed, names))
        return chunks

    def _add(
        self, message: bytes, studies: Sequence[str], failed: Sequence[bool], parts: Sequence[str]
    ) -> Chunk:
        packed = pa.compress(message, "lz4", asbytes=True)
        with self._lock, scratch_errors():
            chunk = Chunk(self._scratch.seek(0, 2), len(packed), len(message))
            self._scratch.write(packed)
            for row, key in enumerate(studies):
                entry = _Entry(failed[row], parts[row], chunk, row)
                self._entries[key] = min(entry, self._entries.get(key, entry))
            self.parts.update(parts)
        return chunk

    def read(self, chunk: Chunk) -> pa.RecordBatch:
        with self._lock, scratch_errors():
            self._scratch.seek(chunk.offset)
            packed = self._scratch.read(chunk.length)
        message = pa.decompress(packed, chunk.plain_length, "lz4")
        return pa.ipc.read_record_batch(message, self.layout.stored)

    def is_done(self, key: str) -> bool:
        """Whether the study has an answer. One that failed has a row, but is tried again."""
        return key in self._entries and not self._entries[key].failed

    def has_failed(self, key: str) -> bool:
        return key in self._entries and self._entries[key].failed

    def studies(self) -> list[str]:
        return sorted(self._entries)

    def rows(self, studies: Iterable[str]) -> Iterator[pa.Table]:
        """The row of each of ``studies`` that has one, in that order, in one table or more."""
        entries = (self._entries[key] for key in studies if key in self._entries)
        yield self._gather(list(islice(entries, _ROWS_AT_A_TIME)))
        while some := list(islice(entries, _ROWS_AT_A_TIME)):
            yield self._gather(some)

    def _gather(self, entries: Sequence[_Entry]) -> pa.Table:
        places: defaultdict[Chunk, list[int]] = defaultdict(list)
        for place, entry in enumerate(entries):
            places[entry.chunk].append(place)
        batches = []
        for chunk, its_places in places.items():
            batch, rows = self.read(chunk), [entries[place].row for place in its_places]
            batches.append(batch if rows == list(range(len(batch))) else batch.take(rows))
        order = pa.array([place for each in places.values() for place in each], pa.int64())
        return pa.Table.from_batches(batches, self.layout.stored).take(pc.sort_indices(order))

    def trials(self, studies: Iterable[str], read: Callable[[str], pa.Table]) -> Iterator[pa.Table]:
        """The trials of each study in turn. ``read`` gives those of a whole part."""
        read = lru_cache(maxsize=16)(read)
        for key in studies:
            if key in self._entries:
                trials = read(self._entries[key].part)
                yield trials.filter(pc.equal(trials["study"], key))
