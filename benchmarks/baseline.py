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


def _complex_normal(rng: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def fading_packets(
    rng: np.random.Generator,
    rho: float,
    count: int,
    blocks: int,
    n_d: int,
    n_p: int,
    antennas: int,
    levels: int,
) -> Floats:
    """[packet, block]: the metric so far under one fade. No ``levels`` means Gaussian inputs.

    It takes the sampler's short cuts: the antennas are combined first, and QAM is two real rails.
    """
    walks = np.empty((count, blocks))
    for part in np.array_split(walks, max(count * blocks * n_d * max(2 * levels, 2) // _CHUNK, 1)):
        fade = np.sqrt(rho) * _complex_normal(rng, len(part), 1, antennas)
        estimate = fade + _complex_normal(rng, *part.shape, antennas) / np.sqrt(n_p)
        seen = np.linalg.norm(estimate, axis=-1, keepdims=True)
        true = (estimate.conj() * fade).sum(axis=-1, keepdims=True) / seen
        part[:] = _scalar_blocks(rng, true, seen, n_d, levels).cumsum(axis=1)
    return walks


def _scalar_blocks(
    rng: np.random.Generator, true: NDArray[np.complex128], seen: Floats, n_d: int, levels: int
) -> Floats:
    shape = (*seen.shape[:-1], n_d)
    if levels == 2:
        means = (true * (1 + 1j)).view(float)[..., None]
        llr = 2 * seen[..., None] * (means + rng.standard_normal((*shape[:-1], 2, n_d)))
        return np.asarray(n_d * np.log(4) - np.logaddexp(0, -llr).sum(axis=(-2, -1)))
    if not levels:
        x, gain = _complex_normal(rng, *shape), 1 + seen**2
        z = true * x + _complex_normal(rng, *shape)
        misses = (z - seen * x).view(float) ** 2
        return np.asarray((np.log(gain) / 2 + z.view(float) ** 2 / gain - misses).sum(axis=-1))
    amplitudes = (np.arange(levels) - (levels - 1) / 2) * np.sqrt(6 / (levels**2 - 1))
    rails = amplitudes[rng.integers(levels, size=(*shape[:-1], 2 * n_d))]
    z = (true * rails.view(complex) + _complex_normal(rng, *shape)).view(float)
    misses = (z - seen * amplitudes[:, None, None, None]) ** 2
    nearest = misses.min(axis=0)
    doubts = np.log(np.exp(nearest - misses).mean(axis=0)) - nearest + (z - seen * rails) ** 2
    return np.asarray(-doubts.sum(axis=-1))


def biawgn_sizes(seed: int, n_tot: int, n_f: int, paths: int = 100_000) -> float:
    """The lowest service time of these sizes on the paper's link: 0 dB, 30 bits, 400 uses, 1e-5."""
    rounds, target, log_wrong_words = 400 // n_tot, 1e-5, np.log(2**30 - 1)
    metrics = biawgn_rounds(np.random.default_rng(seed), 1.0, paths * rounds, n_tot - n_f)
    walks = np.cumsum(metrics.reshape(rounds, paths), axis=0)
    highest, weights = np.maximum.accumulate(walks, axis=0), np.exp(log_wrong_words - walks)

    gamma_f = np.linspace(-3, 0, 50)[:, None]
    p_sc, p_cs = special.ndtr(-np.sqrt(n_f) - gamma_f), special.ndtr(gamma_f - np.sqrt(n_f))
    nu = np.arange(1, rounds + 1)
    xi = (1 - p_cs) ** (nu - 1)
    alpha = np.where(nu < rounds, p_cs, 1)
    # G_{ν+1} − G_ν and G_1, from the paper's appendix.
    rises = (1 - p_sc - p_cs) * xi * (1 - p_sc ** (rounds - nu)) / (1 - p_sc)
    first = (1 - p_sc[:, 0] ** rounds) / (1 - p_sc[:, 0])

    best = np.inf
    for gamma_dec in np.arange(log_wrong_words + 6, log_wrong_words + 13, 0.1):
        alive = highest < gamma_dec
        waiting = alive.mean(axis=1)
        undetected = (weights * np.diff(alive, axis=0, prepend=True)).mean(axis=1)
        epsilon = (xi * (alpha * waiting + undetected)).sum(axis=1)
        times = n_tot * (first + rises @ waiting)
        best = min(best, times[epsilon <= target].min(initial=np.inf))
    return float(best)
