"""The simulator with a real code: against closed forms, a third party, and the coded source."""

import math

import numpy as np
import pytest
from py3gpp import nrSymbolModulate
from scipy import special, stats

import vlnsf_ray
from tests.codes.oracles import all_messages
from tests.oracles.coded_links import LINKS, coded_case, gaps
from tests.simulator.studies import study_of
from vlnsf_ray.simulator import algorithm
from vlnsf_ray.simulator.coded import bit_llrs, gray_constellation
from vlnsf_ray.spec.design_input import build_design


@pytest.mark.parametrize(("bits", "name"), [(2, "qpsk"), (4, "16qam"), (6, "64qam"), (8, "256qam")])
def test_the_gray_map_is_that_of_a_third_party(bits, name):
    theirs = nrSymbolModulate(all_messages(bits).ravel().astype(int), name)
    assert gray_constellation(bits, 4.0) == pytest.approx(2 * np.asarray(theirs))


@pytest.mark.parametrize("width", [1, 2, 6])
@pytest.mark.parametrize("spread", [1, 3000])
def test_a_bits_llr_sums_over_the_letters(width, spread):
    scores = spread * np.random.default_rng(width).standard_normal((3, 5, 2**width))
    expected = [
        special.logsumexp(scores[..., ones == 0], axis=2)
        - special.logsumexp(scores[..., ones == 1], axis=2)
        for ones in all_messages(width).T
    ]
    assert bit_llrs(scores, width) == pytest.approx(np.stack(expected, axis=2).reshape(3, -1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "n", "epsilon"),
    [
        ({"kind": "biawgn", "snr_db": -3}, 6, stats.norm.sf(math.sqrt(5 * 10**-0.3))),
        ({"kind": "awgn", "snr_db": -3}, 3, stats.norm.sf(math.sqrt(5 * 10**-0.3))),
        ({"kind": "bsc", "crossover": 0.2}, 6, stats.binom.sf(2, 5, 0.2)),
        ({"kind": "bec", "erasure": 0.7}, 6, 0.7**5 / 2),
    ],
)
def test_one_bit_fails_as_a_repetition_code_does(channel, n, epsilon):
    """With one bit, the code 7, 5 has two codewords that differ in five of six places."""
    (row,) = vlnsf_ray.simulate(
        channel=channel,
        requirement={"bits": 1, "max_latency": 10, "epsilon": 0.1},
        search={"max_packets": 2**15},
        code={"generators": [7, 5], "termination": "zero-tail"},
        schedule=[{"n": n, "gamma_dec": -3}],
        packets=2**15,
    ).to_pylist()
    for measured in (row["epsilon_undetected"], row["bound_epsilon"]):
        assert measured == pytest.approx(epsilon, abs=4 * math.sqrt(epsilon / 2**15))


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.parametrize("link", LINKS)
def test_the_source_agrees_with_the_simulator(link, bound):
    """Where the source averages posteriors, this sets them against counted errors."""
    rounds = ("equal", "unequal")[(list(LINKS).index(link) + (bound == "tight")) % 2]
    found = gaps(coded_case(link, bound, rounds, 2**13))
    assert {name: gap for name, gap in found.items() if abs(gap) > 4} == {}


@pytest.mark.slow
def test_threads_change_no_count_of_the_longest_payload(monkeypatch):
    study = study_of(
        {"kind": "biawgn", "snr_db": 2}, bits=256, max_latency=900, code={"kind": "lte"}
    )
    design = build_design(study, n_tot=450, n_f=5, gamma_dec=3, gamma_f=0)
    monkeypatch.setattr(algorithm, "_MOST_PACKETS_A_BATCH", 100)
    tallies = []
    for cpus in (1, 3):
        monkeypatch.setattr(algorithm, "_cpus", lambda cpus=cpus: cpus)
        tallies.append(algorithm.run_packets(study, design, 450))
    assert tallies[0].tau_tx.tolist() == tallies[1].tau_tx.tolist()
    assert tallies[0].tau_tx[1:].min() > 10
    assert tallies[0].fates[algorithm.Fate.DELIVERED] > 420


@pytest.mark.slow
def test_a_few_packets_do_not_wait_for_a_prediction_that_needs_billions():
    case = coded_case("16qam", "theorem1", "unequal", None)
    case["requirement"]["epsilon"], case["search"] = 1e-9, {"precision": 1e-4}
    (row,) = vlnsf_ray.simulate(**case, packets=10_000).to_pylist()
    assert "Too few samples" in row["warning"]
    assert row["within_bound"]
    assert row["bound_epsilon"] == pytest.approx(row["epsilon"], rel=0.2)
