"""The rounds of a design on their time-frequency grid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vlnsf_ray.readers.on_grid import GridDesign
from vlnsf_ray.readers.rivals import rival_delivery_time
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import Chart, line_key, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.schedule import PHASES
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.wording.error_rates import undelivered_text
from vlnsf_ray.wording.numbers import plural

_KINDS = ("data", "pilots", "header")
# Beyond these, single subcarriers or symbols are too narrow to see.
_MOST_BLOCKS, _MOST_RULED = 8, 64
# The share of the deadline that a round needs to hold its label.
_NARROWEST_LABELLED = 0.17


def grid_chart(sweep: Sweep, points: Sequence[Point]) -> Chart | None:
    """The designs of ``points``, all of which are feasible. None if the channel has no grid."""
    drawn = [(point, grid) for point in points if (grid := point.grid)]
    if not drawn:
        return None
    figure = chart.new_figure(0.25 + 2.1 * len(drawn))
    for axes, (point, grid) in zip(chart.panels(figure, len(drawn), 1), drawn, strict=True):
        _draw(axes, point, grid)
        axes.set_title(literal(sweep.label(point)))
    phases = ["data", "pilots", *["header"] * any(grid.header_symbols for _, grid in drawn)]
    keys = [Patch(color=PHASES[phase], label=phase) for phase in (*phases, "feedback", "idle")]
    rival = "the same code sent once" if points[0].row["code"] else "a fixed-length code"
    once = [line_key(f"end of {rival}", color="k", ls="--")] * any(p.rival_time for p, _ in drawn)
    chart.add_legend(figure, [*keys, *once])
    caption = "Each resource element up to the deadline. A later round is sent only without an ACK."
    if any(grid.resource_blocks > _MOST_BLOCKS for _, grid in drawn):
        caption += f" Only the first {_MOST_BLOCKS} resource blocks are shown."
    columns = from_rows(
        [
            {"place": place}
            | sweep.swept_settings(point)
            | {"round": nu, "start": each.start, "start_ms": each.start * grid.symbol_ms}
            | {"symbols": each.symbols, "pilot_symbols": len(each.pilot_symbols)}
            | {"n_p": each.n_p, "feedback_symbols": each.feedback, "rv": each.rv}
            for place, (point, grid) in enumerate(drawn, start=1)
            for nu, each in enumerate(grid.rounds, start=1)
        ]
    )
    return chart.finish(figure, "grid", "The time-frequency grid", caption, columns)


def _draw(axes: Axes, point: Point, grid: GridDesign) -> None:
    blocks = min(grid.resource_blocks, _MOST_BLOCKS)
    height, deadline = 12 * blocks, point.row["max_latency"] / grid.subcarriers
    colours, ruled = ListedColormap([PHASES[kind] for kind in _KINDS]), deadline <= _MOST_RULED
    for nu, each in enumerate(grid.rounds):
        kinds = np.zeros((grid.subcarriers, each.symbols), np.uint8)
        symbols = [grid.header_symbols + symbol for symbol in each.pilot_symbols]
        kinds[np.ix_(each.pilot_subcarriers, symbols)] = _KINDS.index("pilots")
        kinds[:, : grid.header_symbols] = _KINDS.index("header")
        edges, end = each.start + np.arange(each.symbols + 1), each.start + each.symbols
        levels = np.arange(height + 1) / 12
        axes.pcolormesh(
            edges, levels, kinds[:height], cmap=colours, vmin=0, vmax=2, rasterized=True
        )
        axes.vlines(edges[1:-1] if ruled else [], 0, blocks, color="w", lw=0.5)
        axes.hlines(range(1, blocks), each.start, end, color="w", lw=0.5)
        axes.axvspan(end, end + each.feedback, color=PHASES["feedback"], lw=0)
        if each.symbols >= _NARROWEST_LABELLED * deadline:
            label = plural(each.symbols, "symbol", "symbols")
            label += "" if each.rv is None else f", RV{each.rv}"
            label += "" if nu else f"\nBLER {undelivered_text(point.row, grid.first_round_bler, 2)}"
            box = {"facecolor": "w", "linewidth": 0, "pad": 2}
            axes.text((each.start + end) / 2, blocks / 2, label, ha="center", va="center", bbox=box)
    if once := rival_delivery_time(point.row):
        axes.axvline(once / grid.subcarriers, color="k", ls="--", lw=1)
    axes.set(xlim=(0, deadline), ylim=(0, blocks), facecolor=PHASES["idle"])
    axes.set(xlabel="OFDM symbols", ylabel="resource blocks")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(nbins=14, integer=True, steps=[1, 2, 5, 10]))
    scale = (lambda n: np.multiply(n, grid.symbol_ms), lambda ms: np.divide(ms, grid.symbol_ms))
    axes.secondary_xaxis("top", functions=scale).set_xlabel("ms")
