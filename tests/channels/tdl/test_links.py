"""Whole links on a tapped delay line: against Rayleigh fading, a prototype and the simulator."""

import pytest

import vlnsf_ray
from tests.oracles import tdl_links
from tests.oracles.studies import Elsewhere, design_of, make_study
from tests.simulator.random_cases import excesses
from vlnsf_ray.engine.worker import Worker

SMALL = {"profile": "TDLC300", "snr_db": 4, "resource_blocks": 1, "receive_antennas": 2}
SMALL |= {"doppler_hz": 300, "feedback_delay": 20, "bits": 16, "max_latency": 130, "epsilon": 1e-2}


@pytest.mark.parametrize(
    ("snr_db", "antennas", "branches", "pilots", "bits"),
    [(10, 1, 1, 4, 20), (22, 4, 1, 1, 20), (32, 2, 2, 2, 64)],
    ids=["one tap", "misleading estimates at 1e-8", "a high rate, which one weak block undoes"],
)
@pytest.mark.slow
def test_flat_resource_blocks_are_quasi_static_rayleigh_fading(
    snr_db, antennas, branches, pilots, bits
):
    grid, blocks, s = tdl_links.as_block_fading(snr_db, antennas, branches, pilots)
    ours = tdl_links.one_round_bound(grid, bits, 48, branches * pilots, 1.0)
    known = tdl_links.one_round_bound(blocks, bits, 48, pilots, s)
    assert ours["epsilon"] == pytest.approx(known["epsilon"], rel=0.08)


@pytest.mark.parametrize("link", [tdl_links.NR_LINKS[k] for k in (2, 3, 7)])
@pytest.mark.slow
def test_the_5g_code_has_the_error_rates_of_a_separate_prototype(link):
    *given, waiting, _ = link
    row = tdl_links.nr_row(*given, precision=0.002, max_packets=2**14)
    assert [row["epsilon"]] == pytest.approx(waiting, rel=0.15)


def test_and_its_airtime_over_three_rounds(always_weighted):
    """The last round's rare failures need more packets, which `make validate` draws."""
    *given, waiting, (airtime, _) = tdl_links.NR_LINKS[6]
    row = tdl_links.nr_row(*given, max_packets=2**14)
    assert tdl_links.waiting_of(row)[:2] == pytest.approx(waiting[:2], rel=0.15)
    assert row["airtime"] == pytest.approx(airtime, rel=0.003)


@pytest.mark.parametrize("name", tdl_links.SIMULATED)
@pytest.mark.slow
def test_weighted_results_agree_with_the_simulators_counts(name):
    row = tdl_links.simulated_row(name, 1500 if name == "aliased" else 4000)
    assert row["errors_timeout"] > 30
    assert max(map(abs, tdl_links.deviations(row).values())) < 4


@pytest.mark.parametrize(("name", "code"), [("fast", "lte"), ("spread", "nr")])
@pytest.mark.slow
def test_so_do_those_of_real_codes(name, code):
    row = tdl_links.simulated_row(name, 3000, code, bits=16, margin=3.0)
    assert row["errors_timeout"] > 30
    assert max(map(abs, tdl_links.deviations(row).values())) < 4


@pytest.mark.slow
def test_the_protocol_keeps_within_the_tight_bound():
    row = tdl_links.simulated_row("fast", 4000, margin=2.0, bound="tight", s=0.7)
    assert (excesses(row), row["within_bound"]) == ([], True)
    assert row["errors_undetected"] > 0


@pytest.mark.parametrize(
    "more",
    [
        {"snr_db": 8, "search": {"precision": 0.05, "n_f": (3, 12), "n_p": (2, 6)}},
        {"estimator": "perfect", "feedback_n_f": 0, "header_uses": 12}
        | {"max_latency": 92}
        | {"search": {"precision": 0.05, "rounds": "variable", "max_rounds": 2}},
    ],
    ids=["equal rounds", "unequal rounds with perfect estimates"],
)
@pytest.mark.slow
def test_a_search_keeps_to_the_grid_and_does_not_depend_on_its_workers(more):
    study = make_study("tdl", **SMALL | more)
    row = Worker().optimize(study).row
    assert row["feasible"] and row["fixed_blocklength"] % 12 == 0
    assert all(each["n"] % 12 == 0 for each in row["schedule"])
    assert all((each["n_p"] == 0) == ("estimator" in more) for each in row["schedule"])
    other = Worker().evaluate(study.changed(seed=1), design_of(row))
    assert other["epsilon"] == pytest.approx(row["epsilon"], rel=0.08)
    helped = Worker().optimize(study, helpers := Elsewhere()).row
    assert helpers.tasks
    for column in ("schedule", "epsilon", "service_time", "fixed_blocklength"):
        assert helped[column] == row[column]


@pytest.mark.slow
def test_the_shortest_fixed_length_code_is_whole_symbols_and_no_shorter_one_serves():
    need = {key: SMALL[key] for key in ("bits", "max_latency", "epsilon")}
    channel = {"kind": "tdl"} | {key: SMALL[key] for key in SMALL.keys() - need.keys()}
    study = {"channel": channel, "requirement": need, "search": {"precision": 0.05}}
    (row,) = vlnsf_ray.fixed_length(study).to_pylist()
    assert row["feasible"] and row["blocklength"] % 12 == 0 and row["blocks"] == 1
    (shorter,) = vlnsf_ray.fixed_length(study, blocklength=row["blocklength"] - 12).to_pylist()
    assert row["epsilon_upper"] <= 1e-2 < shorter["epsilon_upper"]
