"""A code for one payload size, ready to encode and decode."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.codes._arrays import question_llrs, read_array, read_lengths, warn
from vlnsf_ray.codes._trellis import Bits, Floats, Indices
from vlnsf_ray.errors import InputError
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import CodeSpec

# Packets are decoded in groups of about this many LLRs, so that memory does not grow with them.
_GROUP = 2**17


def rotation_of(period: int) -> int:
    """The least rotation r with which a bit comes again after period − r ≡ ±2 (mod 12) bits.

    Gray-mapped QAM protects its bits in pairs, and that distance moves a bit to another pair of
    a symbol of 4, 6 or 8 bits.

    >>> [rotation_of(period) for period in (90, 93, 96, 98)]
    [4, -1, 2, 0]
    """
    return next(r for r in (0, 1, -1, 2, -2, 3, -3, 4) if (period - r) % 12 in (2, 10))


class Codec(ABC):
    """Encodes messages of ``bits`` bits, and decodes log-likelihood ratios.

    An LLR is log P[0]/P[1], in nats, and may be infinite. Coded bits are in the order sent, which
    begins again after ``period`` of them. The first axis of an array counts packets; ``encode``
    and ``decode`` also take one packet without that axis.
    """

    # A rough, fixed guess at the time of one decoding. It sizes work, and so must not be measured.
    seconds = 4e-3
    # Whether it is quicker on many packets at a time than on one after another.
    is_batched = True
    # Whether each round starts at the place of its redundancy version. Otherwise a round goes on
    # from the last one, and the bits sent so far do not depend on where earlier rounds ended.
    has_versions = False

    def __init__(self, bits: int, order: Indices, size: int, *, rotates: bool = False) -> None:
        """The i-th bit sent is bit ``order[i]`` of a whole codeword of ``size`` bits.

        If it ``rotates``, each repetition begins ``rotation_of(period)`` bits further on.
        """
        self.bits, self.period, self.size = bits, len(order), size
        self._order, self._rotation = order, rotation_of(self.period) if rotates else 0

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """The code as JSON data, which is also a ``[code]`` table for it."""

    @abstractmethod
    def codewords(self, messages: Bits) -> Bits:
        """[packet, place]: the whole codeword of each message. The input is not checked."""

    @abstractmethod
    def decode_whole(self, llrs: NDArray[Any], enough: float, floor: float) -> tuple[Bits, Floats]:
        """The messages and their confidences, from the soft buffers ``llrs[packet, place]``.

        A soft buffer has the sum of a place's LLRs, in single or double precision, and 0 where
        nothing was sent. It is not checked or changed. ``confidences`` explains the two limits.
        """

    def for_first_round(self, count: int) -> "Codec":
        """The codec of a design whose first round carries ``count`` coded bits."""
        return self

    def places(self, count: int, sent: int = 0, rv: int = 0, bits_per_symbol: int = 1) -> Indices:
        """The place in the whole codeword of each of the ``count`` bits of a round.

        Earlier rounds have carried ``sent`` bits, and this one has the redundancy version ``rv``.
        """
        numbers = np.arange(sent, sent + count)
        return self._order.take((numbers + numbers // self.period * self._rotation) % self.period)

    def weight_spectrum(self, length: int) -> Floats | None:
        """How many codewords have each weight, 0 to ``length``, in that many first bits.

        None if the code does not know.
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
        """[packet, length]: the confidence, and whether the message decoded is the one sent.

        A confidence of ``enough`` or more may be a lower bound, itself at least ``enough``. That
        packet is then done, and both of its values are repeated at the longer ``lengths``.
        Where the confidence is under ``floor``, both values are rough, and it stays under.
        """
        batch, sent = np.atleast_2d(_read_llrs(llrs)), np.atleast_2d(self._read_messages(messages))
        prefixes = read_lengths(lengths, batch.shape[1])
        if len(sent) != len(batch):
            raise InputError(f"messages: there are {len(sent)}; give {len(batch)}, one a packet")
        if not floor <= enough:
            raise InputError(f"floor: {floor} is not at most enough, {enough}; lower it")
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
        # Two copies of a bit were certain, and differed.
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
    """Add each LLR to its place in the codeword, so that the copies of a bit are summed."""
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


class CodeModel(CodeSpec):
    """A ``[code]`` table that can build its codec."""

    def has_true_odds(self, channel: ChannelSpec) -> bool:
        return self.gives_posterior and isinstance(bit_channel(channel), Memoryless)

    def check_channel(self, channel: ChannelSpec) -> None:
        if bit_channel(channel) is None:
            raise InputError(
                f"code: the inputs of this {channel.kind} channel are not made of bits; remove "
                "[code], or use biawgn, bsc, bec, or QPSK or QAM on awgn, rayleigh or rician"
            )

    @abstractmethod
    def build(self, bits: int) -> Codec:
        """The codec for messages of ``bits`` bits."""


def build_codec(code: CodeSpec, bits: int) -> Codec:
    """``code.build(bits)``, for a caller that holds the table by its base class."""
    assert isinstance(code, CodeModel)
    return code.build(bits)
