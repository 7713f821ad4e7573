"""The soft demapper of square QAM where each symbol has its own gain, vectorised over packets."""

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.channels import simd
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.jit import inline, kernel

# Packets are demapped this many at a time. The gains are padded to a multiple of this number.
_TILE = 64
# Each row of the scratch array has the I components (rails) of a tile, and then its Q components.
_RAILS = 2 * _TILE
_Z, _SEEN, _LLR, _NEAREST, _SUM = (_RAILS * row for row in (0, 1, 2, 3, 5))


@kernel
def symbol_llrs(
    bits: NDArray[np.uint8], noise: Singles, gains: Singles, trust: Singles, amplitudes: Singles
) -> Singles:
    """[packet, bit]: the LLRs of ``bits``, after modulation and the channel ``gains``.

    A symbol's even bits select its I amplitude and its odd bits its Q amplitude, as indices
    (labels) into ``amplitudes``. ``noise[packet]`` has two N(0, 1) draws for each symbol. ``gains``
    and ``trust`` are the fields of ``SymbolGains``.
    """
    width = bits.shape[1] // trust.size
    llrs, rails = np.empty(bits.shape, f32), np.zeros(7 * _RAILS, f32)
    for first in range(0, len(bits), _TILE):
        count = min(len(bits) - first, _TILE)
        for symbol in range(trust.size):
            start, draw = np.uint64(width * symbol), np.uint64(2 * symbol)
            for lane in range(count):
                packet, label_i, label_q = np.uint64(first + lane), 0, 0
                for place in range(width // 2):
                    label_i |= bits[packet, start + np.uint64(2 * place)] << place
                    label_q |= bits[packet, start + np.uint64(2 * place + 1)] << place
                rails[_LLR + lane] = amplitudes[np.uint64(label_i)]
                rails[_LLR + _TILE + lane] = amplitudes[np.uint64(label_q)]
                rails[_Z + lane] = noise[packet, draw]
                rails[_Z + _TILE + lane] = noise[packet, draw + np.uint64(1)]
            _receive(rails, gains[symbol], first, np.sqrt(trust[symbol]))
            for place in range(width // 2):
                _demap(rails, amplitudes, place)
                column = start + np.uint64(2 * place)
                for lane in range(count):
                    packet = np.uint64(first + lane)
                    llrs[packet, column] = rails[_LLR + lane]
                    llrs[packet, column + np.uint64(1)] = rails[_LLR + _TILE + lane]
    return llrs


@inline
def _receive(rails: Singles, gains: Singles, first: int, scale: np.float32) -> None:
    """Pass one symbol of each packet in a tile through the channel, with ``scale`` = 1/σ.

    On entry the row ``_LLR`` holds the symbols and ``_Z`` the noise. On return ``_Z`` holds z/σ and
    ``_SEEN`` holds b/σ.
    """
    true_i, true_q, seen = gains[0, first:], gains[1, first:], gains[2, first:]
    for lane in range(_TILE):
        x_i, x_q, t_i, t_q = (
            rails[_LLR + lane],
            rails[_LLR + _TILE + lane],
            true_i[lane],
            true_q[lane],
        )
        w_i, w_q = rails[_Z + lane] * f32(0.5**0.5), rails[_Z + _TILE + lane] * f32(0.5**0.5)
        rails[_SEEN + lane] = rails[_SEEN + _TILE + lane] = scale * seen[lane]
        rails[_Z + lane] = scale * (t_i * x_i - t_q * x_q + w_i)
        rails[_Z + _TILE + lane] = scale * (t_i * x_q + t_q * x_i + w_q)


@inline
def _demap(rails: Singles, amplitudes: Singles, place: int) -> None:
    """Write the LLR of bit number ``place`` of each rail's label to the row ``_LLR``."""
    if amplitudes.size == 2:
        for rail in range(_RAILS):
            rails[_LLR + rail] = f32(4) * amplitudes[0] * rails[_SEEN + rail] * rails[_Z + rail]
        return
    for rail in range(2 * _RAILS):
        rails[_NEAREST + rail], rails[_SUM + rail] = f32(np.inf), f32(0)
    for label in range(amplitudes.size):
        nearest, amplitude = rails[_NEAREST + _RAILS * (label >> place & 1) :], amplitudes[label]
        for rail in range(_RAILS):
            miss = rails[_Z + rail] - amplitude * rails[_SEEN + rail]
            nearest[rail] = simd.lesser(nearest[rail], miss * miss)
    for label in range(amplitudes.size):
        own, amplitude = rails[_RAILS * (label >> place & 1) :], amplitudes[label]
        for rail in range(_RAILS):
            miss = rails[_Z + rail] - amplitude * rails[_SEEN + rail]
            own[_SUM + rail] += simd.exp(simd.lesser(own[_NEAREST + rail] - miss * miss, f32(0)))
    for rail in range(_RAILS):
        ratio = rails[_SUM + rail] / rails[_SUM + _RAILS + rail]
        further = rails[_NEAREST + _RAILS + rail] - rails[_NEAREST + rail]
        rails[_LLR + rail] = further + simd.log(ratio)
