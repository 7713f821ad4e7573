"""``index/``: copies of the rows of many parts in few files, so that opening decodes few parts.

Being only a copy, a file that is damaged, out of date or gone is passed over in silence.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from vlnsf_ray.store.folder import Folder
from vlnsf_ray.store.ledger import Chunk, Ledger
from vlnsf_ray.store.parts import HASHED_FILE, digest, to_parquet
from vlnsf_ray.store.schema import conform

# A file is written once this many parts, or bytes of rows, wait for one.
_PARTS_A_FILE = 256
_BYTES_A_FILE = 2**23
_PART = pa.field("part", pa.string())


class Index:
    """Make it before listing the parts, so that the listing has every part that it names."""

    def __init__(self, folder: Folder, ledger: Ledger) -> None:
        self._folder = folder
        self._ledger = ledger
        self._schema = ledger.layout.stored
        self._paths = [f"index/{n}" for n in folder.names("index") if HASHED_FILE.fullmatch(n)]
        self._waiting: list[tuple[str, Chunk]] = []
        self._lock = threading.Lock()

    def load(self, are_sound: Callable[[set[str]], bool]) -> list[str]:
        """Fill the ledger from the files whose parts are sound, and return the other files."""
        return [path for path in sorted(self._paths) if not self._load(path, are_sound)]

    def _load(self, path: str, are_sound: Callable[[set[str]], bool]) -> bool:
        data = self._folder.read(path)
        if data is None or path != f"index/{digest(data)}.parquet":
            return False
        file = pq.ParquetFile(pa.BufferReader(data))
        parts = set(file.read(["part"], use_threads=False)["part"].unique().to_pylist())
        if parts <= self._ledger.parts or not are_sound(parts - self._ledger.parts):
            return False
        for batch in file.iter_batches(1024, use_threads=False):
            names = list(map(sys.intern, batch["part"].to_pylist()))
            self._ledger.add_rows(conform(pa.Table.from_batches([batch]), self._schema), names)
        return True

    def add(self, part: str, chunks: Iterable[Chunk]) -> None:
        """Note the rows of a part that no file has yet."""
        with self._lock:
            self._waiting += [(part, chunk) for chunk in chunks]
            size = sum(chunk.plain_length for _, chunk in self._waiting)
            if len(self._waiting) < _PARTS_A_FILE and size < _BYTES_A_FILE:
                return
            due, self._waiting = self._waiting, []
        self._write(due)
        # Arrow would keep this much memory for each thread that has had a turn.
        pa.default_memory_pool().release_unused()

    def _write(self, chunks: Sequence[tuple[str, Chunk]]) -> None:
        batches = [(part, self._ledger.read(chunk)) for part, chunk in chunks]
        names = pa.array([part for part, batch in batches for _ in range(len(batch))], _PART.type)
        rows = pa.Table.from_batches([batch for _, batch in batches], self._schema).combine_chunks()
        data = to_parquet(rows.append_column(_PART, names))
        self._folder.write(f"index/{digest(data)}.parquet", data)
