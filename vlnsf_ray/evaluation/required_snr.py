"""The SNR at which a given design or length just meets its target.

Low SNRs are cheap, since errors are common there, so the search comes from below. It finds the top
of the waterfall on a few packets, follows log ε down by secants, and then refines the crossing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from vlnsf_ray.evaluation.error_bars import STUDENT
from vlnsf_ray.evaluation.journal import phase
from vlnsf_ray.evaluation.real_code.budget import COUNTING_PRECISION
from vlnsf_ray.evaluation.rows.question import Row
from vlnsf_ray.spec.fields import HIGHEST_SNR_DB, LOWEST_SNR_DB
from vlnsf_ray.spec.study import Search, Study

# The standard error in dB at the default ``search.precision``, to which it is proportional.
_STDERR_DB = 0.03
# The top of the waterfall is where ε falls under this. So many packets show that.
_TOP, _FEW_PACKETS, _COARSE_STEP_DB = 0.2, 256, 8.0
# A step aims to lower log ε by at most this much, since the curve grows steeper.
_LONGEST_FALL, _LONGEST_STEP_DB, _MOST_STEPS = 3.5, 12.0, 24
# Two values of ε are distinct if they are this many standard errors apart.
_DISTINCT = 4.0
# Under this slope of log ε, in 1/dB, the curve has reached a floor. One Rayleigh fade has 0.23.
_FLOOR_SLOPE = 0.03
_ROUGH = 0.015
_FLOORS = {
    "epsilon_missed_grant": "missed grants; lower grant_loss, or add a round",
    "epsilon_false_ack": "misread feedback; improve the feedback link, or raise gamma_f",
    "epsilon_undetected": "wrong codewords that are accepted; raise gamma_dec",
    "epsilon_dropped": "packets that are not sent; raise q",
}
_DATA_FLOOR = (
    "data that fail even without noise; lower the rate or gamma_dec, or add pilots if there is "
    "Doppler"
)

# Gives the row of a study that has an SNR. With False, it may leave out the bounds beside it.
RowOf = Callable[[Study, bool], Row]


class _Point(NamedTuple):
    """``excess`` is log(ε/target), and ``stderr`` its standard error."""

    snr_db: float
    excess: float
    stderr: float


def _are_distinct(one: _Point, other: _Point) -> bool:
    return abs(one.excess - other.excess) > _DISTINCT * max(one.stderr, other.stderr, 0.01)


class _Curve:
    def __init__(self, study: Study, row_of: RowOf) -> None:
        self._study, self._row_of, self.target = study, row_of, study.requirement.epsilon
        self._points: list[_Point] = []

    @property
    def highest_snr_db(self) -> float:
        return max(each.snr_db for each in self._points)

    def slope_at(self, point: _Point) -> tuple[float, bool]:
        """−d log ε/dB, from the point with the nearest distinct ε, and whether that one is near."""
        for other in sorted(self._points, key=lambda each: abs(each.excess - point.excess)):
            fall, run = other.excess - point.excess, point.snr_db - other.snr_db
            if run and (_are_distinct(point, other) or abs(run) > _LONGEST_STEP_DB / 2):
                is_near = abs(fall) < max(
                    -math.log(self.target) / 3, 1.5, 2 * _DISTINCT * point.stderr
                )
                return max(fall / run, 1e-3), is_near
        return 1.0, False

    def beside(self, point: _Point, slope: float) -> float:
        """An SNR a little above ``point``, at which ε should be distinct from its own."""
        above = [each for each in self._points if each.snr_db > point.snr_db]
        high = min((each.snr_db for each in above if _are_distinct(each, point)), default=math.inf)
        low = max(each.snr_db for each in [point, *above] if each.snr_db < high)
        if high < math.inf:
            return (low + high) / 2
        return low + min(max(0.6, 1.5 * _DISTINCT * point.stderr) / slope, _LONGEST_STEP_DB / 3)

    def bracketed(self, snr_db: float) -> float:
        """``snr_db``, or the middle of the range that clear points leave, if it lies outside."""
        # Noise can send the steps back and forth between two points.
        if any(each.snr_db == round(snr_db, 3) for each in self._points[:-1]):
            return (snr_db + self._points[-1].snr_db) / 2
        clear = [each for each in self._points if abs(each.excess) > _DISTINCT * each.stderr]
        high = min((each.snr_db for each in clear if each.excess < 0), default=math.inf)
        misses = (each.snr_db for each in clear if each.excess > 0 and each.snr_db < high)
        low = max(misses, default=-math.inf)
        return snr_db if low < snr_db < high or math.isinf(high - low) else (low + high) / 2

    def at(self, snr_db: float, precision: float, *, is_glance: bool = False) -> _Point:
        study = self._at(snr_db, precision, is_glance=is_glance)
        with phase(f"at {study.channel.parameters()['snr_db']:g} dB"):
            # Rows are measured far under their target, and here nothing under a tenth of it counts.
            row = self._row_of(study.requiring(epsilon=min(100 * self.target, 0.5)), False)
        epsilon, upper = row["epsilon"], row["epsilon_upper"]
        lower = row.get("epsilon_lower") or epsilon * epsilon / upper
        stderr = math.log(upper / lower) / (2 * STUDENT) if lower else 1.0
        point = _Point(row["snr_db"], math.log(epsilon / self.target), stderr)
        # A few packets show only common errors. Anything less is their allowance for unseen ones.
        if not is_glance or epsilon > _TOP / 2:
            self._points.append(point)
        return point

    def whole_row(self, point: _Point, precision: float) -> Row:
        study = self._at(point.snr_db, precision, is_glance=False)
        return self._row_of(study.requiring(epsilon=min(100 * self.target, 0.5)), True)

    def _at(self, snr_db: float, precision: float, *, is_glance: bool) -> Study:
        study, snr_db = self._study, round(min(max(snr_db, LOWEST_SNR_DB), HIGHEST_SNR_DB), 3) + 0.0
        changes = {"precision": min(max(precision, 1e-4), 0.1)}
        if is_glance and study.code is not None:
            changes["max_packets"] = _FEW_PACKETS
        return study.changed(
            channel=study.channel.model_copy(update={"snr_db": snr_db}),
            search=study.search.model_copy(update=changes),
            finds_snr=False,
        )


def required_snr_row(study: Study, row_of: RowOf) -> Row:
    """The row at the SNR where ε equals the target, or at the highest SNR if it never does."""
    curve = _Curve(study, row_of)
    wanted_db = _STDERR_DB * study.search.precision / Search().precision
    is_counted = study.code is not None and not study.code.has_true_odds(study.channel)
    precision, is_found = _ROUGH, False
    last = curve.at(_top_of_waterfall(curve), precision)
    for _ in range(_MOST_STEPS):
        slope, is_local = curve.slope_at(last)
        if last.snr_db == (HIGHEST_SNR_DB if last.excess > 0 else LOWEST_SNR_DB):
            is_found = True
            break
        step = min(min(last.excess, _LONGEST_FALL) / slope, _LONGEST_STEP_DB)
        # Near ε = 1 a rough point could not tell the target from certain failure.
        stderr = min(slope * wanted_db, -math.log(curve.target) / 10)
        needed = stderr / (COUNTING_PRECISION if is_counted else 1)
        if abs(last.excess) < 2 and not is_local:
            # The precision and the error bar need the slope at the crossing itself.
            curve.at(curve.beside(last, slope), precision)
            continue
        if abs(last.excess) < 2 and precision > 1.5 * needed:
            precision = needed
        elif is_found := abs(step) < max(wanted_db, 1.5 * min(last.stderr, 0.4) / slope):
            break
        is_floor = slope < _FLOOR_SLOPE and last.excess > 0 and last.snr_db >= curve.highest_snr_db
        last = curve.at(
            HIGHEST_SNR_DB if is_floor else curve.bracketed(last.snr_db + step), precision
        )
    row = curve.whole_row(last, precision)
    if not is_found:
        cause = f"The required SNR was not found: near {last.snr_db:g} dB too few errors were seen"
        return _without_snr(row, f"{cause}. Raise search.max_packets, or sweep snr_db")
    return _answer(row, last, slope)


def _top_of_waterfall(curve: _Curve) -> float:
    """The SNR, to about 1 dB, from which on errors are no longer the rule."""
    level = math.log(max(_TOP / curve.target, 1.0))
    low = high = curve.at(LOWEST_SNR_DB, 0.1, is_glance=True)
    while high.excess > level and high.snr_db < HIGHEST_SNR_DB:
        low, high = high, curve.at(high.snr_db + _COARSE_STEP_DB, 0.1, is_glance=True)
    while high.excess <= level and high.snr_db - low.snr_db > 1:
        middle = curve.at((low.snr_db + high.snr_db) / 2, 0.1, is_glance=True)
        low, high = (middle, high) if middle.excess > level else (low, middle)
    return high.snr_db


def _answer(row: Row, last: _Point, slope: float) -> Row:
    stderr = math.hypot(last.stderr, last.excess) / slope
    row |= {"feasible": True, "reason": None, "snr_db_stderr": stderr}
    if last.snr_db == LOWEST_SNR_DB and last.excess < 0:
        met = f"The target is met at {LOWEST_SNR_DB} dB already, which is the lowest SNR modelled."
        row |= {"snr_db_stderr": 0.0, "warning": " ".join(filter(None, [met, row["warning"]]))}
    if last.snr_db == HIGHEST_SNR_DB and last.excess > 0:
        shares = {key: (row.get(key) or 0) / row["epsilon"] for key in _FLOORS}
        largest = max(shares, key=lambda key: shares[key])
        cause = _FLOORS[largest] if shares[largest] > 0.4 else _DATA_FLOOR
        reason = (
            f"No SNR up to {HIGHEST_SNR_DB} dB meets the target. There epsilon is "
            f"{row['epsilon']:.3g}, mostly from {cause}"
        )
        return _without_snr(row, reason)
    return row


def _without_snr(row: Row, reason: str) -> Row:
    if row["feedback_snr_db"] == row["snr_db"]:
        row["feedback_snr_db"] = None
    return row | {"feasible": False, "reason": reason, "snr_db": None, "snr_db_stderr": None}
