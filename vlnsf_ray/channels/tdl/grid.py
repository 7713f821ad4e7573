"""The OFDM grid: where a packet's rounds lie in time, and its pilots and data within them.

Time is counted in OFDM symbols, and every round starts on one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.layouts import RoundLayout

SUBCARRIERS_A_BLOCK = 12


class Placed(NamedTuple):
    """A HARQ round on the grid: its start time and length in OFDM symbols, and its pilot count."""

    start: float
    symbols: int
    n_p: int

    @property
    def times(self) -> Floats:
        return self.start + np.arange(self.symbols, dtype=np.float64)


def pilot_symbols(n_p: int, width: int) -> int:
    """c = ⌈2·n_p/F⌉: the OFDM symbols of F = ``width`` subcarriers that n_p pilots take."""
    return -(-2 * n_p // width)


@lru_cache(maxsize=256)
def pilot_ladder(width: int, most: int) -> tuple[int, ...]:
    """The pilot counts n_p that a search tries, up to ``most``: about three for each doubling.

    Counts that need more than two OFDM symbols are whole symbols of type 1 DMRS.

    >>> pilot_ladder(48, 150)
    (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 72, 96, 120, 144)
    """
    half, steps = width // 2, (1, 5 / 6, 2 / 3)
    in_one = {max(round(half * step / 2**k), 1) for k in range(12) for step in steps}
    in_two = {2 * round(half * step) for step in steps}
    in_more = {half * round(6 * step * 2**k / 2) for k in range(14) for step in steps}
    return tuple(n_p for n_p in sorted(in_one | in_two | in_more) if n_p <= most)


@dataclass(frozen=True)
class Grid:
    """The forward link's parameters, with time in OFDM symbols and frequency in subcarriers."""

    snr: float
    antennas: int
    # The taps' delays in units of 1/Δf, and their mean powers, which add up to 1.
    delays: tuple[float, ...]
    powers: tuple[float, ...]
    # f_D times the length of an OFDM symbol.
    doppler: float
    resource_blocks: int
    block_spacing: int
    is_estimated: bool

    @property
    def width(self) -> int:
        """F, the resource elements of an OFDM symbol."""
        return SUBCARRIERS_A_BLOCK * self.resource_blocks

    @property
    def frequencies(self) -> Indices:
        """The frequency of each subcarrier, in units of Δf."""
        block, within = np.divmod(np.arange(self.width), SUBCARRIERS_A_BLOCK)
        return np.asarray(SUBCARRIERS_A_BLOCK * self.block_spacing * block + within)

    def place(self, rounds: Sequence[RoundLayout]) -> tuple[Placed, ...]:
        """The position of each round on the grid, with the first starting at time 0."""
        placed, start = [], -rounds[0].pause
        for each in rounds:
            symbols, spare = divmod(each.n, self.width)
            taken = pilot_symbols(each.n_p, self.width)
            assert not spare and taken <= symbols and not each.n_p % max(taken, 1), each
            placed.append(Placed((start + each.pause) / self.width, symbols, each.n_p))
            start += each.pause + each.n
        return tuple(placed)

    def pilots(self, each: Placed) -> tuple[Indices, Indices]:
        """The indices of the round's OFDM symbols with pilots, and of the pilot subcarriers."""
        count = pilot_symbols(each.n_p, self.width)
        in_each = each.n_p // max(count, 1)
        symbols = np.arange(count) * each.symbols // max(count, 1)
        return symbols, (2 * np.arange(in_each) + 1) * self.width // max(2 * in_each, 1)

    def data(self, each: Placed) -> tuple[Indices, Indices]:
        """The OFDM symbol and the subcarrier of each data symbol, in the order of sending."""
        is_data = np.ones((each.symbols, self.width), np.bool_)
        is_data[np.ix_(*self.pilots(each))] = False
        symbols, subcarriers = np.nonzero(is_data)
        return symbols.copy(), subcarriers.copy()
