"""The interface of a codec: the encoder and decoder of a code for one payload size."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.codes._arrays import question_llrs, read_array, read_lengths, warn
from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.codes.soft_buffer import SoftBuffer
from vlnsf_ray.errors import InputError
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import CodeSpec

# Packets are processed in groups of about this many LLRs, which bounds the working memory.
_GROUP = 2**17
# The confidence with which ``decode_checked`` marks a codeword that only the CRC refused.
REFUSED = -5e5


def rotation_of(period: int) -> int:
    """The cyclic shift r, in bits, between successive repetitions of ``period`` coded bits.

    It is the r of least magnitude with period − r ≡ ±2 (mod 12), where period − r is the distance
    between two copies of a bit. The bits of a Gray-mapped QAM symbol form pairs of equal
    reliability, and that distance moves the next copy to a different pair in a symbol of 4, 6 or 8
    bits.

    >>> [rotation_of(period) for period in (90, 93, 96, 98)]
    [4, -1, 2, 0]
    """
    return next(r for r in (0, 1, -1, 2, -2, 3, -3, 4) if (period - r) % 12 in (2, 10))


class Codec(ABC):
    """Encodes messages of ``bits`` bits, and decodes log-likelihood ratios.

    An LLR is log P[0]/P[1], in nats, and may be infinite. A *confidence* is the decoder's measure
    of how reliable its decision is: the larger, the more reliable. The receiver compares it with a
    threshold to decide whether to accept the message.

    The *whole codeword* is the encoder's output before rate matching. It has ``size`` bits, and a
    *place* is an index into it. The *order* lists the places in the sequence in which they are
    transmitted. Its length is the ``period``, after which the transmission repeats.

    ``encode``, ``decode`` and ``confidences`` use coded bits in transmission order. The first axis
    of an array counts packets; ``encode`` and ``decode`` also take one packet without that axis.
    """

    # A rough estimate of the time to decode one packet. Batch and sample sizes are derived from it,
    # so it must not be measured: results would then depend on the machine.
    seconds = 4e-3
    # Whether decoding a batch of packets is faster than decoding them one at a time.
    is_batched = True

    def __init__(self, bits: int, order: Indices, size: int, *, rotates: bool = False) -> None:
        """The i-th bit sent is bit ``order[i]`` of a whole codeword of ``size`` bits.

        With ``rotates``, each repetition starts ``rotation_of(period)`` bits further into the order
        than the previous one, and wraps round.
        """
        self.bits, self.period, self.size = bits, len(order), size
        self._order, self._rotation = order, rotation_of(self.period) if rotates else 0

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """The code's parameters as JSON data, which is also a valid ``[code]`` table."""

    @abstractmethod
    def codewords(self, messages: Bits) -> Bits:
        """The whole codeword of each message, as [packet, place]. The input is not checked."""

    @abstractmethod
    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        """Decode the soft buffers ``llrs[packet, place]`` into messages and their confidences.

        A soft buffer holds the sum of the LLRs received for each place, in single or double
        precision, and 0 where nothing was sent. It is neither checked nor modified. See
        ``confidences`` for ``enough`` and ``floor``.
        """

    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        """As ``decode_whole``, but with the confidence ``REFUSED`` where only a CRC said no.

        With ``CodeSpec.crc_pass_rate``, such words give an estimate of the undetected errors.
        """
        return self.decode_whole(llrs, enough, floor)

    def for_first_round(self, count: int) -> "Codec":
        """The codec to use when the first HARQ round carries ``count`` coded bits.

        This matters to a code whose structure depends on the initial rate, as 5G's base graph does.
        """
        return self

    def for_layout(self, first: RoundLayout, count: int) -> "Codec":
        """``for_first_round``, for a caller that has the whole layout of that round."""
        return self.for_first_round(count)

    def soft_buffer(self, messages: Bits) -> SoftBuffer:
        """An empty soft buffer for each of ``messages``."""
        return SoftBuffer(self, messages)

    def places(self, count: int, sent: int = 0, rv: int = 0, bits_per_symbol: int = 1) -> Indices:
        """Rate matching: the place in the whole codeword of each of a round's ``count`` bits.

        ``sent`` is the number of coded bits in earlier rounds, and ``rv`` is this round's
        redundancy version.
        """
        numbers = np.arange(sent, sent + count)
        return self._order.take((numbers + numbers // self.period * self._rotation) % self.period)

    def weight_spectrum(self, length: int) -> Floats | None:
        """The number of codewords of each Hamming weight, 0 to ``length``.

        Only the first ``length`` bits sent count. None if the code cannot compute its spectrum.
        """
        return None

    def encode(self, messages: ArrayLike, count: int | None = None) -> Bits:
        """The first ``count`` coded bits of each message; by default, one period."""
        given = self._read_messages(messages)
        places, batch = self._sent(self.period if count is None else count), np.atleast_2d(given)
        coded = np.empty((len(batch), len(places)), np.uint8)
        for rows in self._groups(len(batch)):
            coded[rows] = self.codewords(batch[rows])[:, places]
        return coded if given.ndim == 2 else coded[0]

    def decode(self, llrs: ArrayLike) -> tuple[Bits, Any]:
        """The likeliest messages, and their confidences, from the LLRs of the first coded bits.

        The confidence is −inf where infinite LLRs contradict every codeword.
        """
        given = _read_llrs(llrs)
        batch = np.atleast_2d(given)
        if len(batch) > 1 and batch.shape[1] == 1 < self.bits:
            warn(
                f"llrs: this column is read as {len(batch)} packets of one LLR each; "
                "for one packet, give llrs.ravel()"
            )
        messages, confidences = np.empty((len(batch), self.bits), np.uint8), np.empty(len(batch))
        for rows in self._groups(len(batch)):
            messages[rows], confidences[rows] = self._decode_prefix(
                batch, rows, batch.shape[1], math.inf, -math.inf
            )
        return (messages, confidences) if given.ndim == 2 else (messages[0], float(confidences[0]))

    def confidences(
        self,
        llrs: ArrayLike,
        lengths: ArrayLike,
        messages: ArrayLike,
        enough: float = math.inf,
        floor: float = -math.inf,
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Decode each packet from its first n LLRs, for each n in the ascending ``lengths``.

        Returns two arrays [packet, length]: the confidence, and whether the decoded message equals
        the transmitted one in ``messages``.

        Two limits let the decoder save time. A confidence of ``enough`` or more may be only a lower
        bound, itself at least ``enough``; the packet is then not decoded again, and both results
        are repeated at the longer lengths. Where the true confidence is below ``floor``, both
        results are approximate, but the confidence returned is also below ``floor``.
        """
        batch, sent = np.atleast_2d(_read_llrs(llrs)), np.atleast_2d(self._read_messages(messages))
        prefixes = read_lengths(lengths, batch.shape[1])
        if len(sent) != len(batch):
            raise InputError(f"messages: there are {len(sent)}; give {len(batch)}, one a packet")
        if not floor <= enough:
            raise InputError(f"floor: {floor} must not exceed enough = {enough}; lower it")
        values = np.empty((len(batch), len(prefixes)))
        right = np.empty(values.shape, np.bool_)
        for rows in self._groups(len(batch)):
            for column, length in enumerate(prefixes):
                decoded, confidence = self._decode_prefix(batch, rows, length, enough, floor)
                agrees, done = (decoded == sent[rows]).all(axis=1), confidence >= enough
                values[rows, column], right[rows, column] = confidence, agrees
                values[rows[done], column:] = confidence[done, None]
                right[rows[done], column:] = agrees[done, None]
                rows = rows[~done]
                if not rows.size:
                    break
        return values, right

    def _groups(self, packets: int) -> Iterator[Indices]:
        size = max(_GROUP // self.size, 1)
        return (np.arange(first, min(first + size, packets)) for first in range(0, packets, size))

    def _sent(self, count: int, name: str = "count") -> Indices:
        """The place in the whole codeword of each of the first ``count`` bits sent."""
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"{name}: {count!r} is not a number of coded bits; give 0 or more")
        return self.places(count)

    def _decode_prefix(
        self, llrs: NDArray[Any], rows: Indices, length: int, enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        whole = np.zeros((len(rows), self.size))
        _combine(llrs, rows, self._sent(length), whole)
        # NaN is inf − inf: two copies of a bit had infinite LLRs of opposite sign.
        clashes = np.isnan(whole)
        whole[clashes] = 0
        messages, confidences = self.decode_whole(whole, float(enough), float(floor))
        confidences[clashes.any(axis=1)] = -np.inf
        return messages, confidences

    def _read_messages(self, messages: ArrayLike) -> Bits:
        array = read_array(messages, "messages", "biuf")
        if array.shape[-1] != self.bits:
            raise InputError(f"messages: each has {array.shape[-1]} bits; give {self.bits}")
        if not ((array == 0) | (array == 1)).all():
            raise InputError("messages: a value is not a bit; give only 0 and 1")
        return array.astype(np.uint8, copy=False)


@kernel
def _combine(llrs: NDArray[Any], rows: Indices, places: Indices, whole: Floats) -> None:
    """Soft combining: add the LLRs of the packets ``rows`` into ``whole``, at their ``places``."""
    for row in range(rows.size):
        for bit in range(places.size):
            whole[row, np.uint64(places[bit])] += llrs[np.uint64(rows[row]), bit]


def _read_llrs(llrs: ArrayLike) -> NDArray[Any]:
    array = read_array(llrs, "llrs", "iuf")
    question_llrs(array)
    array = np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)
    if np.isnan(array.max(initial=0)):
        raise InputError("llrs: a value is NaN; give 0 for a bit of which nothing is known")
    return array


class CheckedCodec(Codec):
    """A codec whose checks accept or refuse a word, so that its confidence is inf or −inf."""

    @abstractmethod
    def decode_checked(
        self, llrs: NDArray[Any], enough: float, floor: float
    ) -> tuple[Bits, Floats]:
        """Each packet's message, with the confidence inf, ``REFUSED`` or −inf."""

    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        messages, confidences = self.decode_checked(llrs, enough, floor)
        return messages, confidences * np.inf


class CodeModel(CodeSpec):
    """A ``[code]`` table that can build its codec."""

    def has_true_odds(self, channel: ChannelSpec) -> bool:
        return self.gives_posterior and isinstance(bit_channel(channel), Memoryless)

    def check_channel(self, channel: ChannelSpec) -> None:
        if channel.has_grants:
            raise InputError(
                f'code.kind: {channel.kind} carries only the code "nr"; remove [code], or compare '
                'codes on channel.kind = "tdl"'
            )
        if bit_channel(channel) is None:
            raise InputError(
                f"code: the inputs of this {channel.kind} channel are not made of bits; remove "
                "[code], or use biawgn, bsc, bec, or QPSK or QAM on awgn, rayleigh, rician or tdl"
            )

    @abstractmethod
    def build(self, bits: int) -> Codec:
        """The codec for messages of ``bits`` bits."""

    def build_on(self, channel: ChannelSpec, bits: int) -> Codec:
        """``build``, for a code that is sent in another way on some channels."""
        return self.build(bits)


def build_codec(code: CodeSpec, bits: int, channel: ChannelSpec | None = None) -> Codec:
    """The codec, for a caller whose ``code`` is typed only as a ``CodeSpec``."""
    assert isinstance(code, CodeModel)
    return code.build(bits) if channel is None else code.build_on(channel, bits)
