"""The source of a real code, against enumeration, quadrature and a reference schedule."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import vlnsf_ray
from tests.oracles import coded_exact
from tests.oracles.coded_exact import EXACT_DESIGNS, TINY, TINY_BITS
from tests.oracles.studies import make_study
from vlnsf_ray.channels.coded_bits import bit_channel
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.evaluation.packets.sampler import Transmission, fading_process
from vlnsf_ray.evaluation.real_code.decoding import tempered
from vlnsf_ray.evaluation.real_code.reception import Limits
from vlnsf_ray.evaluation.real_code.union_bound import UnionBound
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.channel import find_channel
from vlnsf_ray.spec.code import read_code

WEIGHTS = np.arange(12.0)


def carrier(kind, **settings):
    return bit_channel(find_channel(kind)(**settings))


def capped(d, gamma):
    """The quantity whose mean ``pairwise`` gives."""
    return 1.0 * (d <= 1e-12) if gamma is None else np.exp(np.minimum(gamma - d, 0))


@pytest.mark.parametrize("gamma", [None, 0.0, 1.3, 2 * math.log(9), 14.0])
def test_pairwise_terms_against_sums_and_quadrature(gamma):
    flips = np.arange(12)[:, None]
    sums = capped((WEIGHTS - 2 * flips) * math.log(9), gamma) * stats.binom.pmf(flips, WEIGHTS, 0.1)
    assert carrier("bsc", crossover=0.1).pairwise(WEIGHTS, gamma) == pytest.approx(sums.sum(axis=0))
    assert carrier("bec", erasure=0.3).pairwise(WEIGHTS, gamma) == pytest.approx(0.3**WEIGHTS)

    def by_quadrature(weight, snr=10**0.2):
        law, edge = stats.norm(2 * snr * weight, 2 * math.sqrt(snr * weight)), gamma or 0.0
        above = integrate.quad(lambda d: capped(d, gamma) * law.pdf(d), edge + 1e-9, edge + 60)[0]
        return law.cdf(edge) + above

    expected = [1, *map(by_quadrature, (1, 4, 9))]
    for kind in ("biawgn", "awgn"):
        found = carrier(kind, snr_db=2).pairwise(WEIGHTS[[0, 1, 4, 9]], gamma)
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 7, 12, 15])
@pytest.mark.parametrize("crossover", [0.001, 0.03, 0.2])
def test_the_union_bound_lies_above_every_pattern_of_flips(crossover, length):
    bound = UnionBound(read_code(TINY).build(TINY_BITS), carrier("bsc", crossover=crossover))
    chance, odds = coded_exact.posteriors(crossover, length)
    for gamma in (None, -1.0, 0.0, 3.0, 9.0):
        exact = (chance * np.where(odds < (gamma or -99), 1, special.expit(-odds))).sum()
        assert min(exact, 1) <= bound(length, gamma, 0) <= bound(length, gamma, math.inf) <= 1
    if (crossover, length) == (0.001, 15):
        assert bound(length, None, 0) < 4 * (chance * special.expit(-odds)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", list(EXACT_DESIGNS)[1:])
def test_the_upper_limit_covers_the_exact_epsilon(name):
    """`make validate ONLY=coded` has many more seeds."""
    exact = coded_exact.exact_epsilon(name)
    rows = [coded_exact.sampled_row(name, seed) for seed in range(20)]
    assert sum(row["epsilon_upper"] < exact for row in rows) <= 1
    # At most the allowance for one unseen packet lies between them.
    mean, error = np.mean(found := [row["epsilon"] for row in rows]), stats.sem(found)
    assert exact - 4 * error < mean < exact + 4 * error + 1 / 8192


@pytest.mark.slow
def test_the_reference_schedule():
    row = coded_exact.reference_row(precision=0.02)
    assert row["service_time"] == pytest.approx(coded_exact.REFERENCE_TIME, rel=0.003)
    assert row["epsilon"] == pytest.approx(coded_exact.REFERENCE_EPSILON, rel=0.03)


def evaluate_on_qam(snr_db, epsilon, **search):
    return vlnsf_ray.evaluate(
        channel={"kind": "awgn", "snr_db": snr_db, "modulation": "16qam"},
        requirement={"bits": TINY_BITS, "max_latency": 40, "epsilon": epsilon},
        search=search,
        code=TINY,
        schedule=[{"n": 12, "gamma_dec": -9}],
    ).to_pylist()[0]


@pytest.mark.slow
def test_seeing_no_error_is_not_a_missed_target():
    row = evaluate_on_qam(20, 1e-6, max_packets=10_000)
    assert (row["feasible"], row["samples"]) == (False, 8192)
    assert row["epsilon_upper"] == pytest.approx(stats.beta.ppf(0.99, 1, 8192), rel=1e-3)
    assert "stopped at search.max_packets. 8,192 packets" in row["reason"]
    assert "errors too rare to show in 8,192 samples could add 361% to epsilon." in row["warning"]
    assert "standard error" not in row["warning"]
    assert "is above the target" in evaluate_on_qam(-5, 1e-6, max_packets=10_000)["reason"]


@pytest.mark.slow
def test_counting_ends_for_a_design_that_never_errs():
    row = evaluate_on_qam(20, 1e-2)
    assert row["feasible"]
    # A curve is measured down to a thousandth of the target, which takes 4.6/1e-5 packets.
    assert 2e-6 < row["epsilon_upper"] <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "shapes"),
    [
        ({"snr_db": 10}, [RoundLayout(20, 1), RoundLayout(5, 1)]),
        ({"snr_db": 10}, [RoundLayout(23, 4), RoundLayout(5, 1)]),
        ({"snr_db": 5, "blocks_per_round": 3}, [RoundLayout(39, 2), RoundLayout(9, 1)]),
    ],
)
def test_tempered_odds_are_within_a_factor_of_two_of_counted_errors(channel, shapes):
    source = Sources().of(make_study("rayleigh", **channel, code={"kind": "lte"}))
    blocks, found = source.channel.blocks, []
    for chunk in range(48):
        generator, process = source.generator(9, chunk), fading_process(source.channel, shapes)
        sent = Transmission.draw(source.channel, shapes, process.natural(), generator, 512)
        found.append(source.receiver.decide(sent, [Limits(12, 0, 12)] * 2, generator))
    confidence, right = map(np.hstack, zip(*found, strict=True))
    sure = (confidence > 3) & (confidence < 12)
    counted = (~right[sure]).sum()
    claimed = special.expit(-tempered(confidence, shapes, blocks)[sure]).sum()
    assert counted > 80
    assert 1 / 2 < claimed / counted < 2
    assert special.expit(-confidence[sure]).sum() < counted / 2


@pytest.mark.slow
def test_thinning_the_searchs_packets_keeps_the_chance_of_an_outage():
    """Under one fade, P[‖a‖² < x] = 1 − exp(−x/ρ)."""
    link = {"snr_db": 10, "diversity_branches": 1, "epsilon": 1e-3, "code": {"kind": "lte"}}
    shares = []
    for seed in range(30):
        study = make_study("rayleigh", **link, seed=seed)
        sample = Sources().of(study).search.sample(study, [RoundLayout(40, 4)] * 3)
        power, weights = sample.fades.amplitudes[0] ** 2, sample.fades.weights
        assert weights.size < 0.9 * sample.pool
        shares.append([weights[power < x].sum() / weights.sum() for x in (1e-3, 1e-2, 1)])
    exact = -np.expm1(-np.array([1e-3, 1e-2, 1]) / 10)
    assert (abs(np.mean(shares, axis=0) - exact) < 4 * stats.sem(shares)).all()
    assert np.mean(shares, axis=0) == pytest.approx(exact, rel=0.1)
