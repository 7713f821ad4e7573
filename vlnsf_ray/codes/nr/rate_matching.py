"""Which bits a round carries: the circular buffer and bit interleaver of TS 38.212 §5.4.2.

The buffer here has no filler bits, so a place in it counts only bits that can be sent.
"""

import numpy as np

from vlnsf_ray.codes._trellis import Indices
from vlnsf_ray.codes.nr.graph import PUNCTURED_COLUMNS, LiftedGraph

VERSIONS = range(4)
# Table 5.4.2.1-2 for the full buffer: k₀/Z of each redundancy version, by base graph.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def first_place(graph: LiftedGraph, rv: int) -> int:
    """Where version ``rv`` starts. One that would start among the filler bits starts after them."""
    size = graph.lifting_size
    start = (PUNCTURED_COLUMNS + _STARTS[graph.base_graph][rv]) * size
    fillers_before = max(min(start, graph.systematic_columns * size) - graph.block_bits, 0)
    return start - fillers_before - PUNCTURED_COLUMNS * size


def select(graph: LiftedGraph, count: int, rv: int) -> Indices:
    """§5.4.2.1: ``count`` places in a row, going round the buffer as often as it takes."""
    return (first_place(graph, rv) + np.arange(count)) % graph.buffer_size


def interleave(places: Indices, bits_per_symbol: int) -> Indices:
    """§5.4.2.2: the earliest places go to the first bit of each symbol, which is the most reliable.

    >>> interleave(np.arange(6), 2).tolist()
    [0, 3, 1, 4, 2, 5]
    """
    return places.reshape(bits_per_symbol, len(places) // bits_per_symbol).T.ravel()
