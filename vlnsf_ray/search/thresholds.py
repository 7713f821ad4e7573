"""The best γ_dec, γ_f and q for rounds of given lengths.

γ_f does not change the forward terms, only their weights in Theorem 1, and the fraction of packets
sent has the closed form q = (1 − target)/(1 − ε). Neither time nor ε is monotone in the thresholds,
so each threshold is scanned first and then refined by golden-section search.

γ_f is represented by ``logit``, the log-odds of the false-ACK probability p_cs. That scale is the
same on every feedback link, and at its top the transmitter always stops after one round.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import (
    AFTER_DECODING,
    ELAPSED,
    OCCUPIED,
    ForwardTerms,
    Times,
    sum_rounds,
)
from vlnsf_ray.channels.feedback import FixedLink, Link
from vlnsf_ray.jit import inline, kernel
from vlnsf_ray.spec.study import Requirement

LOWEST_LOGIT, HIGHEST_LOGIT, _LOGIT_STEP = -48.0, 16.0, 0.25
_LOGITS = np.arange(LOWEST_LOGIT, HIGHEST_LOGIT + _LOGIT_STEP, _LOGIT_STEP)
# A design that misses the target costs INFEASIBLE + log ε. That exceeds any free rounds' time, and
# still leads a search towards lower ε.
INFEASIBLE = 1e6
# Packets are not dropped if the fraction 1 − q would be below this, as the gain is negligible.
_LEAST_DROP = 1e-4
# Among designs that take the same time, such as those of one round, the lowest ε wins.
_TIE_BREAK = 1e-7
_STRIDE = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


class Choice(NamedTuple):
    """The best thresholds, and the cost, times and ε that they give.

    ``row`` indexes γ_dec in the table of terms, and is fractional if interpolated. ``logit`` is the
    log-odds of p_cs. The ``times`` allow for q. ``epsilon`` excludes
    dropped packets.
    """

    cost: float
    row: float
    logit: float
    q: float
    times: Times
    epsilon: float


def is_feasible(cost: float) -> bool:
    """Whether ``cost`` is a time, which means that the target is met, or ``INFEASIBLE`` + log ε."""
    return cost < INFEASIBLE / 2


def gamma_f_of(link: Link, n_f: int, logit: float) -> float | None:
    """The γ_f at which p_cs has the log-odds ``logit``. None without a threshold or feedback."""
    if isinstance(link, FixedLink) or n_f == 0:
        return None
    # Far above the highest logit p_cs rounds to 1, and the threshold would be infinite.
    return float(link.threshold(n_f, special.expit(min(logit, HIGHEST_LOGIT))))


@lru_cache(maxsize=1024)
def _log_p_sc(link: Link, n_f: int) -> Floats:
    if isinstance(link, FixedLink):
        return np.zeros((_LOGITS.size, 1))
    p_sc = link.p_sc_by_fade(n_f, link.threshold(n_f, special.expit(_LOGITS)))
    return np.log(np.maximum(p_sc, SMALLEST))


def solve_thresholds(
    terms: ForwardTerms,
    durations: Floats,
    link: Link,
    n_f: Sequence[int],
    requirement: Requirement,
    *,
    target: float,
    offsets: Sequence[float] = (0.0,),
    interpolate: bool = False,
) -> Choice:
    """The γ_dec, γ_f and q of lowest cost, for an error probability of ``target``.

    The arrays of ``terms`` are [row, round], with one row for each γ_dec in rising order.
    ``interpolate`` also allows a γ_dec between rows. ``n_f`` and ``offsets`` have one entry for all
    rounds, or one for each round but the last. A round's log-odds of p_cs are ``Choice.logit`` plus
    its offset.
    """
    fixed = (link.p_sc, link.p_cs) if isinstance(link, FixedLink) else (-1.0, -1.0)
    feedback = (
        np.array([_log_p_sc(link, each) for each in n_f]),
        np.array(offsets),
        fixed,
        link.shares,
    )
    goal = (target, Times._fields.index(requirement.objective), requirement.bound == "tight")
    position, best = _solve(durations, *terms, feedback, goal, interpolate)
    cost, logit, q, times, epsilon = best
    return Choice(cost, position, logit, q, Times(*times), epsilon)


@kernel
def sent_fraction(epsilon: float, target: float) -> float:
    """q, the share of packets to send so that dropping the rest just meets ``target``."""
    if epsilon >= target:
        return 1.0
    q = (1 - target) / (1 - epsilon)
    return q if q < 1 - _LEAST_DROP else 1.0


# log p_sc as [round, logit, fade], each round's offset in log-odds, a fixed link's (p_sc, p_cs) or
# else (−1, −1), and the probability of each fade.
_Feedback = tuple[Floats, Floats, tuple[float, float], Floats]
# The target ε, the index of the objective in ``Times``, and whether the bound is the tight one.
_Goal = tuple[float, int, bool]
_Errors = tuple[Floats, Floats]
# The cost, the log-odds of p_cs, q, the ``Times``, and the ε of a packet that is sent.
_Outcome = tuple[float, float, float, tuple[float, float, float, float], float]
_AIRTIME, _DELIVERY_TIME = map(Times._fields.index, ("airtime", "delivery_time"))


@inline
def _try_logit(
    durations: Floats, row: Floats, feedback: _Feedback, goal: _Goal, logit: float, errors: _Errors
) -> _Outcome:
    """Evaluate one row of terms, with the log-odds of p_cs at ``logit``.

    ``errors`` is scratch space for p_sc and p_cs.
    """
    log_p_sc, offsets, fixed, shares = feedback
    (target, objective, _), (p_sc, p_cs) = goal, errors
    for k in range(offsets.size):
        if fixed[0] >= 0:
            p_sc[k, 0], p_cs[k] = fixed
            continue
        own = min(max(logit + offsets[k], LOWEST_LOGIT), HIGHEST_LOGIT)
        position = (own - LOWEST_LOGIT) / _LOGIT_STEP
        cell = min(int(position), log_p_sc.shape[1] - 2)
        for fade in range(shares.size):
            left, right = log_p_sc[k, cell, fade], log_p_sc[k, cell + 1, fade]
            p_sc[k, fade] = math.exp(left + (position - cell) * (right - left))
        p_cs[k] = 1 / (1 + math.exp(-own))
    service, latency, airtime, _, wrong, false_ack, timeout, delivery, _, _ = sum_rounds(
        durations, row[0], row[1], row[2], p_sc, p_cs, shares
    )
    epsilon = wrong + false_ack + timeout
    q = 1.0 if objective == _DELIVERY_TIME else sent_fraction(epsilon, target)
    times = q * service, q * latency, q * airtime, delivery
    cost = times[objective] * (1 + _TIE_BREAK * epsilon / target)
    if epsilon > target:
        cost = INFEASIBLE + math.log(epsilon)
    return cost, logit, q, times, epsilon


@kernel
def _best_logit(
    durations: Floats, row: Floats, feedback: _Feedback, goal: _Goal, errors: _Errors
) -> _Outcome:
    start = math.log(goal[0]) - 12
    best = _try_logit(durations, row, feedback, goal, start, errors)
    if feedback[2][0] >= 0 or durations.shape[1] == 1:
        return best
    for step in range(1, int((HIGHEST_LOGIT - start) / 2) + 2):
        logit = min(start + 2 * step, HIGHEST_LOGIT)
        tried = _try_logit(durations, row, feedback, goal, logit, errors)
        best = tried if tried[0] < best[0] else best
    low, high = max(best[1] - 2, start), min(best[1] + 2, HIGHEST_LOGIT)
    for _ in range(18):
        logit = _probe(low, best[1], high)
        tried = _try_logit(durations, row, feedback, goal, logit, errors)
        low, high = _narrow(low, best[1], high, logit, tried[0] < best[0])
        best = tried if tried[0] < best[0] else best
    return best


@kernel
def _probe(low: float, best: float, high: float) -> float:
    """The next point of a golden-section search: in the longer side of ``best``."""
    return best + (1 - _GOLDEN) * (high - best if high - best > best - low else low - best)


@kernel
def _narrow(low: float, best: float, high: float, tried: float, won: bool) -> tuple[float, float]:
    if won:
        return (best, high) if tried > best else (low, best)
    return (low, tried) if tried > best else (tried, high)


@kernel
def _fill_row(
    row: Floats, waiting: Floats, undetected: Floats, unresolved: Floats, position: float
) -> None:
    """Copy a row of the table, or interpolate between two on a log scale."""
    lower = int(position)
    share = position - lower
    for part, table in enumerate((waiting, undetected, unresolved)):
        for nu in range(row.shape[1]):
            value = table[lower, nu]
            if share > 0 and value != table[lower + 1, nu]:
                value = max(value, SMALLEST) ** (1 - share) * table[lower + 1, nu] ** share
            row[part, nu] = value


@kernel
def _is_smooth(waiting: Floats, lower: int) -> bool:
    """Whether P[τ > ν] changes little enough from row ``lower`` to the next to interpolate.

    Across a jump, interpolation would give values that no single threshold achieves.
    """
    if lower < 0 or lower + 1 >= waiting.shape[0]:
        return False
    for nu in range(waiting.shape[1]):
        if waiting[lower + 1, nu] - waiting[lower, nu] > 0.06:
            return False
    return True


@kernel
def _cost_floor(durations: Floats, row: Floats, goal: _Goal) -> float:
    """A lower bound on the cost of a row for any γ_f, used to skip rows that cannot win."""
    target, objective, tight = goal
    lowest_epsilon = float(row[1, 0] + row[2].min())
    if lowest_epsilon > target:
        return INFEASIBLE + math.log(lowest_epsilon)
    if objective == _DELIVERY_TIME:
        return float(durations[ELAPSED, 0] - durations[AFTER_DECODING, 0])
    # An undecoded packet is retransmitted unless a false ACK ends it. Theorem 1 counts that as an
    # error, so in a feasible design it happens with probability at most ``target``.
    lengths = durations[OCCUPIED if objective == _AIRTIME else ELAPSED]
    time = float(lengths[0])
    if not tight:
        for nu in range(lengths.size - 1):
            time += lengths[nu + 1] * max(row[0, nu] - target, 0.0)
    return (1 - target) * time


@kernel
def _solve(
    durations: Floats,
    waiting: Floats,
    undetected: Floats,
    unresolved: Floats,
    feedback: _Feedback,
    goal: _Goal,
    interpolate: bool,
) -> tuple[float, _Outcome]:
    row, lengths = np.empty((3, durations.shape[1])), feedback[1].size
    errors = np.empty((lengths, feedback[3].size)), np.empty(lengths)
    best, position = (math.inf, 0.0, 1.0, (0.0, 0.0, 0.0, 0.0), 1.0), 0.0
    # Scan every _STRIDE-th row, and then every row. When interpolating, the second pass needs only
    # the rows near the best one and those where the table jumps.
    for stride in (_STRIDE, 1):
        coarse = position
        for index in range(0, waiting.shape[0], stride):
            far = stride == 1 and abs(index - coarse) >= _STRIDE
            if far and interpolate and _is_smooth(waiting, index):
                continue
            _fill_row(row, waiting, undetected, unresolved, float(index))
            if _cost_floor(durations, row, goal) < best[0]:
                tried = _best_logit(durations, row, feedback, goal, errors)
                if tried[0] < best[0]:
                    best, position = tried, float(index)
    if interpolate:
        low = position - _is_smooth(waiting, int(position) - 1)
        high = position + _is_smooth(waiting, int(position))
        for _ in range(12 if high > low else 0):
            between = _probe(low, position, high)
            _fill_row(row, waiting, undetected, unresolved, between)
            tried = _best_logit(durations, row, feedback, goal, errors)
            low, high = _narrow(low, position, high, between, tried[0] < best[0])
            if tried[0] < best[0]:
                best, position = tried, between
    return position, best
