"""Which setting becomes the horizontal axis, and which become curves."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.report.campaigns import document, made_up_row
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.sweep import Axis, Sweep
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store.schema import results_table
from vlnsf_ray.wording.selection import spread


def sweep_of(**tables):
    rows = [made_up_row(study) for study in load_campaign(document(**tables)).studies]
    return Sweep(read_points(results_table(rows, "made-up")))


@pytest.mark.parametrize(
    ("channel", "requirement", "x", "curves"),
    [
        ({"snr_db": [0, 1, 2]}, {}, "snr_db", [""]),
        (
            {"feedback_snr_db": [math.inf, 0]},
            {"epsilon": [1e-5, 1e-4, 1e-3]},
            "target_epsilon",
            ["feedback SNR 0 dB", "noiseless feedback"],
        ),
        (
            {"kind": "rician", "k_factor": [0, 1, 5]},
            {"bound": ["tight", "theorem1"]},
            "k_factor",
            ["Theorem 1", "tight bound"],
        ),
        (
            {"kind": "bsc", "crossover": [0.01, 0.02, 0.05]},
            {"objective": ["service_time", "receiver_latency"]},
            "crossover",
            ["least receiver latency", "least service time"],
        ),
    ],
)
def test_the_longest_axis_is_horizontal_and_the_rest_are_curves(channel, requirement, x, curves):
    sweep = sweep_of(channel=channel, requirement=requirement)
    assert sweep.x.name == x
    assert [curve.label for curve in sweep.curves()] == curves


def test_a_few_studies_with_no_long_axis_are_compared():
    assert sweep_of().x is None
    assert sweep_of(channel={"snr_db": [0, 3]}, requirement={"bits": [8, 16]}).x is None


def test_feedback_that_follows_the_forward_snr_is_no_axis():
    assert sweep_of(channel={"snr_db": [0, 1, 2]}).swept == ["snr_db"]
    both = sweep_of(channel={"snr_db": [0, 1, 2], "feedback_snr_db": [0, 1, 2]})
    assert both.swept == ["snr_db", "feedback_snr_db"]


def test_a_channel_parameter_may_share_a_requirements_name():
    row = made_up_row(load_campaign(document()).studies[0])
    row["channel_parameters"] = '{"bits": 4, "taps": [1, 2], "coded": true}'
    (point,) = read_points(results_table([row], "own"))
    assert (point.settings["bits"], point.settings["channel.bits"]) == (30, 4)
    assert (point.settings["taps"], point.settings["coded"]) == ("[1, 2]", "true")


@pytest.mark.parametrize(
    ("values", "logarithmic"),
    [((8, 16, 32, 64, 128), True), (tuple(range(1, 200)), False), ((0, 10, 100), False)],
)
def test_the_scale_follows_the_spacing(values, logarithmic):
    assert Axis("bits", values).is_logarithmic is logarithmic


def test_a_slice_of_many_curves_is_one_that_has_designs():
    sweep = sweep_of(
        channel={"snr_db": [0, 1, 2, 3]},
        requirement={"epsilon": [1e-5, 1e-4, 1e-3, 1e-2, 0.1], "bits": [10, 2000, 4000]},
    )
    assert [curve.settings for curve in sweep.curves()] == [
        {"snr_db": snr_db, "bits": 10} for snr_db in (0, 1, 2, 3)
    ]


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 300), st.integers(2, 20))
def test_a_spread_keeps_both_ends_and_repeats_nothing(count, most):
    chosen = spread(range(count), most)
    assert len(set(chosen)) == len(chosen) == min(count, most)
    assert count == 0 or (chosen[0], chosen[-1]) == (0, count - 1)
