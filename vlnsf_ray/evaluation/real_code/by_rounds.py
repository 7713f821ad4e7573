"""The search's packets where each design must be decoded anew: with pilots or redundancy versions.

All designs see the same importance-sampled fades, messages and noise.
"""

from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.kept_metrics import KeptMetrics
from vlnsf_ray.evaluation.packets.sampler import NoFading, Transmission
from vlnsf_ray.evaluation.packets.source import Packets
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.real_code.decoding import DecodingReceiver
from vlnsf_ray.evaluation.real_code.reception import (
    CERTAIN,
    Bits,
    Decisions,
    Flags,
    Indices,
    decode_rounds,
)
from vlnsf_ray.evaluation.real_code.searched import DecodedPackets, search_count, search_limits
from vlnsf_ray.evaluation.source import SearchCost, Source
from vlnsf_ray.evaluation.work import current_helpers, run_tasks
from vlnsf_ray.spec.study import Study

# Where confirming a design takes very many packets, the search can afford this share of them.
_SHARE_OF_NEEDED = 1 / 2048
# The seconds to encode and receive one round of a packet, not counting the decoder.
_HANDLING_SECONDS = 3e-6
# The number of packets is capped so that they hold at most this many LLRs in all.
_MOST_LLRS = 2**25
# Packets whose probability is under this share of the target ε go through Russian roulette.
_LIGHTEST = 1 / 200
# A design's packets are split among workers in parts of this many seconds. With at least this many
# parts, that keeps more workers busy than giving each its own step of the search.
_PART_SECONDS, _MANY_PARTS = 0.05, 8
# Divided by √packets, this is the smallest improvement in log(time) worth more decoding.
_RESOLUTION = 0.03


class _Sample(NamedTuple):
    """The packets that survive Russian roulette: those at ``places`` among ``pool`` drawn."""

    key: tuple[Any, ...]
    pool: int
    places: Indices
    fades: Fades
    messages: Bits


class DecodedByRounds(DecodedPackets):
    """Search packets decoded design by design. Designs share decodings of equal first rounds."""

    # The packet count is what can be decoded once in ``round_seconds``, but no more than would show
    # ``enough_errors`` errors at the target ε. ``count`` has the full rule.
    round_seconds, enough_errors = 0.05, 64

    def __init__(self, receiver: DecodingReceiver, random: Source, source: Source) -> None:
        super().__init__(receiver, random, source)
        self._codec, self._random_code = (
            receiver.codec,
            KeptMetrics(source) if source.channel.has_pilots else None,
        )
        self._samples: ByteCache[_Sample] = source.new_cache(
            50e6, lambda sample: sample.fades.nbytes + sample.messages.nbytes
        )
        self._noises: ByteCache[Singles] = source.new_cache(300e6, lambda noise: noise.nbytes)
        self._rounds: ByteCache[tuple[Singles, Flags]] = source.new_cache(
            100e6, lambda known: known[0].nbytes + known[1].nbytes
        )

    def cost(self, study: Study) -> SearchCost:
        count = self.count(study)
        return SearchCost(float(_RESOLUTION / np.sqrt(count)), self._parts(count) >= _MANY_PARTS)

    def table(self, study: Study, layouts: Sequence[RoundLayout]) -> PacketTable:
        sample, limits = self.sample(study, layouts), search_limits(study)
        keys = [(sample.key, *layouts[:end]) for end in range(1, len(layouts) + 1)]
        rows = [self._rounds[key] for key in takewhile(self._rounds.__contains__, keys)]
        size, known = sample.places.size, len(rows)
        last = rows[-1] if rows else (np.full(size, -CERTAIN, f32), np.zeros(size, np.bool_))
        rows += [last] * (len(layouts) - known)
        confidence, right = map(np.array, zip(*rows, strict=True))
        if known < len(layouts) and (waiting := np.flatnonzero(last[0] < limits.done)).size:
            count = self._parts(waiting.size) if current_helpers() else 1
            parts = [waiting[first::count] for first in range(count)]
            calls = [(study, layouts, known, part) for part in parts]
            for part, (new, _) in zip(
                parts, run_tasks(self.source, decode_part, calls), strict=True
            ):
                confidence[known:, part], right[known:, part] = (each[known:] for each in new)
        for place in range(known, len(layouts)):
            self._rounds.keep(keys[place], (confidence[place].copy(), right[place].copy()))
        claimed = self.receiver.claimed_errors(confidence, layouts)
        wrong = np.where((confidence < limits.floor) | ~right, f32(1), claimed)
        return PacketTable(confidence, wrong, sample.fades.weights)

    def _parts(self, packets: int) -> int:
        return min(max(int(packets * self._codec.seconds / _PART_SECONDS), 1), packets)

    def count(self, study: Study) -> int:
        """The number of the search's packets, before Russian roulette drops some."""
        affordable = self.round_seconds / (self._codec.seconds + _HANDLING_SECONDS)
        need = study.requirement
        most = min(
            max(affordable, _SHARE_OF_NEEDED * self.receiver.expected_packets(study)),
            max(self.enough_errors / need.epsilon, 4 * LANES),
            _MOST_LLRS / (need.max_latency * self.receiver.carrier.bits_a_symbol),
        )
        return search_count(study, most, LANES)

    def sample(self, study: Study, layouts: Sequence[RoundLayout]) -> _Sample:
        """The packets on which ``layouts``, and designs with the same typical rounds, are tried."""
        drawn, fades = None, NoFading().draw(self.source.generator(0), self.count(study))
        if self._random_code is not None:
            drawn, fades = self._random_code.fades(study, layouts)
        key = (drawn, count := min(self.count(study), fades.weights.size))

        def thin() -> _Sample:
            """Russian roulette: drop low-weight packets at random, and reweight the survivors.

            Those packets have the worst fades, so they wait longest and cost most to decode.
            """
            lightest = min(_LIGHTEST * study.requirement.epsilon * count, 0.25)
            generator, weights = self.source.generator(0), fades.weights[:count]
            messages = generator.integers(2, size=(count, self._codec.bits), dtype=np.uint8)
            places = np.flatnonzero(weights > lightest * generator.random(count))
            chosen = fades.at(places, np.maximum(weights[places], lightest))
            return _Sample(key, count, places, chosen, messages[places])

        return self._samples.get(key, thin)

    def _noise(
        self, count: int, places: Indices, block: int, packets: Indices, draws: int
    ) -> Singles:
        """Cached ``BlockNoise``. A longer block starts with a shorter block's noise."""
        size = 1 << draws.bit_length()

        def draw() -> Singles:
            return self.source.generator(0, block).standard_normal((size, count), f32).T.copy()

        return self._noises.get((block, count, size), draw)[places[packets], :draws]

    def decode(
        self, study: Study, layouts: Sequence[RoundLayout], known: int, part: Indices
    ) -> Decisions:
        """The decisions on the packets ``part`` of the sample.

        The first ``known`` rounds are sent but not decoded, and their rows hold placeholders.
        """
        sample = self.sample(study, layouts)
        sent = Transmission(self.source.channel, layouts, sample.fades.at(part))
        noise = partial(self._noise, sample.pool, sample.places[part])
        limits = [None] * known + [search_limits(study)] * (len(layouts) - known)
        messages, carrier = sample.messages[part], self.receiver.carrier
        return decode_rounds(self._codec, carrier, sent, messages, noise, limits)


def decode_part(source: Packets, *call: Any) -> Decisions:
    """``DecodedByRounds.decode``, as a task."""
    assert isinstance(source.search, DecodedByRounds)
    return source.search.decode(*call)
