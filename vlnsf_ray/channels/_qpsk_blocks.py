"""The sampler of a fading block with one antenna and QPSK, the case that the paper treats.

The estimate of a = √ρ·h is â = a + e, with e ~ CN(0, 1/n_p).

At small ε, errors come from deep fades and misleading estimates, so blocks are importance-sampled.
Of every eight, three follow the true distribution, two have a log-uniform fade power, and three
have an error e of six times the true variance. In two of those three the fade is drawn near −e/2,
where the estimate points the wrong way and the metric is lowest. Each block is weighted by its true
density over that of the whole mixture, so no weight exceeds 8/3.
"""

import math

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.simd import LANES, Singles, Words, f32, u32
from vlnsf_ray.channels.symbols import DEFICIT, MEAN_I, MEAN_Q, ROWS, SPREAD, WEIGHT, add_qpsk
from vlnsf_ray.jit import inline, kernel

_ERROR_BOOST = 6.0
# Fades and estimation errors follow a randomly shifted Kronecker sequence, which is unbiased and
# covers them more evenly than independent draws. These are its four strides, in units of 2⁻³².
_STRIDES = tuple(int(2**32 * (math.sqrt(root) % 1)) | 1 for root in (1.25, 2, 3, 7))
_PARTS = 8


def bin_qpsk_blocks(
    generator: np.random.Generator, snr: float, k_factor: float, draw: Draw, steps: Floats
) -> Floats:
    """[length, bin]: weighted histograms of the metric of ``draw.count`` blocks.

    Bin k holds the blocks whose metric is k·``steps[length]`` nats below its maximum.
    """
    counts = np.zeros((len(draw.lengths), draw.bins))
    shifts = np.tile(generator.integers(0, 2**32, (4, _PARTS)), LANES // _PARTS)
    points = shifts + np.outer(_STRIDES, np.arange(LANES) // _PARTS)
    bin_blocks(
        simd.seed_lanes(generator),
        simd.aligned(ROWS, f32),
        (points % 2**32).astype(np.uint32).ravel(),
        (snr, k_factor, float(draw.n_p), float(draw.s)),
        draw.posterior,
        draw.count // LANES,
        draw.lengths.start,
        (1 / steps).astype(f32),
        counts,
    )
    return counts


@inline
def _odds(log_odds: np.float32) -> np.float32:
    # The cap keeps float32 finite. A block that reaches it has negligible weight.
    return simd.exp(simd.lesser(log_odds, f32(60)))


@kernel
def draw_blocks(points: Words, link: tuple[float, float, float, float], lanes: Singles) -> None:
    """Give each lane a new block: the means and standard deviation of its LLRs, and its weight.

    ``link`` is (ρ, K, n_p, s), and ``points`` is the Kronecker sequence, which this advances. Fades
    and errors are on the scale of a = √ρ·h. Each ``*_odds`` is a likelihood ratio: the density of a
    mixture component over the true density.
    """
    snr, k_factor, n_p, s = link
    sight, scatter = f32(math.sqrt(snr * k_factor / (k_factor + 1))), f32(snr / (k_factor + 1))
    # The log-uniform density levels off below this power, where a decoder gets next to nothing.
    floor = f32(0.01 * min(snr, 1.0))
    span = f32(math.log1p(snr / floor))
    for lane in range(LANES):
        part = lane % _PARTS
        deep, boosted, misled = (part == 3) | (part == 4), part >= 5, part >= 6

        error = simd.greater(-simd.log(simd.uniform(points[LANES + lane])), f32(1e-7))
        error = error * f32(_ERROR_BOOST) if boosted else error
        boost_odds = _odds(error * f32(1 - 1 / _ERROR_BOOST)) * f32(1 / _ERROR_BOOST)
        quarter_power = error * f32(0.25 / n_p)
        cosine, sine = simd.direction(points[2 * LANES + lane])
        half_x, half_y = np.sqrt(quarter_power) * cosine, np.sqrt(quarter_power) * sine

        level = simd.uniform(points[lane])
        normal_power = -simd.log(level) * (quarter_power if misled else scatter)
        deep_power = floor * (simd.exp(level * span) - f32(1))
        radius = np.sqrt(simd.greater(deep_power if deep else normal_power, f32(0)))
        cosine, sine = simd.direction(points[3 * LANES + lane])
        x = radius * cosine + (-half_x if misled else f32(0) if deep else sight)
        y = radius * sine + (-half_y if misled else f32(0))

        power = x * x + y * y
        surprise = ((x - sight) * (x - sight) + y * y) / scatter
        deep_odds = _odds(surprise) * (scatter / (span * (power + floor)))
        deep_odds = deep_odds if deep | (power <= f32(snr)) else f32(0)
        miss = ((x + half_x) * (x + half_x) + (y + half_y) * (y + half_y)) / quarter_power
        misled_odds = _odds(surprise - miss) * (scatter / quarter_power)
        mixture = f32(3) + f32(2) * deep_odds + (f32(1) + f32(2) * misled_odds) * boost_odds
        lanes[WEIGHT + lane] = f32(_PARTS) / simd.lesser(mixture, f32(1e36))

        seen_x, seen_y = x + f32(2) * half_x, y + f32(2) * half_y
        along, across = x * seen_x + y * seen_y, y * seen_x - x * seen_y
        lanes[MEAN_I + lane] = f32(2 * s) * (along - across)
        lanes[MEAN_Q + lane] = f32(2 * s) * (along + across)
        lanes[SPREAD + lane] = f32(2 * s) * np.sqrt(seen_x * seen_x + seen_y * seen_y)
        lanes[DEFICIT + lane] = f32(0)
    for axis in range(4):
        stride = u32(_STRIDES[axis] * (LANES // _PARTS))
        for lane in range(LANES):
            points[axis * LANES + lane] += stride


@kernel
def _bin_deficits(lanes: Singles, per_nat: np.float32, bins: Words, counts: Floats) -> None:
    last = f32(counts.size - 1)
    for lane in range(LANES):
        bins[lane] = simd.truncate(simd.lesser(lanes[DEFICIT + lane] * per_nat + f32(0.5), last))
    for lane in range(LANES):
        counts[bins[lane]] += lanes[WEIGHT + lane]


@kernel
def bin_blocks(
    state: Words,
    lanes: Singles,
    points: Words,
    link: tuple[float, float, float, float],
    posterior: bool,
    passes: int,
    shortest: int,
    per_nat: Singles,
    counts: Floats,
) -> None:
    """Draw ``passes`` blocks in each lane, and add them to the histograms ``counts``.

    Row r is the histogram of the deficit after ``shortest + r`` symbols.
    """
    bins = np.empty(LANES, np.uint32)
    for _ in range(passes):
        draw_blocks(points, link, lanes)
        for row in range(1 - shortest, per_nat.size):
            add_qpsk(state, lanes, posterior)
            if row >= 0:
                _bin_deficits(lanes, per_nat[row], bins, counts[row])
