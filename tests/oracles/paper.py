"""The paper's formulas, literally, in float64 NumPy. Nothing here comes from the package."""

import numpy as np
from scipy.special import logsumexp


def biawgn_metrics(rng, snr_db, shape):
    """The information density of independent symbols."""
    rho = 10 ** (snr_db / 10)
    return np.log(2) - np.logaddexp(0, -2 * rng.normal(rho, np.sqrt(rho), shape))


def _complex_normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def fading_metrics(rng, snr_db, blocks, n_d, n_p, *, s=1.0, k_factor=0.0, rival=False):
    """The metric of each block: of the codeword sent, or of an independent ``rival``."""
    rho = 10 ** (snr_db / 10)
    qpsk = np.sqrt(rho) * np.exp(0.5j * np.pi * np.arange(4))
    h = (np.sqrt(k_factor) + _complex_normal(rng, (blocks, 1))) / np.sqrt(k_factor + 1)
    pilots = np.full(n_p, np.sqrt(rho))
    estimate = (h * pilots + _complex_normal(rng, (blocks, n_p))) @ pilots / (n_p * rho)
    sent = rng.integers(0, 4, (blocks, n_d))
    y = h * qpsk[sent] + _complex_normal(rng, (blocks, n_d))
    log_q = -s * np.abs(y[..., None] - estimate[:, None, None] * qpsk) ** 2
    scored = rng.integers(0, 4, sent.shape) if rival else sent
    own = np.take_along_axis(log_q, scored[..., None], axis=2)[..., 0]
    return (own - logsumexp(log_q, axis=2) + np.log(4)).sum(axis=1)


def path_terms(round_metrics, gamma_dec, log_wrong_words):
    """For each path and round: whether τ > ν, (M−1)e^−S if τ = ν, min(1, (M−1)e^−S) if τ > ν."""
    walk = np.cumsum(round_metrics, axis=1)
    waiting = np.logical_and.accumulate(walk < gamma_dec, axis=1)
    stops = np.diff(waiting, axis=1, prepend=True)
    weight = np.exp(np.minimum(log_wrong_words - walk, 600))
    return waiting, weight * stops, np.minimum(weight, 1) * waiting


def g_nu(nu, rounds, p_sc, p_cs):
    """G_ν: the mean number of rounds sent when the decoder stops in round ν."""
    if nu == 0:
        return 0.0
    early = sum(k * (1 - p_cs) ** (k - 1) * p_cs for k in range(1, nu))
    late = sum(k * p_sc ** (k - nu) * (1 - p_sc) for k in range(nu, rounds))
    return early + (1 - p_cs) ** (nu - 1) * (late + rounds * p_sc ** (rounds - nu))


def theorem1(n_tot, waiting, undetected, p_sc, p_cs):
    """(service time, receiver latency, ε) from P[τ > ν] and (M−1)·P[τ̃ = ν], ν = 1 … ℓ_m."""
    rounds = len(waiting)
    g = [g_nu(nu, rounds, p_sc, p_cs) for nu in range(rounds + 1)]
    xi = (1 - p_cs) ** np.arange(rounds)
    alpha = np.append(np.full(rounds - 1, p_cs), 1)
    service = np.diff(g) @ np.append(1, waiting[:-1])
    latency = 1 + xi[:-1] @ waiting[:-1]
    return n_tot * service, n_tot * latency, xi @ (alpha * waiting + undetected)
