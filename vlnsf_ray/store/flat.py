"""Result rows with a column for each key of their channel and their code."""

import json
from typing import Any

import pyarrow as pa

_PREFIXES = {"channel_parameters": "", "code": "code_"}


def flattened(table: pa.Table) -> pa.Table:
    """``table`` with those columns after its own. A list, such as the taps, stays JSON text."""
    for column, prefix in _PREFIXES.items():
        tables = [json.loads(text or "{}") for text in table[column].to_pylist()]
        for key in sorted({key for each in tables for key in each}):
            name = prefix + key
            # A user's channel may have a key of the same name as one of our columns.
            if name in table.column_names:
                name = f"{column}_{key}_key" if prefix else f"channel_{key}"
            table = table.append_column(name, _array([each.get(key) for each in tables]))
    return table


def _array(values: list[Any]) -> pa.Array:
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} or kinds in ({bool}, {str}):
        return pa.array(values)
    return pa.array([v if v is None or isinstance(v, str) else json.dumps(v) for v in values])
