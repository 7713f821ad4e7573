"""Typical rounds, for which the fades of a search are drawn so that they serve many designs."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.evaluation.source import Shape

# In Doppler cycles: times within a cell fade alike, and a search does not tell ticks apart.
_CELL, _TICK = 1 / 8, 1 / 200
# Later rounds than these need no typical round of their own, unless they reach a new cell.
_DISTINCT_ROUNDS = 3


def typical_blocks(channel: FadingModel, rounds: int, uses: int) -> tuple[tuple[Shape, ...], int]:
    """Equal rounds that fill ``uses``, and the blocks of the designs that they stand for.

    Designs of very many blocks share their packets with those of a few more.
    """
    blocks = rounds * channel.blocks
    blocks += -blocks % 2 ** max(blocks.bit_length() - 4, 0)
    length = max(uses // blocks, 2)
    typical = Shape(length * channel.blocks, max(round(0.7 * math.sqrt(length)), 1))
    return (typical,) * -(-blocks // channel.blocks), blocks


def _starts(shapes: Sequence[Shape]) -> list[int]:
    """In channel uses after the start of the first round."""
    return [0, *accumulate(a.n + b.pause for a, b in pairwise(shapes))]


def _at_starts(shapes: Sequence[Shape], starts: Sequence[int]) -> tuple[Shape, ...]:
    ends = [starts[0], *(start + each.n for start, each in zip(starts, shapes, strict=True))]
    rounds = zip(shapes, starts, ends, strict=False)
    return tuple(Shape(each.n, each.n_p, each.s, pause=start - end) for each, start, end in rounds)


def typical_grid(channel: FadingModel, shapes: Sequence[Shape], uses: int) -> tuple[Shape, ...]:
    """Each round, stretched to whole cells of time, so that they may overlap.

    A channel that changes little within the deadline of ``uses`` has one cell. A faster one gives
    other packets to designs that lie elsewhere in time, as they fail under other fades.
    """
    unit = channel.round_unit
    cell = unit * max(math.ceil(min(_CELL * channel.coherence_uses, uses) / unit), 1)
    spans: list[range] = []
    for start, shape in zip(_starts(shapes), shapes, strict=True):
        span = range(start // cell * cell, -(-(start + shape.n) // cell) * cell)
        if len(spans) < _DISTINCT_ROUNDS or span.stop > spans[-1].stop:
            spans.append(span)
    typical = []
    for span in spans:
        sharing = sum(other.start == span.start for other in spans)
        wanted = max(round(1.5 * math.sqrt(len(span) / sharing)), 1)
        typical.append(Shape(len(span), channel.searched_pilots([min(wanted, len(span) // 2)])[-1]))
    return _at_starts(typical, [span.start for span in spans])


def coarsely_timed(channel: FadingModel, shapes: Sequence[Shape]) -> tuple[Shape, ...]:
    """The rounds, moved by too little to matter, so that similar feedback slots share metrics."""
    tick = channel.round_unit
    while tick > _TICK * channel.coherence_uses and tick % 2 == 0:
        tick //= 2
    tick = tick if tick <= _TICK * channel.coherence_uses else 1
    return _at_starts(shapes, [round(start / tick) * tick for start in _starts(shapes)])
