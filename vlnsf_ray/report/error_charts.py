"""The figures of a given design or length against SNR: its error rate, and its time."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from vlnsf_ray.readers.times import has_grants, symbol_uses
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import (
    BASELINE,
    COLOURS,
    LIMIT,
    MARKERS,
    Chart,
    floats,
    line_key,
    literal,
)
from vlnsf_ray.report.columns import Columns, word
from vlnsf_ray.spec.command import FixedLength, Simulate
from vlnsf_ray.wording.crcs import differing_crcs
from vlnsf_ray.wording.crossings import crossing
from vlnsf_ray.wording.error_curves import ErrorCurve, predicted, shared_settings
from vlnsf_ray.wording.settings import axis_label, question, time_label
from vlnsf_ray.wording.yardsticks import (
    RAISED,
    Yardstick,
    cautions,
    decades,
    drawn,
    has_raised_limits,
)

_DASHES = {"bound": "--", "converse": ":"}
_KINDS = {"bound": "random-coding bound", "converse": "converse"}
_LABEL_WIDTH, _TITLE_WIDTH = 100, 135


def error_charts(curves: Sequence[ErrorCurve], lines: Sequence[Yardstick]) -> list[Chart]:
    """``lines`` are the yardsticks of the curves that are ``drawn``."""
    shown = drawn(curves)
    scope = f" Shown: {len(shown)} of {len(curves):,} curves." * (len(shown) < len(curves))
    with chart.house_style():
        charts = [_error_rate(shown, lines, scope)]
        if any((curve.row.get("max_rounds") or 1) > 1 for curve in shown):
            charts.append(_time(shown, scope))
    return charts


def _styles(curves: Sequence[ErrorCurve]) -> dict[ErrorCurve, dict[str, Any]]:
    each = zip(curves, COLOURS, MARKERS, strict=False)
    return {curve: {"color": colour, "marker": marker} for curve, colour, marker in each}


def _error_rate(curves: Sequence[ErrorCurve], lines: Sequence[Yardstick], scope: str) -> Chart:
    figure = chart.new_figure(4.0)
    axes, styles = figure.add_subplot(), _styles(curves)
    low, high = decades(curves)
    keys = [_draw_curve(axes, curve, style, 10.0**low) for curve, style in styles.items()]
    is_one_link = len({line.curves[0] for line in lines}) == 1
    for line in lines:
        colour = BASELINE if is_one_link else styles[line.curves[0]]["color"]
        dashed: dict[str, Any] = {"color": colour, "ls": _DASHES[line.kind], "lw": 1.0}
        axes.plot(list(line.values), list(line.values.values()), **dashed)
    for kind, line in {line.kind: line for line in lines}.items():
        label = line.label if is_one_link else f"{_KINDS[kind]}, by colour"
        keys.append(line_key(literal(label, _LABEL_WIDTH), color=BASELINE, ls=_DASHES[kind], lw=1))
    target_style: dict[str, Any] = {"color": "black", "lw": 0.6, "ls": "-."}
    for target in {curve.target for curve in curves}:
        axes.axhline(target, zorder=1, **target_style)
    keys.append(line_key("target", **target_style))
    kinds = {point.kind for curve in curves for point in curve.points}
    if "limit" in kinds:
        keys.append(line_key("upper limit: too few errors", color=BASELINE, **LIMIT))
    if "bound" in kinds:
        keys.append(line_key("the code's union bound", color=BASELINE, **LIMIT | {"marker": "o"}))
    axes.set(yscale="log", ylim=(10.0**low, 10.0**high * (1.3 if high == 0 else 1)))
    axes.set(xlabel=axis_label("snr_db"), ylabel=_error_label(curves))
    _title(axes, curves)
    axes.yaxis.set_major_locator(LogLocator(numticks=20))
    axes.yaxis.set_minor_formatter(NullFormatter())
    chart.add_legend(figure, keys)
    chart.add_remark(figure, differing_crcs(curve.row for curve in curves))
    caption = " ".join([*_explanations(curves), *cautions(curves, lines)]) + scope
    columns = _columns(
        curves, ["epsilon", "epsilon_lower", "epsilon_upper", "bound_epsilon"], lines
    )
    return chart.finish(figure, "error-rate", "Error rate against SNR", caption, columns)


def _error_label(curves: Sequence[ErrorCurve]) -> str:
    """Only a real code has a BLER."""
    if not any(curve.row["code"] for curve in curves):
        return "error probability ε"
    return "residual BLER" if any((c.row.get("max_rounds") or 1) > 1 for c in curves) else "BLER"


def _title(axes: Axes, curves: Sequence[ErrorCurve]) -> None:
    """What the curves share, once."""
    lines = textwrap.wrap("; ".join(question(shared_settings(curves))), _TITLE_WIDTH)
    own = axes.get_title(loc="left")
    lines = [literal(line, _TITLE_WIDTH) for line in lines[:4]] + ([own] if own else [])
    axes.set_title("\n".join(lines), loc="left", fontsize=7, fontweight="normal")


def _draw_curve(axes: Axes, curve: ErrorCurve, style: dict[str, Any], floor: float) -> Artist:
    """Returns its key in the legend. The plot ends at ``floor``."""
    known = [point for point in curve.points if point.kind != "limit"]
    at, values = [point.snr_db for point in known], floats(point.epsilon for point in known)
    bars = values - floats(p.lower for p in known), floats(p.upper for p in known) - values
    is_simulated = curve.command == Simulate.name
    style = style | {"ls": "" if is_simulated else "-", "ms": 3.6 if len(at) <= 40 else 1.2}
    axes.plot(at, values, zorder=3, **style)
    if any(point.upper > point.epsilon for point in known):
        axes.errorbar(at, values, bars, fmt="none", ecolor=style["color"], lw=0.8, capsize=2)
    if is_simulated and curve.row["code"]:
        line = predicted(curve)
        axes.plot(list(line), list(line.values()), color=style["color"], lw=0.8)
    hollow = {"bound": LIMIT | {"marker": style["marker"]}, "limit": LIMIT | {"clip_on": False}}
    for kind, marker in hollow.items():
        if others := [(p.snr_db, p.height(floor)) for p in curve.points if p.kind == kind]:
            axes.plot(*zip(*others, strict=True), color=style["color"], zorder=4, **marker)
    label = literal(curve.label, _LABEL_WIDTH)
    if (snr_db := crossing(curve).snr_db) is not None:
        axes.plot(snr_db, curve.target, marker="|", ms=9, mew=1.2, color=style["color"])
        label += f": {round(snr_db, 2) + 0.0:.2f} dB".replace("-", "−")
    return line_key(label, **style)


def _explanations(curves: Sequence[ErrorCurve]) -> list[str]:
    found = ["The legend gives the SNR at which a curve meets the target, where its points tell."]
    if has_raised_limits(curves):
        found.append(RAISED)
    if curves[0].command == Simulate.name:
        found.append("Markers are simulated packets, with a 99% limit on either side.")
        is_coded = any(curve.row["code"] for curve in curves)
        return found + ["The line through them is what evaluate predicts."] * is_coded
    barred = [point for curve in curves for point in curve.points if point.upper > point.epsilon]
    if any(point.row["epsilon_lower"] is None for point in barred):
        found.append("An error bar rises to the 99% upper limit, and falls by the same factor.")
    elif barred:
        found.append("An error bar spans the 99% limits on either side.")
    return found


def _time(curves: Sequence[ErrorCurve], scope: str) -> Chart:
    """That of the objective, where the curves share one."""
    curves = [curve for curve in curves if curve.command != FixedLength.name]
    name, *others = {curve.row.get("objective", _usual_time(curve)) for curve in curves}
    label = time_label([name := "service_time" if others else name])
    figure = chart.new_figure(3.0)
    axes, keys = figure.add_subplot(), list[Artist]()
    for curve, style in _styles(curves).items():
        times = curve.column(name)
        bars = [2 * (point.row[f"{name}_stderr"] or 0) for point in curve.points]
        axes.errorbar(list(times), list(times.values()), bars, elinewidth=0.8, **style)
        keys.append(line_key(literal(curve.label, _LABEL_WIDTH), **style))
    unit = "resource elements" if all(symbol_uses(c.row) for c in curves) else "channel uses"
    axes.set(xlabel=axis_label("snr_db"), ylabel=f"{label} [{unit}]")
    axes.set_ylim(bottom=0)
    _title(axes, curves)
    rate, *other_rates = {curve.settings.get("uses_per_ms") for curve in curves}
    if name != "airtime" and not other_rates and isinstance(rate, int | float):
        chart.add_scale_in_ms(axes, rate, upright=True)
    chart.add_legend(figure, keys)
    chart.add_remark(figure, differing_crcs(curve.row for curve in curves))
    caption = "The same rounds at every SNR. Error bars span two standard errors either way."
    columns = _columns(curves, [name, f"{name}_stderr"], [])
    return chart.finish(
        figure, "time", f"{label.capitalize()} against SNR", caption + scope, columns
    )


def _usual_time(curve: ErrorCurve) -> str:
    """A row of ``simulate`` has no objective."""
    return "airtime" if has_grants(curve.row) else "service_time"


def _values(curve: ErrorCurve, name: str) -> dict[float, float]:
    """A column of the result rows, without any ε of which the plot shows only the limit."""
    if name == "epsilon":
        return {point.snr_db: point.epsilon for point in curve.points if point.kind != "limit"}
    return predicted(curve) if name == "bound_epsilon" else curve.column(name)


def _columns(curves: Sequence[ErrorCurve], names: list[str], lines: Sequence[Yardstick]) -> Columns:
    """One row an SNR."""
    series = {
        f"{name}_{word(curve.label)}" if len(curves) > 1 else name: values
        for curve in curves
        for name in names
        if (values := _values(curve, name))
    }
    series |= {line.label: line.values for line in lines}
    snrs = sorted({point.snr_db for curve in curves for point in curve.points})
    columns: Columns = {"snr_db": list(snrs)}
    return columns | {name: [values.get(at) for at in snrs] for name, values in series.items()}
