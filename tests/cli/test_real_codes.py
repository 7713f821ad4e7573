"""The commands with a real code: what they refuse, and what they show."""

import json
import re
import threading

import pytest

from tests.cli.invoke import vlnsf
from vlnsf_ray.engine import inline
from vlnsf_ray.engine.messages import Drawing
from vlnsf_ray.engine.recorder import Recorder
from vlnsf_ray.evaluation import journal
from vlnsf_ray.views import output

STUDY = {
    "channel": {"kind": "bsc", "crossover": 0.05},
    "requirement": {"bits": 8, "max_latency": 80, "epsilon": 0.01},
    "search": {"rounds": "variable", "max_rounds": 1, "precision": 0.05, "max_packets": 8192},
    "code": {"generators": ["15", "17", "13"]},
}
FRAME = ("--n-tot", 20, "--n-f", 3, "--gamma-dec", 3, "--gamma-f", 1)
ARGUMENTS = {
    "run": ("--engine", "inline"),
    "evaluate": FRAME,
    "simulate": FRAME,
    "fixed-length": (),
}
FADING = {"kind": "rayleigh", "snr_db": 9}


@pytest.fixture
def file_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**tables):
        (tmp_path / "coded.json").write_text(json.dumps(STUDY | tables))
        return "coded.json"

    return write


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize("command", ARGUMENTS)
@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"code": {"generators": ["19", "15"]}}, "is not octal"),
        ({"code": {"generators": ["6", "5"]}}, "is catastrophic"),
        ({"code": {"generators": ["7777", "5"]}}, "is too long"),
        ({"code": {"kind": "turbo"}}, "turbo"),
        ({"code": {"memory": 9}}, "too short to fill the register"),
        ({"code": None}, "search.max_packets limits a real code"),
        ({"requirement": STUDY["requirement"] | {"bits": [8, 257]}}, "give 1 to 256"),
        ({"channel": FADING | {"modulation": ["qpsk", "gaussian"]}}, "not made of bits"),
        ({"search": {"max_packets": 10}}, "search.max_packets"),
    ],
)
def test_bad_input_exits_2_with_the_cause(file_of, tmp_path, command, tables, cause):
    done = vlnsf(command, file_of(**tables), *ARGUMENTS[command])
    assert (done.code, done.out) == (2, "")
    assert cause in flat(done.err)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("command", ["evaluate", "simulate", "fixed-length"])
def test_only_a_study_chooses_generators_and_no_code_takes_a_scale(file_of, command):
    done = vlnsf(command, file_of(code={"memory": 3}), *ARGUMENTS[command])
    assert done.code == 2
    assert "run the study and use the code of its row" in flat(done.err)
    done = vlnsf(command, file_of(channel=FADING), *ARGUMENTS[command], "--n-p", 2, "--s", 0.5)
    assert done.code == 2
    assert "a real code is decoded with s = 1" in done.err


@pytest.mark.slow
def test_every_view_names_the_code_and_sets_it_beside_the_bounds(file_of, tmp_path):
    name = "tail-biting, memory 3, generators 15 17 13"
    shown = flat(vlnsf("run", file_of(), "--engine", "inline").out)
    results = vlnsf("results", "results/coded", "--json")
    (row,) = results.rows
    saved = 1 - row["service_time"] / row["random_coding_time"]
    assert f"code: {name}" in shown
    assert "order" not in shown
    assert "log-odds against all others" in shown
    assert "The last round accepts whatever it has." in shown
    assert f"{row['random_coding_time']:.2f} the best design for a random code;" in shown
    assert f"the design takes {saved:.1%} less" in shown
    assert f"converse_blocklength {row['converse_blocklength']} " in shown

    assert vlnsf("report", "results/coded").code == 0
    page, figures = (
        (tmp_path / "results/coded/report" / each).read_text(encoding="utf-8")
        for each in ("index.html", "comparison.csv")
    )
    assert f"<dd>{name}</dd>" in page
    assert f"<strong>{row['converse_blocklength']}</strong> no fixed-length code" in page
    drawn = dict(zip(*(line.split(",") for line in figures.splitlines()), strict=True))
    assert float(drawn["random_coding_time"]) == pytest.approx(row["random_coding_time"])

    (tmp_path / "row.json").write_text(results.out)
    simulated = vlnsf("simulate", file_of(code={"memory": 3}), "--schedule", "row.json").out
    assert f"code: {name}" in simulated
    assert "The measurement is within the prediction" in simulated
    fixed = vlnsf("fixed-length", file_of(), "--blocklength", 30).out
    assert "averaged posteriors of 8,192 packets" in flat(fixed)
    assert "random_coding_epsilon" in fixed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "design"), [("evaluate", FRAME), ("fixed-length", ("--blocklength", 20))]
)
def test_counting_shows_its_packets_and_times_only_those_in_hand(
    file_of, monkeypatch, command, design
):
    monkeypatch.setattr(journal, "WORTH_NOTING_SECONDS", 0)
    monkeypatch.setattr(output, "_SECONDS_BETWEEN_LOG_LINES", 0)
    advance, record = journal.TaskProgress.advance, Recorder.record
    seen = threading.Event()

    def advance_and_be_seen(*arguments):
        """The engine looks at the packets from another thread, which would miss most steps."""
        before = journal.current_journal().drawn
        seen.clear()
        advance(*arguments)
        assert journal.current_journal().drawn == before or seen.wait(60)

    def record_and_tell(recorder, event):
        record(recorder, event)
        if isinstance(event, Drawing):
            seen.set()

    monkeypatch.setattr(inline, "TICK_SECONDS", 0.001)
    monkeypatch.setattr(journal.TaskProgress, "advance", advance_and_be_seen)
    monkeypatch.setattr(Recorder, "record", record_and_tell)
    channel = {"kind": "awgn", "snr_db": 20, "modulation": "16qam"}
    requirement = STUDY["requirement"] | {"epsilon": 5e-2}
    # Too few packets for ladders, so that errors are counted.
    link = file_of(channel=channel, requirement=requirement, search={"max_packets": 2**16})
    done = vlnsf(command, link, *design)
    shown = re.findall(r"([\d,]+) of ([\d,]+) packets, about", done.err)
    assert shown[0] == ("512", "8,192")
    assert re.search(r"of 8,192 packets, about 1 s left for these; [\d,]+ may be needed", done.err)
    assert "rough guess" not in done.err
    assert len(shown) > 16
