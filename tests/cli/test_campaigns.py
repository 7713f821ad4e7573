"""``evaluate``, ``fixed-length`` and ``simulate`` as campaigns: stored, resumed and interrupted."""

import json
import signal
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.oracles.studies import Elsewhere
from tests.store.filling import snapshot
from vlnsf_ray.engine.commands import ARGUMENTS, for_command
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation import journal
from vlnsf_ray.simulator import algorithm
from vlnsf_ray.spec.campaign import load_campaign

STUDY = {
    "name": "curve",
    "channel": {"kind": "bsc", "crossover": [0.02, 0.04, 0.06]},
    "requirement": {"bits": 4, "max_latency": 60, "epsilon": 1e-2},
}
DESIGN = {"n_tot": 20, "n_f": 3, "gamma_dec": 7, "gamma_f": 1.5}
GIVEN = {
    "evaluate": DESIGN,
    "fixed-length": {"blocklength": 20},
    "simulate": DESIGN | {"packets": 300},
}
STORED = ("--engine", "inline", "--out", "out")
each_command = pytest.mark.parametrize("command", GIVEN)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.json").write_text(json.dumps(STUDY))


@pytest.fixture
def computed(monkeypatch):
    """The crossovers that get computed. At those in ``.before`` a function is called first."""

    class Crossovers(list):
        before: dict

    crossovers, answer = Crossovers(), Worker.answer
    crossovers.before = {}

    def spy(self, study, *helpers):
        crossovers.append(study.channel.crossover)
        crossovers.before.get(crossovers[-1], lambda: None)()
        return answer(self, study, *helpers)

    monkeypatch.setattr(Worker, "answer", spy)
    return crossovers


def ask(command, *more, **changes):
    given = (GIVEN[command] | changes).items()
    flags = [word for key, value in given for word in ("--" + key.replace("_", "-"), value)]
    return vlnsf(command, "study.json", *flags, *more)


def in_python(command, **options):
    return getattr(vlnsf_ray, command.replace("-", "_"))(STUDY, **GIVEN[command], **options)


@each_command
def test_stored_rows_are_the_plain_ones_and_are_not_computed_twice(command, computed):
    plain = ask(command, "--json").rows
    assert [path.name for path in Path().iterdir()] == ["study.json"]
    assert ask(command, *STORED, "--json").rows == plain
    computed.clear()
    again = ask(command, *STORED)
    assert "Already in out: 3 of 3 studies" in again.err
    assert again.out == ask(command).out
    assert len(computed) == 3
    assert vlnsf("results", "out", "--json").rows == plain
    table = in_python(command)
    assert in_python(command, out="out", engine="inline") == table == vlnsf_ray.load_results("out")
    assert pq.read_table("out/results.parquet").to_pylist() == table.to_pylist()
    assert vlnsf("results", "out", "--trials").code == 2


def test_the_study_column_of_evaluate_is_that_of_run():
    keys = [study.key for study in load_campaign(STUDY).studies]
    assert [row["study"] for row in ask("evaluate", *STORED, "--json").rows] == keys


def test_every_argument_and_the_command_decide_the_key():
    fading = STUDY | {"channel": {"kind": "rayleigh", "snr_db": 5}}
    fading["requirement"] = STUDY["requirement"] | {"bound": "tight"}
    campaign, rounds = (
        load_campaign(fading),
        {"n": [17, 10], "n_f": 3, "gamma_dec": 7, "gamma_f": 0},
    )
    keys = [campaign.studies[0].key]
    for command, usual in GIVEN.items():
        usual = usual | {"n_p": 2}
        variants = [usual]
        for name in ARGUMENTS[command]:
            if name == "schedule":
                variants += [{name: rounds | {"n_p": n_p}} for n_p in (2, 3)]
            elif "symbols" not in name:
                variants.append(usual | {name: 0.5 if name in "qs" else usual.get(name, 9) + 1})
        keys += [for_command(campaign, command, each).studies[0].key for each in variants]
    assert len(set(keys)) == len(keys) > 25


@pytest.mark.parametrize(
    ("command", "change"),
    [
        ("evaluate", {"gamma_dec": 8}),
        ("fixed-length", {"blocklength": 21}),
        ("simulate", {"packets": 9}),
    ],
)
def test_other_arguments_add_rows_of_their_own(command, change):
    first = ask(command, *STORED, "--json").rows
    second = ask(command, *STORED, "--json", **change)
    assert second.rows == ask(command, "--json", **change).rows != first
    assert "With the 3 studies of other runs" in second.err
    every = vlnsf("results", "out", "--all", "--json").rows
    assert sorted(map(str, every)) == sorted(map(str, first + second.rows))


def test_a_folder_takes_the_rows_of_one_command():
    ask("evaluate", *STORED)
    before = snapshot(Path("out"))
    for refused in (ask("simulate", *STORED), vlnsf("run", "study.json", *STORED)):
        assert refused.code == 2
        assert "out holds rows of `vlnsf evaluate`" in refused.err
    assert snapshot(Path("out")) == before


@each_command
def test_bad_arguments_and_options_leave_no_folder(command):
    for refused in (ask(command, *STORED, n_p=2), ask(command, *STORED, "--workers", 2)):
        assert refused.code == 2
    assert not Path("out").exists()


@each_command
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_prints_the_finished_rows(command, computed, sent):
    whole = ask(command, "--json").rows
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    computed.before[0.06] = lambda: signal.raise_signal(sent)
    try:
        cut, as_table = ask(command, "--json"), ask(command)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (cut.code, json.loads(cut.out)) == (130, whole[:2])
    assert "Interrupted with 2 of 3 studies finished" in cut.err
    assert "0.04" in as_table.out


def test_an_interrupt_in_python_prints_them_too(computed, capsys):
    def interrupt():
        raise KeyboardInterrupt

    computed.before[0.06] = interrupt
    with pytest.raises(KeyboardInterrupt):
        in_python("fixed-length")
    assert "0.04" in capsys.readouterr().out


@each_command
def test_a_failure_is_raised_without_options_and_otherwise_stored_and_retried(command, computed):
    whole = ask(command, "--json").rows
    computed.before[0.04] = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        in_python(command)
    failed = ask(command, *STORED)
    assert failed.code == 1
    assert "crossover 0.04: ZeroDivisionError" in failed.out
    alone = ask(command, "--engine", "inline", "--set", "channel.crossover=0.04")
    assert (alone.code, "ZeroDivisionError" in alone.out) == (1, True)
    computed.before.clear()
    computed.clear()
    assert ask(command, *STORED, "--json").rows == whole
    assert computed == [0.04]


def test_a_simulation_is_shared_out_and_resumes_from_its_checkpoint(monkeypatch):
    monkeypatch.setattr(journal, "WORTH_NOTING_SECONDS", 0)
    monkeypatch.setattr(algorithm, "_MOST_PACKETS_A_BATCH", 7)
    monkeypatch.setattr(algorithm, "_cpus", lambda: 1)
    one, run_batch, batches = {"channel": {"crossover": 0.06}}, algorithm.run_batch, []
    whole = in_python("simulate", **one)
    (point,) = for_command(load_campaign(STUDY, changes=one), "simulate", GIVEN["simulate"]).studies
    assert Worker().answer(point, helpers := Elsewhere()).row == Worker().answer(point).row
    assert len(helpers.tasks) == 21

    def counted(*arguments):
        batches.append(None)
        if len(batches) == 30:
            raise KeyboardInterrupt
        return run_batch(*arguments)

    monkeypatch.setattr(algorithm, "run_batch", counted)
    with pytest.raises(KeyboardInterrupt):
        in_python("simulate", out="out", engine="inline", **one)
    assert in_python("simulate", out="out", engine="inline", **one) == whole
    # Of the 43 batches, only the one that was cut short is sent twice.
    assert len(batches) == 44


def test_an_argument_of_another_command_is_refused_before_submission():
    refused = vlnsf("submit", "study.json", "--blocklength", 20)
    assert refused.code == 2
    assert (
        "blocklength: run does not take it; omit it, or set command to fixed-length" in refused.err
    )
    assert "command" in vlnsf("submit", "study.json", "--command", "evalute").err
