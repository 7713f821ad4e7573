"""The parts of the mixture from which a tapped delay line's packets are drawn.

A part tilts the law of x by exp(−θ·xᴴQx), which leaves it Gaussian with the covariance
(I + θ·Q)⁻¹. Each form Q has a ladder of θ. The parts of a misled form also widen its ξ.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import RAREST, STRIDE, Indices
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl import _draw_kernels as kernels
from vlnsf_ray.channels.tdl.forms import Forms
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.modes import Modes, modes_of
from vlnsf_ray.threads import one_numpy_thread

# A ladder ends where the energy that is left, over the noise variance, carries next to nothing.
_WEAKEST = 0.3
_MOST_RUNGS, _STEPS_A_RUNG = 16, 8
# The variance of a widened ξ.
_MISLED = 8.0


@dataclass(frozen=True, eq=False)
class Tilts:
    """The parts are in the order of their forms. Part 0 is the true law."""

    modes: Modes
    forms: Forms
    # [mode, mode, real or imaginary, form]: the eigenvectors in frequency of every form.
    rotations: Singles
    # [mode in frequency, entry, entry, part]: (I + θ·Q)^(−1/2), between those rotations.
    roots: Singles
    # The form of each part, and a number that it shares with the same rung of that form's family.
    form_of: Indices
    peers: Indices
    # A part's log density over the true one is ``slopes``·``forms.statistics`` + ``offsets``.
    slopes: Floats
    offsets: Floats

    @property
    def is_plain(self) -> Floats:
        """1 for the parts that only weaken whole rounds, and 0 for the rest."""
        return np.append(0.0, self.form_of[1:] < self.forms.plain)

    @property
    def quick_parts(self) -> int:
        """How many parts have a form in time."""
        return int(np.searchsorted(self.form_of, len(self.forms.in_time)))

    def apply(self, parts: Indices, x: Singles) -> None:
        """Turn each lane of x from the true law to that of its part."""
        forms, along = self.form_of[parts], self.modes.shape[1]
        if is_rotated := forms.max() >= len(self.forms.in_time):
            kernels.rotate(self.rotations, forms, along, True, x)
        kernels.colour(self.roots, parts, x.reshape(*x.shape[:2], -1, LANES))
        if is_rotated:
            kernels.rotate(self.rotations, forms, along, False, x)
        if (lanes := np.flatnonzero(forms >= self.forms.count - len(self.forms.misled))).size:
            self.forms.mislead(x, lanes, forms[lanes], math.sqrt(_MISLED))


@lru_cache(maxsize=16)
def tilts_of(grid: Grid, rounds: tuple[Placed, ...]) -> Tilts:
    """The parts for a packet with these rounds."""
    with one_numpy_thread():
        modes = modes_of(grid, rounds)
        return _tilts(modes, Forms.of(modes, rounds))


def _tilts(modes: Modes, forms: Forms) -> Tilts:
    across, size = forms.in_time.shape[1:3]
    values, vectors = np.linalg.eigh(forms.in_time)
    in_frequency, rotations = np.linalg.eigh(np.concatenate([forms.bands, forms.misled]))
    in_time = np.tile(np.pad(forms.time_powers, (0, forms.noise_places[-1])), (len(rotations), 1))
    in_time[len(forms.bands) :, 1:] = 0
    values = np.concatenate([values, in_frequency[:, :, None] * in_time[:, None]])
    vectors = np.concatenate([vectors, np.tile(np.eye(size), (len(rotations), across, 1, 1))])
    rotations = np.concatenate([np.tile(np.eye(across), (len(forms.in_time), 1, 1)), rotations])

    # A misled form has a rung without any fade, too.
    first_misled, antennas = forms.count - len(forms.misled), modes.grid.antennas
    lowest = [(form, 0, 0.0) for form in (0, *range(first_misled, forms.count))]
    parts = sorted(lowest + _ladders(values, antennas))
    form_of, rungs, thetas = map(np.array, zip(*parts, strict=True))
    precisions = 1 + thetas[:, None, None] * values[form_of]
    # A symmetric root does not depend on the signs of the eigenvectors.
    roots = (vectors[form_of] / np.sqrt(precisions)[:, :, None]) @ vectors[form_of].swapaxes(2, 3)

    slopes = np.zeros((form_of.size, forms.count + len(forms.misled)))
    slopes[np.arange(form_of.size), form_of] = -thetas
    misled = form_of >= first_misled
    slopes[misled, form_of[misled] + len(forms.misled)] = 1 - 1 / _MISLED
    return Tilts(
        modes,
        forms,
        np.array(np.stack([rotations.real, rotations.imag]).transpose(2, 3, 0, 1), f32, order="C"),
        np.array(np.moveaxis(roots, 0, -1), f32, order="C"),
        form_of,
        np.unique(forms.families[form_of] * (_MOST_RUNGS + 1) + rungs, return_inverse=True)[1],
        slopes,
        antennas * np.log(precisions).sum(axis=(1, 2)) - misled * math.log(_MISLED),
    )


def _ladders(values: Floats, antennas: int) -> list[tuple[int, int, float]]:
    """The form, the rung and the θ of each part, given the eigenvalues of each form.

    Rungs are ``STRIDE`` standard deviations of the log density apart. Steps that small also keep
    every 1 + θ·value positive.
    """
    values, parts = values.reshape(len(values), -1), []
    theta, climbing = np.zeros((len(values), 1)), np.ones(len(values), np.bool_)
    for rung in range(1, _MOST_RUNGS + 1):
        for _ in range(_STEPS_A_RUNG):
            spread = np.linalg.norm(values / (1 + theta * values), axis=1) * math.sqrt(antennas)
            theta[:, 0] += climbing * STRIDE / _STEPS_A_RUNG / np.maximum(spread, 1e-30)
        variances = 1 / (1 + theta * values)
        divergence = antennas * np.sum(variances - 1 - np.log(variances), axis=1)
        left = antennas * np.sum(np.abs(values) * variances, axis=1)
        if not (climbing := climbing & (divergence < RAREST) & (left > _WEAKEST)).any():
            break
        parts += [(form, rung, theta[form, 0]) for form in np.flatnonzero(climbing).tolist()]
    return parts
