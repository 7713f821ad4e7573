"""Error rate against SNR, from the rows of ``evaluate``, ``fixed-length`` and ``simulate``.

A curve is the rows that differ only in their SNR: one link, one code, and one design or length.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vlnsf_ray.readers.error_limits import (
    UNION_BOUND,
    has_only_a_limit,
    has_outdated_limit,
    is_loose,
)
from vlnsf_ray.spec.command import Evaluate, FixedLength, Simulate
from vlnsf_ray.store.layouts import LAYOUTS, command_of
from vlnsf_ray.wording.curve_labels import Subject, design_words, labels_of, varying
from vlnsf_ray.wording.error_rates import predicts_only_a_limit
from vlnsf_ray.wording.numbers import number
from vlnsf_ray.wording.selection import grouped
from vlnsf_ray.wording.settings import NOT_IN_A_BASELINE, Row, Setting, settings_of_all

_BLOCKS = ("n_tot", "n_p", "s")


class CurvePoint(NamedTuple):
    """``epsilon`` is an ``estimate``, a real code's union ``bound``, or only the upper ``limit``.

    ``lower`` and ``upper`` are 99% limits. An old row has no lower one, and mirrors ``upper``.
    """

    snr_db: float
    epsilon: float
    lower: float
    upper: float
    kind: Literal["estimate", "bound", "limit"]
    row: Row

    def height(self, floor: float) -> float:
        """Where a plot that ends at ``floor`` draws it. An upper limit still holds if raised."""
        return max(self.epsilon, floor) if self.kind == "limit" else self.epsilon


@dataclass(eq=False)
class ErrorCurve:
    """The ``points`` by rising SNR. ``label`` says what sets it apart from the other curves."""

    command: str
    settings: dict[str, Setting]
    points: list[CurvePoint]
    label: str = ""
    # The part of the label that tells the link and the design.
    where: str = ""
    # The design or the length, in the words that may have to tell two curves apart.
    design: dict[str, str] = field(default_factory=dict)

    @property
    def row(self) -> Row:
        """Any of its rows, for what they share."""
        return self.points[0].row

    @property
    def target(self) -> float:
        return float(self.row["target_epsilon"])

    @property
    def is_bound(self) -> bool:
        """Whether the curve is itself the random-coding bound."""
        return self.row["code"] is None and self.command != Simulate.name

    def column(self, name: str) -> dict[float, float]:
        """By SNR, where the rows have a value."""
        return {each.snr_db: each.row[name] for each in self.points if each.row.get(name)}


def predicted(curve: ErrorCurve) -> dict[float, float]:
    """What ``evaluate`` gave beside a simulation, where that saw errors enough."""
    return {
        each.snr_db: each.row["bound_epsilon"]
        for each in curve.points
        if each.row.get("bound_epsilon") and not predicts_only_a_limit(each.row)
    }


def origin_of(table: pa.Table) -> str:
    """The command that gave these rows. Only those of ``evaluate`` have designs but no trials."""
    command = command_of(table.column_names)
    if command in (FixedLength.name, Simulate.name):
        return command
    is_given = not pc.max(table["trials"]).as_py() and table["max_rounds"].null_count < len(table)
    return Evaluate.name if is_given else command


def read_curves(*tables: pa.Table) -> list[ErrorCurve]:
    """The curves of two SNRs or more, in the order of their first rows."""
    rows = [(place, row) for place, table in enumerate(tables) for row in _curve_rows(table)]
    asked = zip(rows, settings_of_all(row for _, row in rows), strict=True)
    curves = []
    for of_table in grouped(asked, lambda each: each[0][0]):
        command = origin_of(tables[of_table[0][0][0]])
        for settings, alike in _by_link(command, [(own, row) for (_, row), own in of_table]):
            split = _by_length(alike) if command == FixedLength.name else _by_design(alike)
            for design, members in split:
                if len(points := _points(command, members)) > 1:
                    curves.append(ErrorCurve(command, settings, points, design=design))
    for curve, label in zip(curves, labels_of(list(map(_subject, curves))), strict=True):
        curve.label, curve.where = label
    return curves


def shared_settings(curves: Sequence[ErrorCurve]) -> dict[str, Setting]:
    """The settings that no label has to give."""
    swept = varying(curve.settings for curve in curves)
    every = {key: value for curve in curves for key, value in curve.settings.items()}
    return {key: value for key, value in every.items() if key not in (*swept, "seed")}


def _subject(curve: ErrorCurve) -> Subject:
    uncoded = "random-coding bound" if curve.is_bound else "random code"
    return Subject(curve.row["name"] or "", curve.settings, curve.design, uncoded)


def _curve_rows(table: pa.Table) -> list[Row]:
    """The rows that may lie on a curve. One that found its own SNR does not."""
    command = origin_of(table)
    if command not in (Evaluate.name, FixedLength.name, Simulate.name):
        return []
    table = table.filter(table[LAYOUTS[command].verdict].is_valid())
    if pc.count_distinct(table["snr_db"]).as_py() < 2:
        return []
    table = table.drop_columns([name for name in ["delivered"] if name in table.column_names])
    rows = table.to_pylist()
    return [r for r in rows if r["snr_db"] is not None and r.get("snr_db_stderr") is None]


def _by_link(
    command: str, rows: list[tuple[dict[str, Setting], Row]]
) -> list[tuple[dict[str, Setting], list[Row]]]:
    # A feedback link left at its default follows the forward one.
    follows = all(row["feedback_snr_db"] == row["snr_db"] for _, row in rows)
    ignored = ("snr_db", *["feedback_snr_db"] * follows)
    ignored += NOT_IN_A_BASELINE if command == FixedLength.name else ()
    asked = [
        (
            {key: each[key] for key in each if not key.startswith(ignored)} | {"seed": row["seed"]},
            row,
        )
        for each, row in rows
    ]
    groups = grouped(asked, lambda pair: (tuple(pair[0].items()), pair[1]["name"]))
    return [(group[0][0], [row for _, row in group]) for group in groups]


def _by_design(rows: list[Row]) -> list[tuple[dict[str, str], list[Row]]]:
    groups = grouped(rows, lambda row: (repr(row["schedule"]), row["q"], row["s"]))
    return [(design_words(group[0]), group) for group in groups]


def _by_length(rows: list[Row]) -> list[tuple[dict[str, str], list[Row]]]:
    lengths = grouped((row for row in rows if row["blocklength"]), lambda row: row["blocklength"])
    all_meet = all(row["feasible"] for alike in lengths for row in alike)
    if len(lengths) > 1 and all_meet and not _clashes(rows, "blocklength"):
        # Each is the shortest length at its SNR, and so lies just under the target.
        return []
    found = []
    for alike in lengths:
        # The best blocks change along a curve. Two layouts at one SNR were given by the user.
        given = [key for key in _BLOCKS if _clashes(alike, key)]
        # The best s follows the pilots that were given.
        given = given[:-1] if len(given) > 1 and given[-1] == "s" else given
        for group in grouped(alike, lambda row: tuple(map(row.get, given))):  # noqa: B023
            words = {key: f"{key} {number(group[0][key])}" for key in given}
            found.append(({"sizes": f"sent once in {group[0]['blocklength']}"} | words, group))
    return found


def _snrs(rows: Iterable[Row]) -> set[float]:
    return {row["snr_db"] for row in rows}


def _clashes(rows: Sequence[Row], key: str) -> bool:
    """Whether ``key`` has two values at one SNR."""
    return len({(row["snr_db"], row[key]) for row in rows}) > len(_snrs(rows))


def _points(command: str, rows: list[Row]) -> list[CurvePoint]:
    """Where several runs have computed one SNR, the sound row of the most samples counts."""
    effort = "packets" if command == Simulate.name else "samples"
    ranked = sorted(rows, key=lambda row: (not has_outdated_limit(row), row[effort] or 0))
    best = {row["snr_db"]: row for row in ranked}
    return [_point(best[snr_db]) for snr_db in sorted(best)]


def _point(row: Row) -> CurvePoint:
    snr_db, epsilon, lower = row["snr_db"], row["epsilon"], row["epsilon_lower"]
    upper = row["epsilon_upper"] or epsilon
    if row.get("method") == UNION_BOUND:
        return CurvePoint(snr_db, epsilon, epsilon, epsilon, "bound", row)
    # Old rows and those of random codes have no count of errors to go by.
    if has_only_a_limit(row) or (row["errors"] is None and is_loose(epsilon, upper)):
        return CurvePoint(snr_db, upper, upper, upper, "limit", row)
    lower = epsilon * (epsilon / upper) if lower is None else min(lower, epsilon)
    return CurvePoint(snr_db, epsilon, lower, upper, "estimate", row)
