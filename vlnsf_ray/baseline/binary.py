"""Fixed-length bounds for the BSC and the BEC: finite sums, evaluated in logarithms.

Every function returns the logarithm of an error probability for ``n`` channel uses.
"""

import math

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from vlnsf_ray.baseline.tilted_sums import log_sum
from vlnsf_ray.bounds.law import LOG2, Floats


def log_choose(n: int) -> Floats:
    """log C(n, t) for t = 0 … n."""
    log_factorial = gammaln(np.arange(1.0, n + 2))
    return np.asarray(log_factorial[n] - log_factorial - log_factorial[::-1])


def log_binomial(n: int, p: float) -> Floats:
    """log P[T = t] for t = 0 … n, where T is binomial."""
    t = np.arange(n + 1.0)
    return np.asarray(log_choose(n) + xlogy(t, p) + xlog1py(n - t, -p))


def bsc_log_rcu(crossover: float, n: int, log_wrong_words: float) -> float:
    """Σ_t P[t flips]·min(1, (M − 1)·P[a random word lies within distance t])."""
    log_ball = np.logaddexp.accumulate(log_choose(n)) - n * LOG2
    flips = log_binomial(n, crossover)
    return min(0.0, log_sum(flips + np.minimum(0.0, log_wrong_words + log_ball)))


def bsc_log_converse(crossover: float, n: int, bits: int) -> float:
    """Sphere packing: at best, each message owns the 2^n / M likeliest noise patterns."""
    flips = log_binomial(n, crossover)
    if n < bits:
        return math.log1p(-math.exp(flips[0] + (n - bits) * LOG2))
    # Whole numbers, since a perfect code fills its last shell exactly.
    left, shell, radius = 2 ** (n - bits), 1, 0
    while left >= shell:
        left -= shell
        shell = shell * (n - radius) // (radius + 1)
        radius += 1
    lost = flips[radius:].copy()
    lost[0] += math.log(shell - left) - math.log(shell)
    return min(0.0, log_sum(lost))


def bec_log_rcu(erasure: float, n: int, log_wrong_words: float) -> float:
    """Σ_e P[e erasures]·min(1, (M − 1)·2^−(n − e))."""
    arrived = np.arange(n, -1.0, -1)
    wrong_words = np.minimum(0.0, log_wrong_words - arrived * LOG2)
    return min(0.0, log_sum(log_binomial(n, erasure) + wrong_words))


def bec_log_converse(erasure: float, n: int, bits: int) -> float:
    """Σ_e P[e erasures]·max(0, 1 − 2^(n − e) / M): what arrives tells only so many apart."""
    arrived = np.arange(n, -1.0, -1)
    short = arrived < bits
    lost = np.log1p(-np.exp2(arrived[short] - bits))
    return min(0.0, log_sum(log_binomial(n, erasure)[short] + lost))
