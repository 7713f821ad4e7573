"""Parts: the rows and trials of a few finished studies, as immutable Parquet files.

A file is named by the hash of its bytes. That exposes damage, and two writers can only ever
collide on identical content, so a store needs no lock.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from vlnsf_ray.spec.command import RUN
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.store.schema import TRIALS, conform

Columns = Mapping[str, Sequence[Any]]

# A part's name holds the hash of its rows and then that of its trials.
PART_FILE = re.compile(r"([0-9a-f]{24}-[0-9a-f]{24})\.parquet")
HASHED_FILE = re.compile(r"([0-9a-f]{24})\.parquet")


@dataclass(frozen=True)
class Part:
    """All that a store writes for some studies, encoded where they were computed."""

    name: str
    studies: tuple[str, ...]
    failed: frozenset[str]
    rows_file: bytes = field(repr=False)
    trials_file: bytes = field(repr=False)
    # The rows again as an Arrow message, which the driver reads without decoding anything.
    rows_message: bytes = field(repr=False)


def encode_part(
    rows: Sequence[Mapping[str, Any]], trials: Columns | Sequence[Columns], command: str = RUN
) -> Part:
    """Encode result rows and their trials: one set of columns, or one for each study."""
    layout = LAYOUTS[command]
    batch = pa.RecordBatch.from_pylist(rows, schema=layout.stored)
    groups = [trials] if isinstance(trials, Mapping) else trials
    tables = [_trials_table(columns) for columns in groups] or [TRIALS.empty_table()]
    rows_file = to_parquet(pa.Table.from_batches([batch]), small=True)
    trials_file = to_parquet(pa.concat_tables(tables))
    return Part(
        name=f"{digest(rows_file)}-{digest(trials_file)}",
        studies=tuple(row[layout.key] for row in rows),
        failed=frozenset(row[layout.key] for row in rows if row.get(layout.verdict) is None),
        rows_file=rows_file,
        trials_file=trials_file,
        rows_message=batch.serialize().to_pybytes(),
    )


def _trials_table(columns: Columns) -> pa.Table:
    arrays = {name: pa.array(values, TRIALS.field(name).type) for name, values in columns.items()}
    return conform(pa.table(arrays), TRIALS)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def rows_path(part: str) -> str:
    return f"parts/{part}.parquet"


def trials_path(part: str) -> str:
    return f"trials/{part.partition('-')[2]}.parquet"


def to_parquet(table: pa.Table, *, small: bool = False) -> bytes:
    """``small`` leaves out the dictionaries and statistics that would outweigh a few rows."""
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="none" if small and table.nbytes < 2**16 else "zstd",
        use_dictionary=not small,
        write_statistics=not small,
        store_schema=False,
    )
    return bytes(sink.getvalue())


def write_parquet(file: IO[bytes], tables: Iterable[pa.Table], schema: pa.Schema) -> None:
    """For more rows than fit in memory."""
    with pq.ParquetWriter(file, schema, compression="zstd", store_schema=False) as writer:
        for table in tables:
            writer.write_table(table)


def from_parquet(data: bytes, schema: pa.Schema) -> pa.Table:
    return conform(pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False), schema)
