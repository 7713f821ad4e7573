"""The receiver of a real code, whose packets are encoded, sent and decoded.

ε is estimated in one of two ways. Where the decoder's log-odds c are true posterior odds, a packet
that stops is wrong with probability 1/(1 + exp(c)), and that probability is averaged. Everywhere
else errors are counted, which needs far more packets.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.coded_bits import Memoryless, bit_channel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.codes.codec import REFUSED, build_codec
from vlnsf_ray.evaluation.packets.sampler import Receiver, Transmission
from vlnsf_ray.evaluation.packets.source import Packets
from vlnsf_ray.evaluation.packets.table import ACCEPTED_WRONG, WAITING, WAITING_WRONG, PacketTable
from vlnsf_ray.evaluation.real_code.budget import averaged_sampling, counted_sampling
from vlnsf_ray.evaluation.real_code.crc_passes import assumed_pass_rate
from vlnsf_ray.evaluation.real_code.reception import Decisions, Indices, Limits, decode_rounds
from vlnsf_ray.evaluation.real_code.union_bound import UnionBound
from vlnsf_ray.evaluation.real_code.versions import coded_bits
from vlnsf_ray.evaluation.source import Coded, Sampling, Source
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

# Log-odds need not be exact once they exceed both γ_dec and −log(target ε) by this many nats.
_EXACT_BEYOND = 10.0
# The largest threshold shift that fresh packets are tallied for, in nats. It is wider where errors
# are counted, because the search sees few errors and so places the threshold less accurately.
_AVERAGED_SHIFT, _COUNTED_SHIFT = 2.0, 8.0
# The log-odds, in nats, that ``tempered`` leaves as they are.
_PIVOT = -3.0
# The most LLRs in the soft buffers of the packets that are decoded together.
_MOST_LLRS = 2**24
# The tables of a tally: the terms, the same without weights, and the words that a CRC refused.
_TERMS, UNWEIGHTED, _REFUSED = range(3)


def tempered(confidence: Singles, layouts: Sequence[RoundLayout], blocks: int) -> Singles:
    """[round, packet]: the log-odds, roughly corrected for a decoder that takes ĥ as exact.

    The error of a channel estimate from n_p pilots adds 1/n_p to the noise of each data symbol, so
    the LLRs are too large by a factor of 1 + 1/n_p. The log-odds are shrunk towards ``_PIVOT`` by
    that factor, averaged over the data symbols so far. The pivot is fitted to counted errors.
    """
    pilots = np.array([layout.n_p for layout in layouts])
    if not pilots.any():
        return confidence
    data = np.array([layout.n for layout in layouts]) - blocks * pilots
    boldness = 1 + np.cumsum(data / pilots) / np.cumsum(data)
    return np.asarray((confidence - _PIVOT) / boldness[:, None] + _PIVOT, f32)


class DecodingReceiver(Receiver):
    """Decodes one real code and payload size on one forward channel."""

    def __init__(self, channel: ChannelModel, coded: Coded) -> None:
        carrier = bit_channel(channel)
        assert carrier is not None
        self.code, self.carrier = coded.code, carrier
        self.codec = build_codec(coded.code, coded.bits, channel)
        self.assumed_pass_rate = assumed_pass_rate(coded.code, coded.bits)
        self.counts_errors = not coded.code.has_true_odds(channel)
        self.chunk = LANES if self.codec.is_batched else 16
        self.channel = channel

    def decide(
        self, sent: Transmission, limits: Iterable[Limits], generator: np.random.Generator
    ) -> Decisions:
        """Encode, send and decode random messages. Noise is drawn only for waiting packets."""

        # With per-symbol gains or one of 5G's codes, rounds are long and NumPy's noise would take
        # as long as decoding. Use the SIMD generator there.
        is_long = self.channel.has_symbol_gains or self.code.depends_on_rounds
        lanes = simd.seed_lanes(generator) if is_long else None

        def noise(block: int, packets: Indices, draws: int) -> Singles:
            if lanes is not None:
                return simd.normals(lanes, (packets.size, draws))
            return generator.standard_normal((packets.size, draws), f32)

        size = sent.fades.weights.size, self.codec.bits
        messages = generator.integers(2, size=size, dtype=np.uint8)
        return decode_rounds(self.codec, self.carrier, sent, messages, noise, limits)

    def claimed_errors(self, confidence: Singles, layouts: Sequence[RoundLayout]) -> Singles:
        """[round, packet]: the probability of a wrong decision, judged by the decoder's log-odds.

        It is approximate, and 0 for a decoder whose confidence is not log-odds.
        """
        if not self.code.gives_posterior:
            return np.zeros_like(confidence)
        if not self.channel.has_symbol_gains:
            confidence = tempered(confidence, layouts, self.channel.blocks)
        return np.asarray(special.expit(-confidence))

    def receive(
        self, study: Study, sent: Transmission, limits: list[Limits], generator: np.random.Generator
    ) -> list[PacketTable]:
        decisions = self.decide(sent, limits, generator)
        return self.tables(decisions, sent.fades.weights, counts=self.counts_errors)

    def tables(self, decisions: Decisions, weights: Floats, *, counts: bool) -> list[PacketTable]:
        """The tables of these packets. Unless it ``counts``, the first averages the odds."""
        odds, wrong = decisions.confidence, (~decisions.right).astype(f32)
        tables = [
            PacketTable(odds, wrong if counts else special.expit(-odds).astype(f32), weights),
            PacketTable(odds, wrong, np.ones_like(weights)),
        ]
        if self.assumed_pass_rate:
            tables.append(PacketTable(odds, wrong * (odds == REFUSED), weights))
        return tables

    def at_a_time(self, layouts: Sequence[RoundLayout]) -> int:
        # A grant's transport block, and its rounds, can be far larger than any other codeword.
        size = self.codec.for_layout(layouts[0], coded_bits(self.channel, layouts[0])).size
        size = max(size, sum(each.n for each in layouts) // 8)
        return min(self.chunk, 1 << max(_MOST_LLRS // size, 1).bit_length() - 1)

    def seconds(self, study: Study, layouts: Sequence[RoundLayout]) -> float:
        return self.codec.seconds

    def sampling(self, study: Study) -> Sampling:
        """The packet budget and the precision, for plain packets."""
        return (counted_sampling if self.counts_errors else averaged_sampling)(study, self.chunk)

    def expected_packets(self, study: Study) -> int:
        """The packets needed to confirm a design without weights, capped by ``max_packets``."""
        sampling = self.sampling(study)
        return sampling.size << min(sampling.expected_level or 0, sampling.highest_level)

    def max_threshold_shift(self, study: Study, design: AnyDesign) -> float:
        """As in ``SamplingPlan``. It is 0 where the thresholds will not move, which saves time."""
        is_alone = len(design.schedule) == 1
        accepts_anything = is_alone and design.gammas[0] <= study.least_log_odds
        if accepts_anything or not study.has_threshold:
            return 0.0
        if self.counts_errors:
            return _COUNTED_SHIFT if study.command_name == RUN else 0.0
        return _AVERAGED_SHIFT

    def limits(self, study: Study, design: AnyDesign) -> list[Limits]:
        """The decoder's ``Limits`` in each round, for every shift of the thresholds."""
        limits, max_threshold_shift = [], self.max_threshold_shift(study, design)
        for gamma_dec, shifting in zip(design.gammas, design.shifting, strict=True):
            shift = max_threshold_shift * shifting
            highest, lowest = gamma_dec + shift, gamma_dec - shift
            enough = max(highest, 1.0)
            if not self.counts_errors:
                enough = max(gamma_dec, -math.log(study.requirement.epsilon)) + _EXACT_BEYOND
            floor = lowest if study.requirement.bound == "theorem1" else -math.inf
            # ``done`` is just above the highest threshold, so that rounding cannot make a packet
            # that is no longer decoded count as still waiting.
            limits.append(Limits(enough, floor, highest + 1e-3))
        return limits

    def terms_of(
        self,
        study: Study,
        layouts: Sequence[RoundLayout],
        means: Floats,
        gammas: Floats,
        unseen: Floats,
    ) -> ForwardTerms:
        """The terms, in which an unseen failure waits until the last round and is lost there.

        ``unseen`` is [set, risk], as in ``rare.losses``, or has one column for all risks. Where
        odds are averaged, the code's union bound caps the last round's loss.
        """
        waiting, undetected, unresolved = (
            means[_TERMS, part].copy() for part in (WAITING, ACCEPTED_WRONG, WAITING_WRONG)
        )
        is_tight = study.requirement.bound == "tight"
        if unseen.shape[1] == 1:
            # One packet stands for every risk, and a counted one is lost only once.
            early = np.zeros_like(unseen) if self.counts_errors else unseen
        else:
            unseen, early = unseen[:, :-1], unseen[:, -1:]
        lost = unseen[:, -1] + early[:, 0] * self.counts_errors
        always_accepts = gammas[:, -1] <= study.least_log_odds
        if self.assumed_pass_rate:
            # Too few wrong words pass a CRC to be counted, but many more are refused by it.
            passing = self.assumed_pass_rate * means[_REFUSED, WAITING_WRONG, :, :-1]
            undetected[:, :-1] = np.maximum(undetected[:, :-1], passing)
        if not self.counts_errors:
            undetected[:, :-1] += early * special.expit(-gammas[:, :-1])
            seen = undetected[:, -1] + (unresolved if is_tight else waiting)[:, -1]
            thresholds = np.where(always_accepts, np.nan, gammas[:, -1])
            lost = np.minimum(
                lost, np.maximum(self._last_round(study, layouts, thresholds) - seen, 0)
            )
        timeouts = np.where(always_accepts, 0.0, lost)
        if self.counts_errors:
            # Book half of the unseen loss as undetected errors, or less if a CRC makes them rarer.
            passing = self.code.crc_pass_rate(self.codec.bits) * (waiting.sum(axis=1) + lost)
            timeouts -= np.minimum(timeouts / 2, passing)
        undetected[:, -1] += lost - timeouts
        for table in (waiting, unresolved):
            table[:, :-1] += np.broadcast_to(unseen, table.shape)[:, :-1]
            table[:, -1] += timeouts
        # Rounds that were measured by different samples must still be in order.
        waiting = np.maximum(waiting, unresolved)[:, ::-1]
        waiting = np.minimum(np.maximum.accumulate(waiting, axis=1)[:, ::-1], 1.0)
        return ForwardTerms(
            waiting, undetected, np.minimum(unresolved, 1.0) if is_tight else waiting
        )

    @cached_property
    def _union_bound(self) -> UnionBound:
        assert isinstance(self.carrier, Memoryless)
        return UnionBound(self.codec, self.carrier)

    def union_bound(self, uses: int) -> float | None:
        """The union bound on the BLER of one decoding after ``uses`` channel uses.

        None where errors are counted.
        """
        if self.counts_errors:
            return None
        return self._union_bound(self.carrier.bits_a_symbol * uses, None, 0.0)

    def _last_round(self, study: Study, layouts: Sequence[RoundLayout], gammas: Floats) -> Floats:
        """The union bound on failure in the last round, at each of its thresholds ``gammas``.

        NaN stands for a threshold that accepts any decision.
        """
        length = self.carrier.bits_a_symbol * sum(layout.n for layout in layouts)
        negligible = 1e-4 * study.requirement.epsilon
        if study.requirement.bound == "tight":
            return np.full(gammas.size, self._union_bound(length, None, negligible))
        # The bound rises with γ, so it is safe to round γ up to a quarter nat and share results.
        distinct, places = np.unique(np.ceil(4 * gammas) / 4, return_inverse=True)
        chosen = (None if math.isnan(gamma) else float(gamma) for gamma in distinct)
        return np.array([self._union_bound(length, gamma, negligible) for gamma in chosen])[places]


def decoding_receiver(source: Source) -> DecodingReceiver:
    """The receiver of a source that has a real code."""
    assert isinstance(source, Packets) and isinstance(source.receiver, DecodingReceiver)
    return source.receiver
