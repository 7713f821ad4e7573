"""Given designs on real links, against reference values, brute force and definitions."""

import math

import numpy as np
import pytest

from tests.oracles import links
from tests.oracles.studies import make_study, schedule, uniform
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.packets.table import PacketTable, Thresholds, tally


def evaluate(settings, design, precision=0.01):
    study = make_study(**settings, search={"precision": precision})
    rounds = schedule(**design) if "n" in design else uniform(study, **design)
    return Worker().evaluate(study, rounds)


@pytest.mark.parametrize(
    ("settings", "design", "time", "epsilon"), [*links.DESIGNS, links.FREE_SCHEDULE]
)
@pytest.mark.slow
def test_the_reference_values(settings, design, time, epsilon):
    row = evaluate(settings, design, 0.007)
    assert row["service_time"] == pytest.approx(time, rel=0.002)
    assert row["epsilon"] == pytest.approx(epsilon, rel=0.03)


@pytest.mark.slow
def test_the_reference_with_a_delay_once_the_last_delay_is_added():
    settings, design, time, epsilon = links.DELAYED
    five, six = (evaluate(settings | {"max_latency": 60 * k - 20}, design, 0.007) for k in (5, 6))
    last_is_sent = six["transmissions"] - five["transmissions"]
    assert six["max_rounds"] == 6
    assert six["service_time"] + 20 * last_is_sent == pytest.approx(time, rel=0.002)
    assert six["epsilon"] == pytest.approx(epsilon, rel=0.03)


def test_a_rare_outage_matches_quadrature_over_the_fade():
    settings, design, known = links.QUASI_STATIC
    row = evaluate(settings, design)
    assert row["epsilon"] == pytest.approx(known, rel=0.03)
    assert row["epsilon_upper"] >= known


@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.slow
def test_as_many_branches_as_blocks_are_fresh_fades(bound):
    link = {"kind": "rician", "k_factor": 1, "snr_db": 4, "blocks_per_round": 2, "bits": 12}
    link |= {"receive_antennas": 2, "feedback_n_f": 0, "bound": bound}
    design = {"n": [17, 8], "n_f": [0, 0], "n_p": [2, 1], "gamma_dec": [14.0, 11.0]}
    design |= {"s": 0.6} if bound == "tight" else {}
    fresh, lasting = (evaluate(link | {"diversity_branches": n}, design, 0.008) for n in (None, 4))
    assert lasting["service_time"] == pytest.approx(fresh["service_time"], rel=0.002)
    for part in ("epsilon_timeout", "epsilon_undetected"):
        assert lasting[part] == pytest.approx(fresh[part], rel=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_a_tally_is_the_sum_over_packets_at_every_threshold(seed):
    rng = np.random.default_rng(seed)
    # Quarters, so that many confidences lie exactly on a threshold.
    confidence = (rng.integers(-8, 24, (5, 200)) / 4).astype(np.float32)
    table = PacketTable(confidence, rng.random((5, 200), np.float32), rng.random(200))
    at = Thresholds(rng.integers(0, 12, 5) / 4, rng.random(5) < 0.7, 0.5, 1 + 2 * seed)
    sums = tally(table, at)
    for number, gammas in enumerate(at.values()):
        waiting = np.logical_and.accumulate(confidence < gammas[:, None])
        stopping = np.diff(waiting, axis=0, prepend=True)
        expected = (
            np.array([waiting, stopping * table.wrong, waiting * table.wrong]) @ table.weights
        )
        assert sums[:, :, number] == pytest.approx(expected)


def test_times_and_costs_follow_from_their_definitions():
    """On the BEC a round's metric counts the symbols that arrive, so all is a binomial sum."""
    link = {"kind": "bec", "erasure": 0.5, "bits": 1, "header_uses": 2, "feedback_delay": 10}
    link |= {"feedback_n_f": 3, "feedback_p_sc": 0.2, "feedback_p_cs": 0.1, "uses_per_ms": 50}
    row = evaluate(link, {"n": [6, 4], "n_f": [3, 0], "gamma_dec": [2.0, 2.0], "q": 0.9})
    # Three symbols cross 2 nats: three of the first four, or of all six.
    first, by_second = 5 / 16, 42 / 64
    again = first * 0.2 + (1 - first) * 0.9
    assert row["service_time"] == pytest.approx(0.9 * (19 + 4 * again))
    assert row["airtime"] == pytest.approx(0.9 * (9 + 4 * again))
    assert row["receiver_latency_ms"] == pytest.approx(0.9 * (19 + 4 * (1 - first)) / 50)
    assert row["delivered"] == pytest.approx(
        [0.9 * first, 0.9 * (first + 0.9 * (by_second - first))]
    )
    assert row["rate"] == pytest.approx((1 - row["epsilon"]) / row["airtime"])
    assert row.get("ebn0_db") is None


@pytest.mark.parametrize(("kind", "noise_db"), [("awgn", 0), ("biawgn", 10 * math.log10(2))])
def test_eb_n0_counts_the_header_but_not_the_feedback(kind, noise_db):
    link = {"kind": kind, "snr_db": 6, "header_uses": 10, "max_latency": 150}
    row = evaluate(link, {"n_tot": 130, "n_f": 10, "gamma_dec": 40.0, "gamma_f": 0.0})
    assert row["ebn0_db"] == pytest.approx(6 - noise_db + 10 * math.log10(120 / 30), abs=1e-3)


@pytest.mark.slow
def test_packets_in_which_a_misleading_block_undoes_a_strong_one_are_drawn():
    """Without them this comes out over 10% low. The value is quadrature.fading_waiting's."""
    link = {"kind": "rayleigh", "snr_db": 15, "diversity_branches": 4, "feedback_n_f": 0}
    design = {"n_tot": 50, "n_f": 0, "n_p": 6, "gamma_dec": 42.0}
    row = evaluate(link | {"max_latency": 200}, design, 0.02)
    assert row["epsilon_timeout"] == pytest.approx(1.597e-6, rel=0.06)
