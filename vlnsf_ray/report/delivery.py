"""The chance that a packet is still undelivered, against time."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from vlnsf_ray.readers.error_limits import is_unseen
from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.times import symbol_uses
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import BASELINE, COLOURS, LIMIT, Chart, line_key, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.sweep import Sweep

_LOST: dict[str, Any] = {"marker": "o", "ms": 4, "ls": "", "clip_on": False, "zorder": 3}
_TARGET: dict[str, Any] = {"color": BASELINE, "ls": ":", "lw": 0.9}


def delivery_chart(sweep: Sweep, points: Sequence[Point]) -> Chart:
    """The designs of ``points``, whose rows all have ``delivered``."""
    figure = chart.new_figure(3.0)
    axes = figure.add_subplot()
    keys: list[Artist] = []
    rows: list[dict[str, Any]] = []
    for place, (point, colour) in enumerate(zip(points, COLOURS, strict=False), start=1):
        _draw(axes, point, colour)
        keys.append(line_key(literal(sweep.label(point), 50) or "still undelivered", color=colour))
        rows += ({"place": place} | sweep.swept_settings(point) | each for each in _rounds(point))
    targets = sorted({point.row["target_epsilon"] for point in points})
    for target in targets:
        axes.axhline(target, **_TARGET)
    axes.set(xlabel="time [channel uses]", ylabel="P[still undelivered]", yscale="log")
    axes.set_xlim(0, 1.02 * max(point.row["max_latency"] for point in points))
    axes.set_ylim(min(axes.dataLim.y0, targets[0]) / 3, 1.5)
    axes.yaxis.set_minor_locator(NullLocator())
    chart.add_milliseconds(axes, points)
    symbol, *others = {symbol_uses(point.row) for point in points}
    if symbol and not others and all_have_grants(point.row for point in points):
        symbols = MaxNLocator(integer=True).tick_values(0, axes.get_xlim()[1] / symbol)[:-1]
        axes.set_xticks([n * symbol for n in symbols], [f"{n:g}" for n in symbols])
        axes.set_xlabel("time [OFDM symbols]")
    limits = sum(point.has_only_a_limit for point in points)
    if limits < len(points):
        keys.append(line_key("lost or wrong in the end, ε", color=BASELINE, **_LOST))
    if limits:
        keys.append(line_key("upper limit: too few errors", color=BASELINE, **LIMIT))
    keys.append(line_key("target ε", **_TARGET))
    chart.add_legend(figure, keys)
    caption = (
        "The chance that the receiver has not yet accepted a codeword. A round counts when it "
        "is decoded, before its feedback. The curve levels off at the packets that are "
        "dropped, or abandoned on a false ACK. It leaves out those decoded wrongly, which ε counts."
    )
    if limits:
        caption += (
            " Where ε has only a 99% limit, the curve ends with the last round that was measured."
        )
    if any(point.row["bound"] == "tight" for point in points):
        caption += " Under the tight bound the receiver then guesses, so ε can lie below the curve."
    if len(points) < len(sweep.points):
        caption += f" Shown: {len(points)} of {len(sweep.points):,} studies."
    return chart.finish(figure, "delivery", "Delivery times", caption, from_rows(rows))


def _draw(axes: Axes, point: Point, colour: str) -> None:
    row = point.row
    chances = [chance for chance in point.undelivered if not is_unseen(row, chance)]
    times = [0, *(each.decoded for each in point.timeline), row["max_latency"]][: len(chances) + 2]
    levels = [1.0, *chances]
    axes.step(times, [*levels, levels[-1]], where="post", color=colour)
    if point.has_only_a_limit:
        at = sorted({times[-1], row["max_latency"]})
        limits = [row["epsilon_upper"]] * len(at)
        axes.plot(at, limits, color=colour, clip_on=False, zorder=3, **LIMIT)
    else:
        axes.plot(row["max_latency"], row["epsilon"], color=colour, **_LOST)


def _rounds(point: Point) -> Iterator[dict[str, Any]]:
    pairs = zip((each.decoded for each in point.timeline), point.undelivered, strict=True)
    for number, (end, chance) in enumerate(pairs, start=1):
        values: dict[str, float | None] = {"undelivered": chance}
        if is_unseen(point.row, chance):
            values = {"undelivered": None, "undelivered_upper": point.row["epsilon_upper"]}
        yield {"round": number, "time": end, "time_ms": point.in_ms(end)} | values
