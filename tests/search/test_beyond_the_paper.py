import itertools

import numpy as np
import pytest

from tests.marks import long, only
from tests.oracles.studies import best_row, design_of, make_study, schedule, uniform
from tests.oracles.two_rounds import best_two_rounds
from vlnsf_ray.engine.worker import Worker

VARIABLE = {"rounds": "variable"}


def assert_is_valid_schedule(row):
    rounds = row["schedule"]
    assert sum(each["n"] + each["n_f"] for each in rounds) <= row["max_latency"]
    assert (rounds[-1]["n_f"], rounds[-1]["gamma_f"]) == (0, None)
    assert all(each["n_f"] > 0 for each in rounds[:-1])
    assert row["epsilon_upper"] <= row["target_epsilon"]


@pytest.mark.parametrize(("bound", "limit"), [("theorem1", 120.5), ("tight", 118)])
@pytest.mark.slow
def test_unequal_rounds_beat_the_fixed_length_code_on_the_papers_link(bound, limit):
    row = best_row("biawgn", snr_db=0, bound=bound, search=VARIABLE)
    assert_is_valid_schedule(row)
    assert row["service_time"] <= limit
    assert row["winner"] == "variable-length"


@pytest.mark.slow
def test_the_tight_bound_on_the_papers_rayleigh_link():
    row = best_row("rayleigh", snr_db=10, bound="tight")
    assert row["service_time"] <= 56
    assert row["epsilon_upper"] <= 1e-5
    assert row["s"] < 1


def test_a_schedule_of_equal_rounds_is_the_uniform_design():
    study = make_study("biawgn", snr_db=0)
    rounds = {"n": [41] * 8, "n_f": [9] * 8, "gamma_dec": [30.2] * 8, "gamma_f": [-1.65] * 8}
    row = Worker().evaluate(study, schedule(**rounds))
    assert row == Worker().evaluate(study, uniform(study, 50, 9, 30.2, -1.65))
    assert row["service_time"] == pytest.approx(140.99, rel=0.002)


@pytest.mark.parametrize("seed", only({1, 3, 4, 6}, range(8)))
@pytest.mark.slow
def test_more_freedom_is_never_worse(seed):
    rng = np.random.default_rng(seed)
    link = [
        {"kind": "biawgn", "snr_db": rng.uniform(0, 9), "feedback_snr_db": rng.uniform(-2, 9)},
        {"kind": "bsc", "crossover": rng.uniform(0.01, 0.08)},
        {"kind": "bec", "erasure": rng.uniform(0.1, 0.5)},
        {"kind": "rayleigh", "snr_db": rng.uniform(14, 22)},
    ][seed % 4]
    objective = "receiver_latency" if seed in (4, 5) else "service_time"
    asked = {"bits": int(rng.integers(3, 12)), "max_latency": 90, "objective": objective}
    asked["epsilon"] = 10 ** rng.uniform(-3, -0.7)
    worker, costs = Worker(), {}
    for bound in ("theorem1", "tight"):
        for rounds in ("uniform", "variable"):
            search = {"rounds": rounds, "max_rounds": 4}
            study = make_study(**link, **asked, bound=bound, search=search)
            row = worker.optimize(study).row
            costs[bound, rounds] = row[objective]
            assert row["max_rounds"] <= 4
        assert_is_valid_schedule(row)
        assert worker.evaluate(study, design_of(row))[objective] == pytest.approx(
            row[objective], rel=0.002
        )
        assert costs[bound, "variable"] <= costs[bound, "uniform"]
    for rounds in ("uniform", "variable"):
        assert costs["tight", rounds] <= costs["theorem1", rounds]


@pytest.mark.slow
def test_unequal_rounds_keep_to_the_feedback_lengths_allowed():
    row = best_row("biawgn", snr_db=0, bits=12, epsilon=1e-3, search=VARIABLE | {"n_f": (3, 8)})
    assert {each["n_f"] for each in row["schedule"][:-1]} <= {3, 8}


@pytest.mark.slow
def test_the_search_escapes_the_local_minima_of_a_stepped_metric():
    """Twelve random starts reach 118.0 at best."""
    assert best_row("bsc", crossover=0.11, search=VARIABLE)["service_time"] < 119


@pytest.mark.parametrize(
    ("settings", "known"),
    [
        long({"snr_db": -3.9}, 337.8),
        ({"snr_db": 0, "feedback_snr_db": -8}, 168.0),
        long({"snr_db": 0, "max_latency": 180}, 151),
        ({"snr_db": -4.0}, 391),
        long({"snr_db": 0, "bits": 115}, 385),
    ],
)
@pytest.mark.slow
def test_hard_links_get_the_best_two_rounds_or_better_and_no_idle_round(settings, known):
    study, worker = make_study("biawgn", **settings, search=VARIABLE), Worker()
    row = worker.optimize(study).row
    assert_is_valid_schedule(row)
    assert row["service_time"] <= known
    assert row["service_time"] <= 1.003 * best_two_rounds(study, row["service_time"])
    rounds = row["schedule"]
    for place, (early, late) in enumerate(itertools.pairwise(rounds)):
        merged = [*rounds[:place], late | {"n": early["n"] + late["n"]}, *rounds[place + 2 :]]
        other = worker.evaluate(study, design_of(row | {"schedule": merged}))
        assert other["service_time"] > row["service_time"] or other["epsilon"] > 1.01e-5
