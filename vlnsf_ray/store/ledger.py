"""The result rows of a store in memory, and which part holds each study."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vlnsf_ray.store.parts import Part
from vlnsf_ray.store.schema import RESULTS

# Each Arrow chunk costs some 20 kB whatever its length, so single rows are merged now and then.
_LOOSE_CHUNKS = 256

INDEX = RESULTS.append(pa.field("part", pa.string()))


class _Entry(NamedTuple):
    """Of two entries for one study the lesser counts, so that every reader picks the same."""

    failed: bool
    part: str
    position: int


class _Chunk(NamedTuple):
    batches: list[pa.RecordBatch]
    part_of_row: Sequence[str]
    # How many rows the ledger has up to and including this chunk.
    end: int


class Ledger:
    """Rows only. Trials stay in their files, so memory does not grow with them.

    Rows and their positions change in one step, so Ctrl-C cannot leave a study another's row.
    """

    def __init__(self) -> None:
        self.parts: set[str] = set()
        self._chunks: list[_Chunk] = []
        self._merged = 0
        self._entries: dict[str, _Entry] = {}

    def add_part(self, part: Part) -> None:
        if part.name not in self.parts:
            failed = [key in part.failed for key in part.studies]
            self._add([part.rows()], part.studies, failed, [part.name] * len(failed))

    def add_rows(self, rows: pa.Table, parts: Sequence[str]) -> None:
        """Add ``rows``, each from the part at the same position in ``parts``."""
        failed = [feasible is None for feasible in rows["feasible"].to_pylist()]
        self._add(rows.to_batches(), rows["study"].to_pylist(), failed, parts)

    def _add(
        self,
        batches: list[pa.RecordBatch],
        studies: Sequence[str],
        failed: Sequence[bool],
        parts: Sequence[str],
    ) -> None:
        start = self._chunks[-1].end if self._chunks else 0
        self._chunks.append(_Chunk(batches, parts, start + len(parts)))
        for offset, key in enumerate(studies):
            entry = _Entry(failed[offset], parts[offset], start + offset)
            self._entries[key] = min(entry, self._entries.get(key, entry))
        self.parts.update(parts)
        if len(self._chunks) - self._merged >= _LOOSE_CHUNKS:
            loose = self._chunks[self._merged :]
            merged = _rows_of(loose).combine_chunks().to_batches()
            self._chunks[self._merged :] = [_Chunk(merged, _parts_of(loose), loose[-1].end)]
            self._merged += 1

    def is_done(self, key: str) -> bool:
        """Whether the study has an answer. One that failed has a row, but is tried again."""
        return key in self._entries and not self._entries[key].failed

    def studies(self) -> list[str]:
        return sorted(self._entries)

    def rows(self, studies: Iterable[str]) -> pa.Table:
        """The row of each of ``studies`` that has one, in that order."""
        positions = [self._entries[key].position for key in studies if key in self._entries]
        return _rows_of(self._chunks).take(pa.array(positions, pa.int64()))

    def index(self) -> pa.Table:
        """Every row, with the name of its part."""
        parts = pa.array(_parts_of(self._chunks), pa.string())
        return _rows_of(self._chunks).append_column(INDEX.field("part"), parts)

    def trials(self, studies: Iterable[str], read: Callable[[str], pa.Table]) -> Iterator[pa.Table]:
        """The trials of each study in turn. ``read`` gives those of a whole part."""
        read = lru_cache(maxsize=16)(read)
        for key in studies:
            if key in self._entries:
                trials = read(self._entries[key].part)
                yield trials.filter(pc.equal(trials["study"], key))


def _rows_of(chunks: list[_Chunk]) -> pa.Table:
    return pa.Table.from_batches([batch for chunk in chunks for batch in chunk.batches], RESULTS)


def _parts_of(chunks: list[_Chunk]) -> list[str]:
    return [part for chunk in chunks for part in chunk.part_of_row]
