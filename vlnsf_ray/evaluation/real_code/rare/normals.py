"""Packets as vectors of standard normal values, so that one packet can be decoded at any SNR."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.codes.codec import Codec
from vlnsf_ray.evaluation.packets.sampler import NoFading, Transmission
from vlnsf_ray.evaluation.real_code.reception import (
    Bits,
    Decisions,
    Flags,
    Indices,
    Limits,
    decode_rounds,
)


class Normals(NamedTuple):
    """Some packets: their messages, and the N(0, 1) values of all else that is random in them.

    The first of the ``arrays`` is the noise on the data. The others are those of
    ``FadingModel.normal_shapes``. The first axis of each is the packet.
    """

    messages: Bits
    arrays: tuple[Singles, ...]

    @property
    def nbytes(self) -> int:
        return self.messages.nbytes + sum(each.nbytes for each in self.arrays)

    def at(self, packets: Indices | Flags | slice) -> Self:
        return type(self)(self.messages[packets], tuple(each[packets] for each in self.arrays))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        messages, arrays = zip(*parts, strict=True)
        return cls(np.concatenate(messages), tuple(map(np.concatenate, zip(*arrays, strict=True))))

    def spreads(self) -> list[Singles]:
        """For each array, the standard deviation over the packets, pooled along its last axis.

        It is about 1, except for values that the packets have in common, such as a deep fade.
        """
        return [np.sqrt(each.var(axis=0).mean(axis=-1, keepdims=True)) for each in self.arrays]

    def nudged(self, steps: Sequence[Singles], generator: np.random.Generator) -> Self:
        """√(1 − β²)·x + β·N(0, 1) for each value x and its step β, which keeps the normal law."""
        arrays = []
        for each, beta in zip(self.arrays, steps, strict=True):
            new = generator.standard_normal(each.shape, f32)
            new *= beta
            new += np.sqrt(1 - beta * beta) * each
            arrays.append(new)
        return type(self)(self.messages, tuple(arrays))

    def undo(self, packets: Flags, before: Self) -> None:
        """In place, give ``packets`` back the values that they had ``before``."""
        for each, old in zip(self.arrays, before.arrays, strict=True):
            each[packets] = old[packets]


def at_snr(channel: ChannelModel, snr_db: float) -> ChannelModel:
    return channel.model_copy(update={"snr_db": snr_db})


class Link:
    """A code and its rounds on a channel, as a function from ``Normals`` to decisions."""

    def __init__(
        self,
        codec: Codec,
        channel: ChannelModel,
        layouts: Sequence[RoundLayout],
        limits: Sequence[Limits],
    ) -> None:
        carrier = bit_channel(channel)
        assert carrier is not None
        self._codec, self._channel, self._carrier = codec, channel, carrier
        self._layouts, self._limits = layouts, limits
        rails = min(carrier.bits_a_symbol, 2)
        draws = (rails * block.n_d for layout in layouts for block in channel.symbol_groups(layout))
        self._first_draws = list(accumulate(draws, initial=0))
        self._sizes: list[tuple[int, ...]] = [(self._first_draws[-1],)]
        if isinstance(channel, FadingModel):
            self._sizes += channel.normal_shapes(layouts)

    @property
    def dimensions(self) -> int:
        """The number of normal values in a packet."""
        return sum(map(math.prod, self._sizes))

    def draw(self, generator: np.random.Generator, count: int) -> Normals:
        messages = generator.integers(2, size=(count, self._codec.bits), dtype=np.uint8)
        arrays = (generator.standard_normal((count, *size), f32) for size in self._sizes)
        return Normals(messages, tuple(arrays))

    def completed(self, packets: Normals, generator: np.random.Generator) -> Normals:
        """``packets`` with new values for the modes that were too weak to count at a lower SNR."""
        arrays = []
        for each, size in zip(packets.arrays, self._sizes, strict=True):
            shape, whole = (len(each), *map(max, size, each.shape[1:])), each
            if shape != each.shape:
                whole = generator.standard_normal(shape, f32)
                whole[tuple(map(slice, each.shape))] = each
            arrays.append(whole)
        return Normals(packets.messages, tuple(arrays))

    def fades(self, packets: Normals) -> Fades:
        if not isinstance(self._channel, FadingModel):
            return NoFading.fades(len(packets.messages))
        arrays = zip(packets.arrays[1:], self._sizes[1:], strict=True)
        used = [each[:, *map(slice, size)] for each, size in arrays]
        return self._channel.fades_of(self._layouts, used)

    def decide(self, packets: Normals) -> Decisions:
        def noise(block: int, alive: Indices, draws: int) -> Singles:
            first = self._first_draws[block]
            return packets.arrays[0][alive, first : first + draws]

        sent = Transmission(self._channel, self._layouts, self.fades(packets))
        # Arrays from another worker are read-only, and numba would compile again for that type.
        messages = packets.messages.copy()
        return decode_rounds(self._codec, self._carrier, sent, messages, noise, self._limits)
