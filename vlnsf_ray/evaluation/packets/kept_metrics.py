"""The search's packets of a random code. The metric of each block is kept, and designs add them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.simd import LANES, Singles
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.metric import (
    MetricReceiver,
    can_cross,
    failing,
    packets_within,
    walk,
)
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.packets.searched import SearchPackets
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.source import Shape, Source
from vlnsf_ray.spec.study import Study

_SEARCH_PACKETS = 2**15
# One pass over a block serves this many consecutive lengths.
_WINDOW = 8


class FadesKey(NamedTuple):
    """The search's packets have this many blocks, and are aimed at events of this probability."""

    blocks: int
    rarity: float
    uses: int


class KeptMetrics(SearchPackets):
    """Its importance-sampled fades also serve the search for a real code."""

    receiver: MetricReceiver

    def __init__(self, source: Source) -> None:
        self._source, self._channel = source, source.channel
        self.receiver = MetricReceiver(source.channel)
        self._fades: ByteCache[Fades] = source.new_cache(100e6, lambda it: 2 * it.errors.nbytes)
        self._metrics: ByteCache[Singles] = source.new_cache(400e6, lambda it: it.nbytes)

    def tables(self, study: Study, shapes: Sequence[Shape], at: Thresholds) -> list[PacketTable]:
        key, fades = self.fades(study, shapes)
        sent = Transmission(self._channel, shapes, fades)
        metrics = partial(self._kept_metric, key, sent)
        return self.receiver.tables(study, sent, metrics, can_cross(study, at.lowest))

    def fades(self, study: Study, shapes: Sequence[Shape]) -> tuple[FadesKey, Fades]:
        """The fades of the search's packets, and what they depend on."""
        # Designs of very many blocks share their packets with those of a few more.
        blocks = len(shapes) * self._channel.blocks
        blocks += -blocks % 2 ** max(blocks.bit_length() - 4, 0)
        key = FadesKey(blocks, study.requirement.epsilon, study.requirement.max_latency)
        return key, self._fades.get(key, partial(self._new_fades, key))

    def _new_fades(self, key: FadesKey) -> Fades:
        """They serve many designs, and so are aimed at a typical one that fills the deadline."""
        rounds = -(-key.blocks // self._channel.blocks)
        length = max(key.uses // key.blocks, 2)
        typical = Shape(length * self._channel.blocks, max(round(0.7 * math.sqrt(length)), 1))
        worst = partial(failing, -1e6, key.rarity)
        process = self.receiver.aimed(self._source, [typical] * rounds, worst)
        count = packets_within(_SEARCH_PACKETS, max(key.blocks, key.uses // 32))
        return process.draw(self._source.generator(0), count)

    def _kept_metric(
        self, key: FadesKey, sent: Transmission, number: int, posterior: bool
    ) -> Singles:
        size, (n_d, n_p, s, _) = _WINDOW if key.blocks <= 32 else 1, sent.blocks[number]
        first = (n_d - 1) // size * size + 1

        def window() -> Singles:
            self._source.symbols_drawn += sent.fades.weights.size * (first + size - 1)
            generator, lengths = self._source.generator(0, number), range(first, first + size)
            return self.receiver.block_sums(sent, generator, number, posterior, lengths)

        sums = self._metrics.get((key, number, first, n_p, s, posterior), window)
        return sums[n_d - first]  # type: ignore[no-any-return]

    def mean_metric(self, study: Study, shape: Shape) -> float:
        """The median, as the mean of a long round under one fade says little of most packets."""
        process, generator = fading_process(self._channel, [shape]), self._source.generator
        sent = Transmission.draw(self._channel, [shape], process.natural(), generator(3), 4 * LANES)
        return float(np.median(walk(sent, self.receiver.new_metrics(sent, generator(4)))))
