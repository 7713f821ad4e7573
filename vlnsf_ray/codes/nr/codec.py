"""The 5G NR ``Codec``: it joins encoder, rate matching and decoder, and checks users' input."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.codes.codec import REFUSED, CheckedCodec, _combine, _read_llrs
from vlnsf_ray.codes.nr.decoder import Decoder
from vlnsf_ray.codes.nr.encoder import Encoder
from vlnsf_ray.codes.nr.graph import LiftedGraph, choose_base_graph
from vlnsf_ray.codes.nr.rate_matching import VERSIONS, interleave, select
from vlnsf_ray.errors import InputError

_BITS_PER_SYMBOL = (1, 2, 4, 6, 8)
# The public methods process this many packets at a time, which keeps the decoder's SIMD lanes full.
_GROUP = 256
# LLRs are clipped to this before soft combining, so that +inf and −inf cancel and give no NaN.
_MOST_LLR = 1e30


class Settings(NamedTuple):
    """The options from the ``[code]`` table."""

    base_graph: int | None
    decoder: str
    iterations: int
    redundancy_versions: tuple[int, ...] | None


class NrCodec(CheckedCodec):
    """The encoder and decoder of one 5G NR code block, as in TS 38.212.

    The whole codeword is the circular buffer, without the punctured systematic bits and the filler
    bits, and a place is an index into it. The confidence is inf if the parity checks and the CRC
    hold, and −inf otherwise. If the ``[code]`` table names no base graph, the codec uses graph 2
    until ``for_first_round`` chooses one by §7.2.2.

    >>> codec = nr_codec(Settings(None, "sum-product", 20, None), LiftedGraph(2, 32))
    >>> message = np.arange(32) % 3 == 0
    >>> rounds = [4.0 - 8.0 * codec.encode(message, 40, rv, 2) for rv in (0, 2, 3)]
    >>> codec.decode(rounds[0], 0, 2)[1]
    -inf
    >>> decoded, confidence = codec.decode_rounds(rounds, [0, 2, 3], 2)
    >>> bool((decoded == message).all()), confidence
    (True, inf)
    """

    def __init__(self, settings: Settings, graph: LiftedGraph) -> None:
        super().__init__(graph.bits, np.arange(graph.buffer_size), graph.buffer_size)
        self._settings, self.graph = settings, graph
        # Assume that half of the rows are updated in half of the iterations, at 0.4 ns per edge.
        edges = sum(map(len, graph.rows)) * graph.lifting_size
        self.seconds = 1e-6 + 1e-10 * edges * settings.iterations

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self.graph)

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.graph, self._settings.decoder, self._settings.iterations)

    def description(self) -> dict[str, Any]:
        versions = self._settings.redundancy_versions
        return {
            "kind": "nr",
            "base_graph": self.graph.base_graph,
            "lifting_size": self.graph.lifting_size,
            "crc": "CRC16",
            "decoder": self._settings.decoder,
            "iterations": self._settings.iterations,
        } | ({"redundancy_versions": list(versions)} if versions else {})

    def for_first_round(self, count: int) -> "NrCodec":
        _check_count(count)
        number = self._settings.base_graph or choose_base_graph(self.bits, count)
        return nr_codec(self._settings, LiftedGraph(number, self.bits))

    def places(self, count: int, sent: int = 0, rv: int = 0, bits_per_symbol: int = 1) -> Indices:
        return _places(self.graph, count, rv, bits_per_symbol)

    def codewords(self, messages: Bits) -> Bits:
        return self.encoder.encode(messages)

    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        blocks, accepted, _, refused = self.decoder.decode(llrs)
        failed = np.where(refused, REFUSED, -np.inf)
        return blocks[:, : self.bits], np.where(accepted, np.inf, failed)

    def encode(
        self, messages: ArrayLike, count: int | None = None, rv: int = 0, bits_per_symbol: int = 1
    ) -> Bits:
        """The ``count`` coded bits of a round with redundancy version ``rv``.

        They are interleaved but not scrambled. ``count`` defaults to the size of the circular
        buffer.
        """
        given = self._read_messages(messages)
        places = self._checked_places(self.size if count is None else count, rv, bits_per_symbol)
        batch = np.atleast_2d(given)
        coded = np.empty((len(batch), len(places)), np.uint8)
        for first in range(0, len(batch), _GROUP):
            rows = slice(first, first + _GROUP)
            coded[rows] = self.codewords(batch[rows]).take(places, axis=1)
        return coded if given.ndim == 2 else coded[0]

    def decode(self, llrs: ArrayLike, rv: int = 0, bits_per_symbol: int = 1) -> tuple[Bits, Any]:
        """The messages and their confidences, from the LLRs of one round."""
        return self.decode_rounds([llrs], [rv], bits_per_symbol)

    def decode_rounds(
        self, rounds: Sequence[ArrayLike], versions: Sequence[int], bits_per_symbol: int = 1
    ) -> tuple[Bits, Any]:
        """The messages and their confidences, from the LLRs of several HARQ rounds.

        ``versions`` has the redundancy version of each round. The rounds are soft-combined: the
        LLRs of a bit that was sent more than once are added.
        """
        try:
            pairs = list(zip(rounds, versions, strict=True))
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise InputError(
                "rounds: give a list with the LLRs of each round, and a list of as many versions"
            )
        given = [_read_llrs(llrs) for llrs, _ in pairs]
        if len({llrs.shape[:-1] for llrs in given}) > 1:
            raise InputError("rounds: their numbers of packets differ; give each the same rows")
        places = np.concatenate(
            [
                self._checked_places(llrs.shape[-1], rv, bits_per_symbol, "llrs")
                for llrs, (_, rv) in zip(given, pairs, strict=True)
            ]
        )
        batches = [np.atleast_2d(llrs) for llrs in given]
        packets = len(batches[0])
        messages, confidences = np.empty((packets, self.bits), np.uint8), np.empty(packets)
        for first in range(0, packets, _GROUP):
            rows = slice(first, first + _GROUP)
            llrs = np.hstack([batch[rows] for batch in batches]).clip(-_MOST_LLR, _MOST_LLR)
            soft = np.zeros((len(llrs), self.size), llrs.dtype)
            _combine(llrs, np.arange(len(llrs)), places, soft)
            messages[rows], confidences[rows] = self.decode_whole(soft, np.inf, -np.inf)
        return (
            (messages, confidences) if given[0].ndim == 2 else (messages[0], float(confidences[0]))
        )

    def _checked_places(self, count: int, rv: int, width: int, name: str = "count") -> Indices:
        _check_count(count)
        if not _is_whole(rv) or rv not in VERSIONS:
            raise InputError(f"rv: {rv!r} is not a redundancy version; give 0, 1, 2 or 3")
        if not _is_whole(width) or width not in _BITS_PER_SYMBOL:
            raise InputError(
                f"bits_per_symbol: {width!r} is not that of a modulation; give 1, 2, 4, 6 or 8"
            )
        if count % width:
            raise InputError(
                f"{name}: {count} bits are not whole symbols of {width}; give a multiple of {width}"
            )
        return self.places(int(count), 0, int(rv), int(width))


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _check_count(count: int) -> None:
    if not _is_whole(count) or count < 0:
        raise InputError(f"count: {count!r} is not a number of coded bits; give 0 or more")


@lru_cache(maxsize=32)
def nr_codec(settings: Settings, graph: LiftedGraph) -> NrCodec:
    """The codec for these arguments, cached so that its tables are built only once."""
    return NrCodec(settings, graph)


@lru_cache(maxsize=256)
def _places(graph: LiftedGraph, count: int, rv: int, bits_per_symbol: int) -> Indices:
    places = interleave(select(graph, count, rv), bits_per_symbol)
    # The array is cached and shared by all callers.
    places.flags.writeable = False
    return places
