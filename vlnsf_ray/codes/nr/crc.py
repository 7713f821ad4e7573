"""CRC16 of TS 38.212 §5.1, whose generator is D¹⁶ + D¹² + D⁵ + 1."""

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.jit import inline

CRC_BITS = 16
_GENERATOR = 1 << 16 | 1 << 12 | 1 << 5 | 1

Remainders = NDArray[np.uint16]


def bit_remainders(length: int) -> Remainders:
    """D^(length − 1 − i) modulo the generator, for each bit i of a message with its CRC."""
    powers = [1]
    for _ in range(length - 1):
        shifted = powers[-1] << 1
        powers.append(shifted ^ _GENERATOR if shifted >> CRC_BITS else shifted)
    return np.array(powers[::-1], np.uint16)


@inline
def remainder(block: Bits, count: int, remainders: Remainders) -> int:
    """The remainder modulo the CRC generator of a block's first ``count`` bits, the rest being 0.

    Over the message bits alone it is the CRC, with the first CRC bit as the most significant. Over
    a message and its correct CRC it is 0. The remainder is linear in the bits, so it is computed as
    an XOR of ``remainders``, which vectorises where a shift register would not.
    """
    total = np.uint16(0)
    for i in range(count):
        total = np.uint16(total ^ np.uint16(block[i] * remainders[i]))
    return int(total)
