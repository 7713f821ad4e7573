"""The polar ``Codec``: it joins the construction, the encoder and the list decoder."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.codes.codec import REFUSED, CheckedCodec
from vlnsf_ray.codes.polar import decoder
from vlnsf_ray.codes.polar.construction import Construction, Link, fewest_coded_bits
from vlnsf_ray.codes.polar.encoder import Encoder
from vlnsf_ray.codes.polar.tree import Tree, tree_of

# Until its length is known, a code is taken to have this many coded bits for each that it carries.
_USUAL_EXPANSION = 3


class Settings(NamedTuple):
    """The options from the ``[code]`` table, and the payload."""

    link: Link
    list_size: int
    bits: int


class PolarCodec(CheckedCodec):
    """The polar code of TS 38.212 with E = ``coded_bits``. Further bits repeat those E in order.

    The whole codeword is the mother code's d. The confidence is inf if the CRC of a path in the
    list holds, and −inf otherwise. The standard has no code with fewer than K + n_PC coded bits,
    so with such an E no packet is ever accepted.

    >>> codec = polar_codec(Settings("uplink", 8, 32), 100)
    >>> message = np.arange(32) % 3 == 0
    >>> decoded, confidence = codec.decode(1.0 - 2.0 * codec.encode(message, 150))
    >>> bool((decoded == message).all()), confidence
    (True, inf)
    """

    def __init__(self, settings: Settings, coded_bits: int) -> None:
        link, list_size, bits = self._settings = settings
        self.construction = Construction(link, bits, max(coded_bits, fewest_coded_bits(link, bits)))
        self._exists = self.construction.coded_bits == coded_bits
        size = self.construction.size
        super().__init__(bits, self.construction.order[:coded_bits], size)
        self.seconds = 5e-7 + 1.5e-9 * size * list_size

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.construction)

    @cached_property
    def _tree(self) -> Tree:
        return tree_of(self.construction)

    def description(self) -> dict[str, Any]:
        return {
            "kind": "polar",
            "link": self._settings.link,
            "list_size": self._settings.list_size,
            "crc": self.construction.crc_bits,
        } | ({"coded_bits": self.period} if self._exists else {})

    def codewords(self, messages: Bits) -> Bits:
        return self._encoder.encode(messages)

    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        if not self._exists:
            return np.zeros((len(llrs), self.bits), np.uint8), np.full(len(llrs), -np.inf)
        blocks, accepted = decoder.decode(self._tree, self._settings.list_size, llrs)
        return blocks[:, : self.bits], np.where(accepted, np.inf, REFUSED)


class UnsizedPolarCodec(PolarCodec):
    """The codec of a table without ``coded_bits``, where the first round decides E.

    ``encode``, ``decode`` and ``confidences`` take the bits that they are given as a first round.
    """

    def __init__(self, settings: Settings) -> None:
        fewest = fewest_coded_bits(settings.link, settings.bits)
        super().__init__(settings, _USUAL_EXPANSION * fewest)

    def description(self) -> dict[str, Any]:
        return {key: value for key, value in super().description().items() if key != "coded_bits"}

    def for_first_round(self, count: int) -> PolarCodec:
        # A round without data still needs a codec, which then accepts nothing.
        return polar_codec(self._settings, max(len(self._sent(count)), 1))

    def encode(self, messages: ArrayLike, count: int | None = None) -> Bits:
        count = self.period if count is None else count
        return self.for_first_round(count).encode(messages, count)

    def _decode_prefix(
        self, llrs: NDArray[Any], rows: Indices, length: int, enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        return self.for_first_round(llrs.shape[1])._decode_prefix(llrs, rows, length, enough, floor)


@lru_cache(maxsize=512)
def polar_codec(settings: Settings, coded_bits: int) -> PolarCodec:
    """The codec for these arguments, cached so that its tables are built only once."""
    return PolarCodec(settings, coded_bits)
