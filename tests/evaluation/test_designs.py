import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.marks import long
from tests.oracles import paper, reference
from tests.oracles.quadrature import biawgn_stopping
from tests.oracles.studies import make_study, schedule, uniform
from vlnsf_ray.engine.worker import Worker

FIGURES = ("service_time", "receiver_latency", "epsilon")
PARTS = ("epsilon_undetected", "epsilon_false_ack", "epsilon_timeout", "epsilon_dropped")


def evaluate(settings, design, **more):
    study = make_study(**settings, **more)
    return Worker().evaluate(study, uniform(study, **design))


def assert_close(row, expected):
    assert row["service_time"] == pytest.approx(expected[0], rel=0.002)
    assert row["receiver_latency"] == pytest.approx(expected[1], rel=0.002)
    assert row["epsilon"] == pytest.approx(expected[2], rel=0.03, abs=0)


@pytest.mark.parametrize(("settings", "design", "expected"), reference.DESIGNS)
@pytest.mark.slow
def test_reference_designs(settings, design, expected):
    row = evaluate(settings, design)
    assert_close(row, expected)
    assert sum(row[part] for part in PARTS) == pytest.approx(row["epsilon"], rel=1e-9)
    assert row["warning"] is None


def test_reference_schedule():
    row = Worker().evaluate(make_study("biawgn", snr_db=0), schedule(**reference.SCHEDULE))
    assert round(row["service_time"], 1) == 120.3
    assert row["epsilon"] == pytest.approx(1.00e-5, rel=0.005)


@pytest.mark.parametrize(
    ("snr_db", "bits", "max_latency", "n_tot", "n_f", "gamma_dec", "gamma_f"),
    [
        (0, 30, 480, 120, 16, 39.0, -2.1),
        long(-3, 16, 900, 300, 30, 31.0, -2.2),
        (6, 30, 150, 75, 4, 37.6, -1.8),
        (9, 30, 70, 70, 1, 21.0, 0.0),
        (2, 200, 640, 160, 10, 155.0, -2.0),
        (0, 30, 330, 330, 1, 20.8, 0.0),
    ],
)
@pytest.mark.slow
def test_other_biawgn_links_match_quadrature_down_to_tiny_epsilon(
    snr_db, bits, max_latency, n_tot, n_f, gamma_dec, gamma_f
):
    settings = {"kind": "biawgn", "snr_db": snr_db, "bits": bits, "max_latency": max_latency}
    design = {"n_tot": n_tot, "n_f": n_f, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    terms = biawgn_stopping(
        snr_db, n_tot - n_f, max_latency // n_tot, gamma_dec, math.log(2**bits - 1)
    )
    margin = math.sqrt(n_f * 10 ** (snr_db / 10))
    expected = paper.theorem1(n_tot, *terms, *stats.norm.sf([margin + gamma_f, margin - gamma_f]))
    assert expected[2] < 1e-5
    assert_close(evaluate(settings, design), expected)


@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.parametrize(
    ("settings", "chances", "metrics"),
    [
        ({"kind": "bsc", "crossover": 0.1}, (0.9, 0.1), (math.log(1.8), math.log(0.2))),
        ({"kind": "bec", "erasure": 0.3}, (0.7, 0.3), (math.log(2), 0.0)),
    ],
)
def test_bsc_and_bec_match_direct_enumeration(settings, chances, metrics, bound):
    study = make_study(**settings, bits=2, max_latency=24, bound=bound)
    row = Worker().evaluate(study, uniform(study, 6, 2, 3.3, gamma_f=1.2))
    outcomes = np.array(list(itertools.product((0, 1), repeat=16)))
    weights = np.prod(np.take(chances, outcomes), axis=1)
    rounds = np.take(metrics, outcomes).reshape(-1, 4, 4).sum(axis=2)
    waiting, crossing, unresolved = (
        weights @ x for x in paper.path_terms(rounds, 3.3, math.log(3))
    )
    *times, epsilon = paper.theorem1(6, waiting, crossing, row["p_sc"], row["p_cs"])
    if bound == "tight":
        epsilon = paper.theorem1(6, unresolved, crossing, row["p_sc"], row["p_cs"])[2]
    assert [row[name] for name in FIGURES] == pytest.approx([*times, epsilon], rel=1e-12)
    assert (row["epsilon_upper"], row["service_time_stderr"]) == (row["epsilon"], 0)


def test_noiseless_feedback_and_many_rounds_give_polyanskiy_poor_verdu_on_the_bec():
    """Their Theorem 3: ℓ = E[τ] and ε ≤ (M−1)·P[τ̃ ≤ τ]. Here τ waits for 20 unerased symbols."""
    study = make_study("bec", erasure=0.4, feedback_erasure=0, bits=10, max_latency=600)
    row = Worker().evaluate(study, uniform(study, 2, 1, 19.5 * math.log(2)))
    assert row["service_time"] / 2 == pytest.approx(20 / 0.6, rel=1e-12)
    assert row["epsilon"] == pytest.approx(1023 * 2.0**-20, rel=1e-12)


@pytest.mark.slow
def test_noiseless_feedback_and_many_rounds_give_polyanskiy_poor_verdu_on_biawgn():
    """Their Theorem 3 by sampled paths, with (M−1)·E[exp(−ı_τ)] for the undetected errors."""
    study = make_study("biawgn", snr_db=0, feedback_snr_db=math.inf, bits=8, max_latency=360)
    row = Worker().evaluate(study, uniform(study, 2, 1, 10.0))
    walks = np.cumsum(paper.biawgn_metrics(np.random.default_rng(0), 0, (60_000, 180)), axis=1)
    tau = 1 + np.argmax(walks >= 10.0, axis=1)
    errors = 255 * np.exp(-walks[np.arange(tau.size), tau - 1])
    for ours, paths in ((row["service_time"] / 2, tau), (row["epsilon"], errors)):
        assert ours == pytest.approx(paths.mean(), abs=4 * paths.std() / math.sqrt(paths.size))


@pytest.mark.long
def test_the_upper_limit_covers_the_true_value_about_99_times_in_100():
    settings, design, (_, _, epsilon) = reference.DESIGNS[-1]
    rows = [evaluate(settings, design, seed=seed) for seed in range(200)]
    # At 99% more than six misses in 200 have a chance of 0.4%.
    assert sum(row["epsilon_upper"] < epsilon for row in rows) <= 6
    # Nor is the limit padded: it lies about t(0.99, 15) = 2.6 real standard errors up.
    margin = np.mean([row["epsilon_upper"] - row["epsilon"] for row in rows])
    assert margin / np.std([row["epsilon"] for row in rows]) == pytest.approx(2.6, rel=0.2)
    stderr = np.mean([row["service_time_stderr"] for row in rows])
    assert stderr == pytest.approx(np.std([row["service_time"] for row in rows]), rel=0.2)


@pytest.mark.slow
def test_a_finer_precision_draws_more_samples():
    settings, design, _ = reference.DESIGNS[-1]
    usual, fine = (evaluate(settings, design, search={"precision": p}) for p in (0.005, 0.001))
    assert fine["samples"] >= 4 * usual["samples"]
    assert fine["service_time_stderr"] <= 1e-4 * fine["service_time"]


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_any_design_gives_sound_numbers_and_tight_is_never_worse(seed):
    rng = np.random.default_rng(seed)
    kind = ["biawgn", "rayleigh", "bsc"][seed % 3]
    link = {"crossover": rng.choice([1e-9, 0.1, 0.499])}
    if kind != "bsc":
        link = {"snr_db": rng.choice([-20, 0, 15, 50]), "feedback_snr_db": rng.choice([-20, 50])}
    rounds = int(rng.integers(1, 5))
    design = schedule(
        n=rng.integers(3, 20, rounds).tolist(),
        n_f=rng.integers(1, 9, rounds).tolist(),
        n_p=[2 * (kind == "rayleigh")] * rounds,
        gamma_dec=rng.choice([-1e9, -3, 2, 9, 25, 1e9], rounds).tolist(),
        gamma_f=rng.choice([-1e9, -1, 0.5, 4, 1e9], rounds).tolist(),
        q=rng.choice([1, 0.5]),
    )
    asked = {"bits": int(rng.choice([1, 8, 4096])), "search": {"precision": 0.1}}
    plain, tight = (
        Worker().evaluate(make_study(kind, **link, **asked, bound=bound), design)
        for bound in ("theorem1", "tight")
    )
    for row in (plain, tight):
        assert 0 < row["epsilon"] <= row["epsilon_upper"] <= 1
        assert all(0 <= row[part] <= 1 for part in PARTS)
        assert sum(row[part] for part in PARTS) == pytest.approx(row["epsilon"])
        assert 0 < row["service_time"] <= 112
        assert 0 <= row["service_time_stderr"] < 1
    assert tight["epsilon"] <= plain["epsilon"] * (1 + 1e-12)
    assert tight["service_time"] == plain["service_time"]
