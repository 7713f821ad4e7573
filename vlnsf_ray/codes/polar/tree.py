"""A polar code as the list decoder walks it: the largest subtrees that hold at most one decision.

Each path carries a word of *checks*. Its low 24 bits are the remainder of the CRC so far, and the
next five are the shift register of the parity-check bits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.codes._trellis import Indices
from vlnsf_ray.codes.crc import bit_remainders
from vlnsf_ray.codes.polar.construction import Construction
from vlnsf_ray.codes.polar.encoder import PARITY_PERIOD, crc_of

# The kinds of input bit. A free one is a bit of the message or of its CRC.
FROZEN, FREE, PARITY_CHECK = range(3)
_REGISTER_SHIFT = 24
CRC_MASK = (1 << _REGISTER_SHIFT) - 1


class Tree(NamedTuple):
    """Node i has the leaves ``bounds[i]`` to ``bounds[i + 1]`` − 1. All but its last are frozen."""

    bounds: Indices
    # For each node's last leaf: its kind, and a word. A free bit that is 1 XORs its word into the
    # checks. A parity-check bit equals the bit of the checks that its word marks.
    kinds: Indices
    words: NDArray[np.int32]
    # The checks of the empty path, chosen so that the remainder ends at 0 if the CRC holds.
    first_checks: int
    # The place in the message and its CRC of each free bit, in the order decided.
    block_bits: Indices
    shortened: Indices
    # The payload, without its CRC.
    bits: int


def tree_of(code: Construction) -> Tree:
    kinds = np.full(code.size, FROZEN)
    kinds[code.block_places], kinds[code.parity_checks] = FREE, PARITY_CHECK
    words = 1 << (_REGISTER_SHIFT + np.arange(code.size, dtype=np.int32) % PARITY_PERIOD)
    remainders = bit_remainders(code.block_bits, code.crc_bits)
    words[code.block_places] |= remainders
    ends = np.fromiter(_node_ends(kinds, 0, code.size), np.int64)
    (crc_of_zeros,) = crc_of(code, np.zeros((1, code.bits), np.uint8))
    return Tree(
        bounds=np.append(0, ends),
        kinds=kinds[ends - 1],
        words=words[ends - 1],
        first_checks=int(crc_of_zeros @ remainders[code.bits :]),
        block_bits=np.argsort(code.block_places),
        shortened=code.shortened,
        bits=code.bits,
    )


def _node_ends(kinds: Indices, first: int, end: int) -> Iterator[int]:
    if (kinds[first : end - 1] == FROZEN).all():
        yield end
    else:
        middle = (first + end) // 2
        yield from _node_ends(kinds, first, middle)
        yield from _node_ends(kinds, middle, end)
