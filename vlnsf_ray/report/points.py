"""Result rows as points: the settings that were asked for, and what came of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pyarrow as pa

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers import times as row_times
from vlnsf_ray.readers.code_names import accepts_anything
from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.readers.grants import SlotDesign, all_have_grants, slots_of
from vlnsf_ray.readers.on_grid import GridDesign, grid_of
from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.wording import grants
from vlnsf_ray.wording.settings import Setting, settings_of_all

Status = Literal["feasible", "infeasible", "failed"]

ERROR_PARTS = {
    "epsilon_undetected": "undetected error",
    "epsilon_false_ack": "false ACK",
    "epsilon_timeout": "timeout",
    "epsilon_dropped": "dropped",
}
_EVERY_PART = ERROR_PARTS | grants.ERROR_PARTS
# The columns that only a study with a real code has.
WITH_A_CODE = ("random_coding_time", "code_blocklength", "code_time")


@dataclass(frozen=True, eq=False)
class Point:
    """One study. Its lists of rounds stay in Arrow until asked for, since they can be long."""

    row: dict[str, Any]
    settings: dict[str, Setting]
    _schedule: pa.ListScalar
    _delivered: pa.ListScalar
    _timeline: pa.ListScalar

    @property
    def status(self) -> Status:
        if self.row["feasible"] is None:
            return "failed"
        return "feasible" if self.row["feasible"] else "infeasible"

    @property
    def objective(self) -> str:
        """The column that the search minimised."""
        return str(self.row["objective"])

    @property
    def time(self) -> float | None:
        """The minimised time in channel uses, or None without a design."""
        return self.designed(self.objective)

    @property
    def fixed_time(self) -> float | None:
        """The average time of the best random code of fixed length, which may drop packets too."""
        return rivals.fixed_time(self.row)

    @property
    def rival_time(self) -> float | None:
        """That time, or with a real code that of the same code sent once."""
        return rivals.rival_time(self.row)

    @property
    def baseline_drops(self) -> bool:
        """Whether dropping packets shortens the fixed-length time enough to show."""
        return rivals.is_shortened(self.fixed_time, self.row["fixed_blocklength"])

    @property
    def saving(self) -> float | None:
        """Per cent of the rival's time that feedback saves; negative where it loses."""
        rival = self.rival_time
        if self.time is None or not rival or rivals.has_outdated_verdict(self.row):
            return None
        saving = 100 * (1 - (rivals.design_time(self.row) or self.time) / rival)
        return min(saving, 0.0) if rivals.uses_no_feedback(self.row) else saving

    @property
    def schedule(self) -> list[dict[str, Any]]:
        return self._schedule.as_py() or []

    @property
    def whole_row(self) -> dict[str, Any]:
        """``row`` with its lists."""
        lists = {"delivered": self._delivered.as_py(), "timeline": self._timeline.as_py()}
        return self.row | lists | {"schedule": self.schedule}

    @property
    def grid(self) -> GridDesign | None:
        return grid_of(self.whole_row)

    @property
    def slots(self) -> SlotDesign | None:
        return slots_of(self.whole_row)

    @property
    def timeline(self) -> list[row_times.Moments]:
        return row_times.timeline_of(self.whole_row)

    @property
    def round_ends(self) -> list[int]:
        return [each.known for each in self.timeline]

    @property
    def undelivered(self) -> list[float]:
        """After each round; empty for a row that release 0.1.0 stored."""
        return row_times.undelivered(self._delivered.as_py() or [])

    @property
    def uses_per_ms(self) -> float | None:
        rate = self.settings.get("uses_per_ms")
        return rate if isinstance(rate, int | float) else None

    def in_ms(self, uses: float) -> float | None:
        return uses / self.uses_per_ms if self.uses_per_ms else None

    @property
    def has_unequal_rounds(self) -> bool:
        return self.status == "feasible" and self.row["n_tot"] is None

    @property
    def has_only_a_limit(self) -> bool:
        """Whether there is a design, of whose ε only the upper limit is known."""
        return self.status == "feasible" and has_only_a_limit(self.row)

    @property
    def has_threshold(self) -> bool:
        """Whether there is a design whose receiver has a γ_dec."""
        return self._first_round("gamma_dec") is not None

    @property
    def has_versions(self) -> bool:
        return self._first_round("rv") is not None

    def _first_round(self, key: str) -> Any:
        has_rounds = self._schedule.is_valid and len(self._schedule)
        return self._schedule[0].as_py()[key] if has_rounds else None

    @property
    def ends_by_accepting(self) -> bool:
        """Whether a real code's last round accepts whatever it has."""
        return accepts_anything(self.row["code"], self.row["bits"], self.schedule[-1]["gamma_dec"])

    def designed(self, column: str) -> float | None:
        """A column of the design. Unequal rounds answer for their first round.

        Where ε has only a limit, it and its parts have no value.
        """
        if self.status != "feasible":
            return None
        if column in ("epsilon", *_EVERY_PART) and self.has_only_a_limit:
            return None
        value: float | None = self.row[column]
        if self.has_unequal_rounds and column in ("n_tot", "n_f", "n_p"):
            first = self._schedule[0].as_py()
            value = first["n"] + first["n_f"] if column == "n_tot" else first[column]
        return value

    def error_shares(self) -> dict[str, float]:
        """Each part's share of ε in per cent; empty without a design, or with only a limit."""
        parts = {part: self.designed(part) or 0.0 for part in error_parts([self])}
        total = sum(parts.values())
        return {part: 100 * value / total for part, value in parts.items()} if total else {}


def error_parts(points: Sequence[Point]) -> dict[str, str]:
    """The columns into which the points' ε is divided, and their names."""
    parts: dict[str, str] = {}
    for is_grant in sorted({has_grants(point.row) for point in points}):
        parts |= grants.ERROR_PARTS if is_grant else ERROR_PARTS
    return parts


def read_points(results: pa.Table) -> list[Point]:
    """One point a row, in the table's order."""
    lists = ["schedule", "delivered", "timeline"]
    rows = results.drop_columns(lists).to_pylist()
    asked = map(_with_seed, settings_of_all(rows), rows)
    points = [
        Point(*each) for each in zip(rows, asked, *results.select(lists).columns, strict=True)
    ]
    _prefer_milliseconds(points)
    return points


def _prefer_milliseconds(points: list[Point]) -> None:
    """Over several symbol rates, one deadline in ms must not look like a sweep of deadlines."""
    if not all(point.uses_per_ms for point in points):
        return
    # Three digits undo the rounding down to whole channel uses.
    deadlines = [float(f"{point.row['max_latency_ms']:.3g}") for point in points]
    uses, rates = [p.row["max_latency"] for p in points], [p.uses_per_ms for p in points]
    in_ms, in_uses = (set(zip(rates, each, strict=True)) for each in (deadlines, uses))
    if len(set(deadlines)) < len(set(uses)) and len(in_ms) == len(in_uses):
        for point, deadline in zip(points, deadlines, strict=True):
            del point.settings["max_latency"]
            point.settings["max_latency_ms"] = deadline


def code_caption(points: list[Point]) -> str:
    """What a figure's caption adds where the designs are for a real code."""
    if all_have_grants(point.row for point in points):
        return " The fixed-length code is the best grant that is sent once."
    if not any(point.row["code"] for point in points):
        return ""
    return " A real code competes with the same code sent once. Random codes are only a yardstick."


def _with_seed(settings: dict[str, Setting], row: dict[str, Any]) -> dict[str, Setting]:
    """The code comes last, as its name is the longest."""
    code = {"code": settings.pop("code")} if "code" in settings else {}
    return {**settings, "seed": row["seed"], **code}
