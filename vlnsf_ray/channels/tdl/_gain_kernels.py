"""The compiled loops that turn modes into the gains of each resource element, a packet a lane."""

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels.fades import Indices
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.jit import inline, kernel

# Packets are taken this many at a time, so that one antenna's modes stay in the fastest cache.
TILE = 128
# The places in the scratch array of the two parts of â and of a, and of the modes in frequency.
_SEEN_I, _SEEN_Q, _TRUE_I, _TRUE_Q, _MODES = (TILE * row for row in range(5))


@kernel
def add_product(matrix: NDArray[np.complex64], x: Singles, out: Singles) -> None:
    """``out`` += ``matrix``·``x``, for vectors that are [entry, real or imaginary, lane]."""
    for row, column in np.ndindex(matrix.shape):
        a, b = matrix[row, column].real, matrix[row, column].imag
        x_i, x_q, y_i, y_q = x[column, 0], x[column, 1], out[row, 0], out[row, 1]
        for lane in range(x_i.size):
            i, q = x_i[lane], x_q[lane]
            y_i[lane] += a * i - b * q
            y_q[lane] += a * q + b * i


@inline
def _at_time(g: Singles, time: Singles, antenna: int, first: int, out: Singles) -> None:
    """Sum the modes in time. ``out`` is [mode in frequency, real or imaginary, lane], flattened."""
    for mode in range(g.shape[0]):
        for part in range(2):
            target = out[(2 * mode + part) * TILE :]
            for lane in range(TILE):
                target[lane] = f32(0)
            for k in range(time.size):
                source, factor = g[mode, k, part, antenna, first:], time[k]
                for lane in range(TILE):
                    target[lane] += factor * source[lane]


@inline
def _at_frequency(modes: Singles, u: Singles, out: Singles) -> None:
    """Sum an even number of modes in frequency, two in each pass. ``u`` has their two parts."""
    for lane in range(2 * TILE):
        out[lane] = f32(0)
    for pair in range(u.size // 4):
        a, b, c, d = u[4 * pair], u[4 * pair + 1], u[4 * pair + 2], u[4 * pair + 3]
        x = modes[4 * TILE * pair :]
        for lane in range(TILE):
            i, q, next_i, next_q = x[lane], x[TILE + lane], x[2 * TILE + lane], x[3 * TILE + lane]
            real = out[lane] + a * i - b * q + c * next_i - d * next_q
            imaginary = out[TILE + lane] + a * q + b * i + c * next_q + d * next_i
            out[lane], out[TILE + lane] = real, imaginary


@kernel
def combine(
    truth: Singles,
    estimate: Singles,
    is_perfect: bool,
    time: Singles,
    frequency: Singles,
    symbols: Indices,
    subcarriers: Indices,
    scratch: Singles,
    out: Singles,
) -> None:
    """Fill ``out[element, row, packet]`` with the rows Re t, Im t and b.

    ``truth`` and ``estimate`` are g and ĝ, as [mode in frequency, mode in time, real or imaginary,
    antenna, packet]. ``time`` is V[symbol]. ``frequency`` is U[subcarrier], as pairs of floats,
    with a mode of zeros where that makes their number even. ``scratch`` starts as zeros.
    """
    seen_modes, true_modes = scratch[_MODES:], scratch[_MODES + frequency.shape[1] * TILE :]
    for first in range(0, out.shape[2], TILE):
        for antenna in range(truth.shape[3]):
            for k in range(symbols.size):
                if k == 0 or symbols[k] != symbols[k - 1]:
                    _at_time(estimate, time[symbols[k]], antenna, first, seen_modes)
                    if not is_perfect:
                        _at_time(truth, time[symbols[k]], antenna, first, true_modes)
                along, across, power = out[k, 0, first:], out[k, 1, first:], out[k, 2, first:]
                if antenna == 0:
                    for lane in range(TILE):
                        along[lane], across[lane], power[lane] = f32(0), f32(0), f32(1e-20)
                _at_frequency(seen_modes, frequency[subcarriers[k]], scratch[_SEEN_I:])
                if not is_perfect:
                    _at_frequency(true_modes, frequency[subcarriers[k]], scratch[_TRUE_I:])
                    for lane in range(TILE):
                        a, b = scratch[_SEEN_I + lane], scratch[_SEEN_Q + lane]
                        c, d = scratch[_TRUE_I + lane], scratch[_TRUE_Q + lane]
                        along[lane] += a * c + b * d
                        across[lane] += a * d - b * c
                for lane in range(TILE):
                    a, b = scratch[_SEEN_I + lane], scratch[_SEEN_Q + lane]
                    power[lane] += a * a + b * b
        for k in range(symbols.size):
            along, across, power = out[k, 0, first:], out[k, 1, first:], out[k, 2, first:]
            for lane in range(TILE):
                seen = np.sqrt(power[lane])
                real, imaginary = along[lane] / seen, across[lane] / seen
                along[lane], across[lane], power[lane] = (
                    seen if is_perfect else real,
                    imaginary,
                    seen,
                )


def scratch_rows(frequency: Singles) -> int:
    """The rows of ``TILE`` floats that ``combine`` needs as scratch."""
    return _MODES // TILE + 2 * int(frequency.shape[1])
