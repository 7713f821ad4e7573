"""The interfaces for simulating whole packets, which join three independent parts.

A fading process draws each packet's fades and its importance-sampling weight. A channel estimator
turns the fades into the gains of an equivalent scalar channel, per block or per symbol. A receiver
simulates the symbols on that channel, and reports after each round its confidence and whether its
decision is wrong.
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
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.tallies import Tally
from vlnsf_ray.evaluation.source import BATCHES, FreshSamples, Sampling, Source
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study


@dataclass(frozen=True)
class NoFading:
    """The ``FadingProcess`` of a channel without fading: every gain and every weight is 1."""

    def draw(self, generator: np.random.Generator, count: int) -> Fades:
        return self.fades(count)

    @staticmethod
    def fades(count: int) -> Fades:
        return Fades(np.ones(count), np.empty((0, count), f32))

    @property
    def heaviest(self) -> float:
        return 1.0

    def statistics_of(self, fades: Fades) -> Singles:
        return fades.statistics

    def natural(self) -> Self:
        return self

    def tuned_for(self, tuning_run: Fades, importance: Floats) -> Self:
        return self

    def weights_of(self, fades: Fades) -> Floats:
        return fades.weights


def fading_process(channel: ChannelModel, layouts: Sequence[RoundLayout]) -> FadingProcess:
    """The channel's fading process for these rounds, before a tuning run tunes its sampling."""
    return channel.fading_process(layouts) if isinstance(channel, FadingModel) else NoFading()


class Transmission:
    """A group of packets on the channel: their rounds, blocks, fades and estimated gains."""

    def __init__(self, channel: ChannelModel, layouts: Sequence[RoundLayout], fades: Fades) -> None:
        self.layouts, self.fades = layouts, fades
        by_round = [channel.symbol_groups(layout) for layout in layouts]
        self.groups = [group for groups in by_round for group in groups]
        # For each round, the indices of its groups in ``groups``.
        self.rounds = list(starmap(range, pairwise(accumulate(map(len, by_round), initial=0))))
        self._estimator = None
        if isinstance(channel, FadingModel):
            self._estimator = channel.channel_estimator(layouts, fades)

    @classmethod
    def draw(
        cls,
        channel: ChannelModel,
        layouts: Sequence[RoundLayout],
        process: FadingProcess,
        generator: np.random.Generator,
        count: int,
    ) -> Self:
        """Draw the fades of ``count`` new packets from ``process``."""
        return cls(channel, layouts, process.draw(generator, count))

    def gains(self, number: int, packets: Indices | None = None) -> Gains | None:
        """The gains in block ``number`` of ``packets``, by default all. None without fading."""
        return self._estimator(number, packets) if self._estimator else None


class SamplingPlan(NamedTuple):
    """How the fresh packets of one design are drawn, and when they are enough."""

    process: FadingProcess
    # Passed to ``Receiver.receive``, which uses it to skip work that the thresholds make needless.
    limits: Any
    # The largest shift of the thresholds, up or down, that the packets are tallied for, in nats.
    max_threshold_shift: float
    # The stopping rule, and the ``size`` of one chunk for each batch.
    sampling: Sampling
    # The packets have doubled this many more times than the level says, where the level counts
    # ladders. It may be negative.
    head_start: int = 0
    # For ``Receiver.samples``: each family of ladders, and the number of its scouts.
    ladders: Sequence[tuple[Any, int]] = ()

    @property
    def chunk(self) -> int:
        return self.sampling.size // BATCHES

    def packets(self, level: int) -> int:
        """The number of packets drawn from ``process`` at ``level``."""
        return self.sampling.size << max(level + self.head_start, 0)


class Tallied(NamedTuple):
    """The fresh packets of ``design`` at a ``level``: a tally ``at`` thresholds for each batch."""

    design: AnyDesign
    plan: SamplingPlan
    level: int
    at: Thresholds
    batches: list[Tally]


class Receiver(ABC):
    """Decides on packets round by round, and turns the tallied decisions into forward terms."""

    # The most packets in a chunk, which is the unit of work and has its own random stream.
    chunk: int

    @abstractmethod
    def plan(self, source: Source, study: Study, design: AnyDesign) -> SamplingPlan:
        """The sampling plan for ``design``.

        On fading it may come from a tuning run: a small preliminary simulation, unrelated to pilot
        symbols.
        """

    @abstractmethod
    def receive(
        self, study: Study, sent: Transmission, limits: Any, generator: np.random.Generator
    ) -> list[PacketTable]:
        """Receive ``sent``, and return the tables for ``terms_of``, the sent codeword's first."""

    @abstractmethod
    def terms_of(
        self,
        study: Study,
        layouts: Sequence[RoundLayout],
        means: Floats,
        gammas: Floats,
        unseen: Floats,
    ) -> ForwardTerms:
        """The terms [set, round] at the threshold sets ``gammas[set, round]``.

        ``means[table, sum, set, round]`` is ``Tally.sums`` over the total weight. ``unseen`` is
        the probability to add for failures that were never drawn, as in ``Unseen``.
        """

    @abstractmethod
    def seconds(self, study: Study, layouts: Sequence[RoundLayout]) -> float:
        """A rough, unmeasured estimate of the seconds per packet, which sizes the first tasks."""

    def margins(self, study: Study, table: PacketTable, at: Thresholds) -> Floats:
        """A histogram of how near the packets came to failing, if ``samples`` needs one."""
        return np.zeros(0)

    def at_a_time(self, layouts: Sequence[RoundLayout]) -> int:
        """How many of a chunk's packets fit in memory at once: a power of two."""
        return self.chunk

    @abstractmethod
    def samples(self, source: Source, study: Study, drawn: Tallied) -> FreshSamples:
        """What the packets ``drawn`` show, with an allowance for failures that they do not."""
