"""Forward and backward passes over a trellis, in the probability domain.

They run in single or double precision. ``weights[t·2S + r]`` is the branch metric: the likelihood
of register r at step t, where S is the number of states. A path metric is the product of its branch
metrics, and a state's *mass* is the sum of the metrics of the paths that reach it. A *block* is a
group of 16 start states that are processed together, one in each vector lane.

The constant ``tiny`` is added to every product in the same multiply-add instruction. That avoids
slow denormal numbers, and turns underflow into an overestimate whose size can be bounded.
"""

from typing import Any

import numpy as np

from vlnsf_ray.codes._trellis import Bits, Indices, Trellis
from vlnsf_ray.codes._vectors import (
    WIDTH,
    Reals,
    add,
    constant,
    evens,
    larger,
    load,
    multiply_add,
    odds,
    smaller,
    spread,
    store,
    total,
    zip_high,
    zip_low,
)
from vlnsf_ray.jit import inline, kernel

# The passes process two vectors of states at a time, so a trellis needs at least 32 states.
LEAST_MEMORY = 5


@inline
def _allow_starts(trellis: Trellis, masses: Reals) -> None:
    for state in range(1 << trellis.memory):
        masses[state] = state < trellis.starts


@kernel
def weigh_forward(
    trellis: Trellis,
    likelihoods: Reals,
    patterns: Reals,
    flips: Indices,
    tiny: float,
    weights: Reals,
    masses: Reals,
    factors: Reals,
) -> int:
    """Compute the branch metrics ``weights``, and run the forward pass from all starts at once.

    Returns the offset in ``masses`` of the final states' masses. ``likelihoods`` holds the
    likelihood of a 0 at every [step, output], followed by that of a 1. Each step's branch metrics
    are divided by the total mass before that step, which keeps the masses from drifting out of
    range.

    An output bit is linear in the register, so across an aligned group of 16 registers it follows
    either a fixed pattern or its complement. ``patterns`` holds both for each output, and
    ``factors`` receives their likelihoods at the current step. ``flips`` has, for each output and
    group, the offset of the one that applies.
    """
    states, outputs = 1 << trellis.memory, trellis.outputs.shape[0]
    floor, zero = constant(weights, tiny), constant(weights, 0)
    _allow_starts(trellis, masses)
    old, new, mass = 0, states, float(trellis.starts)
    for step in range(trellis.steps):
        for output in range(outputs):
            of_0 = spread(likelihoods, step * outputs + output)
            of_1 = spread(likelihoods, (trellis.steps + step) * outputs + output)
            at = 2 * WIDTH * output
            ones, zeros = load(patterns, at), load(patterns, at + WIDTH)
            store(factors, at, multiply_add(ones, of_1, multiply_add(zeros, of_0, zero)))
            store(factors, at + WIDTH, multiply_add(ones, of_0, multiply_add(zeros, of_1, zero)))
        scale, sums = constant(weights, 1 / mass), zero
        for state in range(0, states, 2 * WIDTH):
            a = b = c = d = constant(weights, 1)
            for output in range(outputs):
                low = (output * 2 * states + state) // WIDTH
                high = low + states // WIDTH
                a = multiply_add(a, load(factors, flips[np.uint64(low)]), floor)
                b = multiply_add(b, load(factors, flips[np.uint64(low + 1)]), floor)
                c = multiply_add(c, load(factors, flips[np.uint64(high)]), floor)
                d = multiply_add(d, load(factors, flips[np.uint64(high + 1)]), floor)
            first, second = load(masses, old + state), load(masses, old + state + WIDTH)
            for register, left, right in ((state, a, b), (states + state, c, d)):
                left, right = multiply_add(left, scale, floor), multiply_add(right, scale, floor)
                store(weights, 2 * states * step + register, left)
                store(weights, 2 * states * step + register + WIDTH, right)
                left, right = multiply_add(left, first, floor), multiply_add(right, second, floor)
                arriving = add(evens(left, right), odds(left, right))
                store(masses, new + register // 2, arriving)
                sums = add(sums, arriving)
        old, new, mass = new, old, total(sums)
    return old


@kernel
def sum_backward(trellis: Trellis, weights: Reals, tiny: float, masses: Reals) -> tuple[int, float]:
    """Run the backward pass: sum the paths from each initial state to all valid final states.

    Returns the offset of these sums in ``masses``, and the total of the backward masses over all
    states and steps. That total is the most that an error of 1 in every state at every step could
    add to the result of a forward pass, so it bounds the effect of ``tiny``.
    """
    states, floor = 1 << trellis.memory, constant(weights, tiny)
    _allow_starts(trellis, masses)
    old, new, reach = 0, states, constant(weights, states / WIDTH)
    for step in range(trellis.steps - 1, -1, -1):
        for state in range(0, states, 2 * WIDTH):
            after_0 = load(masses, old + state // 2)
            after_1 = load(masses, old + (states + state) // 2)
            at = 2 * states * step + state
            low = multiply_add(load(weights, at), zip_low(after_0, after_0), floor)
            low = multiply_add(load(weights, at + states), zip_low(after_1, after_1), low)
            at += WIDTH
            high = multiply_add(load(weights, at), zip_high(after_0, after_0), floor)
            high = multiply_add(load(weights, at + states), zip_high(after_1, after_1), high)
            store(masses, new + state, low)
            store(masses, new + state + WIDTH, high)
            reach = add(reach, add(low, high))
        old, new = new, old
    return old, np.float64(total(reach))


@kernel
def best_and_rest(
    trellis: Trellis, weights: Reals, tiny: float, start: int, bests: Reals, rests: Reals
) -> tuple[float, float]:
    """The metric of the likeliest codeword from ``start``, and the sum of the others from it.

    This is a Viterbi pass that also sums the discarded paths. Where two survivors with metrics a
    and b merge, best′ = max(a, b) and rest′ = rest_a + rest_b + min(a, b). Nothing is subtracted,
    so large odds keep their precision. ``bests`` keeps the survivor metrics of every step for
    ``trace_back``.
    """
    states, floor = 1 << trellis.memory, constant(weights, tiny)
    for state in range(0, states, WIDTH):
        store(bests, state, constant(weights, 0))
        store(rests, state, constant(weights, 0))
    bests[start] = 1
    old, new = 0, states
    for step in range(trellis.steps):
        for register in range(0, 2 * states, 2 * WIDTH):
            state, at = register & (states - 1), 2 * states * step + register
            first, second = load(weights, at), load(weights, at + WIDTH)
            left = multiply_add(first, load(bests, states * step + state), floor)
            right = multiply_add(second, load(bests, states * step + state + WIDTH), floor)
            a, b = evens(left, right), odds(left, right)
            left = multiply_add(first, load(rests, old + state), floor)
            right = multiply_add(second, load(rests, old + state + WIDTH), floor)
            both = add(evens(left, right), odds(left, right))
            store(bests, states * (step + 1) + register // 2, larger(a, b))
            store(rests, new + register // 2, add(both, smaller(a, b)))
        old, new = new, old
    return np.float64(bests[states * trellis.steps + start]), np.float64(rests[old + start])


@kernel
def trace_back(
    trellis: Trellis, weights: Reals, bests: Reals, state: int, coins: int, message: Bits
) -> None:
    """Write to ``message`` the inputs of the path that ``best_and_rest`` found from ``state``.

    The pseudo-random bits ``coins`` break ties.
    """
    states = 1 << trellis.memory
    for step in range(trellis.steps - 1, -1, -1):
        if step < message.size:
            message[step] = state >> (trellis.memory - 1)
        branch, state = 2 * (states * step + state), 2 * state & (states - 1)
        before = states * step + state
        a = np.float64(weights[np.uint64(branch)]) * bests[np.uint64(before)]
        b = np.float64(weights[np.uint64(branch + 1)]) * bests[np.uint64(before + 1)]
        state += (coins >> step % 62) & 1 if a == b else b > a


@inline
def lane_shift(memory: int) -> int:
    """The position of the lowest of the four adjacent bits in which a block's 16 starts differ.

    Taking the middle bits of the state leaves the fewest states active near both ends of the
    trellis.
    """
    return (memory - 2) // 4 * 2


@inline
def _rotate(state: int, turn: int, memory: int) -> int:
    return (state << turn | state >> (memory - turn)) & ((1 << memory) - 1)


@inline
def _merge(weights: Reals, at: int, a: Any, b: Any, floor: Any) -> Any:
    return multiply_add(spread(weights, at), a, multiply_add(spread(weights, at + 1), b, floor))


@kernel
def sum_block(
    trellis: Trellis, weights: Reals, tiny: float, first: int, masses: Reals, sums: Reals
) -> None:
    """For each of a block's 16 starts, write the sum of its codewords' metrics to ``sums``.

    Lane i has the start state ``first | i << lane_shift(memory)``. Nearly all of the decoder's time
    is spent here. It takes two trellis steps at once (radix 4) and updates ``masses`` in place to
    stay in the L1 cache: at step t, a state is stored at its number rotated left by t bits.
    """
    memory, steps, floor = trellis.memory, trellis.steps, constant(weights, tiny)
    states, half, shift = 1 << memory, 1 << (memory - 1), lane_shift(memory)
    shared = (states - 1) & ~((WIDTH - 1) << shift)
    for state in range(states):
        store(masses, WIDTH * state, constant(weights, 0))
    for lane in range(WIDTH):
        start = first | lane << shift
        if steps % 2:
            masses[WIDTH * (start & ~1) + lane] = weights[start]
            masses[WIDTH * (start | 1) + lane] = weights[states + start]
        else:
            masses[WIDTH * start + lane] = 1
    turn = steps % 2
    for step in range(steps % 2, steps, 2):
        # Near either end of the trellis, the bits common to the block's starts fix some bits of the
        # state and of the next two inputs. ``known`` masks those bits and ``value`` holds them.
        # Only the states that agree with them are visited.
        since, until = min(step, memory), min(steps - step, memory + 2)
        known, value = shared >> since | shared << until, first >> since | first << until
        free = _rotate((states - 1) & ~known & ~3, turn, memory)
        fixed = _rotate((states - 1) & value & ~3, turn, memory)
        older, newer = WIDTH * _rotate(1, turn, memory), WIDTH * _rotate(2, turn, memory)
        oldest, inputs = value & 3, value >> memory & 3
        varied = 0
        while True:
            at, state = WIDTH * (fixed | varied), _rotate(fixed | varied, memory - turn, memory)
            row, next_row = 2 * states * step + state, 2 * states * (step + 1) + (state >> 1)
            if known & 3 == 3:
                # Only one of the butterfly's four old states is reachable from the starts.
                a = load(masses, at + (oldest & 1) * older + (oldest >> 1) * newer)
                for u in range(2):
                    b = multiply_add(spread(weights, row + u * states + oldest), a, floor)
                    for v in range(2):
                        branch = spread(weights, next_row + (u + 2 * v) * half + (oldest >> 1))
                        store(masses, at + u * older + v * newer, multiply_add(branch, b, floor))
            else:
                a, b = load(masses, at), load(masses, at + older)
                c, d = load(masses, at + newer), load(masses, at + newer + older)
                if known >> memory & 3 == 3:
                    # Only one of the butterfly's four new states can return to the starts.
                    u, v = inputs & 1, inputs >> 1
                    low = _merge(weights, row + u * states, a, b, floor)
                    high = _merge(weights, row + u * states + 2, c, d, floor)
                    ahead = _merge(weights, next_row + inputs * half, low, high, floor)
                    store(masses, at + u * older + v * newer, ahead)
                else:
                    for u in range(2):
                        low = _merge(weights, row + u * states, a, b, floor)
                        high = _merge(weights, row + u * states + 2, c, d, floor)
                        for v in range(2):
                            ahead = _merge(weights, next_row + (u + 2 * v) * half, low, high, floor)
                            store(masses, at + u * older + v * newer, ahead)
            varied = (varied - free) & free
            if varied == 0:
                break
        turn = turn + 2 - memory if turn + 2 >= memory else turn + 2
    for lane in range(WIDTH):
        sums[lane] = masses[WIDTH * _rotate(first | lane << shift, turn, memory) + lane]
