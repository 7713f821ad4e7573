"""Links whose failures are too rare to count quickly, each with its ε found another way.

They have 1 to 64 antennas, QPSK to 256-QAM, and code rates from 0.1 to 0.9. On some, deep fades
cause the failures, and on others noise does.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

import vlnsf_ray
from tests.oracles.weighted_links import one_bit_error_rate, study_and_design
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.spec.command import Evaluate


@vlnsf_ray.register_code
class EightBits(vlnsf_ray.Code):
    """No coding but repetition. It claims every decision, so all its confidences tie."""

    kind = "eight-bits"

    def encode(self, message):
        return message

    def decode(self, llrs, bits):
        return llrs < 0, True


def eight_bits_error_rate(snr_db, uses):
    """Eight antipodal bits on ``biawgn``, each sent ``uses``/8 times: 1 − (1 − Q(√(rρ)))⁸."""
    one = special.ndtr(-math.sqrt(uses / 8 * 10 ** (snr_db / 10)))
    return float(-np.expm1(8 * np.log1p(-one)))


class RareLink(NamedTuple):
    """``link`` is as in ``weighted_links``. ``packets`` is 0 if ``epsilon`` is exact.

    Otherwise ``count_plainly`` gave ``epsilon`` from that many, with the relative ``stderr``.
    """

    link: tuple
    epsilon: float
    stderr: float = 0.0
    packets: int = 0


def evaluated(link, precision, seed=0, **changes):
    """The row of ``evaluate``, with ε held to the relative standard error ``precision``."""
    search = {"precision": precision / 20} | changes.pop("search", {})
    study, design = study_and_design(link, search=search, seed=seed, **changes)
    return Worker().answer(study.changed(command=Evaluate(design=design))).row


_NR, _LTE = {"code": {"kind": "nr"}}, {"code": {"kind": "lte"}, "bits": 24}
_TDL = {"kind": "tdl", "profile": "TDLC300", **_NR}
_ONE_BIT = {"kind": "rayleigh", "bits": 1, "code": {"kind": "one-bit"}}
_ANY = {"gamma_dec": -99}

# 256 bits in 168 channel uses of QPSK, as {SNR in dB: block error rate}. These are from a separate
# prototype of splitting, good to a factor of about 1.5 at 1e-7, and of 2 below that.
CURVE_REQUIREMENT = {"bits": 256, "max_latency": 169, "epsilon": 1e-6}
CURVES = {
    "AWGN": (
        {"kind": "awgn", "modulation": "qpsk"},
        {6: 1.62e-2, 7: 2.41e-4, 8: 3.7e-6, 9: 6.8e-8, 10: 8.6e-10},
    ),
    "64 antennas": (
        {"kind": "tdl", "profile": "TDLC300", "resource_blocks": 14}
        | {"receive_antennas": 64, "estimator": "perfect"},
        {-10.5: 1.0e-4, -10: 1.3e-5, -9: 1.9e-7, -8: 2.6e-9},
    ),
}

RARE_LINKS = {
    "nr, 256-QAM at rate 0.9, no fading": RareLink(
        ({"kind": "awgn", "modulation": "256qam", "snr_db": 30.5, "bits": 128, **_NR}, [{"n": 20}]),
        1.442e-5,
        0.091,
        2**23,
    ),
    "nr, three rounds of 16-QAM, no fading": RareLink(
        (
            {"kind": "awgn", "modulation": "16qam", "snr_db": 10, "bits": 96, **_NR}
            | {"feedback_n_f": 1, "feedback_p_sc": 1e-2, "feedback_p_cs": 2e-5},
            [{"n": 36, "rv": 0}, {"n": 10, "rv": 2}, {"n": 10, "rv": 3}],
        ),
        7.484e-5,
        0.036,
        2**23,
    ),
    "nr, tdl, 64 antennas": RareLink(
        (
            {**_TDL, "resource_blocks": 14, "receive_antennas": 64, "estimator": "perfect"}
            | {"snr_db": -10, "bits": 256},
            [{"n": 168}],
        ),
        1.395e-5,
        0.065,
        2**24,
    ),
    "nr, tdl, 4 antennas, 16-QAM": RareLink(
        (
            {**_TDL, "resource_blocks": 4, "receive_antennas": 4, "modulation": "16qam"}
            | {"snr_db": 10, "bits": 96},
            [{"n": 96, "n_p": 12}],
        ),
        1.124e-5,
        0.052,
        2**25,
    ),
    "nr at rate 0.1, Rayleigh, 32 antennas": RareLink(
        (
            {"kind": "rayleigh", "receive_antennas": 32, "snr_db": -10.7, "bits": 24, **_NR},
            [{"n": 216, "n_p": 16}],
        ),
        1.055e-5,
        0.075,
        2**24,
    ),
    "lte, 16-QAM, no fading": RareLink(
        ({"kind": "awgn", "modulation": "16qam", "snr_db": 9.5, **_LTE}, [{"n": 14, **_ANY}]),
        3.126e-5,
        0.031,
        2**25,
    ),
    "lte, three rounds, Rayleigh, 8 antennas": RareLink(
        (
            {"kind": "rayleigh", "receive_antennas": 8, "diversity_branches": 1, **_LTE}
            | {"snr_db": 1, "feedback_n_f": 0},
            [
                {"n": n, "n_p": 4, "gamma_dec": gamma}
                for n, gamma in [(24, 11), (14, 11), (30, -99)]
            ],
        ),
        2.772e-5,
        0.046,
        2**24,
    ),
    "lte, Rayleigh, 1 antenna": RareLink(
        (
            {"kind": "rayleigh", "blocks_per_round": 2, "snr_db": 25, **_LTE},
            [{"n": 44, "n_p": 4, **_ANY}],
        ),
        1.609e-5,
        0.043,
        2**25,
    ),
    "a user's repetition code, no fading": RareLink(
        (
            {"kind": "biawgn", "snr_db": 10, "bits": 8, "code": {"kind": "eight-bits"}},
            [{"n": 32, "gamma_dec": 0}],
        ),
        eight_bits_error_rate(10, 32),
    ),
    "a user's one bit, Rayleigh, 4 antennas": RareLink(
        ({**_ONE_BIT, "receive_antennas": 4, "snr_db": 15}, [{"n": 5, "n_p": 2, **_ANY}]),
        one_bit_error_rate(15, branches=4, n_d=3, n_p=2),
    ),
    "a user's one bit, Rayleigh, 64 antennas": RareLink(
        ({**_ONE_BIT, "receive_antennas": 64, "snr_db": -6}, [{"n": 5, "n_p": 2, **_ANY}]),
        one_bit_error_rate(-6, branches=64, n_d=3, n_p=2),
    ),
}
