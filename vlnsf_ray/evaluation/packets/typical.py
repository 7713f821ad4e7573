"""Typical rounds: stand-ins for a class of similar designs.

The search draws its importance-sampled fades for the typical rounds, so that one draw serves every
design of the class.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout

# In Doppler cycles. The fading is taken as constant over a cell, and the search rounds the start of
# each round to a tick.
_CELL, _TICK = 1 / 8, 1 / 200
# After this many rounds, a round gets its own typical round only if it reaches into a new cell.
_DISTINCT_ROUNDS = 3
# A deadline is long if it has more cells than this, and more OFDM symbols than that.
_MANY_CELLS, _MANY_SYMBOLS = 4, 64


def typical_blocks(
    channel: FadingModel, rounds: int, uses: int
) -> tuple[tuple[RoundLayout, ...], int]:
    """Typical rounds on block fading, and their number of fading blocks.

    The rounds are equal and fill ``uses`` channel uses. A block count over 16 is rounded up, so
    that designs with nearly as many blocks share their packets.
    """
    blocks = rounds * channel.blocks
    blocks += -blocks % 2 ** max(blocks.bit_length() - 4, 0)
    length = max(uses // blocks, 2)
    typical = RoundLayout(length * channel.blocks, max(round(0.7 * math.sqrt(length)), 1))
    return (typical,) * -(-blocks // channel.blocks), blocks


def _starts(layouts: Sequence[RoundLayout]) -> list[int]:
    """The start of each round, in channel uses after the start of the first."""
    return [0, *accumulate(a.n + b.pause for a, b in pairwise(layouts))]


def _at_starts(layouts: Sequence[RoundLayout], starts: Sequence[int]) -> tuple[RoundLayout, ...]:
    ends = [starts[0], *(start + each.n for start, each in zip(starts, layouts, strict=True))]
    rounds = zip(layouts, starts, ends, strict=False)
    return tuple(each._replace(pause=start - end) for each, start, end in rounds)


def _own_spans(layouts: Sequence[RoundLayout], cell: int) -> list[range]:
    spans: list[range] = []
    for start, layout in zip(_starts(layouts), layouts, strict=True):
        span = range(start // cell * cell, -(-(start + layout.n) // cell) * cell)
        if len(spans) < _DISTINCT_ROUNDS or span.stop > spans[-1].stop:
            spans.append(span)
    return spans


def _doubling_spans(layouts: Sequence[RoundLayout], cell: int, uses: int) -> list[range]:
    """The first cell, and then spans that each double the time, up to the end of the rounds."""
    spans, end = [range(cell)], _starts(layouts)[-1] + layouts[-1].n
    while (stop := spans[-1].stop) < end:
        spans.append(range(stop, min(2 * stop, -(-max(uses, end) // cell) * cell)))
    return spans


def typical_grid(
    channel: FadingModel, layouts: Sequence[RoundLayout], uses: int
) -> tuple[RoundLayout, ...]:
    """Typical rounds on an OFDM grid: each round widened to whole time cells. They may overlap.

    A channel that changes little within the deadline of ``uses`` has a single cell. On a faster
    one, designs whose rounds lie in different cells get different packets, because different fades
    make them fail. A long deadline would have too many such classes, so there only the time of the
    last round counts, to within a factor of two.
    """
    unit = channel.round_unit
    cell = unit * max(math.ceil(min(_CELL * channel.coherence_uses, uses) / unit), 1)
    is_long = uses > max(_MANY_CELLS * cell, _MANY_SYMBOLS * unit)
    spans = _doubling_spans(layouts, cell, uses) if is_long else _own_spans(layouts, cell)
    typical = []
    for span in spans:
        sharing = sum(other.start == span.start for other in spans)
        wanted = max(round(1.5 * math.sqrt(len(span) / sharing)), 1)
        typical.append(
            RoundLayout(len(span), channel.searched_pilots([min(wanted, len(span) // 2)])[-1])
        )
    return _at_starts(typical, [span.start for span in spans])


def coarsely_timed(channel: FadingModel, layouts: Sequence[RoundLayout]) -> tuple[RoundLayout, ...]:
    """The rounds with their start times rounded to a negligible fraction of a Doppler cycle.

    Designs whose feedback differ only slightly then share cached metrics.
    """
    tick = channel.round_unit
    while tick > _TICK * channel.coherence_uses and tick % 2 == 0:
        tick //= 2
    tick = tick if tick <= _TICK * channel.coherence_uses else 1
    return _at_starts(layouts, [round(start / tick) * tick for start in _starts(layouts)])
