"""A packet's gains as a short sum of independent modes: their Karhunen–Loève expansion.

The covariance of H is a function of frequency times a function of time, so at each antenna

    √ρ·H(t, f) = Σ_j Σ_i U[f, j]·V(t)[i]·g[j, i],    g ~ CN(0, I).

Modes are left out only while all of them together could not be told from noise. The sign of each
mode is fixed, so that every worker finds the same ones.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.threads import one_numpy_thread

Complexes = NDArray[np.complex128]

# What is left out has at most this energy in a whole packet, over the noise variance.
_LOST_ENERGY = 0.02
# Its share of the power lies between these. Rounding errors would swamp weaker modes.
_LEAST_LOST, _MOST_LOST = 1e-11, 1e-4
# A function of time is sampled at this many points, and at this many more for each Doppler cycle.
_POINTS, _POINTS_A_CYCLE = 8, 6
# Combinations of pilots with less than this SNR are not observed.
_FAINTEST_PILOTS = 1e-4


class Observation(NamedTuple):
    """All that a round's pilots tell of g: (``frequency`` ⊗ ``time``)·g + CN(0, I).

    The rows of ``time`` combine the pilot symbols: roughly their mean, their slope, and so on.
    """

    frequency: Complexes
    time: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """U is ``frequency``. V is known at all times within the rounds that it was made for."""

    grid: Grid
    frequency: Complexes
    # U is ``shapes``·``mixing``, apart from a phase on each subcarrier that no receiver sees. The
    # shapes are real, which halves the work for each resource element.
    shapes: Floats
    mixing: Complexes
    # V(t) is this combination [point, mode] of the correlations of t with the ``points`` in time.
    points: Floats
    combinations: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """Of g: the modes in frequency, and those in time."""
        return self.frequency.shape[1], self.combinations.shape[1]

    def at(self, times: Floats) -> Floats:
        """V, as [time, mode]."""
        return _correlation(self.grid, times, self.points) @ self.combinations

    def observation(self, each: Placed) -> Observation:
        """A sufficient statistic of the round's pilots, of which it must have some."""
        symbols, subcarriers = self.grid.pilots(each)
        _, gains, across = np.linalg.svd(self.frequency[subcarriers], full_matrices=False)
        in_time = self.at(each.start + symbols.astype(np.float64))
        sums, strengths, _ = np.linalg.svd(in_time, full_matrices=False)
        count = max(int(np.count_nonzero((strengths * gains[0]) ** 2 > _FAINTEST_PILOTS)), 1)
        # The symmetric root keeps each entry of the noise with the mode that it disturbs most.
        root = (across.conj().T * gains) @ across
        return Observation(root, _with_fixed_signs(sums[:, :count]).T @ in_time)


@lru_cache(maxsize=64)
def modes_of(grid: Grid, rounds: tuple[Placed, ...]) -> Modes:
    """The modes of a packet with these rounds."""
    energy = grid.snr * grid.antennas * grid.width * sum(each.symbols for each in rounds)
    lost = min(max(_LOST_ENERGY / energy, _LEAST_LOST), _MOST_LOST) / 3
    taps = np.sqrt(grid.powers) * np.exp(-2j * np.pi * np.outer(grid.frequencies, grid.delays))
    points = _points(grid, rounds)
    with one_numpy_thread():
        ramped = taps * _ramp(grid.width)[:, None]
        frequency = math.sqrt(grid.snr) * taps @ _strongest(ramped.conj().T @ ramped, lost)[1]
        centred = frequency * np.exp(1j * np.pi * max(grid.delays) * grid.frequencies)[:, None]
        parts = np.hstack([centred.real, centred.imag])
        shapes = np.linalg.qr(parts @ _strongest(parts.T @ parts, lost)[1])[0]
        mixing, ramp = shapes.T @ centred, _ramp(points.size)
        powers, vectors = _strongest(
            _correlation(grid, points, points) * np.outer(ramp, ramp), lost
        )
    return Modes(grid, frequency, shapes, mixing, points, ramp[:, None] * vectors / np.sqrt(powers))


def _correlation(grid: Grid, times: Floats, others: Floats) -> Floats:
    return np.asarray(special.j0(2 * np.pi * grid.doppler * np.subtract.outer(times, others)))


def _points(grid: Grid, rounds: tuple[Placed, ...]) -> Floats:
    """Times whose gains decide all others: within each round, or fewer over the whole packet."""

    def spread(first: float, last: float) -> Floats:
        cycles = grid.doppler * (last - first)
        return np.linspace(
            first, last, _POINTS + math.ceil(_POINTS_A_CYCLE * cycles) if cycles else 1
        )

    spans = [(each.start, each.start + each.symbols - 1) for each in rounds]
    apart = np.concatenate([spread(*span) for span in spans])
    return min(spread(0.0, max(last for _, last in spans)), apart, key=len)


def _ramp(count: int) -> Floats:
    """Slightly unequal weights. Among modes of equal power, rounding would make the choice."""
    return np.linspace(1.0, 0.99, count)


def _strongest(covariance: NDArray[Any], lost: float) -> tuple[Floats, NDArray[Any]]:
    """Its largest eigenvalues and their vectors, up to all but the share ``lost`` of the trace."""
    powers, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(np.cumsum(powers) > lost * powers.sum())[::-1]
    return powers[kept], _with_fixed_signs(vectors[:, kept])


def _with_fixed_signs(vectors: NDArray[Any]) -> NDArray[Any]:
    """Each column, turned so that a weighted sum of its first entries is positive."""
    sums = 0.3 ** np.minimum(np.arange(len(vectors)), 12) @ vectors
    turns = np.exp(-1j * np.angle(sums))
    return np.asarray(vectors * (turns if np.iscomplexobj(vectors) else np.sign(turns.real)))
