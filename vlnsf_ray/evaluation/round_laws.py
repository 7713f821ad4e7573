"""The law of the metric that one round adds, built by convolution from samples of one block.

A law is a probability distribution on a lattice of metric values, in nats. Its ``resolution`` is
the number of lattice points per standard deviation.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Law, add, mix
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.layouts import RoundLayout, SymbolGroup
from vlnsf_ray.channels.simd import LANES
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.evaluation.source import BATCHES, Source
from vlnsf_ray.evaluation.work import run_tasks

SEARCH_RESOLUTION = 32
# One pass over a fading block gives the histograms of this many consecutive block lengths.
_WINDOW = 16
_CACHE_BYTES = 300e6


class _View(NamedTuple):
    """The samples behind a law: fresh ones at ``level``, or if that is None the search's.

    ``without`` and ``unseen`` are as in ``RoundLaws.fresh_law``, and ``depth`` as in
    ``search_law``.
    """

    level: int | None = None
    without: int | None = None
    unseen: float = 0.0
    depth: int = 0


class RoundLaws:
    """Samples a source's blocks on demand, and caches the laws of blocks and of their sums."""

    def __init__(self, source: Source) -> None:
        self.source, self.channel = source, source.channel
        self._exact = self.channel.exact_law()
        self._cache: ByteCache[Law] = source.new_cache(_CACHE_BYTES, lambda law: law.mass.nbytes)

    @property
    def is_exact(self) -> bool:
        """Whether the laws are known without sampling."""
        return self._exact is not None

    @property
    def has_atoms(self) -> bool:
        """Whether the metric is discrete, so that its lattice holds it without rounding."""
        return self._exact is not None and self._exact.exact

    def search_law(self, layout: RoundLayout, depth: int = 0) -> Law:
        """The law of a round's metric, from the search's samples. Each ``depth`` doubles them."""
        return self._round_law(layout, _View(unseen=1.0, depth=depth), SEARCH_RESOLUTION)

    def fresh_law(
        self,
        layout: RoundLayout,
        level: int,
        resolution: float,
        *,
        without: int | None = None,
        unseen: float = 0.0,
    ) -> Law:
        """The law of a round's metric, from samples that the search has not seen.

        Each ``level`` doubles the samples. ``without`` leaves out one of the ``BATCHES``, for the
        jackknife. ``unseen`` adds the weight of that many samples below the lowest one drawn.
        """
        return self._round_law(layout, _View(level, without, unseen), resolution)

    def fresh_count(self, level: int) -> int:
        """The number of blocks behind each fresh law at ``level``."""
        return 0 if self.is_exact else BATCHES * self.channel.effort.batch << level

    def highest_level(self, layouts: Iterable[RoundLayout]) -> int:
        """The last level at which sampling ``layouts`` stays within the channel's budget."""
        if self.is_exact:
            return 0
        symbols = sum(block.n_d for block in {b for s in layouts for b, _ in self._blocks(s)})
        affordable = self.channel.effort.most_symbols / (symbols * self.fresh_count(0))
        return max(int(affordable).bit_length() - 1, 0)

    def _blocks(self, layout: RoundLayout) -> list[tuple[SymbolGroup, int]]:
        """The kinds of block in a round, and how many there are of each."""
        if not self.channel.has_pilots:
            return [(SymbolGroup(s=layout.s), layout.n)]
        return sorted(Counter(self.channel.symbol_groups(layout)).items())

    def _round_law(self, layout: RoundLayout, view: _View, resolution: float) -> Law:
        laws = [self._sum(block, count, view, resolution) for block, count in self._blocks(layout)]
        return laws[0] if len(laws) == 1 else add(laws[0], laws[1], resolution)

    def _sum(self, block: SymbolGroup, count: int, view: _View, resolution: float) -> Law:
        if count == 1:
            return self._exact or self._cache.get((block, view), lambda: self._pooled(block, view))

        def halves() -> Law:
            parts = (self._sum(block, k, view, resolution) for k in (count // 2, -(-count // 2)))
            return add(next(parts), next(parts), resolution)

        return self._cache.get((block, count, view, resolution), halves)

    def _pooled(self, block: SymbolGroup, view: _View) -> Law:
        if view.level is None:
            # In a long block the noise averages out, and fewer blocks give the same accuracy.
            count = self.channel.effort.search // (1 if block.n_d <= 8 * _WINDOW else 4)
            count <<= view.depth
            law = self._search_batch(block, count)
        else:
            count = self.fresh_count(view.level)
            batches = self._fresh_batches(block, view.level)
            law = mix([law for number, law in enumerate(batches) if number != view.without])
        return _with_unseen_tail(law, view.unseen, count)

    def _search_batch(self, block: SymbolGroup, count: int) -> Law:
        if (block, count) not in self._cache:
            first = (block.n_d - 1) // _WINDOW * _WINDOW + 1
            lengths = range(first, first + (_WINDOW if self.channel.has_pilots else 1))
            laws = _draw(self.source, 0, 0, Draw(count, lengths, *block[1:], bins=2**13))
            self.source.symbols_drawn += count * lengths[-1]
            for n_d, law in zip(lengths, laws, strict=True):
                self._cache.keep((block._replace(n_d=n_d), count), law)
        return self._cache[block, count]

    def _fresh_batches(self, block: SymbolGroup, level: int) -> list[Law]:
        keys = [(block, level, number) for number in range(BATCHES)]
        if all(key in self._cache for key in keys):
            return [self._cache[key] for key in keys]
        count = self.fresh_count(level) // BATCHES
        draw = Draw(count, range(block.n_d, block.n_d + 1), *block[1:])
        drawn = run_tasks(
            self.source, _draw, [(1 + level, number, draw) for number in range(BATCHES)]
        )
        self.source.symbols_drawn += BATCHES * count * block.n_d
        # Arrays from other workers are read-only, and numba would compile again for that type.
        laws = [Law(law.origin, law.step, law.mass.copy(), law.lost) for (law,), _ in drawn]
        return [self._cache.keep(key, law) for key, law in zip(keys, laws, strict=True)]


def _draw(source: Source, stage: int, batch: int, draw: Draw) -> list[Law]:
    assert draw.count % LANES == 0
    return source.channel.sample(source.generator(stage, batch), draw)


def _with_unseen_tail(law: Law, samples: float, count: int) -> Law:
    """``law`` with extra mass for metric values below the lowest of its ``count`` draws.

    The mass is ``samples`` times the weight of the lowest draw, and lies twice as far from the mean
    as that draw. Without it, a threshold under every sample would seem never to fail.
    """
    weight = samples * min(float(law.mass[0]), 1 / count)
    if weight < 1e-20:
        return law
    beyond = law.origin - law.step * round((law.mean - law.origin) / law.step)
    return mix([law, Law(beyond, law.step, np.ones(1))], [1 - weight, weight])
