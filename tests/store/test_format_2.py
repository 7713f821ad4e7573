"""format-2/ has a store of each command but ``run``, as users keep them. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from vlnsf_ray.engine.commands import for_command
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import Store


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
