"""Tails of a sum of independent metrics, by tilting to the saddlepoint and convolving there.

An FFT resolves a law only down to about 1e-15 of its peak. Weighing each term by exp(−z·metric)
moves the peak to the tail of interest, so the results keep their relative accuracy at any depth.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vlnsf_ray.bounds.law import SMALLEST, Floats

_LOG_NEGLIGIBLE = -36.0
_WINDOW_DEVIATIONS = 9.0
_FFT_NOISE = 1e-13


def probability(log_value: float) -> float:
    """exp(``log_value``) within [1e-300, 1]."""
    return max(math.exp(min(log_value, 0.0)), SMALLEST)


def log_sum(logs: Floats) -> float:
    """log Σ exp(``logs``); −∞ for an empty sum."""
    peak = float(logs.max(initial=-math.inf))
    return peak if math.isinf(peak) else peak + math.log(np.exp(logs - peak).sum())


def find_root(
    falling: Callable[[float], tuple[float, float]], low: float, high: float, *, tolerance: float
) -> float:
    """The zero of a falling function that returns (value, slope), or the nearer end of the range.

    Newton's method, kept inside a bracket. Importing scipy.optimize would cost each study more
    than its whole baseline does.
    """
    if falling(low)[0] <= 0:
        return low
    if falling(high)[0] >= 0:
        return high
    point = (low + high) / 2
    for _ in range(100):
        value, slope = falling(point)
        if abs(value) <= tolerance:
            break
        low, high = (point, high) if value > 0 else (low, point)
        newton = point - value / slope if slope < 0 else low
        point = newton if low < newton < high else (low + high) / 2
    return point


@dataclass(frozen=True)
class Tilted:
    """A law reweighed by exp(−z·metric). ``log_scale`` is log E[exp(−z·metric)]."""

    mass: Floats
    log_scale: float
    mean: float
    variance: float


@dataclass(frozen=True)
class Term:
    """The law of one term of the sum: metrics in nats, and the logarithms of their masses."""

    metric: Floats
    log_mass: Floats

    def tilted(self, z: float) -> Tilted:
        """The law in proportion to mass·exp(−z·metric)."""
        logs = self.log_mass - z * self.metric
        peak = logs.max()
        mass = np.exp(np.maximum(logs - peak, -700))
        total = mass.sum()
        mass /= total
        mean = float((mass * self.metric).sum())
        variance = float((mass * (self.metric - mean) ** 2).sum())
        return Tilted(mass, float(peak) + math.log(total), mean, variance)

    def saddlepoint(self, count: int, level: float) -> float:
        """The z in [0, 1] that brings the tilted mean of ``count`` terms nearest to ``level``."""

        def excess(z: float) -> tuple[float, float]:
            tilted = self.tilted(z)
            return count * tilted.mean - level, -count * tilted.variance

        return find_root(excess, 0.0, 1.0, tolerance=1e-3)


@dataclass(frozen=True)
class _Lattice:
    """A window of ``size`` points for the sum, and where each tilted point of one term falls."""

    mass: Floats
    below: NDArray[np.int64]
    fraction: Floats
    top: float
    step: float
    size: int
    first: int

    @classmethod
    def around(cls, term: Term, tilted: Tilted, count: int, points: float) -> Self:
        kept = tilted.mass > math.exp(_LOG_NEGLIGIBLE) / count
        # At high SNR the law piles up under its highest point, so the lattice holds that point.
        top = float(term.metric[kept].max())
        offset = term.metric[kept] - top
        mean, low = min(tilted.mean - top, 0.0), float(offset.min())
        # Twice a term's range holds the rare, far terms that a deviation says nothing of.
        reach = _WINDOW_DEVIATIONS * math.sqrt(count * tilted.variance) - 2 * low
        start, stop = max(count * low, count * mean - reach), min(0.0, count * mean + reach)
        size = 2 ** math.ceil(math.log2(points))
        # Sharing a point between neighbours spreads the sum by some more steps.
        margin = 2 + math.ceil(5 * math.sqrt(count))
        step = max(stop - start, 1e-6) / (size - 2 * margin)
        below, fraction = np.divmod(offset / step, 1)
        first = math.floor(start / step) - margin
        return cls(tilted.mass[kept], below.astype(np.int64), fraction, top, step, size, first)

    def convolve(self, lower: Floats, upper: Floats, count: int) -> tuple[Floats, Floats, float]:
        """The sum's points, their masses and the log of the total that those were divided by.

        Each point gives the shares ``lower`` and ``upper`` of its mass to its two neighbours.
        """
        one = np.bincount(self.below % self.size, self.mass * lower, self.size)
        one = one + np.bincount((self.below + 1) % self.size, self.mass * upper, self.size)
        total = float(one.sum())
        mass = np.roll(np.fft.irfft(_power(np.fft.rfft(one / total), count)), -self.first)
        points = count * self.top + (self.first + np.arange(self.size)) * self.step
        return points, mass, count * math.log(total)


def _power(spectrum: NDArray[np.complex128], count: int) -> NDArray[np.complex128]:
    """spectrum^count, skipping the frequencies that vanish: their underflow is slow."""
    alive = np.abs(spectrum) > math.exp(-60 / count)
    result = np.zeros_like(spectrum)
    result[alive] = spectrum[alive] ** count
    return result


def log_rcus(term: Term, count: int, log_wrong_words: float) -> float:
    """log E[min(1, exp(log_rivals − S))], where S is the sum of ``count`` independent terms."""
    z = term.saddlepoint(count, log_wrong_words)
    tilted = term.tilted(z)
    points, mass = term.metric, tilted.mass
    if count > 1:
        lattice = _Lattice.around(term, tilted, count, max(4096, 400 * math.sqrt(count)))
        points, mass, _ = lattice.convolve(1 - lattice.fraction, lattice.fraction, count)
    excess = points - log_wrong_words
    share = float((mass * np.exp(np.maximum(np.minimum(z * excess, (z - 1) * excess), -700))).sum())
    return min(
        0.0, count * tilted.log_scale + z * log_wrong_words + math.log(max(share, _FFT_NOISE))
    )


def log_meta_converse(term: Term, count: int, log_messages: float, z: float, points: int) -> float:
    """log max_γ (P[S ≤ γ] + exp(γ)·(Q[S > γ] − 1/M)), where one term is log dP/dQ under P.

    Each point is shared between its neighbours so that its mass under both P and Q is kept. That
    can only make the two easier to tell apart, and so can dropping mass: at any tilt ``z`` and
    any number of ``points`` the result is a lower bound. It is −∞ where it says nothing.
    """
    tilted = term.tilted(z)
    lattice = _Lattice.around(term, tilted, count, points)
    above = lattice.fraction * lattice.step
    share = np.expm1(-above) / math.expm1(-lattice.step)
    sums, mass, log_total = lattice.convolve(
        (1 - share) * np.exp(z * above), share * np.exp(z * (above - lattice.step)), count
    )
    kept = mass > 2 * _FFT_NOISE
    sums = sums[kept]
    log_p = np.log(mass[kept] - _FFT_NOISE) + z * sums + count * tilted.log_scale + log_total
    # The best test accepts the largest sums until it has spent 1/M of Q. The margin keeps
    # rounding from passing for an error probability.
    log_budget = -log_messages + 1e-9
    log_tail = np.logaddexp.accumulate((log_p - sums)[::-1])[::-1]
    edge = int(np.count_nonzero(log_tail > log_budget)) - 1
    if edge < 0:
        return -math.inf
    log_overspent = log_tail[edge] + math.log(-math.expm1(log_budget - log_tail[edge]))
    return min(0.0, float(np.logaddexp(log_sum(log_p[:edge]), sums[edge] + log_overspent)))
