"""What a campaign swept, and which of its studies the figures show."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vlnsf_ray.report.points import Point
from vlnsf_ray.wording.selection import spread
from vlnsf_ray.wording.settings import Setting, describe

MOST_CURVES = 6
MOST_COMPARED = 12
MOST_FEATURED = 4

# Among settings with equally many values, the earlier one makes the better horizontal axis.
_AXIS_PREFERENCE = ("target_epsilon", "snr_db", "feedback_snr_db", "bits", "max_latency")

# By size, which the alphabet does not give.
_MODULATIONS = ("qpsk", "16qam", "64qam", "256qam", "gaussian")


@dataclass(frozen=True)
class Axis:
    """A setting that takes several values, in ascending order."""

    name: str
    values: tuple[Setting, ...]

    @property
    def numbers(self) -> list[float]:
        """The values that have a place on a number line."""
        return [v for v in self.values if isinstance(v, int | float) and math.isfinite(v)]

    @property
    def is_logarithmic(self) -> bool:
        """Whether the values span a decade and lie more evenly on a logarithmic scale."""
        numbers = np.array(self.numbers, dtype=float)
        if len(numbers) < 2 or numbers[0] <= 0 or numbers[-1] < 10 * numbers[0]:
            return False
        widest_gap = [np.diff(each).max() / np.ptp(each) for each in (np.log(numbers), numbers)]
        return self.name == "target_epsilon" or bool(widest_gap[0] < widest_gap[1])


@dataclass(frozen=True)
class Group:
    """The studies that agree on ``settings``: one curve, or one panel of a map."""

    settings: dict[str, Setting]
    points: list[Point]

    @property
    def label(self) -> str:
        return describe(self.settings, self.settings)

    def along(self, axis: Axis) -> list[Point | None]:
        """The study at each of the axis's numbers, or None where it has not finished."""
        found = {point.settings.get(axis.name): point for point in self.points}
        return [found.get(value) for value in axis.numbers]


class Sweep:
    """The settings of ``points``, split into constant ones and axes, the longest axis first."""

    def __init__(self, points: Sequence[Point]) -> None:
        names = dict.fromkeys(name for point in points for name in point.settings)
        values = {name: {point.settings.get(name) for point in points} for name in names}
        varying = [name for name in names if len(values[name]) > 1]
        self.constants = {name: points[0].settings[name] for name in names if name not in varying}
        # A feedback link left at its default follows the forward one, and is no axis of its own.
        self.followers = {
            name: leader
            for name in varying
            if (leader := name.removeprefix("feedback_")) != name
            and all(point.settings.get(name) == point.settings.get(leader) for point in points)
        }
        axes = [
            Axis(name, tuple(sorted(values[name], key=_order)))
            for name in varying
            if name not in self.followers
        ]
        self.axes = sorted(axes, key=_axis_rank)
        # In the order of a study file, which is how labels and tables list them.
        self.swept = [axis.name for axis in axes]
        self.points = [point for group in self.groups(axes, points) for point in group.points]

    @property
    def x(self) -> Axis | None:
        """The axis that curves run along, or None if the studies are better set side by side."""
        needed = 3 if len(self.points) <= MOST_COMPARED else 2
        return self.axes[0] if self.axes and len(self.axes[0].numbers) >= needed else None

    def label(self, point: Point) -> str:
        """What sets ``point`` apart from the other studies."""
        return describe(point.settings, self.swept)

    def swept_settings(self, point: Point) -> dict[str, Setting]:
        return {name: point.settings.get(name) for name in self.swept}

    def groups(self, axes: Sequence[Axis], points: Sequence[Point] | None = None) -> list[Group]:
        """The studies split by their values on ``axes``, in ascending order."""
        names = [axis.name for axis in axes]
        members = defaultdict(list)
        for point in self.points if points is None else points:
            members[tuple(point.settings.get(name) for name in names)].append(point)
        keys = sorted(members, key=lambda key: [_order(value) for value in key])
        return [Group(dict(zip(names, key, strict=True)), members[key]) for key in keys]

    def curves(self) -> list[Group]:
        """The curves to draw: all of them, or a slice along the second axis if they are many."""
        curves = self.groups(self.axes[1:])
        if len(curves) <= MOST_CURVES:
            return curves
        slices = self.groups(self.axes[2:])
        middle_first = sorted(range(len(slices)), key=lambda place: abs(place - len(slices) // 2))
        fullest = slices[max(middle_first, key=lambda at: len(_with_design(slices[at].points)))]
        return spread(self.groups(self.axes[1:], fullest.points), MOST_CURVES)

    def featured(self) -> list[Point]:
        """The few studies whose rounds and search are drawn: each curve's slowest design."""
        if self.x is None:
            return spread(_with_design(self.points) or self.points, MOST_FEATURED)
        slowest = [
            max(designs, key=lambda point: point.time or 0.0)
            for curve in self.curves()
            if (designs := _with_design(curve.points))
        ]
        return spread(slowest or self.points, MOST_FEATURED)


def _with_design(points: Sequence[Point]) -> list[Point]:
    return [point for point in points if point.status == "feasible"]


def _order(value: Setting) -> tuple[int, float, str]:
    if isinstance(value, int | float):
        return 0, value, ""
    if value in _MODULATIONS:
        return 1, _MODULATIONS.index(value), ""
    return (3, 0, "") if value is None else (2, 0, value)


def _axis_rank(axis: Axis) -> tuple[int, int]:
    known = axis.name in _AXIS_PREFERENCE
    return -len(axis.numbers), _AXIS_PREFERENCE.index(axis.name) if known else len(_AXIS_PREFERENCE)
