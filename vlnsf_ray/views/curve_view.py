"""Error rate against SNR in a terminal: a plot of characters, and where the target is met."""

import math
import shutil
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from vlnsf_ray.views import output
from vlnsf_ray.wording.crossings import HOW
from vlnsf_ray.wording.error_curves import ErrorCurve, read_curves
from vlnsf_ray.wording.numbers import number
from vlnsf_ray.wording.yardsticks import (
    RAISED,
    Yardstick,
    cautions,
    decades,
    drawn,
    has_raised_limits,
    verdicts,
    yardsticks,
)

_MARKS, _LINES, _LIMIT = "ox+*#@", {"bound": ".", "converse": ":"}, "v"
_MOST_ROWS, _WIDEST, _MARGIN = 18, 64, 8
_MOST_LISTED = 50


def print_curves(*tables: pa.Table, plot: bool = True) -> None:
    """Nothing, unless the rows are of a given design or length at several SNRs."""
    if not (curves := read_curves(*tables)):
        return
    shown = drawn(curves)
    lines = yardsticks(shown, may_sample=False)
    output.say()
    output.say("Error rate against SNR", bold=True)
    if plot:
        output.say("\n".join(_plot(shown, lines)))
    output.say()
    listed = [*shown, *(curve for curve in curves if curve not in shown)][:_MOST_LISTED]
    marks = [*_MARKS[: len(shown)].ljust(len(listed)), *(_LINES[line.kind] for line in lines)]
    found = verdicts(listed, lines)
    has_gaps = any(each.gap for each in found)
    heading = ["", "", "target", "is met at", "from the bound" * has_gaps]
    body = [[mark * plot, *each] for mark, each in zip(marks, found, strict=True)]
    output.print_columns([heading, *body], align="<<><>", header=True)
    if len(listed) < len(curves):
        output.say(f"... and {len(curves) - len(listed):,} more curves")
    output.say()
    notes = [HOW.replace("ε", "epsilon"), *cautions(shown, lines)]
    if plot:
        has_limits = any(point.kind == "limit" for curve in shown for point in curve.points)
        notes.append("The dashes are the target, and | is an error bar taller than a line.")
        if has_limits:
            notes.append(f"{_LIMIT} is an upper limit, where too few errors were seen.")
        if has_raised_limits(shown):
            notes.append(RAISED)
    if any(each.row["code"] and not any(each in line.curves for line in lines) for each in shown):
        advice = output.worded(shell="vlnsf report", python="A notebook or write_report")
        notes += [f"{advice} adds the random-coding bound, which has to be sampled."] * plot
    output.say_wrapped(" ".join(notes))


def _plot(curves: Sequence[ErrorCurve], lines: Sequence[Yardstick]) -> list[str]:
    low, high = decades(curves)
    per_decade = min(_MOST_ROWS // (high - low), 4) or 1
    height = (high - low) * per_decade + 1
    width = max(min(shutil.get_terminal_size().columns - _MARGIN - 6, _WIDEST), 20)
    snrs = sorted({point.snr_db for curve in curves for point in curve.points})
    cells = [[" "] * width for _ in range(height)]

    def column(snr_db: float) -> int:
        return round((snr_db - snrs[0]) / (snrs[-1] - snrs[0]) * (width - 1))

    def row(epsilon: float) -> int:
        return round((high - math.log10(epsilon)) * per_decade)

    def put(mark: str, at_row: int, at_column: int) -> None:
        if 0 <= at_row < height:
            cells[at_row][at_column] = mark

    for target in {curve.target for curve in curves}:
        cells[row(target)] = ["-"] * width
    for line in reversed(lines):
        known, logs = [column(snr_db) for snr_db in line.values], np.log(list(line.values.values()))
        for at in range(known[0], known[-1] + 1, 2):
            put(_LINES[line.kind], row(math.exp(np.interp(at, known, logs))), at)
    for point in (point for curve in curves for point in curve.points):
        if row(point.lower) - row(point.upper) > 1:
            for at in range(row(point.upper), row(point.lower) + 1):
                put("|", at, column(point.snr_db))
    for curve, mark in reversed(list(zip(curves, _MARKS, strict=False))):
        for point in curve.points:
            at = row(point.height(10.0**low))
            put(_LIMIT if point.kind == "limit" else mark, at, column(point.snr_db))

    scale = ""
    for snr_db in snrs:
        text = number(snr_db)
        if (start := _MARGIN + column(snr_db) - len(text) // 2) > len(scale) + 1:
            scale = scale.ljust(start) + text
    labels = [
        "" if at % per_decade else f"1e{high - at // per_decade}".removesuffix("e0")
        for at in range(height)
    ]
    body = [
        f"{label:>{_MARGIN - 2}} |{''.join(each)}".rstrip()
        for label, each in zip(labels, cells, strict=True)
    ]
    return [*body, " " * (_MARGIN - 1) + "+" + "-" * width, f"{scale} dB"]
