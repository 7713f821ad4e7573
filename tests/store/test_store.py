import json
import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.spec.examples import STUDY
from tests.store.filling import assert_holds, fill, part_for, payloads, snapshot
from vlnsf_ray import InputError
from vlnsf_ray.evaluation.rows.question import question_columns
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import MemoryStore, Store, contents, encode_part, index, ledger
from vlnsf_ray.store.schema import TRIALS, VIEW, narrowed


def test_rows_come_back_in_campaign_order_with_the_campaigns_name(tmp_path):
    store, _ = fill(tmp_path, payloads([9, 3, 5]))
    assert_holds(store, [9, 3, 5])
    assert_holds(Store.open(tmp_path), [9, 3, 5])
    view = pq.read_table(tmp_path / "results.parquet")
    assert view.equals(store.results())
    assert view.schema.equals(narrowed(VIEW.empty_table()).schema)
    assert view["name"].to_pylist() == ["link"] * 3


def test_only_new_points_are_pending_and_dropped_points_are_kept(tmp_path):
    fill(tmp_path, payloads([1, 2]))
    assert fill(tmp_path, payloads([3, 2]))[1] == [3]
    assert_holds(Store.open(tmp_path), [3, 2])
    assert fill(tmp_path, payloads([1, 2, 3]))[1] == []
    assert fill(tmp_path, payloads([1, 2, 3], "seed=1"))[1] == [1, 2, 3]


def test_a_reader_sees_the_finished_part_of_a_running_campaign_and_changes_nothing(tmp_path):
    campaign = payloads([1, 2, 3])
    writer = Store.open_for_writing(tmp_path, campaign)
    assert Store.open(tmp_path).results().schema.equals(narrowed(VIEW.empty_table()).schema)
    assert Store.open(tmp_path).trials().schema.equals(TRIALS)
    writer.add(part_for(campaign.studies[2], campaign.studies[0]))
    before = snapshot(tmp_path)
    reader = Store.open(tmp_path)
    assert_holds(reader, [1, 3])
    assert reader.total == 3
    assert reader.trials([campaign.studies[2].key])["n_tot"].to_pylist() == [3, 3, 3]
    assert snapshot(tmp_path) == before


def test_a_failed_study_has_a_row_until_a_retry_replaces_it(tmp_path):
    campaign = payloads([7])
    store = Store.open_for_writing(tmp_path, campaign)
    store.add(encode_part([question_columns(campaign.studies[0]) | {"reason": "failed: x"}], [{}]))
    assert Store.open(tmp_path).results()["reason"].to_pylist() == ["failed: x"]
    assert fill(tmp_path, campaign)[1] == [7]
    assert_holds(Store.open(tmp_path), [7])


def test_an_infeasible_study_is_finished(tmp_path):
    campaign = payloads([7])
    row = question_columns(campaign.studies[0]) | {"feasible": False}
    Store.open_for_writing(tmp_path, campaign).add(encode_part([row], []))
    assert fill(tmp_path, campaign)[1] == []


def test_each_run_records_its_file_seed_and_libraries(tmp_path):
    (file := tmp_path / "s.toml").write_text(STUDY)
    for seed in (4, 5):
        fill(tmp_path / "out", load_campaign(file, overrides=[f"seed={seed}"]))
    runs = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("out/runs/*"))]
    assert [(run["seed"], run["document"]["seed"]) for run in runs] == [(4, 4), (5, 5)]
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert (manifest["format_version"], manifest["source"], manifest["seed"]) == (1, STUDY, 5)
    assert manifest["versions"]["numba"] == version("numba")


def test_pandas_polars_and_duckdb_read_it_as_it_is(tmp_path):
    fill(tmp_path, payloads([8, 16], "channel.feedback_snr_db=inf"))
    view, trials = f"{tmp_path}/results.parquet", f"{tmp_path}/trials"
    for library in (pd, pl):
        frame = library.read_parquet(view)
        assert list(frame["service_time"]) == [32, 64]
        assert list(frame["feedback_snr_db"]) == [math.inf] * 2
        assert frame["schedule"][1][0]["n"] == 16
        assert sorted(library.read_parquet(trials)["n_tot"]) == [8] * 3 + [16] * 3
    query = """select r.schedule[1].n, sum(t.n_tot) from read_parquet(?) r
               join read_parquet(?) t using (study) group by 1 order by 1"""
    rows = duckdb.execute(query, [view, f"{trials}/*.parquet"]).fetchall()
    assert rows == [(8, 24), (16, 48)]


@pytest.mark.slow
def test_writers_at_once_leave_each_study_once(tmp_path):
    campaign = payloads(range(1, 41))

    def write(batch):
        store = Store.open_for_writing(tmp_path / "out", campaign)
        for start in range(0, 40, batch):
            store.add(part_for(*campaign.studies[start : start + batch]))
        store.finish()

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, [1, 1, 3, 7]))
    store = Store.open(tmp_path / "out")
    assert_holds(store, range(1, 41))
    assert store.damaged == []
    assert pq.read_table(tmp_path / "out/results.parquet").equals(store.results())


def test_the_view_follows_the_latest_study_file_whichever_writer_ends_last(tmp_path):
    slow = Store.open_for_writing(tmp_path, payloads([1]))
    fill(tmp_path, payloads([2, 3]))
    slow.add(part_for(*payloads([1]).studies))
    slow.finish()
    assert_holds(slow, [1])
    assert pq.read_table(tmp_path / "results.parquet")["bits"].to_pylist() == [2, 3]


def test_a_large_store_opens_from_its_index_and_still_notices_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_PARTS_A_FILE", 7)
    monkeypatch.setattr(ledger, "_ROWS_A_CHUNK", 3)
    monkeypatch.setattr(ledger, "_ROWS_AT_A_TIME", 4)
    campaign = payloads(range(1, 31))
    fill(tmp_path, campaign)
    decoded, decode = [], contents.from_parquet
    with monkeypatch.context() as patch:
        patch.setattr(contents, "from_parquet", lambda *a: decoded.append(1) or decode(*a))
        store = Store.open(tmp_path)
    assert len(decoded) == 30 % 7
    assert_holds(store, range(1, 31))

    lost, garbled = (f"parts/{part_for(campaign.studies[i]).name}.parquet" for i in (9, 19))
    (tmp_path / lost).unlink()
    (tmp_path / garbled).write_bytes(b"")
    store, computed = fill(tmp_path, campaign)
    assert (computed, sorted(store.damaged)) == ([10, 20], sorted([lost, garbled]))

    copy = min(tmp_path.glob("index/*"))
    copy.write_bytes(copy.read_bytes()[:-9])
    store, computed = fill(tmp_path, campaign)
    assert (computed, store.damaged) == ([], [])
    assert_holds(store, range(1, 31))


def test_memory_does_not_grow_with_the_rows_written_or_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_SCRATCH_IN_MEMORY", 2**16)
    campaign = payloads(range(1, 41))
    rounds = [{"n": n, "gamma_dec": math.sqrt(n), "gamma_f": math.log(n)} for n in range(1, 2001)]
    rows = [question_columns(study) | {"feasible": True} for study in campaign.studies]
    parts = [encode_part([row | {"schedule": rounds}], []) for row in rows]
    size = sum(len(part.rows_message) for part in parts)

    def held():
        return tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes()

    fill(tmp_path / "warm", payloads([1]))
    tracemalloc.start()
    try:
        before = held()
        store = Store.open_for_writing(tmp_path / "out", campaign)
        for part in parts:
            store.add(pickle.loads(pickle.dumps(part)))
        store.finish()
        resumed = Store.open_for_writing(tmp_path / "out", campaign)
        assert held() - before < size / 10
    finally:
        tracemalloc.stop()
    assert resumed.results().equals(pq.read_table(tmp_path / "out/results.parquet"))
    assert resumed.results()["schedule"][39][1999]["n"].as_py() == 2000


def test_the_memory_store_behaves_like_the_one_on_disk(tmp_path):
    campaign = payloads([4, 5, 6])
    memory = MemoryStore(campaign)
    memory.add(part_for(campaign.studies[2], campaign.studies[1]))
    assert memory.pending(campaign) == [campaign.studies[0]]
    memory.add(part_for(campaign.studies[0]))
    assert_holds(memory, [4, 5, 6])
    assert memory.results().equals(fill(tmp_path, campaign)[0].results())


def _newer(folder):
    fill(folder, payloads([1]))
    (folder / "manifest.json").write_text('{"product": "vlnsf-ray", "format_version": 3}')


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (_newer, "format 3, newer"),
        (lambda folder: (folder / "thesis.tex").write_text("x"), "not a results folder"),
        (lambda folder: (folder / "results.parquet").write_text("x"), "not a results folder"),
        (lambda folder: (folder / "manifest.json").write_text("{}"), "not a results folder"),
        (lambda folder: (folder / "runs").write_text("x"), "not a results folder"),
        (lambda folder: (folder / ".git").mkdir(), "not a results folder"),
    ],
)
def test_what_is_not_ours_to_write_is_refused_untouched(tmp_path, prepare, message):
    prepare(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=message):
        Store.open_for_writing(tmp_path, payloads([1]))
    with pytest.raises(InputError, match=message):
        Store.open(tmp_path)
    assert snapshot(tmp_path) == before


def test_another_campaigns_store_is_refused_untouched(tmp_path):
    fill(tmp_path, payloads([1]))
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match='results of "link", not "other"'):
        Store.open_for_writing(tmp_path, payloads([1], "name=other"))
    assert snapshot(tmp_path) == before


def test_a_file_without_a_name_may_be_renamed(tmp_path):
    for name, computed in (("a.toml", [30]), ("b.toml", [])):
        (tmp_path / name).write_text(STUDY.replace('name = "link"', ""))
        assert fill(tmp_path / "out", load_campaign(tmp_path / name))[1] == computed


def test_locations_that_are_no_folder(tmp_path):
    (tmp_path / "file").write_text("x")
    for location in (tmp_path / "file", tmp_path / "file/below", "", "nonsense://a/b"):
        with pytest.raises(InputError):
            Store.open_for_writing(location, payloads([1]))
    with pytest.raises(InputError, match="holds no results"):
        Store.open(tmp_path / "absent")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_file_uri_is_a_local_folder_and_clutter_is_no_obstacle(tmp_path):
    (tmp_path / ".DS_Store").touch()
    fill(tmp_path.as_uri(), payloads([1]))
    assert_holds(Store.open(tmp_path), [1])
