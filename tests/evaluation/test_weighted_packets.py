"""A real code on importance-sampled fades. `make validate ONLY=weighted` has more of each check."""

import numpy as np
import pytest
from scipy import stats

from tests.oracles import weighted_links as links
from tests.oracles.studies import Elsewhere, make_study, schedule
from vlnsf_ray.channels.rayleigh import Rayleigh
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.work import helped_by

pytestmark = pytest.mark.slow


@pytest.mark.long
def test_the_lte_code_at_three_in_ten_million():
    found = links.estimate_of(links.LTE_ON_FADING, precision=0.03)
    assert found.performance.epsilon == pytest.approx(links.LTE_ON_FADING_EPSILON, rel=0.1)
    assert found.epsilon_stderr <= 0.03
    assert found.sampling.size <= 10**6


def test_a_users_code_against_a_closed_form():
    found = links.estimate_of(links.ONE_BIT, precision=0.2)
    assert found.sampling.size * links.ONE_BIT_EPSILON < 1
    assert found.epsilon_lower < links.ONE_BIT_EPSILON < found.epsilon_upper
    assert found.epsilon_upper < 4 * found.epsilon_lower


@pytest.mark.parametrize("name", ["new fades", "16-QAM, tight"])
def test_weighted_packets_agree_with_the_simulators_counts(name, always_weighted):
    found, gaps = links.gaps_to_the_simulator(name, precision=0.05, packets=100_000)
    assert found.sampling.method == "weighted fades"
    assert abs(gaps).max() < 3.5


@pytest.mark.parametrize("count", [16, 128])
def test_a_small_batch_is_a_fair_sample_of_the_mixture(count):
    """Under one fade, P[‖a‖² < x] = 1 − exp(−x/ρ). The first lanes alone would all be natural."""
    proposal, generator = Rayleigh(snr_db=10).proposal(1), np.random.default_rng(0)
    batches = [proposal.draw(generator, count) for _ in range(1500)]
    outages = [np.mean(each.weights * (each.amplitudes[0] ** 2 < 0.01)) for each in batches]
    assert np.mean(outages) == pytest.approx(-np.expm1(-1e-3), abs=4 * stats.sem(outages))
    assert stats.sem(outages) < 3e-5


@pytest.mark.parametrize(("snr_db", "epsilon"), [(2, 1e-3), (0.5, 2e-2)])
def test_weights_cost_no_more_than_counting_where_they_cannot_help(snr_db, epsilon):
    """With so strong a line of sight and so many pilots, it is noise that causes the errors."""
    settings = {"kind": "rician", "k_factor": 100, "snr_db": snr_db, "epsilon": epsilon}
    found = links.estimate_of((settings, [{"n": 130, "n_p": 100, "gamma_dec": -99}]), 0.1)
    errors = found.sampling.size * found.performance.epsilon
    # A hundred counted errors give this precision, and packets come in powers of two.
    assert found.epsilon_stderr <= 0.1
    assert errors < 200


@pytest.mark.slow
def test_a_row_says_when_a_few_heavy_packets_carry_it():
    link = {"kind": "rician", "k_factor": 100, "diversity_branches": 1, "snr_db": 10, "bits": 10}
    study = make_study(**link, epsilon=1e-9, bound="tight", search={"precision": 0.1})
    design = schedule(n=[40], n_f=[0], n_p=[20], gamma_dec=[1e6])
    assert "A few heavily weighted packets" in Worker().evaluate(study, design)["warning"]


def test_a_weighted_row_does_not_depend_on_who_drew_the_packets():
    study, design = links.study_and_design(links.THREE_ROUNDS, search={"precision": 0.015})
    with helped_by(helpers := Elsewhere()):
        helped = Worker().evaluate(study, design)
    kinds = {task.function.__name__ for task in helpers.tasks}
    assert kinds == {"_draw_chunk", "climb", "tally_chunks"}
    assert helped["samples"] * helped["epsilon"] < 5
    assert helped == Worker().evaluate(study, design)
