"""The ways in which a packet fails, each as a quadratic form that is small when it does.

A packet's modes g and the noise on its pilots make up a vector x ~ CN(0, I) at each antenna. Its
axes are [mode in frequency, entry], with g's modes in time first and then each round's noise.

- The first few rounds, or all, are weak or badly estimated: Σ |H|² − β·Σ |H − Ĥ|² over their
  resource elements. A symbol's metric has that form, with β near 1 at low rates and larger at high
  ones. With β = ∞ only the estimate is bad, as when fast fading outruns the pilots.
- A code of high rate fails already when part of the band fades, or part of the packet's time:
  Σ |H|² over that stretch.
- The band or a stretch of it is weak, and the error there lies along the channel, as an error of
  gain or phase does. Of the error's many directions, only that one misleads the combiner. The form
  is the energy of what the pilots see of the first mode in time. Whatever that is, the error's
  size ξ in the misleading direction is CN(0, 1).

The forms need only resemble the truth, since the weights are exact for any of them. Most take the
pilots to see each mode in frequency by itself, which keeps their matrices small.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl import _draw_kernels as kernels
from vlnsf_ray.channels.tdl.grid import Placed
from vlnsf_ray.channels.tdl.modes import Complexes, Modes

# The weights of Σ |H|² and of Σ |H − Ĥ|².
_BLENDS = ((1.0, 0.0), (1.0, 0.5), (1.0, 1.5), (1.0, 6.0), (0.0, 1.0))
# The combinations of pilots whose noise is tilted, earliest first. That of the rest is natural.
_MOST_TILTED = 16
# A stretch of time or frequency is halved while its second mode has this share of the first.
_SECOND_MODE, _MOST_HALVINGS = 0.01, 3


@dataclass(frozen=True, eq=False)
class Forms:
    """The forms are numbered through ``in_time``, ``bands`` and ``misled``, in that order."""

    # Where each round's noise lies among the entries that follow g. The last place is their number.
    noise_places: tuple[int, ...]
    # [form, mode in frequency, entry, entry]. The first ``plain`` only weaken whole rounds.
    in_time: Floats
    plain: int
    # [form, mode, mode] in frequency. ``bands`` act on each mode in time, weighted by its power,
    # and ``misled`` on the first alone.
    bands: Complexes
    misled: Complexes
    time_powers: Floats
    # The error along the first mode in time is Σ ``errors``[mode, entry]·x over the later entries,
    # plus ``missed``·g[:, 0]. It misleads by g[:, 0]ᴴ·``overlaps``[form] times itself.
    errors: Floats
    missed: Complexes
    overlaps: Complexes
    # Forms that differ only in where their stretch lies have the same number here.
    families: Indices

    @classmethod
    def of(cls, modes: Modes, rounds: tuple[Placed, ...]) -> Self:
        """Those of a packet with these rounds."""
        is_estimated, across = modes.grid.is_estimated, modes.shape[0]
        places, prefixes, errors = _follow_rounds(modes, rounds)
        symbols = modes.at(np.sort(np.concatenate([each.times for each in rounds])))
        energies = np.sum(np.abs(modes.frequency) ** 2, axis=0)[:, None, None]
        blends = _BLENDS if is_estimated else _BLENDS[:1]
        in_time = [[a * each.gains - b * each.errors] for a, b in blends for each in prefixes]
        for level in _stretches(symbols):
            in_time.append([energies * np.pad(form, (0, places[-1])) for form in level])

        bands = list(_stretches(modes.frequency))
        whole = modes.frequency.conj().T @ modes.frequency
        misled = [[whole], *bands] if is_estimated else []
        # Or all of the band fades but for one stretch.
        bands += [[whole - form for form in level] for level in bands[:2]]
        seen = _seen_by_pilots(modes, rounds)

        def joined(families: list[list[Any]]) -> Complexes:
            forms = [form for family in families for form in family]
            return np.array(forms, np.complex128).reshape(-1, across, across)

        sizes = [len(family) for family in (*in_time, *bands, *misled)]
        return cls(
            places,
            np.concatenate(in_time),
            len(prefixes),
            joined(bands),
            seen @ joined(misled) @ seen,
            np.sum(symbols**2, axis=0),
            errors,
            np.eye(across) - seen,
            seen @ joined(misled),
            np.repeat(np.arange(len(sizes)), sizes),
        )

    @property
    def count(self) -> int:
        return self.families.size

    def statistics(self, x: Singles, *, only_in_time: bool) -> Singles:
        """[row, lane]: xᴴQx of each form over all antennas, and then |ξ|² of each misled one."""
        rows = [kernels.time_energies(self.in_time, x.reshape(*x.shape[:2], -1, LANES))]
        if len(self.bands) and not only_in_time:
            rows.append(_applied(self.bands, kernels.products(x, x, self.time_powers)))
        if len(self.misled) and not only_in_time:
            own = kernels.products(x, x, np.ones(1))
            crossed = kernels.products(x, kernels.weighted_entries(self.errors, x), np.ones(1))
            of_own, of_crossed = self._tables
            energy, spread, real, imaginary = np.split(_applied(of_own, own), 4)
            added = np.split(_applied(of_crossed, crossed), 2)
            squares = (real + added[0]) ** 2 + (imaginary + added[1]) ** 2
            rows += [self.time_powers[0] * energy, squares / spread.clip(1e-200)]
        return np.vstack(rows, dtype=f32)

    @cached_property
    def _tables(self) -> tuple[Complexes, Complexes]:
        """The forms of the energy, of the variance of an unscaled ξ, and of its two parts."""
        covariance = np.diag(np.sum(self.errors**2, axis=1)) + self.missed
        spreads = self.overlaps @ covariance @ self.overlaps.conj().swapaxes(1, 2)
        own = self.overlaps @ self.missed
        of_own = np.concatenate([self.misled, spreads, own, -1j * own])
        return of_own, np.concatenate([self.overlaps, -1j * self.overlaps])

    def mislead(self, x: Singles, lanes: Indices, forms: Indices, factor: float) -> None:
        """In each of ``lanes``, multiply the ξ of one of the misled ``forms`` by ``factor``."""
        chosen = x.take(lanes, axis=-1).transpose(4, 0, 1, 3, 2)
        # [lane, mode in frequency, entry, antenna].
        entries = np.ascontiguousarray(chosen).view(np.complex64)[..., 0]
        along = self.overlaps[forms - self.count].conj().swapaxes(1, 2) @ entries[:, :, 0]
        direction = along[:, :, None] * self.errors[:, :, None]
        direction[:, :, 0] = self.missed @ along
        flat = direction.reshape(lanes.size, -1)
        sizes = np.vecdot(flat, entries.reshape(flat.shape)) / np.vecdot(flat, flat)
        entries += direction * ((factor - 1) * sizes)[:, None, None, None]
        x[..., lanes] = entries[..., None].view(f32).transpose(1, 2, 4, 3, 0)


def _applied(forms: Complexes, products: Floats) -> Floats:
    """[form, lane]: Re Σ Q[j, k]·``products``[j, k]."""
    return forms.conj().view(np.float64).reshape(len(forms), -1) @ products.reshape(-1, LANES)


class _Prefix(NamedTuple):
    """The forms of Σ |H|² and of Σ |H − Ĥ|² over the first few rounds."""

    gains: Floats
    errors: Floats


def _follow_rounds(
    modes: Modes, rounds: tuple[Placed, ...]
) -> tuple[tuple[int, ...], list[_Prefix], Floats]:
    """``Forms.noise_places``, a few prefixes and ``Forms.errors``, by a Kalman filter a mode."""
    grid, (across, along) = modes.grid, modes.shape
    seen = [modes.observation(each).time for each in rounds if grid.is_estimated]
    places = (0, *map(int, np.minimum(np.cumsum([len(each) for each in seen]), _MOST_TILTED)))
    powers, size = np.mean(np.abs(modes.frequency) ** 2, axis=0)[:, None, None], along + places[-1]
    # As functions of x: g itself, and the error of its estimate.
    truth = np.tile(np.eye(along, size), (across, 1, 1))
    error, covariance = truth.copy(), truth[:, :, :along].copy()
    total, along_first = _Prefix(*np.zeros((2, across, size, size))), np.zeros((across, size))
    first_power = 0.0
    prefixes, wanted = [], {1, 2, math.isqrt(2 * len(rounds)), len(rounds)}
    for number, each in enumerate(rounds):
        if grid.is_estimated:
            pilots = np.sqrt(powers * grid.pilots(each)[1].size) * seen[number]
            heard = pilots @ covariance
            innovation = heard @ pilots.swapaxes(1, 2) + np.eye(pilots.shape[1])
            gain = np.linalg.solve(innovation, heard).swapaxes(1, 2)
            noise = np.eye(pilots.shape[1], size, along + places[number])
            error, covariance = error - gain @ (pilots @ error + noise), covariance - gain @ heard
        in_time = modes.at(each.times)
        overlaps = in_time.T @ in_time
        gains, errors = (
            m.swapaxes(1, 2) @ (grid.width * powers * overlaps) @ m for m in (truth, error)
        )
        total = _Prefix(total.gains + gains, total.errors + errors)
        along_first, first_power = along_first + overlaps[0] @ error, first_power + overlaps[0, 0]
        if number + 1 in wanted:
            prefixes.append(total)
    along_first[:, 0] = 0
    return places, prefixes, along_first / first_power


def _seen_by_pilots(modes: Modes, rounds: tuple[Placed, ...]) -> Complexes:
    """The projection on the modes in frequency that all pilots together see above their noise."""
    pilots = [modes.grid.pilots(each) for each in rounds]
    heard = sum(c.size * modes.frequency[p].conj().T @ modes.frequency[p] for c, p in pilots)
    snrs, vectors = np.linalg.eigh(heard)
    seen = vectors[:, snrs >= min(1, snrs[-1])]
    return np.asarray(seen @ seen.conj().T, np.complex128)


def _stretches(modes: NDArray[Any]) -> Iterator[list[NDArray[Any]]]:
    """The forms of the energy in overlapping halves of the rows of ``modes``, then in quarters."""
    length = len(modes)
    for _ in range(_MOST_HALVINGS):
        powers = np.linalg.eigvalsh(modes[:length].conj().T @ modes[:length])
        if powers.size < 2 or powers[-2] < _SECOND_MODE * powers[-1]:
            return
        length = -(-length // 2)
        count = round(2 * len(modes) / length) - 1
        firsts = np.unique(np.linspace(0, len(modes) - length, count).round().astype(int))
        yield [modes[k : k + length].conj().T @ modes[k : k + length] for k in firsts]
