"""The parts (components) of the importance-sampling mixture of a tapped delay line.

To *tilt* is to multiply the density of x by exp(−θ·xᴴQx), for one of the quadratic forms Q in
``forms``. x stays Gaussian, with the covariance (I + θ·Q)⁻¹. Each form has a *ladder* of increasing
θ, and each *rung* of it is one part. The parts of a misled form also raise the variance of its ξ.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.mixture import Parts, peers_of, tilt_ladders
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.channels.tdl import _draw_kernels as kernels
from vlnsf_ray.channels.tdl.forms import Forms
from vlnsf_ray.channels.tdl.grid import Grid, Placed
from vlnsf_ray.channels.tdl.modes import Modes, modes_of
from vlnsf_ray.threads import one_numpy_thread

# The variance of ξ in the parts of a misled form. Its true variance is 1.
_MISLED = 8.0


@dataclass(frozen=True, eq=False)
class Tilts(Parts):
    """The tables that define every part, sorted by form. Part 0 is the true distribution."""

    modes: Modes
    forms: Forms
    # [mode, mode, real or imaginary, form]: the eigenvectors in frequency of every form.
    rotations: Singles
    # [mode in frequency, entry, entry, part]: (I + θ·Q)^(−1/2), in the basis of ``rotations``.
    roots: Singles
    # [part]: the number of its form.
    form_of: Indices

    def apply(self, parts: Indices, x: Singles) -> None:
        """Transform each lane of x in place, from CN(0, I) to the distribution of its part."""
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

    # θ = 0 gives part 0, and for each misled form a part with a larger ξ but no fade.
    first_misled, antennas = forms.count - len(forms.misled), modes.grid.antennas
    lowest = [(form, 0, 0.0) for form in (0, *range(first_misled, forms.count))]
    parts = sorted(lowest + tilt_ladders(values, antennas))
    form_of, rungs, thetas = map(np.array, zip(*parts, strict=True))
    precisions = 1 + thetas[:, None, None] * values[form_of]
    # A symmetric root does not depend on the signs of the eigenvectors.
    roots = (vectors[form_of] / np.sqrt(precisions)[:, :, None]) @ vectors[form_of].swapaxes(2, 3)

    slopes = np.zeros((form_of.size, forms.count + len(forms.misled)))
    slopes[np.arange(form_of.size), form_of] = -thetas
    misled = form_of >= first_misled
    slopes[misled, form_of[misled] + len(forms.misled)] = 1 - 1 / _MISLED
    return Tilts(
        slopes=slopes,
        offsets=antennas * np.log(precisions).sum(axis=(1, 2)) - misled * math.log(_MISLED),
        peers=peers_of(forms.families[form_of], rungs),
        is_plain=np.append(0.0, form_of[1:] < forms.plain),
        quick_parts=int(np.searchsorted(form_of, len(forms.in_time))),
        quick_rows=len(forms.in_time),
        modes=modes,
        forms=forms,
        rotations=np.array(
            np.stack([rotations.real, rotations.imag]).transpose(2, 3, 0, 1), f32, order="C"
        ),
        roots=np.array(np.moveaxis(roots, 0, -1), f32, order="C"),
        form_of=form_of,
    )
