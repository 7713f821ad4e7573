"""The ways in which a packet fails, each described by a quadratic form for importance sampling.

At each antenna, a packet's mode coefficients g and the noise on its pilots make up a vector
x ~ CN(0, I). Its axes are [mode in frequency, entry]. The entries are g's modes in time, followed
by each round's pilot noise. A *form* is a Hermitian matrix Q for which xᴴQx is small when the
packet fails in one particular way. A *stretch* is a sub-band, or an interval of the packet's time.

- The first few rounds, or all, are weak or badly estimated. The form is Σ |H|² − β·Σ |H − Ĥ|² over
  their resource elements, which resembles a symbol's metric, with β near 1 at low code rates and
  larger at high ones. With β = ∞ only the estimate is bad, as when pilots cannot track fast fading.
- One stretch fades, which is enough for a code of high rate to fail. The form is Σ |H|² over it.
- The band or a stretch of it is weak, and the estimation error there is parallel to the channel,
  like a gain or phase error. Only that direction of the error misleads the combiner, so these are
  the *misled* forms. The form is the energy of the first mode in time, as far as the pilots observe
  it. The error's normalised component ξ in that direction is CN(0, 1), whatever that energy is.

The forms need only approximate the real failures, since the importance weights are exact for any
form. Most assume that pilots observe each mode in frequency separately, which keeps Q small.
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

# The pairs (a, b) of the forms a·Σ |H|² − b·Σ |H − Ĥ|².
_BLENDS = ((1.0, 0.0), (1.0, 0.5), (1.0, 1.5), (1.0, 6.0), (0.0, 1.0))
# The most pilot observations for each mode in frequency, earliest first, whose noise is
# importance-sampled. The noise on later ones has its true distribution.
_MOST_TILTED = 16
# A stretch is halved as long as its second mode has this fraction of the power of its first, which
# means that the channel still varies within it, and at most this many times.
_SECOND_MODE, _MOST_HALVINGS = 0.01, 3


@dataclass(frozen=True, eq=False)
class Forms:
    """All forms of a packet, numbered through ``in_time``, ``bands`` and ``misled`` in turn."""

    # Round ν's pilot noise is the entries from ``noise_places[ν]`` up to ``noise_places[ν + 1]``,
    # counted from the end of g. The last value is the number of noise entries.
    noise_places: tuple[int, ...]
    # [form, mode in frequency, entry, entry]: the forms that do not couple modes in frequency. The
    # first ``plain`` of them are Σ |H|² over whole rounds.
    in_time: Floats
    plain: int
    # [form, mode in frequency, mode in frequency]. ``bands`` act on every mode in time, weighted by
    # its power in ``time_powers``. ``misled`` act on the first mode in time only.
    bands: Complexes
    misled: Complexes
    time_powers: Floats
    # The estimation error of the first mode in time is e = Σ ``errors``[mode, entry]·x[mode, entry]
    # over the later entries, plus ``missed``·g[:, 0], the component that the pilots do not observe.
    # The ξ of a misled form is g[:, 0]ᴴ·``overlaps``[form]·e, scaled to unit variance.
    errors: Floats
    missed: Complexes
    overlaps: Complexes
    # [form]: a number shared by the forms that differ only in the position of their stretch.
    families: Indices

    @classmethod
    def of(cls, modes: Modes, rounds: tuple[Placed, ...]) -> Self:
        """The forms of a packet with these rounds."""
        is_estimated, across = modes.grid.is_estimated, modes.shape[0]
        places, prefixes, errors = _follow_rounds(modes, rounds)
        symbols = modes.at(np.sort(np.concatenate([each.times for each in rounds])))
        energies = np.sum(np.abs(modes.frequency) ** 2, axis=0)[:, None, None]
        blends = _BLENDS if is_estimated else _BLENDS[:1]
        in_time = [[a * each.gains - b * each.errors] for a, b in blends for each in prefixes]
        for level in stretches(symbols):
            in_time.append([energies * np.pad(form, (0, places[-1])) for form in level])

        bands = list(stretches(modes.frequency))
        whole = modes.frequency.conj().T @ modes.frequency
        misled = [[whole], *bands] if is_estimated else []
        # Add the complements, in which the whole band fades except for one stretch.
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
        """[row, lane]: xᴴQx of each form, summed over antennas, then |ξ|² of each misled form.

        With ``only_in_time``, just the rows of the ``in_time`` forms.
        """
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
        """The stacked matrices from which ``statistics`` computes the rows of the misled forms.

        The first stack gives the energy, the variance of the unscaled ξ, and the real and imaginary
        part of its ``missed`` term. The second gives those two parts of its ``errors`` term.
        """
        covariance = np.diag(np.sum(self.errors**2, axis=1)) + self.missed
        spreads = self.overlaps @ covariance @ self.overlaps.conj().swapaxes(1, 2)
        own = self.overlaps @ self.missed
        of_own = np.concatenate([self.misled, spreads, own, -1j * own])
        return of_own, np.concatenate([self.overlaps, -1j * self.overlaps])

    def mislead(self, x: Singles, lanes: Indices, forms: Indices, factor: float) -> None:
        """In each of ``lanes`` of x, multiply ξ by ``factor``. ``forms`` has each lane's form."""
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
    """``Forms.noise_places``, a ``_Prefix`` for a few numbers of rounds, and ``Forms.errors``.

    They come from running a separate Kalman filter for each mode in frequency through the rounds.
    """
    grid, (across, along) = modes.grid, modes.shape
    seen = [modes.observation(each).time for each in rounds if grid.is_estimated]
    places = (0, *map(int, np.minimum(np.cumsum([len(each) for each in seen]), _MOST_TILTED)))
    powers, size = np.mean(np.abs(modes.frequency) ** 2, axis=0)[:, None, None], along + places[-1]
    # The matrices that map x to g, and to the estimation error g − ĝ.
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
    """The projection onto the directions in frequency that the pilots observe above the noise.

    All of the packet's pilots count together, and the strongest direction is always included.
    """
    pilots = [modes.grid.pilots(each) for each in rounds]
    heard = sum(c.size * modes.frequency[p].conj().T @ modes.frequency[p] for c, p in pilots)
    snrs, vectors = np.linalg.eigh(heard)
    seen = vectors[:, snrs >= min(1, snrs[-1])]
    return np.asarray(seen @ seen.conj().T, np.complex128)


def stretches(modes: NDArray[Any]) -> Iterator[list[NDArray[Any]]]:
    """Yield the forms of the energy in overlapping halves, then quarters, then eighths.

    The rows of ``modes``, subcarriers or OFDM symbols, are what is divided. The halving stops once
    the channel is nearly constant over a stretch.
    """
    length = len(modes)
    for _ in range(_MOST_HALVINGS):
        powers = np.linalg.eigvalsh(modes[:length].conj().T @ modes[:length])
        if powers.size < 2 or powers[-2] < _SECOND_MODE * powers[-1]:
            return
        length = -(-length // 2)
        count = round(2 * len(modes) / length) - 1
        firsts = np.unique(np.linspace(0, len(modes) - length, count).round().astype(int))
        yield [modes[k : k + length].conj().T @ modes[k : k + length] for k in firsts]
