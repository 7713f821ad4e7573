"""Algorithm 1 where its outcome is known: forced error events, and a case small enough to sum."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

import vlnsf_ray
from tests.simulator.studies import study_of
from vlnsf_ray.simulator import algorithm
from vlnsf_ray.simulator.algorithm import Fate, run_packets
from vlnsf_ray.simulator.clock import clock_of
from vlnsf_ray.simulator.measure import measured_columns
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.store.schema import EARLY_TIMES, TIMES

PACKETS = 2000


def run(channel, gamma_dec, gamma_f=None, *, bound="theorem1", q=1.0):
    """Four rounds of 40 symbols, for 16 messages."""
    each = Round(n=40, n_f=2, n_p=2 * (channel["kind"] == "rayleigh"), gamma_dec=0, gamma_f=gamma_f)
    design = Design.uniform(each.model_copy(update={"gamma_dec": gamma_dec}), 4, q=q)
    return run_packets(study_of(channel, bits=4, bound=bound), design, PACKETS)


def only(index, size=5):
    return [PACKETS * (each == index) for each in range(size)]


both_channels = pytest.mark.parametrize("kind", ["biawgn", "rayleigh"])
# Feedback thresholds at which the transmitter always hears ACK, and at which it never does.
ALWAYS_ACK = {"biawgn": 1e3, "rayleigh": 0.0}
NEVER_ACK = {"biawgn": -1e3, "rayleigh": 1e12}


@both_channels
def test_a_threshold_that_every_codeword_crosses_forces_undetected_errors(kind):
    tally = run({"kind": kind, "snr_db": 0, "feedback_snr_db": "inf"}, -1e6)
    # The decoder takes the last of the 16 codewords, which is right one time in 16.
    assert tally.fates[Fate.UNDETECTED] == pytest.approx(PACKETS * 15 / 16, abs=45)
    assert tally.fates[Fate.UNDETECTED] + tally.fates[Fate.DELIVERED] == PACKETS
    assert tally.tau_tx.tolist() == tally.tau_rx.tolist() == only(1)


@both_channels
def test_a_false_ack_is_an_error_that_the_receiver_learns_of_a_round_later(kind):
    tally = run({"kind": kind, "snr_db": 10}, 1e3, ALWAYS_ACK[kind])
    assert tally.fates.tolist() == only(Fate.FALSE_ACK)
    assert (tally.tau_tx.tolist(), tally.tau_rx.tolist()) == (only(1), only(2))


@both_channels
def test_a_threshold_out_of_reach_forces_a_timeout(kind):
    tally = run({"kind": kind, "snr_db": 10}, 1e3, NEVER_ACK[kind])
    assert tally.fates.tolist() == only(Fate.TIMEOUT)
    assert tally.tau_tx.tolist() == tally.tau_rx.tolist() == only(4)


@both_channels
def test_lost_acks_cost_the_transmitter_time_and_cause_no_error(kind):
    tally = run({"kind": kind, "snr_db": 50}, 20, NEVER_ACK[kind])
    assert tally.fates.tolist() == only(Fate.DELIVERED)
    assert tally.tau_tx.tolist() == only(4)
    assert tally.tau_rx[1] >= 0.999 * PACKETS


@pytest.mark.parametrize("gamma_f", [ALWAYS_ACK["biawgn"], NEVER_ACK["biawgn"]])
def test_the_tight_receiver_decodes_instead_of_erasing(gamma_f):
    tally = run({"kind": "biawgn", "snr_db": 20}, 1e3, gamma_f, bound="tight")
    assert tally.fates.tolist() == only(Fate.DELIVERED)


def test_a_dropped_packet_is_an_error_and_takes_no_time():
    tally = run({"kind": "biawgn", "snr_db": 20, "feedback_snr_db": "inf"}, 20, q=0.75)
    assert tally.fates[Fate.DROPPED] == tally.tau_tx[0] == tally.tau_rx[0]
    assert tally.fates[Fate.DROPPED] == pytest.approx(PACKETS / 4, abs=80)
    assert tally.fates[Fate.DELIVERED] == tally.tau_tx[1] == PACKETS - tally.tau_tx[0]


def enumerate_two_codewords(p, p_sc, p_cs, gammas, tight):
    """The law of (fate, τ_tx, τ_rx) on a BSC with one symbol a round, as the paper has it."""
    law, rounds = Counter(), len(gammas)
    score = {True: math.log(2 - 2 * p), False: math.log(2 * p)}
    paths = list(itertools.product([True, False], repeat=rounds))
    for sent_agrees, rival_agrees in itertools.product(paths, paths):
        sent, rival = (np.cumsum([score[a] for a in path]) for path in (sent_agrees, rival_agrees))
        chance = math.prod(1 - p if agrees else p for agrees in sent_agrees) / 2**rounds
        crossings = np.flatnonzero(np.maximum(sent, rival) >= gammas)
        tau_dec = crossings[0] + 1 if crossings.size else rounds + 1
        for tau_tx in range(1, rounds + 1):
            stop = 1 if tau_tx == rounds else 1 - p_sc if tau_tx >= tau_dec else p_cs
            weight, chance = chance * stop, chance * (1 - stop)
            times = (tau_tx, min(tau_dec, tau_tx + 1, rounds))
            if tau_dec <= tau_tx:
                crossed = [path[tau_dec - 1] >= gammas[tau_dec - 1] for path in (sent, rival)]
                right, error = crossed[0] / sum(crossed), Fate.UNDETECTED
            else:
                right = tight and sum(sent_agrees[:tau_tx]) > sum(rival_agrees[:tau_tx])
                error = Fate.TIMEOUT if tau_tx == rounds else Fate.FALSE_ACK
            law[Fate.DELIVERED, *times] += weight * right
            law[error, *times] += weight * (1 - right)
    return law


@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.parametrize(
    "forward", [{"kind": "bsc", "crossover": 0.2}, {"kind": "flips", "chance": 0.2}]
)
def test_every_count_matches_an_enumeration_of_all_paths(forward, bound):
    gammas, packets = [1.0, 0.9, 0.0, 1.0], 200_000
    link = {"feedback_p_sc": 0.3, "feedback_p_cs": 0.15, "feedback_n_f": 1}
    design = Design(schedule=tuple(Round(n=1, n_f=1, gamma_dec=gamma) for gamma in gammas))
    tally = run_packets(study_of(forward | link, bits=1, bound=bound), design, packets)

    law = enumerate_two_codewords(0.2, 0.3, 0.15, gammas, bound == "tight")
    for axis, counts in enumerate((tally.fates, tally.tau_tx, tally.tau_rx)):
        expected = packets * np.bincount([key[axis] for key in law], list(law.values()), 5)
        assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected)).all(), (counts, expected)


def test_the_numbers_depend_on_the_seed_and_not_on_the_threads(monkeypatch):
    design = Design.uniform(Round(n=9, n_f=2, gamma_dec=9, gamma_f=0), 5)

    def counts(seed, cpus):
        monkeypatch.setattr(algorithm, "_cpus", lambda: cpus)
        study = study_of({"kind": "biawgn", "snr_db": 0}, bits=10, seed=seed)
        tally = run_packets(study, design, 5001)
        assert tally.fates.sum() == 5001
        return [tally.fates.tolist(), tally.tau_tx.tolist(), tally.tau_rx.tolist()]

    assert counts(0, 1) == counts(0, 3) != counts(1, 3)


@pytest.mark.parametrize("broken", ["epsilon_upper", *EARLY_TIMES])
def test_a_bound_that_is_too_low_is_called_out(broken):
    design = Design.uniform(Round(n=6, n_f=2, gamma_dec=4, gamma_f=0), 5)
    study = study_of({"kind": "biawgn", "snr_db": 0}, bits=4)
    tally, clock = run_packets(study, design, 20_000), clock_of(study.channel, design)
    usual = {"q": 1.0, "transmissions": 5.0}
    row = measured_columns(tally, clock, usual | {"epsilon_upper": 1} | dict.fromkeys(TIMES, 40))
    assert row["within_bound"]
    bound = usual | {"epsilon_upper": row["epsilon"]} | {k: row[k] for k in TIMES}
    assert measured_columns(tally, clock, bound)["within_bound"]
    bound[broken] *= 0.8
    assert not measured_columns(tally, clock, bound)["within_bound"]


def test_a_users_metric_that_fails_on_rivals_is_named():
    @vlnsf_ray.register_channel
    class Careless(vlnsf_ray.Channel):
        kind = "careless"

        def draw_inputs(self, rng, count):
            return rng.integers(2, size=count)

        def transmit(self, rng, x):
            return x

        def metric(self, x, y):
            return np.where(x == y, np.log(2), np.nan)

    design = Design.uniform(Round(n=6, n_f=1, gamma_dec=4), 2)
    with pytest.raises(vlnsf_ray.InputError, match="neither NaN"):
        run_packets(study_of({"kind": "careless"}, bits=2), design, 10)
