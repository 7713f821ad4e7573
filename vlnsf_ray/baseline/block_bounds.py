"""The RCUs bound, E[min(1, (M − 1)·exp(−S))], of codes over whole blocks of a sampled channel."""

import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from vlnsf_ray.baseline.rcus import BlockCodes
from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.channels.fades import Proposal
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.evaluation.error_bars import UNSEEN
from vlnsf_ray.evaluation.packets.lasting_fades import LastingFades, union_bounds
from vlnsf_ray.evaluation.recursion import COARSE, FINE, Recursion
from vlnsf_ray.evaluation.source import BATCHES, Shape, Source
from vlnsf_ray.evaluation.sources import random_code_source
from vlnsf_ray.spec.study import Study


class BlockFamily(Protocol):
    """Codes of any number of equal blocks, on the search's samples."""

    @property
    def mean(self) -> float:
        """The typical metric of one block, in nats."""

    def epsilon(self, blocks: int) -> float:
        """The bound of the code with this many."""


class FreshBound(NamedTuple):
    """log ε on fresh samples, the same with each batch left out, and the tail guard."""

    log_epsilon: float
    without_each: list[float]
    unseen: float


class BlockBounds(Protocol):
    """The bound on one channel, for one payload."""

    source: Source

    def family(self, block: Shape, negligible: float) -> BlockFamily:
        """Probabilities under ``negligible`` may be counted as errors."""

    def fresh(self, block: Shape, blocks: int, level: int) -> FreshBound:
        """The bound of one code."""


def block_bounds(study: Study, source: Source) -> BlockBounds:
    """A code may end after any block, so its unit is a block even where a round has several."""
    channel = source.channel
    if channel.blocks > 1:
        source = random_code_source(channel.model_copy(update={"blocks_per_round": 1}), source.seed)
    if isinstance(source, LastingFades):
        return _OverLastingFades(study, source)
    assert isinstance(source, Recursion)
    return _OverIndependentBlocks(study, source)


class _OverIndependentBlocks:
    def __init__(self, study: Study, source: Recursion) -> None:
        self.source: Source = source
        self._laws, self._log_rivals = source.laws, study.requirement.log_rivals

    def family(self, block: Shape, negligible: float) -> BlockFamily:
        return BlockCodes(self._laws.search_law(block), self._log_rivals, COARSE, negligible)

    def fresh(self, block: Shape, blocks: int, level: int) -> FreshBound:
        def log_epsilon(resolution: int, without: int | None = None, unseen: float = 0) -> float:
            law = self._laws.fresh_law(block, level, resolution, without=without, unseen=unseen)
            return math.log(BlockCodes(law, self._log_rivals, resolution).epsilon(blocks))

        without_each = [log_epsilon(COARSE, without=batch) for batch in range(BATCHES)]
        unseen = max(log_epsilon(COARSE, unseen=UNSEEN) - log_epsilon(COARSE), 0.0)
        return FreshBound(log_epsilon(FINE), without_each, unseen)


class _LastingFamily:
    def __init__(self, study: Study, source: LastingFades, block: Shape) -> None:
        self._study, self._source, self._block = study, source, block
        self.mean = source.mean_metric(study, block)
        self.epsilon = cache(self._epsilon)

    def _epsilon(self, blocks: int) -> float:
        walk, weights = self._source.search_walk(self._study, [self._block] * blocks)
        total, weight, worst = _sums(self._study, walk, weights)
        return min(max((total + worst) / weight, SMALLEST), 1.0)


class _OverLastingFades:
    def __init__(self, study: Study, source: LastingFades) -> None:
        self.source: Source = source
        self._study, self._packets = study, source

    def family(self, block: Shape, negligible: float) -> BlockFamily:
        return _LastingFamily(self._study, self._packets, block)

    def fresh(self, block: Shape, blocks: int, level: int) -> FreshBound:
        study, shapes = self._study, [block] * blocks
        aim = self._packets.aimed(shapes, lambda walk, _: _bounds(study, walk))
        calls = [(study, shapes, aim, batch, 2**level) for batch in range(BATCHES)]
        totals, weights, worsts = np.array(self.source.share_out(_draw_batch, calls)).T
        # As for a design, one packet worse than any drawn keeps the figure from a false zero.
        total = totals.sum() + (worst := np.median(worsts))
        without_each = np.log((total - totals).clip(worst) / (weights.sum() - weights)).tolist()
        unseen = math.log1p((UNSEEN - 1) * worst / total)
        return FreshBound(min(math.log(total / weights.sum()), 0.0), without_each, unseen)


def _bounds(study: Study, walk: Singles) -> Floats:
    return union_bounds(walk[-1], f32(study.requirement.log_rivals), f32(0)).astype(np.float64)


def _sums(study: Study, walk: Singles, weights: Floats) -> tuple[float, float, float]:
    """The weighted bounds, the weights, and the weight of the worst packet."""
    worst = float(weights[walk[-1].argmin()])
    return float((_bounds(study, walk) * weights).sum()), float(weights.sum()), worst


def _draw_batch(
    source: LastingFades, study: Study, shapes: list[Shape], aim: Proposal, batch: int, chunks: int
) -> tuple[float, float, float]:
    generator = source.generator(1, batch)
    pieces = (piece for _ in range(chunks) for piece in source.draw(aim, generator))
    sums = np.array([_sums(study, source.walk(shapes, metrics), w) for metrics, w in pieces])
    return float(sums[:, 0].sum()), float(sums[:, 1].sum()), float(sums[:, 2].min())
