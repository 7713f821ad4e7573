"""The protocol, run for real, never does worse than a bound promises."""

import math

import pytest

import vlnsf_ray
from tests.marks import long, only
from tests.simulator.random_cases import KINDS, excesses, random_case

FRAMES = {
    "biawgn": ({"snr_db": 0}, {"n_tot": 12, "n_f": 3, "gamma_f": -0.5}),
    "rayleigh": ({"snr_db": 10}, {"n_tot": 9, "n_f": 2, "n_p": 2, "gamma_f": 8}),
}


def simulate_frame(kind, bits, margin, packets):
    channel, frame = FRAMES[kind]
    return vlnsf_ray.simulate(
        channel={"kind": kind, **channel},
        requirement={"bits": bits, "max_latency": 60, "epsilon": 0.1},
        search={"precision": 0.05},
        gamma_dec=bits * math.log(2) + margin,
        packets=packets,
        **frame,
    ).to_pylist()[0]


@pytest.mark.parametrize("bits", range(4, 11))
@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.slow
def test_theorem_1_holds_with_all_three_error_events_at_work(kind, bits):
    row = simulate_frame(kind, bits, 4, 20_000)
    assert excesses(row) == []
    assert row["within_bound"]
    assert min(row[f"errors_{event}"] for event in ("undetected", "false_ack", "timeout")) > 0


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.slow
def test_theorem_1_is_exact_once_wrong_codewords_no_longer_cross(kind):
    row = simulate_frame(kind, 4, 14, 100_000)
    for time in ("service_time", "receiver_latency"):
        assert row[time] == pytest.approx(row[f"bound_{time}"], abs=4.5 * row[f"{time}_stderr"])
    for event in ("false_ack", "timeout"):
        expected = row[f"bound_epsilon_{event}"] * row["packets"]
        assert expected > 1000
        assert row[f"errors_{event}"] == pytest.approx(expected, abs=4.5 * math.sqrt(expected))


@pytest.mark.parametrize("seed", only({0, 1}, range(4)))
@pytest.mark.parametrize("bound", ["theorem1", "tight"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_no_random_design_exceeds_its_bound(kind, bound, seed):
    packets = 4000 if kind in ("flips", "erased-pairs") else 20_000
    row = vlnsf_ray.simulate(**random_case(seed, kind, bound), packets=packets).to_pylist()[0]
    assert excesses(row) == []
    assert row["within_bound"]


@pytest.mark.parametrize(
    ("kind", "bound"),
    [
        ("biawgn", "tight"),
        ("rayleigh", "theorem1"),
        long("biawgn", "theorem1"),
        long("rayleigh", "tight"),
    ],
)
@pytest.mark.slow
def test_a_searched_schedule_keeps_its_promise(kind, bound):
    study = {
        "channel": {"kind": kind, **FRAMES[kind][0]},
        "requirement": {"bits": 6, "max_latency": 80, "epsilon": 0.01, "bound": bound},
        "search": {"rounds": "variable", "max_rounds": 3, "precision": 0.05},
    }
    best = vlnsf_ray.optimize(study, engine="inline")
    row = vlnsf_ray.simulate(study, schedule=best, packets=50_000).to_pylist()[0]
    assert excesses(row) == []
    assert row["epsilon_lower"] <= 0.01
    assert row["service_time_lower"] <= best["service_time"][0].as_py()
