"""The receiver of a random code, whose confidence is the metric of the codeword sent."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms, forward_terms
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.channels.fades import FadingProcess
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.symbols import sum_metrics
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.packets.fresh import FreshPackets, Unseen
from vlnsf_ray.evaluation.packets.sampler import (
    Receiver,
    SamplingPlan,
    Tallied,
    Transmission,
    fading_process,
)
from vlnsf_ray.evaluation.packets.symbol_walk import symbol_walk
from vlnsf_ray.evaluation.packets.table import (
    ACCEPTED_WRONG,
    WAITING,
    WAITING_WRONG,
    PacketTable,
    Thresholds,
)
from vlnsf_ray.evaluation.performance import layouts_of
from vlnsf_ray.evaluation.source import BATCHES, TIME_SHARE, Sampling, Source
from vlnsf_ray.evaluation.tails import Tail, is_trusted
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.design import AnyDesign
from vlnsf_ray.spec.study import Study

_TUNING_PACKETS = 2**15
# The most fading blocks in memory at once, over all the packets that are drawn together.
_MOST_BLOCKS = 2**21
_MOST_SYMBOLS, _SYMBOL_SECONDS = 8e9, 1e-9
# The cost of a symbol that has its own channel gain, relative to one in a fading block.
_OWN_GAIN_COST = 4
_MAX_SHIFT = 4.0
# The edges of the histogram of margins, in nats: even at first, and then in a geometric series.
_FINE_MARGIN, _EDGE_GROWTH = 8.0, 0.02
_EDGES = _FINE_MARGIN * np.expm1(_EDGE_GROWTH * np.arange(400))
# A metric of this many nats in a round has a noise of a few per cent, and so ranks its fade.
ENOUGH_TO_RANK = 400.0
# A threshold, in nats, that no packet's metric reaches.
NEVER_CROSSED = 1e6

# (block number, posterior) -> [packet]: the block's metric, in nats. It is that of the codeword
# sent, or with ``posterior`` that of one drawn from the decoder's posterior.
BlockMetrics = Callable[[int, bool], Singles]
# (posterior) -> [round, packet]: the accumulated metric after each round, in nats.
RunningMetrics = Callable[[bool], Singles]


class Crossing(NamedTuple):
    """The ``SamplingPlan.limits`` of a random code.

    ``is_possible`` is the result of ``can_cross``. ``done`` is a metric above all tallied
    thresholds, so a packet that reaches it need not be simulated further.
    """

    is_possible: bool
    done: float


def packets_within(most: int, blocks: int) -> int:
    """The number of packets of ``blocks`` fading blocks that fit in memory, up to ``most``."""
    return min(max(_MOST_BLOCKS // blocks // LANES, 1) * LANES, most)


def walk(sent: Transmission, metrics: BlockMetrics, posterior: bool = False) -> Singles:
    """[round, packet]: the accumulated metric after each round, in nats."""
    totals = []
    total: Singles | np.float32 = f32(0)
    for numbers in sent.rounds:
        for number in numbers:
            total = total + metrics(number, posterior)
        totals.append(total)
    return np.array(totals)


def can_cross(study: Study, gammas: Floats) -> bool:
    """Whether thresholds ``gammas`` must be treated as reachable.

    False only under the tight bound with all of them at ``NEVER_CROSSED``. That bound then reduces
    to the fixed-length RCUs bound, and needs no codeword from the posterior.
    """
    return study.requirement.bound != "tight" or bool(gammas.min() < NEVER_CROSSED)


class MetricReceiver(Receiver):
    """Accumulates the metric of the codeword sent.

    Under the tight bound it also does so for a codeword drawn from the decoder's posterior, which
    gives the undetected errors.
    """

    chunk = 2**13

    def __init__(self, channel: ChannelModel) -> None:
        assert isinstance(channel, FadingModel)
        self.channel = channel

    def block_sums(
        self,
        sent: Transmission,
        generator: np.random.Generator,
        number: int,
        posterior: bool,
        lengths: range,
    ) -> Singles:
        """[length, packet]: the metric of one block, if it had each of ``lengths`` data symbols."""
        gains, s = sent.gains(number), sent.groups[number].s
        assert isinstance(gains, np.ndarray)
        return sum_metrics(generator, gains, self.channel.alphabet, s, posterior, lengths)

    def new_walk(
        self,
        sent: Transmission,
        generator: np.random.Generator,
        done: float = math.inf,
        ample: float = math.inf,
    ) -> RunningMetrics:
        """A function that draws new symbols and noise, and returns the accumulated metrics.

        A packet whose metric has reached ``done`` may keep that value in later rounds. ``ample``
        is as in ``symbol_walk``.
        """
        if self.channel.has_symbol_gains:
            return partial(symbol_walk, sent, self.channel.alphabet, done, ample)

        def metrics(number: int, posterior: bool) -> Singles:
            n_d = sent.groups[number].n_d
            sums = self.block_sums(sent, generator, number, posterior, range(n_d, n_d + 1))
            return np.asarray(sums[0])

        return partial(walk, sent, metrics)

    def tables(
        self, study: Study, weights: Floats, walk: RunningMetrics, crosses: bool
    ) -> list[PacketTable]:
        """The tables of ``receive``, from the metrics of ``walk``. ``crosses`` is ``can_cross``."""
        own = walk(False)
        if study.requirement.bound != "tight":
            return [PacketTable(own, own[:0], weights)]
        wrong_words = f32(study.requirement.log_wrong_words)
        tables = [PacketTable(own, union_bounds(own, wrong_words, f32(0)), weights)]
        if crosses:
            other = walk(True)
            tables.append(PacketTable(other, union_bounds(other, wrong_words, f32(80)), weights))
        return tables

    def receive(
        self, study: Study, sent: Transmission, limits: Crossing, generator: np.random.Generator
    ) -> list[PacketTable]:
        new = self.new_walk(sent, generator, limits.done)
        return self.tables(study, sent.fades.weights, new, limits.is_possible)

    def terms_of(
        self,
        study: Study,
        layouts: Sequence[RoundLayout],
        means: Floats,
        gammas: Floats,
        unseen: Floats,
    ) -> ForwardTerms:
        waiting = np.minimum(means[0, WAITING] + unseen, 1.0)
        log_ville = study.requirement.log_wrong_words - gammas
        if study.requirement.bound != "tight":
            terms = forward_terms(waiting, log_ville, None, None)
        else:
            unresolved = means[0, WAITING_WRONG] + unseen
            terms = forward_terms(waiting, log_ville, means[-1, ACCEPTED_WRONG], unresolved)
        return ForwardTerms(*map(np.ascontiguousarray, terms))

    def samples(self, source: Source, study: Study, drawn: Tallied) -> FreshPackets:
        first, level = drawn.plan.sampling, drawn.level
        sampling = first._replace(level=level, size=first.size << level)
        terms_of = partial(self.terms_of, study, layouts_of(study, drawn.design))
        return FreshPackets(sampling, terms_of, self.unseen(study, drawn), drawn.at, drawn.batches)

    def margins(self, study: Study, table: PacketTable, at: Thresholds) -> Floats:
        """The weight of the packets whose margin over the lowest set is just under each edge."""
        gammas = at.lowest.astype(f32)
        if study.requirement.bound == "tight":
            gammas[-1] = min(gammas[-1], study.requirement.log_wrong_words)
        margins = (table.confidence - gammas[:, None]).max(axis=0).clip(0, _EDGES[-1])
        bins = np.ceil(np.log1p(margins / _FINE_MARGIN) / _EDGE_GROWTH).astype(np.int64)
        return np.asarray(np.bincount(bins, table.weights, _EDGES.size + 1)[: _EDGES.size], float)

    def unseen(self, study: Study, drawn: Tallied) -> Unseen:
        """A failure that was never drawn weighs as much as the worst packet of a median batch.

        That holds only for a risk whose estimate is trusted. The others get the limit of ``tails``
        in the last round, and otherwise that of the heaviest possible packet.
        """
        batches, at, is_tight = drawn.batches, drawn.at, study.requirement.bound == "tight"
        weight = sum(each.weight for each in batches)

        def jackknife(sums: Sequence[Floats]) -> Floats:
            return np.asarray((np.sum(sums, axis=0) - sums) / (weight * (1 - 1 / BATCHES)))

        risks = jackknife(
            [each.sums[0, WAITING_WRONG if is_tight else WAITING].T for each in batches]
        )
        one = np.full(risks.shape[1:], np.median([each.worst[1] for each in batches]) / weight)
        blind = np.where(is_trusted(risks), 0.0, UNSEEN * drawn.plan.process.heaviest / weight)
        if blind[:, -1].any():
            under = jackknife([each.margins.cumsum() for each in batches])
            tail = Tail.of(lambda m: np.array([np.interp(m, _EDGES, each) for each in under]))
            limit = tail.limit(at.step * np.arange(at.sets, dtype=float), is_tight=is_tight)
            blind[:, -1] = np.minimum(blind[:, -1], (limit - risks[:, :, -1].mean(axis=0)).clip(0))
        return Unseen(one, np.maximum(UNSEEN * one, blind))

    def tuned_process(
        self,
        source: Source,
        layouts: Sequence[RoundLayout],
        importance: Callable[[Singles, Floats], Floats],
    ) -> FadingProcess:
        """The fading process, tuned by a tuning run to estimate the mean of ``importance``.

        ``importance(metrics[round, packet], weights[packet])`` gives a value for each packet.
        """
        process, generator = fading_process(self.channel, layouts), source.generator(2)
        most = _TUNING_PACKETS // (_OWN_GAIN_COST if self.channel.has_symbol_gains else 1)
        count = packets_within(most, self.channel.packet_size(layouts))
        sent = Transmission.draw(self.channel, layouts, process, generator, count)
        metrics = self.new_walk(sent, generator, ample=ENOUGH_TO_RANK)(False)
        return process.tuned_for(sent.fades, importance(metrics, sent.fades.weights))

    def plan(self, source: Source, study: Study, design: AnyDesign) -> SamplingPlan:
        need, layouts = study.requirement, layouts_of(study, design)
        gammas = np.array(design.gammas)
        crosses = can_cross(study, gammas)

        def bounds(metrics: Singles, weights: Floats) -> Floats:
            return union_bounds(metrics[-1], f32(need.log_wrong_words), f32(0)).astype(np.float64)

        importance = partial(failing, gammas[:, None], need.epsilon / 30) if crosses else bounds
        count, precision = BATCHES * self.chunk, study.search.precision
        affordable = int(_MOST_SYMBOLS / (self._symbols(study, layouts) * count))
        highest = max(affordable.bit_length() - 1, 0)
        sampling = Sampling(0, count, highest, precision, TIME_SHARE * precision)
        limits = Crossing(crosses, float(gammas.max()) + _MAX_SHIFT + 1)
        return SamplingPlan(
            self.tuned_process(source, layouts, importance), limits, _MAX_SHIFT * crosses, sampling
        )

    def at_a_time(self, layouts: Sequence[RoundLayout]) -> int:
        return 1 << int(math.log2(packets_within(self.chunk, self.channel.packet_size(layouts))))

    def seconds(self, study: Study, layouts: Sequence[RoundLayout]) -> float:
        return _SYMBOL_SECONDS * self._symbols(study, layouts)

    def _symbols(self, study: Study, layouts: Sequence[RoundLayout]) -> int:
        """The cost of simulating one packet, in units of one block-fading symbol."""
        walks = 2 if study.requirement.bound == "tight" else 1
        walks *= _OWN_GAIN_COST if self.channel.has_symbol_gains else 1
        return walks * sum(each.n for each in layouts) + 10 * self.channel.packet_size(layouts) + 50


def failing(gammas: Floats | float, rarity: float, metrics: Singles, weights: Floats) -> Floats:
    """[packet]: 1 for the packets that importance sampling should favour, and otherwise 0.

    They are the packets that cross no threshold. The worst packets, up to a total probability of
    ``rarity``, are always included, so that a tuning run without failures can still be used.
    """
    margins = (metrics.astype(np.float64) - gammas).max(axis=0)
    order, fails = np.argsort(margins, kind="stable"), (margins < 0).astype(np.float64)
    worse = np.cumsum(weights[order]) - weights[order]
    fails[order[worse < rarity * margins.size]] = 1
    return np.asarray(fails)


@kernel
def union_bounds(metrics: Singles, log_wrong_words: np.float32, log_cap: np.float32) -> Singles:
    """min(exp(``log_cap``), (M − 1)·exp(−S)) for each metric S."""
    flat = metrics.ravel()
    bounds = np.empty_like(flat)
    for k in range(flat.size):
        bounds[k] = simd.exp(simd.lesser(log_wrong_words - flat[k], log_cap))
    return bounds.reshape(metrics.shape)
