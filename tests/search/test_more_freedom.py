"""The best time never rises with more freedom: the number of rounds, and a round sent alone."""

import pytest

import vlnsf_ray
from tests.oracles.more_freedom import KINDS, RESOLUTION, random_link, rises
from tests.oracles.studies import best_row, make_study
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.search.equal.sizes import EqualRoundSizes
from vlnsf_ray.search.equal.solver import EqualRoundSolver

LOST_ACKS = {"feedback_n_f": 2, "feedback_p_sc": 0.4, "feedback_p_cs": 1e-4}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_more_freedom_never_costs_time(kind):
    found = rises(random_link(kind, seed=2))
    assert len(found) == 4
    assert max(found.values()) <= RESOLUTION, found


@pytest.mark.parametrize("link", [LOST_ACKS, {"feedback_snr_db": -3}])
@pytest.mark.parametrize("n_tot", [12, 25, 40])
def test_the_number_of_rounds_is_that_of_trying_every_limit(link, n_tot):
    def solved(**search):
        study = make_study("awgn", snr_db=0, **link, bits=16, epsilon=1e-3, search=search)
        return EqualRoundSolver(study, Sources().of(study)).solve(EqualRoundSizes(n_tot, 2, 0, 1.0))

    # With "divisors" the rounds fill their limit.
    every = [solved(n_tot="divisors", max_rounds=limit) for limit in range(1, 400 // n_tot + 1)]
    assert solved().cost == pytest.approx(min(each.cost for each in every), rel=1e-3)
    assert every[-1].rounds == 400 // n_tot


def test_a_row_with_fewer_rounds_than_fit_can_be_evaluated_and_simulated():
    study = {
        "channel": {"kind": "awgn", "snr_db": 0, **LOST_ACKS},
        "requirement": {"bits": 6, "max_latency": 400, "epsilon": 1e-2},
    }
    (row,) = vlnsf_ray.optimize(study, engine="inline").to_pylist()
    assert 1 < row["max_rounds"] < 400 // row["n_tot"]
    sizes = {key: row[key] for key in ("n_tot", "n_f", "gamma_dec", "q")}
    filling, limited, scheduled = (
        vlnsf_ray.evaluate(study, **design).to_pylist()[0]
        for design in (
            sizes,
            sizes | {"search": {"max_rounds": row["max_rounds"]}},
            {"schedule": row},
        )
    )
    assert filling["max_rounds"] == 400 // row["n_tot"]
    assert filling["service_time"] > row["service_time"]
    for again in (limited, scheduled):
        assert again["service_time"] == pytest.approx(row["service_time"], rel=1e-9)
    (sent,) = vlnsf_ray.simulate(study, schedule=row, packets=4000).to_pylist()
    assert sent["max_rounds"] == row["max_rounds"]
    assert sent["service_time"] == pytest.approx(row["service_time"], rel=0.03)


@pytest.mark.slow
def test_a_longer_deadline_does_not_make_lost_acks_cost_more():
    link = {"snr_db": 10, "receive_antennas": 2, "diversity_branches": 2, "blocks_per_round": 2}
    search = {"precision": 0.02, "n_tot": (37,)}
    row = best_row("rayleigh", **link, max_latency=2000, epsilon=1e-3, search=search)
    assert (row["max_rounds"], row["service_time"]) == (3, pytest.approx(46.3, abs=0.15))


@pytest.mark.parametrize(
    ("link", "search"),
    [
        ({"feedback_delay": 200}, {"rounds": "variable"}),
        ({"feedback_delay": 200}, {}),
        ({"feedback_delay": 200}, {"strategy": "grid", "n_f": (1, 2)}),
        ({"feedback_delay": 200}, {"strategy": "joint", "trials": 30}),
        ({"feedback_delay": 200, "feedback_n_f": 0}, {}),
        ({"feedback_delay": 40}, {}),
        (LOST_ACKS | {"feedback_n_f": 200}, {"rounds": "variable"}),
    ],
)
@pytest.mark.slow
def test_one_round_needs_no_delay_and_no_slot(link, search):
    study = {
        "channel": {"kind": "biawgn", "snr_db": 3, **link},
        "requirement": {"bits": 16, "max_latency": 100, "epsilon": 1e-3},
        "search": search,
    }
    (row,) = vlnsf_ray.optimize(study, engine="inline").to_pylist()
    ((only,), time) = row["schedule"], row["service_time"]
    assert (only["n_f"], only["gamma_f"], time) == (0, None, pytest.approx(only["n"], rel=1e-3))
    assert only["n"] in (55, 56)
    assert row["winner"] == "fixed-length"
    assert vlnsf_ray.evaluate(study, schedule=row)["service_time"][0].as_py() == pytest.approx(time)


@pytest.mark.slow
def test_a_study_is_not_infeasible_because_its_best_trials_fail_on_fresh_samples():
    link = {"snr_db": 9.4, "k_factor": 3, "receive_antennas": 2, "diversity_branches": 2}
    need = {"bits": 18, "max_latency": 58, "epsilon": 1.5e-3}
    row = best_row("rician", **link, feedback_delay=40, **need, search={"precision": 0.02})
    assert row["service_time"] == pytest.approx(38.5, abs=0.51)
