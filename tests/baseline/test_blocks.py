"""RCUs over blocks, for fading channels and a user's own."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import vlnsf_ray
from tests.simulator.studies import study_of
from vlnsf_ray.baseline.block_bounds import BlockBounds, BlockLayout
from vlnsf_ray.baseline.block_search import BlockSearch, Choices
from vlnsf_ray.baseline.integer_search import descend, first_true
from vlnsf_ray.baseline.sampled import FixedParameters
from vlnsf_ray.baseline.shortest import baseline_row, fixed_length_rival
from vlnsf_ray.evaluation.recursion import Recursion

RAYLEIGH = {"kind": "rayleigh", "snr_db": 10}


def row_of(channel, *, bits=30, epsilon=1e-5, search=None, **arguments):
    return vlnsf_ray.fixed_length(
        channel=channel,
        requirement={"bits": bits, "max_latency": 400, "epsilon": epsilon},
        search={"precision": 0.02, **(search or {})},
        **arguments,
    ).to_pylist()[0]


# By quadrature, for 30 bits over blocks of 16 channel uses with 3 pilots.
@pytest.mark.parametrize(
    ("blocklength", "s", "epsilon"), [(128, 1, 1.786e-5), (144, 1, 4.070e-6), (112, 0.5, 2.024e-6)]
)
def test_reference_values(blocklength, s, epsilon):
    row = row_of(RAYLEIGH, blocklength=blocklength, n_tot=16, n_p=3, s=s)
    assert row["epsilon"] == pytest.approx(epsilon, rel=0.05)
    assert row["epsilon"] < row["epsilon_upper"] < 1.1 * row["epsilon"]
    assert (row["blocks"], row["epsilon_converse"]) == (blocklength // 16, None)


def test_the_papers_144_channel_uses_become_112_once_s_is_optimised():
    assert row_of(RAYLEIGH, n_tot=16, n_p=3, s=1)["blocklength"] == 144
    assert row_of(RAYLEIGH, n_tot=16)["blocklength"] == 112


@pytest.mark.parametrize("k_factor", [0, 4])
def test_the_bound_matches_whole_codewords_drawn_by_the_literal_formulas(k_factor):
    rng, count, blocks, n_d, n_p, s, snr = np.random.default_rng(0), 60_000, 3, 4, 2, 0.6, 10**0.6

    def normal(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)

    h = (math.sqrt(k_factor) + normal(count, blocks, 1)) / math.sqrt(k_factor + 1)
    estimate = h + normal(count, blocks, 1) / math.sqrt(n_p * snr)
    points = math.sqrt(snr) * 1j ** np.arange(4)
    y = h * points[0] + normal(count, blocks, n_d)
    log_q = -s * np.abs(y[..., None] - estimate[..., None] * points) ** 2
    metric = (log_q[..., 0] - special.logsumexp(log_q, axis=-1) + math.log(4)).sum(axis=(1, 2))
    values = np.minimum(1, 255 * np.exp(-metric))

    channel = {"kind": "rician", "snr_db": 6, "k_factor": k_factor}
    row = row_of(channel, bits=8, blocklength=18, n_tot=6, n_p=n_p, s=s)
    assert row["epsilon"] == pytest.approx(values.mean(), abs=4 * stats.sem(values))


@pytest.mark.parametrize(
    ("channel", "bits", "epsilon"),
    [
        (RAYLEIGH, 30, 1e-5),
        ({"kind": "rayleigh", "snr_db": 5}, 16, 1e-2),
        ({"kind": "rician", "snr_db": 15, "k_factor": 5}, 60, 1e-8),
    ],
)
@pytest.mark.slow
def test_the_local_search_finds_what_trying_every_code_finds(channel, bits, epsilon):
    study = study_of(channel, bits=bits)
    choices = Choices(range(2, 17), (1, 2, 3, 4), (0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8))
    search = BlockSearch(
        BlockBounds(study, Recursion(study.channel, 0)), choices, study.requirement.log_wrong_words
    )
    found = search.shortest(epsilon, 400)
    assert search.epsilon(found) <= epsilon

    def lowest(uses):
        shapes = itertools.product(choices.lengths, choices.pilots, choices.scales)
        return min(
            search.epsilon(BlockLayout(n, n_p, s, uses // n)) for n, n_p, s in shapes if n > n_p
        )

    assert lowest(found.blocklength - 1) > epsilon
    assert search.epsilon(search.best_within(53)) <= 1.02 * lowest(53)


@pytest.mark.parametrize(
    "search", [{}, {"n_tot": "divisors"}, {"n_tot": [7, 30]}, {"n_tot": 20, "n_p": [5, 9]}]
)
@pytest.mark.slow
def test_a_study_and_the_command_agree_and_keep_to_the_search_table(search):
    study = study_of(RAYLEIGH, search={"precision": 0.02, **search})
    bank = Recursion(study.channel, study.seed)
    row = baseline_row(study, bank, None, FixedParameters())
    rival = fixed_length_rival(study, Recursion(study.channel, study.seed), lambda *_: 1.0)
    assert rival.shortest == row["blocklength"]
    assert row["epsilon_upper"] <= 1e-5
    assert row["blocklength"] == row["blocks"] * row["n_tot"]
    if study.search.n_tot == "divisors":
        assert 400 % row["n_tot"] == 0
    for key in ("n_tot", "n_p"):
        allowed = getattr(study.search, key)
        assert isinstance(allowed, str) or row[key] in allowed


def test_a_code_whose_upper_limit_misses_the_target_is_passed_over():
    edge = row_of(RAYLEIGH, blocklength=144, n_tot=16, n_p=3, s=1)
    between = math.sqrt(edge["epsilon"] * edge["epsilon_upper"])
    assert row_of(RAYLEIGH, epsilon=between, n_tot=16, n_p=3, s=1)["blocklength"] == 160


def test_several_blocks_a_round_give_the_code_of_their_block_length():
    split = row_of(RAYLEIGH | {"blocks_per_round": 4}, n_p=3, s=1, search={"n_tot": 64})
    assert (split["blocklength"], split["blocks"], split["n_tot"]) == (144, 9, 64)


def test_channel_uses_that_fill_no_whole_block_stay_idle():
    row = row_of(RAYLEIGH, blocklength=130, n_tot=16, n_p=3, s=1)
    assert row["epsilon"] == pytest.approx(1.786e-5, rel=0.05)
    assert "128 of the 130" in row["warning"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("snr_db", "bits", "blocklength"), [(50, 1, 2), (50, 4, 400), (-20, 4096, 2), (-20, 30, 40)]
)
@pytest.mark.slow
def test_extreme_links_give_probabilities(snr_db, bits, blocklength):
    row = row_of({"kind": "rayleigh", "snr_db": snr_db}, bits=bits, blocklength=blocklength)
    # A random code fails at least when it repeats a codeword.
    repeats = math.exp(min(0, (bits - 1 - 2 * (blocklength - 1)) * math.log(2)))
    assert 0.99 * repeats <= row["epsilon"] <= row["epsilon_upper"] <= 1


def test_a_users_channel_gets_rcus_at_its_best_s():
    def exact(n, s):
        flips = np.arange(n + 1)
        metric = n * math.log(2 / (1 + 9**-s)) - s * flips * math.log(9)
        return stats.binom.pmf(flips, n, 0.1) @ np.minimum(1, 255 * np.exp(-metric))

    row = row_of({"kind": "flips", "chance": 0.1}, bits=8, epsilon=1e-2)
    n = row["blocklength"]
    assert row["epsilon"] == pytest.approx(exact(n, row["s"]), rel=0.05)
    assert exact(n, row["s"]) <= 1e-2 < min(exact(n - 2, s) for s in np.linspace(0.2, 1.5, 27))
    assert row["epsilon_converse"] is row["n_tot"] is None


def test_the_integer_searches_find_their_point_from_any_guess():
    for answer, guess in itertools.product(range(1, 23), range(-1, 23)):
        found = first_true(lambda n, answer=answer: n >= answer, guess, 20)
        assert found == (answer if answer <= 20 else None)
    for lowest, start in itertools.product(range(20), range(20)):
        assert descend(lambda at, lowest=lowest: (abs(at - lowest), 0), start, 20)[0] == lowest
