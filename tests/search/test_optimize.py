import math

import numpy as np
import pytest
from scipy import stats

from tests.marks import long, only
from tests.oracles import paper, reference
from tests.oracles.quadrature import biawgn_stopping
from tests.oracles.studies import Elsewhere, best_row, design_of, make_study
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation import round_laws
from vlnsf_ray.search.thresholds import gamma_f_of

DIVISORS = {"n_tot": "divisors"}
SIX = ("n_tot", "n_f", "n_p", "gamma_f", "gamma_dec", "q")


@pytest.mark.parametrize(("kind", "snr", "back", "epsilon", "n_tot", "time"), reference.OPTIMA)
@pytest.mark.slow
def test_reference_optima(kind, snr, back, epsilon, n_tot, time):
    row = best_row(kind, snr_db=snr, feedback_snr_db=back, epsilon=epsilon, search={"n_tot": n_tot})
    assert row["service_time"] == pytest.approx(time, rel=0.005)
    assert row["epsilon"] <= row["epsilon_upper"] <= epsilon


@pytest.mark.parametrize("db", only({0, 5, 10, 15}, range(16)))
@pytest.mark.slow
def test_reference_feedback_snr_sweep(db):
    row = best_row("biawgn", snr_db=0, feedback_snr_db=db, search=DIVISORS)
    assert row["service_time"] == pytest.approx(reference.FEEDBACK_SNR_SWEEP[db], rel=0.005)


@pytest.mark.slow
def test_a_design_for_1e_9_meets_its_target_by_quadrature():
    row = best_row("biawgn", snr_db=2, bits=48, max_latency=360, epsilon=1e-9)
    n = row["n_tot"] - row["n_f"]
    terms = biawgn_stopping(2, n, row["max_rounds"], row["gamma_dec"], math.log(2**48 - 1))
    margin = math.sqrt(row["n_f"] * 10**0.2)
    errors = stats.norm.sf([margin + row["gamma_f"], margin - row["gamma_f"]])
    service_time, _, epsilon = paper.theorem1(row["n_tot"], *terms, *errors)
    assert 0.97e-9 < epsilon <= 1e-9
    assert row["service_time"] == pytest.approx(service_time, rel=0.002)


@pytest.mark.parametrize(
    "settings",
    [
        long({"kind": "biawgn", "snr_db": 0}),
        long({"kind": "biawgn", "snr_db": 7, "feedback_snr_db": -2, "epsilon": 1e-8, "seed": 1}),
        {"kind": "biawgn", "snr_db": 1, "bits": 12, "max_latency": 90, "epsilon": 0.2},
        {"kind": "rayleigh", "snr_db": 12, "bits": 12, "max_latency": 150, "epsilon": 1e-4},
        {"kind": "bsc", "crossover": 0.05, "bits": 12, "max_latency": 120, "epsilon": 1e-3},
    ],
)
@pytest.mark.slow
def test_nested_search_ends_where_the_grid_does(settings):
    nested, grid = (best_row(**settings, search={"strategy": name}) for name in ("nested", "grid"))
    assert nested["service_time"] <= 1.003 * grid["service_time"]
    assert nested["trials"] < grid["trials"]


def test_the_grid_tries_every_frame_that_could_win():
    study = make_study("bec", erasure=0.2, bits=4, max_latency=40, search={"strategy": "grid"})
    outcome = Worker().optimize(study)
    longest = math.floor(outcome.row["service_time"])
    tried = set(zip(outcome.trials["n_tot"], outcome.trials["n_f"], strict=True))
    assert tried >= {(n_tot, n_f) for n_tot in range(longest + 1) for n_f in range(1, n_tot)}


@pytest.mark.slow
def test_joint_search_draws_all_six_parameters_and_finds_the_optimum():
    settings = {"snr_db": 12, "bits": 12, "max_latency": 120, "epsilon": 0.05}
    outcome = Worker().optimize(make_study("rayleigh", **settings, search={"strategy": "joint"}))
    assert all(len(set(outcome.trials[name])) > 5 for name in SIX)
    assert outcome.row["epsilon_upper"] <= 0.05
    assert outcome.row["service_time"] < 1.01 * best_row("rayleigh", **settings)["service_time"]


def test_no_nearby_thresholds_beat_the_chosen_ones():
    study = make_study("bsc", crossover=0.08, bits=10, max_latency=120, epsilon=0.05)
    worker = Worker()
    row = worker.optimize(study).row
    rng = np.random.default_rng(0)
    for shift, back in rng.normal(0, [1.5, 0.5], (200, 2)):
        each = row["schedule"][0] | {"gamma_dec": row["gamma_dec"] + shift}
        each["gamma_f"] += back
        other = worker.evaluate(
            study, design_of(row | {"schedule": [each] * row["max_rounds"], "q": 1})
        )
        if other["epsilon"] <= 0.05:
            cost = other["service_time"] * 0.95 / (1 - other["epsilon"])
            assert cost >= row["service_time"] * (1 - 2e-4)


@pytest.mark.slow
def test_minimising_receiver_latency_ignores_acks():
    row = best_row("biawgn", snr_db=0, objective="receiver_latency", search=DIVISORS)
    assert row["receiver_latency"] == pytest.approx(106.35, rel=0.005)
    assert row["service_time"] > 390


def test_an_impossible_target_is_an_answer():
    row = best_row("biawgn", snr_db=0, bits=190)
    assert row["feasible"] is False
    assert "lowest reached is 0." in row["reason"]
    assert "service_time" not in row


def test_a_link_that_even_one_long_round_cannot_serve_is_not_searched():
    asked = {"crossover": 0.11, "bits": 8, "max_latency": 60}
    quick, grid = (best_row("bsc", **asked, search={"strategy": s}) for s in ("nested", "grid"))
    assert (quick["feasible"], quick["trials"]) == (False, 1)
    assert quick["epsilon"] == pytest.approx(grid["epsilon"])


@pytest.mark.slow
def test_an_infeasible_row_gives_the_lowest_epsilon_that_is_feasible():
    lowest = best_row("biawgn", snr_db=0, max_latency=150)["epsilon"]
    assert best_row("biawgn", snr_db=0, max_latency=150, epsilon=1.02 * lowest)["feasible"]
    assert not best_row("biawgn", snr_db=0, max_latency=150, epsilon=0.98 * lowest)["feasible"]


@pytest.mark.parametrize(
    "settings", [{"kind": "biawgn", "snr_db": 50}, {"kind": "bsc", "crossover": 0}]
)
def test_a_perfect_channel_needs_only_the_bits_and_the_check_bits(settings):
    # (2^30 − 1)·2^−n ≤ 1e-5 needs n = 47, and one use goes on feedback.
    assert best_row(**settings, search={"n_tot": tuple(range(40, 60))})["service_time"] == 48


def test_restrictions_are_respected():
    search = {"n_tot": (30, 45), "n_f": (4, 9), "n_p": (5,), "max_rounds": 5}
    outcome = Worker().optimize(make_study("rayleigh", snr_db=10, epsilon=1e-3, search=search))
    assert [set(outcome.trials[name]) for name in SIX[:3]] == [{30, 45}, {4, 9}, {5}]
    assert outcome.row["max_rounds"] <= max(outcome.trials["max_rounds"]) == 5


@pytest.mark.slow
def test_numbers_do_not_depend_on_caches_or_on_who_does_the_work(monkeypatch):
    study = make_study("rayleigh", snr_db=10, bits=12, max_latency=120, epsilon=1e-3)
    expected = Worker().optimize(study)[:2]
    used = Worker()
    used.optimize(make_study("rayleigh", snr_db=10, bits=20, search=DIVISORS))
    assert used.optimize(study)[:2] == expected

    assert Worker().optimize(study, helpers := Elsewhere())[:2] == expected
    assert helpers.tasks
    monkeypatch.setattr(round_laws, "_CACHE_BYTES", 3e6)
    assert Worker().optimize(study)[:2] == expected


@pytest.mark.slow
def test_noiseless_feedback_is_no_worse_where_one_round_is_best():
    asked = {"snr_db": 10, "epsilon": 0.5, "search": DIVISORS}
    noisy, noiseless = (best_row("rayleigh", feedback_snr_db=db, **asked) for db in (10, math.inf))
    assert (noiseless["max_rounds"], noiseless["p_cs"]) == (1, 0)
    assert noiseless["service_time"] <= noisy["service_time"] * (1 + 1e-4)


def test_odds_beyond_the_searched_range_still_give_a_finite_threshold():
    link = make_study("biawgn", snr_db=0).channel.link()
    assert link.errors(9, gamma_f_of(link, 9, 80.0))[1] == pytest.approx(1, abs=1e-6)
    assert math.isfinite(gamma_f_of(link, 9, 80.0))
