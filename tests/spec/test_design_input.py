import json
import re

import pytest

from tests.spec.examples import DIRECT, RAYLEIGH, study
from vlnsf_ray import InputError
from vlnsf_ray.evaluation.rows.question import design_columns
from vlnsf_ray.spec.design import Design, Round
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.store.export import to_json
from vlnsf_ray.store.schema import results_table

FRAME = {"n_tot": 50, "n_f": 9, "gamma_dec": 30.2, "gamma_f": -1.65}
TABLE = {"n": [100, 20, 167], "n_f": [9, 7, 0], "gamma_dec": [30.3, 30.1, 38], "gamma_f": [-1.4, 0]}
ROUNDS = (
    Round(n=100, n_f=9, gamma_dec=30.3, gamma_f=-1.4),
    Round(n=20, n_f=7, gamma_dec=30.1, gamma_f=0),
    Round(n=167, n_f=0, gamma_dec=38),
)


@pytest.mark.parametrize(
    ("overrides", "rounds"),
    [([], 8), (["requirement.max_latency=399"], 7), (["search.max_rounds=3"], 3)],
)
def test_a_frame_repeats_as_often_as_the_study_allows(overrides, rounds):
    each = Round(n=41, n_f=9, gamma_dec=30.2, gamma_f=-1.65)
    assert build_design(study(*overrides), **FRAME, q=0.9) == Design.uniform(each, rounds, q=0.9)


def test_gamma_f_is_needed_only_where_it_acts():
    noiseless = build_design(study("channel.feedback_snr_db=inf"), **FRAME)
    one_round = build_design(study(), n_tot=400, n_f=1, gamma_dec=30)
    direct = build_design(study(*DIRECT), n_tot=50, gamma_dec=30)
    assert noiseless.schedule[0] == Round(n=41, n_f=9, gamma_dec=30.2)
    assert one_round.schedule == (Round(n=399, n_f=1, gamma_dec=30),)
    assert direct.schedule[0] == Round(n=46, n_f=4, gamma_dec=30)


def test_every_form_of_a_schedule_gives_the_same_design(tmp_path):
    listed = [each.model_dump() for each in ROUNDS]
    toml = "[schedule]\nservice_time = 120.3\n" + "".join(f"{k} = {v}\n" for k, v in TABLE.items())
    (tmp_path / "s.toml").write_text(toml)
    (tmp_path / "s.json").write_text(json.dumps(listed), encoding="utf-16")
    forms = [
        TABLE,
        TABLE | {"n_f": [9, 7], "n_p": 0, "gamma_f": [-1.4, 0, 5]},
        listed,
        json.dumps(listed),
        json.dumps(TABLE),
        tmp_path / "s.toml",
        str(tmp_path / "s.json"),
    ]
    for form in forms:
        assert build_design(study(), schedule=form) == Design(schedule=ROUNDS)


def test_a_result_row_gives_back_its_design_with_q_and_s():
    tight = study(RAYLEIGH, "requirement.bound=tight")
    design = build_design(tight, **FRAME, n_p=3, q=0.9, s=0.5)
    table = results_table([design_columns(study(), design)], "link")
    for form in (table, table.to_pylist()[0], to_json(table)):
        assert build_design(tight, schedule=form) == design
    assert build_design(tight, schedule=table, q=1).q == 1


@pytest.mark.parametrize(
    ("overrides", "design", "message"),
    [
        ([], {}, "give --n-tot, --n-f, --gamma-dec, or a schedule"),
        ([], FRAME | {"gamma_f": None}, "gamma_f is missing"),
        ([], FRAME | {"gamma_dec": float("nan")}, "gamma_dec: nan is not a number"),
        ([], FRAME | {"gamma_f": float("inf")}, "gamma_f: inf is not finite"),
        ([], FRAME | {"n_tot": 9}, "n_tot: 9 leaves no room for data"),
        ([], FRAME | {"n_tot": -5}, "n_tot: -5 leaves no room for data"),
        ([], FRAME | {"n_tot": 401}, "n_tot: 401 exceeds max_latency = 400"),
        ([], FRAME | {"n_tot": 50.5}, "not a whole number"),
        ([], FRAME | {"n_f": 0}, "n_f: 0 is too small"),
        ([], FRAME | {"n_p": 3}, "n_p: biawgn has no pilots"),
        ([], FRAME | {"q": 0}, "q: 0 is too small"),
        ([], FRAME | {"q": 1.5}, "q: 1.5 is too large"),
        ([], FRAME | {"s": 0.5}, "s is for channels with pilots"),
        ([RAYLEIGH], FRAME, "n_p: rayleigh needs pilots"),
        ([RAYLEIGH], FRAME | {"n_p": -1}, "n_p: -1 is too small"),
        ([RAYLEIGH], FRAME | {"n_p": 41}, "at least 51 channel uses"),
        ([RAYLEIGH], FRAME | {"n_p": 3, "s": 0.5}, "Theorem 1 fixes s = 1"),
        (DIRECT, FRAME, "n_f: 9 contradicts channel.feedback_n_f = 4"),
        ([], {"schedule": TABLE, "n_f": 3}, "schedule and n_f both describe"),
        ([], {"schedule": []}, "holds no rounds"),
        ([], {"schedule": "[1, 2]"}, "holds no rounds"),
        ([], {"schedule": "absent.toml"}, "no such file"),
        ([], {"schedule": TABLE | {"n": 100}}, "schedule.n must list"),
        ([], {"schedule": TABLE | {"gama_f": 0}}, 'did you mean "gamma_f"?'),
        ([], {"schedule": TABLE | {"gamma_dec": [30, 30]}}, "2 values for 3 rounds"),
        ([], {"schedule": TABLE | {"n_f": [9, 0, 0]}}, "[round 2].n_f: only the last round"),
        ([], {"schedule": TABLE | {"gamma_f": [0, None]}}, "[round 2].gamma_f is missing"),
        ([], {"schedule": TABLE | {"n": [100, 20, 265]}}, "401 channel uses"),
        ([RAYLEIGH], {"schedule": TABLE | {"n_p": 20}}, "[round 2].n: 20 leaves no room"),
        ([], {"schedule": [{"n_tot": 50}]}, "give n, which is n_tot - n_f"),
        ([], {"schedule": [{"feasible": False, "schedule": None}]}, "has no design"),
        ([], {"schedule": [{"schedule": []}] * 2}, "2 result rows"),
    ],
)
def test_a_bad_design_names_its_field_and_cause(overrides, design, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_design(study(*overrides), **design)
