"""The search's packets on a channel with pilots, where each design must be decoded anew.

All designs meet the same importance-sampled fades, messages and noise.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import repeat, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.lasting_fades import LastingFades
from vlnsf_ray.evaluation.packets.table import PacketTable
from vlnsf_ray.evaluation.real_code.reception import CERTAIN, Flags, Indices, Reception
from vlnsf_ray.evaluation.real_code.source import RealCode, search_limits
from vlnsf_ray.evaluation.source import Coded, Shape, Source
from vlnsf_ray.spec.study import Study

# The seconds of decoding for a round of a design, unless confirming one takes so many packets
# that the search can afford this share of them.
_ROUND_SECONDS, _SHARE_OF_NEEDED = 0.05, 1 / 2048
# The seconds to encode and receive a packet's round, beside those of decoding it.
_HANDLING_SECONDS = 3e-6
# Packets stop at this many errors at the target, and at this many LLRs in all.
_ENOUGH_ERRORS, _MOST_LLRS = 64, 2**25
# No packet that is decoded weighs less than this share of the target.
_LIGHTEST = 1 / 200
# A design is divided among workers in parts of this long, and from this many parts on that
# keeps more of them busy than giving each a step of the search.
_PART_SECONDS, _MANY_PARTS = 0.05, 8
# Over √packets, the least gain in log time that is worth more decoding.
_RESOLUTION = 0.03
# A search decodes each of its packets about this often.
_DECODINGS = {"uniform": 800, "variable": 1500}
# The log-odds, in nats, that ``tempered`` leaves as they are.
_PIVOT = -3.0


def tempered(confidence: Singles, shapes: Sequence[Shape], blocks: int) -> Singles:
    """[round, packet]: roughly the true log-odds of a decoder that takes ĥ for the truth.

    The error of an estimate from n_p pilots adds 1/n_p to the noise of each data symbol, so the
    LLRs are too bold by 1 + 1/n_p. The pivot is fitted to counted errors.
    """
    pilots = np.array([shape.n_p for shape in shapes])
    data = np.array([shape.n for shape in shapes]) - blocks * pilots
    boldness = 1 + np.cumsum(data / pilots) / np.cumsum(data)
    return np.asarray((confidence - _PIVOT) / boldness[:, None] + _PIVOT, f32)


class _Sample(NamedTuple):
    """The packets at ``places`` among the first ``pool``."""

    key: tuple[Any, ...]
    pool: int
    places: Indices
    fades: Fades
    messages: NDArray[np.uint8]


class DecodedByRounds(RealCode):
    """Designs that begin alike share the decodings of those rounds."""

    def __init__(self, channel: FadingChannel, seed: int, coded: Coded, random: Source) -> None:
        super().__init__(channel, seed, coded, random)
        self._fades = LastingFades(channel, seed)
        self._samples: ByteCache[_Sample] = self.new_cache(
            50e6, lambda sample: 2 * sample.fades.errors.nbytes + sample.messages.nbytes
        )
        self._noises: ByteCache[Singles] = self.new_cache(300e6, lambda noise: noise.nbytes)
        self._rounds: ByteCache[tuple[Singles, Flags]] = self.new_cache(
            100e6, lambda known: known[0].nbytes + known[1].nbytes
        )

    def resolution(self, study: Study) -> float:
        return float(_RESOLUTION / np.sqrt(self._count(study)))

    def search_decodings(self, study: Study) -> int:
        return _DECODINGS[study.search.rounds] * self._count(study)

    def steps(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Iterable[Any]:
        if self._parts(self._count(calls[0][0])) < _MANY_PARTS:
            return super().steps(function, calls)
        return (function(self, *call) for call in calls)

    def search_table(self, study: Study, shapes: Sequence[Shape]) -> PacketTable:
        sample, limits = self._sample(study, shapes), search_limits(study)
        keys = [(sample.key, *shapes[:end]) for end in range(1, len(shapes) + 1)]
        rows = [self._rounds[key] for key in takewhile(self._rounds.__contains__, keys)]
        size, known = sample.places.size, len(rows)
        last = rows[-1] if rows else (np.full(size, -CERTAIN, f32), np.zeros(size, np.bool_))
        rows += [last] * (len(shapes) - known)
        confidence, right = map(np.array, zip(*rows, strict=True))
        if known < len(shapes) and (waiting := np.flatnonzero(last[0] < limits.done)).size:
            count = self._parts(waiting.size) if self.spread else 1
            parts = [waiting[first::count] for first in range(count)]
            calls = [(study, shapes, known, part) for part in parts]
            for part, decoded in zip(parts, self.share_out(_decode_rounds, calls), strict=True):
                confidence[known:, part], right[known:, part] = decoded
        for place in range(known, len(shapes)):
            self._rounds.keep(keys[place], (confidence[place].copy(), right[place].copy()))
        log_odds = tempered(confidence, shapes, self.channel.blocks)
        wrong = self.wrong(log_odds, (confidence < limits.floor) | ~right)
        return PacketTable(confidence, wrong, sample.fades.weights)

    def _parts(self, packets: int) -> int:
        return min(max(int(packets * self.codec.seconds / _PART_SECONDS), 1), packets)

    def _count(self, study: Study) -> int:
        affordable = _ROUND_SECONDS / (self.codec.seconds + _HANDLING_SECONDS)
        need = study.requirement
        most = min(
            max(affordable, _SHARE_OF_NEEDED * self.expected_packets(study)),
            max(_ENOUGH_ERRORS / need.epsilon, 4 * LANES),
            _MOST_LLRS / (need.max_latency * self.carrier.bits_a_symbol),
        )
        return self.search_count(study, most, LANES)

    def _sample(self, study: Study, shapes: Sequence[Shape]) -> _Sample:
        drawn, fades = self._fades.search_fades(study, shapes)
        key = (drawn, count := min(self._count(study), fades.weights.size))

        def thin() -> _Sample:
            """Russian roulette. The lightest packets wait longest, and cost most to decode."""
            lightest = min(_LIGHTEST * study.requirement.epsilon * count, 0.25)
            generator, weights = self.generator(0), fades.weights[:count]
            messages = generator.integers(2, size=(count, self.codec.bits), dtype=np.uint8)
            places = np.flatnonzero(weights > lightest * generator.random(count))
            chosen = fades.at(places, np.maximum(weights[places], lightest))
            return _Sample(key, count, places, chosen, messages[places])

        return self._samples.get(key, thin)

    def _noise(
        self, count: int, places: Indices, block: int, packets: Indices, draws: int
    ) -> Singles:
        """A longer block begins with the noise of a shorter one."""
        size = 1 << draws.bit_length()

        def draw() -> Singles:
            return self.generator(0, block).standard_normal((size, count), f32).T.copy()

        return self._noises.get((block, count, size), draw)[places[packets], :draws]


def _decode_rounds(
    source: DecodedByRounds, study: Study, shapes: Sequence[Shape], known: int, part: Indices
) -> tuple[Singles, Flags]:
    """[round, packet] for ``part`` of the sample, after the first ``known`` rounds."""
    sample = source._sample(study, shapes)
    noise = partial(source._noise, sample.pool, sample.places[part])
    link = source.codec, source.channel, source.carrier
    packets = Reception(*link, sample.messages[part], noise, sample.fades.at(part))
    for shape in shapes[:known]:
        packets.send(shape)
    return packets.decode_rounds(shapes[known:], repeat(search_limits(study)))
