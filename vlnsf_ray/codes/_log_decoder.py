"""The decoder in the log domain: slow, but exact for odds of any size and for infinite LLRs."""

import math

import numpy as np

from vlnsf_ray.codes._trellis import Bits, Floats, Trellis, coins_of, largest
from vlnsf_ray.jit import inline, kernel


@inline
def _log_sum(a: float, b: float) -> float:
    """log(e^a + e^b). Most pairs are far apart, and need no exponential."""
    high, low = (a, b) if a > b else (b, a)
    return high + math.log1p(math.exp(low - high)) if low - high > -30 else high


@inline
def _log_weights(trellis: Trellis, llrs: Floats) -> Floats:
    """Log branch metrics [step, register]: −Σ|LLR| over the outputs that contradict their LLR."""
    outputs, registers = trellis.outputs.shape
    weights = np.zeros((trellis.steps, registers))
    for step in range(trellis.steps):
        for output in range(outputs):
            llr = llrs[step * outputs + output]
            of_0, of_1 = min(llr, 0.0), min(-llr, 0.0)
            for register in range(registers):
                weights[step, register] += of_1 if trellis.outputs[output, register] else of_0
    return weights


@inline
def _bounds(trellis: Trellis, weights: Floats) -> Floats:
    """For each start state, an upper bound on the log of its codewords' total likelihood.

    It is the smaller of two sums: over all paths that begin in that state, and over all that end in
    it.
    """
    states = 1 << trellis.memory
    into, out_of = np.zeros((2, states)), np.zeros((2, states))
    for step in range(trellis.steps):
        old, new, back = step % 2, 1 - step % 2, trellis.steps - 1 - step
        for state in range(states):
            before = 2 * state & (states - 1)
            into[new, state] = _log_sum(
                weights[step, 2 * state] + into[old, before],
                weights[step, 2 * state + 1] + into[old, before + 1],
            )
            out_of[new, state] = _log_sum(
                weights[back, state] + out_of[old, state >> 1],
                weights[back, states + state] + out_of[old, (states + state) >> 1],
            )
    bounds = np.empty(trellis.starts)
    for start in range(trellis.starts):
        bounds[start] = min(into[trellis.steps % 2, start], out_of[trellis.steps % 2, start])
    return bounds


@kernel
def decode_in_logs(trellis: Trellis, llrs: Floats, left_out: float, message: Bits) -> float:
    """Write the likeliest message, and return its log-odds: −inf if no codeword is possible.

    Start states are tried in descending order of their bounds. The remaining ones are skipped once
    none can hold the best codeword, and together they can add at most the fraction ``left_out`` to
    the likelihood of the competing codewords.
    """
    states, steps, coins = 1 << trellis.memory, trellis.steps, coins_of(llrs)
    weights = _log_weights(trellis, llrs)
    bounds = _bounds(trellis, weights)
    bests, rests = np.empty((steps + 1, states)), np.empty((2, states))
    best = rest = -np.inf
    for _ in range(trellis.starts):
        start = largest(bounds, coins >> 48)
        if bounds[start] <= min(rest + math.log(left_out / trellis.starts), best):
            break
        bounds[start] = -np.inf
        for state in range(states):
            bests[0, state], rests[0, state] = 0.0 if state == start else -np.inf, -np.inf
        for step in range(steps):
            old, new = step % 2, 1 - step % 2
            for state in range(states):
                before = 2 * state & (states - 1)
                first, second = weights[step, 2 * state], weights[step, 2 * state + 1]
                a, b = first + bests[step, before], second + bests[step, before + 1]
                both = _log_sum(first + rests[old, before], second + rests[old, before + 1])
                bests[step + 1, state], rests[new, state] = max(a, b), _log_sum(both, min(a, b))
        own_best, state = bests[steps, start], start
        if own_best > best:
            for step in range(steps - 1, -1, -1):
                if step < message.size:
                    message[step] = state >> (trellis.memory - 1)
                before = 2 * state & (states - 1)
                a = weights[step, 2 * state] + bests[step, before]
                b = weights[step, 2 * state + 1] + bests[step, before + 1]
                state = before + ((coins >> step % 62) & 1 if a == b else b > a)
        rest = _log_sum(_log_sum(rest, rests[steps % 2, start]), min(best, own_best))
        best = max(best, own_best)
    return best - rest if best > -np.inf else -np.inf
