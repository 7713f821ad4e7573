"""The curves of a sweep: their studies, their colours and the horizontal axis that they share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from vlnsf_ray.report.chart import COLOURS, MARKERS, Values, floats, literal
from vlnsf_ray.report.columns import Columns, suffixes
from vlnsf_ray.report.converse import converse_blocklengths
from vlnsf_ray.report.points import WITH_A_CODE, Point
from vlnsf_ray.report.sweep import Axis, Sweep
from vlnsf_ray.wording.settings import axis_label, describe, time_label

_MOST_MARKED = 60
_BASELINE_COLUMNS = ("fixed_blocklength", "fixed_time", "converse_blocklength")
_DESIGN_COLUMNS = (
    *("service_time", "service_time_stderr", "receiver_latency", "receiver_latency_stderr"),
    *("epsilon", "epsilon_upper", "n_tot", "n_f", "n_p", "max_rounds", "q", "p_sc", "p_cs"),
    *("airtime", "airtime_stderr", "rate", "ebn0_db"),
)
_LATER = ("delivery_time", "delivery_time_stderr", "transmissions")


@dataclass(frozen=True)
class Curve:
    label: str
    # What this curve's columns end in, in the CSV.
    suffix: str
    # One entry for each number of the axis; None where the study has not finished.
    points: list[Point | None]
    # The time at x = ∞ (noiseless feedback), which has no place on the axis.
    limit: float | None
    colour: str
    marker: str

    def read(self, value: Callable[[Point], float | None]) -> Values:
        return floats(None if point is None else value(point) for point in self.points)

    def designed(self, column: str) -> Values:
        return self.read(lambda point: point.designed(column))

    @property
    def is_dense(self) -> bool:
        return len(self.points) > _MOST_MARKED

    @property
    def style(self) -> dict[str, Any]:
        size = 1.0 if self.is_dense else 2.8
        return {"color": self.colour, "marker": self.marker, "markersize": size}


@dataclass(frozen=True)
class Curves:
    x: Axis
    each: Sequence[Curve]
    # A sentence on the curves that were left out, or nothing.
    scope: str
    converse: Mapping[Point, int | None]

    @classmethod
    def of(cls, sweep: Sweep, x: Axis) -> Self:
        groups = sweep.curves()
        first = groups[0].settings
        held = [name for name in first if all(g.settings[name] == first[name] for g in groups)]
        distinct = [name for name in first if name not in held]
        endings = suffixes([group.settings for group in groups])
        each = [
            Curve(
                describe(group.settings, distinct) or "variable-length code",
                suffix,
                group.along(x),
                next((p.time for p in group.points if p.settings.get(x.name) == math.inf), None),
                colour,
                marker,
            )
            for group, suffix, colour, marker in zip(
                groups, endings, COLOURS, MARKERS, strict=False
            )
        ]
        total = len(sweep.groups(sweep.axes[1:]))
        where = f", at {describe(first, held)}" if held else ""
        scope = f" Shown: {len(each)} of {total:,} curves{where}." if len(each) < total else ""
        points = [point for curve in each for point in curve.points if point]
        return cls(x, each, scope, converse_blocklengths(points))

    @property
    def at(self) -> Values:
        return floats(self.x.numbers)

    @property
    def points(self) -> list[Point]:
        return [point for curve in self.each for point in curve.points if point]

    @property
    def time_label(self) -> str:
        return time_label(point.objective for point in self.points)

    def label_x(self, axes: Axes) -> None:
        """Make the horizontal axis span the whole sweep, also where its ends have no design."""
        axes.set_xlabel(literal(axis_label(self.x.name), 44))
        if self.x.is_logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        elif all(value == int(value) for value in self.x.numbers):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.update_datalim([(self.at[0], 1), (self.at[-1], 1)], updatey=False)
        axes.autoscale(axis="x")

    def edges(self) -> Values:
        """The borders between neighbouring values of x, halfway on the axis's own scale."""
        at = np.log(self.at) if self.x.is_logarithmic else self.at
        padded = np.concatenate(([2 * at[0] - at[1]], at, [2 * at[-1] - at[-2]]))
        edges: Values = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.x.is_logarithmic else edges

    def columns(self) -> Columns:
        """One row a value of x, and one set of columns a curve."""
        columns: Columns = {self.x.name: list(self.x.numbers)}
        for curve in self.each:
            rows = [self._values_of(point) if point else {} for point in curve.points]
            for name in (*_DESIGN_COLUMNS, *_BASELINE_COLUMNS, "feasible", *WITH_A_CODE, *_LATER):
                columns[name + curve.suffix] = [row.get(name) for row in rows]
            if curve.limit is not None:
                columns[f"time_at_inf{curve.suffix}"] = [curve.limit] * len(rows)
        return columns

    def _values_of(self, point: Point) -> dict[str, float | None]:
        return {column: point.designed(column) for column in (*_DESIGN_COLUMNS, *_LATER)} | {
            "fixed_blocklength": point.row["fixed_blocklength"],
            "fixed_time": point.fixed_time,
            "converse_blocklength": self.converse.get(point),
            "feasible": point.row["feasible"],
            **{key: point.row[key] for key in WITH_A_CODE},
        }
