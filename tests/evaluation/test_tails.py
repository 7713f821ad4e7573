"""A random code's limit where weighted fades miss its failures."""

import numpy as np
import pytest
from scipy import special

from tests.oracles import hardened_links
from vlnsf_ray.evaluation.tails import Tail


@pytest.mark.parametrize("mean", [40, 55, 90])
def test_the_line_lies_above_a_normal_tail_that_the_samples_do_not_reach(mean):
    drawn = np.sort(np.random.default_rng(0).normal(mean, 9, (16, 2**14)))

    def jackknife(margin):
        counts = np.array([np.searchsorted(each, margin) for each in drawn])
        return (counts.sum() - counts) / (15 * 2**14)

    limit, truth = Tail.of(jackknife).limit(0.0, is_tight=False), special.ndtr(-mean / 9)
    assert truth < limit < truth**0.4 / 30


@pytest.mark.slow
@pytest.mark.long
def test_a_strong_line_of_sight_hides_no_timeouts():
    """The weighted blocks alone give a limit under a hundredth of the truth."""
    assert 1 < hardened_links.line_of_sight(seed=1) < 30
