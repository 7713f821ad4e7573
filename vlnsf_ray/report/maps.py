"""Sweeps with too many curves to draw, as coloured maps over their two longest axes."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis as Side
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import LogFormatter

from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import BASELINE, Chart, line_key, literal
from vlnsf_ray.report.columns import Columns, from_rows
from vlnsf_ray.report.points import Point, code_caption
from vlnsf_ray.report.sweep import Axis, Sweep
from vlnsf_ray.wording.selection import spread
from vlnsf_ray.wording.settings import axis_label, time_label, value_of

_MOST_PANELS = 12


def map_charts(sweep: Sweep) -> list[Chart]:
    """The minimised time, and what it saves over a fixed-length code."""
    times = [point.time for point in sweep.points if point.time is not None]
    if not times:
        return []
    label = time_label(point.objective for point in sweep.points)
    scale = LogNorm if max(times) > 10 * min(times) else Normalize
    charts = [
        _map_chart(
            sweep,
            lambda point: point.time,
            scale(min(times), max(times)),
            "viridis",
            f"{label} [channel uses]",
            (
                "time-map",
                f"{label.capitalize()} over the sweep",
                "One cell a study. Grey has no design.",
            ),
        )
    ]
    savings = [abs(point.saving) for point in sweep.points if point.saving is not None]
    if savings:
        caption = (
            "Blue where the variable-length code takes less time on average than the shortest "
            "fixed-length code, red where it takes more. Grey where either has no design."
        ) + code_caption(sweep.points)
        charts.append(
            _map_chart(
                sweep,
                lambda point: point.saving,
                CenteredNorm(0, max(*savings, 1.0)),
                "RdBu",
                "time saved over a fixed-length code [%]",
                ("saving-map", "Where feedback pays", caption),
            )
        )
    return charts


def _map_chart(
    sweep: Sweep,
    value: Callable[[Point], float | None],
    norm: Normalize,
    colours: str,
    label: str,
    words: tuple[str, str, str],
) -> Chart:
    name, title, caption = words
    x, y, *others = sweep.axes
    facets = sweep.groups(others)
    shown = spread(facets, _MOST_PANELS)
    across = {1: 1, 2: 2, 4: 2}.get(len(shown), 3 if len(shown) <= 9 else 4)
    height = (3.6, 2.7, 1.9, 1.6)[across - 1] + 0.14 * max(min(len(others), 3) - 1, 0)
    figure = chart.new_figure(height * math.ceil(len(shown) / across) + 0.3)
    all_axes = chart.panels(figure, len(shown), across)
    column_of = {setting: place for place, setting in enumerate(x.values)}
    row_of = {setting: place for place, setting in enumerate(y.values)}
    keys: dict[str, Artist] = {}
    for place, (facet, axes) in enumerate(zip(shown, all_axes, strict=True)):
        grid = np.full((len(y.values), len(x.values)), np.nan)
        missing: dict[str, list[tuple[int, int]]] = {}
        for point in facet.points:
            column, row = column_of[point.settings.get(x.name)], row_of[point.settings.get(y.name)]
            grid[row, column] = value(point)
            if point.status != "feasible":
                missing.setdefault(point.status, []).append((column, row))
        image = axes.imshow(
            grid, cmap=colours, norm=norm, origin="lower", aspect="auto", interpolation="none"
        )
        size = float(np.clip(220 / across / max(grid.shape), 0.8, 4))
        for status, cells in missing.items():
            style = chart.missing_style(status, BASELINE)
            keys[status] = line_key(status, **style)
            style.update(ms=size, mew=size / 6, rasterized=len(cells) > chart.MOST_VECTOR_MARKS)
            axes.plot(*zip(*cells, strict=True), **style)
        axes.set_facecolor("#dddddd")
        axes.grid(False)
        axes.set_title(literal(facet.label, 100 // across), fontsize=7.5)
        # Only the outer panels are labelled.
        _label_cells(axes.xaxis, x, 14 // across if place + across >= len(shown) else 0)
        _label_cells(axes.yaxis, y, max(12 // across, 5) if place % across == 0 else 0)
    bar = figure.colorbar(image, ax=all_axes, label=label, aspect=30, pad=0.02)
    if isinstance(norm, LogNorm):
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(3, 0.5)))
    if keys:
        chart.add_legend(figure, list(keys.values()))
    if len(shown) < len(facets):
        caption += f" Shown: {len(shown)} of {len(facets):,} panels. The CSV has every study."
    return chart.finish(figure, name, title, caption, _columns(sweep))


def _label_cells(side: Side, axis: Axis, most: int) -> None:
    """Cells are of equal size whatever their values, so each tick names one cell."""
    places = range(0, len(axis.values), math.ceil(len(axis.values) / most)) if most else range(0)
    labels = [value_of(axis.name, axis.values[place], digits=3) for place in places]
    side.set_ticks(places, [literal(text, 12) for text in labels], fontsize=7)
    if most:
        side.set_label_text(literal(axis_label(axis.name), 32))


def _columns(sweep: Sweep) -> Columns:
    return from_rows(
        [
            sweep.swept_settings(point)
            | {
                "time": point.time,
                "fixed_blocklength": point.row["fixed_blocklength"],
                "saving_percent": point.saving,
                "feasible": point.row["feasible"],
                "fixed_time": point.fixed_time,
                "code_blocklength": point.row["code_blocklength"],
                "code_time": point.row["code_time"],
            }
            for point in sweep.points
        ]
    )
