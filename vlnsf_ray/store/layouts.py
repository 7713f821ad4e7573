"""The rows of each command: the columns that users get, and those that a store keeps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from vlnsf_ray.spec.command import RUN, Evaluate, FixedLength, Simulate
from vlnsf_ray.store.schema import (
    EARLY_TIMES,
    INT,
    NAME_PLACE,
    QUESTION,
    REAL,
    RESULTS,
    TEXT,
    as_in_results,
    with_name,
)

# The key of a study together with its command and arguments. Users' tables leave it out.
POINT = "point"

_FIXED_LENGTH = [
    *as_in_results(f"{QUESTION} feasible reason"),
    ("blocklength", INT),
    *as_in_results("epsilon epsilon_upper"),
    ("epsilon_proven", REAL),
    ("epsilon_converse", REAL),
    ("method", TEXT),
    ("blocks", INT),
    *as_in_results("n_tot n_p s samples seed warning code"),
    ("random_coding_epsilon", REAL),
    ("random_coding_blocklength", INT),
    *as_in_results("converse_blocklength"),
]
# These came after release 0.3.0, in which the campaign's name was the last column.
_FIXED_LENGTH_LATER = as_in_results(
    "errors epsilon_lower schedule timeline transport_block_bits code_blocks airtime delivery_time "
    "bler snr_db_stderr period_ms devices"
)


def _measured(*means: str) -> list[Any]:
    forms = "{}", "{}_stderr", "{}_lower", "{}_upper", "bound_{}"
    return [(form.format(mean), REAL) for mean in means for form in forms]


_SIMULATION = [
    *as_in_results(f"{QUESTION} bound n_tot n_f n_p max_rounds gamma_f gamma_dec q s"),
    ("packets", INT),
    ("within_bound", pa.bool_()),
    *_measured(*EARLY_TIMES),
    *(
        field
        for kind in ("", "_undetected", "_false_ack", "_timeout", "_dropped")
        for field in (
            (f"errors{kind}", INT),
            *((f"epsilon{kind}{limit}", REAL) for limit in ("", "_lower", "_upper")),
            (f"bound_epsilon{kind}", REAL),
        )
    ),
    ("bound_epsilon_upper", REAL),
    *as_in_results("seed warning schedule code"),
]
_SIMULATION_LATER = [
    *_measured("delivery_time", "transmissions"),
    *as_in_results("timeline transport_block_bits code_blocks"),
]


class Layout(NamedTuple):
    """The ``stored`` columns of one command's rows, of which ``key`` tells them apart.

    A study that failed has a row whose ``verdict`` is null, and whose ``reason`` says why.
    """

    stored: pa.Schema
    key: str = POINT
    verdict: str = "feasible"
    reason: str = "reason"
    # Releases that know only format 1 would take every store for one of `run`.
    format_version: int = 2
    name_place: int = NAME_PLACE

    def view(self, rows: pa.Table, name: str) -> pa.Table:
        """Stored rows as users get them, with the ``name`` of their campaign."""
        rows = rows.drop_columns(POINT) if self.key == POINT else rows
        return with_name(rows, name, self.name_place)

    @property
    def widest(self) -> pa.Schema:
        """The schema of ``view``, for rows of any channel."""
        narrow = self.table().schema
        place = narrow.get_field_index("schedule")
        return narrow.set(place, self.stored.field("schedule"))

    def table(self, rows: Sequence[Mapping[str, Any]] = (), name: str = "") -> pa.Table:
        """As ``view``, for rows that no store has seen."""
        return self.view(pa.Table.from_pylist(rows, schema=self.stored), name)


def _keyed(fields: Iterable[Any]) -> pa.Schema:
    return pa.schema([*fields, (POINT, TEXT)])


LAYOUTS = {
    RUN: Layout(RESULTS, key="study", format_version=1),
    Evaluate.name: Layout(_keyed(RESULTS)),
    FixedLength.name: Layout(
        _keyed([*_FIXED_LENGTH, *_FIXED_LENGTH_LATER]), name_place=len(_FIXED_LENGTH)
    ),
    Simulate.name: Layout(
        _keyed([*_SIMULATION, *_SIMULATION_LATER]), verdict="within_bound", reason="warning"
    ),
}


def command_of(columns: Sequence[str]) -> str:
    """The command whose table has these columns. ``evaluate`` has those of ``run``."""
    if "within_bound" in columns:
        return Simulate.name
    return FixedLength.name if "epsilon_converse" in columns else RUN
