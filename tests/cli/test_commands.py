import csv
import io
import json
import re
import signal
from importlib.metadata import version
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.cli.invoke import vlnsf
from vlnsf_ray.cli.init import _CHANNELS
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.channel import CHANNELS
from vlnsf_ray.store.schema import TRIALS, VIEW

# An erasure channel has an exact law, so its studies are quick and need no samples.
QUICK = """\
name = "quick"
[channel]
kind = "bec"
erasure = 0.2
[requirement]
bits = 8
max_latency = 60
epsilon = 1e-3
[search]
n_tot = [10, 15, 20]
"""
RUN = ("run", "quick.toml", "--engine", "inline")
PAPER_DESIGN = ("--n-tot", 50, "--n-f", 9, "--gamma-f", -1.65, "--gamma-dec", 30.2)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quick.toml").write_text(QUICK)


@pytest.fixture
def computed(monkeypatch):
    """The payloads that get optimised. Those in ``.raising`` raise instead."""

    class Payloads(list):
        raising: dict

    payloads, optimize = Payloads(), Worker.optimize
    payloads.raising = {}

    def spy(self, study, *helpers):
        payloads.append(study.requirement.bits)
        if payloads[-1] in payloads.raising:
            raise payloads.raising[payloads[-1]]
        return optimize(self, study, *helpers)

    monkeypatch.setattr(Worker, "optimize", spy)
    return payloads


def test_version():
    assert vlnsf("--version").out == f"vlnsf-ray {version('vlnsf-ray')}\n"


@pytest.mark.parametrize("kind", sorted(CHANNELS.built_in))
@pytest.mark.parametrize("file", ["new/a link.toml", "new/a link.json"])
def test_init_writes_a_valid_study_for_every_channel(kind, file):
    assert vlnsf("init", "--channel", kind.upper(), file).code == 0
    campaign = load_campaign(file)
    assert (campaign.name, campaign.studies[0].channel.kind) == ("a link", kind)


@pytest.mark.parametrize("kind", _CHANNELS)
def test_the_lines_that_init_comments_out_are_valid(kind):
    vlnsf("init", "--channel", kind)
    file = Path("study.toml")
    file.write_text(re.sub(r"^# (\w+ = )", r"\1", file.read_text(), flags=re.MULTILINE))
    (study,) = load_campaign(file).studies
    assert (study.channel.needs_gamma_f, study.search.rounds) == (False, "variable")


def test_init_never_overwrites():
    done = vlnsf("init", "quick.toml")
    assert (done.code, Path("quick.toml").read_text()) == (2, QUICK)
    assert "already exists" in done.err


def test_the_papers_design_evaluates_to_its_value_by_quadrature():
    vlnsf("init")
    (row,) = vlnsf("evaluate", "study.toml", *PAPER_DESIGN, "--json").rows
    assert row["service_time"] == pytest.approx(140.99, rel=0.002)
    assert row["receiver_latency"] == pytest.approx(136.13, rel=0.002)
    assert row["epsilon"] == pytest.approx(9.737e-6, rel=0.03)
    assert list(row) == VIEW.names
    assert not Path("results").exists()


def test_evaluate_gives_a_row_for_each_point_of_a_sweep():
    vlnsf("init")
    sweep = ("--set", "channel.feedback_snr_db=[0,inf]")
    noisy, noiseless = vlnsf("evaluate", "study.toml", *PAPER_DESIGN, *sweep, "--json").rows
    assert (noisy["gamma_f"], noiseless["gamma_f"]) == (-1.65, None)
    assert noiseless["feedback_snr_db"] == "inf"
    assert noiseless["service_time"] < noisy["service_time"]


def test_a_result_is_the_same_in_every_format():
    sweep = ("--set", "requirement.bits=[8,300]")
    rows = vlnsf(*RUN, *sweep, "--json").rows
    assert [row["feasible"] for row in rows] == [True, False]
    assert vlnsf("results", "results/quick", "--json").rows == rows
    assert pq.read_table("results/quick/results.parquet").to_pylist() == rows
    cells = list(csv.DictReader(io.StringIO(vlnsf("results", "results/quick", "--csv").out)))
    assert [float(row["epsilon"]) for row in cells] == [row["epsilon"] for row in rows]

    trials = vlnsf("results", "results/quick", "--trials", "--json").rows
    assert len(trials) == sum(row["trials"] for row in rows) > 0
    lines = vlnsf("results", "results/quick", "--trials", "--csv").out.splitlines()
    assert (lines[0].split(","), len(lines)) == (TRIALS.names, len(trials) + 1)
    assert rows[0]["study"] in vlnsf("results", "results/quick", "--trials").out


def test_a_result_evaluates_to_itself_from_its_json_and_from_the_screen():
    (best,) = vlnsf(*RUN, "--json").rows
    Path("best.json").write_text(json.dumps([best]))
    screen = vlnsf(*RUN).out
    shown = re.findall(r"^  (n_tot|n_f|gamma_dec|gamma_f|q) +(\S+)", screen, re.MULTILINE)
    shown += re.findall(r"add\s+--(set)\s+(search.max_rounds=\d+)", screen)
    flags = [word for key, value in shown for word in ("--" + key.replace("_", "-"), value)]
    for design in (["--schedule", "best.json"], flags):
        (row,) = vlnsf("evaluate", "quick.toml", *design, "--json").rows
        for key in ("service_time", "epsilon"):
            assert row[key] == pytest.approx(best[key], rel=1e-4)


def test_running_again_computes_only_what_is_new_or_damaged(computed):
    vlnsf(*RUN)
    (part,) = Path("results/quick/parts").iterdir()
    again = vlnsf(*RUN, "--set", "requirement.bits=[6,8]", "--json")
    assert computed == [8, 6]
    assert "1 of 2 studies" in again.err

    part.write_bytes(b"torn")
    assert part.name in vlnsf("results", "results/quick").err
    repaired = vlnsf(*RUN, "--set", "requirement.bits=[6,8]", "--json")
    assert (computed, repaired.rows) == ([8, 6, 8], again.rows)
    assert part.name in repaired.err


def test_a_study_that_raises_is_reported_after_the_others_and_retried(computed):
    sweep = ("--set", "requirement.bits=[6,7,8]")
    computed.raising[7] = RuntimeError("[bold]boom\x1b[2J")
    done = vlnsf(*RUN, *sweep)
    assert done.code == 1
    assert "bits 7: RuntimeError: [bold]boom\\x1b[2J" in done.out
    assert "1 of 3 studies failed" in done.err

    computed.raising.clear()
    assert [row["feasible"] for row in vlnsf(*RUN, *sweep, "--json").rows] == [True] * 3
    assert computed == [6, 7, 8, 7]


def test_an_interrupt_exits_130_with_the_finished_studies_in_the_view(computed):
    computed.raising[7] = KeyboardInterrupt()
    done = vlnsf(*RUN, "--set", "requirement.bits=[6,7,8]", "--json")
    assert (done.code, done.out) == (130, "")
    assert "1 of 3 studies saved" in done.err
    assert pq.read_table("results/quick/results.parquet")["bits"].to_pylist() == [6]
    assert "1 of 3 studies" in vlnsf("results", "results/quick").err


def test_sigterm_is_an_interrupt_while_a_run_lasts(monkeypatch):
    monkeypatch.setattr(Worker, "optimize", lambda *_: signal.raise_signal(signal.SIGTERM))
    previous = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        assert vlnsf(*RUN).code == 130
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGTERM, previous)


@pytest.mark.parametrize(
    "name", ["../up", "/abs", "..", "a/b", "=1+1", "[red]x", "$(id)", "é" * 200]
)
@pytest.mark.slow
def test_a_name_is_text_and_never_a_path(name):
    (row,) = vlnsf(*RUN, "--set", f"name={json.dumps(name)}", "--json").rows
    assert row["name"] == name
    (manifest,) = Path().rglob("manifest.json")
    assert manifest.parent.parent == Path("results")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "no such file"),
        (["run", "quick.toml", "--set", "requirement.bitz=3"], 'did you mean "bits"?'),
        (["run", "quick.toml", "--engine", "dask"], "engine"),
        (["run", "quick.toml", "--workers", "0"], "workers"),
        (["run", "quick.toml", "--out", "."], "already holds quick.toml"),
        (["run", "quick.toml", "--out", "quick.toml"], "is not a folder"),
        (["run"], "Missing argument"),
        (["evaluate", "quick.toml"], "--n-tot"),
        (["evaluate", "quick.toml", "--n-tot", "x"], "--n-tot"),
        (["evaluate", "quick.toml", "--n-tot", 9, "--n-f", 9, "--gamma-dec", 5], "no room"),
        (["results", "absent"], "holds no results"),
        (["results", ".", "--csv", "--json"], "give one"),
        (["init", "--channel", "raleigh"], 'did you mean "rayleigh"?'),
        (["init", "quick.toml/below/x.toml"], "cannot create"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message):
    done = vlnsf(*arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert list(Path().iterdir()) == [Path("quick.toml")]
