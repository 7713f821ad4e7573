"""Whole studies with the 5G code, whose designs are screened before they are decoded."""

import json
import math

import pytest

import vlnsf_ray
from tests.oracles.studies import Elsewhere, make_study
from tests.oracles.two_versions import exhaustive, small_study
from vlnsf_ray.channels.layouts import RoundLayout
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.real_code.versions import Repeats
from vlnsf_ray.evaluation.sources import Sources
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.code import read_code
from vlnsf_ray.spec.design_input import build_design

NR = {"kind": "nr"}
SMALL = {"snr_db": 1, "bits": 32, "max_latency": 300, "epsilon": 0.02}


def test_a_schedule_takes_versions_and_needs_no_threshold():
    study = make_study("biawgn", **SMALL, feedback_n_f=0, code=NR)
    design = build_design(study, schedule=[{"n": 50}, {"n": 20, "rv": 1}, {"n": 20}])
    assert study.versions_of(design) == [0, 1, 3]
    assert study.versions_of(build_design(study, n_tot=60)) == [0, 2, 3, 1, 0]


@pytest.mark.parametrize(
    ("code", "rv", "message"),
    [
        (NR, 4, "4 is no redundancy version; give 0, 1, 2 or 3"),
        (NR | {"redundancy_versions": [0]}, 2, "2 contradicts code.redundancy_versions"),
        ({"kind": "lte"}, 0, "has redundancy versions; omit it"),
    ],
)
def test_a_wrong_version_is_refused(code, rv, message):
    study = make_study("biawgn", **SMALL, code=code)
    with pytest.raises(InputError, match=message):
        build_design(study, schedule=[{"n": 50, "gamma_dec": 0, "rv": rv}])


def test_repeated_bits_count_as_on_an_erasure_channel():
    """With 256 bits the buffer has 1,712, and version 1 starts 380 bits in."""
    repeats = Repeats(read_code(NR).build(256))
    assert repeats.freshest([400, 200], [None, None]) == [0, 2]
    assert repeats.freshest([380, 200], [None, None]) == [0, 1]
    # Half of 800 new bits are 400. Of 400 bits that are sent twice, a quarter are lost.
    twice = [(400, 0), (400, 0)]
    assert repeats.information(twice, without_repeats=400) == pytest.approx(300)
    assert repeats.without_repeats(twice, information=300) == pytest.approx(400)
    assert repeats.without_repeats(twice, information=401) == math.inf


@pytest.mark.slow
def test_the_searchs_error_rates_follow_the_versions():
    """A separate decoder lost these shares, with standard errors of 1 to 4%."""
    study = make_study(
        "biawgn", snr_db=0.5, bits=256, max_latency=800, epsilon=0.1, feedback_n_f=0, code=NR
    )
    source, known = Sources().of(study), [0.979, 0.321, 0.271, 0.372]
    decoded, guessed = (
        [
            each.forward(study, [RoundLayout(400), RoundLayout(200, rv=rv)]).terms(0).waiting[1]
            for rv in range(4)
        ]
        for each in (source, source.screen)
    )
    assert decoded == pytest.approx(known, rel=0.12)
    # The screen sees repeats, but not that the last parity bits of the buffer help less.
    assert guessed[:3] == pytest.approx(known[:3], rel=0.15)


@pytest.mark.slow
def test_two_rounds_are_as_quick_as_the_best_of_all_versions():
    """`make validate ONLY=nr-search` has two links, every first round, and more packets."""
    study = small_study("bi-AWGN", epsilon=0.05, precision=0.002)
    row = Worker().optimize(study).row
    time, _ = exhaustive(study, 4096, 6, 1.03 * row["service_time"], shortest=80)
    assert row["service_time"] == pytest.approx(time, rel=0.015)
    assert [each["gamma_dec"] for each in row["schedule"]] == [None, None]
    assert json.loads(row["code"]).items() >= {"base_graph": 2, "lifting_size": 8}.items()
    assert 1e-12 < row["epsilon_undetected"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "search", "code", "versions"),
    [
        ({"kind": "biawgn", "snr_db": 1}, {"n_tot": [40, 60]}, NR, [0, 2, 3, 1]),
        (
            {"kind": "rayleigh", "snr_db": 8, "blocks_per_round": 2},
            {"rounds": "variable", "max_rounds": 3, "n_p": [3], "n_f": [3]},
            NR | {"redundancy_versions": [0, 1], "decoder": "min-sum"},
            [0, 1, 0],
        ),
    ],
)
def test_a_study_keeps_its_promise_whoever_does_the_work(channel, search, code, versions):
    need = {key: SMALL[key] for key in ("bits", "max_latency", "epsilon")}
    asked = {"channel": channel, "requirement": need, "code": code}
    asked["search"] = search | {"precision": 0.01, "max_packets": 8192}
    (study,) = load_campaign(asked).studies
    row = Worker().optimize(study).row
    assert Worker().optimize(study, helpers := Elsewhere()).row == row
    assert any(task.coded.is_screen for task in helpers.tasks if task.coded)
    assert all(each["rv"] == rv for each, rv in zip(row["schedule"], versions, strict=False))

    sent = vlnsf_ray.simulate(asked, schedule=row, packets=10_000, seed=1).to_pylist()[0]
    assert sent["epsilon_lower"] <= 0.02 < 2 * sent["epsilon"]
    error = math.hypot(sent["service_time_stderr"], row["service_time_stderr"])
    assert sent["service_time"] == pytest.approx(row["service_time"], abs=4 * error)
