"""The source for a random code under fades that last, whose rounds are dependent."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.bounds.theorem import ForwardTerms, forward_terms
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Fades, Proposal
from vlnsf_ray.channels.fading import FadingChannel
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.symbols import sum_metrics
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.packets.source import Packets
from vlnsf_ray.evaluation.packets.table import ACCEPTED_WRONG, WAITING, WAITING_WRONG, PacketTable
from vlnsf_ray.evaluation.performance import shapes_of
from vlnsf_ray.evaluation.source import BATCHES, Block, Shape, blocks_of
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.design import Design
from vlnsf_ray.spec.study import Study

_SEARCH_PACKETS, _PILOT_PACKETS, _CHUNK = 2**15, 2**15, 2**13
# Packets are fewer at a time where they would hold more blocks than this in all.
_MOST_BLOCKS = 2**21
_MOST_SYMBOLS = 8e9
# One pass over a block serves this many consecutive lengths.
_WINDOW = 8

# The metric of the block with this number, for each packet.
_Metrics = Callable[[int, Block], Singles]


class _Searched(NamedTuple):
    """The search's packets have this many blocks, and are aimed at events of this probability."""

    blocks: int
    rarity: float
    uses: int


class LastingFades(Packets):
    """Sums the metric of the codeword sent, and under the tight bound that of a posterior one."""

    channel: FadingChannel

    def __init__(self, channel: FadingChannel, seed: int) -> None:
        super().__init__(channel, seed)
        self._fades: ByteCache[Fades] = self.new_cache(100e6, lambda fades: 2 * fades.errors.nbytes)
        self._metrics: ByteCache[Singles] = self.new_cache(400e6, lambda metrics: metrics.nbytes)

    def _packets_within(self, most: int, blocks: int) -> int:
        return min(max(_MOST_BLOCKS // blocks // LANES, 1) * LANES, most)

    def walk(self, shapes: Sequence[Shape], metrics: _Metrics) -> Singles:
        """[round, packet]: the metric so far."""
        totals, number = [], 0
        total: Singles | np.float32 = f32(0)
        for shape in shapes:
            for block in blocks_of(self.channel, shape):
                total, number = total + metrics(number, block), number + 1
            totals.append(total)
        return np.array(totals)

    def _tables(
        self, study: Study, shapes: Sequence[Shape], metrics: _Metrics, weights: Floats
    ) -> list[PacketTable]:
        sent = self.walk(shapes, metrics)
        if study.requirement.bound != "tight":
            return [PacketTable(sent, sent[:0], weights)]
        posterior = self.walk([shape._replace(posterior=True) for shape in shapes], metrics)
        rivals = f32(study.requirement.log_rivals)
        return [
            PacketTable(sent, union_bounds(sent, rivals, f32(0)), weights),
            PacketTable(posterior, union_bounds(posterior, rivals, f32(80)), weights),
        ]

    def terms_of(
        self, study: Study, shapes: Sequence[Shape], means: Floats, gammas: Floats, unseen: float
    ) -> ForwardTerms:
        waiting = np.minimum(means[0, WAITING] + unseen, 1.0)
        log_ville = study.requirement.log_rivals - gammas
        if study.requirement.bound != "tight":
            terms = forward_terms(waiting, log_ville, None, None)
        else:
            unresolved = means[0, WAITING_WRONG] + unseen
            terms = forward_terms(waiting, log_ville, means[1, ACCEPTED_WRONG], unresolved)
        return ForwardTerms(*map(np.ascontiguousarray, terms))

    def _new_metrics(self, fades: Fades, generator: np.random.Generator) -> _Metrics:
        def metrics(number: int, block: Block) -> Singles:
            lengths = range(block.n_d, block.n_d + 1)
            return self._sums(generator, fades, number, block, lengths)[0]  # type: ignore[no-any-return]

        return metrics

    def _sums(
        self,
        generator: np.random.Generator,
        fades: Fades,
        number: int,
        block: Block,
        lengths: range,
    ) -> Singles:
        scalar = fades.block(number, block.n_p)
        return sum_metrics(
            generator, scalar, self.channel.alphabet, block.s, block.posterior, lengths
        )

    def aimed(
        self, shapes: Sequence[Shape], importance: Callable[[Singles, Floats], Floats]
    ) -> Proposal:
        """A proposal for the mean of ``importance(walk, weights)``, found by a pilot run."""
        blocks = len(shapes) * self.channel.blocks
        proposal, generator = self.channel.proposal(blocks), self.generator(2)
        pilot = proposal.draw(generator, self._packets_within(_PILOT_PACKETS, blocks))
        walk = self.walk(shapes, self._new_metrics(pilot, generator))
        return proposal.aimed_at(pilot, importance(walk, pilot.weights))

    def aim(self, study: Study, design: Design) -> Proposal:
        gammas = np.array([each.gamma_dec for each in design.schedule])
        failing = partial(_failing, gammas[:, None], study.requirement.epsilon / 30)
        return self.aimed(shapes_of(study, design), failing)

    def draw(
        self, aim: Proposal, generator: np.random.Generator
    ) -> Iterator[tuple[_Metrics, Floats]]:
        """One chunk of packets and their weights, in pieces that fit in memory."""
        size = 2 ** int(math.log2(self._packets_within(_CHUNK, aim.blocks)))
        for _ in range(_CHUNK // size):
            fades = aim.draw(generator, size)
            yield self._new_metrics(fades, generator), fades.weights

    def fresh_tables(
        self, study: Study, shapes: Sequence[Shape], aim: Proposal, generator: np.random.Generator
    ) -> Iterator[list[PacketTable]]:
        return (self._tables(study, shapes, *piece) for piece in self.draw(aim, generator))

    def search_tables(self, study: Study, shapes: Sequence[Shape]) -> list[PacketTable]:
        return self._tables(study, shapes, *self._searched(study, shapes))

    def search_walk(self, study: Study, shapes: Sequence[Shape]) -> tuple[Singles, Floats]:
        """The ``walk`` of the search's packets, and their weights."""
        metrics, weights = self._searched(study, shapes)
        return self.walk(shapes, metrics), weights

    def _searched(self, study: Study, shapes: Sequence[Shape]) -> tuple[_Metrics, Floats]:
        key, fades = self.search_fades(study, shapes)
        return partial(self._search_metrics, key, fades), fades.weights

    def search_fades(self, study: Study, shapes: Sequence[Shape]) -> tuple[_Searched, Fades]:
        """The fades of the search's packets, and what they depend on."""
        need = study.requirement
        # Designs of very many blocks share their packets with those of a few more.
        blocks = len(shapes) * self.channel.blocks
        blocks += -blocks % 2 ** max(blocks.bit_length() - 4, 0)
        key = _Searched(blocks, need.epsilon, need.max_latency)
        return key, self._fades.get(key, partial(self._search_fades, key))

    def _search_fades(self, key: _Searched) -> Fades:
        """They serve many designs, and so are aimed at a typical one that fills the deadline."""
        rounds = -(-key.blocks // self.channel.blocks)
        length = max(key.uses // key.blocks, 2)
        typical = Shape(length * self.channel.blocks, max(round(0.7 * math.sqrt(length)), 1))
        aimed = self.aimed([typical] * rounds, partial(_failing, -1e6, key.rarity))
        count = self._packets_within(_SEARCH_PACKETS, max(key.blocks, key.uses // 32))
        return aimed.draw(self.generator(0), count)

    def _search_metrics(self, key: _Searched, fades: Fades, number: int, block: Block) -> Singles:
        size = _WINDOW if key.blocks <= 32 else 1
        first = (block.n_d - 1) // size * size + 1

        def window() -> Singles:
            self.symbols_drawn += fades.weights.size * (first + size - 1)
            lengths = range(first, first + size)
            return self._sums(self.generator(0, number), fades, number, block, lengths)

        sums = self._metrics.get((key, number, block._replace(n_d=first)), window)
        return sums[block.n_d - first]  # type: ignore[no-any-return]

    def mean_metric(self, study: Study, shape: Shape) -> float:
        """The median, as the mean of a long round under one fade says little of most packets."""
        fades = (
            self.channel.proposal(self.channel.blocks).natural().draw(self.generator(3), 4 * LANES)
        )
        return float(np.median(self.walk([shape], self._new_metrics(fades, self.generator(4)))))

    def fresh_count(self, level: int) -> int:
        return BATCHES * _CHUNK << level

    def highest_level(self, study: Study, shapes: Sequence[Shape]) -> int:
        return max(
            int(_MOST_SYMBOLS / (_cost(study, shapes) * self.fresh_count(0))).bit_length() - 1, 0
        )

    def chunks_a_task(self, study: Study, shapes: Sequence[Shape]) -> int:
        return 1 << max(int(1e8 / (_cost(study, shapes) * _CHUNK)).bit_length() - 1, 0)


def _cost(study: Study, shapes: Sequence[Shape]) -> int:
    """The work of a packet, in symbols."""
    symbols = sum(shape.n for shape in shapes) * (2 if study.requirement.bound == "tight" else 1)
    return symbols + 10 * len(shapes) * study.channel.blocks + 50


def _failing(gammas: Floats | float, rarity: float, walk: Singles, weights: Floats) -> Floats:
    """1 for the packets that cross no threshold, and for the worst ``rarity`` of all."""
    margins = (walk.astype(np.float64) - gammas).max(axis=0)
    order, failing = np.argsort(margins, kind="stable"), (margins < 0).astype(np.float64)
    worse = np.cumsum(weights[order]) - weights[order]
    failing[order[worse < rarity * margins.size]] = 1
    return np.asarray(failing)


@kernel
def union_bounds(metrics: Singles, log_rivals: np.float32, log_cap: np.float32) -> Singles:
    """min(exp(``log_cap``), (M − 1)·exp(−S)) for each metric S."""
    flat = metrics.ravel()
    bounds = np.empty_like(flat)
    for k in range(flat.size):
        bounds[k] = simd.exp(simd.lesser(log_rivals - flat[k], log_cap))
    return bounds.reshape(metrics.shape)
