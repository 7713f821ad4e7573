"""The one sampler of whole packets. It joins three parts that know nothing of each other.

A fading process draws each packet's fades, and gives it a weight. A channel estimator turns those
into the gains of a scalar channel, block by block. A receiver sends symbols over that channel, and
says after each round how confident it is and whether it is wrong.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.source import Block, Sampling, Shape, Source, blocks_of
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study


class FadingProcess(Protocol):
    """A way to draw the fades of a design's packets, which may favour the bad ones."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        """A fair sample of ``count`` packets, a power of two. Their weights average to 1."""

    def natural(self) -> Self:
        """The same fades without importance sampling, so that every weight is 1."""

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        """The process that estimates the mean of ``importance`` best, judged by a ``pilot`` run."""

    def weights_of(self, fades: Fades) -> Floats:
        """The weights that ``fades`` would have had, if this process had drawn them."""


@dataclass(frozen=True)
class NoFading:
    """The process of a channel whose gain is always 1."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        nothing = np.empty((0, count), f32)
        return Fades(nothing, nothing, np.ones(count), nothing)

    def natural(self) -> Self:
        return self

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        return self

    def weights_of(self, fades: Fades) -> Floats:
        return fades.weights


# Takes the fades, the blocks of a packet and the number of one. Gives the rows Re t, Im t and b of
# that block's scalar channel z = t·x + noise, which the receiver takes for z = b·x + noise.
ChannelEstimator = Callable[[Fades, Sequence[Block], int], Singles | None]


def _own_pilots(fades: Fades, blocks: Sequence[Block], number: int) -> Singles:
    """The maximum-likelihood estimate from the pilots of the block itself."""
    return fades.block(number, blocks[number].n_p)


def _known_gain(fades: Fades, blocks: Sequence[Block], number: int) -> None:
    """Without fading there is nothing to estimate."""


def fading_process(channel: ChannelModel, shapes: Sequence[Shape]) -> FadingProcess:
    """The channel's process for these rounds, before it is aimed at any event."""
    if isinstance(channel, FadingChannel):
        return channel.proposal(len(shapes) * channel.blocks)
    return NoFading()


def channel_estimator(channel: ChannelModel) -> ChannelEstimator:
    return _own_pilots if channel.has_pilots else _known_gain


class Transmission:
    """Packets on their way through given rounds: all that a receiver knows of the channel."""

    def __init__(self, channel: ChannelModel, shapes: Sequence[Shape], fades: Fades) -> None:
        self.shapes, self.fades = shapes, fades
        self.blocks = [block for shape in shapes for block in blocks_of(channel, shape)]
        # The numbers of each round's blocks.
        size = channel.blocks
        self.rounds = [range(first, first + size) for first in range(0, len(self.blocks), size)]
        self._estimator = channel_estimator(channel)

    @classmethod
    def draw(
        cls,
        channel: ChannelModel,
        shapes: Sequence[Shape],
        process: FadingProcess,
        generator: np.random.Generator,
        count: int,
    ) -> Self:
        """``count`` packets under new fades."""
        return cls(channel, shapes, process.draw(generator, count))

    def gains(self, number: int) -> Singles | None:
        """[row, packet] for the block with this number, as a ``ChannelEstimator`` gives them."""
        return self._estimator(self.fades, self.blocks, number)


class Aim(NamedTuple):
    """How to draw the fresh packets of one design."""

    process: FadingProcess
    # What the receiver needs to know of the design's thresholds.
    limits: Any
    # How far either way the packets may move a threshold, in nats.
    reach: float
    # The packets at level 0, and their precision.
    sampling: Sampling


class Receiver(ABC):
    """Decides on packets round by round, and knows what their sums say of a design."""

    # The packets of one random stream.
    chunk: int

    @abstractmethod
    def aim(self, source: Source, study: Study, design: Design) -> Aim:
        """Prepare for ``design``, with a pilot run if the channel fades."""

    @abstractmethod
    def receive(
        self, study: Study, sent: Transmission, limits: Any, generator: np.random.Generator
    ) -> list[PacketTable]:
        """The tables that ``terms_of`` needs. The first is that of the codeword sent."""

    @abstractmethod
    def terms_of(
        self, study: Study, shapes: Sequence[Shape], means: Floats, gammas: Floats, unseen: Floats
    ) -> ForwardTerms:
        """The terms [set, round] from ``means[table, sum, set, round]``.

        ``unseen[set]`` is the probability to allow for failures that were never drawn.
        """

    @abstractmethod
    def seconds(self, study: Study, shapes: Sequence[Shape]) -> float:
        """A fixed guess at the time of one packet, which sizes the first tasks."""

    def at_a_time(self, shapes: Sequence[Shape]) -> int:
        """The packets of a chunk that fit in memory together: a power of two."""
        return self.chunk

    def unseen_weights(self, study: Study, sums: Floats) -> tuple[Floats | float, Floats | float]:
        """What a failure that was never drawn may weigh: a typical one, and a heavy one.

        Both are raised to the weight of the worst packet that was drawn.
        """
        return 0.0, 0.0
