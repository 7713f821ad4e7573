"""Grants from the command line: the examples, the views, the store and the report."""

import csv
import json
from pathlib import Path

import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.oracles.grant_links import LINKS, study_of
from vlnsf_ray.spec.campaign import load_campaign

JOBS = Path(__file__).parents[2] / "jobs"
QUICK = ["requirement.bits=64", "requirement.epsilon=0.03", "channel.resource_blocks=8"]
QUICK += ["search.symbols=[2, 4]", "search.max_rounds=2", "channel.header_uses=24"]
QUICK = [word for pair in QUICK for word in ("--set", pair)]


def flat(finished):
    assert finished.code == 0, finished.err
    return " ".join(finished.out.split())


def test_the_uplink_example_is_the_prototypes_link(tmp_path):
    assert vlnsf("init", "--example", "nr-pusch", tmp_path / "link.toml").code == 0
    (study,) = load_campaign(tmp_path / "link.toml").studies
    assert study.key == study_of(LINKS["uplink"]["channel"], max_latency_ms=1).key
    assert study.key == load_campaign(JOBS / "nr-pusch.toml").studies[0].key


def test_an_illegal_grant_exits_2():
    done = vlnsf(
        "evaluate", JOBS / "nr-pdsch.toml", "--schedule", '[{"symbols": 14, "prbs": 8, "mcs": 12}]'
    )
    assert (done.code, "TS 38.214 §5.1.2.1); give 13" in done.err) == (2, True)


@pytest.mark.slow
def test_each_round_is_shown_as_a_scheduler_states_it():
    grants = json.dumps(LINKS["downlink"]["schedule"])
    few = "--set", "search.max_packets=4096", "--set", "channel.snr_db=0"
    text = flat(vlnsf("evaluate", JOBS / "nr-pdsch.toml", "--schedule", grants, *few))
    for line in (
        "within 112 symbols (4 ms)",
        "PDCCH slot 0, 0 slot 5, 0 slot 0 5 start, length 1, 4 1, 4",
        "PRBs 8 (0 to 7) 12 (39 to 50) MCS 12 10",
        "QPSK, 449/1024 QPSK, 308/1024 TBS 256 256 version 0 3 DMRS symbols 1 1",
        "PUCCH slot 3, 12+1",
        "decoded [ms] 0.357 2.857",
        *("data not decoded", "missed grant", "misread feedback"),
    ):
        assert line in text


@pytest.mark.slow
def test_a_sweep_is_stored_shown_drawn_and_evaluated_again(tmp_path):
    out, link = tmp_path / "out", JOBS / "nr-pdsch.toml"
    arguments = [*QUICK, "--set", "channel.snr_db=[-20, 3]", "--engine", "inline"]
    text = flat(vlnsf("run", link, *arguments, "--out", out))
    weak, row = vlnsf("results", out, "--json").rows
    assert (weak["feasible"], row["max_rounds"]) == (False, 2)
    first = row["schedule"][0]
    assert f"{first['symbols']}×{first['prbs']} MCS {first['mcs']} + " in text
    assert "MCS" in flat(vlnsf("results", out, "--trials"))
    assert "mcs" in vlnsf_ray.load_optuna_study(out, row["study"]).trials[0].params

    page = Path(vlnsf_ray.write_report(out))
    assert "missed grant" in page.read_text()
    drawn = list(csv.DictReader(page.with_name("slots.csv").read_text().splitlines()))
    starts = [14 * int(each["slot"]) + int(each["start_symbol"]) for each in drawn]
    assert starts == [each["start"] for each in row["timeline"]]

    (tmp_path / "row.json").write_text(json.dumps(row))
    same = [*QUICK, "--set", "channel.snr_db=3"]
    again = vlnsf("evaluate", link, *same, "--schedule", tmp_path / "row.json", "--json").rows[0]
    assert again["schedule"] == row["schedule"]
    (once,) = vlnsf("fixed-length", link, *same, "--json").rows
    assert (once["schedule"], once["airtime"]) == (row["code_schedule"], row["code_time"])


@pytest.mark.slow
def test_curves_of_grants_are_shown_and_drawn(tmp_path):
    link = JOBS / "nr-pusch.toml"
    sweep = [*QUICK, "--set", "channel.snr_db=[-3, 0]", "--engine", "inline"]
    grant = "--schedule", '[{"symbols": 2, "prbs": 5, "mcs": 11, "cdm_groups": 1}]'
    for command, more in (
        ("evaluate", grant),
        ("simulate", (*grant, "--packets", 300)),
        ("fixed-length", ()),
    ):
        assert "-3" in flat(vlnsf(command, link, *sweep, *more, "--out", tmp_path / command))
        assert "PUSCH" in Path(vlnsf_ray.write_report(tmp_path / command)).read_text()
