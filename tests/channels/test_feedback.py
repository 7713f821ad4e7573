import itertools

import numpy as np
import pytest

from vlnsf_ray.spec.channel import find_channel

TRIALS = 400_000


def link(kind, **parameters):
    return find_channel(kind)(**parameters).link()


def assert_rates(errors, read_as_ack):
    p_sc, p_cs = errors
    for expected, seen in ((p_sc, 1 - read_as_ack(True).mean()), (p_cs, read_as_ack(False).mean())):
        assert seen == pytest.approx(expected, abs=5 * np.sqrt(expected / TRIALS))


def test_antipodal_link_gives_the_papers_operating_point():
    p_sc, p_cs = link("biawgn", snr_db=0).errors(9, -1.65)
    assert (round(p_sc, 3), float(f"{p_cs:.1e}")) == (0.089, 1.7e-6)


def test_antipodal_link_matches_noisy_symbols():
    rng, amplitude = np.random.default_rng(0), 10 ** (-3 / 20)

    def read_as_ack(ack):
        y = (amplitude if ack else -amplitude) + rng.standard_normal((TRIALS, 4))
        return y.sum(axis=1) / 2 > 0.6

    assert_rates(link("biawgn", snr_db=9, feedback_snr_db=-3).errors(4, -0.6), read_as_ack)


@pytest.mark.parametrize("k_factor", [0, 4])
def test_on_off_link_matches_faded_symbols(k_factor):
    rng = np.random.default_rng(1)

    def noise(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    def read_as_ack(ack):
        h = (np.sqrt(k_factor) + noise(TRIALS, 1)) / np.sqrt(k_factor + 1)
        return np.abs((h * np.sqrt(10) * ack + noise(TRIALS, 3)).sum(axis=1)) ** 2 > 14

    assert_rates(link("rician", snr_db=10, k_factor=k_factor).errors(3, 14), read_as_ack)


@pytest.mark.parametrize("gamma_f", [0.0, 0.3, 1.0, 2.75, 5.0])
def test_bsc_link_matches_enumeration(gamma_f):
    p_sc = p_cs = 0.0
    for flips in itertools.product((0, 1), repeat=4):
        chance = 0.2 ** sum(flips) * 0.8 ** (4 - sum(flips))
        p_sc += chance * (1 - np.clip(gamma_f - sum(flips), 0, 1))
        p_cs += chance * np.clip(gamma_f - (4 - sum(flips)), 0, 1)
    assert link("bsc", crossover=0.2).errors(4, gamma_f) == pytest.approx((p_sc, p_cs))


def test_bec_link_errs_only_when_every_symbol_is_erased():
    assert link("bec", erasure=0.5).errors(3, 1.25) == pytest.approx((0.75 / 8, 0.25 / 8))


def test_only_a_noiseless_link_has_zero_errors():
    assert link("biawgn", snr_db=0, feedback_snr_db=np.inf).errors(1, None) == (0, 0)
    assert min(link("biawgn", snr_db=50).errors(100, 0.0)) > 0
