"""Finds the parity checks that a batch of packets needs, and the LLRs to load for them.

An extension check whose own parity bit was not sent gives its other bits no information. If that
holds in every packet of the batch, the decoder can skip the check.
"""

from typing import NamedTuple

import numpy as np

from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.codes._trellis import Bits, Indices
from vlnsf_ray.codes.nr.graph import CORE_ROWS, PUNCTURED_COLUMNS, LiftedGraph
from vlnsf_ray.jit import kernel

# LLRs are loaded in pieces of at most this many places, so that a piece's vectors stay in the L1
# cache while several lanes are filled.
PIECE = 256


class NeededChecks(NamedTuple):
    # [row, 2]: the half-open range of checks to update in each row.
    spans: Indices
    # [piece, 2]: the half-open ranges of circular-buffer places to load. Each is at most ``PIECE``
    # long, and holds one kind of bit: systematic, core parity or extension parity.
    pieces: Indices


def find_needed(graph: LiftedGraph, soft: Singles) -> NeededChecks:
    size, rows = graph.lifting_size, len(graph.rows)
    spans = np.empty((rows, 2), np.int64)
    pieces = np.empty((rows + graph.buffer_size // PIECE + 1, 2), np.int64)
    parity = graph.block_bits - PUNCTURED_COLUMNS * size
    count = _find(soft, size, parity, np.zeros(rows * size, np.uint8), spans, pieces)
    return NeededChecks(spans, pieces[:count])


@kernel
def _find(
    soft: Singles, size: int, parity: int, sent: Bits, spans: Indices, pieces: Indices
) -> int:
    """Fill ``spans`` and ``pieces``, and return the number of pieces.

    The parity bits start at place ``parity``, so extension check c has its own at ``parity`` + c.
    """
    # Reading the soft buffers dominates the time, so each packet's scan skips the leading checks
    # that are already known to be needed.
    known = CORE_ROWS * size
    for packet in range(len(soft)):
        llrs, marks = soft[packet, parity + known :], sent[known:]
        for i in range(len(marks)):
            marks[i] |= llrs[i] != 0
        while known < len(sent) and sent[known]:
            known += 1
    count = 0
    for row in range(-1, len(spans)):
        # Row −1 stands for the systematic bits. It writes spans[-1], which the last row overwrites.
        first, last = row * size if row >= 0 else -parity, (row + 1) * size
        while row >= CORE_ROWS and first < last and not sent[first]:
            first += 1
        while row >= CORE_ROWS and first < last and not sent[last - 1]:
            last -= 1
        spans[row, 0], spans[row, 1] = first, last
        place, end = parity + first, parity + last
        if row > 0 and row != CORE_ROWS and pieces[count - 1, 1] == place < end:
            count -= 1
            place = pieces[count, 0]
        for start in range(place, end, PIECE):
            pieces[count, 0], pieces[count, 1] = start, min(start + PIECE, end)
            count += 1
    return count
