"""The SNR at which an error-rate curve meets its target."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from vlnsf_ray.wording.error_curves import ErrorCurve
from vlnsf_ray.wording.numbers import number

HOW = "An SNR between two points is interpolated in log ε."
_UNSURE = "not shown by the 99% limits"


class Crossing(NamedTuple):
    """``snr_db`` is None where the points only bracket the SNR, or do not reach it."""

    snr_db: float | None
    text: str


def _decibels(snr_db: float) -> str:
    return f"{round(snr_db, 2) + 0.0:.2f} dB"


def crossing_of(values: Mapping[float, float], target: float) -> Crossing:
    """Where ``values``, ε by SNR, first fall to ``target``.

    A monotone cubic in log ε follows a waterfall, where a straight line would be too hopeful.

    >>> crossing_of({0: 1e-1, 1: 1e-3, 2: 1e-5}, 1e-4).text
    '1.50 dB'
    >>> crossing_of({0: 1e-1, 1: 1e-3}, 1e-4).text
    'not met up to 1 dB'
    """
    snrs = sorted(values)
    first = next((place for place, snr in enumerate(snrs) if values[snr] <= target), None)
    if first is None:
        return Crossing(None, f"not met up to {number(snrs[-1])} dB")
    # With fixed thresholds, a higher SNR can bring more errors.
    relapse = next((snr for snr in snrs[first:] if values[snr] > target), None)
    but = "" if relapse is None else f", but missed again at {number(relapse)} dB"
    if first == 0:
        return Crossing(None, f"met already at {number(snrs[0])} dB{but}")
    from scipy.interpolate import PchipInterpolator
    from scipy.optimize import brentq

    excess = PchipInterpolator(snrs, [math.log(values[snr] / target) for snr in snrs])
    start, end = snrs[first - 1], snrs[first]
    snr_db = float(brentq(lambda at: float(excess(at)), start, end)) if excess(end) < 0 else end
    return Crossing(snr_db, _decibels(snr_db) + but)


def crossing(curve: ErrorCurve) -> Crossing:
    """As ``crossing_of``, with what the curve's sampling leaves open."""
    target = curve.target
    known = {each.snr_db: each for each in curve.points if each.kind != "limit"}
    limits = [each for each in curve.points if each.kind == "limit"]
    shown = next((each.snr_db for each in limits if each.upper <= target), math.inf)
    before = [snr for snr in known if snr < shown]
    if all(known[snr].epsilon > target for snr in before):
        if shown < math.inf:
            where = f"between {number(before[-1])} and" if before else "met already at"
            return Crossing(None, f"{where} {number(shown)} dB")
        if open_from := [each.snr_db for each in limits if each.snr_db > max(before, default=-99)]:
            return Crossing(None, f"too few errors to tell from {number(open_from[0])} dB on")
    found = crossing_of({snr: each.epsilon for snr, each in known.items()}, target)
    if found.snr_db is None:
        first, last = known[min(known)], known[max(known)]
        if first.epsilon <= target < first.upper:
            return found._replace(text=f"{found.text} ({_UNSURE})")
        if first.epsilon > target and (last.kind == "bound" or last.lower <= target):
            return found._replace(text=f"not shown up to {number(last.snr_db)} dB")
        return found
    if known[min(snr for snr in known if snr >= found.snr_db)].kind == "bound":
        return found._replace(text=f"{found.text} (by the union bound)")
    safe = crossing_of({snr: each.upper for snr, each in known.items()}, target).snr_db
    if safe is None:
        return found._replace(text=f"{found.text} ({_UNSURE})")
    if _decibels(safe) == _decibels(found.snr_db):
        return found
    return found._replace(text=f"{found.text} ({_decibels(safe)} by the 99% limits)")
