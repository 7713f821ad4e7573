"""Searches whose answers once suffered from the timing of their rounds."""

import pytest

import vlnsf_ray
from tests.marks import long
from tests.oracles.studies import best_row, make_study
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.search import best_design

pytestmark = pytest.mark.slow

NR = {"kind": "nr"}
SMALL = {"profile": "TDLA30", "doppler_hz": 300, "receive_antennas": 2, "resource_blocks": 2}
SMALL |= {"bits": 32, "max_latency": 288, "epsilon": 1e-2}
STATED = {"feedback_symbols": 1, "feedback_p_sc": 1e-2, "feedback_p_cs": 1e-3}


@pytest.mark.long
def test_two_equal_rounds_fit_without_a_delay_after_the_second():
    link = {"profile": "TDLA30-10", "snr_db": 11, "receive_antennas": 2, "resource_blocks": 12}
    link |= STATED | {"feedback_delay_symbols": 11}
    need = {"bits": 256, "max_latency": 4032, "objective": "airtime"}
    row = best_row("tdl", **link, **need, code=NR, search={"max_rounds": 2, "precision": 0.015})
    assert (row["max_rounds"], row["winner"]) == (2, "variable-length")
    assert row["airtime"] <= 735


def test_so_they_do_for_a_random_code():
    row = best_row("biawgn", snr_db=0, feedback_n_f=0, feedback_delay=150, objective="airtime")
    assert row["max_rounds"] == 2
    assert 2 * row["n_tot"] + 150 <= 400 < 2 * (row["n_tot"] + 150)


@pytest.mark.parametrize("objective", ["service_time", "airtime"])
def test_rounds_after_on_off_feedback_start_on_a_symbol(objective):
    link = {"snr_db": 5, "feedback_snr_db": 10, "objective": objective}
    row = best_row("tdl", **SMALL, **link, search={"precision": 0.1})
    assert row["max_rounds"] > 1
    assert all(each["start"].is_integer() for each in row["timeline"])
    assert row["timeline"][-1]["known"] <= 12
    # Feedback fills its symbol where that costs nothing.
    assert row["n_f"] == 24 if objective == "service_time" else row["n_f"] < 24


def test_the_search_keeps_to_lengths_in_symbols():
    search = {"symbols": [2, 5], "feedback_symbols": [1], "rounds": "variable", "precision": 0.1}
    row = best_row("tdl", **SMALL, snr_db=5, search=search | {"max_rounds": 3})
    assert {each["n"] for each in row["schedule"]} <= {48, 120}
    assert {each["n_f"] for each in row["schedule"][:-1]} == {24}


@pytest.mark.long
def test_sending_once_is_a_design_at_the_edge_of_feasibility():
    row = best_row("tdl", **SMALL, **STATED, snr_db=2, code=NR, search={"rounds": "variable"})
    assert row["feasible"]
    assert row["service_time"] <= row["code_blocklength"]


@pytest.mark.parametrize(("changes", "is_met"), [({}, True), long({"header_uses": 30}, False)])
def test_a_row_takes_the_code_sent_once_if_the_search_missed(monkeypatch, changes, is_met):
    def misses(study, source):
        short = study.changed(search=study.search.model_copy(update={"n_tot": (44,)}))
        return best_design.find_best(short.requiring(max_latency=44), source)

    monkeypatch.setattr("vlnsf_ray.workflow.find_best", misses)
    link = {"snr_db": 0, "bits": 12, "max_latency": 75, "epsilon": 1e-3, "code": {"kind": "lte"}}
    row = best_row("biawgn", **link, **changes, search={"precision": 0.05})
    assert 44 < row["code_blocklength"] <= 75
    assert row["feasible"] is is_met
    if is_met:
        assert [each["n"] for each in row["schedule"]] == [row["code_blocklength"]]
        assert row["epsilon_upper"] <= 1e-3
    else:
        assert "not bound by this study's header_uses" in row["reason"]


@pytest.mark.parametrize("rounds", ["uniform", "variable"])
def test_delivery_time_is_an_objective_and_drops_no_packets(rounds):
    link = {"snr_db": 0, "bits": 10, "max_latency": 120, "epsilon": 0.05, "feedback_delay": 8}
    search = {"rounds": rounds, "max_rounds": 3}
    quickest, other = (
        best_row("biawgn", **link, objective=objective, search=search)
        for objective in ("delivery_time", "service_time")
    )
    assert (quickest["q"], quickest["fixed_q"]) == (1, 1)
    assert quickest["delivery_time"] < other["delivery_time"]
    assert quickest["service_time"] > other["service_time"]
    is_sooner = quickest["delivery_time"] < quickest["fixed_blocklength"]
    assert quickest["winner"] == ("variable-length" if is_sooner else "fixed-length")


def test_under_receiver_latency_the_winner_goes_by_the_time_of_decoding():
    link = {"snr_db": 0, "feedback_n_f": 0, "feedback_delay": 30, "objective": "receiver_latency"}
    row = best_row("biawgn", **link, search={"n_tot": [100]})
    assert row["delivery_time"] < row["fixed_blocklength"] < row["receiver_latency"]
    assert row["winner"] == "variable-length"


@pytest.mark.parametrize("bound", ["theorem1", long("tight")])
@pytest.mark.parametrize("code", ["lte", "nr"])
def test_the_simulator_confirms_delivery_time_and_transmissions(code, bound):
    """Many packets are lost, in every way, and so must not count as delivered."""
    channel = {"kind": "tdl", "profile": "TDLA30-300", "resource_blocks": 1, "snr_db": 4}
    channel |= {"feedback_n_f": 5, "feedback_delay": 9, "feedback_p_sc": 0.2, "feedback_p_cs": 0.1}
    row = vlnsf_ray.simulate(
        channel=channel,
        requirement={"bits": 12, "max_latency": 200, "epsilon": 0.1, "bound": bound},
        code={"kind": code},
        search={"precision": 0.001},
        schedule={"symbols": [2, 1, 2], "n_p": 2, "gamma_dec": [2, 2, 0]},
        q=0.9,
        packets=20_000,
    ).to_pylist()[0]
    assert [each["start"] for each in row["timeline"]] == [0, 4, 7]
    assert row["epsilon"] > 0.2
    for name in ("delivery_time", "transmissions"):
        assert abs(row[name] - row[f"bound_{name}"]) < 4.5 * row[f"{name}_stderr"] < row[name] / 30


@pytest.mark.long
def test_a_wide_carrier_is_searched_only_until_one_symbol_is_enough():
    link = SMALL | STATED | {"resource_blocks": 100, "max_latency": 33_600, "snr_db": 10}
    study = make_study("tdl", **link, search={"rounds": "variable", "precision": 0.1})
    row, trials, _ = Worker().optimize(study)
    assert [each["n"] for each in row["schedule"]] == [1200]
    assert sum(each is not None for each in trials["schedule"]) == 1
