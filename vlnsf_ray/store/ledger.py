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


class Ledger:
    """Rows only. Trials stay in their files, so memory does not grow with them."""

    def __init__(self) -> None:
        self.parts: set[str] = set()
        self._merged: list[pa.RecordBatch] = []
        self._loose: list[pa.RecordBatch] = []
        self._part_of_row: list[str] = []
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
        start = len(self._part_of_row)
        self._loose += batches
        self._part_of_row += parts
        for offset, key in enumerate(studies):
            entry = _Entry(failed[offset], parts[offset], start + offset)
            self._entries[key] = min(entry, self._entries.get(key, entry))
        self.parts.update(parts)
        if len(self._loose) >= _LOOSE_CHUNKS:
            merged = pa.Table.from_batches(self._loose, RESULTS).combine_chunks()
            self._merged, self._loose = self._merged + merged.to_batches(), []

    def is_done(self, key: str) -> bool:
        """Whether the study has an answer. One that failed has a row, but is tried again."""
        return key in self._entries and not self._entries[key].failed

    def studies(self) -> list[str]:
        return sorted(self._entries)

    def rows(self, studies: Iterable[str]) -> pa.Table:
        """The row of each of ``studies`` that has one, in that order."""
        positions = [self._entries[key].position for key in studies if key in self._entries]
        return self._all_rows().take(pa.array(positions, pa.int64()))

    def index(self) -> pa.Table:
        """Every row, with the name of its part."""
        parts = pa.array(self._part_of_row, pa.string())
        return self._all_rows().append_column(INDEX.field("part"), parts)

    def _all_rows(self) -> pa.Table:
        return pa.Table.from_batches(self._merged + self._loose, RESULTS)

    def trials(self, studies: Iterable[str], read: Callable[[str], pa.Table]) -> Iterator[pa.Table]:
        """The trials of each study in turn. ``read`` gives those of a whole part."""
        read = lru_cache(maxsize=16)(read)
        for key in studies:
            if key in self._entries:
                trials = read(self._entries[key].part)
                yield trials.filter(pc.equal(trials["study"], key))
