"""Compiled loops for whole packets: drawing fades, their weights, and the estimated gains."""

import numpy as np

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels import simd
from vlnsf_ray.channels.simd import LANES, Singles, Words, f32
from vlnsf_ray.jit import kernel


@kernel
def draw_vectors(
    state: Words,
    laws: Singles,
    other_variance: np.float32,
    other_mean: np.float32,
    antennas: int,
    out: Singles,
    energy: Singles,
) -> None:
    """Draw a vector v ~ CN((mean, 0, …), variance·I) of ``antennas`` entries for each packet.

    ``out[row, packet]`` gets Re v₀, Im v₀ and the power of the other entries, and ``energy`` ‖v‖².
    The rows of ``laws[row, lane]`` are the variance, the mean, and the probability of using
    ``other_variance`` and ``other_mean`` instead.
    """
    lanes, variance, mean = np.empty(4 * LANES, f32), np.empty(LANES, f32), np.empty(LANES, f32)
    own_variance, own_mean, chance = laws[0], laws[1], laws[2]
    for start in range(0, energy.size, LANES):
        for lane in range(LANES):
            is_other = simd.uniform(simd.next_word(state, lane)) < chance[lane]
            usual_variance, usual_mean = own_variance[lane], own_mean[lane]
            variance[lane] = other_variance if is_other else usual_variance
            mean[lane] = other_mean if is_other else usual_mean
        for lane in range(LANES):
            lanes[lane], lanes[LANES + lane] = simd.complex_normal(state, lane)
            lanes[2 * LANES + lane] = f32(0)
        for _ in range(antennas - 1):
            for lane in range(LANES):
                lanes[2 * LANES + lane] -= simd.log(simd.uniform(simd.next_word(state, lane)))
        for lane in range(LANES):
            spread = np.sqrt(variance[lane])
            along, across = mean[lane] + spread * lanes[lane], spread * lanes[LANES + lane]
            rest = variance[lane] * simd.greater(lanes[2 * LANES + lane], f32(0))
            lanes[lane], lanes[LANES + lane], lanes[2 * LANES + lane] = along, across, rest
            lanes[3 * LANES + lane] = along * along + across * across + rest
        for row in range(4):
            target, source = (out[row] if row < 3 else energy)[start:], lanes[row * LANES :]
            for lane in range(LANES):
                target[lane] = source[lane]


@kernel
def sum_log_mixtures(
    values: Singles, slope: np.float32, offset: np.float32, share: np.float32
) -> Singles:
    """Σ over the rows of log(1 − share + share·exp(slope·value + offset))."""
    total = np.zeros(values.shape[1], f32)
    for number in range(values.shape[0]):
        row = values[number]
        for k in range(total.size):
            ratio = simd.exp(simd.lesser(slope * row[k] + offset, f32(80)))
            total[k] += simd.log(f32(1) - share + share * ratio)
    return total


@kernel
def weigh(statistics: Singles, slopes: Singles, offsets: Singles) -> Floats:
    """[packet]: the importance weight, 1/Σ exp(slopes·statistics + offsets) over the parts.

    The offsets include the log of each part's share. The packets number a multiple of ``LANES``.
    """
    weights = np.empty(statistics.shape[1])
    exponent, mixture = np.empty(LANES, f32), np.empty(LANES, f32)
    for start in range(0, weights.size, LANES):
        mixture[:] = 0
        for part in range(offsets.size):
            exponent[:] = offsets[part]
            for row in range(statistics.shape[0]):
                slope, values = slopes[part, row], statistics[row, start:]
                for lane in range(LANES if slope else 0):
                    exponent[lane] += slope * values[lane]
            for lane in range(LANES):
                # The cap keeps float32 finite. A packet that reaches it has negligible weight.
                mixture[lane] += simd.exp(simd.lesser(exponent[lane], f32(80)))
        target = weights[start:]
        for lane in range(LANES):
            target[lane] = f32(1) / mixture[lane]
    return weights


@kernel
def estimate(amplitudes: Singles, errors: Singles, variance: np.float32) -> Singles:
    """[row, packet]: the gains Re t, Im t and b, from ‖a‖ and errors scaled to ``variance``."""
    block, spread = np.empty((3, amplitudes.size), f32), np.sqrt(variance)
    along, across, rest = errors[0], errors[1], errors[2]
    true_i, true_q, seen = block[0], block[1], block[2]
    for k in range(amplitudes.size):
        x, y = amplitudes[k] + spread * along[k], spread * across[k]
        seen[k] = np.sqrt(x * x + y * y + variance * rest[k] + f32(1e-20))
    for k in range(amplitudes.size):
        ratio = amplitudes[k] / seen[k]
        true_i[k], true_q[k] = (
            ratio * (amplitudes[k] + spread * along[k]),
            -ratio * spread * across[k],
        )
    return block
