"""The panel that sets each curve's minimised time against the fixed-length baseline."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.times import symbol_uses
from vlnsf_ray.report.chart import BASELINE, Values, line_key, literal, missing_style
from vlnsf_ray.report.curves import Curves
from vlnsf_ray.wording.settings import describe

_MOST_LABELLED = 21
# The share of the panel that one curve's marks of missing designs take.
_LANE = 0.04
_SIZES_LABEL: dict[str, Any] = {
    "xytext": (3, 4),
    "textcoords": "offset points",
    "fontsize": 6.5,
    "bbox": {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.6},
    "zorder": 2.5,
}


class TimePanel:
    def __init__(self, axes: Axes, curves: Curves) -> None:
        self._axes = axes
        self._curves = curves
        # As in the paper, an error probability goes up the page and time goes across.
        self.is_sideways = curves.x.name == "target_epsilon"

    def draw(self) -> list[Artist]:
        """Draw the panel and return the keys of its legend."""
        keys = self._draw_times() + self._draw_limits()
        keys += self._draw_codes_sent_once() + self._draw_random_codes() + self._draw_baselines()
        is_grid = all(symbol_uses(point.row) for point in self._curves.points)
        label = f"{self._curves.time_label} [{'resource elements' if is_grid else 'channel uses'}]"
        if self.is_sideways:
            scale = "log" if self._curves.x.is_logarithmic else "linear"
            self._axes.set(xlabel=label, ylabel="target error probability ε", yscale=scale)
            self._axes.yaxis.set_minor_locator(NullLocator())
            self._axes.update_datalim([(1, at) for at in self._curves.at], updatex=False)
            self._axes.autoscale()
        else:
            self._curves.label_x(self._axes)
            self._axes.set_ylabel(label)
        return keys + self._mark_missing()

    def label_sizes(self) -> bool:
        """Write (n_tot, n_f) beside each point where it changes, if there is room."""
        curve, *others = self._curves.each
        are_grants = all_have_grants(point.row for point in self._curves.points)
        if others or are_grants or self.is_sideways or len(curve.points) > _MOST_LABELLED:
            return False
        previous = None
        for at, point in zip(self._curves.at, curve.points, strict=True):
            if point is None or point.time is None:
                continue
            sizes = f"({point.designed('n_tot')}, {point.designed('n_f')})"
            if sizes != previous:
                self._axes.annotate(sizes, (at, point.time), **_SIZES_LABEL)
            previous = sizes
        return previous is not None

    def _oriented(self, times: Values) -> tuple[Values, Values]:
        return (times, self._curves.at) if self.is_sideways else (self._curves.at, times)

    def _draw_times(self) -> list[Artist]:
        for curve in self._curves.each:
            error = 2 * curve.read(lambda point: point.designed(f"{point.objective}_stderr") or 0)
            bars: dict[str, Any] = {"xerr" if self.is_sideways else "yerr": error}
            x, y = self._oriented(curve.read(lambda point: point.time))
            self._axes.errorbar(x, y, elinewidth=0.7, zorder=3, **bars, **curve.style)
        return [line_key(literal(curve.label), **curve.style) for curve in self._curves.each]

    def _draw_limits(self) -> list[Artist]:
        style: dict[str, Any] = {"linestyle": "-.", "linewidth": 0.9}
        lines = [
            self._axes.axhline(curve.limit, color=curve.colour, **style)
            for curve in self._curves.each
            if curve.limit is not None
        ]
        if not lines:
            return []
        name = self._curves.x.name
        colour = lines[0].get_color() if len(lines) == 1 else BASELINE
        return [line_key(literal(describe({name: math.inf}, [name])), c=colour, **style)]

    def _draw_codes_sent_once(self) -> list[Artist]:
        if not any(point.row["code_time"] for point in self._curves.points):
            return []
        style: dict[str, Any] = {"linestyle": (0, (2.5, 1.2)), "linewidth": 1.4, "ms": 2.5}
        style["marker"] = "" if self._curves.each[0].is_dense else "s"
        for curve in self._curves.each:
            times = curve.read(lambda point: point.row["code_time"])
            self._axes.plot(*self._oriented(times), color=curve.colour, **style)
        colour = curve.colour if len(self._curves.each) == 1 else BASELINE
        return [line_key("the same code sent once", color=colour, **style)]

    def _draw_random_codes(self) -> list[Artist]:
        if not any(point.row["random_coding_time"] for point in self._curves.points):
            return []
        style: dict[str, Any] = {"linewidth": 0.7, "ms": 2.5, "mfc": "white", "mew": 0.7}
        style["marker"] = "" if self._curves.each[0].is_dense else "o"
        each = self._curves.each
        times = [curve.read(lambda point: point.row["random_coding_time"]) for curve in each]
        colour = each[0].colour if len(each) == 1 else BASELINE
        # Curves that differ only in their code have one random code between them.
        is_shared = all(np.array_equal(times[0], other, equal_nan=True) for other in times)
        for curve, own in zip(each[:1] if is_shared else each, times, strict=False):
            self._axes.plot(
                *self._oriented(own), color=colour if is_shared else curve.colour, **style
            )
        return [line_key("the same with a random code", color=colour, **style)]

    def _draw_baselines(self) -> list[Artist]:
        each = self._curves.each
        lengths = np.array([c.read(lambda point: point.row["fixed_blocklength"]) for c in each])
        if np.isnan(lengths).all():
            return []
        times = np.array([curve.read(lambda point: point.fixed_time) for curve in each])
        # A dot shows a length that has no neighbour, but many dots would fill in the dashes.
        marker = "" if self._curves.each[0].is_dense else "."
        style: dict[str, Any] = {"linestyle": "--", "linewidth": 0.9, "marker": marker, "ms": 1.5}
        kind = "random " if any(point.row["code"] for point in self._curves.points) else ""
        shared = np.fmax.reduce(lengths)
        if not np.array_equal(shared, np.fmin.reduce(lengths), equal_nan=True):
            for curve, own in zip(each, times, strict=True):
                self._axes.plot(*self._oriented(own), color=curve.colour, **style)
            return [line_key(f"{kind}fixed-length code, by colour", color=BASELINE, **style)]
        self._axes.plot(*self._oriented(shared), color=BASELINE, **style)
        keys: list[Artist] = [line_key(f"{kind}fixed-length code", color=BASELINE, **style)]
        converse = np.fmin.reduce([curve.read(self._curves.converse.get) for curve in each])
        if not np.isnan(converse).all():
            band: dict[str, Any] = {"color": BASELINE, "alpha": 0.18, "linewidth": 0}
            fill = self._axes.fill_betweenx if self.is_sideways else self._axes.fill_between
            fill(self._curves.at, converse, shared, **band)
            keys.append(Patch(label="gap to its converse", **band))
        if any(point.baseline_drops for point in self._curves.points):
            style["linestyle"] = ":"
            self._axes.plot(*self._oriented(np.fmin.reduce(times)), color=BASELINE, **style)
            keys.append(line_key(f"{kind}fixed-length, dropping packets", color=BASELINE, **style))
        return keys

    def _mark_missing(self) -> list[Artist]:
        """Studies without a design, as marks beyond the far end of the time axis."""
        axes = self._axes
        # Read before the marks go in, since they are no data.
        low, high = axes.get_xlim() if self.is_sideways else axes.get_ylim()
        transform = axes.get_yaxis_transform() if self.is_sideways else axes.get_xaxis_transform()
        keys: dict[str, Artist] = {}
        lanes = 0
        for curve in self._curves.each:
            statuses = np.array([point.status if point else "" for point in curve.points])
            present = [status for status in ("infeasible", "failed") if status in statuses]
            for status in present:
                lane = np.where(statuses == status, 1 - _LANE * (lanes + 0.6), np.nan)
                style = missing_style(status, curve.colour)
                axes.plot(*self._oriented(lane), transform=transform, **style)
                keys[status] = line_key(status, **missing_style(status, BASELINE))
            lanes += bool(present)
        if not any(point.time or point.row["fixed_blocklength"] for point in self._curves.points):
            low, high = 0, max(point.row["max_latency"] for point in self._curves.points)
        self._set_time_range(max(low, 0), high, _LANE * (lanes + 0.2) if lanes else 0)
        return list(keys.values())

    def _set_time_range(self, low: float, high: float, margin: float) -> None:
        """Show ``low`` to ``high``, and beyond it a shaded ``margin`` that has no scale."""
        axes = self._axes
        end = low + (high - low) / (1 - margin)
        if margin:
            side = axes.xaxis if self.is_sideways else axes.yaxis
            ticks = side.get_major_locator().tick_values(low, high)
            side.set_ticks([tick for tick in ticks if low <= tick <= high])
            (axes.axvspan if self.is_sideways else axes.axhspan)(high, end, color="#f0f0f0", lw=0)
        axes.set(**{"xlim" if self.is_sideways else "ylim": (low, end)})
