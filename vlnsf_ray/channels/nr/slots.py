"""A packet's fading and its estimate in each slot, as linear maps of independent normal values.

At each antenna √ρ·H(t, f) = Σ U[f, j]·V[t, i]·g[j, i], as in ``tdl.modes``, over just the
subcarriers and symbols that the grants use. Each slot is estimated from its own DMRS. Every
estimator first takes some statistics of the pilots, c = ``of_fades``·g + ``of_noise``·w, and then
spreads them over the slot as Ĥ(t, f) = Σ E[f, j]·T[t, i]·c[j, i]. Both g and w are CN(0, I).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.layouts import Allocation
from vlnsf_ray.channels.tdl import limits
from vlnsf_ray.channels.tdl.grid import Grid
from vlnsf_ray.channels.tdl.modes import (
    Complexes,
    lost_fraction,
    modes_in_frequency,
    modes_in_time,
    strongest,
)
from vlnsf_ray.threads import one_numpy_thread

Estimator = Literal["lmmse", "averaged", "perfect"]
# Statistics of the pilots that hold under this fraction of their energy are left out.
_FAINTEST = 1e-12


class Propagation(NamedTuple):
    """A forward link. Unless it ``fades``, H is 1."""

    grid: Grid
    estimator: Estimator
    fades: bool


class Estimate(NamedTuple):
    """A slot's estimator. ``frequency`` and ``time`` are E and T."""

    of_fades: Complexes
    # [j, i]: the standard deviation of the noise in each statistic.
    of_noise: Floats
    # Subcarrier f uses the statistics from j = ``firsts[f]`` on, as many as E has columns.
    frequency: Complexes
    firsts: Indices
    time: Floats
    # [symbol, subcarrier]: the noise variance that the receiver assumes.
    assumed_noise: Floats
    # The mean of |H − Ĥ|² over the slot, in units of the noise variance.
    mean_error: float


class Slot(NamedTuple):
    """One repetition of a grant, with U and V at its elements. U includes its power."""

    allocation: Allocation
    frequency: Complexes
    time: Floats
    # None for a receiver that knows H.
    estimate: Estimate | None


@dataclass(frozen=True, eq=False)
class Packet:
    """The slots of the heard rounds. Its vector x is g, and then each slot's w, all flattened."""

    propagation: Propagation
    rounds: tuple[tuple[Slot, ...], ...]

    @property
    def slots(self) -> list[Slot]:
        return [slot for each in self.rounds for slot in each]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shape of g, and of each w."""
        first = self.rounds[0][0]
        noises = (slot.estimate.of_noise for slot in self.slots if slot.estimate)
        return [
            (first.frequency.shape[1], first.time.shape[1]),
            *((len(w), w.shape[1]) for w in noises),
        ]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))


def _subcarriers(each: Allocation) -> Indices:
    return np.arange(12 * each.first_prb, 12 * (each.first_prb + each.prbs))


def _symbols(allocations: Sequence[Allocation]) -> Indices:
    return np.array(
        [start + k for each in allocations for start in each.starts for k in range(each.symbols)]
    )


@lru_cache(maxsize=32)
def packet_of(propagation: Propagation, allocations: tuple[Allocation, ...]) -> Packet:
    grid, symbols = propagation.grid, _symbols(allocations)
    used = np.unique(np.concatenate([_subcarriers(each) for each in allocations]))
    elements = sum(
        12 * each.prbs * each.symbols * len(each.starts) * each.power for each in allocations
    )
    lost = lost_fraction(grid.snr * grid.antennas * elements)
    with one_numpy_thread():
        frequency = modes_in_frequency(grid, used, lost)
        time = modes_in_time(grid, symbols.astype(np.float64), lost)
        rounds = []
        for each in allocations:
            own = math.sqrt(each.power) * frequency[np.searchsorted(used, _subcarriers(each))]
            firsts = np.searchsorted(symbols, each.starts)
            times = [time[first : first + each.symbols] for first in firsts]
            rounds.append(
                tuple(Slot(each, own, v, _estimate(propagation, each, own, v)) for v in times)
            )
    return Packet(propagation, tuple(rounds))


def _estimate(
    propagation: Propagation, each: Allocation, u: Complexes, v: Floats
) -> Estimate | None:
    if propagation.estimator == "averaged":
        return _averaged(each, u, v)
    # Without fading, an LMMSE receiver knows that H is flat and of unit power, but not its value.
    return _lmmse(each, u, v) if propagation.estimator == "lmmse" else None


def _lmmse(each: Allocation, u: Complexes, v: Floats) -> Estimate:
    """In the eigenvectors of what the pilots see, each statistic has its own Wiener filter."""
    across, along = u[::2], v[list(each.dmrs)]
    in_frequency, rotation = strongest(across.conj().T @ across, _FAINTEST)
    in_time, turn = strongest(along.T @ along, _FAINTEST)
    # With two CDM groups the pilots have twice the power.
    snrs = each.cdm_groups * np.outer(in_frequency, in_time)
    kept = snrs / (1 + snrs)
    e, t = u @ rotation, v @ turn
    power = np.outer(np.sum(v**2, axis=1), np.sum(np.abs(u) ** 2, axis=1))
    errors = (power - t**2 @ kept.T @ np.abs(e.T) ** 2).clip(0)
    return Estimate(
        of_fades=np.asarray(kept.reshape(-1, 1) * np.kron(rotation.conj().T, turn.T), complex),
        of_noise=np.sqrt(snrs) / (1 + snrs),
        frequency=e,
        firsts=np.zeros(len(u), np.int64),
        time=t,
        assumed_noise=1 + errors,
        mean_error=float(errors.mean()),
    )


def _averaged(each: Allocation, u: Complexes, v: Floats) -> Estimate:
    """The mean of each PRB's six pilots, linear in time between DMRS symbols and held outside."""
    means, along = u[::2].reshape(each.prbs, 6, -1).mean(axis=1), v[list(each.dmrs)]
    units = np.eye(len(each.dmrs))
    t = np.array([np.interp(np.arange(each.symbols), each.dmrs, unit) for unit in units]).T
    variance, firsts = 1 / (6 * each.cdm_groups), np.arange(len(u)) // 12
    noise_left = variance * np.sum(t**2, axis=1)

    def mean_product(a: NDArray[Any], b: NDArray[Any]) -> float:
        return float(np.sum(a * b.conj(), axis=1).real.mean())

    seen_u, seen_v = means[firsts], t @ along
    bias = mean_product(u, u) * mean_product(v, v) + mean_product(seen_u, seen_u) * mean_product(
        seen_v, seen_v
    )
    bias -= 2 * mean_product(u, seen_u) * mean_product(v, seen_v)
    return Estimate(
        of_fades=np.asarray(np.kron(means, along), np.complex128),
        of_noise=np.full((each.prbs, len(each.dmrs)), math.sqrt(variance)),
        frequency=np.ones((len(u), 1), np.complex128),
        firsts=firsts,
        time=t,
        assumed_noise=np.repeat(1 + noise_left[:, None], len(u), axis=1),
        mean_error=max(bias, 0.0) + float(noise_left.mean()),
    )


def size_fault(propagation: Propagation, allocations: Sequence[Allocation]) -> str | None:
    """An error message if the grants hold too many independent gains, or None."""
    grid = propagation.grid
    if not grid.doppler:
        return None
    slots = [each.symbols for each in allocations for _ in each.starts]
    apart = sum(min(limits.modes_over(grid.doppler * symbols) - 3, symbols) for symbols in slots)
    span = allocations[-1].starts[-1] + allocations[-1].symbols
    width = 12 * max(each.first_prb + each.prbs for each in allocations)
    return limits.modes_fault(
        grid, width, min(apart, limits.modes_over(grid.doppler * span)), "its grants"
    )
