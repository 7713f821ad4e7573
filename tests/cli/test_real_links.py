"""Real links from the command line: their files, their refusals and their views."""

import re
from pathlib import Path

import pytest

from tests.cli.invoke import vlnsf
from vlnsf_ray.spec.campaign import load_campaign

JOB = Path(__file__).parents[2] / "jobs" / "nr-urllc.toml"
TIMING = ["channel.feedback_delay=20", "channel.header_uses=2", "channel.uses_per_ms=100"]


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def study_file(folder, kind):
    assert vlnsf("init", "--channel", kind, folder / "study.toml").code == 0
    return folder / "study.toml"


def test_init_writes_the_5g_job_under_the_files_own_name(tmp_path):
    for name in ("nr-urllc.toml", "mine.json"):
        assert vlnsf("init", "--example", "nr-urllc", tmp_path / name).code == 0
    assert (tmp_path / "nr-urllc.toml").read_text() == JOB.read_text()
    assert JOB.is_symlink()
    mine = load_campaign(tmp_path / "mine.json")
    assert (mine.name, mine.studies) == ("mine", load_campaign(JOB).studies)
    assert vlnsf("init", "--example", "nr-urllc", "--channel", "bsc", tmp_path / "x").code == 2
    assert "nr-urllc" in vlnsf("init", "--example", "lte", tmp_path / "x").err


@pytest.mark.parametrize("kind", ["awgn", "rayleigh", "rician", "bec"])
def test_every_key_that_a_template_suggests_is_accepted(tmp_path, kind):
    file = study_file(tmp_path, kind)
    file.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", file.read_text()))
    (study,) = load_campaign(file).studies
    assert (study.channel.free_timing.delay, study.search.multiple_of) == (20, 12)


@pytest.mark.parametrize(
    ("kind", "pairs", "cause"),
    [
        ("biawgn", ["channel.receive_antennas=2"], "the biawgn channel takes"),
        ("awgn", ["channel.diversity_branches=2"], "the awgn channel takes"),
        ("bsc", ["channel.modulation=qpsk"], "the bsc channel takes"),
        ("awgn", ["channel.modulation=8psk"], "is unknown"),
        ("rayleigh", ["channel.receive_antennas=257"], "256"),
        ("rayleigh", ["channel.diversity_branches=0"], "diversity_branches"),
        (
            "rayleigh",
            ["channel.feedback_delay=398", "search.n_tot=divisors"],
            "leaves no room for a round",
        ),
        ("rayleigh", ["channel.feedback_delay=-1"], "feedback_delay"),
        ("rayleigh", ["channel.header_uses=399"], "header_uses = 399"),
        ("rayleigh", ["channel.feedback_n_f=0", "channel.feedback_antennas=2"], "remove one"),
        ("biawgn", ["channel.feedback_n_f=2"], "feedback_p_sc"),
        ("biawgn", ["search.n_f=0"], "free feedback"),
        ("biawgn", ["search.multiple_of=400"], "multiple of 400"),
        ("biawgn", ["requirement.max_latency_ms=1"], "both set the deadline"),
        ("biawgn", ["channel.uses_per_ms=0"], "uses_per_ms"),
    ],
)
def test_a_link_that_cannot_be_exits_2_with_the_cause(tmp_path, kind, pairs, cause):
    file, out = study_file(tmp_path, kind), tmp_path / "out"
    finished = vlnsf("run", file, "--engine", "inline", "--out", out, *settings(*pairs))
    assert (finished.code, cause in finished.err, out.exists()) == (2, True, False), finished.err


def test_a_deadline_in_ms_is_rounded_down_and_needs_a_symbol_rate(tmp_path):
    file = study_file(tmp_path, "bsc")
    file.write_text(file.read_text().replace("max_latency = 400", "max_latency_ms = [0.29, 0.999]"))
    assert "add channel.uses_per_ms" in vlnsf("fixed-length", file).err
    studies = load_campaign(file, overrides=["channel.uses_per_ms=100"]).studies
    assert [each.requirement.max_latency for each in studies] == [29, 99]


def test_a_schedule_is_shown_with_its_delays_and_in_milliseconds(tmp_path):
    (schedule := tmp_path / "rounds.json").write_text(
        '[{"n": 50, "n_f": 3, "gamma_dec": 30, "gamma_f": 1}, {"n": 40, "gamma_dec": 25}]'
    )
    arguments = ["evaluate", study_file(tmp_path, "bsc"), "--schedule", schedule]
    (row,) = vlnsf(*arguments, *settings(*TIMING), "--json").rows
    text = " ".join(vlnsf(*arguments, *settings(*TIMING)).out.split())
    assert "feedback delay 20 uses, header 2 uses, 100 uses a ms" in text
    assert "within 400 channel uses (4 ms)" in text
    assert "ends at 1 50 3 30 1 73 2 40 0 25 - 113" in text
    assert f"airtime {row['airtime']:.2f} channel uses occupied" in text
    assert f"still undelivered 1 50 0.5 {1 - row['delivered'][0]:.3g} 2 113 1.13" in text
    assert "airtime " not in vlnsf(*arguments).out


def test_a_sweep_shows_the_airtime_that_it_minimised(tmp_path):
    asked = settings(*TIMING, "requirement.objective=airtime", "requirement.bits=[20, 30]")
    design = ["--n-tot", 50, "--n-f", 3, "--gamma-dec", 30, "--gamma-f", 1]
    arguments = ["evaluate", study_file(tmp_path, "bsc"), *asked, *design]
    text = " ".join(vlnsf(*arguments).out.split())
    assert "least airtime" in text
    for row in vlnsf(*arguments, "--json").rows:
        times = f"{row['airtime']:.2f} {row['delivery_time']:.2f}"
        assert f"{times} {row['airtime'] / 100:.3g} {row['rate']:.3g}" in text
