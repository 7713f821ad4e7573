"""The RCUs bound on complex AWGN with QAM or Gaussian inputs, at its best s, by quadrature.

Any s > 0 gives a bound, with the generalised information density ı_s = log W(y|x)^s / E[W(y|X)^s].
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from vlnsf_ray.baseline.integer_search import descend
from vlnsf_ray.baseline.tilted_sums import Term, log_rcus, log_sum
from vlnsf_ray.channels.awgn import Awgn

# Gallager's s runs from 1 at capacity to 1/2 at the critical rate, and the best is near it.
_STEPS_AN_OCTAVE = 16
_SCALES = tuple(round(2 ** (-k / _STEPS_AN_OCTAVE), 3) for k in range(2 * _STEPS_AN_OCTAVE))
# Amplitudes further apart than this many deviations of the noise are taken to be this far apart.
_WIDEST_GAP = 24.0
# A Gaussian input's metric is followed until this many nats of its lower tail's decay.
_DEEPEST = 200.0


class AwgnCodes:
    """Random codes of one payload on one channel. Bounds are logarithms of ε at ``n`` uses."""

    def __init__(self, channel: Awgn, log_wrong_words: float) -> None:
        self._snr, self._gap, self._levels = channel.snr, channel.gap, channel.levels
        self._log_wrong_words = log_wrong_words
        self._terms_a_use = 2 if channel.levels else 1
        self._at, self._best = cache(self._log_bound), cache(self._search)

    def log_quick(self, n: int) -> float:
        """The bound at about Gallager's s."""
        return self._at(n, self._gallager_place(n))

    def log_achievable(self, n: int) -> float:
        """The bound at ``best_scale``."""
        return self._at(n, self._best(n))

    def best_scale(self, n: int) -> float:
        """The s of the lowest bound, in steps of 4%."""
        return _SCALES[self._best(n)]

    def _term(self, place: int) -> Term:
        if self._levels:
            return _rail(min(self._gap, _WIDEST_GAP), self._levels, _SCALES[place])
        return _gaussian_symbol(self._snr, _SCALES[place])

    def _gallager_place(self, n: int) -> int:
        middle = self._term(_STEPS_AN_OCTAVE // 2)
        z = middle.saddlepoint(self._terms_a_use * n, self._log_wrong_words)
        return round(_STEPS_AN_OCTAVE * math.log2(1 + z))

    def _search(self, n: int) -> int:
        start = self._gallager_place(n)
        return descend(lambda place: (self._at(n, place), 0.0), start, len(_SCALES))[0]

    def _log_bound(self, n: int, place: int) -> float:
        bound = log_rcus(self._term(place), self._terms_a_use * n, self._log_wrong_words)
        return bound if self._levels else float(np.logaddexp(bound, math.log(n) - _DEEPEST))


@lru_cache(maxsize=len(_SCALES))
def _rail(gap: float, levels: int, s: float) -> Term:
    """log m − log Σ_k exp(s·(w² − (w + x − x_k)²)/2), for m amplitudes and w ~ N(0, 1)."""
    # Tilting towards errors moves the noise by up to one gap.
    step = min(0.05, 0.4 / gap)
    half = math.ceil((gap + 12) / step)
    noise = step * np.arange(-half, half + 1)
    amplitudes = gap * np.arange(levels)
    # The amplitudes of the upper half mirror those of the lower.
    offsets = (sent - amplitudes[:, None] for sent in amplitudes[: levels // 2])
    doubts = [special.logsumexp(-s * each * (noise + each / 2), axis=0) for each in offsets]
    log_mass = np.tile(-(noise**2) / 2, levels // 2)
    return Term(math.log(levels) - np.concatenate(doubts), log_mass - log_sum(log_mass))


@lru_cache(maxsize=len(_SCALES))
def _gaussian_symbol(snr: float, s: float) -> Term:
    """log g + s·|y|²/g − s·|w|², with g = 1 + s·ρ.

    The quadratic form has eigenvalues a and −b. So it is a·E with probability a/(a + b), and
    otherwise −b·E, where E is exponential with mean 1.
    """
    gain = 1 + s * snr
    half_trace = s * snr * (1 - s) / gain / 2
    root = math.sqrt(half_trace**2 + s * s * snr / gain)
    a, b, step = root + half_trace, root - half_trace, 0.025
    edges = np.arange(0, _DEEPEST, step)
    # Each cell's mass lies at its own mean.
    means, near = edges + 1 - step / math.expm1(step), edges < 40
    log_mass = np.concatenate([math.log(a) - edges[near], math.log(b) - edges])
    metric = math.log(gain) + np.concatenate([a * means[near], -b * means])
    return Term(metric, log_mass - log_sum(log_mass))
