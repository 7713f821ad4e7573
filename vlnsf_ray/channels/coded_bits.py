"""The channels as a real code sees them: coded bits in, log-likelihood ratios out.

An LLR is log P[0]/P[1] in nats. All noise is made from standard normal draws, one for each bit or
rail (I or Q component), so that designs can be compared on the same packets.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from vlnsf_ray.bounds.law import Floats
from vlnsf_ray.channels._demapper import symbol_llrs
from vlnsf_ray.channels._modulation import LEVELS, spacing
from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.bec import Bec
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.bsc import Bsc
from vlnsf_ray.channels.fades import Gains, SymbolGains
from vlnsf_ray.channels.fading_model import FadingModel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.channels.simd import Singles, f32
from vlnsf_ray.jit import kernel
from vlnsf_ray.spec.channel import ChannelSpec

Bits = NDArray[np.uint8]
# Given a count, returns that many N(0, 1) draws for each packet, as [packet, draw].
Noise = Callable[[int], Singles]
# The floor on a log-likelihood. An LLR large enough to be affected is recomputed in the log domain.
_LOG_TINY = -600.0


class BitChannel(ABC):
    """Carries ``bits_a_symbol`` coded bits in each channel use."""

    bits_a_symbol: int = 1

    def for_round(self, layout: RoundLayout) -> "BitChannel":
        """The channel of a round, which may have a modulation of its own."""
        return self

    @abstractmethod
    def llrs(self, bits: Bits, noise: Noise, block: Gains | None) -> Singles:
        """[packet, bit]: the received LLRs. ``block`` has the gains, or is None without fading."""


class Memoryless(BitChannel):
    """A channel with independent noise on each bit and exact LLRs.

    The posterior probabilities that a decoder computes from such LLRs are exact too.
    """

    @property
    @abstractmethod
    def bhattacharyya(self) -> float:
        """The Bhattacharyya parameter, E[exp(−LLR/2)] when a 0 is sent."""

    @abstractmethod
    def pairwise(self, weights: Floats, gamma: float | None) -> Floats:
        """The union bound's pairwise term, for codewords at each Hamming distance in ``weights``.

        It is E[min(1, exp(γ − D))], where D is the sum of that many LLRs when 0 is sent. Without
        ``gamma`` it is the pairwise error probability P[D ≤ 0].
        """


@dataclass(frozen=True)
class _Antipodal(Memoryless):
    """±√ρ in N(0, 1) noise."""

    snr: float
    bits_a_symbol: int = 1

    def llrs(self, bits: Bits, noise: Noise, block: Gains | None) -> Singles:
        signs = f32(1) - f32(2) * bits
        return f32(2 * self.snr) * signs + f32(2 * math.sqrt(self.snr)) * noise(bits.shape[1])

    @property
    def bhattacharyya(self) -> float:
        return math.exp(-self.snr / 2)

    def pairwise(self, weights: Floats, gamma: float | None) -> Floats:
        mean = np.maximum(2 * self.snr * weights, 1e-300)
        spread = np.sqrt(2 * mean)
        if gamma is None:
            return np.where(weights > 0, special.ndtr(-mean / spread), 1.0)
        above = np.exp(gamma + special.log_ndtr(-(gamma + mean) / spread))
        return np.where(weights > 0, special.ndtr((gamma - mean) / spread) + above, 1.0)


@dataclass(frozen=True)
class _Flips(Memoryless):
    crossover: float

    @property
    def _llr(self) -> float:
        return float(-special.logit(self.crossover))

    def llrs(self, bits: Bits, noise: Noise, block: Gains | None) -> Singles:
        flipped = noise(bits.shape[1]) < special.ndtri(self.crossover)
        return np.where(bits != flipped, f32(-self._llr), f32(self._llr))

    @property
    def bhattacharyya(self) -> float:
        return 2 * math.sqrt(self.crossover * (1 - self.crossover))

    def pairwise(self, weights: Floats, gamma: float | None) -> Floats:
        if self.crossover == 0:
            return np.where(weights > 0, 0.0, 1.0)
        # D ≤ γ with at least ``fewest`` flips. Over fewer flips, the mean of exp(−D) is the
        # binomial CDF with p and 1 − p swapped.
        fewest = np.ceil((weights - (gamma or 0.0) / self._llr) / 2 - 1e-9).clip(0)
        counts = weights.astype(np.int64)
        under = special.bdtrc(fewest - 1, counts, self.crossover)
        if gamma is None:
            return np.asarray(under)
        above = np.where(
            fewest > 0, special.bdtr((fewest - 1).clip(0), counts, 1 - self.crossover), 0
        )
        return np.asarray(under + math.exp(gamma) * above)


@dataclass(frozen=True)
class _Erasures(Memoryless):
    erasure: float

    def llrs(self, bits: Bits, noise: Noise, block: Gains | None) -> Singles:
        erased = noise(bits.shape[1]) < special.ndtri(self.erasure)
        return np.where(erased, f32(0), np.where(bits, f32(-np.inf), f32(np.inf)))

    @property
    def bhattacharyya(self) -> float:
        return self.erasure

    def pairwise(self, weights: Floats, gamma: float | None) -> Floats:
        return np.asarray(self.erasure**weights)


@dataclass(frozen=True)
class _Qam(BitChannel):
    """QAM, Gray-mapped as in 3GPP TS 38.211 §5.1, and demapped with the metric q(x, z) at s = 1.

    The bits of a symbol share its noise, and those of a block share its channel estimate. The
    posterior probabilities that a decoder computes from these LLRs are therefore not exact.
    """

    snr: float
    bits_a_symbol: int

    def for_round(self, layout: RoundLayout) -> BitChannel:
        return _Qam(self.snr, layout.allocation.bits_per_symbol) if layout.allocation else self

    def llrs(self, bits: Bits, noise: Noise, block: Gains | None) -> Singles:
        if block is None:
            gain = math.sqrt(self.snr)
            block = np.repeat(np.array([[gain], [0], [gain]], f32), len(bits), axis=1)
        draws = np.ascontiguousarray(noise(2 * bits.shape[1] // self.bits_a_symbol))
        amplitudes = gray_amplitudes(self.bits_a_symbol // 2)
        if isinstance(block, SymbolGains):
            return symbol_llrs(np.ascontiguousarray(bits), draws, *block, amplitudes.astype(f32))
        return _qam_llrs(np.ascontiguousarray(bits), draws, np.ascontiguousarray(block), amplitudes)


def gray_amplitudes(bits: int) -> Floats:
    """A rail's amplitude for each label, whose lowest bit is sent first and gives the sign.

    >>> (gray_amplitudes(2) * 10**0.5).round().tolist()
    [1.0, -1.0, 3.0, -3.0]
    """
    labels, amplitudes = np.arange(2**bits), np.zeros(2**bits)
    for place in reversed(range(bits)):
        amplitudes = (1 - 2 * (labels >> place & 1)) * (2 ** (bits - 1 - place) - amplitudes)
    return amplitudes * spacing(2**bits) / 2


@kernel
def _qam_llrs(bits: Bits, noise: Singles, block: Singles, amplitudes: Floats) -> Singles:
    """[packet, bit]: the LLRs of a block whose symbols share the gains ``block[row, packet]``.

    A symbol's even bits select its I amplitude, and its odd bits its Q amplitude.
    """
    places, llrs = round(math.log2(amplitudes.size)), np.empty(bits.shape, np.float32)
    scores, likelihoods, sent = np.empty(amplitudes.size), np.empty(amplitudes.size), np.empty(2)
    for packet, symbol in np.ndindex(len(bits), noise.shape[1] // 2):
        first, seen = 2 * places * symbol, float(block[2, packet])
        for rail in range(2):
            label = 0
            for place in range(places):
                label |= bits[packet, first + 2 * place + rail] << place
            sent[rail] = amplitudes[label]
        for rail in range(2):
            z = block[0, packet] * sent[rail] + (2 * rail - 1) * block[1, packet] * sent[1 - rail]
            z += noise[packet, 2 * symbol + rail] * math.sqrt(0.5)
            peak = -np.inf
            for label in range(amplitudes.size):
                scores[label] = -((z - seen * amplitudes[label]) ** 2)
                peak = max(peak, scores[label])
            if places == 1:
                llrs[packet, first + rail] = scores[0] - scores[1]
                continue
            for label in range(amplitudes.size):
                likelihoods[label] = math.exp(max(scores[label] - peak, _LOG_TINY))
            for place in range(places):
                zero = one = 0.0
                for label in range(amplitudes.size):
                    one += likelihoods[label] * (label >> place & 1)
                    zero += likelihoods[label] * (~label >> place & 1)
                llr = math.log(zero / one)
                if abs(llr) > -_LOG_TINY / 2:
                    llr = _log_sum(scores, place, 0) - _log_sum(scores, place, 1)
                llrs[packet, first + 2 * place + rail] = llr
    return llrs


@kernel
def _log_sum(scores: Floats, place: int, bit: int) -> float:
    """log Σ exp(score) over the labels that have ``bit`` at ``place``."""
    peak, total = -np.inf, 0.0
    for label in range(scores.size):
        if label >> place & 1 == bit:
            peak = max(peak, scores[label])
    for label in range(scores.size):
        if label >> place & 1 == bit:
            total += math.exp(scores[label] - peak)
    return peak + math.log(total)


def bit_channel(channel: ChannelSpec) -> BitChannel | None:
    """The channel as a carrier of coded bits. None for Gaussian inputs or a user's own channel."""
    if isinstance(channel, BiAwgn):
        return _Antipodal(channel.snr)
    if isinstance(channel, Bsc):
        return _Flips(channel.crossover)
    if isinstance(channel, Bec):
        return _Erasures(channel.erasure)
    if isinstance(channel, Awgn) and channel.alphabet == "qpsk":
        return _Antipodal(channel.snr, bits_a_symbol=2)
    if isinstance(channel, Awgn | FadingModel) and (levels := LEVELS[channel.alphabet]):
        return _Qam(channel.snr, 2 * int(math.log2(levels)))
    return None
