"""Links on which a real code's fades are importance-sampled, with values to test against."""

import math

import numpy as np

import vlnsf_ray
from tests.oracles.studies import make_study
from vlnsf_ray.evaluation.error_bars import confirm
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.design_input import build_design


@vlnsf_ray.register_code
class OneBit(vlnsf_ray.Code):
    """One bit, repeated on both axes of every symbol."""

    kind = "one-bit"

    def encode(self, message):
        return message

    def decode(self, llrs, bits):
        return llrs < 0, abs(llrs[0])


def one_bit_error_rate(snr_db, branches, n_d, n_p):
    """Antipodal signals on independent Rayleigh branches, combined by noisy estimates.

    Proakis, Digital Communications, appendix C. μ is the correlation of estimate and signal.
    """
    snr = 10 ** (snr_db / 10)
    mu = 1 / math.sqrt((1 + 1 / (n_d * snr)) * (1 + 1 / (n_p * snr)))
    terms = (math.comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    return ((1 - mu) / 2) ** branches * sum(terms)


def _once(n, n_p):
    return [{"n": n, "n_p": n_p, "gamma_dec": -99}]


def _rounds(n, n_p, gamma_dec, **feedback):
    early = [{"n": each, "n_p": n_p, "gamma_dec": gamma_dec, **feedback} for each in n[:-1]]
    return early + _once(n[-1], n_p)


_TWO_BY_TWO = {"diversity_branches": 2, "blocks_per_round": 2, "receive_antennas": 2}
_LTE, _GIVEN = {"kind": "lte"}, {"feedback_n_f": 2, "feedback_p_sc": 0.02, "feedback_p_cs": 1e-3}

# A link is the arguments of ``make_study``, and a schedule.
ONE_BIT = (
    {"kind": "rayleigh", "snr_db": 10, **_TWO_BY_TWO, "bits": 1, "code": {"kind": "one-bit"}},
    _once(10, 2),
)
ONE_BIT_EPSILON = one_bit_error_rate(10, branches=4, n_d=3, n_p=2)
# From 200,000 packets of a separate program, with a standard error of 3%.
LTE_ON_FADING = (
    {"kind": "rayleigh", "snr_db": 9, **_TWO_BY_TWO, "receive_antennas": 3}
    | {"bits": 40, "epsilon": 1e-6, "code": _LTE},
    _once(84, 6),
)
LTE_ON_FADING_EPSILON = 3.15e-7
THREE_ROUNDS = (
    {"kind": "rayleigh", "snr_db": 10, **_TWO_BY_TWO, **_GIVEN, "bits": 20, "code": _LTE},
    _rounds([30, 24, 40], 4, 14.0),
)

# Each has an ε of a few in a thousand, which the simulator can count.
COUNTABLE = {
    "one fade": ({"kind": "rayleigh", "snr_db": 22, "diversity_branches": 1}, _once(40, 4)),
    "new fades": ({"kind": "rayleigh", "snr_db": 13, **_GIVEN}, _rounds([30, 30], 3, 9.0)),
    "two by two": (
        {"kind": "rayleigh", "snr_db": 4, **_TWO_BY_TWO, **_GIVEN},
        _rounds([40, 24, 30], 4, 9.0),
    ),
    "16-QAM, tight": (
        {"kind": "rayleigh", "snr_db": 13, "modulation": "16qam", "receive_antennas": 2}
        | {"diversity_branches": 1, "bound": "tight", "feedback_snr_db": 5},
        _rounds([17, 14], 3, 8.0, n_f=3, gamma_f=6.0),
    ),
    "line of sight": (
        {"kind": "rician", "k_factor": 3, "snr_db": 15, "diversity_branches": 1, "header_uses": 2},
        _once(40, 4),
    ),
    "a user's code": (
        {"kind": "rayleigh", "snr_db": 10, "receive_antennas": 2, "bits": 1}
        | {"code": {"kind": "one-bit"}},
        _once(2, 1),
    ),
}


def study_and_design(link, **changes):
    settings, schedule = link
    study = make_study(**{"bits": 20, "code": _LTE} | settings | changes)
    return study, build_design(study, schedule=schedule)


def estimate_of(link, precision, seed=0, **changes):
    """``precision`` is the relative standard error of ε that counting is held to."""
    search = {"precision": precision / 20} | changes.pop("search", {})
    study, design = study_and_design(link, search=search, seed=seed, **changes)
    return confirm(study, design, Sources().of(study).fresh)


def gaps_to_the_simulator(name, precision, packets):
    """The weighted estimate, and how many standard errors its ε and time lie from plain counts."""
    settings, schedule = COUNTABLE[name]
    found = estimate_of(COUNTABLE[name], precision, epsilon=1e-3)
    study, _ = study_and_design(COUNTABLE[name])
    sent = vlnsf_ray.simulate(
        channel={"kind": settings["kind"], **study.channel.model_dump(exclude_unset=True)},
        requirement=study.requirement.model_dump() | {"epsilon": 0.1},
        code=settings.get("code", _LTE),
        search={"precision": 0.1},
        schedule=schedule,
        packets=packets,
        seed=1,
    ).to_pylist()[0]
    epsilon, time = found.performance.epsilon, found.performance.service_time
    errors = [
        math.hypot(epsilon * found.epsilon_stderr, math.sqrt(epsilon / packets)),
        math.hypot(time * found.time_stderrs.service_time, sent["service_time_stderr"], 1e-9),
    ]
    return found, np.array([epsilon - sent["epsilon"], time - sent["service_time"]]) / errors
