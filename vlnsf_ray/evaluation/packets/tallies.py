"""Summing fresh packets so that the result is bit-identical however the work was divided.

Floating-point sums depend on their order, so the chunks of a batch are always added as a balanced
binary tree. A task may be any subtree. Its size can therefore adapt to the measured speed, and a
run can stop after any task and resume with tasks of another size.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally
from vlnsf_ray.evaluation.source import BATCHES


@dataclass(frozen=True, eq=False)
class Tally:
    """The weighted sums of a group of packets, from which their forward terms follow.

    ``sums[table, sum, round, set]`` holds the result of ``tally`` for each ``PacketTable``, and
    ``weight`` is the packets' total weight. ``worst`` is the (margin, weight) of the packet that
    stayed furthest from acceptance. A packet's margin is its largest confidence − γ_dec over the
    rounds, in nats, at the lowest threshold set. Of packets that tie, the heaviest is the worst.
    ``margins`` is the result of ``Receiver.margins``.
    """

    sums: Floats
    weight: float
    worst: tuple[float, float]
    margins: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, tables: Sequence[PacketTable], thresholds: Thresholds) -> Self:
        first = tables[0]
        margins = (first.confidence - thresholds.lowest[:, None].astype(np.float32)).max(axis=0)
        sums = np.array([tally(table, thresholds) for table in tables])
        weights, least = first.weights, margins.min()
        worst = float(least), float(weights[margins == least].max())
        return cls(sums, float(weights.sum()), worst)

    def __add__(self, other: Self) -> Self:
        worst = min(self.worst, other.worst, key=lambda each: (each[0], -each[1]))
        sums, weight = self.sums + other.sums, self.weight + other.weight
        return type(self)(sums, weight, worst, self.margins + other.margins)


def _with_subtree(subtrees: Sequence[Tally], new: Tally, place: int) -> tuple[Tally, ...]:
    """Append ``new``, subtree number ``place`` of its size, and merge each completed pair."""
    kept = list(subtrees)
    while place % 2:
        new, place = kept.pop() + new, place // 2
    return (*kept, new)


def tree_sum(leaves: Iterable[Tally]) -> Tally:
    """The pairwise sum of 2^k tallies, with only about k of them in memory at a time."""
    subtrees: tuple[Tally, ...] = ()
    for place, leaf in enumerate(leaves):
        subtrees = _with_subtree(subtrees, leaf, place)
    (root,) = subtrees
    return root


def place_of(position: int) -> tuple[int, range]:
    """The batch of the chunk at ``position``, and that batch's remaining chunks in this level.

    ``position`` counts chunks in the order drawn. Level ℓ extends each batch in turn to 2^ℓ chunks,
    and so ends at position ``BATCHES`` · 2^ℓ.
    """
    end = 1 << (position // BATCHES).bit_length()
    batch, offset = divmod(position - BATCHES * (end // 2), end - end // 2)
    return batch, range(end // 2 + offset, end)


class Tallies(NamedTuple):
    """The running sums of all chunks before ``position``.

    ``batches`` has one tally per batch. ``subtrees`` has the partial sums of the batch being
    extended, which join its tally once it completes the level.
    """

    position: int = 0
    batches: tuple[Tally, ...] = ()
    subtrees: tuple[Tally, ...] = ()

    def after(self, new: Tally, chunks: int) -> "Tallies":
        """These sums plus ``new``, the tally of the next ``chunks`` chunks.

        ``chunks`` must be a power of two that divides ``position``.
        """
        (batch, rest), position = place_of(self.position), self.position + chunks
        place = (rest.start - rest.stop // 2) // chunks
        subtrees = _with_subtree(self.subtrees, new, place)
        if chunks < len(rest):
            return Tallies(position, self.batches, subtrees)
        whole = self.batches[batch] + subtrees[0] if rest.start else subtrees[0]
        return Tallies(position, (*self.batches[:batch], whole, *self.batches[batch + 1 :]))
