"""Whole studies with a real code. The simulator checks what their rows promise."""

import json
import math
from unittest import mock

import numpy as np
import pytest

import vlnsf_ray
from tests.codes.oracles import shift_register
from tests.marks import only
from tests.oracles.coded_links import BITS, CODE, searched_and_simulated
from tests.oracles.studies import Elsewhere, best_row, make_study, schedule
from vlnsf_ray import workflow
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.real_code import by_rounds
from vlnsf_ray.search.schedules.plans import PlanRules
from vlnsf_ray.search.schedules.starts import split_starts

pytestmark = pytest.mark.slow

SMALL = {"snr_db": 1, "bits": BITS, "max_latency": 90, "epsilon": 0.01}
QUICK = {"precision": 0.05, "n_tot": (18, 24, 30), "n_f": (2, 4), "max_packets": 2**14}


@pytest.mark.parametrize(
    ("link", "bound", "rounds", "search"),
    [
        ("bsc", "tight", "uniform", {"n_tot": [15, 22, 30], "max_packets": 2**14}),
        ("bec", "theorem1", "uniform", {"n_tot": [15, 22, 30], "max_packets": 2**14}),
        ("16qam", "theorem1", "variable", {"max_rounds": 2, "max_packets": 2**13}),
        ("rayleigh", "tight", "uniform", {"n_tot": [21, 30], "n_p": [1, 2], "n_f": [2, 4]}),
    ],
)
def test_a_study_keeps_its_promise(link, bound, rounds, search):
    """`make validate ONLY=coded` has every channel, and searches without limits."""
    row, sent = searched_and_simulated(link, bound, rounds, 20_000, **search)
    assert row["feasible"]
    assert sent["code"] == row["code"]
    assert sent["epsilon_lower"] <= 0.02 < 2 * sent["epsilon"]
    error = math.hypot(sent["service_time_stderr"], row["service_time_stderr"])
    assert sent["service_time"] == pytest.approx(row["service_time"], abs=4 * error)
    assert (row["converse_blocklength"] is not None) == (link in ("bsc", "bec"))


def test_memory_alone_gives_a_row_from_which_the_code_can_be_built():
    row = best_row("biawgn", **SMALL, search=QUICK, code={"memory": 3})
    poor = best_row("biawgn", **SMALL, search=QUICK, code={"generators": ["10", "11"]})
    assert row["service_time"] < 0.95 * poor["service_time"]
    random = best_row("biawgn", **SMALL, search=QUICK | {"max_packets": None})
    assert row["random_coding_time"] == pytest.approx(random["service_time"])
    assert row["converse_blocklength"] < row["fixed_blocklength"] == random["fixed_blocklength"]

    table, codec = json.loads(row["code"]), vlnsf_ray.load_codec(row)
    assert {int(each, 8).bit_length() for each in table["generators"]} == {4}
    rng = np.random.default_rng(0)
    messages = rng.integers(2, size=(200, BITS))
    coded = shift_register(table, messages, 60)
    assert (codec.encode(messages, 60) == coded).all()
    decoded, log_odds = codec.decode(2 * (1 - 2.0 * coded + rng.standard_normal(coded.shape)))
    assert (decoded == messages).all(axis=1).mean() > 0.98
    assert np.median(log_odds) > 10


@pytest.mark.parametrize("link", [{"snr_db": -3}, {"snr_db": 0, "modulation": "16qam"}])
@pytest.mark.parametrize("seed", only({0}, range(3)))
def test_a_design_with_no_threshold_to_raise_gets_longer_until_it_is_confirmed(link, seed):
    search = {"max_rounds": 1, "n_f": (1,), "precision": 0.1, "max_packets": 8192}
    settings = SMALL | link | {"epsilon": 0.03, "bound": "tight", "seed": seed}
    row = best_row("awgn", **settings, code=CODE, search=search)
    assert row["feasible"]
    assert row["epsilon"] - row["epsilon_dropped"] > 0.01


@pytest.mark.parametrize(
    ("kind", "settings", "precision", "most"),
    [
        ("bec", {"erasure": 0.3, "max_latency": 100, "epsilon": 1e-3}, 0.02, 32_768),
        (
            "awgn",
            {"snr_db": 40, "modulation": "256qam", "max_latency": 20, "epsilon": 1e-2},
            0.05,
            8192,
        ),
    ],
)
def test_precision_is_that_of_the_whole_epsilon(kind, settings, precision, most):
    """Nearly all of ε is dropped packets, so the rest needs no refining."""
    search = {"precision": precision, "n_tot": (2, 4, 10)}
    row = best_row(kind, **settings, feedback_n_f=0, bits=16, code={"kind": "lte"}, search=search)
    assert row["epsilon_dropped"] > 0.8 * settings["epsilon"]
    assert row["samples"] <= most
    assert "Too few samples" not in (row["warning"] or "")


def test_a_packet_limit_that_comes_first_claims_nothing():
    link = SMALL | {"snr_db": 14, "modulation": "16qam", "epsilon": 1e-6}
    row = best_row("awgn", **link, code=CODE, search=QUICK)
    assert (row["feasible"], row["samples"], row.get("winner")) == (False, 2**14, None)
    assert row["epsilon_upper"] >= 4.6 / 2**14
    shown = f"16,384 packets show only that epsilon is under {row['epsilon_upper']:.3g}"
    assert shown in row["reason"]
    assert row["schedule"]


@pytest.mark.parametrize(
    ("kind", "search", "shared"),
    [
        ("biawgn", QUICK, "a table and its steps"),
        ("rayleigh", QUICK | {"n_tot": (16, 18, 20, 24), "n_p": (3,)}, "steps"),
        ("rayleigh", QUICK | {"n_tot": (24,), "n_p": (3,), "n_f": (2,)}, "parts of a design"),
    ],
)
def test_a_row_does_not_depend_on_who_did_the_work(kind, search, shared, monkeypatch):
    if shared == "parts of a design":
        # As for a slow decoder, each design is divided among the workers.
        monkeypatch.setattr(by_rounds, "_PART_SECONDS", 1e-4)
    study = make_study(
        kind,
        **SMALL | {"snr_db": 8 if kind == "rayleigh" else 1, "epsilon": 0.05},
        code=CODE,
        search=search,
    )
    # In one case the helper never answers the offer of the random code's search.
    helpers, alone = Elsewhere(answers_offers=shared != "steps"), Worker().optimize(study)
    with mock.patch.object(workflow, "find_best", wraps=workflow.find_best) as searched:
        helped = Worker().optimize(study, helpers)
    assert [call.args[0].code for call in searched.mock_calls] == [study.code, None]
    coded = [task for task in helpers.tasks if task.coded]
    assert len(coded) > 16
    packages = {task.function.__module__.split(".")[1] for task in coded}
    assert packages == (
        {"evaluation"} if shared == "parts of a design" else {"evaluation", "search"}
    )
    assert len({task.function for task in coded}) > 1
    assert any(task.search_samples for task in coded) == (kind == "biawgn")
    assert alone.row["feasible"]
    assert (helped.row, helped.trials) == (alone.row, alone.trials)


def test_a_code_that_is_best_sent_once_in_equal_rounds_is_also_tried_in_two():
    """Two equal rounds of 400 would not fit, but part of one and the rest of the deadline do."""
    link = {"feedback_n_f": 10, "feedback_p_sc": 0.01, "feedback_p_cs": 1e-3, "feedback_delay": 90}
    study = make_study("biawgn", snr_db=0, **link, max_latency=600, code=CODE)
    once = schedule(n=[400], n_f=[0], gamma_dec=[-99.0])
    plans = split_starts(study, PlanRules(study), once)
    assert [[stage.n for stage in plan.stages] for plan in plans] == [[220, 220], [280, 220]]
