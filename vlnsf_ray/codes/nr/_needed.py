"""Which checks a batch needs, and so which LLRs have to be brought into the decoder.

A check whose own parity bit was sent in none of the packets tells the other bits nothing.
"""

from typing import NamedTuple

import numpy as np

from vlnsf_ray.channels.simd import Singles
from vlnsf_ray.codes._trellis import Bits, Indices
from vlnsf_ray.codes.nr.graph import CORE_ROWS, PUNCTURED_COLUMNS, LiftedGraph
from vlnsf_ray.jit import kernel

# The vectors of a piece stay in the first-level cache while several lanes are filled.
PIECE = 256


class NeededChecks(NamedTuple):
    # [row, 2]: the row's first check that is worth updating, and the one after its last.
    spans: Indices
    # [piece, 2]: the same for stretches of places in the buffer. None is longer than ``PIECE``,
    # and none has bits of two kinds: of the block, of the core rows, or of the extension rows.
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
    """The place ``parity`` + c has the own parity bit of check c. Gives the number of pieces."""
    # Reading the buffers is what takes time, so a start that is known to be needed is left out.
    known = CORE_ROWS * size
    for packet in range(len(soft)):
        llrs, marks = soft[packet, parity + known :], sent[known:]
        for i in range(len(marks)):
            marks[i] |= llrs[i] != 0
        while known < len(sent) and sent[known]:
            known += 1
    count = 0
    for row in range(-1, len(spans)):
        # Row −1 stands for the block. The last row overwrites its span.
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
