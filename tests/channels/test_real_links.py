"""Antennas, modulations and the AWGN channel, against their equations and closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.oracles import links
from vlnsf_ray.channels.awgn import Awgn
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.biawgn import BiAwgn
from vlnsf_ray.channels.feedback import OnOffLink
from vlnsf_ray.channels.rician import Rician

SHARES = np.array([0.01, 0.1, 0.5, 0.9])


def points_of(law):
    return law.origin + law.step * np.arange(law.mass.size)


def moments(law):
    mean = law.mass @ points_of(law)
    return mean, law.mass @ (points_of(law) - mean) ** 2


def assert_same_law(law, literal):
    below = np.interp(
        np.quantile(literal, SHARES), points_of(law), law.mass.cumsum() - law.mass / 2
    )
    errors = (below + law.lost - SHARES) / np.sqrt(SHARES * (1 - SHARES) / literal.size)
    assert abs(errors).max() < 4.5


@pytest.mark.parametrize("posterior", [False, True])
@pytest.mark.parametrize(
    ("modulation", "antennas", "k_factor", "snr_db", "n_p", "s"),
    [
        ("qpsk", 2, 0, 0, 1, 1.0),
        ("qpsk", 24, 4, -12, 3, 0.3),
        ("16qam", 1, 0, 12, 2, 1.0),
        ("16qam", 3, 2, 3, 1, 0.5),
        ("64qam", 2, 100, 14, 4, 1.7),
        ("256qam", 1, 1, 24, 3, 0.7),
        ("gaussian", 1, 0, 40, 2, 1.0),
        ("gaussian", 4, 3, -2, 1, 0.4),
    ],
)
@pytest.mark.slow
def test_a_block_follows_the_channel_equations(
    modulation, antennas, k_factor, snr_db, n_p, s, posterior
):
    link = {"modulation": modulation, "receive_antennas": antennas, "k_factor": k_factor}
    rng = np.random.default_rng(0)
    laws = Rician(snr_db=snr_db, **link).sample(
        rng, Draw(2**18, range(2, 4), n_p, s, posterior, bins=2**18)
    )
    h = links.gains(rng, 8000, antennas, k_factor)
    literal = links.block_metrics(rng, h, 10 ** (snr_db / 10), modulation, 3, n_p, s, posterior)
    assert_same_law(laws[1], literal)


@pytest.mark.parametrize(("antennas", "k_factor", "branches"), [(1, 0, 1), (2, 3, 3), (4, 0, 4)])
def test_weighted_fades_have_their_true_law_far_into_its_tail(antennas, k_factor, branches):
    link = {"receive_antennas": antennas, "k_factor": k_factor, "diversity_branches": branches}
    channel = Rician(snr_db=40, **link)
    fades = channel.proposal(6).draw(np.random.default_rng(0), 2**17)
    total = (fades.amplitudes.astype(float) ** 2).sum(axis=0) / channel.snr
    degrees = 2 * antennas * branches
    power = stats.ncx2(degrees, degrees * k_factor, scale=0.5 / (k_factor + 1))
    for chance in (0.5, 1e-3, 1e-6):
        assert fades.weights @ (total < power.ppf(chance)) / 2**17 == pytest.approx(chance, rel=0.1)
    assert fades.weights.max() < 4


@pytest.mark.parametrize("snr_db", [-20, 0, 9])
def test_qpsk_in_awgn_is_two_uses_of_biawgn(snr_db):
    snr = 10 ** (snr_db / 10)

    def moment(power):
        def integrand(w):
            metric = math.log(2) - np.logaddexp(0, -2 * (snr + math.sqrt(snr) * w))
            return metric**power * math.exp(-w * w / 2) / math.sqrt(2 * math.pi)

        return integrate.quad(integrand, -12, 12)[0]

    expected = 2 * moment(1), 2 * (moment(2) - moment(1) ** 2)
    assert moments(Awgn(snr_db=snr_db).exact_law()) == pytest.approx(expected, rel=1e-3)
    twice = BiAwgn(snr_db=snr_db + 10 * math.log10(2)).link().errors(3, -0.7)
    assert Awgn(snr_db=snr_db).link().errors(3, -0.7) == pytest.approx(twice)


@pytest.mark.parametrize("snr_db", [-20, 3, 50])
def test_gaussian_inputs_have_shannons_capacity_and_its_dispersion(snr_db):
    snr, law = 10 ** (snr_db / 10), Awgn(snr_db=snr_db, modulation="gaussian").exact_law()
    assert moments(law) == pytest.approx((math.log1p(snr), 2 * snr / (1 + snr)), rel=1e-4)


@pytest.mark.parametrize(("modulation", "snr_db"), [("16qam", 6), ("64qam", 14), ("256qam", 12)])
def test_qam_in_awgn_follows_the_channel_equations(modulation, snr_db):
    law = Awgn(snr_db=snr_db, modulation=modulation).exact_law()
    rng, known = np.random.default_rng(0), np.ones((10_000, 1))
    assert_same_law(law, links.block_metrics(rng, known, 10 ** (snr_db / 10), modulation, 1))
    noiseless = Awgn(snr_db=50, modulation=modulation).exact_law()
    assert moments(noiseless)[0] == pytest.approx(math.log(links.POINTS[modulation]))


@pytest.mark.parametrize(("antennas", "k_factor"), [(1, 0), (3, 0), (2, 5), (16, 100)])
def test_feedback_antennas_and_a_fade_that_lasts(antennas, k_factor):
    rng, count, n_f, snr = np.random.default_rng(0), 40_000, 3, 0.6 / math.sqrt(antennas)
    link = OnOffLink(snr, k_factor, antennas, lasting=True)
    gamma_f = float(link.threshold(n_f, 0.05))
    h = links.gains(rng, count, antennas, k_factor)

    def heard(amplitude):
        total = sum(amplitude * h + links.noise(rng, count, antennas) for _ in range(n_f))
        return (abs(total) ** 2).sum(axis=1) > gamma_f

    first, second = ~heard(math.sqrt(snr)), ~heard(math.sqrt(snr))
    p_sc, by_fade = link.errors(n_f, gamma_f)[0], link.p_sc_by_fade(n_f, gamma_f)
    assert heard(0).mean() == pytest.approx(0.05, abs=0.005)
    assert first.mean() == pytest.approx(p_sc, abs=0.01)
    assert link.shares @ by_fade == pytest.approx(p_sc, rel=1e-4)
    assert (first & second).mean() == pytest.approx(link.shares @ by_fade**2, abs=0.01)


def test_every_part_of_every_mixture_keeps_a_lane():
    for snr_db, k_factor, antennas, branches in itertools.product(
        (-20, 20, 50), (0, 0.5, 2, 100), (1, 2, 256), (1, 2, 3, 64)
    ):
        link = {"receive_antennas": antennas, "k_factor": k_factor, "diversity_branches": branches}
        lanes = Rician(snr_db=snr_db, **link).proposal(100).lanes
        assert min(lanes) > 0
        assert lanes[0] > sum(lanes) / 4
