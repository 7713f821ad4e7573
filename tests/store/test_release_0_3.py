"""release-0.3/ is from release 0.3.0, and has a real code's weighted fades. Never regenerate it.

The limits of such rows may be far too low, and whatever reads them says so once.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from vlnsf_ray.report import given, write
from vlnsf_ray.store import Store
from vlnsf_ray.wording.verdict import outdated_notice

FIXTURES = Path(__file__).parent / "release-0.3"
NOTICE = "2 studies have an epsilon and epsilon_upper from an earlier release that may be far too"
FUNCTIONS = {
    "run": vlnsf_ray.optimize,
    "evaluate": vlnsf_ray.evaluate,
    "fixed-length": vlnsf_ray.fixed_length,
}


@pytest.fixture(params=FUNCTIONS)
def folder(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "store")


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def old_row(command):
    return Store.open(FIXTURES / command).results().to_pylist()[0]


def test_it_opens_unchanged(folder):
    written, results = pq.read_table(folder / "results.parquet"), Store.open(folder).results()
    assert results.select(written.column_names).to_pylist() == written.to_pylist()
    assert results["epsilon_lower"].null_count == results["errors"].null_count == 2


@pytest.mark.parametrize("flags", [[], ["--json"], ["--csv"]])
def test_results_says_so_beside_the_rows(folder, flags):
    finished = vlnsf("results", folder, *flags)
    assert (finished.code, finished.err.count(NOTICE)) == (0, 1)
    assert "into a new folder, with --out" in finished.err
    assert "earlier release" not in finished.out


def test_the_report_says_so_and_its_page_too(folder, monkeypatch):
    monkeypatch.setattr(write, "draw_charts", lambda *_: [])
    monkeypatch.setattr(given, "yardsticks", lambda *_, **__: [])
    monkeypatch.setattr(given, "error_charts", lambda *_: [])
    assert vlnsf("report", folder).err.count(NOTICE) == 1
    assert (folder / "report" / "index.html").read_text().count(NOTICE) == 1


def test_a_resumed_command_says_so_and_computes_nothing(folder, tmp_path):
    manifest, before = manifest_of(folder), Store.open(folder).results()
    (file := tmp_path / "study.toml").write_text(manifest["source"])
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in manifest["arguments"].items()]
    finished = vlnsf(manifest["command"], file, *flags, "--out", folder, "--engine", "inline")
    assert (finished.code, finished.err.count(NOTICE)) == (0, 1)
    assert "2 of 2 studies" in finished.err
    assert Store.open(folder).results().equals(before)


def test_each_function_says_so_once(folder, caplog):
    manifest, table = manifest_of(folder), Store.open(folder).results()
    resume = FUNCTIONS[manifest["command"]]
    for read in (
        lambda: vlnsf_ray.load_results(folder),
        lambda: vlnsf_ray.show(folder),
        lambda: vlnsf_ray.show(table),
        lambda: vlnsf_ray.show(pq.read_table(folder / "results.parquet").to_pandas()),
        lambda: resume(manifest["document"], out=folder, engine="inline", **manifest["arguments"]),
    ):
        caplog.clear()
        read()
        assert caplog.text.count(NOTICE) == 1


@pytest.mark.parametrize("command", FUNCTIONS)
@pytest.mark.parametrize(
    ("changes", "is_doubted"),
    [
        ({"channel": "rician"}, True),
        ({"channel": "tdl"}, True),
        ({"channel": "awgn"}, False),
        ({"code": None}, False),
        ({"epsilon_lower": 0.0}, False),
        ({"epsilon_upper": 1.0}, False),
        ({"epsilon": None, "epsilon_upper": None}, False),
    ],
)
def test_only_rows_that_may_have_been_weighted_are_doubted(command, changes, is_doubted):
    notice = outdated_notice([old_row(command) | changes])
    assert ("1 study has an epsilon" in notice) == bool(notice) == is_doubted


def test_a_row_whose_verdict_is_old_too_is_not_told_that_its_epsilon_holds():
    notice = outdated_notice([old_row("run") | {"fixed_method": None, "code_time": None}])
    assert "far too low" in notice
    assert "rival and winner may be wrong" in notice
    assert "still hold" not in notice
    assert notice.count("into a new folder") == 1
