"""The Arrow schemas of result rows and trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

INT, REAL, TEXT = pa.int64(), pa.float64(), pa.string()

_ROUND = [("n", INT), ("n_f", INT), ("n_p", INT), ("gamma_dec", REAL), ("gamma_f", REAL)]
GRANT_CHANNELS = ("pdsch", "pusch")
# A stored round always has these keys. Users get them only on those channels.
GRANT_KEYS = ("symbols", "prbs", "mcs", "first_prb", "cdm_groups", "repetitions", "pucch_symbols")
_FREE_SCHEDULE = pa.list_(pa.struct([*_ROUND, ("rv", INT)]))
SCHEDULE = pa.list_(pa.struct([*_ROUND, ("rv", INT), *((key, INT) for key in GRANT_KEYS)]))

# The times that release 0.3.0 had, whose columns keep their places, and then all times.
EARLY_TIMES = ("service_time", "receiver_latency", "airtime")
TIMES = (*EARLY_TIMES, "delivery_time")
TIMELINE = pa.list_(pa.struct([("start", REAL), ("decoded", REAL), ("known", REAL)]))

RESULTS = pa.schema(
    [
        ("channel", TEXT),
        ("snr_db", REAL),
        ("feedback_snr_db", REAL),
        ("bits", INT),
        ("max_latency", INT),
        ("target_epsilon", REAL),
        ("objective", TEXT),
        ("feasible", pa.bool_()),
        ("reason", TEXT),
        ("n_tot", INT),
        ("n_f", INT),
        ("n_p", INT),
        ("max_rounds", INT),
        ("gamma_f", REAL),
        ("gamma_dec", REAL),
        ("q", REAL),
        ("service_time", REAL),
        ("receiver_latency", REAL),
        ("epsilon", REAL),
        ("epsilon_upper", REAL),
        ("service_time_stderr", REAL),
        ("epsilon_undetected", REAL),
        ("epsilon_false_ack", REAL),
        ("epsilon_timeout", REAL),
        ("epsilon_dropped", REAL),
        ("p_sc", REAL),
        ("p_cs", REAL),
        ("samples", INT),
        ("trials", INT),
        ("seed", INT),
        ("receiver_latency_stderr", REAL),
        ("fixed_blocklength", INT),
        ("winner", TEXT),
        ("warning", TEXT),
        ("channel_parameters", TEXT),
        ("bound", TEXT),
        ("rounds", TEXT),
        ("s", REAL),
        ("schedule", SCHEDULE),
        ("study", TEXT),
        ("fixed_time", REAL),
        ("fixed_q", REAL),
        ("airtime", REAL),
        ("airtime_stderr", REAL),
        ("rate", REAL),
        ("ebn0_db", REAL),
        ("delivered", pa.list_(REAL)),
        ("max_latency_ms", REAL),
        *((f"{time}{part}_ms", REAL) for time in EARLY_TIMES for part in ("", "_stderr")),
        ("code", TEXT),
        ("random_coding_time", REAL),
        ("converse_blocklength", INT),
        ("code_blocklength", INT),
        ("code_time", REAL),
        ("fixed_method", TEXT),
        ("errors", INT),
        ("epsilon_lower", REAL),
        ("method", TEXT),
        *((f"delivery_time{part}", REAL) for part in ("", "_stderr", "_ms", "_stderr_ms")),
        ("transmissions", REAL),
        ("code_delivery_time", REAL),
        ("timeline", TIMELINE),
        ("transport_block_bits", INT),
        ("code_blocks", INT),
        ("bler", pa.list_(REAL)),
        ("epsilon_data", REAL),
        ("epsilon_missed_grant", REAL),
        ("code_schedule", SCHEDULE),
        ("snr_db_stderr", REAL),
        ("period_ms", REAL),
        ("devices", INT),
    ]
)

# What users get: a stored row, and the name of its campaign.
# The name keeps the place that it had in release 0.2.0, and later columns follow it.
NAME_PLACE = RESULTS.get_field_index("converse_blocklength") + 1
VIEW = RESULTS.insert(NAME_PLACE, pa.field("name", TEXT))

TRIALS = pa.schema(
    [
        ("study", TEXT),
        ("number", INT),
        ("n_tot", INT),
        ("n_f", INT),
        ("n_p", INT),
        ("gamma_f", REAL),
        ("gamma_dec", REAL),
        ("q", REAL),
        ("s", REAL),
        ("max_rounds", INT),
        ("feasible", pa.bool_()),
        ("service_time", REAL),
        ("receiver_latency", REAL),
        ("epsilon", REAL),
        # Users read the folder of trials as one table, so old and new files need the same type.
        ("schedule", pa.list_(pa.struct(_ROUND))),
        ("airtime", REAL),
        ("delivery_time", REAL),
        ("grants", SCHEDULE),
    ]
)

# The columns that state a link and its requirement, which the tables of other commands share.
QUESTION = "channel snr_db feedback_snr_db channel_parameters bits max_latency target_epsilon"


def as_in_results(names: str) -> list[Any]:
    """The fields of result rows that ``names`` lists, separated by spaces."""
    return [RESULTS.field(name) for name in names.split()]


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """The rows of all ``tables``, which may be of different commands."""
    return pa.concat_tables(tables, promote_options="permissive")


def narrowed(rows: pa.Table) -> pa.Table:
    """``rows`` without a grant's keys in their ``schedule``, unless their channel has grants."""
    if "schedule" not in rows.column_names or {*rows["channel"].unique().to_pylist()} & {
        *GRANT_CHANNELS
    }:
        return rows
    place = rows.schema.get_field_index("schedule")
    return rows.set_column(place, "schedule", rows["schedule"].cast(_FREE_SCHEDULE))


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """``table`` with the columns of ``schema``. One that an older release lacked is null."""
    if table.schema.equals(schema):
        return table
    columns = [
        table[field.name] if field.name in table.column_names else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def with_name(rows: pa.Table, name: str, place: int = NAME_PLACE) -> pa.Table:
    """Stored rows as users get them."""
    names = pa.repeat(pa.scalar(name, TEXT), len(rows))
    return narrowed(rows.add_column(place, VIEW.field("name"), names))


def results_table(rows: Sequence[Mapping[str, Any]], name: str) -> pa.Table:
    """Rows that come straight from a worker, as users get them."""
    return with_name(pa.Table.from_pylist(rows, schema=RESULTS), name)
