"""The trellis of a convolutional code, in the form that the compiled kernels use.

A state holds the last m inputs, with the newest in its top bit. Input u in state s gives the
*register* r = u·2^m + s, which identifies a branch: it determines the output bits, and leads to
state r >> 1. A codeword is a path that ends in the state where it began, called its *start*. That
is any state if the code is tail-biting, and state 0 if it is zero-tail.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.jit import inline

Bits = NDArray[np.uint8]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


class Trellis(NamedTuple):
    memory: int
    steps: int
    # The number of start states, which are 0 to starts − 1: 2^m if tail-biting, and 1 if zero-tail.
    starts: int
    # The coded bit of each [output, register].
    outputs: Bits


def make_trellis(
    generators: Sequence[int], bits: int, tail_biting: bool, least_memory: int = 0
) -> Trellis:
    """The trellis for messages of ``bits`` bits.

    A register shorter than ``least_memory`` is padded with cells that no generator taps, which does
    not change the code.
    """
    own = max(generators).bit_length() - 1
    memory = max(own, least_memory)
    taps = np.array(generators)[:, None] << (memory - own)
    outputs = (np.bitwise_count(taps & np.arange(2 << memory)) & 1).astype(np.uint8)
    if tail_biting:
        return Trellis(memory, bits, 1 << memory, outputs)
    return Trellis(memory, bits + memory, 1, outputs)


@inline
def coins_of(llrs: Floats) -> int:
    """62 pseudo-random bits for breaking ties, hashed from the signs of ``llrs``.

    A fixed rule, such as taking the lowest state, would favour the all-zero message.
    """
    word = np.uint64(0)
    for place in range(llrs.size):
        sign = np.uint64(1 + (llrs[place] > 0) + 2 * (llrs[place] < 0))
        word = np.uint64(word * np.uint64(5) + sign)
    for _ in range(2):
        word = np.uint64((word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15))
    return int(np.int64((word ^ (word >> np.uint64(32))) >> np.uint64(2)))


@inline
def largest(values: Floats, coins: int) -> int:
    """The index of the largest value; ``coins`` break ties. The size must be a power of 2."""
    mask = coins & (values.size - 1)
    place, most = mask, values[mask]
    for index in range(values.size):
        if values[index ^ mask] > most:
            place, most = index ^ mask, values[index ^ mask]
    return place
