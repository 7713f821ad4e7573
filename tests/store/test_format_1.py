"""format-1/ was written by release 0.1.0, and stands for users' stores. Never regenerate it."""

import json
import math
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import Store

FIXTURE = Path(__file__).parent / "format-1"


@pytest.fixture(params=["with its index", "from its parts"])
def folder(request, tmp_path):
    skipped = () if request.param == "with its index" else ("index",)
    return shutil.copytree(FIXTURE, tmp_path / "store", ignore=shutil.ignore_patterns(*skipped))


def test_it_opens_whole(folder):
    store = Store.open(folder)
    results, written = store.results(), pq.read_table(FIXTURE / "results.parquet")
    rows = written.to_pylist()
    for each in (each for row in rows for each in row["schedule"] or ()):
        each["rv"] = None
    assert results.select(written.column_names).to_pylist() == rows
    # Release 0.2.0 had 58 columns, of which the name was the last.
    assert results.column_names.index("name") == 57
    assert results["feedback_snr_db"].to_pylist() == [0, 0, math.inf, math.inf]
    assert results["feasible"].to_pylist() == [True, False, True, False]
    assert results["service_time"][0].as_py() == 140.81328058896042
    assert store.trials()["n_tot"].to_pylist() == [50] * 4
    assert (store.name, store.total, store.damaged) == ("format-1", 4, [])


def test_every_study_file_it_has_seen_still_finds_its_results(folder):
    kinds = []
    for record in sorted(FIXTURE.glob("runs/*.json")):
        campaign = load_campaign(json.loads(record.read_text())["document"])
        store = Store.open_for_writing(folder, campaign)
        assert (store.pending(campaign), store.damaged) == ([], [])
        assert len(store.trials()) == sum(store.results()["trials"].to_pylist())
        kinds.append(store.results()["channel"][0].as_py())
    assert kinds == ["rician", "rayleigh", "bsc", "bec", "biawgn"]
