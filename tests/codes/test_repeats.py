"""Rotated repetitions, which move a bit to another level of protection in a QAM symbol."""

import numpy as np
import pytest

import vlnsf_ray
from tests.codes.test_custom import Uncoded
from vlnsf_ray.codes.checks import check_before_start
from vlnsf_ray.codes.choose import choose_codes
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.code import read_code

STUDY = {
    "channel": {"kind": "awgn", "snr_db": 2, "modulation": "16qam"},
    "requirement": {"bits": 32, "max_latency": 150, "epsilon": 1e-2},
    "code": {"kind": "lte"},
}
ROTATED = {"rotate_repeats": True}


def studies(**changes):
    return load_campaign(STUDY, changes=changes).studies


@pytest.mark.parametrize("width", [4, 6, 8])
def test_nearly_every_bit_changes_its_level_at_each_repetition(width):
    for period in range(24, 72):
        sent = Uncoded(**ROTATED).build(period).places(4 * period).reshape(4, period)
        assert (np.sort(sent) == np.arange(period)).all() and (np.diff(sent[0]) == 1).all()
        levels = (np.argsort(sent) + period * np.arange(4)[:, None]) % width // 2
        assert (np.diff(levels, axis=0) == 0).sum(axis=1).max() <= 4


def test_a_rows_codec_rotates_in_encode_and_in_decode():
    table = read_code({"kind": "lte", **ROTATED}).build(32).description()
    codec = vlnsf_ray.load_codec({"code": table, "bits": 32})
    message = np.random.default_rng(0).integers(2, size=32)
    once = read_code({"kind": "lte"}).build(32).encode(message)
    sent = codec.encode(message, 288)
    assert sent.tolist() == [*once, *np.roll(once, -2), *np.roll(once, -4)]
    assert codec.places(50, 170).tolist() == codec.places(220)[170:].tolist()
    last_copy_alone = (1 - 2.0 * sent) * (np.arange(288) >= 192)
    assert codec.decode(last_copy_alone)[0].tolist() == message.tolist()


def test_chosen_generators_keep_the_rotation():
    (code,) = choose_codes(read_code({"memory": 2, **ROTATED}), 6, [12], 0.3, finalists=1)
    assert code.rotate_repeats


def test_only_a_rotation_makes_another_study():
    plain, stated, rotated = (
        studies(code=code)[0].key for code in ({}, {"rotate_repeats": False}, ROTATED)
    )
    # The hash that release 0.2.0 gives.
    assert "f14674502c223387d647" == plain == stated != rotated


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({}, "32"),
        ({"channel": {"kind": "rayleigh", "modulation": "64qam"}}, "30, 32"),
        ({"channel": {"modulation": "qpsk"}}, None),
        ({"code": ROTATED}, None),
        ({"requirement": {"bits": 32, "max_latency": 24}}, None),
    ],
)
def test_the_warning_names_the_payloads_whose_repeats_are_weak(caplog, changes, named):
    check_before_start(studies(**{"requirement": {"bits": [30, 31, 32, 33]}} | changes), None)
    assert [f"bits = {named} the" in each for each in caplog.messages] == [True] * bool(named)


@pytest.mark.slow
@pytest.mark.parametrize(("code", "rate"), [({}, 0.041), (ROTATED, 0.0026)])
def test_the_evaluator_and_the_simulator_find_the_gain(caplog, code, rate):
    (row,) = vlnsf_ray.simulate(
        STUDY,
        channel={"feedback_n_f": 0},
        code=code,
        search={"max_packets": 32768},
        schedule=[{"n": 50, "n_f": 0, "gamma_dec": -30}],
        packets=32768,
    ).to_pylist()
    # Three standard errors of the fewest packets that either may count.
    expected = pytest.approx(rate, abs=3 * (rate / (32768 if code else 8192)) ** 0.5)
    assert row["epsilon"] == expected and row["bound_epsilon"] == expected
    assert ("rotate_repeats = true" in caplog.text) == (not code)
