"""The polar encoder: CRC attachment, parity-check bits and the transform of TS 38.212 §5.3.1.2."""

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.codes.crc import parity_bits
from vlnsf_ray.codes.polar.construction import Construction
from vlnsf_ray.jit import kernel

# The length of the cyclic shift register that makes the parity-check bits.
PARITY_PERIOD = 5

_Words = NDArray[np.uint32]


def crc_of(code: Construction, messages: Bits) -> Bits:
    """[packet, bit]. The downlink's CRC covers 24 ones and then the message (§7.3.2).

    It is not masked by an RNTI, which would change no error rate.
    """
    if code.link == "downlink":
        messages = np.hstack([np.ones((len(messages), 24), np.uint8), messages])
    return parity_bits(messages, code.crc_bits)


def _input_bits(code: Construction, messages: Bits) -> Bits:
    """u, as [packet, bit]. A parity check is the XOR of the block's bits 5, 10, … places back."""
    block = np.zeros((len(messages), code.size), np.uint8)
    block[:, code.block_places] = np.hstack([messages, crc_of(code, messages)])
    inputs = block.copy()
    for place in code.parity_checks:
        earlier = block[:, place % PARITY_PERIOD : place : PARITY_PERIOD]
        inputs[:, place] = np.bitwise_xor.reduce(earlier, axis=1)
    return inputs


def _transformed(inputs: Bits) -> Bits:
    """u·G_N for each row u, where G_N is a Kronecker power of [[1, 0], [1, 1]]."""
    words, half = inputs.copy(), 1
    while half < words.shape[1]:
        pairs = words.reshape(-1, 2, half)
        pairs[:, 0] ^= pairs[:, 1]
        half *= 2
    return words


class Encoder:
    """The whole chain is affine in the message, so it is run once, to get a generator matrix."""

    def __init__(self, code: Construction) -> None:
        zero_and_units = np.eye(code.bits + 1, code.bits, -1, np.uint8)
        words = _transformed(_input_bits(code, zero_and_units))
        packed = np.packbits(words, axis=1).view(np.uint32)
        self._offset, self._rows = packed[0], packed[1:] ^ packed[0]

    def encode(self, messages: Bits) -> Bits:
        """d, as [packet, bit]."""
        words = np.tile(self._offset, (len(messages), 1))
        _add_rows(np.array(messages, np.uint8, order="C"), self._rows.T.copy(), words)
        return np.unpackbits(words.view(np.uint8), axis=1)


@kernel
def _add_rows(messages: Bits, columns: _Words, words: _Words) -> None:
    """XOR ``columns[:, i]`` into a packet's ``words`` for each bit i of its message that is 1."""
    for packet in range(len(messages)):
        for word in range(len(columns)):
            total = words[packet, word]
            for bit in range(messages.shape[1]):
                total = np.uint32(total ^ np.uint32(messages[packet, bit] * columns[word, bit]))
            words[packet, word] = total
