"""A schedule as a user gives it: a list, a table, a result row, or a file of one of these."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.design import Round
from vlnsf_ray.spec.files import parse_text, read_text
from vlnsf_ray.spec.grant import Grant
from vlnsf_ray.spec.messages import check_keys, shown
from vlnsf_ray.spec.values import plain

Schedule = str | os.PathLike[str] | Sequence[Mapping[str, Any]] | Mapping[str, Any]

# On an OFDM grid these keys may stand for the lengths of a round.
SYMBOL_KEYS = {"symbols": "n", "feedback_symbols": "n_f"}
# A table may note the results that it gave; they play no part in the design.
_NOTES = ("service_time", "receiver_latency", "epsilon")


def read_schedule(schedule: Schedule) -> dict[str, Any]:
    """``{"schedule": [round, ...]}``, with ``q``, ``s`` and ``code`` where the source has them.

    The source is a list or data frame of rounds, a table of lists, a result row, or a file or JSON
    text that holds one of these. The result is itself a valid source, so a sweep reads once.
    """
    data: Any = schedule
    if isinstance(schedule, str) and schedule.lstrip().startswith(("[", "{")):
        data = parse_text(schedule, "schedule")
    elif isinstance(schedule, str | os.PathLike):
        data = parse_text(read_text(schedule), str(schedule))
    data = _records(data)
    if isinstance(data, list | tuple) and data and _is_row(first := _records(data[0])):
        if len(data) > 1:
            raise InputError(f"schedule: {len(data)} result rows were given; give one")
        data = first
    if _is_row(data):
        # A row's other columns are of no concern, whatever a user has added to them.
        data = {key: data.get(key) for key in ("schedule", "q", "s", "code")}
        if isinstance(data["schedule"], str):
            data["schedule"] = parse_text(data["schedule"], "schedule")
        data["schedule"] = _records(data["schedule"])
    is_row, data = _is_row(data), plain(data, "schedule")
    shared = {}
    if is_row:
        if "schedule" not in data:
            raise InputError("schedule: this result row has no design; give a feasible one")
        shared = {key: data[key] for key in ("q", "s", "code") if data.get(key) not in (None, "")}
        data = data["schedule"]
    if isinstance(data, dict):
        shared |= {key: data.pop(key) for key in ("q", "s") if key in data}
        data = _rounds_of_table(data)
    if not (isinstance(data, list) and data and all(isinstance(each, dict) for each in data)):
        raise InputError(
            f"schedule: {shown(data)} holds no rounds; "
            "give a list of {n, n_f, n_p, gamma_dec, gamma_f}, or a result row with its names"
        )
    return {"schedule": data, **shared}


def _records(data: Any) -> Any:
    """An Arrow, pandas or Polars table as a list of dictionaries, and a row of one as one."""
    if hasattr(data, "to_pylist"):
        return data.to_pylist()
    if hasattr(data, "to_dicts"):
        return data.to_dicts()
    if hasattr(data, "iterrows"):
        return [_records(row) for _, row in data.astype(object).iterrows()]
    if hasattr(data, "dropna"):
        # pandas marks what is absent with NaN.
        return data.dropna().to_dict()
    if hasattr(data, "_asdict"):
        return {k: v for k, v in data._asdict().items() if not (isinstance(v, float) and v != v)}
    return data


def _is_row(table: object) -> bool:
    return isinstance(table, Mapping) and ("schedule" in table or "feasible" in table)


def _rounds_of_table(table: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {key: value for key, value in table.items() if key not in _NOTES}
    check_keys(columns, {**Round.model_fields, **SYMBOL_KEYS, **Grant.model_fields}, "schedule")
    if not isinstance(lengths := columns.get("n", columns.get("symbols")), list):
        raise InputError("schedule.n must list the rounds' lengths, as in n = [100, 20, 20]")
    rounds: list[dict[str, Any]] = [{} for _ in lengths]
    for key, column in columns.items():
        values = column if isinstance(column, list) else [column] * len(rounds)
        # The last round needs no feedback.
        shortest = len(rounds) - (key in ("n_f", "gamma_f", "feedback_symbols", "pucch_symbols"))
        if (
            key in ("gamma_f", "pucch_symbols")
            and "mcs" in columns
            and not isinstance(column, list)
        ):
            values.pop()
        if not shortest <= len(values) <= len(rounds):
            raise InputError(
                f"schedule.{key} has {len(values)} values for {len(rounds)} rounds; "
                "give one a round"
            )
        for each, value in zip(rounds, values, strict=False):
            if value is not None:
                each[key] = value
    return rounds
