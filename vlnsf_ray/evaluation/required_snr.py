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
_LONGEST_FALL, _MOST_STEPS = 3.5, 24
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
    row: Row


class _Curve:
    def __init__(self, study: Study, row_of: RowOf) -> None:
        self._study, self._row_of, self.target = study, row_of, study.requirement.epsilon

    def at(self, snr_db: float, precision: float, *, is_glance: bool = False) -> _Point:
        study = self._at(snr_db, precision, is_glance=is_glance)
        with phase(f"at {study.channel.parameters()['snr_db']:g} dB"):
            # Rows are measured far under their target, and here nothing under a tenth of it counts.
            row = self._row_of(study.requiring(epsilon=min(100 * self.target, 0.5)), False)
        epsilon, upper = row["epsilon"], row["epsilon_upper"]
        lower = row.get("epsilon_lower") or epsilon * epsilon / upper
        stderr = math.log(upper / lower) / (2 * STUDENT) if lower else 1.0
        return _Point(row["snr_db"], math.log(epsilon / self.target), stderr, row)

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
    before, last = _top_of_waterfall(curve)
    precision, slope = _ROUGH, 1.0
    last = curve.at(last.snr_db, precision)
    above, below = (last, None) if last.excess > 0 else (before, last)
    for _ in range(_MOST_STEPS):
        # Two points whose ε differ by less than their errors say nothing new of the slope.
        rise, run = before.excess - last.excess, last.snr_db - before.snr_db
        if run and (abs(rise) > 4 * max(last.stderr, before.stderr) or abs(run) > 2):
            slope = max(rise / run, 1e-3)
        if last.snr_db == (HIGHEST_SNR_DB if last.excess > 0 else LOWEST_SNR_DB):
            break
        needed = min(slope * wanted_db / (COUNTING_PRECISION if is_counted else 1), _ROUGH)
        miss_db = abs(last.excess) / slope
        is_narrow = below is not None and below.snr_db - above.snr_db < wanted_db / 2
        if precision < 1.5 * needed and (miss_db < wanted_db or is_narrow):
            break
        if abs(last.excess) < 2 and precision >= 1.5 * needed:
            # Rough points may lie on the wrong side of the crossing.
            precision, below = needed, None
            above = above._replace(snr_db=-math.inf)
        aimed = last.snr_db + min(last.excess, _LONGEST_FALL) / slope
        aimed = (
            HIGHEST_SNR_DB if slope < _FLOOR_SLOPE and not below else min(aimed, last.snr_db + 12)
        )
        if below is not None and not above.snr_db < aimed < below.snr_db:
            aimed = (max(above.snr_db, below.snr_db - 2) + below.snr_db) / 2
        before, last = last, curve.at(aimed, precision)
        above, below = (last, below) if last.excess > 0 else (above, last)
    return _answer(curve.whole_row(last, precision), last, slope)


def _top_of_waterfall(curve: _Curve) -> tuple[_Point, _Point]:
    """Two points about 1 dB apart, between which errors stop being the rule."""
    level = math.log(max(_TOP / curve.target, 1.0))
    low = high = curve.at(LOWEST_SNR_DB, 0.1, is_glance=True)
    while high.excess > level and high.snr_db < HIGHEST_SNR_DB:
        low, high = high, curve.at(high.snr_db + _COARSE_STEP_DB, 0.1, is_glance=True)
    while high.excess <= level and high.snr_db - low.snr_db > 1:
        middle = curve.at((low.snr_db + high.snr_db) / 2, 0.1, is_glance=True)
        low, high = (middle, high) if middle.excess > level else (low, middle)
    return low, high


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
        follows = row["feedback_snr_db"] == row["snr_db"]
        row |= {"feasible": False, "reason": reason + ".", "snr_db": None, "snr_db_stderr": None}
        row |= {"feedback_snr_db": None} if follows else {}
    return row
