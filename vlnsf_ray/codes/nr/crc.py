"""The CRCs of a transport block and of its code blocks (TS 38.212 §5.1)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.jit import inline, kernel

Remainders = NDArray[np.uint32]


class Crc(NamedTuple):
    """A generator polynomial, by the powers of D that it has."""

    name: str
    powers: tuple[int, ...]

    @property
    def bits(self) -> int:
        return self.powers[0]


CRC16 = Crc("CRC16", (16, 12, 5, 0))
CRC24A = Crc("CRC24A", (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0))
CRC24B = Crc("CRC24B", (24, 23, 6, 5, 1, 0))


@lru_cache(maxsize=16)
def bit_remainders(length: int, crc: Crc = CRC16) -> Remainders:
    """D^(length − 1 − i) modulo the generator, for each bit i of a message with its CRC."""
    powers, generator = [1], sum(1 << power for power in crc.powers)
    for _ in range(length - 1):
        shifted = powers[-1] << 1
        powers.append(shifted ^ generator if shifted >> crc.bits else shifted)
    return np.array(powers[::-1], np.uint32)


@inline
def remainder(block: Bits, count: int, remainders: Remainders) -> int:
    """The remainder modulo the CRC generator of a block's first ``count`` bits, the rest being 0.

    Over the message bits alone it is the CRC, with the first CRC bit as the most significant. Over
    a message and its correct CRC it is 0. The remainder is linear in the bits, so it is computed as
    an XOR of ``remainders``, which vectorises where a shift register would not.
    """
    total = np.uint32(0)
    for i in range(count):
        total = np.uint32(total ^ np.uint32(block[i] * remainders[i]))
    return int(total)


@kernel
def remainders_of(blocks: Bits, remainders: Remainders) -> Remainders:
    """[block]: the ``remainder`` of all the bits of each of ``blocks``."""
    found = np.empty(len(blocks), np.uint32)
    for number in range(len(blocks)):
        found[number] = remainder(blocks[number], blocks.shape[1], remainders)
    return found
