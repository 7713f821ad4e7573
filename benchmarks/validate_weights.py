"""The long checks of importance-sampled packets: a section of `make validate`."""

import logging
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Reading
from tests.oracles import weighted_links as links

_SEEDS = 200
_RANDOM_CODE = (
    {"kind": "rayleigh", "snr_db": 14, "diversity_branches": 3, "feedback_n_f": 0, "code": None},
    [{"n": 30, "n_p": 4, "gamma_dec": 32.0}] * 6,
)


def _reference() -> Iterator[Reading]:
    found = links.estimate_of(links.LTE_ON_FADING, precision=0.05)
    epsilon, packets = found.performance.epsilon, found.sampling.size
    off = 100 * abs(epsilon / links.LTE_ON_FADING_EPSILON - 1)
    detail = f"{epsilon:.3g} ± {found.epsilon_stderr:.1%}, from {packets:,} packets"
    yield Reading("lte on fading: per cent off", off, detail, at_most=10)


def _against_the_simulator() -> Iterator[Reading]:
    for name in links.COUNTABLE:
        found, gaps = links.gaps_to_the_simulator(name, precision=0.02, packets=400_000)
        detail = f"ε = {found.performance.epsilon:.3g}, from {found.sampling.size:,} packets"
        detail += f" ({found.sampling.method})"
        yield Reading(f"{name}: most σ from the simulator", abs(gaps).max(), detail, at_most=3.5)


def _coverage() -> Iterator[Reading]:
    """Without a closed form, the truth is a run with a seed of its own and a far smaller error."""
    for name, link, precision, exact in (
        ("a user's code, L = 2", links.ONE_BIT, 0.3, links.ONE_BIT_EPSILON),
        ("lte, one round, L = 2", links.LTE_ON_FADING, 0.1, None),
        ("lte, three rounds, L = 2", links.THREE_ROUNDS, 0.3, None),
        # A random code's precision is a twentieth of this.
        ("a random code, L = 3", _RANDOM_CODE, 2.0, None),
    ):
        truth = exact or links.estimate_of(link, precision / 20, _SEEDS).performance.epsilon
        found = [links.estimate_of(link, precision, seed) for seed in range(_SEEDS)]
        errors = np.array([each.performance.epsilon / truth - 1 for each in found])
        detail = (
            f"of {truth:.3g}; off by {errors.mean():+.1%} on average, scatter {errors.std():.1%}"
        )
        covered = sum(each.epsilon_upper >= truth for each in found)
        yield Reading(f"{name}: seeds covered, of {_SEEDS}", covered, detail, at_least=194)


def weighted_packets() -> Iterator[Reading]:
    """Against another program, the simulator's plain counts, and over many seeds."""
    # Each of hundreds of small studies would announce its packets.
    logging.getLogger("vlnsf_ray").setLevel(logging.ERROR)
    for check in (_reference, _against_the_simulator, _coverage):
        yield from check()
