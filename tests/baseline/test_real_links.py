"""The fixed-length code on real links: the same antennas and fades, and whole symbols."""

import math

import numpy as np
import pytest

import vlnsf_ray
from tests.oracles import links
from tests.oracles.studies import best_row, make_study
from vlnsf_ray.baseline import binary
from vlnsf_ray.baseline.shortest import fixed_length_rival
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.search.thresholds import sent_fraction

NEED = {"bits": 12, "max_latency": 120, "epsilon": 1e-2}


def baseline(channel, search=None, need=(), **pins):
    search = {"precision": 0.02} | (search or {})
    study = {"channel": channel, "requirement": NEED | dict(need), "search": search}
    return vlnsf_ray.fixed_length(study, **pins).to_pylist()[0]


@pytest.mark.parametrize(
    ("link", "antennas", "modulation", "branches"),
    [
        ({"kind": "rayleigh"}, 2, "16qam", None),
        ({"kind": "rayleigh"}, 2, "qpsk", 1),
        ({"kind": "rician", "k_factor": 2, "blocks_per_round": 2}, 1, "gaussian", 2),
    ],
)
def test_the_bound_is_that_of_whole_codewords_drawn_literally(link, antennas, modulation, branches):
    keys = {"receive_antennas": antennas, "modulation": modulation, "diversity_branches": branches}
    n_tot = 6 * link.get("blocks_per_round", 1)
    row = baseline(link | keys | {"snr_db": 5}, blocklength=18, n_tot=n_tot, n_p=2, s=0.6)
    rng, count = np.random.default_rng(1), 20_000
    fades = [links.gains(rng, count, antennas, link.get("k_factor", 0)) for _ in range(3)]
    total = sum(
        links.block_metrics(rng, fades[block % (branches or 3)], 10**0.5, modulation, 4, 2, 0.6)
        for block in range(3)
    )
    bounds = np.minimum(1, (2**12 - 1) * np.exp(-total))
    assert row["epsilon"] == pytest.approx(bounds.mean(), abs=4 * bounds.std() / math.sqrt(count))


def test_awgn_has_the_rcus_bound_at_its_best_s():
    row = baseline({"kind": "awgn", "snr_db": 3, "modulation": "16qam"}, blocklength=10)
    known = np.ones((20_000, 1))
    total = links.block_metrics(np.random.default_rng(2), known, 10**0.3, "16qam", 10, s=row["s"])
    bounds = np.minimum(1, (2**12 - 1) * np.exp(-total))
    assert row["epsilon"] == pytest.approx(bounds.mean(), abs=4 * bounds.std() / math.sqrt(20_000))


@pytest.mark.parametrize("unit", [1, 7, 25])
@pytest.mark.parametrize("target", [1e-5, 0.3])
def test_whole_symbols_give_what_trying_every_multiple_gives(target, unit):
    study = make_study("bsc", crossover=0.05, epsilon=target, search={"multiple_of": unit})
    errors = {
        n: math.exp(binary.bsc_log_rcu(0.05, n, study.requirement.log_wrong_words))
        for n in range(unit, 401, unit)
    }
    times = {n: n * sent_fraction(error, target) for n, error in errors.items() if error <= target}
    rival = fixed_length_rival(study, Recursion(study.channel, 0), sent_fraction)
    assert (rival.shortest, rival.quickest.time) == (min(times), min(times.values()))


@pytest.mark.parametrize(
    "channel",
    [
        {"kind": "awgn", "snr_db": 0},
        {"kind": "rayleigh", "snr_db": 3, "receive_antennas": 2, "blocks_per_round": 2},
        {"kind": "rayleigh", "snr_db": 3, "receive_antennas": 4, "diversity_branches": 2},
    ],
)
@pytest.mark.slow
def test_a_sampled_code_is_the_shortest_of_whole_symbols(channel):
    row = baseline(channel, {"multiple_of": 8})
    assert (row["feasible"], row["blocklength"] % 8) == (True, 0)
    shorter = baseline(channel, {"multiple_of": 8}, blocklength=row["blocklength"] - 8)
    assert not shorter["feasible"]
    study = make_study(**channel, **NEED, search={"multiple_of": 8, "precision": 0.02})
    rival = fixed_length_rival(study, Sources().of(study), sent_fraction)
    assert (rival.shortest, rival.quickest.blocklength % 8) == (row["blocklength"], 0)


def test_the_code_needs_no_header_and_waits_for_nothing():
    link = {"kind": "awgn", "snr_db": 0}
    timed = baseline(link | {"header_uses": 5, "feedback_delay": 30})
    assert timed["blocklength"] == baseline(link)["blocklength"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"bound": "tight"},
        {"feedback_n_f": 1, "feedback_p_sc": 0.01, "feedback_p_cs": 0.3},
        {"bits": 500},
    ],
)
def test_outage_is_answered_with_its_cure(asked):
    link = {"snr_db": 5, "diversity_branches": 1}
    search = {"n_tot": (20, 40), "n_p": (4,), "s": (1.0,), "precision": 0.05}
    row = best_row("rayleigh", **link, **NEED | {"epsilon": 1e-4} | asked, search=search)
    assert row["feasible"] is False
    assert "receive_antennas, diversity_branches or snr_db" in row["reason"]


def test_a_code_that_outage_defeats_names_the_cure():
    link = {"kind": "rayleigh", "snr_db": 5, "diversity_branches": 1}
    row = baseline(link, need={"epsilon": 1e-4}, n_p=4, s=1)
    assert "receive_antennas, diversity_branches or snr_db" in row["reason"]
