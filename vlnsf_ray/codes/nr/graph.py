"""The two base graphs, and how one is chosen and lifted for a message (TS 38.212 §5.2.2, §5.3.2).

Bit z of column c is bit c·Z + z of the codeword. An edge (c, shift) of row r puts bit
(z + shift) mod Z of column c into check r·Z + z.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import NamedTuple

from vlnsf_ray.codes.nr.crc import CRC16, Crc

# Longer messages take a 24-bit CRC, and may be segmented into several code blocks.
MAX_BITS = 3824
# The core rows are the first four, which jointly determine the first four parity columns. Each
# later row is an extension row: it determines one more parity column, which is in no other row.
CORE_ROWS = 4
# The number of leading systematic columns that are never sent.
PUNCTURED_COLUMNS = 2
# Table 5.3.2-1: each lifting size Z = a·2^j, and its set index i_LS.
LIFTING_SETS = {
    a << j: number
    for number, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for j in range(8)
    if a << j <= 384
}


class Edge(NamedTuple):
    column: int
    shift: int


@cache
def _table() -> list[list[int]]:
    """One entry per edge: base graph, row, column, and the shift for each of the 8 lifting sets."""
    text = resources.files(__package__).joinpath("base_graphs.csv").read_text(encoding="utf-8")
    return [list(map(int, line.split(","))) for line in text.splitlines() if line[0].isdigit()]


def choose_base_graph(bits: int, coded_bits: int) -> int:
    """The base graph of §7.2.2 for a message sent at the rate R = bits/coded_bits.

    >>> choose_base_graph(292, 300), choose_base_graph(670, 1000), choose_base_graph(671, 1000)
    (2, 2, 1)
    """
    return 2 if bits <= 292 or 100 * bits <= 67 * coded_bits else 1


@dataclass(frozen=True)
class LiftedGraph:
    """The parity checks for messages of ``bits`` bits.

    A codeword is the block (the message and its CRC), filler bits that are 0, and parity bits.
    """

    base_graph: int
    bits: int
    crc: Crc = CRC16

    @property
    def block_bits(self) -> int:
        return self.bits + self.crc.bits

    @property
    def systematic_columns(self) -> int:
        return 22 if self.base_graph == 1 else 10

    @property
    def core_columns(self) -> int:
        """The number of systematic columns plus the parity columns of the core rows."""
        return self.systematic_columns + CORE_ROWS

    @cached_property
    def block_columns(self) -> int:
        """The standard's K_b. Systematic columns from this one on hold only filler bits."""
        if self.base_graph == 1:
            return 22
        size = self.block_bits
        return 10 if size > 640 else 9 if size > 560 else 8 if size > 192 else 6

    @cached_property
    def lifting_size(self) -> int:
        """Z: the smallest lifting size for which the message and CRC fit into K_b columns."""
        return min(size for size in LIFTING_SETS if size * self.block_columns >= self.block_bits)

    @cached_property
    def rows(self) -> list[list[Edge]]:
        """Each row's edges in column order, without the all-filler columns from K_b on."""
        size, fillers = self.lifting_size, range(self.block_columns, self.systematic_columns)
        rows: dict[int, list[Edge]] = {}
        for graph, row, column, *shifts in _table():
            if graph == self.base_graph and column not in fillers:
                rows.setdefault(row, []).append(Edge(column, shifts[LIFTING_SETS[size]] % size))
        return list(rows.values())

    @property
    def buffer_size(self) -> int:
        """The circular buffer's length: the codeword without punctured columns and filler bits."""
        return self.block_bits + (len(self.rows) - PUNCTURED_COLUMNS) * self.lifting_size
