import csv
import io
import json
import math

import pyarrow as pa
import pytest

from vlnsf_ray.store.export import to_csv, to_json
from vlnsf_ray.store.schema import VIEW, results_table

SCHEDULE = [{"n": 41, "n_f": 9, "n_p": 0, "gamma_dec": 30.2, "gamma_f": None, "rv": None}]
ROW = {
    "snr_db": -3.5,
    "feedback_snr_db": math.inf,
    "feasible": True,
    "epsilon": 1e-300,
    "service_time": 0.1 + 0.2,
    "seed": 2**63 - 1,
    "schedule": SCHEDULE,
}


def _cells(table):
    return list(csv.DictReader(io.StringIO(to_csv(table), newline="")))


def test_json_is_strict_and_exact():
    (row,) = json.loads(to_json(results_table([ROW], "=1+1")))
    assert row == dict.fromkeys(VIEW.names) | ROW | {"feedback_snr_db": "inf", "name": "=1+1"}
    assert list(row) == VIEW.names


def test_csv_keeps_numbers_bare_and_exact():
    (row,) = _cells(results_table([ROW], "link"))
    assert list(row) == VIEW.names
    for key in ("snr_db", "feedback_snr_db", "epsilon", "service_time"):
        assert float(row[key]) == ROW[key]
    assert (row["feasible"], row["reason"], int(row["seed"])) == ("true", "", ROW["seed"])
    assert json.loads(row["schedule"]) == SCHEDULE


@pytest.mark.parametrize("text", ["=1+1", "+1", "-3 dB", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_csv_marks_text_that_a_spreadsheet_would_run(text):
    assert _cells(results_table([ROW], text))[0]["name"] == "'" + text


@pytest.mark.parametrize("text", ["<script>", 'a,"b"', "a\n=1", "a\r=1", "Östman ε"])
def test_csv_leaves_other_text_as_it_is(text):
    assert [row["name"] for row in _cells(results_table([ROW], text))] == [text]


@pytest.mark.parametrize("count", [0, 2500])
def test_no_rows_and_many_rows(count):
    table = pa.table({"n": pa.array(range(count), pa.int64())})
    assert json.loads(to_json(table)) == [{"n": n} for n in range(count)]
    assert to_csv(table).split() == ["n", *map(str, range(count))]
