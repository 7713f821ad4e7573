"""The source for a real code: packets that are encoded, sent and decoded.

Where the decoder's odds are true odds, a packet that stops with log-odds c is wrong with
probability 1/(1 + exp(c)). Averaging that needs far fewer packets than counting errors, which is
what is done everywhere else.

The search's packets are too few to show errors at a small target. So there a decision also counts
as wrong with the probability that its odds claim, and fresh packets set the thresholds right.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.channels.fades import Fades
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.codes.codec import build_codec
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.kept_steps import kept_steps
from vlnsf_ray.evaluation.packets.source import Packets
from vlnsf_ray.evaluation.packets.table import ACCEPTED_WRONG, WAITING, WAITING_WRONG, PacketTable
from vlnsf_ray.evaluation.performance import gamma_range
from vlnsf_ray.evaluation.real_code.reception import Flags, Limits, Reception, new_noise
from vlnsf_ray.evaluation.real_code.union_bound import UnionBound
from vlnsf_ray.evaluation.source import BATCHES, Coded, Shape, Source
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

# Counting is held to a precision this many times coarser: by default, to about 100 errors.
_COUNTING_PRECISION = 20
_MOST_AVERAGED, _MOST_COUNTED = 2**24, 2**32
# By default, packets stop at this many times those that count errors at the target precisely.
_SPARE = 4
# Log-odds this far above those that matter need not be exact, in nats.
_EXACT_BEYOND = 10.0
_MOST_SEARCHED = 2**15


def search_limits(study: Study) -> Limits:
    """Those of the search's packets, which serve every threshold that it may try."""
    low, high = gamma_range(study, 1)
    enough = math.ceil(max(high, 7 - math.log(study.requirement.epsilon))) + 1
    return Limits(enough, low, enough)


class RealCode(Packets):
    """One code and payload on one forward channel. A subclass decodes the search's packets."""

    coded: Coded

    def __init__(self, channel: ChannelModel, seed: int, coded: Coded, random: Source) -> None:
        """``random`` is the source of a random code on the same channel."""
        super().__init__(channel, seed)
        carrier = bit_channel(channel)
        assert carrier is not None
        self.coded, self.codec = coded, build_codec(*coded)
        self.carrier, self.random = carrier, random
        self.counts_errors = not coded.code.has_true_odds(channel)
        # The packets of one random stream.
        self.chunk = LANES if coded.code.gives_posterior else 16
        # Tuning thresholds asks for the same rounds many times over.
        self._tables: ByteCache[PacketTable] = self.new_cache(20e6, lambda t: 4 * t.wrong.nbytes)

    @cached_property
    def _union_bound(self) -> UnionBound:
        assert isinstance(self.carrier, Memoryless)
        return UnionBound(self.codec, self.carrier)

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return kept_steps(self.steps, function, calls)

    def steps(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> Iterable[Any]:
        """The results of steps of the search, in order and as they come."""
        return (result for result, _ in self.stream(function, calls))

    @abstractmethod
    def search_table(self, study: Study, shapes: Sequence[Shape]) -> PacketTable:
        """The search's packets after each of ``shapes``."""

    @abstractmethod
    def search_decodings(self, study: Study) -> int:
        """Roughly how often a search of every frame runs the decoder."""

    def search_tables(self, study: Study, shapes: Sequence[Shape]) -> list[PacketTable]:
        key = (study.requirement, study.search.max_packets, study.search.precision, *shapes)
        return [self._tables.get(key, lambda: self.search_table(study, shapes))]

    def search_count(self, study: Study, most: float, fewest: int) -> int:
        """The search's packets: a power of two."""
        most = min(most, study.search.max_packets or math.inf, _MOST_SEARCHED)
        return max(1 << int(most).bit_length() >> 1, fewest)

    def wrong(self, log_odds: Singles, failed: Flags) -> Singles:
        """The chance that the search gives each decision of being wrong."""
        claimed = special.expit(-log_odds) if self.coded.code.gives_posterior else f32(0)
        return np.where(failed, f32(1), claimed)

    def new_packets(self, generator: np.random.Generator, fades: Fades | None = None) -> Reception:
        """One chunk of random messages."""
        messages = generator.integers(2, size=(self.chunk, self.codec.bits), dtype=np.uint8)
        return Reception(
            self.codec, self.channel, self.carrier, messages, new_noise(generator), fades
        )

    def aim(self, study: Study, design: Design) -> list[Limits]:
        reach, limits = self.reach(study), []
        for each, shifting in zip(design.schedule, design.shifting, strict=True):
            highest, lowest = each.gamma_dec + reach * shifting, each.gamma_dec - reach * shifting
            enough = max(highest, 1.0)
            if not self.counts_errors:
                enough = max(each.gamma_dec, -math.log(study.requirement.epsilon)) + _EXACT_BEYOND
            floor = lowest if study.requirement.bound == "theorem1" else -math.inf
            # A hair higher, so that no rounding leaves a retired packet waiting.
            limits.append(Limits(enough, floor, highest + 1e-3))
        return limits

    def fresh_tables(
        self, study: Study, shapes: Sequence[Shape], aim: Any, generator: np.random.Generator
    ) -> Iterator[list[PacketTable]]:
        fades = None
        if isinstance(self.channel, FadingChannel):
            blocks = len(shapes) * self.channel.blocks
            fades = self.channel.proposal(blocks).natural().draw(generator, LANES)
        odds, right = self.new_packets(generator, fades).decode_rounds(shapes, aim)
        wrong = ~right if self.counts_errors else special.expit(-odds)
        yield [PacketTable(odds, wrong.astype(f32), np.ones(self.chunk))]

    def terms_of(
        self, study: Study, shapes: Sequence[Shape], means: Floats, gammas: Floats, unseen: float
    ) -> ForwardTerms:
        """An unseen packet is taken to wait as long as it can, and then to be lost."""
        waiting, undetected, unresolved = (
            means[0, part].copy() for part in (WAITING, ACCEPTED_WRONG, WAITING_WRONG)
        )
        is_tight = study.requirement.bound == "tight"
        always_accepts = gammas[:, -1] <= study.least_log_odds
        lost = np.full(len(gammas), unseen)
        if not self.counts_errors:
            undetected[:, :-1] += unseen * special.expit(-gammas[:, :-1])
            seen = undetected[:, -1] + (unresolved if is_tight else waiting)[:, -1]
            thresholds = np.where(always_accepts, np.nan, gammas[:, -1])
            lost = np.minimum(
                lost, np.maximum(self._last_round(study, shapes, thresholds) - seen, 0)
            )
        timeouts = np.where(always_accepts, 0.0, lost)
        undetected[:, -1] += lost - timeouts
        for table in (waiting, unresolved):
            table[:, :-1] += unseen
            table[:, -1] += timeouts
        waiting = np.minimum(waiting, 1.0)
        return ForwardTerms(
            waiting, undetected, np.minimum(unresolved, waiting) if is_tight else waiting
        )

    def union_bound(self, uses: int) -> float | None:
        """On the errors of a decoder that accepts after that many uses, if its odds are true."""
        if self.counts_errors:
            return None
        return self._union_bound(self.carrier.bits_a_symbol * uses, None, 0.0)

    def _last_round(self, study: Study, shapes: Sequence[Shape], gammas: Floats) -> Floats:
        """The union bound at each of the last round's thresholds, of which NaN accepts anything."""
        length = self.carrier.bits_a_symbol * sum(shape.n for shape in shapes)
        negligible = 1e-4 * study.requirement.epsilon
        if study.requirement.bound == "tight":
            return np.full(gammas.size, self._union_bound(length, None, negligible))
        # The bound rises with γ, so whole quarters of a nat above each one serve.
        distinct, places = np.unique(np.ceil(4 * gammas) / 4, return_inverse=True)
        chosen = (None if math.isnan(gamma) else float(gamma) for gamma in distinct)
        return np.array([self._union_bound(length, gamma, negligible) for gamma in chosen])[places]

    def reach(self, study: Study) -> float:
        """The search sees few errors, so it knows less of the threshold that counting needs."""
        return 8.0 if self.counts_errors else 2.0

    def precision(self, study: Study) -> float:
        coarser = _COUNTING_PRECISION if self.counts_errors else 1
        return min(coarser * study.search.precision, 0.3)

    def mean_metric(self, study: Study, shape: Shape) -> float:
        return self.random.mean_metric(study, shape)

    def fresh_count(self, level: int) -> int:
        return BATCHES * self.chunk << level

    def expected_level(self, study: Study) -> int | None:
        """Counting needs 1/precision² errors at the target."""
        if not self.counts_errors:
            return None
        packets = 1 / (study.requirement.epsilon * self.precision(study) ** 2)
        return max(math.ceil(math.log2(packets / self.fresh_count(0))), 0)

    def highest_level(self, study: Study, shapes: Sequence[Shape]) -> int:
        # A design far under its target shows no errors, and need not be measured to the end.
        needed = _SPARE * max(1 / study.requirement.epsilon, 100) / self.precision(study) ** 2
        ceiling = _MOST_COUNTED if self.counts_errors else _MOST_AVERAGED
        most = study.search.max_packets or min(int(needed), ceiling)
        return max((most // self.fresh_count(0)).bit_length() - 1, 0)

    def chunks_a_task(self, study: Study, shapes: Sequence[Shape]) -> int:
        return 1 << max(int(0.1 / (self.codec.seconds * self.chunk)).bit_length() - 1, 0)
