"""The bi-AWGN baselines against published values, closed forms and Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import vlnsf_ray
from tests.baseline.exact_rcu import CASES, log_wrong_words, monte_carlo_rcu, pairwise_errors
from tests.marks import only
from vlnsf_ray.baseline.biawgn import BiAwgnCodes
from vlnsf_ray.baseline.tilted_sums import Term, log_rcus


def row_of(snr_db, bits, blocklength=None, epsilon=1e-5):
    return vlnsf_ray.fixed_length(
        channel={"kind": "biawgn", "snr_db": snr_db},
        requirement={"bits": bits, "max_latency": 20_000, "epsilon": epsilon},
        blocklength=blocklength,
    ).to_pylist()[0]


# As printed by the saddlepoint routines of github.com/gdurisi/fbl-notes, at 0 dB and 30 bits.
@pytest.mark.parametrize(
    ("blocklength", "epsilon", "converse"),
    [(100, 2.967e-3, 1.204e-3), (120, 7.674e-5, 2.268e-5), (130, 1.062e-5, 2.544e-6)],
)
def test_published_values(blocklength, epsilon, converse):
    row = row_of(0, 30, blocklength)
    assert row["epsilon"] == pytest.approx(epsilon, rel=1e-3)
    assert row["epsilon_converse"] == pytest.approx(converse, rel=0.02)


def test_the_shortest_code_of_the_papers_link():
    row = row_of(0, 30)
    assert (row["blocklength"], row["feasible"]) == (131, True)
    assert row["epsilon"] == pytest.approx(8.674e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("snr_db", "n"), [(0, 1), (25, 1), (-20, 7), (3, 12), (0, 100), (-10, 3000)]
)
def test_the_converse_for_one_bit_is_the_repetition_code(snr_db, n):
    exact = stats.norm.logsf(math.sqrt(n * 10 ** (snr_db / 10)))
    assert exact - 0.02 < BiAwgnCodes(snr_db).log_converse(n, 1) < exact + 1e-3


@pytest.mark.parametrize(("snr_db", "n"), [(0, 4), (10, 30), (15, 8), (22, 64), (30, 2)])
def test_the_converse_allows_uncoded_transmission(snr_db, n):
    uncoded = -math.expm1(n * math.log1p(-stats.norm.sf(10 ** (snr_db / 20))))
    converse = math.exp(BiAwgnCodes(snr_db).log_converse(n, n))
    assert 0 < converse <= uncoded * 1.001
    # At rate 1 the bound is a difference of terms near 1, and gives up tightness to stay valid.
    if uncoded > 1e-9:
        assert converse > uncoded / 2


def test_without_noise_only_the_number_of_words_counts():
    assert row_of(50, 30, 20)["epsilon_converse"] == pytest.approx(1 - 2**-10)
    row = row_of(50, 30, 40)
    assert row["epsilon"] == pytest.approx(2**-10)
    assert row["epsilon_converse"] == 1e-300
    assert row_of(50, 30)["blocklength"] == 30 + math.ceil(math.log2(1e5))


@pytest.mark.parametrize(
    ("count", "level"), [(1, 0.5), (3, 4.0), (40, 10.0), (5000, 3000.0), (900, 0.0)]
)
def test_tilted_sums_match_the_closed_form_for_normal_terms(count, level):
    x = np.linspace(-14, 14, 5601)
    term = Term(1 + x, stats.norm.logpdf(x) + math.log(x[1] - x[0]))
    mean, deviation = count - level, math.sqrt(count)
    below = stats.norm.logcdf(-mean / deviation)
    above = count / 2 - mean + stats.norm.logcdf(mean / deviation - deviation)
    assert log_rcus(term, count, level) == pytest.approx(np.logaddexp(below, above), abs=2e-3)


def test_the_monte_carlo_check_agrees_with_listing_every_rival():
    llr = np.random.default_rng(0).normal(2, 2, (300, 12))
    differences = np.array(list(itertools.product([0, 1], repeat=12)))
    listed = (llr @ differences.T <= 0).mean(axis=1)
    assert np.mean(pairwise_errors(llr) / listed) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("snr_db", "n", "bits", "tilt"), [*CASES, (0, 12, 3, 1.0), (6, 8, 5, 0.5)])
@pytest.mark.slow
def test_the_rcu_bound_by_monte_carlo_is_near_epsilon_and_under_the_proven(snr_db, n, bits, tilt):
    rcu, stderr = monte_carlo_rcu(snr_db, n, bits, 1500, tilt)
    row = row_of(snr_db, bits, n)
    assert row["epsilon_converse"] < rcu - 4 * stderr < row["epsilon_proven"]
    assert 0.65 * (rcu - 3 * stderr) < row["epsilon"] < 1.5 * (rcu + 3 * stderr)


def test_epsilon_falls_with_snr_and_length_and_rises_with_the_payload():
    snrs, lengths = (
        [-20, -5, 0, 4, 6, 7, 8, 9, 10, 12, 16, 50],
        [1, 2, 8, 19, 20, 21, 31, 33, 64, 130],
    )
    logs = np.array(
        [
            [
                [codes.log_achievable(n, log_wrong_words(k)) for k in (1, 4, 19, 20, 30, 64)]
                for n in lengths
            ]
            for codes in map(BiAwgnCodes, snrs)
        ]
    )
    assert np.isfinite(logs).all() and logs.max() <= 0
    assert np.diff(logs, axis=0).max() < 1e-4
    assert np.diff(logs, axis=1).max() < 1e-9
    assert np.diff(logs, axis=2).min() > -1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", only(range(12), range(24)))
@pytest.mark.slow
def test_the_bounds_are_finite_and_ordered_anywhere_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    snr_db = rng.uniform(-20, 50 if seed % 3 == 0 else 12)
    n = int(20_000 ** rng.random())
    roughly_capacity = min(math.log2(1 + 10 ** (snr_db / 10)) / 2, 1)
    bits = int(np.clip(n * roughly_capacity * rng.choice([0.05, 0.5, 0.9, 1, 1.2]), 1, 4096))
    codes = BiAwgnCodes(snr_db)
    converse = codes.log_converse(n, bits)
    assert converse <= codes.log_achievable(n, log_wrong_words(bits)) + 1e-9
    assert codes.log_converse(n + 1, bits) <= max(converse, -690) + 2e-3
    row = row_of(snr_db, bits, n)
    assert 0 < row["epsilon_converse"] <= row["epsilon"] <= row["epsilon_proven"] <= 1


@pytest.mark.parametrize(
    ("snr_db", "bits", "epsilon"),
    [(-20, 1, 0.3), (-20, 50, 1e-3), (0, 4096, 1e-12), (3, 2, 1e-3), (9, 100, 0.9), (50, 1, 0.5)],
)
def test_one_channel_use_fewer_than_the_shortest_misses_the_target(snr_db, bits, epsilon):
    n = row_of(snr_db, bits, epsilon=epsilon)["blocklength"]
    codes, rivals = BiAwgnCodes(snr_db), log_wrong_words(bits)
    assert codes.log_achievable(n, rivals) <= math.log(epsilon) + 1e-12
    assert n == 1 or codes.log_achievable(n - 1, rivals) > math.log(epsilon)
