import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vlnsf_ray.bounds.law import Law, add, convolve_between, mix, regrid, trim

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@st.composite
def laws(draw):
    mass = np.random.default_rng(draw(st.integers(0, 999))).random(draw(st.integers(1, 60))) ** 4
    lost = draw(st.sampled_from([0.0, 0.01]))
    origin, step = draw(st.floats(-30, 30)), draw(st.floats(0.01, 2))
    return Law(origin, step, mass * (1 - lost) / mass.sum(), lost)


@seeded
@given(laws(), laws(), st.integers(-20, 130), st.integers(0, 140))
def test_any_window_of_a_convolution_matches_numpy(a, b, start, length):
    padded = np.pad(np.convolve(a.mass, b.mass), (20, 300))
    expected = padded[20 + start : 20 + start + length]
    assert convolve_between(a.mass, b.mass, start, start + length) == pytest.approx(expected)


@seeded
@given(laws(), st.floats(0.01, 3))
def test_regridding_keeps_mass_and_mean(law, step):
    moved = regrid(law, step)
    assert moved.mass.min() >= 0
    assert moved.mass.sum() == pytest.approx(law.mass.sum())
    assert moved.mean == pytest.approx(law.mean, abs=1e-6)
    assert law.std**2 - 1e-4 <= moved.std**2 <= law.std**2 + step**2 / 4 + 1e-4


@seeded
@given(laws(), laws(), st.floats(0, 0.2))
def test_no_operation_lets_mass_vanish(a, b, negligible):
    for law in (add(a, b, 32), mix([a, b]), trim(a, negligible)):
        assert law.mass.sum() + law.lost == pytest.approx(1)
    assert add(a, b, 32).mean == pytest.approx(a.mean + b.mean, abs=1e-6)


def test_sums_keep_their_relative_accuracy_far_into_the_tail():
    law = Law(0.0, 1.0, np.array([0.3, 0.7]), exact=True)
    for _ in range(8):
        law = add(law, law, 32)
    assert law.mass[0] < 1e-38
    assert law.mass == pytest.approx(stats.binom.pmf(law.values, 256, 0.7), rel=1e-3, abs=1e-38)
