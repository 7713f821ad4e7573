"""Figures along a swept setting: the best time, the design that reaches it, and its errors."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import BASELINE, N_F, N_P, N_TOT, Chart, floats, line_key, literal
from vlnsf_ray.report.columns import Columns
from vlnsf_ray.report.curves import Curves
from vlnsf_ray.report.points import code_caption, error_parts
from vlnsf_ray.report.time_panel import TimePanel
from vlnsf_ray.wording.crcs import differing_crcs
from vlnsf_ray.wording.numbers import number
from vlnsf_ray.wording.settings import name_of

# Feedback errors this many times the target change nothing, and can be as small as 1e-300.
_NEGLIGIBLE = 1e-4
_FEEDBACK_ERRORS = (
    ("p_sc", "white", r"$p_{\mathrm{s}\to\mathrm{c}}$, ACK heard as NACK"),
    ("p_cs", None, r"$p_{\mathrm{c}\to\mathrm{s}}$, NACK heard as ACK"),
)


def time_chart(curves: Curves) -> Chart:
    """The minimised time alone."""
    figure = chart.new_figure(3.4)
    axes = figure.add_subplot()
    panel = TimePanel(axes, curves)
    chart.add_legend(figure, panel.draw())
    chart.add_remark(figure, differing_crcs(point.row for point in curves.points))
    # A grant's airtime is part of the carrier, and has no length in ms.
    if not any(has_grants(p.row) and p.objective == "airtime" for p in curves.points):
        chart.add_milliseconds(axes, curves.points, upright=not panel.is_sideways)
    caption = (
        "The best variable-length design beside the shortest fixed-length code that meets the "
        "same target. Error bars span two standard errors either way, and are often smaller "
        "than the markers."
    )
    caption += code_caption(curves.points)
    if panel.label_sizes():
        caption += " Each label gives the first round's (n_tot, n_f) from that point on."
    title = f"{curves.time_label.capitalize()} against {name_of(curves.x.name)}"
    return chart.finish(figure, "time", title, caption + curves.scope, curves.columns())


def design_chart(curves: Curves) -> Chart:
    """The paper's four panels: the time, n_tot, n_f and n_p, and the feedback errors."""
    figure = chart.new_figure(4.9)
    times, lengths, overhead, last = chart.panels(figure, 4, across=2)
    keys = TimePanel(times, curves).draw()
    times.set_title(f"(a) {curves.time_label.capitalize()}")
    _draw_counts(lengths, curves, "n_tot")
    lengths.set(title="(b) Length of a round", ylabel=f"{N_TOT} [channel uses]")
    if any(point.designed("n_p") for point in curves.points):
        _draw_counts(overhead, curves, "n_f", dashed="n_p")
        overhead.set(title=f"(c) Feedback {N_F} and, dashed, pilots {N_P}", ylabel="channel uses")
    else:
        _draw_counts(overhead, curves, "n_f")
        overhead.set(title="(c) Feedback length", ylabel=f"{N_F} [channel uses]")
    caption = (
        "The design behind each time. Lengths are whole numbers, so the best one jumps where "
        "two designs take almost the same time."
    )
    errors = [p.designed(column) or 0 for p in curves.points for column in ("p_sc", "p_cs")]
    floor = _NEGLIGIBLE * min(point.row["target_epsilon"] for point in curves.points)
    if max(errors) > floor:
        keys += _draw_feedback_errors(last, curves)
        last.set(title="(d) Feedback errors", ylabel="probability")
        if any(0 < error < floor for error in errors):
            last.set_ylim(floor, max(1, 2 * max(errors)))
            caption += f" Probabilities under {number(floor, 3)} lie below (d)."
    else:
        _draw_counts(last, curves, "max_rounds")
        last.set(title="(d) Rounds within the latency limit", ylabel="rounds")
    chart.add_legend(figure, keys)
    chart.add_remark(figure, differing_crcs(point.row for point in curves.points))
    if any(point.has_unequal_rounds for point in curves.points):
        caption += " Where rounds are unequal, (b) and (c) give the first round."
    caption += curves.scope
    return chart.finish(figure, "design", "The optimal design", caption, curves.columns())


def budget_chart(curves: Curves) -> Chart:
    """Each curve's parts of ε, stacked to 100%."""
    count = len(curves.each)
    across = min(count, 2 if count == 4 else 3)
    figure = chart.new_figure(2.1 * math.ceil(count / across))
    columns: Columns = {curves.x.name: list(curves.x.numbers)}
    edges = curves.edges()
    for curve, axes in zip(curves.each, chart.panels(figure, count, across), strict=True):
        shares = [point.error_shares() if point else {} for point in curve.points]
        below = np.zeros(len(shares))
        for part in error_parts(curves.points):
            columns[f"{part}_percent{curve.suffix}"] = [each.get(part) for each in shares]
            above = below + floats(each.get(part, 0.0) for each in shares)
            colour = chart.PART_COLOURS[part]
            axes.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0)
            below = above
        curves.label_x(axes)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 100), ylabel="share of ε [%]")
        if count > 1:
            axes.set_title(literal(curve.label, 96 // across))
    chart.add_legend(figure, chart.part_keys(curves.points))
    caption = "How each design spends its error probability."
    if any(point.has_only_a_limit for point in curves.points):
        caption += " A blank stretch has no design, or only an upper limit on ε."
    elif any(point is None or point.time is None for c in curves.each for point in c.points):
        caption += " A blank stretch has no design."
    return chart.finish(figure, "budget", "The error budget", caption + curves.scope, columns)


def _draw_counts(axes: Axes, curves: Curves, column: str, *, dashed: str | None = None) -> None:
    for place, curve in enumerate(curves.each):
        # Whole numbers often coincide, so a curve is drawn bolder than those that may cover it.
        weight = 1 + 0.45 * (len(curves.each) - 1 - place) / max(len(curves.each) - 1, 1)
        style = curve.style
        style.update(drawstyle="steps-mid", markersize=weight * style["markersize"], lw=weight)
        axes.plot(curves.at, curve.designed(column), **style)
        if dashed:
            axes.plot(curves.at, curve.designed(dashed), ls="--", mfc="white", mew=0.7, **style)
    curves.label_x(axes)
    axes.set_ylim(0, 1.08 * max(axes.dataLim.y1, 1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _draw_feedback_errors(axes: Axes, curves: Curves) -> list[Artist]:
    keys: list[Artist] = []
    for column, face, label in _FEEDBACK_ERRORS:
        style: dict[str, Any] = {"ls": "", "mfc": face, "mew": 0.7}
        for curve in curves.each:
            values = curve.designed(column)
            axes.plot(curves.at, np.where(values > 0, values, np.nan), **style, **curve.style)
        keys.append(line_key(label, color=BASELINE, marker="o", **style))
    if curves.x.name == "target_epsilon":
        keys += axes.plot(curves.at, curves.at, color=BASELINE, ls=":", lw=0.9, label="target ε")
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    curves.label_x(axes)
    return keys
