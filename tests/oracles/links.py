"""Real links: their reference values, and their equations written out antenna by antenna."""

import math

import numpy as np
from scipy import special

# Equal rounds under Theorem 1, from a separate program that sampled 2 to 3 million whole packets
# from the channel equations. Standard errors: under 0.04% in time, and under 1% in ε.
# (study, design, service_time, epsilon)
# Six rounds, in a time that includes the delay after each of them, the last one too.
DELAYED = (
    {"kind": "rayleigh", "snr_db": 1, "feedback_snr_db": 8, "receive_antennas": 2}
    | {"diversity_branches": 3, "feedback_delay": 20},
    {"n_tot": 40, "n_f": 7, "n_p": 5, "gamma_dec": 34, "gamma_f": 70},
    *(161.41, 7.19e-3),
)
DESIGNS = [
    (
        {"kind": "rayleigh", "snr_db": 3, "receive_antennas": 2, "feedback_antennas": 2}
        | {"max_latency": 120},
        {"n_tot": 40, "n_f": 6, "n_p": 5, "gamma_dec": 31, "gamma_f": 70},
        *(68.75, 6.58e-3),
    ),
    (
        {"kind": "rayleigh", "snr_db": 10, "diversity_branches": 1},
        {"n_tot": 40, "n_f": 7, "n_p": 3, "gamma_dec": 31, "gamma_f": 60},
        *(90.52, 3.906e-2),
    ),
    (
        {"kind": "rayleigh", "snr_db": 5, "receive_antennas": 4, "feedback_antennas": 4}
        | {"diversity_branches": 1},
        {"n_tot": 40, "n_f": 4, "n_p": 6, "gamma_dec": 37, "gamma_f": 70},
        *(47.16, 7.49e-5),
    ),
    (
        {"kind": "rayleigh", "snr_db": 18, "modulation": "16qam", "bits": 100, "max_latency": 100},
        {"n_tot": 50, "n_f": 3, "n_p": 4, "gamma_dec": 80, "gamma_f": 30},
        *(58.24, 4.02e-3),
    ),
    (
        {"kind": "awgn", "snr_db": 8, "modulation": "16qam", "bits": 100, "max_latency": 60},
        {"n_tot": 20, "n_f": 1, "gamma_dec": 90, "gamma_f": -0.5},
        *(60.00, 1.646e-2),
    ),
    (
        {"kind": "awgn", "snr_db": 0, "modulation": "gaussian", "max_latency": 75},
        {"n_tot": 25, "n_f": 3, "gamma_dec": 27, "gamma_f": -1},
        *(58.55, 1.128e-2),
    ),
]
# Unequal rounds with free feedback, by quadrature.
FREE_SCHEDULE = (
    {"kind": "biawgn", "snr_db": 0.2, "feedback_n_f": 0, "bits": 20},
    {"n": [58, 13, 20, 55], "n_f": [0] * 4, "gamma_dec": [20.843] * 4},
    *(70.65, 2.12e-4),
)

# One lasting fade. Its ε is all timeouts, and comes from quadrature.lasting_timeout.
QUASI_STATIC = (
    {"kind": "rayleigh", "snr_db": 27, "receive_antennas": 2, "diversity_branches": 1}
    | {"feedback_n_f": 0, "bits": 1, "max_latency": 120},
    {"n_tot": 40, "n_f": 0, "n_p": 4, "gamma_dec": 25.0},
    1.107e-6,
)

POINTS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def gains(rng, count, antennas, k_factor=0.0):
    return (noise(rng, count, antennas) + math.sqrt(k_factor)) / math.sqrt(k_factor + 1)


def block_metrics(rng, h, snr, modulation, n_d, n_p=None, s=1.0, posterior=False):
    """Σ log q(x, y)/E[q(X, y)] for each row of gains ``h``. Without ``n_p`` they are known."""
    count = len(h)
    estimate = h + noise(rng, *h.shape) / math.sqrt(n_p * snr) if n_p else h
    symbol = _gaussian_symbol if modulation == "gaussian" else _square_symbol
    total = np.zeros(count)
    for _ in range(n_d):
        total += symbol(rng, h, estimate, snr, POINTS.get(modulation), s, posterior)
    return total


def _square_symbol(rng, h, estimate, snr, points, s, posterior):
    side = np.arange(math.isqrt(points)) - (math.isqrt(points) - 1) / 2
    inputs = (side[:, None] + 1j * side).ravel()
    inputs *= math.sqrt(snr / np.mean(abs(inputs) ** 2))
    scored = rng.integers(points, size=len(h))
    y = h * inputs[scored, None] + noise(rng, *h.shape)
    log_q = -s * (abs(y[:, :, None] - estimate[:, :, None] * inputs) ** 2).sum(axis=1)
    if posterior:
        scored = (log_q + rng.gumbel(size=log_q.shape)).argmax(axis=1)
    return log_q[np.arange(len(h)), scored] - special.logsumexp(log_q, axis=1) + math.log(points)


def _gaussian_symbol(rng, h, estimate, snr, points, s, posterior):
    """q(x, y) is a Gaussian density of y, so its mean is one of covariance I/s + ρ·ĥ·ĥᴴ."""
    x = math.sqrt(snr) * noise(rng, len(h))
    y = h * x[:, None] + noise(rng, *h.shape)
    if posterior:
        precision = 1 / snr + s * (abs(estimate) ** 2).sum(axis=1)
        mean = s * (estimate.conj() * y).sum(axis=1) / precision
        x = mean + noise(rng, len(h)) / np.sqrt(precision)
    covariance = np.eye(h.shape[1]) / s + snr * estimate[:, :, None] * estimate[:, None].conj()
    form = (y.conj() * np.linalg.solve(covariance, y[:, :, None])[:, :, 0]).sum(axis=1).real
    log_mean = -form - np.linalg.slogdet(s * covariance)[1]
    return -s * (abs(y - estimate * x[:, None]) ** 2).sum(axis=1) - log_mean
