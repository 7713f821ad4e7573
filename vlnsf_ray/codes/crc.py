"""The cyclic redundancy checks of TS 38.212 §5.1, known by their lengths. That of 24 is CRC24C."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.spec.messages import shown

# The powers of D in each generator polynomial.
_GENERATORS = {
    6: (6, 5, 0),
    11: (11, 10, 9, 5, 0),
    16: (16, 12, 5, 0),
    24: (24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0),
}
LENGTHS = tuple(_GENERATORS)


def read_length(value: object) -> int | None:
    """The key ``crc`` of a ``[code]`` table, given as 11 or "CRC11". 0 stands for no CRC.

    >>> read_length("CRC24C"), read_length(6), read_length(0)
    (24, 6, None)
    """
    text = str(value).upper().removeprefix("CRC").removesuffix(".0").replace("24C", "24")
    if value is None or text == "0":
        return None
    if text not in map(str, LENGTHS):
        raise ValueError(
            f"{shown(value)} is not the length of a CRC of TS 38.212; give 6, 11, 16 or 24"
        )
    return int(text)


@lru_cache(maxsize=64)
def bit_remainders(block_bits: int, crc_bits: int) -> NDArray[np.int32]:
    """D^(block_bits − 1 − i) modulo the generator, for each bit i of a message with its CRC.

    The CRC holds if the XOR of these, over the bits that are 1, is 0.
    """
    generator = sum(1 << power for power in _GENERATORS[crc_bits])
    powers = [1]
    for _ in range(block_bits - 1):
        shifted = powers[-1] << 1
        powers.append(shifted ^ generator if shifted >> crc_bits else shifted)
    remainders = np.array(powers[::-1], np.int32)
    # The array is cached and shared by all callers.
    remainders.flags.writeable = False
    return remainders


def parity_bits(messages: Bits, crc_bits: int) -> Bits:
    """[packet, bit]: the CRC p_0 … p_{L−1} of each of ``messages[packet, bit]``.

    >>> parity_bits(np.array([[0, 0, 1]], np.uint8), 6).tolist()
    [[1, 0, 0, 0, 0, 1]]
    """
    bits = messages.shape[1]
    remainders = bit_remainders(bits + crc_bits, crc_bits)[:bits]
    words = np.bitwise_xor.reduce(messages * remainders, axis=1)
    return np.asarray(words[:, None] >> np.arange(crc_bits)[::-1] & 1, np.uint8)
