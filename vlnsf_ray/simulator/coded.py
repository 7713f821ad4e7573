"""Packets of a real code: encoded, mapped to symbols, sent, and decoded from their LLRs."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.random import Generator

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.codes.nr.codec import NrCodec
from vlnsf_ray.jit import kernel
from vlnsf_ray.simulator.decoder import Flags, Floats, Indices
from vlnsf_ray.simulator.forward import ForwardLink, Scores
from vlnsf_ray.simulator.symbols import Complexes, Letters
from vlnsf_ray.spec.design import Round
from vlnsf_ray.spec.study import Study

_SCORES_AT_A_TIME = 2**19
# A letter this many nats under the best one adds nothing to a float64 sum.
_NEGLIGIBLE = 40.0


@cache
def gray_constellation(bits: int, snr: float) -> Complexes:
    """The points of 3GPP TS 38.211 §5.1.3 to §5.1.6, at mean energy ρ.

    Bit i of a letter is the standard's b(i), the i-th to be sent.

    >>> gray_constellation(4, 10.0)[[0b0000, 0b0001, 0b1000, 0b1111]].round().tolist()
    [(1+1j), (-1+1j), (1+3j), (-3-3j)]
    """
    s = [1 - 2 * (np.arange(2**bits) >> i & 1) for i in range(8)]
    points, energy = {
        2: (s[0] + 1j * s[1], 2),
        4: (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3]), 10),
        6: (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5])), 42),
        8: (
            s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6])))
            + 1j * s[1] * (8 - s[3] * (4 - s[5] * (2 - s[7]))),
            170,
        ),
    }[bits]
    return np.asarray(points * math.sqrt(snr / energy))


@kernel
def bit_llrs(scores: Floats, width: int) -> Floats:
    """[packet, bit]: log Σ exp(score) over the letters in which the bit is 0, less that for 1."""
    packets, symbols, letters = scores.shape
    llrs, peaks, sums = np.empty((packets, symbols * width)), np.empty(2), np.empty(2)
    for k, i, place in np.ndindex(packets, symbols, width):
        if width == 1:
            llrs[k, i] = scores[k, i, 0] - scores[k, i, 1]
            continue
        peaks[:], sums[:] = -np.inf, 0.0
        for letter in range(letters):
            bit = letter >> place & 1
            peaks[bit] = max(peaks[bit], scores[k, i, letter])
        for letter in range(letters):
            bit = letter >> place & 1
            if scores[k, i, letter] > peaks[bit] - _NEGLIGIBLE:
                sums[bit] += math.exp(scores[k, i, letter] - peaks[bit])
        llrs[k, i * width + place] = peaks[0] - peaks[1] + math.log(sums[0] / sums[1])
    return llrs


class CodedBatch:
    """Packets in flight: the message of each, and the LLRs of those that are still listening."""

    def __init__(self, study: Study, codec: Codec, count: int, rng: Generator) -> None:
        self._codec, self._guesses = codec, study.requirement.bound == "tight"
        self._link = ForwardLink(study.channel, rng, count, gray_constellation)
        self._messages = rng.integers(2, size=(count, codec.bits), dtype=np.uint8)
        self._listening, self._llrs = np.arange(count), np.empty((count, 0))
        self._right = np.zeros(count, np.bool_)

    def receive(self, packets: Indices, each: Round) -> tuple[Flags, Flags]:
        """Send a round. Whether each of ``packets`` is accepted, and whether rightly."""
        width, messages = self._link.letter_bits, self._messages[packets]
        parts = [self._llrs[np.searchsorted(self._listening, packets)]]
        blocks = list(self._link.blocks(packets, each))
        count = width * sum(block.uses for block in blocks)
        coded = self._encode(messages, parts[0].shape[1], count)
        letters = coded[:, ::width].copy()
        for place in range(1, width):
            letters |= coded[:, place::width] << place
        for block in blocks:
            data, letters = letters[:, : block.uses], letters[:, block.uses :]
            parts += self._llrs_of(data, self._link.scores(block, 1.0))
        self._listening, self._llrs = packets, np.concatenate(parts, axis=1)
        accepted, self._right[packets] = self._decode(messages, each)
        return accepted, self._right[packets]

    def guesses_right(self, packets: Indices) -> Flags:
        """Whether the message last decoded, but not accepted, was the one sent."""
        return self._right[packets]

    def _encode(self, messages: Bits, sent: int, count: int) -> Bits:
        """The ``count`` bits of a round, after earlier rounds have carried ``sent``."""
        if not sent:
            self._codec = self._codec.for_first_round(count)
        return self._codec.encode(messages, sent + count)[:, sent:]

    def _decode(self, messages: Bits, each: Round) -> tuple[Flags, Flags]:
        # The decoder may stop once it knows the side of γ_dec, and any message that will be used.
        floor = -math.inf if self._guesses else each.gamma_dec
        confidence, right = self._codec.confidences(
            self._llrs, [self._llrs.shape[1]], messages, max(each.gamma_dec, 1.0), floor
        )
        return confidence[:, 0] >= each.gamma_dec, right[:, 0]

    def _llrs_of(self, letters: Letters, scores: Scores) -> list[Floats]:
        width = self._link.letter_bits
        most = max(_SCORES_AT_A_TIME // (len(letters) << width), 1)
        pieces = (letters[:, k : k + most].copy() for k in range(0, letters.shape[1], most))
        return [bit_llrs(scores(piece), width) for piece in pieces]


class NrBatch(CodedBatch):
    """Packets of 5G's code, whose rounds have the redundancy ``versions``."""

    _codec: NrCodec

    def __init__(
        self, study: Study, codec: Codec, versions: Sequence[int], count: int, rng: Generator
    ) -> None:
        super().__init__(study, codec, count, rng)
        self._versions = versions
        # How many bits came before each round so far.
        self._starts: list[int] = []

    def _encode(self, messages: Bits, sent: int, count: int) -> Bits:
        if not self._starts:
            self._codec = self._codec.for_first_round(count)
        rv = self._versions[len(self._starts)]
        self._starts.append(sent)
        return self._codec.encode(messages, count, rv, self._link.letter_bits)

    def _decode(self, messages: Bits, each: Round) -> tuple[Flags, Flags]:
        rounds = np.split(self._llrs, self._starts[1:], axis=1)
        decoded, confidence = self._codec.decode_rounds(
            rounds, self._versions[: len(rounds)], self._link.letter_bits
        )
        return confidence > 0, (decoded == messages).all(axis=1)
