"""Studies and designs as they come out of NumPy, Arrow, pandas and Polars."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import vlnsf_ray
from tests.oracles.studies import make_study
from tests.spec.examples import DOCUMENT, RAYLEIGH, campaign
from vlnsf_ray.engine.campaign import run_campaign
from vlnsf_ray.errors import InputError
from vlnsf_ray.evaluation.rows.question import design_columns, question_columns
from vlnsf_ray.spec.campaign import Campaign, load_campaign
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.store import Store, export
from vlnsf_ray.store.schema import results_table

(STUDY,) = load_campaign(DOCUMENT).studies
ROUNDS = [
    {"n": 100, "n_f": 9, "gamma_dec": 30.5, "gamma_f": -1.5},
    {"n": 40, "n_f": 0, "gamma_dec": 25.0},
]
DESIGN = build_design(STUDY, schedule=ROUNDS, q=0.75)
FOUND = question_columns(STUDY) | design_columns(STUDY, DESIGN) | {"feasible": True}
TABLE = results_table([FOUND, question_columns(STUDY) | {"feasible": False}], "link")
ONE_ROW = {
    "arrow": lambda table, i: table.slice(i, 1),
    "pandas frame": lambda table, i: table.to_pandas().iloc[[i]],
    "pandas row": lambda table, i: table.to_pandas().iloc[i],
    "pandas on arrow": lambda table, i: table.to_pandas(types_mapper=pd.ArrowDtype).iloc[i],
    "pandas tuple": lambda table, i: list(table.to_pandas().itertuples())[i],
    "pandas with more": lambda table, i: table.to_pandas().assign(at=pd.Timestamp(0)).iloc[i],
    "pandas from csv": lambda table, i: pd.read_csv(
        io.StringIO("".join(export.csv_chunks(table.column_names, [table])))
    ).iloc[i],
    "polars frame": lambda table, i: pl.from_arrow(table)[i],
    "polars row": lambda table, i: pl.from_arrow(table).row(i, named=True),
}


def keys(**changes):
    return [study.key for study in load_campaign(DOCUMENT, changes=changes).studies]


@pytest.mark.parametrize("form", ONE_ROW)
def test_a_result_row_in_any_library_is_a_schedule(form):
    assert build_design(STUDY, schedule=ONE_ROW[form](TABLE, 0)) == DESIGN
    with pytest.raises(InputError, match="has no design"):
        build_design(STUDY, schedule=ONE_ROW[form](TABLE, 1))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_a_frame_of_rounds_is_a_schedule_and_several_results_are_not(frame):
    assert build_design(STUDY, schedule=frame(ROUNDS), q=0.75) == DESIGN
    with pytest.raises(InputError, match="2 result rows"):
        build_design(STUDY, schedule=frame([FOUND, FOUND]))


def test_a_cell_of_the_schedule_column_is_a_schedule():
    cells = TABLE["schedule"], TABLE.to_pandas()["schedule"], pl.from_arrow(TABLE)["schedule"]
    assert all(build_design(STUDY, schedule=each[0], q=0.75) == DESIGN for each in cells)


@pytest.mark.parametrize(
    "column", [pa.array, lambda values: pa.chunked_array([values]), pd.Series, pl.Series, pd.Index]
)
def test_a_column_of_any_library_sweeps(column):
    assert keys(channel={"snr_db": column([0.5, 2.0])}) == keys(channel={"snr_db": [0.5, 2]})
    assert keys(requirement={"bits": column([8, 9])[1]}) == keys(requirement={"bits": 9})


def test_workers_may_be_a_numpy_integer():
    hopeless = {"channel": {"snr_db": -20}, "engine": "inline"}
    assert len(vlnsf_ray.optimize(DOCUMENT, workers=np.int64(1), **hopeless)) == 1
    with pytest.raises(InputError, match="workers"):
        vlnsf_ray.optimize(DOCUMENT, workers=np.True_, **hopeless)


@pytest.mark.parametrize(
    ("table", "key", "computed", "written"),
    [
        ("channel", "snr_db", np.arange(-20, 49.95, 0.1), [n / 10 for n in range(-200, 500)]),
        ("channel", "feedback_snr_db", np.linspace(-1, 1, 21), [n / 10 for n in range(-10, 11)]),
        ("channel", "snr_db", np.float32([0.3, -7.1]), [0.3, -7.1]),
        ("channel", "snr_db", [0.3, 0.1 + 0.2], [0.3]),
        ("requirement", "epsilon", 0.1 ** np.arange(1, 13), [f"1e-{n}" for n in range(1, 13)]),
    ],
)
def test_rounding_error_makes_no_new_study(table, key, computed, written):
    assert keys(**{table: {key: computed}}) == keys(**{table: {key: written}})


@pytest.mark.parametrize("crossover", [1 / 3, 1e-17, 0.30000001, 0.49999999999999994])
def test_any_other_number_stays_as_it_is(crossover):
    document = DOCUMENT | {"channel": {"kind": "bsc", "crossover": crossover}}
    assert load_campaign(document).studies[0].channel.crossover == crossover


@pytest.mark.parametrize("spelling", [0.3, 0.1 + 0.2])
@pytest.mark.parametrize(("kind", "key"), [("biawgn", "snr_db"), ("bec", "erasure")])
def test_a_result_stored_under_a_rounding_error_is_found(tmp_path, kind, key, spelling):
    old = make_study(kind, **{key: 0.1 + 0.2}, bits=4000, epsilon=0.1**3)
    before = Campaign("link", [old], {})
    run_campaign(before, Store.open_for_writing(tmp_path, before), engine="inline")
    asked = {
        "name": "link",
        "channel": {"kind": kind, key: spelling},
        "requirement": {"bits": [4000, 4001], "max_latency": 400, "epsilon": 1e-3},
    }
    table = vlnsf_ray.optimize(asked, out=tmp_path, engine="inline")
    assert table["study"].to_pylist() == [old.key, load_campaign(asked).studies[1].key]
    assert vlnsf_ray.load_results(tmp_path).equals(table)
    assert len(vlnsf_ray.load_results(tmp_path, all_runs=True)) == 2
    other_search = vlnsf_ray.optimize(asked, search={"n_tot": 50}, out=tmp_path, engine="inline")
    assert old.key not in other_search["study"].to_pylist()


@pytest.mark.parametrize(
    ("overrides", "cure"),
    [
        (["channel.esn0_db=3"], "snr_db, which is Es/N0 + 3.01 dB on biawgn"),
        (["channel.ebn0_db=3"], "Es/N0 = Eb/N0 + 10·log10(bits / channel uses sent)"),
        ([RAYLEIGH, "channel.EbNo=3"], "Es/N0 itself on a complex channel"),
        (["channel.feedback_es_n0_db=3"], "convert it to feedback_snr_db"),
        (["ebn0_db=3"], "it belongs in [channel]"),
        (["channel.snr_linear=2"], "10·log10 of a linear SNR"),
        (["channel.kind=rician", "channel.k_factor_db=3"], "10^(dB / 10)"),
        (["requirement.bytes=32"], "8 times"),
        (["requirement.max_latency_us=500"], "counts channel uses"),
    ],
)
def test_a_key_in_another_unit_gets_its_conversion(overrides, cure):
    with pytest.raises(InputError) as refusal:
        campaign(*overrides)
    assert cure in str(refusal.value)
    assert "did you mean" not in str(refusal.value)
