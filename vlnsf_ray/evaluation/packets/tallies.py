"""Adding up fresh packets so that no digit depends on how they were divided among workers.

A batch's chunks add as a balanced binary tree. A task is any subtree, so its size may follow the
clock, and a run may stop after any task and go on with tasks of another size.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally
from vlnsf_ray.evaluation.source import BATCHES


@dataclass(frozen=True, eq=False)
class Tally:
    """``sums[table, sum, round, set]`` over packets whose weights add up to ``weight``.

    ``worst`` is the margin and the weight of the packet that stayed furthest from crossing.
    """

    sums: Floats
    weight: float
    worst: tuple[float, float]

    @classmethod
    def of(cls, tables: Sequence[PacketTable], thresholds: Thresholds) -> Self:
        first = tables[0]
        margins = (first.confidence - thresholds.lowest[:, None].astype(np.float32)).max(axis=0)
        worst = int(margins.argmin())
        sums = np.array([tally(table, thresholds) for table in tables])
        weights = first.weights
        return cls(sums, float(weights.sum()), (float(margins[worst]), float(weights[worst])))

    def __add__(self, other: Self) -> Self:
        worst = min(self.worst, other.worst)
        return type(self)(self.sums + other.sums, self.weight + other.weight, worst)


def _with_subtree(subtrees: Sequence[Tally], new: Tally, place: int) -> tuple[Tally, ...]:
    """Append the ``place``-th subtree of its size, and join it to those that it completes."""
    kept = list(subtrees)
    while place % 2:
        new, place = kept.pop() + new, place // 2
    return (*kept, new)


def tree_sum(leaves: Iterable[Tally]) -> Tally:
    """Of a power of two of tallies, holding few at a time."""
    subtrees: tuple[Tally, ...] = ()
    for place, leaf in enumerate(leaves):
        subtrees = _with_subtree(subtrees, leaf, place)
    (root,) = subtrees
    return root


def place_of(position: int) -> tuple[int, range]:
    """The batch of the chunk at ``position``, and its chunks from there to the end of the level.

    Level ℓ takes each batch in turn to 2^ℓ chunks, and so ends at position ``BATCHES`` · 2^ℓ.
    """
    end = 1 << (position // BATCHES).bit_length()
    batch, offset = divmod(position - BATCHES * (end // 2), end - end // 2)
    return batch, range(end // 2 + offset, end)


class Tallies(NamedTuple):
    """The chunks before ``position``: a tally a batch, and the subtrees of the batch in hand."""

    position: int = 0
    batches: tuple[Tally, ...] = ()
    subtrees: tuple[Tally, ...] = ()

    def after(self, new: Tally, chunks: int) -> "Tallies":
        """With the next ``chunks`` chunks, a power of two that divides ``position``."""
        (batch, rest), position = place_of(self.position), self.position + chunks
        place = (rest.start - rest.stop // 2) // chunks
        subtrees = _with_subtree(self.subtrees, new, place)
        if chunks < len(rest):
            return Tallies(position, self.batches, subtrees)
        whole = self.batches[batch] + subtrees[0] if rest.start else subtrees[0]
        return Tallies(position, (*self.batches[:batch], whole, *self.batches[batch + 1 :]))
