"""The binary-input AWGN channel: y = ±√ρ + N(0, 1), with antipodal feedback."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from vlnsf_ray.bounds.law import LOG2, Floats, Law, from_deficits
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.base import Draw, Effort, GaussianChannel
from vlnsf_ray.channels.feedback import AntipodalLink, FixedLink, Link
from vlnsf_ray.channels.simd import LANES, Singles, Words, f32
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.channel import register_channel

_STEP = LOG2 / 2048
# The range of the sampled noise, in standard deviations. The tail below it, of probability 2e-28,
# is counted as an error. The tail above only helps the decoder, so leaving it out is safe.
_LOWEST_NOISE, _HIGHEST_NOISE = -11.0, 8.0
_START, _WIDTH, _LLR, _DOUBT, _WEIGHT = (LANES * row for row in range(5))


@register_channel
class BiAwgn(GaussianChannel):
    """One symbol's information density is log 2 − log(1 + exp(−2Z)) nats, Z ~ N(ρ, ρ)."""

    kind = "biawgn"
    effort = Effort(search=2**18, batch=2**12, most_symbols=2e9)

    def sample(self, generator: np.random.Generator, draw: Draw) -> list[Law]:
        amplitude = math.sqrt(self.snr)
        deepest = max(-2 * amplitude * (amplitude + _LOWEST_NOISE), 0) + LOG2
        counts = np.zeros(int(deepest / _STEP) + 4)
        state, lanes = simd.seed_lanes(generator), simd.aligned(5, f32)
        lanes[:_LLR] = np.concatenate(_strata())
        bins = simd.aligned(1, np.uint32)
        bin_symbols(state, lanes, bins, f32(amplitude), draw.count // LANES, counts)
        law = from_deficits(counts, LOG2, _STEP)
        return [replace(law, lost=law.lost + math.erfc(-_LOWEST_NOISE / math.sqrt(2)) / 2)]

    def capacity_bound(self) -> float:
        """The lesser of the real AWGN capacity, ½·log(1 + ρ), and one bit, in nats."""
        return min(math.log1p(self.snr) / 2, LOG2)

    @property
    def es_n0(self) -> float:
        """ρ/2, because real noise of unit variance has the density N0 = 2."""
        return self.snr / 2

    def _own_link(self) -> Link:
        return FixedLink() if math.isinf(self.feedback_snr) else AntipodalLink(self.feedback_snr)


@cache
def _strata() -> tuple[Singles, Singles]:
    """The lower edge and width of each lane's noise interval, for stratified sampling.

    The intervals are narrow in the bulk and wide in the tails. Each is drawn from equally often, so
    every pass reaches noise of probability 1e-28, and only the variance within an interval remains.
    """
    noise = np.linspace(_LOWEST_NOISE, _HIGHEST_NOISE, 4097)
    density = np.exp(-((noise + 1) ** 2) / 6) + np.where(noise < 0, 0.1, 0.02)
    share = np.cumsum(density) - density[0]
    edges = np.interp(np.linspace(0, share[-1], LANES + 1), share, noise).astype(f32)
    # Neighbouring lanes get distant intervals, so that successive updates hit different bins.
    order = np.arange(LANES) * 197 % LANES
    return edges[:-1][order], np.diff(edges)[order]


@kernel
def bin_symbols(
    state: Words, lanes: Singles, bins: Words, amplitude: np.float32, passes: int, counts: Floats
) -> None:
    """Add ``passes`` weighted symbols from each stratum to the histogram of log 2 − metric."""
    last = f32(counts.size - 1)
    for _ in range(passes):
        for lane in range(LANES):
            within = simd.uniform(simd.next_word(state, lane))
            noise = lanes[_START + lane] + lanes[_WIDTH + lane] * within
            lanes[_LLR + lane] = f32(2) * amplitude * (amplitude + noise)
            lanes[_WEIGHT + lane] = lanes[_WIDTH + lane] * simd.exp(f32(-0.5) * noise * noise)
        for lane in range(LANES):
            lanes[_DOUBT + lane] = simd.doubt(lanes[_LLR + lane])
        for lane in range(LANES):
            deficit = simd.log(lanes[_DOUBT + lane]) - simd.lesser(lanes[_LLR + lane], f32(0))
            bins[lane] = simd.truncate(simd.lesser(deficit * f32(1 / _STEP) + f32(0.5), last))
        for lane in range(LANES):
            counts[bins[lane]] += lanes[_WEIGHT + lane]
