"""The parts of the mixture from which a tapped delay line's packets are drawn.

A packet's modes g and the noise on its pilots form a vector x ~ CN(0, I) at each antenna. A part
tilts that law by exp(−θ·xᴴQx), which leaves it Gaussian with the covariance (I + θ·Q)⁻¹. Each
form Q stands for one way to fail, and its parts climb a ladder of θ:

- The first few rounds, or all, are weak or badly estimated: Q = Σ |H|² − β·Σ |H − Ĥ|² over their
  resource elements. A symbol's metric has that form, with β near 1 at low rates and larger at high
  ones. With β = ∞ only the estimate is bad, as when fast fading outruns the pilots.
- A code of high rate fails already when part of the band fades, or part of the packet's time:
  Q = Σ |H|² over that part.

The forms need only resemble the truth, since the weights are exact for any of them. They take the
pilots to see each mode in frequency by itself, which keeps their matrices small.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import RAREST, STRIDE, Indices
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.modes import Complexes, Modes, modes_of
from vlnsf_ray.threads import one_numpy_thread

# The weights of Σ |H|² and of Σ |H − Ĥ|².
_BLENDS = ((1.0, 0.0), (1.0, 0.5), (1.0, 1.5), (1.0, 6.0), (0.0, 1.0))
# The combinations of pilots whose noise is tilted, earliest first. That of the rest is natural.
_MOST_TILTED = 16
# A stretch of time or frequency is halved while its second mode has this share of the first.
_SECOND_MODE, _MOST_HALVINGS = 0.01, 3
# A ladder ends where the energy that is left, over the noise variance, carries next to nothing.
_WEAKEST = 0.3
_MOST_RUNGS, _STEPS_A_RUNG = 16, 8


@dataclass(frozen=True, eq=False)
class Tilts:
    """x is [mode in frequency, entry]: g's modes in time, and then the noise of each round.

    The forms are those in time and then those of bands. Part 0 is the true law.
    """

    modes: Modes
    # Where each round's noise lies among the entries that follow g. The last place is their number.
    noise_places: tuple[int, ...]
    # [mode in frequency, entry, entry, form].
    time_forms: Floats
    # [mode, mode, form] in frequency. Each is multiplied by the diagonal form ``time_powers``.
    band_forms: Complexes
    time_powers: Floats
    # [mode, mode, real or imaginary, form]: the eigenvectors in frequency of every form.
    rotations: Singles
    # [mode in frequency, entry, entry, part]: (I + θ·Q)^(−1/2), between those rotations.
    roots: Singles
    # Of each part. Its log density over the true one is ``offsets`` − θ·xᴴQx.
    forms: Indices
    thetas: Floats
    offsets: Floats
    # Whether a part only weakens the whole band in the first few rounds, or in all.
    is_plain: Floats


@lru_cache(maxsize=16)
def tilts_of(grid: Grid, rounds: tuple[Placed, ...]) -> Tilts:
    """The parts for a packet with these rounds."""
    with one_numpy_thread():
        return _tilts(modes_of(grid, rounds), rounds)


def _tilts(modes: Modes, rounds: tuple[Placed, ...]) -> Tilts:
    grid, (across, along) = modes.grid, modes.shape
    places, prefixes = _prefix_energies(modes, rounds)
    size, blends = along + places[-1], _BLENDS if grid.is_estimated else _BLENDS[:1]
    in_time = [a * gains - b * errors for a, b in blends for gains, errors in prefixes]
    energies = np.sum(np.abs(modes.frequency) ** 2, axis=0)[:, None, None]
    symbols = modes.at(np.sort(np.concatenate([each.times for each in rounds])))
    in_time += [energies * np.pad(part, (0, places[-1])) for part in _stretches(symbols)]
    bands = np.array(list(_stretches(modes.frequency)), np.complex128).reshape(-1, across, across)
    time_powers = np.sum(symbols**2, axis=0)

    values, vectors = np.linalg.eigh(np.array(in_time))
    of_bands, rotations = np.linalg.eigh(bands)
    of_bands = of_bands.clip(0)[:, :, None] * np.pad(time_powers, (0, places[-1]))
    values = np.concatenate([values, of_bands])
    vectors = np.concatenate([vectors, np.tile(np.eye(size), (len(bands), across, 1, 1))])
    rotations = np.concatenate([np.tile(np.eye(across), (len(in_time), 1, 1)), rotations])

    forms, thetas = _ladders(values.reshape(len(values), -1), grid.antennas)
    precisions = 1 + thetas[:, None, None] * values[forms]
    # A symmetric root does not depend on the signs of the eigenvectors.
    roots = (vectors[forms] / np.sqrt(precisions)[:, :, None]) @ vectors[forms].swapaxes(2, 3)
    return Tilts(
        modes,
        places,
        np.moveaxis(np.array(in_time), 0, -1).copy(),
        np.moveaxis(bands, 0, -1).copy(),
        time_powers,
        np.array(np.stack([rotations.real, rotations.imag]).transpose(2, 3, 0, 1), f32, order="C"),
        np.array(np.moveaxis(roots, 0, -1), f32, order="C"),
        forms,
        thetas,
        grid.antennas * np.log(precisions).sum(axis=(1, 2)),
        ((forms < len(prefixes)) & (thetas > 0)).astype(np.float64),
    )


def _prefix_energies(
    modes: Modes, rounds: tuple[Placed, ...]
) -> tuple[tuple[int, ...], list[tuple[Floats, Floats]]]:
    """The ``noise_places``, and the forms of Σ |H|² and Σ |H − Ĥ|² up to a few of the rounds."""
    grid, (across, along) = modes.grid, modes.shape
    seen = [modes.observation(each).time for each in rounds if grid.is_estimated]
    ends = np.minimum(np.cumsum([len(each) for each in seen]), _MOST_TILTED)
    places = (0, *map(int, ends))
    powers = np.mean(np.abs(modes.frequency) ** 2, axis=0)[:, None, None]
    # As functions of x: g itself, and the error of its estimate.
    truth = np.tile(np.eye(along, along + places[-1]), (across, 1, 1))
    error, covariance = truth.copy(), truth[:, :, :along].copy()
    gains = errors = np.zeros((across, along + places[-1], along + places[-1]))
    prefixes, wanted = [], {1, 2, math.isqrt(2 * len(rounds)), len(rounds)}
    for number, each in enumerate(rounds):
        if grid.is_estimated:
            pilots = np.sqrt(powers * grid.pilots(each)[1].size) * seen[number]
            heard, first = pilots @ covariance, places[number]
            innovation = heard @ pilots.swapaxes(1, 2) + np.eye(pilots.shape[1])
            gain = np.linalg.solve(innovation, heard).swapaxes(1, 2)
            noise = np.eye(pilots.shape[1], along + places[-1], along + first)
            error, covariance = error - gain @ (pilots @ error + noise), covariance - gain @ heard
        in_time = modes.at(each.times)
        energy = grid.width * powers * (in_time.T @ in_time)
        gains = gains + truth.swapaxes(1, 2) @ energy @ truth
        errors = errors + error.swapaxes(1, 2) @ energy @ error
        if number + 1 in wanted:
            prefixes.append((gains, errors))
    return places, prefixes


def _stretches(modes: Floats | Complexes) -> Iterator[Floats | Complexes]:
    """The forms of the energy in overlapping halves of the rows of ``modes``, then quarters."""
    length = len(modes)
    for _ in range(_MOST_HALVINGS):
        powers = np.linalg.eigvalsh(modes[:length].conj().T @ modes[:length])
        if powers.size < 2 or powers[-2] < _SECOND_MODE * powers[-1]:
            return
        length = -(-length // 2)
        count = round(2 * len(modes) / length) - 1
        for first in np.unique(np.linspace(0, len(modes) - length, count).round().astype(int)):
            yield modes[first : first + length].conj().T @ modes[first : first + length]


def _ladders(values: Floats, antennas: int) -> tuple[Indices, Floats]:
    """The form and the θ of each part, given the eigenvalues [form, k].

    Rungs are ``STRIDE`` standard deviations of the log density apart. Steps that small also keep
    every 1 + θ·value positive.
    """
    forms, thetas = [0], [0.0]
    theta, climbing = np.zeros((len(values), 1)), np.ones(len(values), np.bool_)
    for _ in range(_MOST_RUNGS):
        for _ in range(_STEPS_A_RUNG):
            spread = np.linalg.norm(values / (1 + theta * values), axis=1) * math.sqrt(antennas)
            theta[:, 0] += climbing * STRIDE / _STEPS_A_RUNG / np.maximum(spread, 1e-30)
        variances = 1 / (1 + theta * values)
        divergence = antennas * np.sum(variances - 1 - np.log(variances), axis=1)
        left = antennas * np.sum(np.abs(values) * variances, axis=1)
        if not (climbing := climbing & (divergence < RAREST) & (left > _WEAKEST)).any():
            break
        forms += np.flatnonzero(climbing).tolist()
        thetas += theta[climbing, 0].tolist()
    return np.array(forms), np.array(thetas)
