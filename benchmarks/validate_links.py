"""The long checks of real links: antennas, lasting fades, modulations and free feedback."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import Reading, run_command
from tests.oracles import links
from tests.oracles.quadrature import lasting_timeout
from tests.oracles.studies import best_row, make_study, schedule, uniform
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.error_bars import Estimate, confirm
from vlnsf_ray.evaluation.sources import Sources

_SEEDS = 100
# Nearly all of its ε is outage, which is the part that has to be sampled.
_OUTAGE = {"n_tot": 40, "n_f": 0, "n_p": 6, "gamma_dec": 42.0}


def _estimate(design: dict[str, Any], precision: float, **settings: Any) -> Estimate:
    study = make_study(**{"kind": "rayleigh"} | settings, search={"precision": precision})
    return confirm(study, uniform(study, **design), Sources().of(study).fresh)


def references() -> Iterator[Reading]:
    """The largest differences from values that another program computed."""
    cases = [
        (each[0], uniform(make_study(**each[0]), **each[1]), *each[2:]) for each in links.DESIGNS
    ]
    settings, rounds, *known = links.FREE_SCHEDULE
    cases.append((settings, schedule(**rounds), *known))
    rows = [Worker().evaluate(make_study(**case[0]), case[1]) for case in cases]
    for name, place, limit in (("service_time", 2, 0.2), ("epsilon", 3, 3)):
        errors = [row[name] / case[place] - 1 for row, case in zip(rows, cases, strict=True)]
        yield Reading(
            f"given designs, {name}: per cent", 100 * max(map(abs, errors)), at_most=limit
        )


def _outage(branches: int, antennas: int, snr_db: float, precision: float = 0.1) -> Estimate:
    link = {"diversity_branches": branches, "receive_antennas": antennas, "feedback_n_f": 0}
    return _estimate(_OUTAGE, precision, snr_db=snr_db, **link)


def _snr_for_one_in_a_million(branches: int, antennas: int) -> float:
    """Newton's method, in which log ε falls by up to L·R decades in 10 dB."""
    order = branches * antennas
    snr_db = 60 / order - 10 * math.log10(antennas) + 3
    for _ in range(8):
        snr_db = min(snr_db, 50.0)
        decades = math.log10(_outage(branches, antennas, snr_db).performance.epsilon) + 6
        if abs(decades) < 0.08 or (snr_db == 50 and decades > 0):
            break
        snr_db += 10 * decades / order
    return min(snr_db, 50.0)


def rare_outages() -> Iterator[Reading]:
    """ε near 1e-6 for L and R up to 4: its standard error, and one more branch or antenna."""
    ratios = []
    for branches, antennas in itertools.product(range(1, 5), repeat=2):
        snr_db = _snr_for_one_in_a_million(branches, antennas)
        found = _outage(branches, antennas, snr_db, precision=0.015)
        epsilon = found.performance.epsilon
        yield Reading(
            f"L = {branches}, R = {antennas}: standard error, per cent",
            100 * found.epsilon_stderr,
            f"of {epsilon:.2g} at {snr_db:.1f} dB, from {found.sampling.size:,} packets",
            at_most=2,
        )
        for more in ((branches + 1, antennas), (branches, antennas + 1)):
            ratios.append(_outage(*more, snr_db).epsilon_upper / epsilon)
    yield Reading("one more branch or antenna: largest ratio of ε", max(ratios), at_most=1)


def more_diversity() -> Iterator[Reading]:
    """The best equal rounds at ε = 1e-6, which more branches or antennas must not slow.

    A branch that only late rounds see gains less than the times scatter, so that is the yardstick.
    """
    asked = {"snr_db": 10, "epsilon": 1e-6, "search": {"precision": 0.02}}
    rows = [
        best_row("rayleigh", diversity_branches=branches, receive_antennas=antennas, **asked)
        for branches, antennas in itertools.product((2, 3, 4), (3, 4))
    ]
    values = np.array([[row["service_time"], row["service_time_stderr"]] for row in rows])
    by_branches = values.T.reshape(2, 3, 2)
    for name, (times, errors) in (("branch", by_branches), ("antenna", by_branches.swapaxes(1, 2))):
        rise = float((np.diff(times, axis=0) / np.hypot(errors[1:], errors[:-1])).max())
        detail = str(times.round(2).tolist())
        yield Reading(f"one more {name}: largest rise, in standard errors", rise, detail, at_most=3)


def coverage() -> Iterator[Reading]:
    """One lasting fade, against quadrature over it."""
    settings, design, _ = links.QUASI_STATIC
    n_d, rounds = design["n_tot"] - design["n_p"], settings["max_latency"] // design["n_tot"]
    known = lasting_timeout(
        settings["snr_db"],
        settings["receive_antennas"],
        n_d,
        design["n_p"],
        rounds,
        design["gamma_dec"],
    )
    found = [_estimate(design, 0.05, **settings, seed=seed) for seed in range(_SEEDS)]
    errors = np.array([each.performance.epsilon / known - 1 for each in found])
    detail = f"of {known:.4g}; off by {errors.mean():+.2%} on average, scatter {errors.std():.2%}"
    covered = sum(each.epsilon_upper >= known for each in found)
    yield Reading(f"seeds covered, of {_SEEDS}", covered, detail, at_least=96)
    honesty = float(np.mean([each.epsilon_stderr for each in found]) / errors.std())
    yield Reading("the standard error over the real scatter", honesty, "", 0.8, 1.25)


def as_many_branches_as_blocks() -> Iterator[Reading]:
    """Whole packets against the recursion, which shares neither their mixture nor their sums."""
    design = _OUTAGE | {"n_tot": 50}
    for link in (
        {"snr_db": 15},
        {"snr_db": 3, "receive_antennas": 2, "blocks_per_round": 2, "modulation": "16qam"},
    ):
        asked = link | {"max_latency": 200, "feedback_n_f": 0}
        branches = 4 * link.get("blocks_per_round", 1)
        fresh = _estimate(design, 0.01, **asked)
        lasting = _estimate(design, 0.01, **asked, diversity_branches=branches)
        ours, theirs = lasting.performance, fresh.performance
        scatter = math.hypot(fresh.epsilon_stderr, lasting.epsilon_stderr)
        detail = f"{ours.epsilon:.4g} against {theirs.epsilon:.4g}"
        distance = abs(math.log(ours.epsilon / theirs.epsilon)) / scatter
        yield Reading(f"L = {branches}, ε: standard errors apart", distance, detail, at_most=3)
        time = 100 * abs(ours.service_time / theirs.service_time - 1)
        yield Reading(f"L = {branches}, service_time: per cent", time, at_most=0.2)


def free_feedback() -> Iterator[Reading]:
    """The literature's standard case. Polyanskiy, Poor and Verdú (2011) state the first limit."""
    free = {"feedback_n_f": 0, "epsilon": 1e-3}
    row = best_row("bsc", crossover=0.11, bits=90, max_latency=800, search={"n_tot": (1,)}, **free)
    yield Reading(
        "BSC, decoding after every symbol: channel uses", row["service_time"], at_most=200
    )
    four = {"rounds": "variable", "max_rounds": 4}
    for bits, limit in ((20, 64.5), (100, 230.1)):
        row = best_row("biawgn", snr_db=0.2, bits=bits, max_latency=800, search=four, **free)
        yield Reading(f"bi-AWGN, four rounds, {bits} bits", row["service_time"], at_most=limit)


_EXTREMES: dict[str, tuple[dict[str, Any], int, int]] = {
    "256 antennas at −20 dB": ({"snr_db": -20, "receive_antennas": 256}, 400, 100),
    "256 antennas each way, 64 branches, 50 dB": (
        {"snr_db": 50, "receive_antennas": 256, "feedback_antennas": 256}
        | {"diversity_branches": 64, "modulation": "256qam"},
        *(400, 6),
    ),
    "one fade at −20 dB": ({"snr_db": -20, "diversity_branches": 1}, 20_000, 5000),
    "K = 100, Gaussian inputs, 50 dB": (
        {"kind": "rician", "k_factor": 100, "snr_db": 50, "diversity_branches": 2}
        | {"modulation": "gaussian", "feedback_antennas": 256},
        *(400, 8),
    ),
    "1,000 blocks a round": (
        {"snr_db": 5, "blocks_per_round": 1000, "diversity_branches": 64},
        *(4000, 4000),
    ),
    "400 rounds": ({"snr_db": 10, "diversity_branches": 3}, 4000, 10),
}


def extremes() -> Iterator[Reading]:
    """The corners of the ranges, under the tight bound: ordered values in bounded memory."""
    for name, (link, latency, n_tot) in _EXTREMES.items():
        need = {"bits": 30, "max_latency": latency, "epsilon": 1e-3, "bound": "tight"}
        study = {"channel": {"kind": "rayleigh"} | link, "requirement": need}
        design = f"--n-tot {n_tot} --n-f 2 --n-p 2 --gamma-dec 30 --s 0.5 --gamma-f"
        gamma_f = 2 * (10 + 1.3 * link.get("feedback_antennas", 1))
        study["search"] = {"precision": 0.1}
        usage = run_command("evaluate", study, *design.split(), str(gamma_f))
        (row,) = usage.rows
        is_sound = (
            0 < row["epsilon"] <= row["epsilon_upper"] <= 1
            and n_tot * 0.999 <= row["service_time"] <= latency * 1.001
            and row["delivered"] == sorted(row["delivered"])
        )
        detail = f"ε = {row['epsilon']:.3g}, {row['service_time']:.5g} uses, "
        detail += f"{usage.cpu['driver']:.0f} s of CPU"
        gigabytes = usage.peak["driver"] / 1e9 if is_sound else math.inf
        yield Reading(f"{name}: GB", gigabytes, detail, at_most=2)


SECTIONS = {
    "links": references,
    "outages": rare_outages,
    "diversity": more_diversity,
    "quasi-static": coverage,
    "fresh": as_many_branches_as_blocks,
    "free": free_feedback,
    "extremes": extremes,
}
