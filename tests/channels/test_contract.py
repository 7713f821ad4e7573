"""What every channel must do. A new built-in channel fails here until it has an entry."""

import pickle

import numpy as np
import pytest

from tests.channels.custom import example_channel
from tests.oracles.studies import design_of, make_study
from vlnsf_ray.channels.feedback import ThresholdLink
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.recursion import Recursion
from vlnsf_ray.spec import channel as channel_spec

CHANNELS = {
    "biawgn": {"snr_db": 2},
    "awgn": {"snr_db": 0, "modulation": "16qam"},
    "rayleigh": {"snr_db": 12},
    "rician": {"snr_db": 10, "k_factor": 3, "blocks_per_round": 2},
    "bsc": {"crossover": 0.05},
    "bec": {"erasure": 0.3},
    "bilaplace": {"snr_db": 2},
}
SMALL = {"bits": 8, "max_latency": 96, "epsilon": 1e-2}


@pytest.fixture(params=CHANNELS)
def kind(request):
    example_channel()
    return request.param


def study_of(kind, **more):
    return make_study(kind, **CHANNELS[kind], **SMALL, **more)


def test_every_built_in_channel_is_listed():
    """The tapped delay lines have no law of a block, and have tests of their own."""
    assert channel_spec.CHANNELS.built_in.keys() - CHANNELS.keys() == {"tdl", "pdsch", "pusch"}


def test_laws_are_probability_laws_that_the_seed_fixes(kind):
    channel = study_of(kind).channel
    shape = RoundLayout(12, 2 * channel.has_pilots)
    law, again = (Recursion(channel, 5).laws.search_law(shape) for _ in range(2))
    assert np.array_equal(law.mass, again.mass)
    assert law.mass.min() >= 0
    assert law.mass.sum() + law.lost == pytest.approx(1, abs=1e-12)
    assert 0 < law.mean < law.top
    assert np.array_equal(pickle.loads(pickle.dumps(law)).mass, law.mass)


@pytest.mark.slow
def test_the_metric_is_normalised(kind):
    """E[exp(−metric)] under the decoder's own law is the mass of a rival's law: at most 1."""
    channel = study_of(kind).channel
    shape = (
        RoundLayout(2 * channel.blocks, 1, posterior=True) if channel.has_pilots else RoundLayout(1)
    )
    bank = Recursion(channel, 0).laws
    law = bank.fresh_law(shape, 0, 128)
    # Lower values have weights of unbounded variance, and leaving them out only lowers the sum.
    steady = law.values > -3
    mass, weights = law.mass[steady], np.exp(-law.values[steady])
    stderr = 0 if bank.is_exact else np.sqrt(mass @ weights**2 / bank.fresh_count(0))
    assert 0 < mass @ weights <= 1 + 5 * stderr + 1e-12


def test_the_feedback_link_is_a_valid_test(kind):
    link = study_of(kind).channel.link()
    for n_f in (1, 2, 7):
        if not isinstance(link, ThresholdLink):
            assert sum(link.errors(n_f, None)) <= 1
            continue
        p_cs = np.geomspace(1e-9, 0.999, 50)
        gamma_f = link.threshold(n_f, p_cs)
        p_sc = link.p_sc(n_f, gamma_f)
        assert link.p_cs(n_f, gamma_f) == pytest.approx(p_cs, rel=1e-5, abs=0)
        assert (np.diff(p_sc) <= 0).all()
        assert (p_sc + p_cs <= 1).all()


@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.slow
def test_the_best_design_meets_its_target_on_other_samples(kind, bound):
    study = study_of(kind, bound=bound, search={"n_tot": "divisors"})
    row = Worker().optimize(study).row
    assert row["feasible"]
    assert row["epsilon"] <= row["epsilon_upper"] <= 1e-2
    other = Worker().evaluate(study_of(kind, bound=bound, seed=1), design_of(row))
    assert other["epsilon"] == pytest.approx(row["epsilon"], rel=0.03)
    assert other["service_time"] == pytest.approx(row["service_time"], rel=0.003)


@pytest.mark.slow
def test_a_direct_feedback_link_is_used_as_given(kind):
    direct = {"feedback_p_sc": 1e-2, "feedback_p_cs": 1e-4, "feedback_n_f": 2}
    row = Worker().optimize(study_of(kind, **direct, search={"n_tot": "divisors"})).row
    assert (row["p_sc"], row["p_cs"], row["n_f"], row["gamma_f"]) == (1e-2, 1e-4, 2, None)
    assert row["service_time"] > row["receiver_latency"]
