"""The complex AWGN channel: y = x + CN(0, 1), with any modulation and antipodal feedback.

A *rail* is the in-phase or the quadrature component of a symbol.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from vlnsf_ray.bounds.law import Floats, Law, add, deposit, dyadic_step, trim
from vlnsf_ray.channels._modulation import LEVELS, Modulation, capacity_bound, spacing
from vlnsf_ray.channels.base import GaussianChannel
from vlnsf_ray.channels.feedback import AntipodalLink, FixedLink, Link
from vlnsf_ray.spec.channel import register_channel

# Noise beyond this many standard deviations, of probability 4e-28, is counted as an error.
_REACH = 11.0
_POINTS = 2**15
_RESOLUTION = 256


@register_channel
class Awgn(GaussianChannel):
    """The metric is the information density. Its law comes from quadrature, without sampling."""

    kind = "awgn"
    as_if_absent = (("modulation", "qpsk"),)

    modulation: Modulation | None = None

    @property
    def alphabet(self) -> Modulation:
        """The modulation, QPSK unless stated."""
        return self.modulation or "qpsk"

    @property
    def levels(self) -> int:
        """The number of amplitudes on each rail; 0 for Gaussian inputs."""
        return LEVELS[self.alphabet]

    @property
    def gap(self) -> float:
        """The distance between neighbouring amplitudes, over a rail's noise standard deviation."""
        return spacing(self.levels) * math.sqrt(2 * self.snr) if self.levels else 0.0

    def exact_law(self) -> Law:
        return _qam_law(self.gap, self.levels) if self.levels else _gaussian_law(self.snr)

    def capacity_bound(self) -> float:
        return capacity_bound(self.alphabet, self.snr)

    def _own_link(self) -> Link:
        """Antipodal feedback at the SNR 2ρ_f, since only the real half of the noise disturbs it."""
        return (
            FixedLink() if math.isinf(self.feedback_snr) else AntipodalLink(2 * self.feedback_snr)
        )


@lru_cache(maxsize=8)
def _qam_law(gap: float, levels: int) -> Law:
    """The law of a QAM symbol's information density, the sum of those of two independent rails.

    With m = ``levels`` amplitudes x_k, of which x is sent, and noise w ~ N(0, 1), a rail has
    log m − log Σ_k exp((w² − (w + x − x_k)²)/2) nats.
    """
    noise = np.linspace(-_REACH, _REACH, _POINTS)
    gaps = gap * np.arange(levels)
    # By symmetry, only the lower half of the amplitudes needs to be sent.
    offsets = (sent - gaps[:, None] for sent in gaps[: levels // 2])
    doubts = [special.logsumexp(-each * (noise + each / 2), axis=0) for each in offsets]
    weights = np.tile(np.exp(-(noise**2) / 2), levels // 2)
    rail = _on_lattice(math.log(levels) - np.concatenate(doubts), weights)
    rail = replace(rail, lost=rail.lost + math.erfc(_REACH / math.sqrt(2)))
    return add(rail, rail, _RESOLUTION)


def _gaussian_law(snr: float) -> Law:
    """The law of a Gaussian symbol's information density, log(1 + ρ) + √(ρ/(1 + ρ))·Z nats.

    Z has the Laplace density exp(−|z|)/2.
    """
    reach = _REACH**2 / 2
    z = np.linspace(-reach, reach, 16 * _POINTS + 1)
    law = _on_lattice(math.log1p(snr) + math.sqrt(snr / (1 + snr)) * z, np.exp(-np.abs(z)))
    return replace(law, lost=law.lost + math.exp(-reach))


def _on_lattice(metrics: Floats, weights: Floats) -> Law:
    step = dyadic_step(max(float(np.ptp(metrics)), 0.1) / 2**14)
    return trim(deposit(metrics, weights / weights.sum(), step))
