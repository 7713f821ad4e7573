"""From messages to circular buffers: the CRC, and the LDPC encoder of TS 38.212 §5.3.2."""

import numpy as np

from vlnsf_ray.codes._trellis import Bits
from vlnsf_ray.codes.nr._circulants import OVERRUN, Offsets, add_columns, plan_sums, store_twice
from vlnsf_ray.codes.nr.crc import Remainders, bit_remainders, remainder
from vlnsf_ray.codes.nr.graph import CORE_ROWS, PUNCTURED_COLUMNS, Edge, LiftedGraph
from vlnsf_ray.jit import inline, kernel


def _parity_sums(graph: LiftedGraph) -> list[list[Edge]]:
    """For each parity column, the cyclically shifted earlier columns whose XOR gives it.

    When the core rows are added, all parity columns cancel except for one shifted copy of the
    first, so that sum gives the first parity column. Each later one is the last, unshifted column
    of a row whose other columns are already known.
    """
    first, core = graph.systematic_columns, graph.rows[:CORE_ROWS]
    edges = [edge for row in core for edge in row]
    (left,) = {edge for edge in edges if edge.column >= first and edges.count(edge) % 2}
    summed = [Edge(column, shift - left.shift) for column, shift in edges if column < first]
    return [summed, *(row[:-1] for row in core[:-1] + graph.rows[CORE_ROWS:])]


class Encoder:
    def __init__(self, graph: LiftedGraph) -> None:
        self._graph, self._remainders = graph, bit_remainders(graph.block_bits, graph.crc)
        self._sums = plan_sums(_parity_sums(graph), graph.lifting_size)

    def encode(self, messages: Bits) -> Bits:
        """[packet, place]: the circular buffer of each of ``messages[packet, bit]``."""
        graph, size = self._graph, self._graph.lifting_size
        buffers = np.empty((len(messages), graph.buffer_size), np.uint8)
        _encode(
            np.ascontiguousarray(messages, np.uint8),
            self._remainders,
            *self._sums,
            size,
            graph.systematic_columns,
            np.zeros((graph.systematic_columns + len(graph.rows)) * size + OVERRUN, np.uint8),
            np.zeros(2 * graph.core_columns * size + OVERRUN, np.uint8),
            buffers,
        )
        return buffers


@inline
def _copy(source: Bits, target: Bits, count: int) -> None:
    # numba's assignment to a slice is many times slower, both to compile and to run.
    for i in range(count):
        target[i] = source[i]


@kernel
def _encode(
    messages: Bits,
    remainders: Remainders,
    offsets: Offsets,
    bounds: Offsets,
    size: int,
    systematic: int,
    word: Bits,
    columns: Bits,
    buffers: Bits,
) -> None:
    bits, rows = messages.shape[1], len(bounds) - 1
    crc_bits = len(remainders) - bits
    sent_of_block = bits + crc_bits - PUNCTURED_COLUMNS * size
    for packet in range(len(messages)):
        _copy(messages[packet], word, bits)
        crc = remainder(messages[packet], bits, remainders)
        for i in range(crc_bits):
            word[bits + i] = crc >> (crc_bits - 1 - i) & 1
        for column in range(systematic + rows):
            if column >= systematic:
                add_columns(
                    columns, offsets, bounds, column - systematic, size, word, column * size
                )
            if column < systematic + CORE_ROWS:
                store_twice(word, column * size, size, columns, column)
        _copy(word[PUNCTURED_COLUMNS * size :], buffers[packet], sent_of_block)
        _copy(word[systematic * size :], buffers[packet, sent_of_block:], rows * size)
