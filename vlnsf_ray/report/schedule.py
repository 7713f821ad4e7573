"""The rounds of a design on a time line, and the thresholds of unequal rounds."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vlnsf_ray.readers.times import symbol_uses
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import COLOURS, MARKERS, Chart, floats, line_key, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.sweep import Sweep

PHASES = {
    "header": "#009E73",
    "pilots": "#E69F00",
    "data": "#A9D0EA",
    "feedback": "#0B4A73",
    "idle": "#e4e4e4",
}
# The share of the time line that a round needs to hold its redundancy version.
_NARROWEST_LABELLED = 0.035
_VERSION_LABEL: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 6.5}
_THRESHOLDS = {
    "gamma_dec": ("Decoding threshold", r"$\gamma_\mathrm{dec}$ [nats]"),
    "gamma_f": ("Feedback threshold", r"$\gamma_\mathrm{f}$"),
}


def schedule_chart(sweep: Sweep, points: Sequence[Point]) -> Chart:
    """The designs of ``points``, all of which are feasible."""
    unequal = [point for point in points if point.has_unequal_rounds]
    thresholds = [
        name
        for name in _THRESHOLDS
        if any(each[name] is not None for point in unequal for each in point.schedule)
    ]
    scales = 0.9 if points[0].uses_per_ms else 0.55
    heights = [scales + 0.5 * len(points), *([1.7] if thresholds else [])]
    figure = chart.new_figure(sum(heights) + 0.15)
    grid = figure.add_gridspec(len(heights), len(thresholds) or 1, height_ratios=heights)
    keys = _draw_time_lines(figure.add_subplot(grid[0, :]), sweep, points)
    for column, name in enumerate(thresholds):
        axes = figure.add_subplot(grid[1, column])
        for point, colour, marker in zip(unequal, COLOURS, MARKERS, strict=False):
            values = floats(each[name] for each in point.schedule)
            if name == "gamma_dec" and point.ends_by_accepting:
                values[-1] = math.nan
            label = literal(sweep.label(point), 50)
            (line,) = axes.plot(range(1, len(values) + 1), values, c=colour, marker=marker)
            if column == 0 and len(points) > 1:
                keys.append(line_key(label, color=line.get_color(), marker=marker))
        axes.set(title=_THRESHOLDS[name][0], xlabel="round", ylabel=_THRESHOLDS[name][1])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    chart.add_legend(figure, keys)
    caption = "Every round that a packet may use before its latency limit."
    if any(point.ends_by_accepting for point in unequal):
        caption += " A last round without a decoding threshold accepts whatever it has."
    if any(point.has_versions for point in points):
        caption += " RV is a round's redundancy version, and the CSV has those of short rounds."
    if len(points) < len(sweep.points):
        caption += f" Shown: {len(points)} of {len(sweep.points):,} studies."
    columns = from_rows(
        [
            {"place": place}
            | sweep.swept_settings(point)
            | {"round": number, **{k: v for k, v in each.items() if k != "rv"}, "end": end}
            | ({"rv": each["rv"]} if point.has_versions else {})
            for place, point in enumerate(points, start=1)
            for number, (each, end) in enumerate(
                zip(point.schedule, point.round_ends, strict=True), start=1
            )
        ]
    )
    return chart.finish(figure, "schedule", "The rounds", caption, columns)


def _spans(point: Point) -> dict[str, list[tuple[int, int]]]:
    """The (start, length) of each phase. Every fading block opens with its own pilots.

    Those of a tapped delay line are spread over the grid, which has a figure of its own.
    """
    blocks = point.settings.get("blocks_per_round")
    header = int(point.settings.get("header_uses") or 0)
    spans: dict[str, list[tuple[int, int]]] = {phase: [] for phase in PHASES}
    start = 0
    for each, end in zip(point.schedule, point.round_ends, strict=True):
        spans["header"].append((start, header))
        start, n = start + header, each["n"] - header
        spans["data"].append((start, n))
        count = blocks if each["n_p"] and isinstance(blocks, int) else 1
        for block in range(count):
            spans["pilots"].append((start, each["n_p"] * (not symbol_uses(point.row))))
            start += n // count + (block < n % count)
        spans["feedback"].append((start, each["n_f"]))
        spans["idle"].append((start + each["n_f"], end - start - each["n_f"]))
        start = end
    return {phase: drawn for phase in spans if (drawn := [s for s in spans[phase] if s[1]])}


def _label_versions(axes: Axes, place: int, point: Point, narrowest: float) -> None:
    for (start, n), each in zip(_spans(point)["data"], point.schedule, strict=True):
        if n >= narrowest:
            label = f"RV{each['rv']}"
            axes.text(start + n / 2, place + 0.22, label, **_VERSION_LABEL)


def _draw_time_lines(axes: Axes, sweep: Sweep, points: Sequence[Point]) -> list[Artist]:
    drawn: set[str] = set()
    limit = max(point.row["max_latency"] for point in points)
    for place, point in enumerate(points):
        for phase, spans in _spans(point).items():
            order = 1 if phase == "data" else 2
            axes.broken_barh(spans, (place, 0.42), color=PHASES[phase], lw=0, zorder=order)
            drawn.add(phase)
        if point.has_versions:
            _label_versions(axes, place, point, _NARROWEST_LABELLED * limit)
        axes.text(0, place - 0.08, literal(sweep.label(point)), va="baseline")
        axes.plot(point.row["service_time"], place + 0.53, "^", color=COLOURS[1], markersize=5)
    top = -0.4 if sweep.axes else -0.1
    axes.set(xlabel="channel uses", xlim=(0, limit), ylim=(len(points) - 0.3, top), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    chart.add_milliseconds(axes, points)
    return [
        *(Patch(color=colour, label=phase) for phase, colour in PHASES.items() if phase in drawn),
        line_key("average service time", color=COLOURS[1], marker="^", markersize=5, ls=""),
    ]
