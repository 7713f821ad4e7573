"""Packets of a real code, sent and decoded round by round."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.coded_bits import BitChannel
from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.evaluation.source import Shape, blocks_of

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
# [packet, draw]: in the block with this number, for these packets, this many N(0, 1) draws.
Noise = Callable[[int, Indices, int], Singles]

# Stands for the infinite confidence of a CRC or of the BEC, which sums could not take.
CERTAIN = 1e6


class Limits(NamedTuple):
    """A round's two limits of ``Codec.confidences``. A packet that is ``done`` is sent no more."""

    enough: float
    floor: float
    done: float


def new_noise(generator: np.random.Generator) -> Noise:
    """Noise that is drawn only for the packets that need it."""
    return lambda _, packets, count: generator.standard_normal((packets.size, count), f32)


class Reception:
    """Messages, and the LLRs so far of those that are still being sent."""

    def __init__(
        self,
        codec: Codec,
        channel: ChannelModel,
        carrier: BitChannel,
        messages: NDArray[np.uint8],
        noise: Noise,
        fades: Fades | None = None,
    ) -> None:
        self._codec, self._channel, self._carrier = codec, channel, carrier
        self._messages, self._noise, self._fades = messages, noise, fades
        self._codewords = codec.encode(messages)
        self._alive = np.arange(len(messages))
        self._llrs = np.empty((len(messages), 0), f32)
        # The data symbols and pilots of the blocks so far, and how many of them have their LLRs.
        self._blocks: list[tuple[int, int]] = []
        self._received = 0

    def send(self, shape: Shape) -> None:
        """Add a round. Its LLRs are formed when they are first needed."""
        self._blocks += [(block.n_d, block.n_p) for block in blocks_of(self._channel, shape)]

    def decode_rounds(
        self, shapes: Sequence[Shape], limits: Iterable[Limits]
    ) -> tuple[Singles, Flags]:
        """[round, packet]: the confidence, and whether it is right. Both stay once it is done."""
        count = len(self._messages)
        rows = [(np.full(count, -CERTAIN, f32), np.zeros(count, np.bool_))]
        for shape, (enough, floor, done) in zip(shapes, limits, strict=False):
            confidence, right = rows[-1][0].copy(), rows[-1][1].copy()
            rows.append((confidence, right))
            if (alive := self._alive).size:
                self.send(shape)
                self._receive()
                length, sent = [self._llrs.shape[1]], self._messages[alive]
                odds, agrees = self._codec.confidences(self._llrs, length, sent, enough, floor)
                confidence[alive], right[alive] = odds[:, 0].clip(-CERTAIN, CERTAIN), agrees[:, 0]
                waiting = confidence[alive] < done
                self._alive, self._llrs = alive[waiting], self._llrs[waiting]
        return np.array([row[0] for row in rows[1:]]), np.array([row[1] for row in rows[1:]])

    def _receive(self) -> None:
        parts, start = [self._llrs], self._llrs.shape[1]
        codewords = self._codewords[self._alive]
        for number in range(self._received, len(self._blocks)):
            n_d, n_p = self._blocks[number]
            end = start + self._carrier.bits_a_symbol * n_d
            coded = codewords.take(np.arange(start, end) % self._codec.period, axis=1)
            block = None if self._fades is None else self._fades.block(number, n_p)[:, self._alive]
            parts.append(
                self._carrier.llrs(coded, partial(self._noise, number, self._alive), block)
            )
            start = end
        self._llrs, self._received = np.concatenate(parts, axis=1), len(self._blocks)
