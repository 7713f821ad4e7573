"""The lines beside error-rate curves: the random-coding bound and the converse."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from vlnsf_ray.readers.rivals import has_approximate_baseline
from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.spec.command import FixedLength, Simulate
from vlnsf_ray.wording.crcs import crc_caveats
from vlnsf_ray.wording.crossings import crossing, crossing_of
from vlnsf_ray.wording.error_curves import ErrorCurve, predicted
from vlnsf_ray.wording.numbers import number
from vlnsf_ray.wording.selection import grouped, spread
from vlnsf_ray.wording.settings import NOT_IN_A_BASELINE

# A figure stays legible, and quick to draw, with this many.
MOST_CURVES = 6
# A bound that no row holds is computed at this many SNRs at most, and at twice that in a plot.
_MOST_COMPUTED, _MOST_SAMPLED = 12, 4
# A plot ends at this many times the target.
_FAR_BELOW = 1e-6
RAISED = "A limit on the lower edge lies further down."


class Yardstick(NamedTuple):
    """ε by SNR. ``curves`` are those that it belongs to, which differ only in their code."""

    kind: Literal["bound", "converse"]
    label: str
    values: dict[float, float]
    curves: Sequence[ErrorCurve]


def drawn(curves: Sequence[ErrorCurve]) -> list[ErrorCurve]:
    """The curves of a plot. Where there are too many, the codes of one link stay together."""
    links = _by_link(curves)
    fitting = MOST_CURVES // max(map(len, links))
    if len(curves) <= MOST_CURVES or fitting < 2:
        return list(curves if len(curves) <= MOST_CURVES else links[0][:MOST_CURVES])
    return [curve for alike in spread(links, fitting) for curve in alike]


def decades(curves: Sequence[ErrorCurve]) -> tuple[int, int]:
    """The powers of ten between which a plot shows ε.

    A bound may fall for ever, and is cut. So is an error bar, a decade under its point. An upper
    limit far below the target does not stretch the plot, and is drawn on its lower edge.
    """
    points, targets = [p for each in curves for p in each.points], [each.target for each in curves]
    cut = _FAR_BELOW * min(targets)
    ends = [max(p.lower, p.epsilon / 10) for p in points if p.kind != "limit" or p.upper >= cut]
    lowest = max(min(ends, default=1.0), cut)
    low = math.floor(math.log10(min(lowest, min(targets) / 2)))
    return low, math.ceil(math.log10(max(*targets, *(point.upper for point in points))))


def has_raised_limits(curves: Sequence[ErrorCurve]) -> bool:
    """Whether an upper limit lies below the plot, and is drawn on its lower edge."""
    floor = 10.0 ** decades(curves)[0]
    return any(point.height(floor) > point.epsilon for each in curves for point in each.points)


def _by_link(curves: Sequence[ErrorCurve]) -> list[list[ErrorCurve]]:
    def key(curve: ErrorCurve) -> str:
        row, ignored = curve.row, ("code", "max_latency", *NOT_IN_A_BASELINE)
        if row["code"] is None:
            return repr((curve.settings, curve.design))
        link = {key: value for key, value in curve.settings.items() if not key.startswith(ignored)}
        # A real code's bound depends only on the forward link and the channel uses in all.
        return repr((link, row.get("blocklength") or sum(each["n"] for each in row["schedule"])))

    return grouped(curves, key)


def yardsticks(curves: Sequence[ErrorCurve], *, may_sample: bool) -> list[Yardstick]:
    """Those of ``curves``. ``may_sample`` allows a bound that takes seconds to compute."""
    links, found = _by_link(curves), []
    most, floor = 2 * _MOST_COMPUTED // max(len(links), 2), 10.0 ** decades(curves)[0]
    for alike in links:
        first = alike[0]
        where = first.where if len(links) > 1 else ""
        label, bound = _random_coding_bound(alike, most, floor, may_sample)
        lines = [
            Yardstick("bound", ", ".join(filter(None, [label, where])), bound, alike),
            Yardstick(
                "converse",
                ", ".join(filter(None, ["converse", where])),
                _stored(alike, "epsilon_converse"),
                alike,
            ),
        ]
        found += [line for line in lines if len(line.values) > 1]
    return found


def _stored(curves: Sequence[ErrorCurve], column: str) -> dict[float, float]:
    values = {snr_db: value for curve in curves for snr_db, value in curve.column(column).items()}
    return dict(sorted(values.items()))


def _random_coding_bound(
    curves: Sequence[ErrorCurve], most: int, floor: float, may_sample: bool
) -> tuple[str, dict[float, float]]:
    """Its name, and its values. At ``most`` so many are computed, until one is under ``floor``."""
    first, name = curves[0], "random-coding bound"
    if first.row["code"] is None:
        return name, predicted(first) if first.command == Simulate.name else {}
    if has_grants(first.row):
        return name, {}
    if stored := _stored(curves, "random_coding_epsilon"):
        return name, stored
    if first.command == FixedLength.name:
        return name, {}
    from vlnsf_ray.baseline.yardstick import sent_once

    snrs = sorted({point.snr_db for curve in curves for point in curve.points})
    values = {}
    # A bound that has to be sampled takes about as long at each SNR as the curve did.
    is_sampled = first.row["channel"] in ("rayleigh", "rician", "tdl")
    for snr_db in spread(snrs, min(most, _MOST_SAMPLED) if is_sampled else most):
        if value := sent_once(first.row, snr_db, may_sample=may_sample):
            values[snr_db] = value
            if value < floor and len(values) > 1:
                break
    return name + ", all rounds sent at once" * (len(first.row["schedule"]) > 1), values


class Verdict(NamedTuple):
    """One line of the table of crossings. ``gap`` is to the random-coding bound."""

    label: str
    target: str
    snr: str
    gap: str = ""


def verdicts(curves: Sequence[ErrorCurve], lines: Sequence[Yardstick]) -> list[Verdict]:
    """Where each curve, and then each of the ``lines`` beside them, meets its target."""
    met = [crossing_of(line.values, line.curves[0].target) for line in lines]
    bound_of = {
        curve: each.snr_db
        for line, each in zip(lines, met, strict=True)
        for curve in line.curves
        if line.kind == "bound"
    }
    found = []
    for curve in curves:
        own, bound = crossing(curve), bound_of.get(curve)
        gap = "" if own.snr_db is None or bound is None else f"{own.snr_db - bound:+.2f} dB"
        found.append(Verdict(curve.label, number(curve.target), own.text, gap))
    return found + [
        Verdict(line.label, number(line.curves[0].target), each.text)
        for line, each in zip(lines, met, strict=True)
    ]


def cautions(curves: Sequence[ErrorCurve], lines: Sequence[Yardstick]) -> list[str]:
    """What a reader must know to quote the bounds, and to compare the codes."""
    bounded = [curve for line in lines if line.kind == "bound" for curve in line.curves]
    at_once = [curve for curve in bounded if curve.row["code"]]
    at_once += [curve for curve in curves if curve.is_bound and curve.command == FixedLength.name]
    found = []
    if any(has_approximate_baseline({**curve.row, "fixed_method": ""}) for curve in at_once):
        found.append("The random-coding bound rests on a saddlepoint approximation.")
    if any(len(curve.row.get("schedule") or ()) > 1 for curve in at_once):
        found.append(
            "The bound is for a random code that fills the forward channel uses of every round, "
            "with no feedback. It has none of the errors of stopping early, and saves no time."
        )
    return found + crc_caveats(curve.row for curve in curves)
