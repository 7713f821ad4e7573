"""The search's packets for a random code, with metrics cached so that designs can share them.

One set of fades serves many designs. It is drawn for typical rounds (see ``typical``) that stand in
for all of them.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.metric import (
    ENOUGH_TO_RANK,
    NEVER_CROSSED,
    MetricReceiver,
    can_cross,
    failing,
    packets_within,
    walk,
)
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.packets.searched import SearchPackets
from vlnsf_ray.evaluation.packets.symbol_walk import after_round
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds
from vlnsf_ray.evaluation.packets.typical import coarsely_timed, typical_blocks, typical_grid
from vlnsf_ray.evaluation.performance import gamma_range
from vlnsf_ray.evaluation.source import Source
from vlnsf_ray.spec.study import Study

# The number of search packets on block fading, and with per-symbol gains. The latter cost more, and
# their importance-sampling mixture needs fewer.
_SEARCH_PACKETS, _SYMBOL_PACKETS = 2**15, 2**13
# One pass over a block gives its metrics at this many consecutive block lengths.
_WINDOW = 8
_DONE_RATIO = 1.5
# A round that adds this many times log(M − 1) is decoded for certain, also by a real code.
_AMPLE_RATIO = 2.5


class FadesKey(NamedTuple):
    """All that a set of the search's fades depends on.

    They are drawn for the ``typical`` rounds, and importance-sampled for events of probability
    ``rarity``.
    """

    typical: tuple[RoundLayout, ...]
    rarity: float
    most_packets: int


class KeptMetrics(SearchPackets):
    """The search's packets for a random code. A real code's search also uses their ``fades``."""

    receiver: MetricReceiver

    def __init__(self, source: Source) -> None:
        self.receiver = MetricReceiver(source.channel)
        self._source, self._channel = source, self.receiver.channel
        self._fades: ByteCache[Fades] = source.new_cache(100e6, lambda it: it.nbytes)
        self._metrics: ByteCache[Singles] = source.new_cache(400e6, lambda it: it.nbytes)

    def tables(
        self, study: Study, layouts: Sequence[RoundLayout], at: Thresholds
    ) -> list[PacketTable]:
        key, fades = self.fades(study, layouts)
        if self._channel.has_symbol_gains:
            done = _done_level(study, at)
            ample = max(_AMPLE_RATIO * study.requirement.log_wrong_words, ENOUGH_TO_RANK)
            timed = coarsely_timed(self._channel, layouts)
            kept = partial(self._kept_walk, key, fades, timed, done, ample)
        else:
            sent = Transmission(self._channel, layouts, fades)
            kept = partial(walk, sent, partial(self._kept_block, key, sent))
        return self.receiver.tables(study, fades.weights, kept, can_cross(study, at.lowest))

    def fades(self, study: Study, layouts: Sequence[RoundLayout]) -> tuple[FadesKey, Fades]:
        """The cache key and the fades of the search's packets for ``layouts``."""
        channel, need = self._channel, study.requirement
        if channel.has_symbol_gains:
            typical, most = typical_grid(channel, layouts, need.max_latency), _SYMBOL_PACKETS
        else:
            typical, blocks = typical_blocks(channel, len(layouts), need.max_latency)
            most = packets_within(_SEARCH_PACKETS, max(blocks, need.max_latency // 32))
        key = FadesKey(typical, need.epsilon, most)
        return key, self._fades.get(key, partial(self._new_fades, key))

    def _new_fades(self, key: FadesKey) -> Fades:
        process = self.receiver.tuned_process(
            self._source, key.typical, partial(failing, -1e6, key.rarity)
        )
        count = key.most_packets
        if self._channel.has_symbol_gains:
            count = packets_within(count, self._channel.packet_size(key.typical))
        return process.draw(self._source.generator(0), count)

    def _kept_block(
        self, key: FadesKey, sent: Transmission, number: int, posterior: bool
    ) -> Singles:
        size = _WINDOW if len(key.typical) * self._channel.blocks <= 32 else 1
        n_d, n_p, s, _ = sent.groups[number]
        first = (n_d - 1) // size * size + 1

        def window() -> Singles:
            self._source.symbols_drawn += sent.fades.weights.size * (first + size - 1)
            generator, lengths = self._source.generator(0, number), range(first, first + size)
            return self.receiver.block_sums(sent, generator, number, posterior, lengths)

        sums = self._metrics.get((key, number, first, size, n_p, s, posterior), window)
        return sums[n_d - first]  # type: ignore[no-any-return]

    def _kept_walk(
        self,
        key: FadesKey,
        fades: Fades,
        layouts: tuple[RoundLayout, ...],
        done: float,
        ample: float,
        posterior: bool,
    ) -> Singles:
        """[round, packet]: the accumulated metrics under per-symbol gains, cached round by round.

        A round's channel estimate also uses earlier pilots, so designs share a round's metrics only
        if all their earlier rounds agree too.
        """
        totals, sent = [np.zeros(fades.weights.size, f32)], None
        for nu, layout in enumerate(layouts):
            name = key, layouts[: nu + 1], posterior, nu and done, ample
            if name in self._metrics:
                totals.append(self._metrics[name])
            elif nu and totals[-1].min() >= done:
                totals += totals[-1:] * (len(layouts) - nu)
                break
            else:
                sent = sent or Transmission(self._channel, layouts, fades)
                self._source.symbols_drawn += layout.n * int(np.count_nonzero(totals[-1] < done))
                after = after_round(
                    sent, self._channel.alphabet, nu, totals[-1], posterior, done, ample
                )
                totals.append(self._metrics.keep(name, after))
        return np.array(totals[1:])

    def mean_metric(self, study: Study, layout: RoundLayout) -> float:
        """The median metric of a round. Under a single fade, the mean is not typical of packets."""
        process, generator = fading_process(self._channel, [layout]), self._source.generator
        sent = Transmission.draw(
            self._channel, [layout], process.natural(), generator(3), 4 * LANES
        )
        return float(
            np.median(self.receiver.new_walk(sent, generator(4), ample=ENOUGH_TO_RANK)(False))
        )


def _done_level(study: Study, at: Thresholds) -> float:
    """A metric above the thresholds of all rounds but the last, at which a packet can be retired.

    It is part of a cache key, so it is rounded up to one of a few values that serve a whole search.
    """
    level = gamma_range(study, study.requirement.max_latency)[1] + 1
    while level <= min(at.values()[-1, :-1].max(initial=0) + 1e-3, NEVER_CROSSED):
        level *= _DONE_RATIO
    return level if level < NEVER_CROSSED else math.inf
