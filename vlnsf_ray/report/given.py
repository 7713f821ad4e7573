"""The figures and the page of rows that no search chose: evaluate, fixed-length and simulate."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.report.chart import Chart
from vlnsf_ray.report.error_charts import error_charts
from vlnsf_ray.report.summary import Note, Notes, Tile
from vlnsf_ray.report.table import MOST_ROWS, Cell, Heading, sortable_cell
from vlnsf_ray.spec.command import Evaluate, FixedLength, Simulate
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.wording.crcs import crc_caveats
from vlnsf_ray.wording.crossings import HOW, crossing
from vlnsf_ray.wording.error_curves import ErrorCurve, origin_of, read_curves
from vlnsf_ray.wording.error_rates import (
    epsilon_text,
    prediction_text,
    predicts_only_a_limit,
    required_snr_text,
)
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.selection import grouped, spread
from vlnsf_ray.wording.settings import (
    NOT_IN_A_BASELINE,
    Row,
    axis_label,
    describe,
    name_of,
    settings_of_all,
    value_of,
)
from vlnsf_ray.wording.verdict import outdated_notice
from vlnsf_ray.wording.yardsticks import drawn, verdicts, yardsticks

_DESIGN = "n_tot n_f n_p max_rounds gamma_dec gamma_f"
_COLUMNS = {
    Evaluate.name: (
        f"snr_db_stderr {_DESIGN} service_time airtime devices epsilon epsilon_upper "
        "epsilon_undetected method errors "
        "samples feasible"
    ),
    FixedLength.name: (
        "snr_db_stderr blocklength n_tot n_p devices epsilon epsilon_upper method errors samples "
        "random_coding_epsilon "
        "epsilon_converse random_coding_blocklength converse_blocklength feasible"
    ),
    Simulate.name: (
        f"{_DESIGN} packets errors epsilon epsilon_lower epsilon_upper errors_undetected "
        "bound_epsilon service_time bound_service_time within_bound"
    ),
}
_MOST_NOTES = 20
_MOST_CROSSINGS = 200


class GivenRows:
    """Making one computes any random-coding bound that the rows lack, which can take seconds."""

    def __init__(self, tables: Sequence[pa.Table], commands: Sequence[str] = ()) -> None:
        self._tables, self._commands = tables, list(commands or map(origin_of, tables))
        self._command = " and ".join(dict.fromkeys(self._commands))
        self._curves = read_curves(*tables)
        self._lines = yardsticks(drawn(self._curves), may_sample=True) if self._curves else []

    def charts(self) -> list[Chart]:
        return error_charts(self._curves, self._lines) if self._curves else []

    def context(self) -> dict[str, Any]:
        """What ``given.html`` shows."""
        blank = {name: None for table in self._tables for name in table.column_names}
        rows = [
            blank | row | {"layout": LAYOUTS[command]}
            for table, command in zip(self._tables, self._commands, strict=True)
            for row in table.to_pylist()
        ]
        asked = [
            {"name": row["name"], **each, "seed": row["seed"]}
            for each, row in zip(settings_of_all(rows), rows, strict=True)
        ]
        names = list(dict.fromkeys(name for each in asked for name in each))
        if self._command == FixedLength.name:
            names = [name for name in names if not name.startswith(NOT_IN_A_BASELINE)]
        swept = [name for name in names if len({each.get(name) for each in asked}) > 1]
        shared = [name for name in names if name not in (*swept, "name")]
        labels = [describe(each, swept) for each in asked]
        return {
            "command": self._command,
            "finished": len(rows),
            "verdict": self._verdict(rows),
            "caveats": crc_caveats(rows),
            "outdated": outdated_notice(rows),
            "question": [Tile(value_of(n, asked[0][n], unit=True), name_of(n)) for n in shared],
            "attention": self._attention(rows, labels),
            "crossings": verdicts(self._curves[:_MOST_CROSSINGS], self._lines),
            "curves_left_out": len(self._curves[_MOST_CROSSINGS:]),
            "how": HOW,
            **self._numbers(rows, asked, swept),
        }

    def _verdict(self, rows: Sequence[Row]) -> str:
        if not rows:
            return "No study has finished yet."
        passed = sum(bool(row[row["layout"].verdict]) for row in rows)
        if len(rows) == 1 and (needed := required_snr_text(rows[0])):
            return needed
        count = f"{passed:,} of {plural(len(rows), 'study', 'studies')}"
        tally = f"The target is shown to be met in {count}."
        if self._command == Simulate.name:
            tally = f"The measurement is within what evaluate gives in {count}."
        elif Simulate.name in self._commands:
            tally = f"The target, or a simulation's prediction, is met in {count}."
        met = [(at, curve) for curve in self._curves if (at := crossing(curve).snr_db) is not None]
        if not met or len({curve.target for curve in self._curves}) > 1:
            return tally
        snr_db, best = min(met, key=lambda pair: pair[0])
        answer = f"An error probability of {number(best.target)} takes {snr_db:.2f} dB"
        if length := best.row.get("blocklength"):
            answer += f" in {length:,} channel uses"
        if len(self._curves) > 1:
            with_crossing = {curve for _, curve in met}
            if not all(curve in with_crossing or _misses(curve, snr_db) for curve in self._curves):
                return tally
            answer += f" at best ({best.label})"
        return f"{answer}." + f" {tally}" * (self._command == Simulate.name)

    def _attention(self, rows: Sequence[Row], labels: Sequence[str]) -> list[Notes]:
        found, notes_of = [], {"failed": list[Note](), "warning": list[Note]()}
        for row, label in zip(rows, labels, strict=True):
            has_failed = row[row["layout"].verdict] is None
            if text := row[row["layout"].reason if has_failed else "warning"]:
                notes_of["failed" if has_failed else "warning"].append(Note(text, label))
        for kind, heading in (
            ("failed", "failed; running again retries"),
            ("warning", "with a warning"),
        ):
            said = notes_of[kind]
            groups = grouped(said, lambda note: note.text)[:_MOST_NOTES]
            notes = [
                Note(first.text, first.where + f", and {len(rest):,} more" * bool(rest))
                for first, *rest in groups
            ]
            title = f"{plural(len(said), 'study', 'studies')} {heading}"
            found += [Notes(kind, title, notes, len(said) - sum(map(len, groups)))] * bool(said)
        return found

    def _numbers(
        self, rows: list[Row], asked: list[dict[str, Any]], swept: list[str]
    ) -> dict[str, Any]:
        names = list(dict.fromkeys(n for each in self._commands for n in _COLUMNS[each].split()))
        columns = [
            name for name in names if any(_tells(row, name) for row in rows) or name == names[-1]
        ]
        if "airtime" in columns and all(row["airtime"] == row["service_time"] for row in rows):
            columns.remove("airtime")
        if not any(row["code"] for row in rows):
            columns = [name for name in columns if not name.endswith("_undetected")]
        lines = [
            [
                *(sortable_cell(value_of(n, each.get(n), digits=4), each.get(n)) for n in swept),
                *(_cell(row, name) for name in columns),
            ]
            for row, each in spread(list(zip(rows, asked, strict=True)), MOST_ROWS)
        ]
        headings = [*map(axis_label, swept), *(name.replace("_", " ") for name in columns)]
        return {"headings": list(map(Heading, headings)), "lines": lines}


def _misses(curve: ErrorCurve, snr_db: float) -> bool:
    """Whether the curve is measured above its target, up to ``snr_db`` or beyond."""
    for point in curve.points:
        if point.kind != "estimate" or point.epsilon <= curve.target:
            return False
        if point.snr_db >= snr_db:
            return True
    return False


def _tells(row: Row, name: str) -> bool:
    """Whether the cell is worth a column. Of the zeros, only a count of errors is."""
    if name == "epsilon" and has_only_a_limit(row):
        return True
    return row[name] is not None and (row[name] != 0 or name.startswith("errors"))


def _cell(row: Row, name: str) -> Cell:
    if name == "epsilon" and has_only_a_limit(row):
        return sortable_cell(epsilon_text(row), row["epsilon_upper"])
    if name == "epsilon_undetected" and has_only_a_limit(row):
        return Cell(number(None))
    if name == "bound_epsilon" and predicts_only_a_limit(row):
        return sortable_cell(prediction_text(row), row["bound_epsilon_upper"])
    if isinstance(value := row[name], bool):
        return Cell("yes" if value else "no")
    return sortable_cell(f"{value:,}" if isinstance(value, int) else number(value), value)
