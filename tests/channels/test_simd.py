import platform
import re

import numba
import numpy as np
import pytest
from scipy import stats

from vlnsf_ray.channels import _qpsk_blocks, biawgn, simd, symbols
from vlnsf_ray.jit import OPTIONS

LANES = simd.LANES


def mapped(routine, values):
    """The routine inside a compiled loop, as the samplers use it."""

    @numba.njit(**OPTIONS)
    def loop(values):
        out = np.empty(values.size, np.float32)
        for k in range(values.size):
            out[k] = routine(values[k])
        return out

    return loop(values).astype(float)


@numba.njit(**OPTIONS)
def words(state, count):
    out = np.empty((count, LANES), np.uint32)
    for k in range(count):
        for lane in range(LANES):
            out[k, lane] = simd.next_word(state, lane)
    return out


@numba.njit(**OPTIONS)
def pairs(first, second):
    out = np.empty((2, first.size))
    for k in range(first.size):
        out[0, k], out[1, k] = simd.gaussians(first[k], second[k])
    return out


def stream(seed, count):
    return words(simd.seed_lanes(np.random.default_rng(seed)), count)


def test_exp_matches_float64_over_its_whole_range():
    x = np.linspace(-80, 88, 2_000_001).astype(np.float32)
    assert np.abs(mapped(simd.exp, x) / np.exp(x.astype(float)) - 1).max() < 2e-7


def test_exp_of_a_huge_negative_is_tiny_and_positive():
    values = mapped(simd.exp, np.array([-81, -1e6, -3e38], np.float32))
    assert values == pytest.approx(np.exp(-80), rel=1e-6, abs=0)


def test_log_matches_float64_from_tiny_to_huge_and_around_one():
    x = np.concatenate([np.geomspace(2e-38, 3e38, 10**6), np.linspace(0.5, 2, 10**6)])
    x = x.astype(np.float32)
    exact = np.log(x.astype(float))
    assert (np.abs(mapped(simd.log, x) - exact) <= 3e-7 * np.abs(exact)).all()


def test_softplus_matches_float64_in_both_tails():
    x = np.concatenate([np.linspace(-100, 100, 10**6), [-1e7, 1e7]]).astype(np.float32)
    exact = np.logaddexp(0, x.astype(float))
    ours = mapped(simd.log, mapped(simd.doubt, x).astype(np.float32)) + np.maximum(x, 0)
    assert (np.abs(ours - exact) <= 2e-7 + 6e-8 * exact).all()


def test_gaussians_match_box_muller_in_float64_out_to_the_last_word():
    rng = np.random.default_rng(0)
    first = np.concatenate([np.arange(4096), np.geomspace(4096, 2**32 - 1, 10**6)])
    first, second = first.astype(np.uint32), rng.integers(0, 2**32, first.size, dtype=np.uint32)
    second[:4] = 0, 2**31 - 1, 2**31, 2**32 - 1
    level = ((first >> 1) + 0.5) / 2**31
    angle = 2 * np.pi * (second / 2**32) - np.pi / 2
    exact = np.sqrt(-2 * np.log(level)) * np.array([np.cos(angle), np.sin(angle)])
    error = np.abs(pairs(first, second) - exact).max(axis=0)
    assert np.hypot(*exact).max() > 6.6
    assert error[level < 0.99].max() < 3e-6
    # Next to 1 a float32 level is coarse, which moves a radius that is itself almost 0.
    assert error.max() < 3e-4


def test_gaussian_draws_have_the_right_tails_and_are_independent():
    x, y = pairs(*stream(1, 16_000).reshape(2, -1))
    both = np.concatenate([x, y])
    for level in (0.0, 1.0, 2.0, 3.0, 4.0, 4.5):
        expected = both.size * stats.norm.sf(level)
        for side in (both, -both):
            assert abs(np.count_nonzero(side > level) - expected) < 4.5 * np.sqrt(expected)
    for left, right in ((x, y), (x * x, y * y)):
        assert abs(np.corrcoef(left, right)[0, 1]) < 4.5 / np.sqrt(x.size)


def test_the_generator_is_xoshiro128_plus_plus():
    state = simd.seed_lanes(np.random.default_rng(2))
    s = [int(word) for word in state[7::LANES]]

    def rotate(word, bits):
        return (word << bits | word >> 32 - bits) % 2**32

    expected = []
    for _ in range(50):
        expected.append((rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32)
        mixed = [s[0] ^ s[1] ^ s[3], s[0] ^ s[1] ^ s[2], s[0] ^ s[2] ^ (s[1] << 9) % 2**32]
        s = [*mixed, rotate(s[1] ^ s[3], 11)]
    assert words(state, 50)[:, 7].tolist() == expected


def test_lanes_steps_and_seeds_are_independent():
    count = 4000
    draws = np.hstack([stream(3, count), stream(4, count)]) / 2**32
    correlations = np.corrcoef(draws.T)[np.triu_indices(2 * LANES, 1)] * np.sqrt(count)
    assert np.abs(correlations).max() < 6
    assert correlations.std() == pytest.approx(1, abs=0.01)
    cells = (draws[:-1:2] * 32).astype(int) * 32 + (draws[1::2] * 32).astype(int)
    assert stats.chisquare(np.bincount(cells.ravel())).pvalue > 1e-4


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    "name", ["bin_symbols", "draw_blocks", "draw_rails", "redraw_from_posterior", "add_rails"]
)
@pytest.mark.slow
def test_samplers_compile_to_vector_instructions(name):
    state = simd.seed_lanes(np.random.default_rng(0))
    lanes = np.ones(symbols.ROWS * LANES, np.float32)
    function = getattr(
        {"bin_symbols": biawgn, "draw_blocks": _qpsk_blocks}.get(name, symbols), name
    )
    arguments = {
        "bin_symbols": (state, lanes, state.copy(), np.float32(1), 1, np.zeros(9)),
        "draw_blocks": (state, (1.0, 0.0, 1.0, 1.0), lanes),
        "add_rails": (lanes,),
    }.get(name, (state, lanes))
    # Code loaded from the disk cache has no assembly to show.
    fresh = numba.njit(**OPTIONS)(function.py_func)
    fresh(*arguments)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    assert len(re.findall(r"(?:mul|fmadd\d+)ps\s", assembly)) >= 12
