"""The simulator's parts: the decoder, the forward links and the feedback links."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.simulator.studies import study_of
from vlnsf_ray.simulator.decoder import NO_CODEWORD, add_metrics, best_decode, threshold_decode
from vlnsf_ray.simulator.feedback import hears_ack
from vlnsf_ray.simulator.measure import mean_time, share_limits
from vlnsf_ray.simulator.random_code import RandomBatch
from vlnsf_ray.spec.design import Round


@pytest.mark.parametrize("letter_bits", [1, 2])
@pytest.mark.parametrize("length", [1, 3, 8, 13, 64])
def test_every_codeword_gets_the_sum_of_its_letters_scores(letter_bits, length):
    rng = np.random.default_rng(length)
    scores = rng.standard_normal((2, length, 2**letter_bits))
    codebook = rng.integers(256, size=(2, -(-length * letter_bits // 8), 16), dtype=np.uint8)
    metrics = np.ones((3, 16))
    add_metrics(metrics, np.array([2, 0]), codebook, scores)

    expected = np.ones((3, 16))
    for k, packet in enumerate([2, 0]):
        for w in range(16):
            word = int.from_bytes(codebook[k, :, w].tobytes(), "little")
            for i in range(length):
                expected[packet, w] += scores[k, i, (word >> i * letter_bits) % 2**letter_bits]
    assert metrics == pytest.approx(expected)


def test_the_highest_index_wins_a_crossing_and_a_tie_for_best_is_an_error():
    metrics = np.array([[9, 5, 1], [4, 4.5, -np.inf], [0.1 + 0.2, 0.3, 0], [-np.inf] * 3])
    packets = np.arange(4)
    assert threshold_decode(metrics, packets, 5.0).tolist() == [1, *[NO_CODEWORD] * 3]
    assert best_decode(metrics, packets).tolist() == [0, 1, NO_CODEWORD, NO_CODEWORD]


def metrics_of_a_round(channel, each, s=1.0, count=40_000):
    """The metric of the codeword sent, and of a rival."""
    batch = RandomBatch(study_of(channel, bits=1), s, count, np.random.default_rng(1))
    packets = np.arange(count)
    batch.receive(packets, each)
    return batch.metrics[packets, batch.messages], batch.metrics[packets, 1 - batch.messages]


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / math.sqrt(values.size)


def binary_entropy(p):
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p)


@pytest.mark.parametrize(
    ("channel", "capacity"),
    [
        # Rate 1/2 needs Eb/N0 = 0.187 dB on the bi-AWGN channel, and then ρ is the same.
        ({"kind": "biawgn", "snr_db": 0.187}, 0.5),
        ({"kind": "bsc", "crossover": 0.11}, 1 - binary_entropy(0.11)),
        ({"kind": "bec", "erasure": 0.3}, 0.7),
        ({"kind": "flips", "chance": 0.2}, 1 - binary_entropy(0.2)),
        ({"kind": "erased-pairs"}, 1.0),
    ],
)
@pytest.mark.slow
def test_the_metric_of_the_codeword_sent_averages_the_capacity(channel, capacity):
    sent, _ = metrics_of_a_round(channel, Round(n=70, n_f=0, gamma_dec=0))
    assert_mean(sent, 70 * capacity * math.log(2))


@pytest.mark.parametrize(
    ("channel", "n_p", "s"),
    [
        ({"kind": "biawgn", "snr_db": -3}, 0, 1.0),
        ({"kind": "bec", "erasure": 0.5}, 0, 1.0),
        ({"kind": "rayleigh", "snr_db": 0}, 2, 0.5),
        ({"kind": "rician", "snr_db": 5, "k_factor": 3}, 3, 2.0),
    ],
)
def test_the_exponential_of_a_rivals_metric_averages_one(channel, n_p, s):
    _, rival = metrics_of_a_round(channel, Round(n=5, n_f=0, n_p=n_p, gamma_dec=0), s)
    assert_mean(np.exp(rival), 1.0)


def test_each_block_of_a_round_spends_its_own_pilots():
    channel = {"kind": "rician", "snr_db": 50, "k_factor": 100, "blocks_per_round": 3}
    sent, _ = metrics_of_a_round(channel, Round(n=14, n_f=0, n_p=2, gamma_dec=0), count=100)
    assert sent == pytest.approx((14 - 3 * 2) * math.log(4))


@pytest.mark.parametrize(
    ("channel", "gamma_f", "p_sc", "p_cs"),
    [
        (
            {"kind": "biawgn", "snr_db": 9, "feedback_snr_db": 0},
            -0.5,
            stats.norm.sf(2 - 0.5),
            stats.norm.sf(2 + 0.5),
        ),
        ({"kind": "rayleigh", "snr_db": 10}, 12, -math.expm1(-12 / (4 * 41)), math.exp(-3)),
        (
            {"kind": "rician", "snr_db": 0, "k_factor": 3},
            8,
            stats.ncx2.cdf(2 * 8 / 8, 2, 2 * 12 / 8),
            math.exp(-2),
        ),
        (
            {"kind": "bsc", "crossover": 0.01, "feedback_crossover": 0.2},
            1.25,
            stats.binom.sf(1, 4, 0.2) + 0.75 * stats.binom.pmf(1, 4, 0.2),
            0.2**4 + 0.25 * stats.binom.pmf(1, 4, 0.8),
        ),
        ({"kind": "bec", "erasure": 0.6}, 1.25, 0.75 * 0.6**4, 0.25 * 0.6**4),
        ({"kind": "bec", "erasure": 0.6, "feedback_erasure": 0}, None, 0, 0),
        ({"kind": "biawgn", "snr_db": -20, "feedback_snr_db": "inf"}, None, 0, 0),
        (
            {"kind": "erased-pairs", "feedback_p_sc": 0.3, "feedback_p_cs": 0.1, "feedback_n_f": 4},
            None,
            0.3,
            0.1,
        ),
    ],
)
def test_feedback_symbols_are_misread_as_often_as_the_formulas_say(channel, gamma_f, p_sc, p_cs):
    each = Round(n=9, n_f=4, gamma_dec=0, gamma_f=gamma_f)
    ack = np.arange(200_000) % 2 == 0
    heard = hears_ack(study_of(channel).channel, np.random.default_rng(2), ack, each)
    for misread, chance in ((~heard[ack], p_sc), (heard[~ack], p_cs)):
        assert abs(misread.mean() - chance) <= 4.5 * math.sqrt(chance / misread.size)


@pytest.mark.parametrize(("count", "packets"), [(1, 1), (1, 10), (7, 50), (3, 10**9)])
def test_limits_of_a_share_leave_the_risk_in_each_binomial_tail(count, packets):
    lower, upper = share_limits(count, packets, 0.01)
    assert stats.binom.sf(count - 1, packets, lower) == pytest.approx(0.01, rel=1e-5)
    tail = stats.binom.cdf(count, packets, upper)
    assert tail == pytest.approx(0.01 if count < packets else 1, rel=1e-5)


@pytest.mark.parametrize("rare", [0.001, 0.01, 0.3])
def test_limits_of_a_time_cover_the_mean_even_when_long_packets_are_rare(rare):
    rng = np.random.default_rng(3)
    times, chances = np.array([10.0, 20.0, 400.0]), np.array([0.9 - rare, 0.1, rare])
    found = [mean_time(counts, times, 0.01) for counts in rng.multinomial(200, chances, 1000)]
    assert np.mean([each.upper < times @ chances for each in found]) <= 0.015
    assert np.mean([each.lower > times @ chances for each in found]) <= 0.015
