"""The channel estimators of a tapped delay line: LMMSE, and perfect.

The LMMSE estimate of √ρ·H from the pilots so far is U·V·ĝ, where ĝ estimates the coefficients g of
the modes. A Kalman filter updates ĝ round by round, so the cost does not grow with the pilot count.
"""

from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels import simd
from vlnsf_ray.channels.fades import Indices, SymbolGains
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl._gain_kernels import GROUP, TILE, add_product, combine, scratch_size
from vlnsf_ray.channels.tdl.grid import Placed
from vlnsf_ray.channels.tdl.modes import Modes
from vlnsf_ray.channels.tdl.process import GridFades
from vlnsf_ray.threads import one_numpy_thread

# A round's gains come in blocks of this many data symbols, which fit in a processor's cache.
_BLOCK = 96


def block_lengths(data_symbols: int) -> list[int]:
    """The number of data symbols in each block of a round. Blocks here are only units of work."""
    return [min(data_symbols - first, _BLOCK) for first in range(0, data_symbols, _BLOCK)]


class _Round(NamedTuple):
    """The Kalman filter's matrices and the grid layout of one round, which all packets share."""

    # The observation matrix and the Kalman gain: the pilots see ``pilots``·g plus noise, and ĝ
    # moves by ``gain`` times the innovation.
    pilots: NDArray[np.complex64]
    gain: NDArray[np.complex64]
    # [OFDM symbol, mode]: V at each OFDM symbol of the round.
    time: Singles
    # [data symbol]: the OFDM symbol, the subcarrier and 1/σ² of each.
    symbols: Indices
    subcarriers: Indices
    trust: Singles


class _Filter:
    """The Kalman filter of one design, indexed by round. Each round is computed on first use."""

    def __init__(self, modes: Modes, rounds: tuple[Placed, ...]) -> None:
        self._modes, self._rounds, self._known = modes, rounds, list[_Round]()
        across, along = modes.shape
        self._covariance = np.eye(across * along, dtype=np.complex128)
        self.mixing = np.array(modes.mixing, np.complex64, order="C")
        padding = (0, 0), (0, -len(self.mixing) % GROUP)
        self.shapes = np.array(np.pad(modes.shapes, padding), f32, order="C")
        lengths = [len(block_lengths(e.symbols * modes.grid.width - e.n_p)) for e in rounds]
        self.first_blocks = np.array([0, *accumulate(lengths)])

    def __getitem__(self, number: int) -> _Round:
        while len(self._known) <= number:
            with one_numpy_thread():
                self._known.append(self._next(self._rounds[len(self._known)]))
        return self._known[number]

    def _next(self, each: Placed) -> _Round:
        modes, (across, along) = self._modes, self._modes.shape
        time, (symbols, subcarriers) = modes.at(each.times), modes.grid.data(each)
        pilots: NDArray[Any] = np.zeros((0, 0))
        gain = pilots
        noise = np.ones(symbols.size)
        if modes.grid.is_estimated:
            pilots = np.kron(*modes.observation(each))
            heard = pilots @ self._covariance
            gain = np.linalg.solve(heard @ pilots.conj().T + np.eye(len(pilots)), heard).conj().T
            self._covariance = self._covariance - gain @ heard
            by_modes = self._covariance.reshape(across, along, across, along)
            by_symbol = np.einsum("jikt,ti->tjk", by_modes @ time.T, time)
            errors = ((modes.frequency @ by_symbol) * modes.frequency.conj()).real.sum(axis=2)
            noise += errors[symbols, subcarriers].clip(0)
        observed, moved = (np.array(part, np.complex64, order="C") for part in (pilots, gain))
        trust = (1 / noise).astype(f32)
        return _Round(observed, moved, time.astype(f32), symbols, subcarriers, trust)


_filter_of = lru_cache(maxsize=16)(_Filter)


class _Tile(NamedTuple):
    """The inputs of ``combine`` for some packets in one round, kept for the round's next block.

    The last packet is repeated to pad the arrays to a multiple of ``TILE``.
    """

    round: int
    packets: Indices
    truth: Singles
    estimate: Singles


class PerfectEstimator:
    """Perfect channel knowledge, Ĥ = H. Any pilots only take resource elements from the data."""

    def __init__(self, rounds: tuple[Placed, ...], fades: GridFades) -> None:
        self._fades, self._filter = fades, _filter_of(fades.modes, rounds)
        self._along = fades.modes.shape[1]
        self._tile: _Tile | None = None
        self._scratch = simd.aligned_empty((scratch_size(self._filter.shapes.shape[1], _BLOCK),))
        self._scratch[:] = 0

    def __call__(self, number: int, packets: Indices | None) -> SymbolGains:
        """The gains of block ``number``. Asking for a round's blocks consecutively is fastest."""
        packets = np.arange(self._fades.weights.size) if packets is None else packets
        nu = int(np.searchsorted(self._filter.first_blocks, number, side="right")) - 1
        tile = self._tile
        if tile is None or tile.round != nu or not np.array_equal(tile.packets, packets):
            lanes = np.append(packets, np.full(-packets.size % TILE, packets[-1]))
            entries = self._fades.entries.take(lanes, axis=-1)
            truth = np.ascontiguousarray(entries[:, : self._along])
            estimate = self._estimate(nu, lanes, truth, entries[:, self._along :])
            of_truth = self._mixed(truth)
            of_estimate = of_truth if estimate is truth else self._mixed(estimate)
            tile = self._tile = _Tile(nu, packets, of_truth, of_estimate)
        each, first = self._filter[nu], _BLOCK * (number - int(self._filter.first_blocks[nu]))
        block = slice(first, first + _BLOCK)
        rows = simd.aligned_empty((each.trust[block].size, 3, tile.truth.shape[-1]))
        combine(
            tile.truth,
            tile.estimate,
            tile.estimate is tile.truth,
            each.time,
            self._filter.shapes,
            each.symbols[block],
            each.subcarriers[block],
            self._scratch,
            rows,
        )
        return SymbolGains(rows, each.trust[block])

    def _mixed(self, g: Singles) -> Singles:
        """``mixing``·g: the coefficients g converted to the real basis ``Modes.shapes``."""
        mixed = np.zeros((len(self._filter.mixing), *g.shape[1:]), f32)
        add_product(self._filter.mixing, *(x.reshape(*x.shape[:3], -1) for x in (g, mixed)))
        return mixed

    def _estimate(self, nu: int, packets: Indices, truth: Singles, noise: Singles) -> Singles:
        """ĝ of these packets in round ``nu``, given g and their importance-sampled pilot noise."""
        return truth


class LmmseEstimator(PerfectEstimator):
    """LMMSE estimation with the true covariance, from the pilots of this round and earlier ones."""

    def __init__(self, rounds: tuple[Placed, ...], fades: GridFades) -> None:
        super().__init__(rounds, fades)
        # The error g − ĝ of each packet, after the pilots of its first ``_rounds_heard`` rounds.
        self._errors = np.empty(fades.entries[:, : self._along].shape, f32)
        self._rounds_heard = np.zeros(fades.weights.size, np.int64)

    def _estimate(self, nu: int, packets: Indices, truth: Singles, noise: Singles) -> Singles:
        heard = self._rounds_heard[packets]
        first = int(heard[0]) if (heard == heard[0]).all() and heard[0] <= nu + 1 else 0
        error = self._errors.take(packets, axis=-1) if first else truth.copy()
        for number in range(first, nu + 1):
            pilots, gain = self._filter[number][:2]
            flat = error.reshape(pilots.shape[1], 1, 2, -1)
            innovation = self._noise(number, packets, noise).reshape(len(pilots), 1, 2, -1)
            add_product(pilots, flat, innovation)
            add_product(-gain, innovation, flat)
        if nu + 2 < self._filter.first_blocks.size:
            self._errors[..., packets], self._rounds_heard[packets] = error, nu + 1
        return np.asarray(truth - error)

    def _noise(self, nu: int, packets: Indices, tilted: Singles) -> Singles:
        """The noise on the pilot observations of round ``nu``.

        ``tilted`` has the entries that the fading process importance-sampled. The others are drawn
        here as CN(0, 1), from each packet's own seeds.
        """
        across, _, _, antennas, _ = tilted.shape
        count, places = len(self._filter[nu].pilots) // across, self._fades.noise_places
        drawn = tilted[:, places[nu] : places[nu + 1]] if nu + 1 < len(places) else tilted[:, :0]
        noise = np.empty((across, count, 2, antennas, packets.size), f32)
        if drawn.shape[1] < count:
            natural = np.empty((*noise.shape[:-1], LANES), f32)
            for first in range(0, packets.size, LANES):
                own = packets[first : first + LANES]
                state = simd.packet_streams(self._fades.seeds[:, own], -1 - nu)
                simd.fill_normals(state, f32(0.5**0.5), natural.reshape(-1, LANES))
                noise[..., first : first + LANES] = natural[..., : own.size]
        noise[:, : drawn.shape[1]] = drawn[:, :count]
        return noise
