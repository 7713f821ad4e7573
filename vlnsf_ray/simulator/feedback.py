"""The feedback: the receiver repeats ACK or NACK, and the transmitter tests what arrives."""

import math

import numpy as np
from numpy.random import Generator

from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.bec import Bec
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.bsc import Bsc
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.simulator.decoder import Flags
from vlnsf_ray.simulator.symbols import Complexes, complex_noise, fades
from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.design import Round


def lasting_fades(channel: ChannelSpec, rng: Generator, packets: int) -> Complexes | None:
    """The feedback link's gains, [packet, antenna], where they last the whole packet."""
    if not (isinstance(channel, FadingModel) and channel.fades_last):
        return None
    return fades(rng, (packets, channel.feedback_antennas or 1), channel.line_of_sight)


def hears_ack(
    channel: ChannelSpec, rng: Generator, ack: Flags, each: Round, h: Complexes | None = None
) -> Flags:
    """What the transmitter decides, for receivers that send ACK where ``ack`` is true.

    ``h`` has their lasting fades, if there are any.
    """
    if channel.feedback_p_sc is not None and channel.feedback_p_cs is not None:
        flip = np.where(ack, channel.feedback_p_sc, channel.feedback_p_cs)
        return ack ^ (rng.random(ack.size) < flip)
    if not channel.needs_gamma_f:
        return ack
    n_f, gamma_f = each.n_f, each.gamma_f
    assert gamma_f is not None
    if isinstance(channel, BiAwgn):
        return _antipodal(rng, ack, n_f, gamma_f, channel.feedback_snr)
    if isinstance(channel, Awgn):
        # The real part of CN(0, 1) has half the variance.
        return _antipodal(rng, ack, n_f, gamma_f, 2 * channel.feedback_snr)
    if isinstance(channel, FadingModel):
        if h is None:
            h = fades(rng, (ack.size, channel.feedback_antennas or 1), channel.line_of_sight)
        return _on_off(rng, ack, n_f, gamma_f, channel.feedback_snr, h)
    if isinstance(channel, Bsc):
        return _vote(rng, ack, n_f, gamma_f, channel.feedback_crossover or channel.crossover)
    assert isinstance(channel, Bec)
    return _first_to_arrive(rng, ack, n_f, gamma_f, channel.feedback_erasure or channel.erasure)


def _antipodal(rng: Generator, ack: Flags, n_f: int, gamma_f: float, snr: float) -> Flags:
    """±√ρ_f in unit noise, read as ACK when Σ y / √n_f > −γ_f."""
    x = np.where(ack, math.sqrt(snr), -math.sqrt(snr))
    total = np.zeros(ack.size)
    for _ in range(n_f):
        total += x + rng.standard_normal(ack.size)
    return total / math.sqrt(n_f) > -gamma_f


def _on_off(
    rng: Generator, ack: Flags, n_f: int, gamma_f: float, snr: float, h: Complexes
) -> Flags:
    """√ρ_f or silence, read as ACK when Σ over the antennas of |Σ y|² > γ_f."""
    faded = h * np.where(ack, math.sqrt(snr), 0.0)[:, None]
    total = np.zeros_like(faded)
    for _ in range(n_f):
        total += faded + complex_noise(rng, h.shape)
    return np.asarray((np.abs(total) ** 2).sum(axis=1) > gamma_f)


def _vote(rng: Generator, ack: Flags, n_f: int, gamma_f: float, crossover: float) -> Flags:
    """Read as ACK when the number of NACK symbols received, plus U, is under γ_f."""
    nacks = np.zeros(ack.size)
    for _ in range(n_f):
        nacks += ack == (rng.random(ack.size) < crossover)
    return nacks + rng.random(ack.size) < gamma_f


def _first_to_arrive(rng: Generator, ack: Flags, n_f: int, gamma_f: float, erasure: float) -> Flags:
    """Read as ACK when score + U < γ_f: 0 if ACK arrives, 1 if nothing does, 2 if NACK does."""
    arrived = np.zeros(ack.size, dtype=np.bool_)
    for _ in range(n_f):
        arrived |= rng.random(ack.size) >= erasure
    score = np.where(arrived, np.where(ack, 0.0, 2.0), 1.0)
    return score + rng.random(ack.size) < gamma_f
