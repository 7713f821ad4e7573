"""The terminal and the page give the same verdict, and it claims no more than was shown."""

import html
import logging
import re

import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.oracles.studies import best_row
from tests.report.campaigns import make_store
from vlnsf_ray.baseline.dropping import Dropping
from vlnsf_ray.baseline.shortest import Rival
from vlnsf_ray.baseline.winner import winner_columns
from vlnsf_ray.report import write
from vlnsf_ray.store.schema import results_table

DESIGN = {"service_time": 80.0, "receiver_latency": 70.0, "airtime": 60.0, "fixed_q": 1.0}
WINS = DESIGN | {"winner": "variable-length", "fixed_blocklength": 100, "fixed_time": 100.0}
LTE = {"code": '{"kind": "lte"}'}
EARLY = {"fixed_method": None}


@pytest.fixture
def told(tmp_path, monkeypatch):
    """The words of the terminal and of the page, for one row or for a sweep of that row."""
    monkeypatch.setattr(write, "draw_charts", lambda *_: [])

    def told(columns, **tables):
        make_store(tmp_path, edit=lambda _, row: row | columns, **tables)
        page = re.sub("<[^>]*>", " ", vlnsf_ray.write_report(tmp_path).read_text(encoding="utf-8"))
        texts = vlnsf("results", tmp_path).out, html.unescape(page)
        return [" ".join(text.split()) for text in texts]

    return told


@pytest.mark.parametrize(
    ("columns", "said", "unsaid"),
    [
        (WINS, "Feedback wins: its average service time is 20.0% less", "price"),
        (WINS, "Theorem 1 is looser than the fixed-length code's RCU", "s = 1"),
        (WINS | {"bound": "tight"}, "The tight bound at s = 1 is looser", "Theorem 1 is looser"),
        (WINS | {"bound": "tight", "s": 0.5, "fixed_method": "RCUs"}, "wins", "strength"),
        (WINS | {"fixed_method": "RCUs at s = 1"}, "a shorter code may well exist", "price"),
        (WINS | {"warning": "The winner is too close to call: x"}, "It is too close", "k wins"),
        (WINS | {"max_rounds": 1} | EARLY, "uses no feedback: it is a fixed", "Feedback wins"),
        (
            WINS | {"objective": "airtime", "delivery_time": 130.0},
            "The price is time: a packet is decoded after 130.0 channel uses on average, against",
            "out of date",
        ),
        (WINS | {"objective": "airtime"}, "Airtime includes the feedback", "price"),
        (
            WINS | LTE | {"fixed_time": 50.0, "code_blocklength": 160, "code_time": 160.0},
            "same code meets the target in 160 channel uses. Feedback wins: its average service "
            "time is 50.0% less",
            "strength",
        ),
        (WINS | LTE, "No fixed length of this code was found", "Feedback wins"),
        (WINS | LTE | EARLY, "No winner is named", "No fixed length of this code"),
        (WINS | {"channel": "awgn"} | EARLY, "a code of 100 channel uses", "Feedback wins"),
    ],
)
def test_the_verdict_of_one_study(told, columns, said, unsaid):
    for text in told(columns):
        assert said in text
        assert unsaid not in text


def test_a_sweep_has_each_caveat_once(told):
    columns = WINS | {"objective": "airtime", "delivery_time": 130.0}
    terminal, page = told(columns, channel={"snr_db": [0, 1, 2]})
    for text in (terminal, page):
        assert text.count("different strength") == text.count("Airtime includes the feedback") == 1
    assert "Less airtime can cost delivery time" in terminal
    assert "In 3 feedback saves airtime, but packets arrive later" in page


@pytest.mark.parametrize("search", [{}, {"rounds": "variable"}])
@pytest.mark.slow
def test_a_receiver_without_a_threshold_shows_versions_instead(tmp_path, search, monkeypatch):
    def with_versions(_, row):
        rounds = zip(row["schedule"], [0, 2, 3, 1] * 4, strict=False)
        schedule = [each | {"gamma_dec": None, "rv": rv} for each, rv in rounds]
        return row | {"schedule": schedule, "gamma_dec": None, "code": '{"kind": "nr"}'}

    make_store(tmp_path, edit=with_versions, search=search)
    terminal = " ".join(vlnsf("results", tmp_path).out.split())
    assert "gamma_dec" not in terminal
    assert ("round n n_f rv" if search else "rv 0 2 3 1 0") in terminal
    page = vlnsf_ray.write_report(tmp_path).read_text(encoding="utf-8")
    assert "<th>RV</th>" in page
    assert "<sub>dec</sub>" not in page
    rounds = (tmp_path / "report" / "schedule.csv").read_text().splitlines()
    assert [line.rpartition(",")[2] for line in rounds[:4]] == ["rv", "0", "2", "3"]


@pytest.mark.parametrize("rival", [Rival(), Rival(50, Dropping(50, 1.0), (40.0, 50.0))])
def test_one_round_never_wins(rival):
    row = {"objective": "service_time", "feasible": True, "service_time": 45.0, "warning": None}
    for code_rival in (None, rival):
        alone, repeated = (
            winner_columns(row | {"max_rounds": n}, rival, code_rival) for n in (1, 2)
        )
        assert (alone["winner"], alone.get("warning")) == ("fixed-length", None)
        assert repeated["winner"] == "variable-length"


@pytest.mark.parametrize(
    ("columns", "is_outdated"),
    [
        (WINS | EARLY, False),
        (WINS | {"channel": "awgn"}, False),
        (WINS | EARLY | {"channel": "awgn"}, True),
        (WINS | EARLY | {"channel": "my-own"}, True),
        (WINS | EARLY | LTE, True),
        (WINS | EARLY | {"max_rounds": 1}, True),
        (WINS | EARLY | {"q": 0.9, "fixed_q": None, "fixed_time": None}, True),
    ],
)
def test_corrected_verdicts_are_mentioned_once(tmp_path, caplog, monkeypatch, columns, is_outdated):
    monkeypatch.setattr(write, "draw_charts", lambda *_: [])
    make_store(tmp_path, edit=lambda _, row: row | columns, channel={"snr_db": [0, 1, 2]})
    study = {
        "name": "made-up",
        "channel": {"kind": "biawgn", "snr_db": [0, 1, 2]},
        "requirement": {"bits": 30, "max_latency": 400, "epsilon": 1e-5},
    }
    notice = "3 studies have a verdict from an earlier release"
    finished = vlnsf("results", tmp_path)
    assert (finished.out + finished.err).count(notice) == is_outdated
    assert ("into a new folder" in finished.err) == is_outdated
    for read in (
        lambda: vlnsf_ray.load_results(tmp_path),
        lambda: vlnsf_ray.show(tmp_path),
        lambda: vlnsf_ray.write_report(tmp_path),
        lambda: vlnsf_ray.optimize(study, out=tmp_path, engine="inline"),
    ):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "vlnsf_ray"):
            read()
        assert caplog.text.count(notice) == is_outdated
    assert (tmp_path / "report" / "index.html").read_text().count(notice) == is_outdated
    assert set(vlnsf_ray.load_results(tmp_path)["winner"].to_pylist()) == {"variable-length"}


def shown(capsys, row):
    vlnsf_ray.show(results_table([row], "link"))
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_a_good_code_sent_once_gives_feedback_no_credit(capsys):
    link = {"snr_db": 0, "feedback_snr_db": -10, "bits": 16, "max_latency": 100, "epsilon": 1e-3}
    search = {"rounds": "variable", "precision": 0.02, "max_rounds": 2, "max_packets": 2**16}
    row = best_row("awgn", **link, code={"kind": "lte"}, search=search)
    assert (row["max_rounds"], row["winner"]) == (1, "fixed-length")
    assert row["code_blocklength"] == pytest.approx(38, abs=1)
    assert "so it uses no feedback" in shown(capsys, row)


@pytest.mark.slow
def test_a_weak_code_gives_feedback_no_blame(capsys):
    link = {"snr_db": 3, "modulation": "16qam", "bits": 20, "max_latency": 120, "epsilon": 1e-2}
    code = {"generators": ["23", "35", "27"], "termination": "zero-tail"}
    row = best_row("awgn", **link, code=code)
    assert (row["code_blocklength"], row["winner"]) == (41, "variable-length")
    assert row["fixed_blocklength"] < row["service_time"] == pytest.approx(32.5, abs=0.5)
    assert "Feedback wins" in shown(capsys, row)
