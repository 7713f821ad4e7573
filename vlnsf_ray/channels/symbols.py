"""Sampling of the decoding metric of the data symbols in a fading block.

Each symbol sees the scalar channel z = t·x + CN(0, 1) that ``fades`` defines, and its metric is
log q(x, z)/E[q(X, z)] nats, with s/σ² written s here. A square constellation splits into two
*rails*, I and Q. For QPSK their LLRs, positive in favour of the bit sent, are
L = 2s·b·(Re t ∓ Im t + N(0, 1)), and the metric is log 4 − Σ log(1 + exp(−L)).

The kernels sum the *deficit*: log M minus the metric for M points, or just minus the metric for
Gaussian inputs. Each SIMD lane simulates one block, with its values in the rows of ``lanes``.

With ``posterior``, the metric is that of a symbol drawn from the decoder's posterior, in place of
the symbol that was sent.
"""

import math

import numpy as np

from vlnsf_ray.channels import simd
from vlnsf_ray.channels._modulation import LEVELS, Modulation, spacing
from vlnsf_ray.channels.fades import SymbolGains
from vlnsf_ray.channels.simd import LANES, Singles, Words, f32, i32
from vlnsf_ray.jit import inline, kernel

ROWS = 20
# The offsets of the rows of ``lanes``. The first three are the means and the standard deviation of
# the QPSK LLRs, and ``_TRUE_I``, ``_TRUE_Q`` and ``_SEEN`` are the gains Re t, Im t and b.
MEAN_I, MEAN_Q, SPREAD, _LLR_I, _LLR_Q, DEFICIT, WEIGHT = (LANES * row for row in range(7))
_TRUE_I, _TRUE_Q, _SEEN = (LANES * row for row in range(7, 10))
# Each of these is two rows, one for each rail.
_UNIT, _PLACE, _NEAREST, _SUM, _LEFT = (LANES * row for row in range(10, 20, 2))


def sum_metrics(
    generator: np.random.Generator,
    blocks: Singles,
    modulation: Modulation,
    s: float,
    posterior: bool,
    lengths: range,
) -> Singles:
    """[length, block]: a block's metric in nats, after each of ``lengths`` data symbols.

    ``blocks[row, block]`` has the gains Re t, Im t and b.
    """
    sums = np.empty((len(lengths), blocks.shape[1]), f32)
    state, lanes, levels = simd.seed_lanes(generator), simd.aligned(ROWS, f32), LEVELS[modulation]
    step = f32(spacing(levels) if levels else 0)
    _sum_blocks(state, lanes, blocks, levels, step, f32(s), posterior, lengths.start, sums)
    return sums


@kernel
def _sum_blocks(
    state: Words,
    lanes: Singles,
    blocks: Singles,
    levels: int,
    step: np.float32,
    s: np.float32,
    posterior: bool,
    shortest: int,
    sums: Singles,
) -> None:
    most = 2 * math.log(max(levels, 1))
    for start in range(0, blocks.shape[1], LANES):
        for row in range(3):
            given, own = blocks[row, start:], lanes[_TRUE_I + row * LANES :]
            for lane in range(LANES):
                own[lane] = given[lane]
        _take_gains(lanes, step, s)
        lanes[DEFICIT : DEFICIT + LANES] = 0
        for row in range(1 - shortest, sums.shape[0]):
            _add_symbol(state, lanes, levels, step, s, posterior)
            if row >= 0:
                top, out = f32(most * (shortest + row)), sums[row, start:]
                for lane in range(LANES):
                    out[lane] = top - lanes[DEFICIT + lane]


class SymbolScorer:
    """Sums the metrics of symbols that each have their own gains, for one packet in each lane."""

    def __init__(self, state: Words, modulation: Modulation, s: float, posterior: bool) -> None:
        levels = LEVELS[modulation]
        self._state, self._lanes = state, simd.aligned(ROWS, f32)
        self._settings = levels, f32(spacing(levels) if levels else 0), f32(s), posterior
        self.totals = np.zeros(LANES)

    def add(self, gains: SymbolGains) -> None:
        """Simulate the symbols of one block, and add their metrics to ``totals``."""
        _sum_symbols(self._state, self._lanes, gains.rows, gains.trust, *self._settings)
        most = 2 * math.log(max(self._settings[0], 1)) * gains.trust.size
        self.totals += most - self._lanes[DEFICIT : DEFICIT + LANES]


@kernel
def _sum_symbols(
    state: Words,
    lanes: Singles,
    rows: Singles,
    trust: Singles,
    levels: int,
    step: np.float32,
    s: np.float32,
    posterior: bool,
) -> None:
    lanes[DEFICIT : DEFICIT + LANES] = 0
    for symbol in range(trust.size):
        for row in range(3):
            given, own = rows[symbol, row], lanes[_TRUE_I + row * LANES :]
            for lane in range(given.size):
                own[lane] = given[lane]
        _take_gains(lanes, step, s * trust[symbol])
        _add_symbol(state, lanes, levels, step, s * trust[symbol], posterior)


@inline
def _add_symbol(
    state: Words, lanes: Singles, levels: int, step: np.float32, s: np.float32, posterior: bool
) -> None:
    if levels == 2:
        add_qpsk(state, lanes, posterior)
    elif levels:
        add_qam(state, lanes, levels, step, s, posterior)
    else:
        add_gaussian(state, lanes, s, posterior)


@kernel
def _take_gains(lanes: Singles, step: np.float32, s: np.float32) -> None:
    for lane in range(LANES):
        seen = lanes[_SEEN + lane]
        spread = f32(2) * s * seen
        lanes[MEAN_I + lane] = spread * (lanes[_TRUE_I + lane] - lanes[_TRUE_Q + lane])
        lanes[MEAN_Q + lane] = spread * (lanes[_TRUE_I + lane] + lanes[_TRUE_Q + lane])
        lanes[SPREAD + lane] = spread
        lanes[_UNIT + lane] = lanes[_UNIT + LANES + lane] = np.sqrt(s) * seen * step


@kernel
def add_qpsk(state: Words, lanes: Singles, posterior: bool) -> None:
    """Receive one more symbol in each lane, and add log 4 minus its metric to the deficit."""
    draw_rails(state, lanes)
    if posterior:
        redraw_from_posterior(state, lanes)
    add_rails(lanes)


@kernel
def draw_rails(state: Words, lanes: Singles) -> None:
    """Draw the LLRs of the two bits of one more QPSK symbol in each lane."""
    for lane in range(LANES):
        i, q = simd.gaussians(simd.next_word(state, lane), simd.next_word(state, lane))
        lanes[_LLR_I + lane] = lanes[MEAN_I + lane] + lanes[SPREAD + lane] * i
        lanes[_LLR_Q + lane] = lanes[MEAN_Q + lane] + lanes[SPREAD + lane] * q


@kernel
def redraw_from_posterior(state: Words, lanes: Singles) -> None:
    """Score a symbol drawn from the decoder's posterior, in place of the one that was sent."""
    for lane in range(LANES):
        lanes[_LLR_I + lane] = _posterior_llr(lanes[_LLR_I + lane], simd.next_word(state, lane))
        lanes[_LLR_Q + lane] = _posterior_llr(lanes[_LLR_Q + lane], simd.next_word(state, lane))


@inline
def _posterior_llr(llr: np.float32, word: np.uint32) -> np.float32:
    certainty = f32(np.abs(llr))
    odds = simd.exp(-certainty)
    return -certainty if simd.uniform(word) * (f32(1) + odds) < odds else certainty


@kernel
def add_rails(lanes: Singles) -> None:
    """Add log 4 minus the symbol's metric to each lane's running deficit."""
    for lane in range(LANES):
        i, q = lanes[_LLR_I + lane], lanes[_LLR_Q + lane]
        wrong = simd.lesser(i, f32(0)) + simd.lesser(q, f32(0))
        lanes[DEFICIT + lane] += simd.log(simd.doubt(i) * simd.doubt(q)) - wrong


@kernel
def add_qam(
    state: Words, lanes: Singles, levels: int, step: np.float32, s: np.float32, posterior: bool
) -> None:
    """Receive one more QAM symbol in each lane, and add log M minus its metric to the deficit.

    On each rail, ``_PLACE`` is √s·z measured from the lowest amplitude, and ``_UNIT`` is the
    spacing of the amplitudes on that scale.
    """
    middle, root, count = f32(0.5 * (levels - 1)), np.sqrt(s), f32(levels * 2.0**-8)
    for lane in range(LANES):
        i, q = simd.gaussians(simd.next_word(state, lane), simd.next_word(state, lane))
        lanes[_LLR_I + lane], lanes[_LLR_Q + lane] = i * f32(0.5**0.5), q * f32(0.5**0.5)
    for lane in range(LANES):
        word = simd.next_word(state, lane)
        level_i = np.floor(f32(i32(word >> 24)) * count)
        level_q = np.floor(f32(i32((word >> 16) & 255)) * count)
        x_i, x_q = (level_i - middle) * step, (level_q - middle) * step
        off_i, off_q = lanes[_TRUE_I + lane] - lanes[_SEEN + lane], lanes[_TRUE_Q + lane]
        miss_i = root * (off_i * x_i - off_q * x_q + lanes[_LLR_I + lane])
        miss_q = root * (off_i * x_q + off_q * x_i + lanes[_LLR_Q + lane])
        lanes[_PLACE + lane] = miss_i + level_i * lanes[_UNIT + lane]
        lanes[_PLACE + LANES + lane] = miss_q + level_q * lanes[_UNIT + lane]
        lanes[_LLR_I + lane], lanes[_LLR_Q + lane] = miss_i * miss_i, miss_q * miss_q
    for rail in range(2 * LANES):
        place, unit = lanes[_PLACE + rail], lanes[_UNIT + rail]
        level = simd.lesser(simd.greater(np.rint(place / unit), f32(0)), f32(2) * middle)
        lanes[_NEAREST + rail] = (place - level * unit) * (place - level * unit)
        lanes[_SUM + rail] = f32(0)
    for number in range(levels):
        for rail in range(2 * LANES):
            miss = lanes[_PLACE + rail] - f32(number) * lanes[_UNIT + rail]
            lanes[_SUM + rail] += simd.exp(lanes[_NEAREST + rail] - miss * miss)
    if posterior:
        _redraw_levels(state, lanes, levels)
    for lane in range(LANES):
        beyond_i = lanes[_LLR_I + lane] - lanes[_NEAREST + lane]
        beyond_q = lanes[_LLR_Q + lane] - lanes[_NEAREST + LANES + lane]
        doubt = simd.log(lanes[_SUM + lane] * lanes[_SUM + LANES + lane])
        lanes[DEFICIT + lane] += doubt + simd.greater(beyond_i + beyond_q, f32(0))


@kernel
def _redraw_levels(state: Words, lanes: Singles, levels: int) -> None:
    for lane in range(LANES):
        # Inverse-CDF sampling. The factor stops rounding from passing the last likely amplitude.
        i = simd.uniform(simd.next_word(state, lane)) * f32(1 - 2e-6)
        q = simd.uniform(simd.next_word(state, lane)) * f32(1 - 2e-6)
        lanes[_LEFT + lane] = i * lanes[_SUM + lane]
        lanes[_LEFT + LANES + lane] = q * lanes[_SUM + LANES + lane]
    for number in range(levels):
        for rail in range(2 * LANES):
            miss = lanes[_PLACE + rail] - f32(number) * lanes[_UNIT + rail]
            left, drawn = lanes[_LEFT + rail], lanes[_LLR_I + rail]
            lanes[_LLR_I + rail] = miss * miss if left > 0 else drawn
            lanes[_LEFT + rail] = left - simd.exp(lanes[_NEAREST + rail] - miss * miss)


@kernel
def add_gaussian(state: Words, lanes: Singles, s: np.float32, posterior: bool) -> None:
    """Receive one more Gaussian symbol in each lane, and subtract its metric from the deficit.

    The metric is log g − s|z − bx|² + s|z|²/g, with g = 1 + s·b².
    """
    for lane in range(LANES):
        lanes[_PLACE + lane], lanes[_PLACE + LANES + lane] = simd.complex_normal(state, lane)
    for lane in range(LANES):
        x_i, x_q = lanes[_PLACE + lane], lanes[_PLACE + LANES + lane]
        w_i, w_q = simd.complex_normal(state, lane)
        seen, off_q = lanes[_SEEN + lane], lanes[_TRUE_Q + lane]
        off_i = lanes[_TRUE_I + lane] - seen
        miss_i, miss_q = off_i * x_i - off_q * x_q + w_i, off_i * x_q + off_q * x_i + w_q
        lanes[_LLR_I + lane], lanes[_LLR_Q + lane] = miss_i + seen * x_i, miss_q + seen * x_q
        lanes[_SUM + lane] = miss_i * miss_i + miss_q * miss_q
    if posterior:
        for lane in range(LANES):
            # The posterior is CN(s·b·z/g, 1/g).
            seen = lanes[_SEEN + lane]
            gain = f32(1) + s * seen * seen
            u_i, u_q = simd.complex_normal(state, lane)
            miss_i = lanes[_LLR_I + lane] / gain - seen / np.sqrt(gain) * u_i
            miss_q = lanes[_LLR_Q + lane] / gain - seen / np.sqrt(gain) * u_q
            lanes[_SUM + lane] = miss_i * miss_i + miss_q * miss_q
    for lane in range(LANES):
        z_i, z_q, seen = lanes[_LLR_I + lane], lanes[_LLR_Q + lane], lanes[_SEEN + lane]
        gain = f32(1) + s * seen * seen
        energy = (z_i * z_i + z_q * z_q) / gain
        lanes[DEFICIT + lane] -= simd.log(gain) + s * (energy - lanes[_SUM + lane])
