"""Compiled loops that tilt ``LANES`` packets at a time, and evaluate their quadratic forms.

x has the axes of ``GridFades.entries``. Kernels that treat real parts, imaginary parts and antennas
alike take them merged into one axis, of *copies*. Energies are summed in float64, since the energy
of a deep fade is a small difference of large terms.
"""

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.simd import LANES, Singles, f32
from vlnsf_ray.jit import inline, kernel


@inline
def _look_up(table: Singles, places: Indices, out: Singles) -> None:
    for lane in range(LANES):
        out[lane] = table[np.uint64(places[lane])]


@inline
def _copy(source: Singles, target: Singles) -> None:
    for k in range(source.size):
        target[k] = source[k]


@kernel
def colour(roots: Singles, parts: Indices, x: Singles) -> None:
    """In place, multiply each frequency mode's entries by the ``roots`` of the lane's part."""
    across, size, copies, _ = x.shape
    mixed, factor = np.empty((size, copies, LANES), f32), np.empty(LANES, f32)
    for mode in range(across):
        mixed[:] = 0
        for row, column in np.ndindex(size, size):
            _look_up(roots[mode, row, column], parts, factor)
            for copy in range(copies):
                source, target = x[mode, column, copy], mixed[row, copy]
                for lane in range(LANES):
                    target[lane] += factor[lane] * source[lane]
        _copy(mixed.reshape(-1), x[mode].reshape(-1))


@kernel
def rotate(rotations: Singles, forms: Indices, along: int, inverse: bool, x: Singles) -> None:
    """In place, multiply g by the rotation in frequency of the lane's form, or by its inverse.

    g is the first ``along`` entries of x.
    """
    across, antennas, sign = x.shape[0], x.shape[3], f32(-1 if inverse else 1)
    mixed = np.zeros((across, along, 2, antennas, LANES), f32)
    real, imaginary = np.empty(LANES, f32), np.empty(LANES, f32)
    for row, column in np.ndindex(across, across):
        entry = rotations[column, row] if inverse else rotations[row, column]
        _look_up(entry[0], forms, real)
        _look_up(entry[1], forms, imaginary)
        for mode, antenna in np.ndindex(along, antennas):
            x_i, x_q = x[column, mode, 0, antenna], x[column, mode, 1, antenna]
            y_i, y_q = mixed[row, mode, 0, antenna], mixed[row, mode, 1, antenna]
            for lane in range(LANES):
                a, b, i, q = real[lane], sign * imaginary[lane], x_i[lane], x_q[lane]
                y_i[lane] += a * i - b * q
                y_q[lane] += a * q + b * i
    for row in range(across):
        _copy(mixed[row].reshape(-1), x[row].reshape(-1))


@inline
def _add_products(first: Singles, second: Singles, total: Floats) -> None:
    for lane in range(LANES):
        total[lane] += np.float64(first[lane]) * np.float64(second[lane])


@inline
def _add_multiple(products: Floats, factor: float, total: Floats) -> None:
    for lane in range(LANES if factor else 0):
        total[lane] += factor * products[lane]


@kernel
def time_energies(forms: Floats, x: Singles) -> Floats:
    """[form, lane]: xᴴQx summed over antennas, for forms that do not couple modes in frequency."""
    across, size, copies, _ = x.shape
    energies, products = np.zeros((len(forms), LANES)), np.empty(LANES)
    for mode, row in np.ndindex(across, size):
        for column in range(row + 1):
            products[:] = 0
            for copy in range(copies):
                _add_products(x[mode, row, copy], x[mode, column, copy], products)
            for form in range(len(energies)):
                factor = forms[form, mode, row, column] * (1 if row == column else 2)
                _add_multiple(products, factor, energies[form])
    return energies


@kernel
def products(left: Singles, right: Singles, factors: Floats) -> Floats:
    """[j, k, real or imaginary, lane]: Σ_i ``factors``[i]·conj(``left``[j, i])·``right``[k, i].

    The sum is over all antennas too.
    """
    sums = np.zeros((len(left), len(right), 2, LANES))
    for row, column in np.ndindex(len(left), len(right)):
        real, imaginary = sums[row, column, 0], sums[row, column, 1]
        for entry, antenna in np.ndindex(factors.size, left.shape[3]):
            left_i, left_q = left[row, entry, 0, antenna], left[row, entry, 1, antenna]
            right_i, right_q = right[column, entry, 0, antenna], right[column, entry, 1, antenna]
            factor = factors[entry]
            for lane in range(LANES):
                a, b = np.float64(left_i[lane]), np.float64(left_q[lane])
                c, d = np.float64(right_i[lane]), np.float64(right_q[lane])
                real[lane] += factor * (a * c + b * d)
                imaginary[lane] += factor * (a * d - b * c)
    return sums


@kernel
def weighted_entries(weights: Floats, x: Singles) -> Singles:
    """Σ over the entries of ``weights[mode in frequency, entry]``·x, as an x with one entry."""
    sums = np.zeros((len(x), 1, 2, x.shape[3], LANES), f32)
    for mode, entry in np.ndindex(weights.shape):
        weight, source, target = (
            f32(weights[mode, entry]),
            x[mode, entry].ravel(),
            sums[mode].ravel(),
        )
        for k in range(source.size):
            target[k] += weight * source[k]
    return sums
