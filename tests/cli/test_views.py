import re

import pytest

from tests.spec.examples import study
from vlnsf_ray.evaluation.rows.question import design_columns, question_columns
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.store.schema import results_table
from vlnsf_ray.views.campaign_view import print_results
from vlnsf_ray.wording.numbers import duration, number

MEASURES = {
    "feasible": True,
    "service_time": 150.0,
    "service_time_stderr": 0.02,
    "receiver_latency": 140.0,
    "epsilon": 8e-6,
    "epsilon_upper": 9e-6,
    "epsilon_undetected": 6e-6,
    "epsilon_false_ack": 2e-6,
    "epsilon_timeout": 1e-12,
    "epsilon_dropped": 0.0,
    "samples": 1000,
}
FRAME = {"n_tot": 50, "n_f": 9, "gamma_dec": 30.2, "gamma_f": -1.65}


def _row(*overrides, design=FRAME, **columns):
    point = study(*overrides)
    measures = design_columns(point, build_design(point, **design)) | MEASURES if design else {}
    return question_columns(point) | measures | columns


@pytest.fixture
def shown(capsys):
    def shown(*rows, limit=None):
        print_results(results_table(rows, "link"), limit=limit)
        return re.sub(" +", " ", capsys.readouterr().out)

    return shown


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1e-5, "1e-5"),
        (9.9996e-6, "1e-5"),
        (1e-300, "1e-300"),
        (0.99999, "0.99999"),
        (-20.0, "-20"),
        (20000, "20000"),
        (None, "-"),
    ],
)
def test_number(value, text):
    assert number(value) == text


def test_a_small_error_never_reads_as_none():
    assert duration(140.814, 1e-6) == "140.81 ± 0.01"


def test_one_result_has_units_error_bars_and_its_error_budget(shown):
    text = shown(_row(warning="Too few samples."))
    for line in (
        "n_tot 50 channel uses",
        "gamma_dec 30.2 nats",
        "service_time 150.00 ± 0.04",
        "receiver_latency 140.00",
        "epsilon_undetected 6e-6 75%",
        "epsilon_timeout 1e-12 <1%",
        "Too few samples.",
    ):
        assert line in text
    assert "fixed-length" not in text


@pytest.mark.parametrize(
    ("objective", "blocklength", "winner", "verdict"),
    [
        (
            "service_time",
            200,
            "variable-length",
            "Feedback wins: its average service time is 25.0%",
        ),
        ("receiver_latency", 200, "variable-length", "receiver latency is 30.0% less"),
        ("service_time", 100, "fixed-length", "code wins: with feedback the service time is 50.0%"),
        ("service_time", None, "variable-length", "No fixed-length code was found"),
    ],
)
def test_the_baseline_says_which_wins(shown, objective, blocklength, winner, verdict):
    row = _row(f"requirement.objective={objective}", fixed_blocklength=blocklength, winner=winner)
    assert verdict in shown(row)


def test_an_infeasible_study_gives_its_reason_and_the_baseline(shown):
    baseline = {"fixed_blocklength": 131, "winner": "fixed-length"}
    text = shown(_row(design=None, feasible=False, reason="Too many bits.", **baseline))
    assert all(words in text for words in ("Too many bits.", "131 channel uses", "code wins"))
    assert "Design" not in text


def test_unequal_rounds_are_a_table_with_their_ends(shown):
    schedule = {"n": [100, 20, 30], "n_f": [9, 7], "gamma_dec": 30, "gamma_f": [-1.5, 0.25]}
    text = shown(_row(design={"schedule": schedule}))
    assert " 1 100 9 30 -1.5 109\n 2 20 7 30 0.25 136\n 3 30 0 30 - 166\n" in text


def test_a_campaign_shows_what_was_swept_and_what_needs_attention(shown):
    rows = [
        _row("requirement.bits=30", winner="variable-length", fixed_blocklength=200),
        _row("requirement.bits=31", winner="fixed-length", fixed_blocklength=99, warning="Few."),
        _row("requirement.bits=300", design=None, feasible=False, reason="Too many."),
    ]
    text = shown(*rows, limit=2)
    assert " 30 50 9 8 150.00 140.00 9e-6 200 feedback\n" in text
    assert " 31 50 9 8 150.00 140.00 9e-6 99 fixed (!)\n... and 1 more" in text
    assert all(words in text for words in ("SNR 0 dB", "bits 300: Too many.", "bits 31: Few."))


def test_a_channels_own_parameter_does_not_hide_the_requirement(shown):
    text = shown(_row(channel_parameters='{"bits": 3, "taps": [1, 2]}'))
    assert "channel.bits 3, taps [1, 2]" in text
    assert "30 bits" in text
