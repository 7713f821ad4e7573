"""The account that docs/internals/paper.md gives of the paper's Rayleigh figures.

Theorem 1 is evaluated here in plain NumPy, sharing no code with the product. With the metric of
the paper's equations it gives the product's times. With the square left off the distance in the
normalising term, as in the authors' code, it gives the printed ones.
"""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.special import logsumexp

RHO, BITS, TARGET, N_TOT, ROUNDS = 10.0, 30, 1e-5, 50, 8
STEP = 0.05


def round_metrics(n_f, n_p, power, count=20_000):
    rng = np.random.default_rng(0)

    def gaussian(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)

    # Stratified fades; their phase and the symbol sent do not matter, by symmetry.
    fade = np.sqrt(-np.log1p(-(np.arange(count) + 0.5) / count))[:, None]
    estimate = fade + gaussian(count, 1) / math.sqrt(n_p * RHO)
    y = fade * math.sqrt(RHO) + gaussian(count, N_TOT - n_f - n_p)
    distances = np.array([np.abs(y - estimate * math.sqrt(RHO) * 1j**k) for k in range(4)])
    return (-(distances[0] ** 2) - logsumexp(-(distances**power), axis=0, b=1 / 4)).sum(axis=1)


def survival(metrics, gamma_dec):
    """P[τ > ν] for ν = 0, ..., ROUNDS."""
    cells = np.round(metrics / STEP).astype(int)
    law = np.bincount(cells - cells.min()) / len(cells)
    alive, tails = np.ones(1), [1.0]
    for nu in range(1, ROUNDS + 1):
        alive = fftconvolve(alive, law)[: round(gamma_dec / STEP) - nu * cells.min()]
        tails.append(alive.sum())
    return np.array(tails)


def theorem1(tails, gamma_dec, p_sc, p_cs):
    """The service time in channel uses, and ε."""
    nu = np.arange(1, ROUNDS + 1)
    xi = (1 - p_cs) ** (nu - 1)
    alpha = np.where(nu < ROUNDS, p_cs, 1.0)
    epsilon = xi @ (alpha * tails[1:] + (2**BITS - 1) * math.exp(-gamma_dec))
    g = [0.0]
    for v in nu:
        heard = sum(k * p_sc ** (k - v) * (1 - p_sc) for k in range(v, ROUNDS))
        early = p_cs * (nu * xi)[: v - 1].sum()
        g.append(early + xi[v - 1] * (heard + ROUNDS * p_sc ** (ROUNDS - v)))
    return N_TOT * np.diff(g) @ tails[:-1], epsilon


def least_service_time(n_f, n_p, power, *, noisy):
    metrics = round_metrics(n_f, n_p, power)
    times = []
    for gamma_dec in np.arange(34.4, 37, 0.1):
        tails = survival(metrics, gamma_dec)

        def at(p_cs, tails=tails, gamma_dec=gamma_dec):
            p_sc = 1 - p_cs ** (1 / (n_f * RHO + 1)) if noisy else 0.0
            return theorem1(tails, gamma_dec, p_sc, p_cs)

        if at(0.0)[1] < TARGET:
            p_cs = brentq(lambda p: at(p)[1] - TARGET, 0, 0.1) if noisy else 0.0
            times.append(at(p_cs)[0])
    return min(times)


@pytest.mark.parametrize(
    ("n_f", "n_p", "noisy", "power", "expected"),
    [
        # As the paper prints them.
        (6, 7, True, 1, 89.4),
        (1, 7, False, 1, 71),
        # As `vlnsf run` gives them with the frame pinned.
        (6, 7, True, 2, 69.58),
        (1, 7, False, 2, 58.0),
    ],
)
@pytest.mark.slow
def test_the_missing_square_explains_the_printed_times(n_f, n_p, noisy, power, expected):
    assert least_service_time(n_f, n_p, power, noisy=noisy) == pytest.approx(expected, rel=0.01)
