"""The Arrow schemas of result rows and trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

_INT, _REAL, _TEXT = pa.int64(), pa.float64(), pa.string()

SCHEDULE = pa.list_(
    pa.struct([("n", _INT), ("n_f", _INT), ("n_p", _INT), ("gamma_dec", _REAL), ("gamma_f", _REAL)])
)

RESULTS = pa.schema(
    [
        ("channel", _TEXT),
        ("snr_db", _REAL),
        ("feedback_snr_db", _REAL),
        ("bits", _INT),
        ("max_latency", _INT),
        ("target_epsilon", _REAL),
        ("objective", _TEXT),
        ("feasible", pa.bool_()),
        ("reason", _TEXT),
        ("n_tot", _INT),
        ("n_f", _INT),
        ("n_p", _INT),
        ("max_rounds", _INT),
        ("gamma_f", _REAL),
        ("gamma_dec", _REAL),
        ("q", _REAL),
        ("service_time", _REAL),
        ("receiver_latency", _REAL),
        ("epsilon", _REAL),
        ("epsilon_upper", _REAL),
        ("service_time_stderr", _REAL),
        ("epsilon_undetected", _REAL),
        ("epsilon_false_ack", _REAL),
        ("epsilon_timeout", _REAL),
        ("epsilon_dropped", _REAL),
        ("p_sc", _REAL),
        ("p_cs", _REAL),
        ("samples", _INT),
        ("trials", _INT),
        ("seed", _INT),
        ("receiver_latency_stderr", _REAL),
        ("fixed_blocklength", _INT),
        ("winner", _TEXT),
        ("warning", _TEXT),
        ("channel_parameters", _TEXT),
        ("bound", _TEXT),
        ("rounds", _TEXT),
        ("s", _REAL),
        ("schedule", SCHEDULE),
        ("study", _TEXT),
    ]
)

# What users get: a stored row, and the name of its campaign.
VIEW = RESULTS.append(pa.field("name", _TEXT))

TRIALS = pa.schema(
    [
        ("study", _TEXT),
        ("number", _INT),
        ("n_tot", _INT),
        ("n_f", _INT),
        ("n_p", _INT),
        ("gamma_f", _REAL),
        ("gamma_dec", _REAL),
        ("q", _REAL),
        ("s", _REAL),
        ("max_rounds", _INT),
        ("feasible", pa.bool_()),
        ("service_time", _REAL),
        ("receiver_latency", _REAL),
        ("epsilon", _REAL),
        ("schedule", SCHEDULE),
    ]
)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """``table`` with the columns of ``schema``. One that an older release lacked is null."""
    if table.schema.equals(schema):
        return table
    columns = [
        table[field.name] if field.name in table.column_names else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def with_name(rows: pa.Table, name: str) -> pa.Table:
    """Stored rows as users get them."""
    return rows.append_column(VIEW.field("name"), pa.repeat(pa.scalar(name, _TEXT), len(rows)))


def results_table(rows: Sequence[Mapping[str, Any]], name: str) -> pa.Table:
    """Rows that come straight from a worker, as users get them."""
    return with_name(pa.Table.from_pylist(rows, schema=RESULTS), name)
