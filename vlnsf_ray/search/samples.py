"""The samples of one forward channel, and the law of a round's metric built from them.

A batch's random stream depends on the seed, the forward channel, the stage and the batch number,
and on nothing else. Results therefore do not depend on what a cache holds or on who drew a batch,
and all frames see the same fades and noise, which keeps the search landscape smooth.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Law, add, mix
from vlnsf_ray.channels._base import ChannelModel, Draw
from vlnsf_ray.channels._simd import LANES

# Fresh samples come in this many independent batches, whose scatter gives the error bars.
BATCHES = 16
SEARCH_RESOLUTION = 32
# One pass over a fading block bins this many consecutive lengths.
_WINDOW = 16
_CACHE_BYTES = 300e6


class Shape(NamedTuple):
    """The forward part of a round: ``n`` channel uses, with ``n_p`` pilots in each block."""

    n: int
    n_p: int = 0
    s: float = 1.0
    tilted: bool = False


class _Block(NamedTuple):
    """A channel's independent unit. Without pilots it is one symbol."""

    n_d: int = 1
    n_p: int = 0
    s: float = 1.0
    tilted: bool = False


class _View(NamedTuple):
    """Which samples make a law: fresh ones at a ``level``, or else the search's at a ``depth``."""

    level: int | None = None
    without: int | None = None
    unseen: float = 0.0
    depth: int = 0


@dataclass(frozen=True)
class Task:
    """``function(bank, *arguments)``: pure, so any worker may run it, and more than once."""

    channel: ChannelModel
    seed: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


Spread = Callable[[Sequence[Task]], list[Any]]


class SampleBank:
    """Draws the samples of one forward channel and seed as they are needed, and keeps them."""

    def __init__(self, channel: ChannelModel, seed: int) -> None:
        self.channel = channel
        self.seed = seed
        self.symbols_drawn = 0
        # Set while other workers can take a share of the work.
        self.spread: Spread | None = None
        self._exact = channel.exact_law()
        self._name = int.from_bytes(hashlib.sha256(channel.forward_key().encode()).digest()[:16])
        self._cache: OrderedDict[Hashable, Law] = OrderedDict()
        self._cached_bytes = 0

    @property
    def is_exact(self) -> bool:
        """Whether the laws are known without sampling."""
        return self._exact is not None

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """``function(bank, *call)`` for each call, on other workers where there are any."""
        if self.spread is None or len(calls) < 2:
            return [function(self, *call) for call in calls]
        return self.spread([Task(self.channel, self.seed, function, call) for call in calls])

    def search_law(self, shape: Shape, depth: int = 0) -> Law:
        """The law of a round's metric, from the samples that choose designs, 2^depth times over."""
        return self._round_law(shape, _View(unseen=1.0, depth=depth), SEARCH_RESOLUTION)

    def fresh_law(
        self,
        shape: Shape,
        level: int,
        resolution: float,
        *,
        without: int | None = None,
        unseen: float = 0.0,
    ) -> Law:
        """The law of a round's metric, from samples that the search has not seen.

        Each ``level`` doubles the samples. ``without`` leaves out one of the ``BATCHES``, for a
        jackknife. ``unseen`` adds that many samples' weight beyond the lowest one drawn.
        """
        return self._round_law(shape, _View(level, without, unseen), resolution)

    def fresh_count(self, level: int) -> int:
        """The number of blocks behind each fresh law at ``level``."""
        return 0 if self.is_exact else BATCHES * self.channel.effort.batch << level

    def depth_for(self, level: int) -> int:
        """The search depth that has a quarter of the fresh samples at ``level``."""
        if self.is_exact:
            return 0
        return max(
            (self.fresh_count(level) // (4 * self.channel.effort.search)).bit_length() - 1, 0
        )

    def highest_level(self, shapes: Iterable[Shape]) -> int:
        """The last level at which sampling ``shapes`` stays within the channel's budget."""
        if self.is_exact:
            return 0
        symbols = sum(block.n_d for block in {b for s in shapes for b, _ in self._blocks(s)})
        affordable = self.channel.effort.most_symbols / (symbols * self.fresh_count(0))
        return max(int(affordable).bit_length() - 1, 0)

    def _blocks(self, shape: Shape) -> list[tuple[_Block, int]]:
        """The kinds of block in a round, and how many there are of each."""
        if not self.channel.has_pilots:
            return [(_Block(), shape.n)]
        length, longer = divmod(shape.n, self.channel.blocks)
        counts = {length: self.channel.blocks - longer, length + 1: longer}
        return [(_Block(n - shape.n_p, *shape[1:]), count) for n, count in counts.items() if count]

    def _round_law(self, shape: Shape, view: _View, resolution: float) -> Law:
        laws = [self._sum(block, count, view, resolution) for block, count in self._blocks(shape)]
        return laws[0] if len(laws) == 1 else add(laws[0], laws[1], resolution)

    def _sum(self, block: _Block, count: int, view: _View, resolution: float) -> Law:
        if count == 1:
            return self._exact or self._cached((block, view), lambda: self._pooled(block, view))

        def halves() -> Law:
            parts = (self._sum(block, k, view, resolution) for k in (count // 2, -(-count // 2)))
            return add(next(parts), next(parts), resolution)

        return self._cached((block, count, view, resolution), halves)

    def _pooled(self, block: _Block, view: _View) -> Law:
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

    def _search_batch(self, block: _Block, count: int) -> Law:
        if (block, count) not in self._cache:
            first = (block.n_d - 1) // _WINDOW * _WINDOW + 1
            lengths = range(first, first + (_WINDOW if self.channel.has_pilots else 1))
            laws = _draw(self, 0, 0, Draw(count, lengths, *block[1:], bins=2**13))
            self.symbols_drawn += count * lengths[-1]
            for n_d, law in zip(lengths, laws, strict=True):
                self._keep((block._replace(n_d=n_d), count), law)
        return self._cache[block, count]

    def _fresh_batches(self, block: _Block, level: int) -> list[Law]:
        keys = [(block, level, number) for number in range(BATCHES)]
        if all(key in self._cache for key in keys):
            return [self._cache[key] for key in keys]
        count = self.fresh_count(level) // BATCHES
        draw = Draw(count, range(block.n_d, block.n_d + 1), *block[1:])
        drawn = self.map(_draw, [(1 + level, number, draw) for number in range(BATCHES)])
        self.symbols_drawn += BATCHES * count * block.n_d
        # Arrays from other workers are read-only, and numba would compile again for that type.
        laws = [Law(law.origin, law.step, law.mass.copy(), law.lost) for (law,) in drawn]
        return [self._keep(key, law) for key, law in zip(keys, laws, strict=True)]

    def _cached(self, key: Hashable, compute: Callable[[], Law]) -> Law:
        if key not in self._cache:
            return self._keep(key, compute())
        self._cache.move_to_end(key)
        return self._cache[key]

    def _keep(self, key: Hashable, law: Law) -> Law:
        if key in self._cache:
            self._cached_bytes -= _size(self._cache.pop(key))
        self._cache[key] = law
        self._cached_bytes += _size(law)
        while self._cached_bytes > _CACHE_BYTES:
            self._cached_bytes -= _size(self._cache.popitem(last=False)[1])
        return law


def _size(law: Law) -> int:
    return law.mass.nbytes + 1000


def _draw(bank: SampleBank, stage: int, batch: int, draw: Draw) -> list[Law]:
    assert draw.count % LANES == 0
    stream = np.random.SeedSequence(bank.seed, spawn_key=(bank._name, stage, batch))
    return bank.channel.sample(np.random.default_rng(stream), draw)


def _with_unseen_tail(law: Law, samples: float, count: int) -> Law:
    """Allow for values lower than any drawn, which have about the weight of the lowest draw.

    That many ``samples`` are placed twice as far from the mean as the lowest one. Without them a
    design could put its threshold under every sample and seem never to fail.
    """
    weight = samples * min(float(law.mass[0]), 1 / count)
    if weight < 1e-20:
        return law
    beyond = law.origin - law.step * round((law.mean - law.origin) / law.step)
    return mix([law, Law(beyond, law.step, np.ones(1))], [1 - weight, weight])
