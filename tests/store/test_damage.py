"""Whatever happens to a run or to its files, the store opens and the next run completes it."""

import contextlib
import errno
import os
import shutil
import sys

import pyarrow.parquet as pq
import pytest

from tests.store.filling import assert_holds, fill, part_for, payloads
from vlnsf_ray import VlnsfError
from vlnsf_ray.store import Store, ledger
from vlnsf_ray.store.parts import rows_path, trials_path


def _flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


def _truncate(path):
    path.write_bytes(path.read_bytes()[:100])


@pytest.mark.parametrize(
    ("path_of", "harm"),
    [
        (rows_path, _flip_a_bit),
        (rows_path, _truncate),
        (trials_path, _flip_a_bit),
        (trials_path, os.unlink),
    ],
)
@pytest.mark.slow
def test_a_damaged_part_is_named_once_and_recomputed(tmp_path, path_of, harm):
    campaign = payloads([1, 2, 3])
    fill(tmp_path, campaign)
    path = path_of(part_for(campaign.studies[1]).name)
    harm(tmp_path / path)

    reader = Store.open(tmp_path)
    assert set(reader.trials()["n_tot"].to_pylist()) == {1, 3}
    assert reader.damaged == [path]

    store, computed = fill(tmp_path, campaign)
    assert (store.damaged, computed) == ([path], [2])
    store, computed = fill(tmp_path, campaign)
    assert (store.damaged, computed) == ([], [])
    assert_holds(store, [1, 2, 3])


@pytest.mark.parametrize("harm", [_truncate, os.unlink])
@pytest.mark.parametrize("name", ["manifest.json", "results.parquet"])
@pytest.mark.slow
def test_a_damaged_manifest_or_view_costs_no_study(tmp_path, name, harm):
    fill(tmp_path, payloads([2, 1]))
    harm(tmp_path / name)
    assert sorted(Store.open(tmp_path).results()["bits"].to_pylist()) == [1, 2]
    assert fill(tmp_path, payloads([2, 1]))[1] == []
    assert pq.read_table(tmp_path / "results.parquet")["bits"].to_pylist() == [2, 1]


def test_a_run_that_dies_before_any_one_rename_resumes(tmp_path, monkeypatch):
    """Copies of the folder just before each rename are what kill -9 would have left."""
    campaign = payloads([1, 2, 3])
    remains, rename = [], os.replace

    def copy_then_rename(source, target):
        remains.append(shutil.copytree(tmp_path / "live", tmp_path / str(len(remains))))
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_then_rename)
        fill(tmp_path / "live", campaign)

    left = []
    for folder in remains:
        store = Store.open_for_writing(folder, campaign)
        left.append(len(pending := store.pending(campaign)))
        if pending:
            store.add(part_for(*pending))
        store.finish()
        assert store.damaged == []
        assert_holds(Store.open(folder), [1, 2, 3])
        assert len(pq.read_table(folder / "trials")) == 9
    assert left == [3, 3, 3, 3, 2, 2, 1, 1, 0]


@pytest.mark.slow
def test_an_interrupt_at_any_line_of_the_ledger_leaves_each_study_its_own_row(tmp_path):
    campaign = payloads([1, 2, 3])
    parts = [part_for(study) for study in campaign.studies]
    for line in range(1, 100):
        store = Store.open_for_writing(tmp_path / str(line), campaign)
        store.add(parts[0])
        if not _is_interrupted(line, store.add, parts[1]):
            break
        store.add(parts[2])
        store.finish()
        assert_holds(store, [1, 2, 3])
    assert 10 < line < 99


def _is_interrupted(line, function, argument):
    lines = iter(range(line - 1))

    def trace(frame, event, _):
        if frame.f_code.co_filename != ledger.__file__:
            return None
        if event == "line" and next(lines, None) is None:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function(argument)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


@contextlib.contextmanager
def _files_limited_to(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_write_that_stops_halfway_gives_a_clear_error_and_an_intact_store(tmp_path):
    fill(tmp_path, payloads([1]))
    campaign = payloads([1, 2])
    store = Store.open_for_writing(tmp_path, campaign)
    part = part_for(campaign.studies[1])
    for write in (lambda: store.add(part), store.finish):
        with pytest.raises(VlnsfError, match="disk is full"), _files_limited_to(1000):
            write()
    assert not list(tmp_path.rglob("*.tmp"))
    assert pq.read_table(tmp_path / "results.parquet")["bits"].to_pylist() == [1]
    store, computed = fill(tmp_path, campaign)
    assert (store.damaged, computed) == ([], [2])


def test_a_disk_that_is_full_from_the_start_leaves_a_usable_folder(tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(VlnsfError, match="free some space"):
        patch.setattr(os, "fsync", no_space)
        fill(tmp_path, payloads([1]))
    assert fill(tmp_path, payloads([1]))[1] == [1]
