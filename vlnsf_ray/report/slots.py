"""Grants in their slots, with the directions, the PDCCH, the data, the PUCCH and the deadline."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from vlnsf_ray.readers.grants import Scheduled, SlotDesign
from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import Chart, line_key, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.schedule import PHASES
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.wording.grants import bler_texts

_DIRECTIONS = {"D": ("downlink", "#e6f0f7"), "U": ("uplink", "#fdf1dc"), "G": ("guard", "#d9d9d9")}
_PARTS = {
    "PDCCH": PHASES["header"],
    "data": "#56A0D3",
    "DMRS": PHASES["pilots"],
    "PUCCH": PHASES["feedback"],
}
# A far deadline is left out of the figure if it is this many times as late as the last decoding.
_FAR = 3


def slots_chart(sweep: Sweep, points: Sequence[Point]) -> Chart | None:
    """The designs of ``points``, all of which are feasible. None unless they have grants."""
    drawn = [(point, design) for point in points if (design := point.slots)]
    if not drawn:
        return None
    figure = chart.new_figure(0.25 + 2.3 * len(drawn))
    for axes, (point, design) in zip(chart.panels(figure, len(drawn), 1), drawn, strict=True):
        _draw(axes, design, bler_texts(point.row))
        axes.set_title(literal(sweep.label(point)))
    rounds = [each for _, design in drawn for each in design.rounds]
    unused = {
        "PDCCH": all(r.pdcch is None for r in rounds),
        "PUCCH": all(not r.pucch for r in rounds),
    }
    keys: list[Artist] = [Patch(color=_PARTS[k], label=k) for k in _PARTS if not unused.get(k)]
    letters = {letter for _, design in drawn for letter in design.directions}
    keys += [Patch(color=c, label=name) for k, (name, c) in _DIRECTIONS.items() if k in letters]
    keys += [line_key("decoded", color="k", ls=":"), line_key("deadline", color="#B2182B")]
    chart.add_legend(figure, keys)
    caption = (
        "Each round in its slots. A later round is sent only if the earlier ones fail. A PDCCH "
        "or PUCCH is drawn across the carrier, since its PRBs play no part."
    )
    if "B" in letters:
        caption += " Under FDD the two directions have a carrier each, and are drawn as one."
    columns = from_rows(
        [
            {"place": place}
            | sweep.swept_settings(point)
            | {"round": nu, "slot": each.starts[0] // 14, "start_symbol": each.starts[0] % 14}
            | each.grant.model_dump()
            | {"transport_block_bits": each.transport_block_bits, "bler": point.row["bler"][nu - 1]}
            | {"decoded_ms": (each.decoded - design.arrival) * design.symbol_ms}
            for place, (point, design) in enumerate(drawn, start=1)
            for nu, each in enumerate(design.rounds, start=1)
        ]
    )
    return chart.finish(figure, "slots", "The slots", caption, columns)


def _draw(axes: Axes, design: SlotDesign, blers: Sequence[str]) -> None:
    arrival, last = design.arrival, design.rounds[-1].decoded
    end = design.deadline if design.deadline - arrival <= _FAR * (last - arrival) else last
    first, end = arrival // 14 * 14, end + max((end - arrival) // 30, 1)
    start, period = first, len(design.directions)
    for letter, run in groupby(design.directions[t % period] for t in range(first, end)):
        length = len(list(run))
        if letter in _DIRECTIONS:
            axes.axvspan(start, start + length, color=_DIRECTIONS[letter][1], lw=0, zorder=0)
        start += length
    axes.vlines(range(first, end, 14), 0, design.resource_blocks, color="#999999", lw=0.5)
    for nu, (each, bler) in enumerate(zip(design.rounds, blers, strict=True), start=1):
        _draw_round(axes, design, each)
        _label(
            axes, design, each, f"{nu}: MCS {each.grant.mcs}, RV{each.grant.rv}\nBLER {bler}", end
        )
    axes.axvline(design.deadline, color="#B2182B")
    axes.set(xlim=(first, end), ylim=(0, design.resource_blocks), ylabel="PRB")
    axes.set_xlabel(f"OFDM symbols; a slot has 14, and the packet arrives at {arrival}")
    axes.set_xticks(
        range(first, end + 1, 14 * (1 + (end - first) // 210) if end - first > 42 else 2)
    )
    axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(False)
    scale = (
        lambda n: np.subtract(n, arrival) * design.symbol_ms,
        lambda ms: np.divide(ms, design.symbol_ms) + arrival,
    )
    axes.secondary_xaxis("top", functions=scale).set_xlabel("ms since the arrival")


def _draw_round(axes: Axes, design: SlotDesign, each: Scheduled) -> None:
    def box(part: str, start: int, length: float, prb: int, prbs: int) -> None:
        axes.add_patch(Rectangle((start, prb), length, prbs, color=_PARTS[part], lw=0))

    grant = each.grant
    for start in each.starts:
        box("data", start, grant.symbols, grant.first_prb, grant.prbs)
        for symbol in each.dmrs:
            # With one CDM group the symbol carries data too.
            box(
                "DMRS", start // 14 * 14 + symbol, grant.cdm_groups / 2, grant.first_prb, grant.prbs
            )
    if each.pdcch is not None:
        box("PDCCH", each.pdcch, design.control_symbols, 0, design.resource_blocks)
    if each.pucch is not None:
        box("PUCCH", each.pucch, grant.pucch_symbols, 0, design.resource_blocks)
    axes.axvline(each.decoded, color="k", ls=":", lw=0.8)


def _label(axes: Axes, design: SlotDesign, each: Scheduled, text: str, end: int) -> None:
    """Above the grant, or else below it, or else on it."""
    low, high = each.grant.first_prb, each.grant.first_prb + each.grant.prbs
    room, height, upright = design.resource_blocks / 4, (low + high) / 2, "center"
    if design.resource_blocks - high >= room:
        height, upright = high + room / 8, "bottom"
    elif low >= room:
        height, upright = low - room / 8, "top"
    side = "right" if end - each.starts[0] < (end - design.arrival) / 6 else "left"
    box = {"facecolor": "w", "linewidth": 0, "pad": 1, "alpha": 0.85}
    axes.text(each.starts[0] + 0.2, height, text, ha=side, va=upright, fontsize=7, bbox=box)
