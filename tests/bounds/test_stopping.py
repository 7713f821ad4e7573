import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.oracles import paper
from vlnsf_ray.bounds.all_thresholds import tabulate
from vlnsf_ray.bounds.law import Law, dyadic_step
from vlnsf_ray.bounds.stopping import Walk, walk_step
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.spec.channel import find_channel

PATHS = 100_000


def laws_of(kind, shapes, **parameters):
    bank = Recursion(find_channel(kind)(**parameters), 0).laws
    return [bank.fresh_law(shape, 0, 128) for shape in shapes]


def stop(laws, gamma_dec, log_wrong_words):
    gammas = gamma_dec + np.zeros(len(laws))
    return Walk(laws, walk_step(laws, gammas.max(), 128)).stop(gammas, log_wrong_words)


def assert_matches_paths(stopping, round_metrics, gamma_dec, log_wrong_words):
    terms = paper.path_terms(round_metrics, gamma_dec, log_wrong_words)
    for ours, paths in zip(stopping[:3], terms, strict=True):
        tolerance = 5 * paths.std(axis=0) / math.sqrt(PATHS) + 5 * paths.max() / PATHS
        assert (np.abs(ours - paths.mean(axis=0)) <= tolerance).all()


def test_recursion_matches_sampled_biawgn_paths_with_unequal_rounds():
    lengths, gammas = [14, 3, 6, 1, 20], np.array([7.0, 6.0, 8.5, 4.0, 9.0])
    rng = np.random.default_rng(0)
    metrics = np.array([paper.biawgn_metrics(rng, 0, (PATHS, n)).sum(axis=1) for n in lengths]).T
    stopping = stop(laws_of("biawgn", map(RoundLayout, lengths), snr_db=0), gammas, 4.0)
    assert_matches_paths(stopping, metrics, gammas, 4.0)


@pytest.mark.slow
def test_recursion_matches_sampled_rayleigh_paths():
    metrics = paper.fading_metrics(np.random.default_rng(1), 6, 5 * PATHS, 5, 1).reshape(-1, 5)
    stopping = stop(laws_of("rayleigh", [RoundLayout(6, 1)] * 5, snr_db=6), 9.0, 5.0)
    assert_matches_paths(stopping, metrics, 9.0, 5.0)


@pytest.mark.parametrize("seed", range(40))
def test_exact_recursion_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    step, rounds = rng.uniform(0.2, 3), int(rng.integers(1, 6))
    laws = [
        Law(rng.uniform(-4, 3), step, rng.dirichlet(np.ones(rng.integers(1, 5))), exact=True)
        for _ in range(rounds)
    ]
    gammas, log_wrong_words = rng.uniform(-6, 14, rounds), rng.uniform(0, 10)
    paths = np.array(list(itertools.product(*(law.values for law in laws))))
    chances = np.prod(list(itertools.product(*(law.mass for law in laws))), axis=1)
    expected = [chances @ part for part in paper.path_terms(paths, gammas, log_wrong_words)]
    for ours, exact in zip(stop(laws, gammas, log_wrong_words)[:3], expected, strict=True):
        assert ours == pytest.approx(exact, rel=1e-9, abs=1e-30)


@pytest.mark.parametrize("std", [1.0, 8.0, 200.0])
@pytest.mark.parametrize("sigmas", [-6.0, -2.3, 0.4])
def test_one_gaussian_round_has_its_closed_form_however_coarse_a_nat_is(std, sigmas):
    step = dyadic_step(std / 1000)
    values = step * np.arange((3000 - 14 * std) // step, (3000 + 14 * std) // step)
    mass = stats.norm.pdf(values, 3000, std)
    law = Law(values[0], step, mass / mass.sum())
    gamma = 3000 + sigmas * std
    stopping = stop([law], gamma, gamma)
    log_overshoot = sigmas * std + std**2 / 2 + stats.norm.logsf(sigmas + std)
    assert stopping.waiting[0] == pytest.approx(stats.norm.cdf(sigmas), rel=1e-3, abs=0)
    assert stopping.crossing[0] == pytest.approx(math.exp(log_overshoot), rel=1e-3, abs=0)


def test_lost_mass_counts_as_error():
    stopping = stop([Law(10.0, 1.0, np.array([0.9]), 0.1, exact=True)] * 3, 5.0, 0.0)
    assert stopping.waiting == pytest.approx([0.1] * 3)
    assert stopping.unresolved == pytest.approx([0.1] * 3)


def test_a_threshold_above_the_largest_metric_is_never_crossed():
    laws = laws_of("biawgn", [RoundLayout(40)], snr_db=14)
    assert stop(laws, 40 * math.log(2) + 1e-4, 20.0).waiting[0] == pytest.approx(1)
    assert stop(laws, 40 * math.log(2) - 1e-4, 20.0).on_spike
    assert not stop(laws, 40 * math.log(2) - 0.1, 20.0).on_spike


@pytest.mark.parametrize(
    ("kind", "shape", "snr_db"),
    [("biawgn", RoundLayout(25), 0), ("rayleigh", RoundLayout(20, 1), 10)],
)
@pytest.mark.slow
def test_backward_table_matches_the_forward_recursion(kind, shape, snr_db):
    laws = laws_of(kind, [shape] * 9, snr_db=snr_db)
    step = walk_step(laws, 40, 64)
    table = tabulate(laws[0], step, 9, (18.0, 36.0), 1e-14, with_overshoot=True)
    for row in (0, table.gamma_dec.size // 2, -1):
        gamma = table.gamma_dec[row]
        forward = Walk(laws, step).stop(np.full(9, gamma), gamma)
        assert table.waiting[row] == pytest.approx(forward.waiting, rel=1e-6, abs=1e-13)
        assert table.overshoot[row] == pytest.approx(forward.crossing, rel=5e-3, abs=1e-13)
