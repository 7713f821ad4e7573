import itertools

import numpy as np
import pytest

from tests.oracles import paper
from vlnsf_ray.bounds.theorem import FeedbackErrors, ForwardTerms, performance


def plain_performance(durations, terms, p_sc, p_cs):
    errors = FeedbackErrors(p_sc.reshape(-1, 1), p_cs, np.ones(1))
    return performance(np.array([durations] * 3), terms, errors)


def by_enumeration(durations, waiting, p_sc, p_cs):
    """E[time at the transmitter] and E[time at the receiver], over every feedback outcome."""
    rounds, ends = len(durations), np.cumsum(durations)
    service = latency = 0.0
    for tau, chance in enumerate(-np.diff([1, *waiting, 0]), start=1):
        for heard_ack in itertools.product((False, True), repeat=rounds - 1):
            weight = chance
            for nu, heard in enumerate(heard_ack, start=1):
                p_ack = 1 - p_sc[nu - 1] if nu >= tau else p_cs[nu - 1]
                weight *= p_ack if heard else 1 - p_ack
            tau_tx = [*heard_ack, True].index(True) + 1
            service += weight * ends[tau_tx - 1]
            latency += weight * ends[min(tau, tau_tx + 1, rounds) - 1]
    return service, latency


def random_case(seed):
    rng = np.random.default_rng(seed)
    rounds = int(rng.integers(1, 8))
    waiting = np.sort(rng.random(rounds))[::-1].copy()
    p_sc, p_cs, _ = rng.dirichlet([1, 1, 1], rounds).T.copy()
    return rng, ForwardTerms(waiting, rng.random(rounds) / 50, waiting), p_sc, p_cs


@pytest.mark.parametrize("seed", range(25))
def test_equal_rounds_give_theorem_1_as_printed(seed):
    _, terms, p_sc, p_cs = random_case(seed)
    ours = plain_performance(np.full(terms.waiting.size, 17.0), terms, p_sc[:1], p_cs[:1])
    printed = paper.theorem1(17, terms.waiting, terms.undetected, p_sc[0], p_cs[0])
    assert (ours.service_time, ours.receiver_latency, ours.epsilon) == pytest.approx(printed)


@pytest.mark.parametrize("seed", range(25))
def test_times_of_unequal_rounds_match_their_definition(seed):
    rng, terms, p_sc, p_cs = random_case(seed)
    durations = rng.integers(2, 60, terms.waiting.size).astype(float)
    ours = plain_performance(durations, terms, p_sc, p_cs)
    assert ours[:2] == pytest.approx(by_enumeration(durations, terms.waiting, p_sc, p_cs))


@pytest.mark.parametrize("nu", range(1, 7))
def test_g_nu_is_the_mean_number_of_rounds_given_the_decoders_stop(nu):
    waiting = (np.arange(1, 7) < nu).astype(float)
    p_sc, p_cs = np.full(6, 0.3), np.full(6, 0.1)
    ours = plain_performance(np.ones(6), ForwardTerms(waiting, 0 * waiting, waiting), p_sc, p_cs)
    assert ours.service_time == pytest.approx(by_enumeration(np.ones(6), waiting, p_sc, p_cs)[0])
    assert ours.service_time == pytest.approx(paper.g_nu(nu, 6, 0.3, 0.1))
