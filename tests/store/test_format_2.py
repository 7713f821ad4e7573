"""format-2/ has a store of each command but ``run``, as users keep them. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import vlnsf_ray
from vlnsf_ray.engine.commands import for_command
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import Store
from vlnsf_ray.store.layouts import command_of


@pytest.mark.parametrize("command", ["evaluate", "fixed-length", "simulate"])
def test_it_opens_whole_and_has_nothing_left_to_compute(command, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-2" / command, tmp_path / "store")
    written = pq.read_table(folder / "results.parquet")
    assert (
        Store.open(folder).results().select(written.column_names).to_pylist() == written.to_pylist()
    )
    assert written["snr_db"].to_pylist() == [0, 2]

    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["format_version"] == 2
    campaign = for_command(load_campaign(manifest["document"]), command, manifest["arguments"])
    store = Store.open_for_writing(folder, campaign)
    assert (store.pending(campaign), store.damaged) == ([], [])


@pytest.mark.parametrize(
    ("command", "first_later", "told_as"),
    [
        ("evaluate", "errors", "run"),
        ("fixed-length", "errors", "fixed-length"),
        ("simulate", "delivery_time", "simulate"),
    ],
)
def test_later_columns_follow_the_old_ones_and_are_null(command, first_later, told_as, capsys):
    folder = Path(__file__).parent / "format-2" / command
    written, results = pq.read_table(folder / "results.parquet"), Store.open(folder).results()
    later = results.column_names[results.column_names.index(first_later) :]
    assert results.column_names == written.column_names + later
    assert [results[name].null_count for name in later] == [2] * len(later)
    assert command_of(written.column_names) == command_of(results.column_names) == told_as

    vlnsf_ray.show(written)
    of_the_old_table = capsys.readouterr().out
    vlnsf_ray.show(results)
    assert of_the_old_table == capsys.readouterr().out
