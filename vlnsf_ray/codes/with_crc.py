"""An optional CRC around a code whose decoder finds the likeliest codeword."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.codes.codec import REFUSED, CheckedCodec, Codec
from vlnsf_ray.codes.crc import parity_bits, read_length
from vlnsf_ray.codes.repeats import RepeatingCode

# A codeword with log-odds above 0 is surely the likeliest, so the decoder may stop at these.
_ENOUGH = 1.0


class CodeWithCrc(RepeatingCode):
    """A ``[code]`` table with the key ``crc``. A CRC takes the place of the threshold γ_dec."""

    crc: Annotated[int | None, BeforeValidator(read_length)] = None

    # The base class has these as constants, which here depend on a key.
    @property
    def has_threshold(self) -> bool:  # type: ignore[override]
        return self.crc is None

    @property
    def gives_posterior(self) -> bool:  # type: ignore[override]
        return self.crc is None

    def crc_pass_rate(self, bits: int) -> float:
        return 0.5 ** (self.crc or 0)

    def block_bits(self, bits: int) -> int:
        """The bits that are encoded: a payload of ``bits``, and its CRC."""
        return bits + (self.crc or 0)

    def with_crc(self, codec: Codec) -> Codec:
        """The codec of the payload, from the ``codec`` of ``block_bits`` bits."""
        return codec if self.crc is None else CrcCodec(codec, self.crc)


class CrcCodec(CheckedCodec):
    """Appends a CRC of ``crc_bits`` bits to each message, and sends the block with ``inner``.

    The confidence is inf if the CRC of the likeliest block holds, and −inf otherwise.
    """

    def __init__(self, inner: Codec, crc_bits: int) -> None:
        super().__init__(inner.bits - crc_bits, inner.places(inner.period), inner.size)
        self._inner, self._crc_bits, self.seconds = inner, crc_bits, inner.seconds

    def description(self) -> dict[str, Any]:
        return self._inner.description() | {"crc": self._crc_bits}

    def places(self, count: int, sent: int = 0, rv: int = 0, bits_per_symbol: int = 1) -> Indices:
        return self._inner.places(count, sent, rv, bits_per_symbol)

    def codewords(self, messages: Bits) -> Bits:
        return self._inner.codewords(np.hstack([messages, parity_bits(messages, self._crc_bits)]))

    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        blocks, odds = self._inner.decode_whole(llrs, _ENOUGH, -np.inf)
        messages, received = np.hsplit(blocks, [self.bits])
        holds = (parity_bits(messages, self._crc_bits) == received).all(axis=1)
        confidences = np.where(holds, np.inf, REFUSED)
        # Infinite LLRs may contradict every codeword.
        return messages, np.where(odds == -np.inf, -np.inf, confidences)
