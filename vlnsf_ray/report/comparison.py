"""A few studies side by side: their times against the baseline, and their error budgets."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.rivals import sent_once_columns
from vlnsf_ray.readers.times import times_shown
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import BASELINE, COLOURS, Chart, floats, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.converse import converse_blocklengths
from vlnsf_ray.report.points import ERROR_PARTS, WITH_A_CODE, Point, code_caption, error_parts
from vlnsf_ray.report.sweep import MOST_COMPARED, Sweep
from vlnsf_ray.wording.crcs import differing_crcs
from vlnsf_ray.wording.error_rates import epsilon_text
from vlnsf_ray.wording.selection import spread

_BARS = {
    "service_time": ("average service time", COLOURS[1]),
    "receiver_latency": ("average receiver latency", "#EDAE83"),
    "airtime": ("average airtime", "#8A3B00"),
    "delivery_time": ("average delivery time", "#009E73"),
    "code_blocklength": ("the same code sent once", "#6A51A3"),
    "code_time": ("sent once, dropping packets", "#BCB0DA"),
    "random_coding_time": ("best design for a random code", "#A9D0EA"),
    "fixed_blocklength": ("fixed-length code", BASELINE),
    "converse_blocklength": ("converse on its length", "#c4c4c4"),
    "fixed_time": ("fixed-length, dropping packets", "#8f8f8f"),
}
_LATER_COLUMNS = (
    *("epsilon_upper", "delivery_time", "delivery_time_stderr", "transmissions"),
    *("epsilon_data", "epsilon_missed_grant"),
)
_REMARK: dict[str, Any] = {"ha": "center", "va": "center", "style": "italic"}


def comparison_chart(sweep: Sweep) -> Chart:
    points = spread(sweep.points, MOST_COMPARED)
    converse = converse_blocklengths(points)
    rows = [_values_of(point, converse.get(point)) for point in points]
    height = 0.9 if any(point.row["code"] for point in points) else 0.6
    figure = chart.new_figure(0.65 + height * (len(points) + 1))
    times, budget = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
    whole = [point.row for point in points]
    # A grant's airtime and its times are counts of such different size that they share no axis.
    are_grants = all_have_grants(whole)
    wanted = list(dict.fromkeys(p.objective for p in points)) if are_grants else times_shown(whole)
    wanted += sent_once_columns(whole)
    wanted += ["random_coding_time", "fixed_blocklength", "converse_blocklength"]
    wanted += ["fixed_time"] * any(point.baseline_drops for point in points)
    keys = _draw_times(times, rows, wanted)
    _draw_budget(budget, points)
    times.set_yticks(range(len(points)), [literal(sweep.label(point), 28) for point in points])
    times.set_ylim(len(points) - 0.5, -0.5)
    for axes in (times, budget):
        axes.grid(False, axis="y")
        axes.tick_params(axis="y", length=0)
    figure.legend(handles=keys, loc="outside lower left", ncols=2)
    figure.legend(handles=chart.part_keys(points), loc="outside lower right", ncols=2)
    chart.add_remark(figure, differing_crcs(point.row for point in points))
    caption = (
        "(a) The best variable-length design beside the shortest fixed-length code that meets "
        "the same target. Error bars span two standard errors either way. (b) How the design "
        "spends its error probability."
    )
    caption += code_caption(points)
    if len(points) < len(sweep.points):
        caption += f" Shown: {len(points)} of {len(sweep.points):,} studies."
    columns = from_rows(
        [
            {"place": place} | sweep.swept_settings(point) | row
            for place, (point, row) in enumerate(zip(points, rows, strict=True), start=1)
        ]
    )
    return chart.finish(figure, "comparison", "Time and error budget", caption, columns)


def _values_of(point: Point, converse: int | None) -> dict[str, Any]:
    times = ("service_time", "service_time_stderr", "receiver_latency", "receiver_latency_stderr")
    return {column: point.designed(column) for column in (*times, "epsilon", *ERROR_PARTS)} | {
        "fixed_blocklength": point.row["fixed_blocklength"],
        "fixed_time": point.fixed_time,
        "converse_blocklength": converse,
        "feasible": point.row["feasible"],
        **{key: point.designed(key) for key in ("airtime", "airtime_stderr", "rate", "ebn0_db")},
        **{key: point.row[key] for key in WITH_A_CODE},
        **{key: point.designed(key) for key in _LATER_COLUMNS},
    }


def _draw_times(axes: Axes, rows: list[dict[str, Any]], wanted: list[str]) -> list[Artist]:
    present = [column for column in wanted if any(row[column] is not None for row in rows)]
    thickness = 0.82 / max(len(present), 2)
    for slot, column in enumerate(present):
        places = [place for place, row in enumerate(rows) if row[column] is not None]
        values = [rows[place][column] for place in places]
        errors = [2 * (rows[place].get(f"{column}_stderr") or 0.0) for place in places]
        bars = axes.barh(
            np.array(places) + (slot - (len(present) - 1) / 2) * thickness,
            values,
            height=0.9 * thickness,
            xerr=errors if any(errors) else None,
            error_kw={"elinewidth": 0.7},
            color=_BARS[column][1],
        )
        labels = [f"{value:.1f}" if isinstance(value, float) else str(value) for value in values]
        axes.bar_label(bars, labels, padding=3, fontsize=7)
    axes.set(title="(a) Time", xlabel="channel uses", xlim=(0, 1.14 * max(axes.dataLim.x1, 1)))
    names = {column: _BARS[column][0] for column in present}
    if "code_time" in names and "code_blocklength" not in names:
        names["code_time"] = "the best single grant"
    if any(row["code_blocklength"] or row["random_coding_time"] for row in rows):
        names |= {column: f"random {names[column]}" for column in names if "fixed_" in column}
    return [Patch(color=_BARS[column][1], label=name) for column, name in names.items()]


def _draw_budget(axes: Axes, points: list[Point]) -> None:
    shares = [point.error_shares() for point in points]
    before = np.zeros(len(points))
    for part in error_parts(points):
        widths = floats(each.get(part, 0.0) for each in shares)
        colour = chart.PART_COLOURS[part]
        bars = axes.barh(range(len(points)), widths, height=0.45, left=before, color=colour)
        labels = [f"{width:.0f}%" if width >= 12 else "" for width in widths]
        ink = "white" if part == "epsilon_undetected" else "black"
        axes.bar_label(bars, labels, label_type="center", fontsize=7, color=ink)
        before = before + widths
    for place, point in enumerate(points):
        if point.has_only_a_limit:
            axes.text(50, place, f"only a limit: ε {epsilon_text(point.row, 3)}", **_REMARK)
        elif point.status != "feasible":
            axes.text(50, place, point.status, **_REMARK)
    axes.set(title="(b) Error budget", xlabel="share of ε [%]", xlim=(0, 100))
