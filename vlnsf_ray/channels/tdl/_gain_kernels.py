"""Compiled loops that turn mode coefficients into the gains of each resource element.

They are vectorised over packets. A *shape* is a real basis vector in frequency: ``Modes.shapes``.
"""

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.jit import inline, kernel

# Packets are taken this many at a time, so that one antenna's modes stay in the fastest cache.
TILE, _LANES_IN_CACHE = 64, 256
# The number of shapes that one pass adds up.
GROUP = 4
# Row offsets within one shape's coefficients, or within a sum over shapes: Re â, Im â, Re a and
# Im a. ``_FIELDS`` is the size of all four rows.
_SEEN_I, _SEEN_Q, _TRUE_I, _TRUE_Q, _FIELDS = (TILE * row for row in range(5))
_Group = tuple[np.float32, np.float32, np.float32, np.float32]


@kernel
def add_product(matrix: NDArray[np.complex64], x: Singles, out: Singles) -> None:
    """``out`` += ``matrix``·``x``, for vectors that are [entry, copy, real or imaginary, lane]."""
    lanes = x.shape[3]
    for copy in range(x.shape[1]):
        for first in range(0, lanes, _LANES_IN_CACHE):
            for row, column in np.ndindex(matrix.shape):
                a, b = matrix[row, column].real, matrix[row, column].imag
                x_i, x_q = x[column, copy, 0, first:], x[column, copy, 1, first:]
                y_i, y_q = out[row, copy, 0, first:], out[row, copy, 1, first:]
                for lane in range(min(lanes - first, _LANES_IN_CACHE)):
                    i, q = x_i[lane], x_q[lane]
                    y_i[lane] += a * i - b * q
                    y_q[lane] += a * q + b * i


@inline
def _at_time(g: Singles, time: Singles, antenna: int, first: int, row: int, out: Singles) -> None:
    """Evaluate each shape's coefficient at one OFDM symbol, whose V(t) is ``time``.

    The real and imaginary parts go to the two rows at the offset ``row`` of each shape in ``out``.
    """
    for shape, part in np.ndindex(g.shape[0], 2):
        target = out[_FIELDS * shape + row + part * TILE :]
        for lane in range(TILE):
            target[lane] = f32(0)
        for k in range(time.size):
            source, factor = g[shape, k, part, antenna, first:], time[k]
            for lane in range(TILE):
                target[lane] += factor * source[lane]


@inline
def _sum(x: Singles, place: int, u: _Group, start: np.float32) -> np.float32:
    """``start`` + Σ_k ``u[k]``·(shape k's coefficient at the offset ``place``), over one group."""
    early = start + u[0] * x[place] + u[1] * x[_FIELDS + place]
    return f32(early + u[2] * x[2 * _FIELDS + place] + u[3] * x[3 * _FIELDS + place])


@inline
def _add_antenna(
    x: Singles, shapes: Singles, is_perfect: bool, sums: Singles, out: Singles
) -> None:
    """Add one antenna's terms of Re âᴴa, Im âᴴa and ‖â‖² at one resource element to ``out``.

    With ``is_perfect``, only ‖â‖² is needed. The last group of shapes is added in the same pass
    that forms these products. ``sums`` holds the sum of the earlier groups, or zeros if none.
    """
    last, fields = shapes.size - GROUP, _TRUE_I if is_perfect else _FIELDS
    for k in range(0, last, GROUP):
        u, group = (shapes[k], shapes[k + 1], shapes[k + 2], shapes[k + 3]), x[_FIELDS * k :]
        if k:
            for place in range(fields):
                sums[place] = _sum(group, place, u, sums[place])
        else:
            for place in range(fields):
                sums[place] = _sum(group, place, u, f32(0))
    u = shapes[last], shapes[last + 1], shapes[last + 2], shapes[last + 3]
    group = x[_FIELDS * last :]
    if is_perfect:
        for lane in range(TILE):
            a = _sum(group, _SEEN_I + lane, u, sums[_SEEN_I + lane])
            b = _sum(group, _SEEN_Q + lane, u, sums[_SEEN_Q + lane])
            out[2 * TILE + lane] += a * a + b * b
    else:
        for lane in range(TILE):
            a = _sum(group, _SEEN_I + lane, u, sums[_SEEN_I + lane])
            b = _sum(group, _SEEN_Q + lane, u, sums[_SEEN_Q + lane])
            c = _sum(group, _TRUE_I + lane, u, sums[_TRUE_I + lane])
            d = _sum(group, _TRUE_Q + lane, u, sums[_TRUE_Q + lane])
            out[lane] += a * c + b * d
            out[TILE + lane] += a * d - b * c
            out[2 * TILE + lane] += a * a + b * b


@kernel
def combine(
    truth: Singles,
    estimate: Singles,
    is_perfect: bool,
    time: Singles,
    shapes: Singles,
    symbols: Indices,
    subcarriers: Indices,
    scratch: Singles,
    out: Singles,
) -> None:
    """Maximum-ratio combining: fill ``out[element, row, packet]`` with the gains Re t, Im t and b.

    ``truth`` and ``estimate`` are the coefficients [shape in frequency, mode in time, real or
    imaginary, antenna, packet] of a and â. ``time`` is V[OFDM symbol]. ``shapes[subcarrier]`` is
    zero-padded to a multiple of ``GROUP``. ``scratch`` has ``scratch_size`` floats, initially zero.
    """
    sums, x = scratch[:_FIELDS], scratch[_FIELDS : _FIELDS * (1 + shapes.shape[1])]
    products = scratch[_FIELDS + x.size :][: 3 * TILE * symbols.size]
    for first in range(0, out.shape[2], TILE):
        for place in range(products.size):
            products[place] = f32(0)
        for antenna in range(truth.shape[3]):
            for k in range(symbols.size):
                if k == 0 or symbols[k] != symbols[k - 1]:
                    _at_time(estimate, time[symbols[k]], antenna, first, _SEEN_I, x)
                    if not is_perfect:
                        _at_time(truth, time[symbols[k]], antenna, first, _TRUE_I, x)
                _add_antenna(x, shapes[subcarriers[k]], is_perfect, sums, products[3 * TILE * k :])
        for k in range(symbols.size):
            true_i, true_q, seen = out[k, 0, first:], out[k, 1, first:], out[k, 2, first:]
            own = products[3 * TILE * k :]
            for lane in range(TILE):
                norm = np.sqrt(own[2 * TILE + lane] + f32(1e-20))
                inverse = f32(1) / norm
                along, across = own[lane] * inverse, own[TILE + lane] * inverse
                true_i[lane], true_q[lane], seen[lane] = norm if is_perfect else along, across, norm


def scratch_size(shapes: int, elements: int) -> int:
    """The floats of scratch space that ``combine`` needs, for up to ``elements`` at a time."""
    return _FIELDS * (1 + shapes) + 3 * TILE * elements
