"""The protocol on real links, with every antenna and symbol drawn, against the bound."""

import math

import pytest

import vlnsf_ray
from tests.simulator.random_cases import excesses

LINKS = {
    "awgn": {"kind": "awgn", "snr_db": -3},
    "awgn-64qam": {"kind": "awgn", "snr_db": -3, "modulation": "64qam", "feedback_delay": 3},
    "awgn-gaussian": {"kind": "awgn", "snr_db": -3, "modulation": "gaussian", "feedback_n_f": 0},
    "antennas": {"kind": "rayleigh", "snr_db": -1, "receive_antennas": 3, "feedback_antennas": 2},
    "16qam": {"kind": "rayleigh", "snr_db": 6, "modulation": "16qam", "header_uses": 2},
    "256qam": {"kind": "rician", "snr_db": 4, "k_factor": 3, "modulation": "256qam"},
    "quasi-static": {"kind": "rayleigh", "snr_db": 6, "diversity_branches": 1, "feedback_delay": 4},
    "branches": {"kind": "rician", "snr_db": 2, "k_factor": 1, "diversity_branches": 3}
    | {"blocks_per_round": 2, "receive_antennas": 2, "feedback_antennas": 3, "header_uses": 1},
    "lasting-gaussian": {"kind": "rayleigh", "snr_db": 3, "diversity_branches": 2}
    | {"modulation": "gaussian", "receive_antennas": 2, "feedback_n_f": 0, "feedback_delay": 2},
}


def simulate(channel, bound, margin, packets):
    """Equal rounds under Theorem 1, and unequal ones with s ≠ 1 under the tight bound."""
    fading, n_f = channel["kind"] != "awgn", channel.get("feedback_n_f", 2)
    each = {"n_f": n_f, "gamma_dec": 3 * math.log(2) + margin} | ({"n_p": 2} if fading else {})
    each |= {"gamma_f": 9 if fading else -0.3} if n_f else {}
    design = each | {"n_tot": 12}
    if bound == "tight":
        rounds = [each | {"n": 14}, each | {"n": 8}, each | {"n": 11, "n_f": 0}]
        design = {"schedule": rounds, "s": 0.6 if fading else None}
    return vlnsf_ray.simulate(
        channel=channel,
        requirement={"bits": 3, "max_latency": 50, "epsilon": 0.1, "bound": bound},
        search={"precision": 0.05},
        packets=packets,
        **design,
    ).to_pylist()[0]


@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.slow
def test_the_protocol_keeps_within_the_bound(link, bound):
    row = simulate(LINKS[link], bound, 2, 2000 if link == "256qam" else 10_000)
    assert (excesses(row), row["within_bound"]) == ([], True)
    assert row["errors_undetected"] > 0


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.slow
def test_theorem_1_is_exact_once_wrong_codewords_no_longer_cross(link):
    row = simulate(LINKS[link], "theorem1", 11, 4000 if link == "256qam" else 20_000)
    for time in ("service_time", "receiver_latency", "airtime"):
        assert row[time] == pytest.approx(row[f"bound_{time}"], abs=4.5 * row[f"{time}_stderr"])
    for event in ("false_ack", "timeout"):
        expected = row[f"bound_epsilon_{event}"] * row["packets"]
        assert row[f"errors_{event}"] == pytest.approx(expected, abs=4.5 * math.sqrt(expected))
