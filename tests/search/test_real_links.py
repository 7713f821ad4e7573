"""Searches on real links: whole symbols, headers, delays, free feedback and airtime."""

import pytest

from tests.marks import only
from tests.oracles.studies import Elsewhere, best_row, design_of, make_study
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.cache import ByteCache
from vlnsf_ray.spec.campaign import load_campaign

SMALL = {"bits": 10, "max_latency": 120, "epsilon": 1e-2}
LASTING = {"snr_db": 7, "receive_antennas": 2, "diversity_branches": 2}
LINKS = {
    "delay": ({"kind": "bsc", "crossover": 0.08, "feedback_delay": 9, "header_uses": 2}, 1),
    "symbols": ({"kind": "awgn", "snr_db": -2, "feedback_delay": 5, "objective": "airtime"}, 4),
    "free": ({"kind": "biawgn", "snr_db": 0, "feedback_n_f": 0, "header_uses": 1}, 3),
    "free-delayed": (
        {"kind": "bec", "erasure": 0.4, "feedback_n_f": 0, "feedback_delay": 25}
        | {"objective": "airtime"},
        5,
    ),
    "lasting": (
        {"kind": "rayleigh", **LASTING, "header_uses": 1, "feedback_delay": 10, "feedback_n_f": 2}
        | {"feedback_p_sc": 0.02, "feedback_p_cs": 1e-3, "objective": "airtime"},
        8,
    ),
}


def search(link, **keys):
    settings, unit = LINKS[link]
    keys = {
        "multiple_of": unit,
        "precision": 0.05,
        "trials": 30,
        "n_f": (0,) if settings.get("feedback_n_f") == 0 else (1, 2, 4),
    } | keys
    keys |= {"n_p": (2, 3)} if link == "lasting" else {}
    study = make_study(**settings, **SMALL, search=keys)
    row = Worker().optimize(study).row
    assert row["feasible"], row["reason"]
    assert (
        study.channel.free_timing.timeline(design_of(row).schedule)[-1].known
        <= SMALL["max_latency"]
    )
    assert {n % unit for n in [row["fixed_blocklength"], *(r["n"] for r in row["schedule"])]} == {0}
    again = Worker().evaluate(study.changed(seed=1), design_of(row))
    assert again[row["objective"]] == pytest.approx(row[row["objective"]], rel=0.01)
    assert again["epsilon"] < 1.06 * SMALL["epsilon"]
    return row[row["objective"]]


@pytest.mark.slow
@pytest.mark.parametrize("link", only(LINKS.keys() - {"lasting"}, LINKS))
def test_every_strategy_keeps_to_the_link_and_none_beats_the_grid(link):
    grid = search(link, strategy="grid")
    assert search(link) == pytest.approx(grid, rel=0.003)
    assert search(link, strategy="joint") > 0.997 * grid
    assert search(link, rounds="variable", max_rounds=3) <= search(link, max_rounds=3)


@pytest.mark.slow
def test_a_frame_whose_timeouts_the_search_missed_gets_another_round():
    """Two rounds look enough to the search, but have three times the target on fresh packets."""
    link = {"snr_db": 10, "receive_antennas": 4, "diversity_branches": 4, "epsilon": 1e-6}
    keys = {"n_tot": (37,), "n_f": (5,), "n_p": (6,), "precision": 0.1}
    row, trials = Worker().optimize(make_study("rayleigh", **link, search=keys))[:2]
    assert list(trials["max_rounds"]) == [2, 3]
    assert (row["feasible"], row["max_rounds"]) == (True, 3)


def test_each_objective_wins_on_its_own_time():
    link = {"crossover": 0.08, "feedback_delay": 12, "feedback_n_f": 0, **SMALL}
    quick, thrifty = (best_row("bsc", **link, objective=o) for o in ("service_time", "airtime"))
    assert quick["service_time"] < thrifty["service_time"]
    assert thrifty["airtime"] < quick["airtime"]


def test_divisors_fill_the_deadline_together_with_their_delay():
    row = best_row("bsc", crossover=0.08, feedback_delay=7, **SMALL, search={"n_tot": "divisors"})
    assert row["max_rounds"] * (row["n_tot"] + 7) == 120


@pytest.mark.slow
def test_free_feedback_reaches_nine_tenths_of_the_capacity_of_the_bsc():
    """Polyanskiy, Poor and Verdú (2011) state that it does so in under 200 channel uses."""
    asked = {"bits": 90, "max_latency": 800, "epsilon": 1e-3, "search": {"n_tot": (1,)}}
    assert 180 < best_row("bsc", crossover=0.11, feedback_n_f=0, **asked)["service_time"] < 200


@pytest.mark.slow
def test_whole_packets_do_not_depend_on_caches_or_on_who_draws_them(monkeypatch):
    keys = {"n_tot": (30, 40), "n_f": (3,), "n_p": (3,), "s": (0.6,), "precision": 0.02}
    study = make_study("rayleigh", **LASTING, **SMALL, bound="tight", search=keys)
    expected = Worker().optimize(study)[:2]
    used = Worker()
    used.optimize(make_study("rayleigh", **LASTING, **SMALL | {"epsilon": 0.03}, search=keys))
    assert used.optimize(study)[:2] == expected

    assert Worker().optimize(study, Elsewhere())[:2] == expected
    monkeypatch.setattr(
        "vlnsf_ray.evaluation.source.ByteCache", lambda limit, size: ByteCache(3e6, size)
    )
    assert Worker().optimize(study)[:2] == expected


@pytest.mark.parametrize(
    ("channel", "key"),
    [
        ({"kind": "rayleigh", "snr_db": 10}, "922a0e470be5cc76f519"),
        (
            {"kind": "rician", "snr_db": 3, "k_factor": 2, "blocks_per_round": 2},
            "721b43b68eab848d2e26",
        ),
        (
            {
                "kind": "bsc",
                "crossover": 0.1,
                "feedback_n_f": 2,
                "feedback_p_sc": 0.1,
                "feedback_p_cs": 0.01,
            },
            "b4eea6623cb7c88fc009",
        ),
    ],
)
def test_a_study_without_the_new_keys_has_the_hash_that_release_0_1_0_gave_it(channel, key):
    assert load_campaign({"channel": channel, "requirement": SMALL}).studies[0].key == key
