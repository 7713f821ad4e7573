"""The accuracy checks that are too slow for the test suite: `make validate`."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import (
    validate_coded_studies,
    validate_codes,
    validate_grants,
    validate_links,
    validate_nr,
    validate_polar,
    validate_rare,
    validate_search,
    validate_tdl,
    validate_weights,
)
from benchmarks.measure import Reading, run_sections
from tests.oracles import reference
from tests.oracles.quadrature import fading_waiting
from tests.oracles.studies import best_row, make_study, uniform
from vlnsf_ray.engine.worker import Worker

_COVERAGE_SEEDS = 200


def _evaluate(settings: dict[str, Any], design: dict[str, Any], seed: int = 0) -> dict[str, Any]:
    study = make_study(**settings, seed=seed)
    return Worker().evaluate(study, uniform(study, **design))


def _worst_per_cent(pairs: list[tuple[float, float]]) -> float:
    return 100 * max(abs(ours / theirs - 1) for ours, theirs in pairs)


def references() -> Iterator[Reading]:
    """The largest difference from the quadrature values, with default settings."""
    rows = [(_evaluate(settings, design), known) for settings, design, known in reference.DESIGNS]
    for place, name in enumerate(("service_time", "receiver_latency", "epsilon")):
        worst = _worst_per_cent([(row[name], known[place]) for row, known in rows])
        limit = 3 if name == "epsilon" else 0.2
        yield Reading(f"given designs, {name}: per cent", worst, at_most=limit)
    optima = [
        (
            best_row(kind, snr_db=snr, feedback_snr_db=back, epsilon=target, search={"n_tot": n}),
            time,
        )
        for kind, snr, back, target, n, time in reference.OPTIMA
    ]
    sweep = [
        (best_row("biawgn", snr_db=0, feedback_snr_db=back, search={"n_tot": "divisors"}), time)
        for back, time in enumerate(reference.FEEDBACK_SNR_SWEEP)
    ]
    for name, found in (("best designs", optima), ("feedback SNR sweep", sweep)):
        worst = _worst_per_cent([(row["service_time"], time) for row, time in found])
        yield Reading(f"{name}, service_time: per cent", worst, at_most=0.5)


def deep_tails() -> Iterator[Reading]:
    """Fading designs whose ε is all rare timeouts, against quadrature over the fades."""
    for snr_db, k_factor, n_d, n_p, rounds in [
        (10, 0, 24, 4, 14),
        (30, 0, 40, 3, 4),
        (48, 0, 45, 6, 2),
        (3, 10, 50, 8, 5),
        (16, 20, 40, 4, 1),
        (4, 100, 100, 20, 1),
    ]:
        n_tot = n_d + n_p + 1
        link = {"snr_db": snr_db, "k_factor": k_factor, "feedback_snr_db": np.inf}
        settings = {"kind": "rician", "bits": 10, "max_latency": rounds * n_tot, **link}
        row = _evaluate(settings, {"n_tot": n_tot, "n_f": 1, "n_p": n_p, "gamma_dec": 45.0})
        waiting = fading_waiting(snr_db, n_d, n_p, rounds, 45.0, k_factor)
        name = f"{snr_db} dB, K = {k_factor}, {rounds} rounds"
        detail = f"of {waiting[-1]:.3g}, from {row['samples']:.0e} blocks. {row['warning'] or ''}"
        timeout = _worst_per_cent([(row["epsilon_timeout"], waiting[-1])])
        # A row that warns of too few samples is held to its own error bar instead.
        margin = 100 * (row["epsilon_upper"] / row["epsilon"] - 1)
        limit = margin if row["warning"] else 3
        yield Reading(f"{name}, timeouts: per cent", timeout, detail, at_most=limit)
        time = _worst_per_cent([(row["service_time"], n_tot * (1 + waiting[:-1].sum()))])
        yield Reading(f"{name}, service_time: per cent", time, at_most=0.2)


def coverage() -> Iterator[Reading]:
    """How often epsilon_upper lies above the quadrature value, and how true the error bars are."""
    for name, (settings, design, known) in (
        ("bi-AWGN, 0 dB", reference.DESIGNS[0]),
        ("bi-AWGN, 3 dB", reference.DESIGNS[3]),
        ("Rayleigh", reference.DESIGNS[-1]),
    ):
        rows = [_evaluate(settings, design, seed) for seed in range(_COVERAGE_SEEDS)]
        columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        covered = np.count_nonzero(columns["epsilon_upper"] >= known[2])
        errors = columns["epsilon"] / known[2] - 1
        detail = (
            f"epsilon is off by {errors.mean():+.3%} on average, and scatters by {errors.std():.3%}"
        )
        yield Reading(f"{name}: seeds covered, of {_COVERAGE_SEEDS}", covered, detail, at_least=194)
        honesty = columns["service_time_stderr"].mean() / columns["service_time"].std()
        yield Reading(f"{name}: service_time_stderr over the real scatter", honesty, "", 0.8, 1.2)


if __name__ == "__main__":
    checks = {"references": references, "tails": deep_tails, "coverage": coverage}
    checks |= {"grid": validate_search.against_grid, "schedules": validate_search.schedules}
    checks |= {"freedom": validate_search.freedom}
    checks |= {"codes": validate_codes.frame_error_rates, "generators": validate_codes.chosen}
    checks |= {"coded": validate_coded_studies.coded_studies} | validate_links.SECTIONS
    checks |= validate_nr.SECTIONS
    checks |= validate_polar.SECTIONS
    checks |= {"weighted": validate_weights.weighted_packets}
    checks |= validate_tdl.SECTIONS | validate_rare.SECTIONS | validate_grants.SECTIONS
    sys.exit(run_sections(checks) > 0)
