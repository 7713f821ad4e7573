"""Rate matching: bit selection from the circular buffer, and interleaving (TS 38.212 §5.4.2).

A place is an index into the circular buffer. Unlike the standard's buffer, this one omits the
filler bits, so every place holds a bit that can be sent.
"""

import numpy as np

from vlnsf_ray.codes._trellis import Indices
from vlnsf_ray.codes.nr.graph import PUNCTURED_COLUMNS, LiftedGraph

VERSIONS = range(4)
# Table 5.4.2.1-2 for the full buffer: k₀/Z of each redundancy version, by base graph.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def first_place(graph: LiftedGraph, rv: int) -> int:
    """The place at which redundancy version ``rv`` starts: k₀, less the filler bits before it.

    If k₀ falls among the filler bits, the version starts at the first bit after them.
    """
    size = graph.lifting_size
    start = (PUNCTURED_COLUMNS + _STARTS[graph.base_graph][rv]) * size
    fillers_before = max(min(start, graph.systematic_columns * size) - graph.block_bits, 0)
    return start - fillers_before - PUNCTURED_COLUMNS * size


def select(graph: LiftedGraph, count: int, rv: int) -> Indices:
    """Bit selection (§5.4.2.1): ``count`` consecutive places, wrapping round the buffer."""
    return (first_place(graph, rv) + np.arange(count)) % graph.buffer_size


def interleave(places: Indices, bits_per_symbol: int) -> Indices:
    """Bit interleaving (§5.4.2.2) of one round's places.

    The places selected first go to the first bit of each symbol, which is the most reliable.

    >>> interleave(np.arange(6), 2).tolist()
    [0, 3, 1, 4, 2, 5]
    """
    return places.reshape(bits_per_symbol, len(places) // bits_per_symbol).T.ravel()
