"""The weight spectrum of a convolutional code, by counting paths."""

import numpy as np

from vlnsf_ray.codes._trellis import Floats, Indices, Trellis
from vlnsf_ray.jit import kernel


def count_codewords(trellis: Trellis, repeats: Indices) -> Floats:
    """The number of codewords of each weight, if a bit is sent ``repeats[step, output]`` times."""
    weights = repeats @ trellis.outputs.astype(np.int64)
    spectrum = np.zeros(int(repeats.sum()) + 1)
    _count(trellis, weights, spectrum, np.zeros((2, 1 << trellis.memory, spectrum.size)))
    return spectrum


@kernel
def _count(trellis: Trellis, weights: Indices, spectrum: Floats, counts: Floats) -> None:
    """Add to ``spectrum`` the number of closed trellis paths of each Hamming weight.

    ``weights[step, register]`` is the Hamming weight of a branch.
    ``counts[step mod 2, state, weight]`` counts the paths so far, and is valid only for weights
    from ``lightest`` to ``heaviest`` of that state, inclusive.
    """
    memory, steps, states = trellis.memory, trellis.steps, 1 << trellis.memory
    lightest, heaviest = np.empty((2, states), np.int64), np.empty((2, states), np.int64)
    for start in range(trellis.starts):
        for state in range(states):
            lightest[0, state], heaviest[0, state] = 0, 0 if state == start else -1
        counts[0, start, 0] = 1
        for step in range(steps):
            old, new, left = step % 2, 1 - step % 2, min(steps - 1 - step, memory)
            for state in range(states):
                low, high = spectrum.size, -1
                # Keep only the states from which the remaining steps can return to the start state.
                if state >> left == start & ((states - 1) >> left):
                    for register in range(2 * state, 2 * state + 2):
                        before, gain = register & (states - 1), weights[step, register]
                        if heaviest[old, before] >= 0:
                            low = min(low, lightest[old, before] + gain)
                            high = max(high, heaviest[old, before] + gain)
                lightest[new, state], heaviest[new, state] = low, high
                if high < 0:
                    continue
                for weight in range(low, high + 1):
                    counts[new, state, np.uint64(weight)] = 0
                for register in range(2 * state, 2 * state + 2):
                    before, gain = register & (states - 1), weights[step, register]
                    for weight in range(lightest[old, before], heaviest[old, before] + 1):
                        paths = counts[old, before, np.uint64(weight)]
                        counts[new, state, np.uint64(weight + gain)] += paths
        for weight in range(lightest[steps % 2, start], heaviest[steps % 2, start] + 1):
            spectrum[weight] += counts[steps % 2, start, weight]
