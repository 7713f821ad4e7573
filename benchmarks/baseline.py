"""The paper's method in vectorised NumPy: sample whole paths, try 50 γ_f, step γ_dec."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
# Arrays of this many numbers stay in the cache, where NumPy is fastest.
_CHUNK = 2**15


def biawgn_rounds(rng: np.random.Generator, rho: float, count: int, n: int) -> Floats:
    """The information density of ``count`` rounds of ``n`` symbols."""
    totals = np.empty(count)
    for part in np.array_split(totals, max(count * n // _CHUNK, 1)):
        noise = rng.standard_normal((part.size, n))
        part[:] = n * np.log(2) - np.logaddexp(0, -2 * rho - 2 * np.sqrt(rho) * noise).sum(axis=1)
    return totals


def rayleigh_rounds(rng: np.random.Generator, rho: float, count: int, n_d: int, n_p: int) -> Floats:
    """The metric of ``count`` blocks, with QPSK as two real rails to spare complex arithmetic."""
    totals = np.empty(count)
    for part in np.array_split(totals, max(2 * count * n_d // _CHUNK, 1)):
        fade, error = rng.standard_normal((2, part.size, 2)).view(complex) / np.sqrt(2)
        estimate = np.sqrt(rho) * fade + error / np.sqrt(n_p)
        means = (np.sqrt(rho) * fade * estimate.conj() * (1 + 1j)).view(float)
        noise = np.abs(estimate)[..., None] * rng.standard_normal((part.size, 2, n_d))
        part[:] = n_d * np.log(4) - np.logaddexp(0, -2 * (means[..., None] + noise)).sum(
            axis=(1, 2)
        )
    return totals


def biawgn_frame(seed: int, n_tot: int, n_f: int, paths: int = 100_000) -> float:
    """The lowest service time of one frame on the paper's link: 0 dB, 30 bits, 400 uses, 1e-5."""
    rounds, target, log_rivals = 400 // n_tot, 1e-5, np.log(2**30 - 1)
    metrics = biawgn_rounds(np.random.default_rng(seed), 1.0, paths * rounds, n_tot - n_f)
    walks = np.cumsum(metrics.reshape(rounds, paths), axis=0)
    highest, weights = np.maximum.accumulate(walks, axis=0), np.exp(log_rivals - walks)

    gamma_f = np.linspace(-3, 0, 50)[:, None]
    p_sc, p_cs = special.ndtr(-np.sqrt(n_f) - gamma_f), special.ndtr(gamma_f - np.sqrt(n_f))
    nu = np.arange(1, rounds + 1)
    xi = (1 - p_cs) ** (nu - 1)
    alpha = np.where(nu < rounds, p_cs, 1)
    # G_{ν+1} − G_ν and G_1, from the paper's appendix.
    rises = (1 - p_sc - p_cs) * xi * (1 - p_sc ** (rounds - nu)) / (1 - p_sc)
    first = (1 - p_sc[:, 0] ** rounds) / (1 - p_sc[:, 0])

    best = np.inf
    for gamma_dec in np.arange(log_rivals + 6, log_rivals + 13, 0.1):
        alive = highest < gamma_dec
        waiting = alive.mean(axis=1)
        undetected = (weights * np.diff(alive, axis=0, prepend=True)).mean(axis=1)
        epsilon = (xi * (alpha * waiting + undetected)).sum(axis=1)
        times = n_tot * (first + rises @ waiting)
        best = min(best, times[epsilon <= target].min(initial=np.inf))
    return float(best)
