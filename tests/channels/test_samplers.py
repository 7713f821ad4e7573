import numpy as np
import pytest
from scipy import integrate, stats

from tests.oracles import paper
from tests.oracles.quadrature import fading_laplace
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.spec.channel import find_channel


def sampled(kind, draw, **parameters):
    return find_channel(kind)(**parameters).sample(np.random.default_rng(0), draw)


def assert_same_law(law, draws):
    """Compare distribution functions between lattice points, from the far tail to the top."""
    below = law.lost + np.cumsum(law.mass)
    for quantile in (1e-3, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9):
        cell = np.searchsorted(below, quantile)
        seen = np.mean(draws < law.values[cell] + law.step / 2)
        spread = np.sqrt(max(below[cell] * (1 - below[cell]), 0) / draws.size)
        assert abs(seen - below[cell]) <= 5 * spread + 1e-9


@pytest.mark.parametrize("snr_db", [-20, -5, 0, 6, 12, 50])
def test_biawgn_sampler_matches_the_papers_formula(snr_db):
    (law,) = sampled("biawgn", Draw(2**21), snr_db=snr_db)
    assert_same_law(law, paper.biawgn_metrics(np.random.default_rng(1), snr_db, 400_000))


@pytest.mark.parametrize("snr_db", [-20, 0, 10, 16])
def test_biawgn_sampler_has_the_right_mean_and_tail_down_to_1e_20(snr_db):
    (law,) = sampled("biawgn", Draw(2**21), snr_db=snr_db)
    rho = 10 ** (snr_db / 10)
    z = stats.norm(rho, np.sqrt(rho))
    loss = integrate.quad(lambda v: z.pdf(v) * np.logaddexp(0, -2 * v), *z.interval(1 - 1e-15))[0]
    assert law.mean == pytest.approx(np.log(2) - loss, abs=1e-5)
    below = np.cumsum(law.mass)
    for probability in (1e-10, 1e-15, 1e-20):
        cell = np.searchsorted(below, probability)
        deficit = np.log(2) - law.values[cell] - law.step / 2
        exact = z.cdf(-np.log(np.expm1(deficit)) / 2)
        assert below[cell] == pytest.approx(exact, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("snr_db", "n_d", "n_p", "s", "k_factor"),
    [
        (10, 12, 3, 1.0, 0),
        (-20, 5, 1, 1.0, 0),
        (0, 1, 1, 0.5, 0),
        (25, 6, 1, 2.0, 0),
        (50, 3, 2, 1.0, 0),
        (3, 8, 2, 1.0, 5),
        (0, 8, 4, 0.7, 100),
    ],
)
@pytest.mark.slow
def test_fading_sampler_matches_the_papers_formula(snr_db, n_d, n_p, s, k_factor):
    draw = Draw(2**20, range(n_d, n_d + 1), n_p, s)
    (law,) = sampled("rician", draw, snr_db=snr_db, k_factor=k_factor)
    rng = np.random.default_rng(2)
    assert_same_law(
        law, paper.fading_metrics(rng, snr_db, 60_000, n_d, n_p, s=s, k_factor=k_factor)
    )


@pytest.mark.parametrize(
    ("snr_db", "n_d", "n_p", "theta", "k_factor"),
    [(50, 40, 16, 0.15, 0), (30, 30, 1, 0.02, 0), (20, 100, 30, 0.15, 12)],
)
@pytest.mark.slow
def test_deep_fades_and_bad_estimates_have_their_true_weight(snr_db, n_d, n_p, theta, k_factor):
    """E[exp(−θ·metric)] comes almost wholly from blocks that plain sampling would never draw."""
    draw = Draw(2**21, range(n_d, n_d + 1), n_p)
    (law,) = sampled("rician", draw, snr_db=snr_db, k_factor=k_factor)
    exact = fading_laplace(snr_db, n_d, n_p, theta, k_factor)
    lowest = law.values < law.top - 1
    excess = exact - np.exp(-theta * law.top)
    seen = law.mass[lowest] @ (np.exp(-theta * law.values[lowest]) - np.exp(-theta * law.top))
    assert seen == pytest.approx(excess, rel=0.02, abs=0)


@pytest.mark.parametrize("s", [0.5, 1.0])
def test_posterior_law_is_a_change_of_measure_from_a_rival_codeword(s):
    (law,) = sampled("rayleigh", Draw(2**20, range(3, 4), 2, s, posterior=True), snr_db=5)
    rivals = paper.fading_metrics(np.random.default_rng(3), 5, 300_000, 3, 2, s=s, rival=True)
    for gamma in (0.0, 1.5, 3.0):
        crosses = law.values > gamma + law.step / 2
        seen = np.mean(rivals >= law.values[crosses][0] - law.step / 2)
        tolerance = 5 * np.sqrt(seen / rivals.size)
        assert law.mass[crosses] @ np.exp(-law.values[crosses]) == pytest.approx(
            seen, abs=tolerance
        )


def test_one_pass_serves_every_length():
    window = sampled("rayleigh", Draw(512, range(3, 9), 2), snr_db=10)
    (alone,) = sampled("rayleigh", Draw(512, range(6, 7), 2), snr_db=10)
    assert np.array_equal(window[3].mass, alone.mass)


def test_several_blocks_a_round_add_independent_fades():
    bank = Recursion(find_channel("rayleigh")(snr_db=8, blocks_per_round=3), 0).laws
    rng = np.random.default_rng(4)
    draws = sum(paper.fading_metrics(rng, 8, 50_000, n_d, 2) for n_d in (5, 5, 4))
    assert_same_law(bank.fresh_law(RoundLayout(20, 2), 0, 128), draws)


def test_streams_depend_on_seed_stage_and_forward_channel_only():
    def law(seed, level=0, **link):
        bank = Recursion(find_channel("biawgn")(snr_db=0, **link), seed).laws
        return (
            bank.search_law(RoundLayout(1))
            if level is None
            else bank.fresh_law(RoundLayout(1), level, 32)
        )

    assert np.array_equal(law(0).mass, law(0, feedback_snr_db=7).mass)
    assert len({law(0).mean, law(1).mean, law(0, 1).mean, law(0, None).mean}) == 4
