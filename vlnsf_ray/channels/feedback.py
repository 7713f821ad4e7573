"""Feedback links: how a threshold γ_f trades p_sc (a lost ACK) against p_cs (a false ACK)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vlnsf_ray.bounds.law import SMALLEST, Floats
from vlnsf_ray.bounds.theorem import FeedbackErrors

# A feedback fade that lasts the whole packet is averaged over by quadrature: on this many values
# of its power, leaving out a tail of this probability at each end.
_FADES, _RAREST_FADE = 48, 1e-6
_ONE_FADE = np.ones(1)


@dataclass(frozen=True)
class FixedLink:
    """A feedback link with fixed error probabilities and no threshold. The default is noiseless."""

    p_sc: float = 0.0
    p_cs: float = 0.0

    def errors(self, n_f: int, gamma_f: float | None) -> tuple[float, float]:
        """(p_sc, p_cs), whatever the length and the threshold."""
        return self.p_sc, self.p_cs

    @property
    def shares(self) -> Floats:
        """[1.0]: the link has a single fading state. See ``ThresholdLink.shares``."""
        return _ONE_FADE

    def errors_by_fade(self, n_f: int, gamma_f: float | None) -> list[float]:
        """[p_cs, p_sc], in the order of ``ThresholdLink.errors_by_fade``."""
        return [self.p_cs, self.p_sc]


class ThresholdLink(ABC):
    """A link whose ACK or NACK is repeated ``n_f`` times and detected with the threshold γ_f.

    The detector is the Neyman–Pearson test of the paper's Lemma 1.
    """

    @abstractmethod
    def p_sc(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        """P[an ACK is read as a NACK]."""

    @abstractmethod
    def p_cs(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        """P[a NACK is read as an ACK]."""

    @abstractmethod
    def threshold(self, n_f: int, p_cs: ArrayLike) -> Floats:
        """The γ_f that gives ``p_cs``."""

    def errors(self, n_f: int, gamma_f: float | None) -> tuple[float, float]:
        """(p_sc, p_cs). Without a threshold, the transmitter reads all feedback as a NACK."""
        if gamma_f is None:
            return 1.0, 0.0
        p_sc, p_cs = float(self.p_sc(n_f, gamma_f)), float(self.p_cs(n_f, gamma_f))
        return min(max(p_sc, SMALLEST), 1.0), min(max(p_cs, SMALLEST), 1.0)

    @property
    def shares(self) -> Floats:
        """[fade]: the probability of each value of a feedback fade that lasts the whole packet.

        A link without such a fade has a single entry, 1.
        """
        return _ONE_FADE

    def p_sc_by_fade(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        """[..., fade]: p_sc given each of the fades in ``shares``."""
        return self.p_sc(n_f, gamma_f)[..., None]

    def errors_by_fade(self, n_f: int, gamma_f: float | None) -> list[float]:
        """p_cs, followed by p_sc given each of the fades in ``shares``."""
        p_sc, p_cs = self.errors(n_f, gamma_f)
        if gamma_f is None or self.shares.size == 1:
            return [p_cs] + [p_sc] * self.shares.size
        return [p_cs, *self.p_sc_by_fade(n_f, gamma_f)]


Link = FixedLink | ThresholdLink


def feedback_errors(link: Link, rounds: Sequence[Sequence[float]]) -> FeedbackErrors:
    """The ACK/NACK error probabilities, from ``link.errors_by_fade`` of each round."""
    table = np.array(rounds)
    return FeedbackErrors(table[:, 1:].copy(), table[:, 0].copy(), link.shares)


@dataclass(frozen=True)
class AntipodalLink(ThresholdLink):
    """±√ρ in unit-variance noise: p_sc = Q(√(n_f ρ) + γ_f) and p_cs = Q(√(n_f ρ) − γ_f).

    >>> [f"{p:.1e}" for p in AntipodalLink(snr=1.0).errors(n_f=9, gamma_f=-1.65)]
    ['8.9e-02', '1.7e-06']
    """

    snr: float

    def p_sc(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(-math.sqrt(n_f * self.snr) - np.asarray(gamma_f, float)))

    def p_cs(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(np.asarray(gamma_f, float) - math.sqrt(n_f * self.snr)))

    def threshold(self, n_f: int, p_cs: ArrayLike) -> Floats:
        return np.asarray(math.sqrt(n_f * self.snr) + special.ndtri(np.asarray(p_cs, float)))


@dataclass(frozen=True)
class OnOffLink(ThresholdLink):
    """√ρ for ACK and silence for NACK, read as ACK when Σ over R antennas of |Σ y|² > γ_f.

    Each antenna has one fade. p_cs = Γ(R, γ_f/n_f)/Γ(R), which for one antenna is exp(−γ_f/n_f).
    For Rayleigh fading p_sc = 1 − Γ(R, γ_f/(n_f(n_f ρ + 1)))/Γ(R); with a line of sight, or given
    the fade, the sum is noncentral χ². With ``lasting``, all of a packet's feedback sees the
    same fades.
    """

    snr: float
    k_factor: float = 0.0
    antennas: int = 1
    lasting: bool = False

    def p_sc(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        scattered = n_f * n_f * self.snr / (self.k_factor + 1)
        energy = np.maximum(np.asarray(gamma_f, float), 0) / (scattered + n_f)
        if self.k_factor == 0:
            one = self.antennas == 1
            return np.asarray(
                -np.expm1(-energy) if one else special.gammainc(self.antennas, energy)
            )
        return self._under(energy, self.antennas * self.k_factor * scattered / (scattered + n_f))

    def p_cs(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        energy = np.maximum(np.asarray(gamma_f, float), 0) / n_f
        one = self.antennas == 1
        return np.asarray(np.exp(-energy) if one else special.gammaincc(self.antennas, energy))

    def threshold(self, n_f: int, p_cs: ArrayLike) -> Floats:
        chance, one = np.asarray(p_cs, float), self.antennas == 1
        energy = -np.log(chance) if one else special.gammainccinv(self.antennas, chance)
        return np.asarray(n_f * energy)

    @property
    def shares(self) -> Floats:
        return self._fades[1] if self.lasting else _ONE_FADE

    def p_sc_by_fade(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        if not self.lasting:
            return super().p_sc_by_fade(n_f, gamma_f)
        energy = np.clip(np.asarray(gamma_f, float)[..., None] / n_f, 0, 1e6)
        # Cap the signal at 12 noise amplitudes above the threshold, where p_sc is negligible.
        signal = np.minimum(n_f * self.snr * self._fades[0], (np.sqrt(energy) + 12) ** 2)
        return self._under(energy, signal)

    def _under(self, energy: Floats, signal: ArrayLike) -> Floats:
        """P[‖m + CN(0, I)‖² < energy] for ‖m‖² = signal."""
        chance = special.chndtr(
            2 * np.minimum(energy, 1e6), 2 * self.antennas, 2 * np.array(signal)
        )
        return np.asarray(chance)

    @cached_property
    def _fades(self) -> tuple[Floats, Floats]:
        """Log-spaced values of the fade power ‖h‖², and their trapezoid-rule probabilities."""
        from scipy import stats

        degrees = 2 * self.antennas
        power = stats.ncx2(degrees, degrees * self.k_factor, scale=0.5 / (self.k_factor + 1))
        values = np.geomspace(power.ppf(_RAREST_FADE), power.isf(_RAREST_FADE), _FADES)
        weights = values * power.pdf(values)
        return values, weights / weights.sum()


class ScoreLink(ThresholdLink):
    """The randomised test for a discrete link: ACK when score + U < γ_f, U uniform on [0, 1)."""

    @abstractmethod
    def scores(self, n_f: int) -> tuple[Floats, Floats]:
        """P[score = 0, 1, …] when an ACK is sent, and the same when a NACK is sent."""

    def p_sc(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        at_least = np.append(np.cumsum(self.scores(n_f)[0][::-1])[::-1], 0.0)
        return np.asarray(np.interp(np.asarray(gamma_f, float), range(at_least.size), at_least))

    def p_cs(self, n_f: int, gamma_f: ArrayLike) -> Floats:
        below = self._below(n_f)
        return np.asarray(np.interp(np.asarray(gamma_f, float), range(below.size), below))

    def threshold(self, n_f: int, p_cs: ArrayLike) -> Floats:
        below = self._below(n_f)
        # Among thresholds with the same p_cs the highest loses the fewest ACKs.
        first = np.count_nonzero(below < SMALLEST) - 1
        return np.asarray(
            np.interp(np.asarray(p_cs, float), below[first:], range(first, below.size))
        )

    def _below(self, n_f: int) -> Floats:
        return np.append(0.0, np.cumsum(self.scores(n_f)[1]))
