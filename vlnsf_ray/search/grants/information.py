"""The mutual information of a coded bit, as a function of the SNR of its resource element."""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from vlnsf_ray.channels.layouts import Allocation, TransportBlock
from vlnsf_ray.channels.nr.slots import Propagation, packet_of
from vlnsf_ray.channels.simd import Singles, f32

# The tables hold these values of log(SNR).
_LOWEST, _STEP = -12.0, 0.01
_LOG_SNRS = _LOWEST + _STEP * np.arange(2400)


@cache
def _with_known_gain(bits_per_symbol: int) -> Singles:
    """Bits for each coded bit of Gray-mapped QAM, whose bits are demapped separately."""
    levels = np.arange(2 ** (bits_per_symbol // 2))
    points = 2.0 * levels - levels[-1]
    points /= np.sqrt(np.mean(points**2))
    labels = (levels ^ levels >> 1)[:, None] >> np.arange(bits_per_symbol // 2) & 1
    noise, weights = special.roots_hermitenorm(32)
    coarse = _LOG_SNRS[::8]
    # [SNR, level sent, noise, level]
    gaps = np.exp(coarse / 2)[:, None, None, None] * np.subtract.outer(points, points)[:, None]
    likelihoods = np.exp(-((gaps + noise[:, None]) ** 2) / 2)
    agreeing = np.einsum("snml,nlb->snmb", likelihoods, labels[:, None] == labels[None])
    lost = np.log2(likelihoods.sum(axis=3, keepdims=True) / agreeing).mean(axis=(1, 3))
    information = (1 - lost @ weights / weights.sum()).clip(1e-12, 1 - 1e-6)
    return np.asarray(np.exp(np.interp(_LOG_SNRS, coarse, np.log(information))), f32)


def estimation_error(propagation: Propagation, each: Allocation) -> float:
    """The mean of |H − Ĥ|² in a slot of this grant, in units of the noise variance."""
    alone = each._replace(starts=(0,), versions=(0,), first_prb=0)
    return _error(propagation, alone._replace(bits_per_symbol=2, block=TransportBlock(0, 0)))


@lru_cache(maxsize=2**14)
def _error(propagation: Propagation, each: Allocation) -> float:
    estimate = packet_of(propagation, (each,)).slots[0].estimate
    return estimate.mean_error if estimate else 0.0


def bit_information(propagation: Propagation, each: Allocation, snrs: Singles) -> Singles:
    """Bits for each coded bit, where ``snrs`` is ρ·Σ|H|² over the antennas, at full power."""
    error, snrs = estimation_error(propagation, each), snrs * f32(each.power) + f32(1e-20)
    if propagation.estimator == "averaged":
        # The estimate is H plus noise, which is strongest next to H in a fade.
        snrs *= snrs / (snrs * f32(1 + error) + f32(propagation.grid.antennas * error))
    else:
        snrs *= f32(max(1 - error / (propagation.grid.snr * each.power), 1e-6) / (1 + error))
    places = (np.log(snrs + f32(1e-20)) * f32(1 / _STEP) - f32(_LOWEST / _STEP - 0.5)).astype(int)
    return np.asarray(_with_known_gain(each.bits_per_symbol).take(places, mode="clip"))
