"""The long checks of studies with a real code: a section of `make validate`."""

import itertools
import logging
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Reading
from tests.oracles import coded_exact
from tests.oracles.coded_links import BITS, CODE, LINKS, coded_case, gaps, searched_and_simulated
from tests.oracles.studies import make_study, uniform
from vlnsf_ray.evaluation.performance import performance_of, with_dropping
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.search.driver import Candidate, search_and_confirm
from vlnsf_ray.search.free_searches import Known

_SEEDS = 300


def _reference_schedule() -> Iterator[Reading]:
    row = coded_exact.reference_row(precision=0.005)
    for name, known, limit in (
        ("service_time", coded_exact.REFERENCE_TIME, 0.3),
        ("epsilon", coded_exact.REFERENCE_EPSILON, 3),
    ):
        off, detail = 100 * abs(row[name] / known - 1), f"{row[name]:.5g} against {known:g}"
        yield Reading(f"reference schedule, {name}: per cent off", off, detail, at_most=limit)


def _against_the_simulator() -> Iterator[Reading]:
    kinds = list(itertools.product(("theorem1", "tight"), ("equal", "unequal")))
    for link in LINKS:
        cases = (coded_case(link, *kind, 2**16, seed) for seed, kind in enumerate(kinds, start=1))
        found = [abs(gap) for case in cases for gap in gaps(case).values()]
        detail = f"of {len(found)} values"
        yield Reading(f"{link}: most σ from the simulator", max(found), detail, at_most=4)


def _coverage() -> Iterator[Reading]:
    for name in coded_exact.EXACT_DESIGNS:
        exact = coded_exact.exact_epsilon(name)
        rows = [coded_exact.sampled_row(name, seed) for seed in range(_SEEDS)]
        covered = sum(row["epsilon_upper"] >= exact for row in rows)
        detail = f"epsilon averages {np.mean([r['epsilon'] for r in rows]):.3g}; exact {exact:.3g}"
        yield Reading(f"{name}: seeds covered, of {_SEEDS}", covered, detail, at_least=292)


def _coverage_after_tuning() -> Iterator[Reading]:
    """Counted errors both set a study's thresholds and give its limit. Many more are the truth."""
    link = {"snr_db": 4, "modulation": "16qam", "bits": BITS, "max_latency": 40, "epsilon": 0.01}
    study = make_study("awgn", **link, code=CODE, seed=_SEEDS)
    start = uniform(study, n_tot=8, n_f=2, gamma_dec=3.0, gamma_f=-1.0)
    truth = Sources().of(study).fresh(study, start, level=7)
    ratios = []
    for seed in range(_SEEDS):
        each = study.changed(seed=seed)
        source = Sources().of(each)
        known = Known(each, source, [Candidate(start, 0.0, each.requirement.epsilon)])
        design = search_and_confirm(each, source, known).design
        epsilon = performance_of(study, design, truth.whole).epsilon
        ratios.append(with_dropping(epsilon, design.q) / study.requirement.epsilon)
    met, detail = sum(r <= 1 for r in ratios), f"at worst {max(ratios):.2f} times the target"
    yield Reading(
        f"tuned on counted errors: seeds on target, of {_SEEDS}", met, detail, at_least=292
    )


def _whole_studies() -> Iterator[Reading]:
    for place, link in enumerate(LINKS):
        bound, rounds = ("theorem1", "tight")[place // 2 % 2], ("uniform", "variable")[place % 2]
        row, sent = searched_and_simulated(link, bound, rounds, 100_000, max_rounds=5)
        label = f"{link}, {bound}, {rounds}"
        detail = f"counted {sent['epsilon']:.3g}"
        yield Reading(f"{label}: lower limit of ε", sent["epsilon_lower"], detail, at_most=0.02)
        error = math.hypot(sent["service_time_stderr"], row["service_time_stderr"])
        gap = abs(sent["service_time"] - row["service_time"]) / error
        detail = f"{row['service_time']:.2f} channel uses"
        yield Reading(f"{label}: σ from the simulated time", gap, detail, at_most=4)


def coded_studies() -> Iterator[Reading]:
    """Given designs and whole studies, against references, enumeration and the simulator."""
    # Many of the hundreds of small studies would warn of their repeated bits.
    logging.getLogger("vlnsf_ray").setLevel(logging.ERROR)
    given = (_reference_schedule, _against_the_simulator, _coverage)
    for check in (*given, _coverage_after_tuning, _whole_studies):
        yield from check()
