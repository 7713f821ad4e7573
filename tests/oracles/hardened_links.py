"""Random codes on links where noise, and not a fade, causes the rare failures."""

import math
from functools import cache

import numpy as np
from scipy import special, stats

import vlnsf_ray
from tests.oracles.quadrature import fading_waiting
from tests.oracles.studies import make_study, uniform
from vlnsf_ray.engine.worker import Worker

_SIGHT = {"snr_db": 5, "k_factor": 100, "feedback_snr_db": math.inf}
_USES, _PILOTS, _GAMMA_DEC = 60, 60, 22.0
_ANTENNAS, _SNR_DB, _BITS, _LENGTH = 64, -14.5, 64, 96


@cache
def _timeout():
    return fading_waiting(_SIGHT["snr_db"], _USES, _PILOTS, 1, _GAMMA_DEC, _SIGHT["k_factor"])[-1]


def line_of_sight(seed, **changes):
    """The upper limit on the timeouts of one round, over their probability by quadrature."""
    n_tot, search = _USES + _PILOTS + 1, {"precision": 0.1}
    study = make_study(
        "rician", **_SIGHT, bits=1, max_latency=n_tot, seed=seed, search=search, **changes
    )
    row = Worker().evaluate(study, uniform(study, n_tot, 1, _GAMMA_DEC, n_p=_PILOTS))
    return (row["epsilon_upper"] - row["epsilon_undetected"]) / _timeout()


@cache
def _rcus():
    """E[min(1, (M − 1)·exp(−S))] for QPSK with perfect estimates, on one fade for each antenna."""
    step, size = 0.02, 2**14
    power = stats.gamma(_ANTENNAS, scale=10 ** (_SNR_DB / 10))
    snrs, noise = np.linspace(power.ppf(1e-14), power.isf(1e-6), 80), np.linspace(-9, 9, 4001)
    metrics = 2 * _LENGTH * math.log(2) - step * np.arange(size)
    bounds = np.exp(np.minimum(_BITS * math.log(2) - metrics, 0))

    def given(snr):
        # Each rail's deficit is shared between its two lattice points, which keeps its mean.
        places = -special.log_expit(2 * snr + 2 * math.sqrt(snr) * noise) / step
        mass, low = stats.norm.pdf(noise) * (noise[1] - noise[0]), places.astype(int)
        rail = np.bincount(low, mass * (low + 1 - places), size)
        rail += np.bincount(low + 1, mass * (places - low), size)
        return np.fft.irfft(np.fft.rfft(rail) ** (2 * _LENGTH))[: size // 2] @ bounds[: size // 2]

    return np.trapezoid(power.pdf(snrs) * [given(each) for each in snrs], snrs)


def many_antennas(seed):
    """The upper limit on a fixed-length bound, over that bound by convolution."""
    flat = {"kind": "tdl", "delays_ns": [0], "powers_db": [0], "estimator": "perfect"}
    row = vlnsf_ray.fixed_length(
        channel=flat | {"snr_db": _SNR_DB, "receive_antennas": _ANTENNAS, "resource_blocks": 8},
        requirement={"bits": _BITS, "max_latency": _LENGTH, "epsilon": 1e-6},
        search={"precision": 0.1},
        blocklength=_LENGTH,
        s=1.0,
        seed=seed,
        engine="inline",
    ).to_pylist()[0]
    return row["epsilon_upper"] / _rcus()
