"""The BSC and BEC baselines against enumeration and codes that are known to be best."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import vlnsf_ray
from tests.baseline.exact_rcu import log_wrong_words
from vlnsf_ray.baseline import binary


def row_of(channel, bits, blocklength=None, epsilon=1e-5):
    requirement = {"bits": bits, "max_latency": 20_000, "epsilon": epsilon}
    table = vlnsf_ray.fixed_length(
        channel=channel, requirement=requirement, blocklength=blocklength
    )
    return table.to_pylist()[0]


@pytest.mark.parametrize(("p", "n", "bits"), [(0.11, 8, 2), (0.3, 7, 1), (0.02, 9, 5), (0, 6, 3)])
def test_rcu_matches_listing_every_noise_pattern_and_every_rival(p, n, bits):
    words = np.array(list(itertools.product([0, 1], repeat=n)))
    weights = words.sum(axis=1)
    chances = p**weights * (1 - p) ** (n - weights)

    def rcu(rival_ties_or_wins):
        return chances @ np.minimum(1, (2**bits - 1) * rival_ties_or_wins.mean(axis=1))

    nearer = (words[:, None] ^ words).sum(axis=2) <= weights[:, None]
    hidden = (words[:, None] >= words).all(axis=2)
    assert row_of({"kind": "bsc", "crossover": p}, bits, n)["epsilon"] == pytest.approx(rcu(nearer))
    assert row_of({"kind": "bec", "erasure": p}, bits, n)["epsilon"] == pytest.approx(rcu(hidden))


@pytest.mark.parametrize("p", [1e-9, 0.01, 0.3])
@pytest.mark.parametrize(
    ("n", "bits", "corrects"), [(5, 5, 0), (7, 4, 1), (23, 12, 3), (41, 1, 20)]
)
def test_perfect_codes_meet_the_bsc_converse(p, n, bits, corrects):
    converse = row_of({"kind": "bsc", "crossover": p}, bits, n)["epsilon_converse"]
    assert converse == pytest.approx(stats.binom.sf(corrects, n, p), rel=1e-9, abs=0)


def test_an_even_repetition_code_meets_the_bsc_converse_by_tossing_a_coin():
    exact = stats.binom.sf(2, 4, 0.1) + stats.binom.pmf(2, 4, 0.1) / 2
    assert math.exp(binary.bsc_log_converse(0.1, 4, 1)) == pytest.approx(exact)


def test_repetition_and_single_parity_codes_meet_the_bec_converse():
    assert math.exp(binary.bec_log_converse(0.4, 9, 1)) == pytest.approx(0.4**9 / 2)
    parity = sum(stats.binom.pmf(e, 6, 0.4) * (1 - 2.0 ** (1 - e)) for e in range(2, 7))
    assert math.exp(binary.bec_log_converse(0.4, 6, 5)) == pytest.approx(parity)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [0, 1e-300, 1e-6, 0.11, 0.499])
@pytest.mark.slow
def test_the_bounds_are_ordered_and_the_converse_falls_with_length(p):
    lengths = [1, 2, 3, 29, 30, 31, 100, 4096, 20_000]
    pairs = [
        (binary.bsc_log_rcu, binary.bsc_log_converse),
        (binary.bec_log_rcu, binary.bec_log_converse),
    ]
    for (rcu, converse), bits in itertools.product(pairs, [1, 30, 4096]):
        lower = np.exp([converse(p, n, bits) for n in lengths])
        upper = np.exp([rcu(p, n, log_wrong_words(bits)) for n in lengths])
        assert (lower <= upper * (1 + 1e-9)).all() and upper.max() <= 1
        assert np.diff(lower).max() <= 1e-9


@pytest.mark.parametrize("epsilon", [0.5, 1e-2, 1e-12])
def test_the_shortest_length_is_the_first_of_a_plain_scan(epsilon):
    for channel, rcu in (
        ({"kind": "bsc", "crossover": 0.11}, binary.bsc_log_rcu),
        ({"kind": "bec", "erasure": 0.11}, binary.bec_log_rcu),
    ):
        scan = (
            n for n in itertools.count(1) if rcu(0.11, n, log_wrong_words(30)) <= math.log(epsilon)
        )
        assert row_of(channel, 30, epsilon=epsilon)["blocklength"] == next(scan)
