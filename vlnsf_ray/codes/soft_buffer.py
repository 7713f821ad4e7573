"""The soft buffer of HARQ: it adds up the LLRs of each round, and decodes them."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.jit import kernel

Flags = NDArray[np.bool_]
# Sends the coded bits [packet, bit], and returns their LLRs.
Channel = Callable[[Bits], Singles]


class _Codec(Protocol):
    def codewords(self, messages: Bits) -> Bits: ...

    def places(self, count: int, sent: int, rv: int, bits_per_symbol: int) -> Indices: ...

    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]: ...


class SoftBuffer:
    """Both ends of the link for some packets: their codewords, and the LLRs received so far."""

    def __init__(self, codec: _Codec, messages: Bits) -> None:
        self._codec, self._messages = codec, messages
        self._codewords = codec.codewords(messages)
        self._soft = np.zeros(self._codewords.shape, f32)
        # The coded bits of the earlier rounds, and the places of those still to send in this one.
        self._sent, self._places = 0, np.empty(0, np.int64)

    def begin_round(self, layout: RoundLayout, count: int, bits_per_symbol: int) -> None:
        """Rate matching for a round of ``count`` coded bits."""
        self._places = self._codec.places(count, self._sent, layout.rv, bits_per_symbol)
        self._sent += count

    def transmit(self, count: int, channel: Channel) -> None:
        """Send the round's next ``count`` coded bits, and add their LLRs."""
        places, self._places = np.split(self._places, [count])
        _add_llrs(channel(self._codewords.take(places, axis=1)), places, self._soft)

    def decode(self, enough: float, floor: float) -> tuple[Floats, Flags]:
        """Each packet's confidence, as ``Codec.decode_checked``, and whether it is right."""
        decoded, confidence = self._codec.decode_checked(self._soft, enough, floor)
        return confidence, np.asarray((decoded == self._messages).all(axis=1))

    def keep(self, packets: Flags) -> None:
        """Go on with only these packets."""
        self._messages, self._codewords = self._messages[packets], self._codewords[packets]
        self._soft = self._soft[packets]


@kernel
def _add_llrs(llrs: Singles, places: Indices, soft: Singles) -> None:
    """The LLRs of a bit that is sent twice add, also within one round."""
    for packet in range(len(llrs)):
        for bit in range(places.size):
            soft[packet, np.uint64(places[bit])] += llrs[packet, bit]
