"""Branch-free float32 routines that LLVM turns into vector instructions.

numba's own exp, log and generators are scalar calls, which keep the loop around them scalar.
Samplers instead use the routines here, in loops over ``LANES`` lanes. A *lane* is one independent
simulation, of a symbol, block or packet, with its own random generator. Every constant is cast,
because one bare Python number widens the whole expression to 64 bits.

Samplers keep their per-lane values in one array at constant offsets, where the compiler can see
that they do not overlap. They take several short loops over it rather than one long one, whose
chain of dependent instructions would be too long for the processor to overlap iterations.
"""

import math
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from vlnsf_ray.jit import inline, kernel

LANES = 512

f32, i32, u32 = np.float32, np.int32, np.uint32
Words = NDArray[np.uint32]
Singles = NDArray[np.float32]
_Number = TypeVar("_Number", np.float32, np.uint32)

# log 2 in two parts. The first has few enough bits that its product with an exponent is exact.
_LOG2_HIGH = 355 / 512
_LOG2_LOW = math.log(2) - _LOG2_HIGH
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def _fit(function: Any, low: float, high: float, degree: int) -> tuple[np.float32, ...]:
    """Power-series coefficients of the Chebyshev interpolant, which is close to minimax."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(f32(c) for c in series.convert(kind=np.polynomial.Polynomial).coef)


_EXP = _fit(lambda x: (np.expm1(x) - x) / x**2, -0.3466, 0.3467, 4)
_LOG = _fit(lambda x: (np.log1p(x) - x) / x**2, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 7)
_SIN = _fit(lambda x: np.sin(np.sqrt(x) * np.pi / 2) / np.sqrt(x), 0, 1, 4)
_COS = _fit(lambda x: np.cos(np.sqrt(x) * np.pi / 2), 0, 1, 4)


def _instruction(result: Any, argument: Any, emit: Any) -> Any:
    """One LLVM instruction as a function that jitted code can call."""

    def define(context: Any, value: Any) -> Any:
        return result(argument), lambda _, builder, signature, values: emit(builder, values[0])

    return intrinsic(define)


_bits = _instruction(types.int32, types.float32, lambda b, x: b.bitcast(x, ir.IntType(32)))
_float = _instruction(types.float32, types.int32, lambda b, x: b.bitcast(x, ir.FloatType()))
truncate = _instruction(types.int32, types.float32, lambda b, x: b.fptosi(x, ir.IntType(32)))


@inline
def lesser(a: np.float32, b: np.float32) -> np.float32:
    """min(a, b) without the NaN handling that slows the built-in."""
    return a if a < b else b


@inline
def greater(a: np.float32, b: np.float32) -> np.float32:
    """max(a, b) without the NaN handling that slows the built-in."""
    return a if a > b else b


@inline
def exp(x: np.float32) -> np.float32:
    """e^x for x ≤ 88, to a relative 2e-7. Below −80 it gives e^−80, clear of denormals."""
    x = greater(x, f32(-80))
    exponent = np.rint(x * f32(1 / math.log(2)))
    r = x - exponent * f32(_LOG2_HIGH) - exponent * f32(_LOG2_LOW)
    series = _EXP[0] + r * (_EXP[1] + r * (_EXP[2] + r * (_EXP[3] + r * _EXP[4])))
    mantissa = f32(1) + (r + r * r * series)
    return f32(_float(i32(_bits(mantissa) + i32(truncate(exponent) << 23))))


@inline
def log(x: np.float32) -> np.float32:
    """log x for a positive normal x, to a relative 3e-7."""
    bits = _bits(x)
    exponent = i32(i32(bits - _SQRT_HALF_BITS) >> 23)
    r = _float(i32(bits - i32(exponent << 23))) - f32(1)
    square = r * r
    low = (_LOG[0] + r * _LOG[1]) + square * (_LOG[2] + r * _LOG[3])
    high = (_LOG[4] + r * _LOG[5]) + square * (_LOG[6] + r * _LOG[7])
    return f32(f32(exponent) * f32(math.log(2)) + (r + square * (low + square * square * high)))


@inline
def doubt(llr: np.float32) -> np.float32:
    """1 + e^−|L| for an LLR L, so that log(1 + e^−L) = log(doubt) − min(L, 0) cannot overflow."""
    return f32(1) + exp(-np.abs(llr))


@inline
def uniform(word: np.uint32) -> np.float32:
    """The top 31 bits of a random word, as a number in (0, 1]."""
    return (f32(i32(word >> 1)) + f32(0.5)) * f32(2.0**-31)


@inline
def direction(word: np.uint32) -> tuple[np.float32, np.float32]:
    """(cos θ, sin θ) for the angle θ = 2π·word/2³² − π/2, to 3e-7."""
    x = f32(i32(u32(word << 1) ^ u32(1 << 31))) * f32(2.0**-31)
    y = x * x
    sine = x * (_SIN[0] + y * (_SIN[1] + y * (_SIN[2] + y * (_SIN[3] + y * _SIN[4]))))
    cosine = _COS[0] + y * (_COS[1] + y * (_COS[2] + y * (_COS[3] + y * _COS[4])))
    half_turn = i32(word & u32(1 << 31))
    return _float(i32(_bits(cosine) ^ half_turn)), _float(i32(_bits(sine) ^ half_turn))


@inline
def gaussians(first: np.uint32, second: np.uint32) -> tuple[np.float32, np.float32]:
    """Two independent N(0, 1) draws by Box–Muller. Their radius reaches 6.66."""
    radius = np.sqrt(f32(-2) * log(uniform(first)))
    cosine, sine = direction(second)
    return radius * cosine, radius * sine


@inline
def _rotate(word: np.uint32, bits: int) -> np.uint32:
    return u32(u32(word << bits) | u32(word >> (32 - bits)))


@inline
def next_word(state: Words, lane: int) -> np.uint32:
    """Advance one lane's generator: Blackman and Vigna's xoshiro128++, of period 2¹²⁸ − 1."""
    a, b = state[lane], state[LANES + lane]
    c, d = u32(state[2 * LANES + lane] ^ a), state[3 * LANES + lane]
    word = u32(_rotate(u32(a + d), 7) + a)
    d = u32(d ^ b)
    state[lane] = u32(a ^ d)
    state[LANES + lane] = u32(b ^ c)
    state[2 * LANES + lane] = u32(c ^ u32(b << 9))
    state[3 * LANES + lane] = _rotate(d, 11)
    return word


@inline
def complex_normal(state: Words, lane: int) -> tuple[np.float32, np.float32]:
    """The real and imaginary part of a CN(0, 1) draw."""
    i, q = gaussians(next_word(state, lane), next_word(state, lane))
    return i * f32(0.5**0.5), q * f32(0.5**0.5)


def aligned(rows: int, dtype: type[_Number]) -> NDArray[_Number]:
    """A flat array of ``rows``·``LANES`` zeros, aligned so that no vector spans two cache lines."""
    spare = np.zeros(rows * LANES + 16, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + rows * LANES]


def aligned_empty(shape: tuple[int, ...]) -> Singles:
    """An uninitialised float32 array that starts on a cache line."""
    spare = np.empty(math.prod(shape) + 16, f32)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + spare.size - 16].reshape(shape)


@kernel
def fill_normals(state: Words, spread: np.float32, out: Singles) -> None:
    """Fill ``out[row, lane]`` with N(0, ``spread``²) draws. The number of rows must be even."""
    pair = np.empty(2 * LANES, f32)
    for row in range(0, len(out), 2):
        for lane in range(LANES):
            pair[lane], pair[LANES + lane] = gaussians(
                next_word(state, lane), next_word(state, lane)
            )
        target = out[row : row + 2].reshape(-1)
        for place in range(2 * LANES):
            target[place] = spread * pair[place]


def normals(state: Words, shape: tuple[int, int]) -> Singles:
    """N(0, 1) draws, several times as quick as NumPy's."""
    size = math.prod(shape)
    out = np.empty((2 * -(-size // (2 * LANES)), LANES), f32)
    fill_normals(state, f32(1), out)
    return out.reshape(-1)[:size].reshape(shape)


def packet_streams(seeds: Words, label: int) -> Words:
    """A random state with one packet in each lane, set by ``seeds[word, packet]`` and ``label``.

    Different labels give a packet different streams. The words are mixed by the last step of
    Appleby's MurmurHash3. Spare lanes have seeds of 0.
    """
    state = aligned(4, u32)
    words = state.reshape(4, LANES)
    words[:, : seeds.shape[1]] = seeds
    words += u32((2 * label + 1) * 0x9E3779B9 % 2**32)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state ^= state >> shift
        state *= u32(factor)
    return state


def seed_lanes(generator: np.random.Generator) -> Words:
    """A fresh random state for every lane."""
    state = aligned(4, u32)
    state[:] = generator.integers(1, 2**32, state.size, dtype=u32)
    return state
