"""The Karhunen–Loève expansion of the channel over a packet's resource elements.

A *mode* is an eigenvector of the channel's covariance, in frequency or in time. The covariance of H
is a function of frequency times a function of time, so at each antenna

    √ρ·H(t, f) = Σ_j Σ_i U[f, j]·V(t)[i]·g[j, i],    g ~ CN(0, I),

where U has the modes in frequency, V those in time, and g their independent coefficients.

The weakest modes are dropped, as long as their total energy is far below the noise. The sign of
each mode is fixed, so that every worker computes the same modes.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.threads import one_numpy_thread

Complexes = NDArray[np.complex128]

# The most energy that the dropped modes may have in a whole packet, in units of the noise variance.
_LOST_ENERGY = 0.02
# Limits on the fraction of the power that is dropped. Rounding errors would swamp weaker modes.
_LEAST_LOST, _MOST_LOST = 1e-11, 1e-4
# A time interval is sampled at this many points, plus this many for each Doppler cycle in it.
_POINTS, _POINTS_A_CYCLE = 8, 6
# Linear combinations of pilots whose SNR is below this are left out of the observation.
_FAINTEST_PILOTS = 1e-4


class Observation(NamedTuple):
    """A sufficient statistic of a round's pilots for g: (``frequency`` ⊗ ``time``)·g + CN(0, I).

    Each row of ``time`` is a linear combination of the OFDM symbols that carry pilots: roughly
    their mean, their slope, and so on.
    """

    frequency: Complexes
    time: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """A packet's modes: U is ``frequency[subcarrier, mode]``, and ``at`` evaluates V.

    V is valid at any time within the rounds that the modes were computed for.
    """

    grid: Grid
    frequency: Complexes
    # U = ``shapes``·``mixing``, apart from a phase on each subcarrier that does not affect the
    # receiver. The shapes are real basis vectors, which halves the work for each resource element.
    shapes: Floats
    mixing: Complexes
    # V(t) = (the correlations of time t with the times ``points``)·``combinations[point, mode]``.
    points: Floats
    combinations: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of g: the number of modes in frequency, and the number in time."""
        return self.frequency.shape[1], self.combinations.shape[1]

    def at(self, times: Floats) -> Floats:
        """[time, mode]: V at ``times``, which are in OFDM symbols."""
        return _correlation(self.grid, times, self.points) @ self.combinations

    def observation(self, each: Placed) -> Observation:
        """What the pilots of the round ``each`` observe of g. The round must have pilots."""
        symbols, subcarriers = self.grid.pilots(each)
        _, gains, across = np.linalg.svd(self.frequency[subcarriers], full_matrices=False)
        in_time = self.at(each.start + symbols.astype(np.float64))
        sums, strengths, _ = np.linalg.svd(in_time, full_matrices=False)
        count = max(int(np.count_nonzero((strengths * gains[0]) ** 2 > _FAINTEST_PILOTS)), 1)
        # With the Hermitian square root, noise entry j mainly disturbs mode j in frequency.
        root = (across.conj().T * gains) @ across
        return Observation(root, _with_fixed_signs(sums[:, :count]).T @ in_time)


@lru_cache(maxsize=64)
def modes_of(grid: Grid, rounds: tuple[Placed, ...]) -> Modes:
    """The modes of a packet with these rounds."""
    energy = grid.snr * grid.antennas * grid.width * sum(each.symbols for each in rounds)
    lost, points = lost_fraction(energy), _points(grid, rounds)
    with one_numpy_thread():
        frequency = modes_in_frequency(grid, grid.frequencies, lost)
        centred = frequency * np.exp(1j * np.pi * max(grid.delays) * grid.frequencies)[:, None]
        parts = np.hstack([centred.real, centred.imag])
        shapes = np.linalg.qr(parts @ strongest(parts.T @ parts, lost)[1])[0]
        mixing, ramp = shapes.T @ centred, _ramp(points.size)
        powers, vectors = strongest(_correlation(grid, points, points) * np.outer(ramp, ramp), lost)
    return Modes(grid, frequency, shapes, mixing, points, ramp[:, None] * vectors / np.sqrt(powers))


def lost_fraction(energy: float) -> float:
    """The fraction of the power that an expansion may drop, in a packet of this mean ``energy``."""
    return min(max(_LOST_ENERGY / energy, _LEAST_LOST), _MOST_LOST) / 3


def modes_in_frequency(grid: Grid, frequencies: Indices, lost: float) -> Complexes:
    """U[subcarrier, mode] at ``frequencies``, which are in units of Δf."""
    taps = np.sqrt(grid.powers) * np.exp(-2j * np.pi * np.outer(frequencies, grid.delays))
    ramped = taps * _ramp(frequencies.size)[:, None]
    return np.asarray(math.sqrt(grid.snr) * taps @ strongest(ramped.conj().T @ ramped, lost)[1])


def modes_in_time(grid: Grid, times: Floats, lost: float) -> Floats:
    """V[symbol, mode] at just these ``times``, which are in OFDM symbols."""
    ramp = _ramp(times.size)
    powers, vectors = strongest(_correlation(grid, times, times) * np.outer(ramp, ramp), lost)
    return np.asarray(vectors * np.sqrt(powers) / ramp[:, None])


def _correlation(grid: Grid, times: Floats, others: Floats) -> Floats:
    return np.asarray(special.j0(2 * np.pi * grid.doppler * np.subtract.outer(times, others)))


def _points(grid: Grid, rounds: tuple[Placed, ...]) -> Floats:
    """Sample times from which the channel can be interpolated at any time in the rounds.

    They cover each round separately or the whole packet at once, whichever takes fewer points.
    """

    def spread(first: float, last: float) -> Floats:
        cycles = grid.doppler * (last - first)
        return np.linspace(
            first, last, _POINTS + math.ceil(_POINTS_A_CYCLE * cycles) if cycles else 1
        )

    spans = [(each.start, each.start + each.symbols - 1) for each in rounds]
    apart = np.concatenate([spread(*span) for span in spans])
    return min(spread(0.0, max(last for _, last in spans)), apart, key=len)


def _ramp(count: int) -> Floats:
    """Slightly unequal weights that break ties between modes of equal power.

    Without them, rounding errors would decide which eigenvectors come out.
    """
    return np.linspace(1.0, 0.99, count)


def strongest(covariance: NDArray[Any], lost: float) -> tuple[Floats, NDArray[Any]]:
    """The largest eigenvalues and their eigenvectors, in descending order.

    The eigenvalues that are dropped add up to at most the fraction ``lost`` of the trace.
    """
    powers, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(np.cumsum(powers) > lost * powers.sum())[::-1]
    return powers[kept], _with_fixed_signs(vectors[:, kept])


def _with_fixed_signs(vectors: NDArray[Any]) -> NDArray[Any]:
    """Fix each column's sign or phase, so that a weighted sum of its first entries is positive."""
    sums = 0.3 ** np.minimum(np.arange(len(vectors)), 12) @ vectors
    turns = np.exp(-1j * np.angle(sums))
    return np.asarray(vectors * (turns if np.iscomplexobj(vectors) else np.sign(turns.real)))
