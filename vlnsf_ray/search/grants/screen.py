"""A quick model of P[not decoded] after some grants, from mutual information on shared fades.

The channel is sampled in a few cells of each round. Their mutual information I is summed over the
places of the circular buffer, and the block fails with probability Q((I − m·K)/σ). K is its size
with the CRCs, and σ the spread of a code of that length. The factor m is the code's distance from
capacity, which ``calibration`` learns from decoded designs. No reported number comes from here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.layouts import Allocation, TransportBlock
from vlnsf_ray.channels.nr.slots import Propagation
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.channels.tdl.grid import Grid
from vlnsf_ray.codes.nr.graph import PUNCTURED_COLUMNS
from vlnsf_ray.codes.nr.rate_matching import first_place
from vlnsf_ray.codes.nr.transport_block import code_block_graph
from vlnsf_ray.search.grants.information import bit_information

# The grants that a receiver has heard.
HeardGrants = tuple[Allocation, ...]
# The values of log m at which a curve is given.
LOG_FACTORS = np.array([-0.4, -0.1, 0.0, 0.07, 0.14, 0.22, 0.3, 0.4, 0.55, 0.8, 1.3])
# The most cells of a round, and how many there are for each coherence bandwidth or time.
_MOST_CELLS, _CELLS_A_FADE = 24, 7.0
_MOST_MODES, _FADES, _MOST_GAINS = 32, 1024, 4096
# Fades are drawn with these multiples of the tilt θ under which the mean channel just fails.
_TILTS = np.array([0.1, 0.45, 0.9, 1.5])
_THETAS = np.append(0.0, np.geomspace(0.03, 1e7, 90))


class Coverage(NamedTuple):
    """Stretches of a code block's buffer, and the ``copies[stretch, round]`` sent of each."""

    lengths: Floats
    copies: Floats
    # The fraction of the systematic bits that are sent.
    systematic: float


def usual_log_factor(block: TransportBlock) -> float:
    """A first guess of log m, fitted to decoded links. Short codes lie further from capacity."""
    return 0.05 + 3.0 / math.sqrt(block.bits_with_crcs / block.code_blocks)


def normalised(heard: HeardGrants) -> HeardGrants:
    """The same grants from time 0 and PRB 0, since the channel is stationary."""
    start, prb = heard[0].starts[0], min(each.first_prb for each in heard)
    if not (start or prb):
        return heard
    return tuple(
        each._replace(starts=tuple(t - start for t in each.starts), first_prb=each.first_prb - prb)
        for each in heard
    )


def coverage_of(heard: HeardGrants) -> Coverage:
    block = heard[0].block
    counts = (each.data_elements * each.bits_per_symbol // block.code_blocks for each in heard)
    return _coverage(block, tuple(zip(counts, (each.versions for each in heard), strict=True)))


@lru_cache(maxsize=4096)
def _coverage(block: TransportBlock, rounds: tuple[tuple[int, tuple[int, ...]], ...]) -> Coverage:
    graph = code_block_graph(block)
    size = graph.buffer_size
    systematic = max(graph.block_bits - PUNCTURED_COLUMNS * graph.lifting_size, 0)
    spans = [[(first_place(graph, rv), count) for rv in versions] for count, versions in rounds]
    ends = {(first + k) % size for own in spans for first, count in own for k in (0, count)}
    edges = np.array(sorted(ends | {0, systematic, size}))
    copies = np.array(
        [
            sum(np.ceil((count - (edges[:-1] - first) % size) / size) for first, count in own)
            for own in spans
        ]
    )
    lengths = np.diff(edges).astype(np.float64)
    is_sent = (edges[:-1] < systematic) & copies.any(axis=0)
    return Coverage(
        lengths, copies.T.astype(np.float64), float(lengths @ is_sent) / max(systematic, 1)
    )


class Screen:
    """The curves of one forward link. All designs share the same normal values."""

    def __init__(self, propagation: Propagation, seed: int) -> None:
        self.propagation, antennas = propagation, propagation.grid.antennas
        fades = max(min(_FADES, _MOST_GAINS // antennas) // _TILTS.size, 32)
        shape = _MOST_MODES, antennas, _TILTS.size, fades, 2
        normals = np.random.default_rng([seed, 3]).standard_normal(shape, f32) * f32(0.5**0.5)
        self._normals = normals.view(np.complex64)[..., 0]
        self._energies = np.sum(normals**2, axis=(1, 4))
        self.curves: dict[HeardGrants, Floats] = {}

    def curve(self, heard: HeardGrants) -> Floats:
        """log P[not decoded] at each of the ``LOG_FACTORS``, for ``normalised`` grants."""
        if heard not in self.curves:
            self.curves[heard] = self._curve(heard)
        return self.curves[heard]

    def _curve(self, heard: HeardGrants) -> Floats:
        grid, block, coverage = self.propagation.grid, heard[0].block, coverage_of(heard)
        # Belief propagation cannot start from the extra parity bits alone.
        need = block.bits_with_crcs / block.code_blocks
        is_whole = heard[0].versions[0] == 0
        need /= 1.0 if is_whole else math.sqrt(max(coverage.systematic, 0.01))
        cells = [_cells(grid, each) for each in heard]
        ends = np.cumsum([0, *(len(times) for times, _ in cells)])

        def information(snrs: Singles) -> Floats:
            means = [
                bit_information(self.propagation, each, snrs[first:end]).mean(axis=0)
                for each, first, end in zip(heard, ends, ends[1:], strict=False)
            ]
            # Copies of a bit add as they would on an erasure channel.
            lost = coverage.copies @ np.log1p(-np.array(means, np.float64))
            return np.asarray(coverage.lengths @ -np.expm1(lost))

        bits = information(np.full((ends[-1], 1), grid.snr * grid.antennas, f32))
        weights, usual = np.ones(1), need * math.exp(usual_log_factor(block))
        if self.propagation.fades and bits[0] > usual / 2:
            modes, strengths = _modes(grid, heard, cells)
            variances = 1 / (1 + np.outer(strengths, _THETAS))
            at_mean = information((grid.antennas * np.abs(modes) ** 2 @ variances).astype(f32))
            theta = np.interp(-usual, -at_mean, _THETAS)
            snrs, weights = self._draw(modes, strengths, theta * _TILTS)
            bits = information(snrs)
        sent = coverage.lengths @ coverage.copies.any(axis=1)
        spread = np.sqrt(3.2 * bits * (1 - bits / sent).clip(0.03) + 1)
        fails = special.ndtr((need * np.exp(LOG_FACTORS)[:, None] - bits) / spread)
        fails = -np.expm1(block.code_blocks * np.log1p(-fails.clip(max=1 - 1e-9)))
        return np.asarray(np.log((fails @ weights).clip(1e-300, 1.0)))

    def _draw(
        self, modes: NDArray[np.complex128], strengths: Floats, thetas: Floats
    ) -> tuple[Singles, Floats]:
        """ρ·Σ|H|² [cell, fade] from an equal mixture of these tilts, and the fades' weights."""
        count, antennas = strengths.size, self.propagation.grid.antennas
        variances = 1 / (1 + np.outer(strengths, thetas))
        x = self._normals[:count] * np.sqrt(variances).astype(f32)[:, None, :, None]
        gains = modes.astype(np.complex64) @ x.reshape(count, -1)
        snrs = (gains.real**2 + gains.imag**2).reshape(len(modes), antennas, -1).sum(axis=1)
        energy = np.einsum("jt,jtn->tn", strengths[:, None] * variances, self._energies[:count])
        logs = -antennas * np.log(variances).sum(axis=0)[:, None] - np.outer(thetas, energy)
        peak = logs.max(axis=0)
        return snrs, np.exp(-peak.clip(-700)) / np.exp(logs - peak).mean(axis=0) / energy.size


def _cells(grid: Grid, each: Allocation) -> tuple[Floats, Floats]:
    """The time and the frequency of each cell, in symbols and subcarriers."""
    symbols = len(each.starts) * each.symbols
    span = each.starts[-1] + each.symbols - each.starts[0]
    along = min(math.ceil(_CELLS_A_FADE * grid.doppler * span) or 1, symbols, _MOST_CELLS // 4)
    across = math.ceil(_CELLS_A_FADE * _delay_spread(grid) * 12 * each.prbs) + 1
    across = min(across, _MOST_CELLS // along)
    slots, within = np.divmod((np.arange(along) + 0.5) * symbols / along, each.symbols)
    times = np.array(each.starts)[slots.astype(int)] + within
    frequencies = 12 * (each.first_prb + (np.arange(across) + 0.5) * each.prbs / across)
    return np.repeat(times, across), np.tile(frequencies, along)


@lru_cache(maxsize=16)
def _delay_spread(grid: Grid) -> float:
    """The root mean square, in units of 1/Δf."""
    delays, powers = np.array(grid.delays), np.array(grid.powers)
    return math.sqrt(powers @ (delays - powers @ delays) ** 2)


def _modes(
    grid: Grid, heard: HeardGrants, cells: list[tuple[Floats, Floats]]
) -> tuple[NDArray[np.complex128], Floats]:
    """√ρ·H [cell, mode] for unit normal values, and each mode's fraction of the packet's energy."""
    times, frequencies = map(np.concatenate, zip(*cells, strict=True))
    sizes = [len(own) for own, _ in cells]
    energies = [each.data_elements * len(each.starts) * each.power for each in heard]
    scales = np.sqrt(np.repeat(np.divide(energies, sizes), sizes) / sum(energies))
    taps = np.sqrt(grid.powers) * np.exp(-2j * np.pi * np.outer(frequencies, grid.delays))
    taps *= scales[:, None]
    in_time = special.j0(2 * np.pi * grid.doppler * np.subtract.outer(times, times))
    strengths, vectors = np.linalg.eigh(taps @ taps.conj().T * in_time)
    count = min(int(np.count_nonzero(strengths > 0.02 / (grid.snr * sum(energies)))), _MOST_MODES)
    strengths, vectors = strengths[::-1][: max(count, 1)], vectors[:, ::-1][:, : max(count, 1)]
    # A fixed phase lets similar designs see similar fades.
    vectors = vectors * np.exp(-1j * np.angle(vectors[0]))
    return vectors * np.sqrt(grid.snr * strengths) / scales[:, None], strengths
