"""Arrow tables as JSON and CSV text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

_ROWS_AT_A_TIME = 1024
_FORMULA_STARTS = ("=", "+", "-", "@")


def to_json(table: pa.Table) -> str:
    """A strict JSON array of rows: null for what is absent, and "inf" for infinity."""
    return "".join(json_chunks([table]))


def to_csv(table: pa.Table) -> str:
    """A header and a line a row. What is absent is empty, and a schedule is JSON text."""
    return "".join(csv_chunks(table.column_names, [table]))


def json_chunks(tables: Iterable[pa.Table]) -> Iterator[str]:
    """The text of ``to_json`` in pieces, for more rows than fit in memory."""
    opening = "[\n"
    for rows in _rows(tables):
        yield opening + ",\n".join(json.dumps(_finite(row), allow_nan=False) for row in rows)
        opening = ",\n"
    yield "[]\n" if opening == "[\n" else "\n]\n"


def csv_chunks(columns: Iterable[str], tables: Iterable[pa.Table]) -> Iterator[str]:
    """The text of ``to_csv`` in pieces, for more rows than fit in memory."""
    yield _csv_line(columns)
    for rows in _rows(tables):
        yield "".join(_csv_line(row.values()) for row in rows)


def _rows(tables: Iterable[pa.Table]) -> Iterator[list[dict[str, Any]]]:
    for table in tables:
        for start in range(0, len(table), _ROWS_AT_A_TIME):
            yield table.slice(start, _ROWS_AT_A_TIME).to_pylist()


def _finite(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return value


def _csv_line(values: Iterable[object]) -> str:
    text = io.StringIO()
    # Only the characters of the writer's line ending make it quote a cell, so give it both.
    csv.writer(text, lineterminator="\r\n").writerow(map(_cell, values))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: object) -> object:
    if isinstance(value, str):
        # Spreadsheets run text that starts like a formula. Numbers are not text, and stay bare.
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    if isinstance(value, bool | list | dict):
        return json.dumps(_finite(value))
    return _finite(value)
