"""The ways in which a packet of grants fails, as the parts of an importance-sampling mixture.

As in ``tdl.forms``, each way is a Hermitian form Q for which xᴴQx is small, and a part multiplies
the density of x by exp(−θ·xᴴQx). Grants lie on different PRBs, so here a form couples all of x, and
is kept as its few significant eigenvectors. The weights are exact for any form.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.mixture import Parts, peers_of, tilt_ladders
from vlnsf_ray.channels.nr.slots import Packet, Slot
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.channels.tdl._gain_kernels import add_product
from vlnsf_ray.channels.tdl.forms import stretches
from vlnsf_ray.channels.tdl.modes import Complexes
from vlnsf_ray.threads import one_numpy_thread

# The values of β in the forms Σ |H|² − β·Σ |H − Ĥ|², beside β = 0.
_ERROR_WEIGHTS = (0.7, 3.0)
# The pilots' noise is tilted too if it has no more entries than this.
_MOST_NOISE = 96
# Eigenvalues under this fraction of a form's largest are left out of it.
_WEAKEST = 1e-4


@dataclass(frozen=True, eq=False)
class SlotTilts(Parts):
    """The parts for one ``Packet``. Only the first ``vectors.shape[1]`` entries of x are tilted."""

    # The eigenvectors of all forms as rows, conjugated, with their eigenvalues. Those of form k end
    # at ``ends[k + 1]``.
    vectors: NDArray[np.complex64]
    values: Floats
    ends: list[int]
    # [part]: the number of its form, and its θ.
    form_of: Indices
    thetas: Floats

    def apply(self, parts: Indices, x: Singles) -> None:
        """Give each packet of ``x[entry, re or im, antenna, packet]`` the law of its part."""
        size, forms = self.vectors.shape[1], np.where(parts > 0, self.form_of[parts], -1)
        for form in np.unique(forms[forms >= 0]).tolist():
            packets, own = np.flatnonzero(forms == form), slice(*self.ends[form : form + 2])
            chosen = x[:size].take(packets, axis=-1)
            along = np.zeros((own.stop - own.start, *chosen.shape[1:]), f32)
            add_product(self.vectors[own], _flat(chosen), _flat(along))
            shrunk = (1 + np.outer(self.values[own], self.thetas[parts[packets]])) ** -0.5
            along *= (shrunk - 1).astype(f32)[:, None, None]
            add_product(self.vectors[own].conj().T.copy(), _flat(along), _flat(chosen))
            x[:size, ..., packets] = chosen

    def statistics(self, x: Singles, forms: int) -> Singles:
        """[form, packet]: xᴴQx, summed over the antennas, for the first so many ``forms``."""
        rows, size = self.ends[forms], self.vectors.shape[1]
        with one_numpy_thread():
            along = self.vectors[:rows] @ (x[:size, 0] + 1j * x[:size, 1]).reshape(size, -1)
        powers = (along.real**2 + along.imag**2).reshape(rows, *x.shape[2:]).sum(axis=1)
        return np.add.reduceat(self.values[:rows, None] * powers, self.ends[:forms]).astype(f32)


def _flat(x: Singles) -> Singles:
    return x.reshape(len(x), 1, 2, -1)


@lru_cache(maxsize=16)
def tilts_of(packet: Packet) -> SlotTilts:
    with one_numpy_thread():
        plain, others = _families(packet)
        families = plain + others
        spectra = [np.linalg.eigh(form) for family in families for form in family]
    kept = [np.abs(values) >= _WEAKEST * np.abs(values).max() for values, _ in spectra]
    values = np.array([each * is_kept for (each, _), is_kept in zip(spectra, kept, strict=True)])
    rows = [each.conj().T[is_kept] for (_, each), is_kept in zip(spectra, kept, strict=True)]
    antennas = packet.propagation.grid.antennas
    ladders = tilt_ladders(values, antennas) if packet.propagation.fades else []
    form_of, rungs, thetas = map(np.array, zip(*sorted([(0, 0, 0.0), *ladders]), strict=True))
    slopes = np.zeros((form_of.size, len(values)))
    slopes[np.arange(form_of.size), form_of] = -thetas
    family_of = np.repeat(np.arange(len(families)), [len(family) for family in families])
    return SlotTilts(
        slopes=slopes,
        offsets=antennas * np.log1p(thetas[:, None] * values[form_of]).sum(axis=1),
        peers=peers_of(family_of[form_of], rungs),
        is_plain=np.append(0.0, form_of[1:] < len(plain)),
        quick_parts=int(np.searchsorted(form_of, len(plain))),
        quick_rows=len(plain),
        vectors=np.array(np.concatenate(rows), np.complex64, order="C"),
        values=values[np.array(kept)],
        ends=list(accumulate(map(len, rows), initial=0)),
        form_of=form_of,
        thetas=thetas,
    )


def _families(packet: Packet) -> tuple[list[list[Complexes]], list[list[Complexes]]]:
    """The forms of the energy in the first rounds, and the other forms, by family."""
    firsts = list(accumulate((across * along for across, along in packet.shapes), initial=0))
    has_noise = 0 < firsts[-1] - firsts[1] <= _MOST_NOISE
    size, noises = firsts[-1 if has_noise else 1], iter(firsts[1:])

    def padded(form: NDArray[Any]) -> Complexes:
        return np.pad(form, (0, size - len(form)))

    plain, others = [], []
    energy = error = np.zeros((size, size), np.complex128)
    for slots in packet.rounds:
        u, in_time = slots[0].frequency, sum(slot.time.T @ slot.time for slot in slots)
        before, own = energy, padded(np.kron(u.conj().T @ u, in_time))
        plain.append([energy := before + own])
        if before.any():
            others.append([own])
        if has_noise:
            error = error + sum(_error_form(slot, next(noises), size) for slot in slots)
            others += [[energy - weight * error] for weight in _ERROR_WEIGHTS]
        # A code of high rate fails as soon as one stretch of its band fades.
        for level in list(stretches(u))[:2]:
            others.append([before + padded(np.kron(form, in_time)) for form in level])
    return plain, others


def _error_form(slot: Slot, first_noise: int, size: int) -> Complexes:
    """Σ |H − Ĥ|² over the slot, whose w starts at entry ``first_noise`` of x."""
    own, u, v = slot.estimate, slot.frequency, slot.time
    assert own is not None
    e = np.zeros((len(u), len(own.of_noise)), np.complex128)
    e[np.arange(len(u))[:, None], own.firsts[:, None] + np.arange(own.frequency.shape[1])] = (
        own.frequency
    )
    to_g = np.eye(own.of_fades.shape[1], size)
    to_c = own.of_fades @ to_g + own.of_noise.reshape(-1, 1) * np.eye(
        own.of_noise.size, size, first_noise
    )
    crossed = to_g.T @ np.kron(u.conj().T @ e, v.T @ own.time) @ to_c
    of_truth = to_g.T @ np.kron(u.conj().T @ u, v.T @ v) @ to_g
    of_estimate = to_c.conj().T @ np.kron(e.conj().T @ e, own.time.T @ own.time) @ to_c
    return np.asarray(of_truth + of_estimate - crossed - crossed.conj().T)
