"""Maximum-likelihood decoding of a trellis, with the odds that the decision is right.

The log-odds are log(best/rest), where *best* is the likelihood of the likeliest codeword and *rest*
is the sum over all other codewords. This is the quantity that Raghavan and Baum's
reliability-output Viterbi algorithm (ROVA) computes. A packet is decoded in single precision first.
If underflow may have spoilt the result, it is decoded again in double precision, and if need be in
the log domain.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vlnsf_ray.channels.simd import exp, f32
from vlnsf_ray.codes._log_decoder import decode_in_logs
from vlnsf_ray.codes._passes import (
    best_and_rest,
    lane_shift,
    sum_backward,
    sum_block,
    trace_back,
    weigh_forward,
)
from vlnsf_ray.codes._trellis import Bits, Floats, Indices, Trellis, coins_of, largest
from vlnsf_ray.codes._vectors import WIDTH, Reals, aligned
from vlnsf_ray.jit import inline, kernel

# The largest error of the log-odds, in nats. Skipped start states may use 80% of it, underflow 5%
# each in best and in rest, and rounding the remainder.
TOLERANCE = 1e-3
_LEFT_OUT, _UNDERFLOW = 0.8 * TOLERANCE, 0.05 * TOLERANCE
# For each precision, the log of ``tiny``, which the passes add to every product.
_LOG_TINY: dict[type[np.floating[Any]], float] = {np.float32: -80.0, np.float64: -700.0}


class _Scratch(NamedTuple):
    log_tiny: float
    patterns: Reals
    flips: Indices
    likelihoods: Reals
    factors: Reals
    weights: Reals
    forward: Reals
    backward: Reals
    block: Reals
    bests: Reals
    rests: Reals
    # ``bounds``: for each block of 16 start states, an upper bound on the total likelihood of its
    # codewords. ``sums``: the exact total for each start of the current block.
    bounds: Floats
    sums: Floats


def _scratch(trellis: Trellis, dtype: type[np.floating[Any]]) -> _Scratch:
    states, steps, outputs = 1 << trellis.memory, trellis.steps, len(trellis.outputs)
    patterns = aligned(2 * WIDTH * outputs, dtype)
    patterns[:] = np.hstack([trellis.outputs[:, :WIDTH], 1 - trellis.outputs[:, :WIDTH]]).ravel()
    flips = WIDTH * (2 * np.arange(outputs)[:, None] + trellis.outputs[:, ::WIDTH])
    return _Scratch(
        _LOG_TINY[dtype],
        patterns,
        flips.ravel(),
        likelihoods=aligned(2 * steps * outputs, dtype),
        factors=aligned(patterns.size, dtype),
        weights=aligned(2 * states * steps, dtype),
        forward=aligned(2 * states, dtype),
        backward=aligned(2 * states, dtype),
        block=aligned(WIDTH * states, dtype),
        bests=aligned(states * (steps + 1), dtype),
        rests=aligned(2 * states, dtype),
        bounds=np.zeros(states // WIDTH),
        sums=np.zeros(WIDTH),
    )


def decode(
    trellis: Trellis, llrs: Floats, bits: int, enough: float, floor: float
) -> tuple[Bits, Floats]:
    """The likeliest messages and their log-odds, from ``llrs[packet, step · outputs + output]``.

    Log-odds of ``enough`` or more may be lower bounds. Below ``floor`` they are approximate, and
    the message may not be the likeliest.
    """
    messages, log_odds = np.zeros((len(llrs), bits), np.uint8), np.full(len(llrs), np.nan)
    # numba would compile the whole decoder again for limits that are integers.
    enough, floor = float(enough), float(floor)
    for dtype in _LOG_TINY:
        _decode_packets(trellis, _scratch(trellis, dtype), llrs, enough, floor, messages, log_odds)
        if not np.isnan(log_odds).any():
            return messages, log_odds
    for packet in np.flatnonzero(np.isnan(log_odds)):
        log_odds[packet] = decode_in_logs(trellis, llrs[packet], _LEFT_OUT, messages[packet])
    return messages, log_odds


@kernel
def _decode_packets(
    trellis: Trellis,
    scratch: _Scratch,
    llrs: Floats,
    enough: float,
    floor: float,
    messages: Bits,
    log_odds: Floats,
) -> None:
    """Decode the packets whose ``log_odds`` are NaN, leaving NaN where this precision fails."""
    tiny, high, low = math.exp(scratch.log_tiny), np.exp(enough), np.exp(floor)
    for packet in range(len(llrs)):
        if np.isnan(log_odds[packet]):
            _exponentiate(llrs[packet], scratch.log_tiny, scratch.likelihoods)
            coins = coins_of(llrs[packet])
            log_odds[packet] = _log_odds(trellis, scratch, tiny, high, low, coins, messages[packet])


@inline
def _exponentiate(llrs: Floats, log_tiny: float, likelihoods: Reals) -> None:
    """The likelihoods of 0 for all bits, then of 1, with the larger of each pair scaled to 1."""
    of_0, of_1 = likelihoods[: llrs.size], likelihoods[llrs.size :]
    if likelihoods.itemsize == 4:
        for place in range(llrs.size):
            of_1[place] = exp(-np.abs(f32(llrs[place])))
    else:
        for place in range(llrs.size):
            of_1[place] = math.exp(max(-abs(llrs[place]), log_tiny))
    for place in range(llrs.size):
        lesser = of_1[place]
        of_0[place] = lesser if llrs[place] < 0 else f32(1)
        of_1[place] = f32(1) if llrs[place] < 0 else lesser


@inline
def _first_start(block: int, shift: int) -> int:
    return (block >> shift << (shift + 4)) | (block & ((1 << shift) - 1))


@inline
def _log_odds(
    trellis: Trellis,
    scratch: _Scratch,
    tiny: float,
    high: float,
    low: float,
    coins: int,
    message: Bits,
) -> float:
    """Decode one packet into ``message``, and return its log-odds, or NaN if the precision fails.

    Blocks of start states are summed in descending order of their upper bounds, until the remaining
    ones cannot affect the result. ``high`` is e^enough, and ``low`` is e^floor.
    """
    weights, bounds, sums = scratch.weights, scratch.bounds, scratch.sums
    forward, backward = scratch.forward, scratch.backward
    bests, rests = scratch.bests, scratch.rests
    into = weigh_forward(
        trellis, scratch.likelihoods, scratch.patterns, scratch.flips, tiny, weights, forward,
        scratch.factors,
    )  # fmt: skip
    out_of, reach = sum_backward(trellis, weights, tiny, backward)
    # An upper bound on what guarding against underflow has added to any sum: ``tiny`` for each
    # product of each start state, and for each factor of a branch metric.
    excess = tiny * reach * (8 * trellis.starts + 16 * len(trellis.outputs))
    if not excess < 1:
        return np.nan

    if trellis.starts == 1:
        # A literal 0 is a type of its own, for which numba would compile both passes again.
        zero = trellis.starts - 1
        best, rest = best_and_rest(trellis, weights, tiny, zero, bests, rests)
        trace_back(trellis, weights, bests, zero, coins, message)
        return _vouched(best, rest, 0.0, excess, high, low)

    # A codeword begins and ends in the same state. So the codewords of a start sum to no more than
    # all paths into that state (forward), or all paths out of it (backward).
    shift = lane_shift(trellis.memory)
    for block in range(bounds.size):
        bound, first = 0.0, _first_start(block, shift)
        for lane in range(WIDTH):
            start = first | lane << shift
            bound += min(forward[np.uint64(into + start)], backward[np.uint64(out_of + start)])
        bounds[block] = bound

    best = rest = unseen = 0.0
    # A start with less than this share of the total likelihood has no codeword whose log-odds reach
    # the floor, so it needs no Viterbi pass.
    least_share = 1 / (1 + 1 / low)
    for _ in range(bounds.size):
        block = largest(bounds, coins >> 48)
        bounds[block] = -1.0
        first = _first_start(block, shift)
        sum_block(trellis, weights, tiny, first, scratch.block, sums)
        seen = best + rest + sums.sum()
        for _ in range(WIDTH):
            lane = largest(sums, coins >> 56)
            if best > 0 and not sums[lane] > max(best, least_share * seen):
                break
            start, sums[lane] = first | lane << shift, 0.0
            own_best, own_rest = best_and_rest(trellis, weights, tiny, start, bests, rests)
            if own_best > best:
                trace_back(trellis, weights, bests, start, coins, message)
            best, rest = max(best, own_best), rest + own_rest + min(best, own_best)
        rest += sums.sum()
        unseen = 0.0
        for bound in bounds:
            unseen += max(bound, 0.0)
        # Stop if the log-odds are sure to reach ``enough``, if the remaining blocks are negligible,
        # or if no codeword can reach ``floor``.
        if best > max(high * (rest + unseen) * (1 + TOLERANCE), unseen):
            break
        if unseen <= max(min(_LEFT_OUT * rest, best), _UNDERFLOW * excess):
            break
        if best < low * (rest - excess) and bounds.max() < low * (seen - excess):
            return math.log(best) - math.log(rest)
    return _vouched(best, rest, unseen, excess, high, low)


@inline
def _vouched(
    best: float, rest: float, unseen: float, excess: float, high: float, low: float
) -> float:
    """The log-odds if they are accurate enough, or NaN if a wider numeric range is needed.

    ``unseen`` bounds the likelihood of the skipped starts, and ``excess`` the error from underflow.
    The result is within ``TOLERANCE``, except that a lower bound suffices for odds above ``high``,
    and an approximation for odds below ``low``.
    """
    if excess <= _UNDERFLOW * min(best, rest) and unseen <= _LEFT_OUT * rest:
        return math.log(best) - math.log(rest + unseen)
    if excess <= _UNDERFLOW * best and best > high * (rest + unseen) * (1 + TOLERANCE):
        return math.log(best) - math.log((rest + unseen) * (1 + TOLERANCE))
    if max(best, unseen) < low * (rest - excess):
        return math.log(best) - math.log(rest)
    return np.nan
