"""Fixed-length bounds for the bi-AWGN channel Y = ±√ρ + N(0, 1), by quadrature over Y.

Every method returns the logarithm of an error probability for ``n`` channel uses. With
L = 2√ρ·Y, the generalised information density is ı_s = log 2 − log(1 + exp(−s·L)). Gallager's
parameter is called z here, since ρ is the SNR; its best scale is s = 1 / (1 + z).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from vlnsf_ray.baseline.binary import bec_log_rcu, log_binomial
from vlnsf_ray.baseline.tilted_sums import (
    Term,
    find_root,
    log_meta_converse,
    log_rcus,
    log_sum,
)
from vlnsf_ray.bounds.law import LOG2, Floats

# Below this length the saddlepoint expansion is not used at all.
SHORTEST_SADDLEPOINT = 20
# Past these amplitudes the noise no longer shows. A random code then fails by repeating a
# codeword, which is exp(72) times likelier, and the converse is 1 − 2^n / M or under 1e-300.
_LOUDEST_ACHIEVABLE = 12.0
_LOUDEST_CONVERSE = 40.0


def _outputs(amplitude: float, step: float) -> tuple[Floats, Floats]:
    """Midpoints y, symmetric about 0, and their log masses when +``amplitude`` is sent."""
    half = math.ceil((amplitude + 9) / step)
    y = (np.arange(-half, half) + 0.5) * step
    log_density = -0.5 * (y - amplitude) ** 2
    return y, log_density - log_sum(log_density)


@dataclass(frozen=True)
class _Gallager:
    """E₀(z) and, under the tilt, the mean E₀′ and variance of ı_s and ω = E[Var(log W | Y)]."""

    z: float
    term: Term
    e0: float
    slope: float
    variance: float
    omega: float

    @property
    def curvature(self) -> float:
        """E₀″(z), with s following z."""
        return self.z * self.omega / (1 + self.z) ** 3 - self.variance

    def log_leading(self, n: int) -> float:
        """log(θ·exp(−n·E₀)), θ = ((1 + z) / √(2π·n·ω))^z / √(1 + z)."""
        spread = math.log(2 * math.pi * n * self.omega) / 2
        return (self.z - 0.5) * math.log1p(self.z) - self.z * spread - n * self.e0


class BiAwgnCodes:
    """The bounds at one SNR."""

    def __init__(self, snr_db: float) -> None:
        self._amplitude = 10 ** (snr_db / 20)
        amplitude = min(self._amplitude, _LOUDEST_ACHIEVABLE)
        y, self._log_mass = _outputs(amplitude, min(0.04, 0.1 / amplitude))
        self._llr = 2 * amplitude * y

    def _gallager(self, z: float) -> _Gallager:
        scaled = self._llr / (1 + z)
        surprise = np.logaddexp(0, -scaled)
        term = Term(LOG2 - surprise, self._log_mass)
        tilted = term.tilted(z)
        omega = float((tilted.mass * self._llr**2 * np.exp(-scaled - 2 * surprise)).sum())
        return _Gallager(z, term, -tilted.log_scale, tilted.mean, tilted.variance, omega)

    @cached_property
    def _ends(self) -> dict[float, _Gallager]:
        return {z: self._gallager(z) for z in (0.0, 1.0)}

    def _at_rate(self, n: int, log_wrong_words: float) -> _Gallager:
        """The point where E₀′ is the rate: z = 0 above capacity, 1 below the critical rate."""
        seen = dict(self._ends)

        def excess(z: float) -> tuple[float, float]:
            if z not in seen:
                seen[z] = self._gallager(z)
            return n * seen[z].slope - log_wrong_words, n * seen[z].curvature

        z = find_root(excess, 0.0, 1.0, tolerance=1e-6)
        return seen.get(z) or self._gallager(z)

    def _log_pairwise(self, n: int) -> float:
        """E[Q(√(ρ·D))], D binomial(n, ½): one rival wins, or repeats the sent codeword."""
        wins = log_ndtr(-self._amplitude * np.sqrt(np.arange(n + 1.0)))
        wins[0] = 0.0
        return log_sum(log_binomial(n, 0.5) + wins)

    def log_rigorous(self, n: int, log_wrong_words: float) -> float:
        """The lesser of two exact bounds above RCU: the union bound, and RCUs at Gallager's s."""
        union = log_wrong_words + self._log_pairwise(n)
        return min(union, log_rcus(self._at_rate(n, log_wrong_words).term, n, log_wrong_words))

    def log_saddlepoint(self, n: int, log_wrong_words: float) -> float:
        """The saddlepoint approximation of the RCU bound, or 0 (ε = 1) where it does not apply.

        ε ≈ θ·exp(−n·E₀ + z·log(M − 1))·E[min(exp(z·U), exp((z − 1)·U))], where U is normal with
        the tilted mean and variance of Σ ı_s − log(M − 1).
        """
        point = self._at_rate(n, log_wrong_words)
        z, w = point.z, 1 - point.z
        if n < SHORTEST_SADDLEPOINT or z == 0:
            return 0.0
        mean, variance = n * point.slope - log_wrong_words, n * point.variance
        deviation = math.sqrt(variance)
        below = z * mean + z**2 * variance / 2 + log_ndtr(-mean / deviation - z * deviation)
        above = -w * mean + w**2 * variance / 2 + log_ndtr(mean / deviation - w * deviation)
        # At z = 1 the expansion is of the pairwise error probability, which is known exactly. It
        # falls short at high SNR, where few symbols are in doubt, and is then scaled to match.
        shortfall = max(0.0, self._log_pairwise(n) - self._ends[1.0].log_leading(n))
        clipped = float(np.logaddexp(below, above))
        estimate = point.log_leading(n) + z * (log_wrong_words + shortfall) + clipped
        # Every rival that differs only where the sign flipped wins: RCU is at least a BEC's.
        floor = bec_log_rcu(float(ndtr(-self._amplitude)), n, log_wrong_words)
        return min(0.0, max(estimate, floor))

    def log_achievable(self, n: int, log_wrong_words: float) -> float:
        """The RCU bound: its approximation, capped by the exact bounds that lie above it."""
        return min(self.log_saddlepoint(n, log_wrong_words), self.log_rigorous(n, log_wrong_words))

    def log_converse(self, n: int, bits: int) -> float:
        """The meta-converse, over outputs Q_s(y) ∝ (W(y|+)^s + W(y|−)^s)^(1/s), 0 < s ≤ 1."""
        amplitude = min(self._amplitude, _LOUDEST_CONVERSE)
        _, log_mass = _outputs(amplitude, min(0.01, 0.05 / amplitude))
        log_messages = bits * LOG2

        def term_at(s: float) -> Term:
            log_q = np.logaddexp(s * log_mass, s * log_mass[::-1]) / s
            return Term(log_mass - log_q + log_sum(log_q), log_mass)

        def bound(log_s: float, points: int) -> float:
            s = math.exp(log_s)
            return log_meta_converse(term_at(s), n, log_messages, 1 - s, points)

        def excess_rate(minus_log_s: float) -> tuple[float, float]:
            s = math.exp(-minus_log_s)
            tilted = term_at(s).tilted(1 - s)
            return n * (s * tilted.mean - tilted.log_scale) - log_messages, 0.0

        # Sphere packing gives the best s of long codes; short ones can prefer a far smaller one.
        starts = [-find_root(excess_rate, 0.0, 12.0, tolerance=0.01), *np.arange(-9.0, 0.0)]
        points = 2**13 if n <= 256 else 2**16
        value, log_s = max((bound(start, points), start) for start in starts)
        for step in 0.5 ** np.arange(1, 7):
            nearby = [min(log_s + step, 0.0), log_s - step]
            value, log_s = max((value, log_s), *((bound(at, points), at) for at in nearby))
        return max(value, bound(log_s, 16 * points))
