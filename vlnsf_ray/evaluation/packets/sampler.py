"""The one sampler of whole packets. It joins three parts that know nothing of each other.

A fading process draws each packet's fades, and gives it a weight. A channel estimator turns those
into the gains of a scalar channel, for each block or each symbol. A receiver sends symbols over
that channel, and says after each round how confident it is and whether it is wrong.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.fades import Fades, FadingProcess, Gains, Indices
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.simd import f32
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.source import Sampling, Shape, Source, blocks_of
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study


@dataclass(frozen=True)
class NoFading:
    """The process of a channel whose gain is always 1."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        return Fades(np.ones(count), np.empty((0, count), f32))

    def natural(self) -> Self:
        return self

    def aimed_at(self, pilot: Fades, importance: Floats) -> Self:
        return self

    def weights_of(self, fades: Fades) -> Floats:
        return fades.weights


def fading_process(channel: ChannelModel, shapes: Sequence[Shape]) -> FadingProcess:
    """The channel's process for these rounds, before it is aimed at any event."""
    return channel.fading_process(shapes) if isinstance(channel, FadingModel) else NoFading()


class Transmission:
    """Packets on their way through given rounds: all that a receiver knows of the channel."""

    def __init__(self, channel: ChannelModel, shapes: Sequence[Shape], fades: Fades) -> None:
        self.shapes, self.fades = shapes, fades
        by_round = [blocks_of(channel, shape) for shape in shapes]
        self.blocks = [block for blocks in by_round for block in blocks]
        # The numbers of each round's blocks.
        self.rounds = list(starmap(range, pairwise(accumulate(map(len, by_round), initial=0))))
        self._estimator = None
        if isinstance(channel, FadingModel):
            self._estimator = channel.channel_estimator(shapes, fades)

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

    def gains(self, number: int, packets: Indices | None = None) -> Gains | None:
        """Those of the block with this number, for these packets or all. None without fading."""
        return self._estimator(number, packets) if self._estimator else None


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
