"""Whole studies through the command line: time, growth with size, and the three strategies."""

import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import (
    CHANNELS,
    PAPER,
    RAYLEIGH,
    VLNSF,
    Reading,
    Usage,
    best_seconds,
    run_command,
)
from tests.oracles.grant_links import LINKS
from vlnsf_ray import optimize


def _inline(channel: dict[str, Any], **requirement: float) -> Usage:
    study = {"channel": channel, "requirement": PAPER | requirement}
    return run_command("run", study, "--engine", "inline", one_core=True)


def _billion_normals() -> None:
    rng = np.random.default_rng(0)
    for _ in range(10**9 // 50_000):
        np.logaddexp(0, rng.standard_normal(50_000))


def whole_study() -> Iterator[Reading]:
    """From the command's start to its exit, with the kernels already compiled."""
    yardstick = best_seconds(_billion_normals, 1)
    for (name, channel), share in zip(CHANNELS.items(), (0.25, 0.75), strict=True):
        seconds = min(_inline(channel).seconds for _ in range(3))
        detail = f"{seconds:.2f} s against {yardstick:.1f} s"
        yield Reading(
            f"{name} inline, over 1e9 NumPy symbols", seconds / yardstick, detail, None, share
        )
    for (name, channel), limit in zip(CHANNELS.items(), (30, 60), strict=True):
        usage = run_command("run", {"channel": channel, "requirement": PAPER})
        yield Reading(f"{name} on Ray, its start included: seconds", usage.seconds, at_most=limit)
    seconds = best_seconds(
        lambda: subprocess.run([VLNSF, "--help"], capture_output=True, check=True)
    )
    yield Reading("vlnsf --help: seconds", seconds, at_most=0.5)


def _job(name: str, **tables: dict[str, Any]) -> dict[str, Any]:
    """A study file of jobs/, with some keys changed."""
    path = Path(__file__).parents[1] / "jobs" / f"{name}.toml"
    job = tomllib.loads(path.read_text(encoding="utf-8"))
    return job | {key: job.get(key, {}) | table for key, table in tables.items()}


def _against(plain: Usage, others: dict[str, dict[str, Any]]) -> Iterator[Reading]:
    for name, study in others.items():
        usage = run_command("run", study)
        detail = f"{usage.seconds:.0f} s, {usage.peak['worker'] / 1e9:.1f} GB"
        yield Reading(f"{name}: times as long", usage.seconds / plain.seconds, detail, at_most=3)


def grants() -> Iterator[Reading]:
    """The uplink example, and how a wide carrier or a large block changes its time."""
    usage = run_command("run", _job("nr-pusch"))
    yield Reading("nr-pusch: airtime", usage.rows[0]["airtime"], at_most=268)
    yield Reading("nr-pusch: sent once", usage.rows[0]["code_time"], at_most=432)
    yield Reading("nr-pusch: seconds", usage.seconds, at_most=120)
    yield Reading("nr-pusch: largest worker, GB", usage.peak["worker"] / 1e9, at_most=2)
    need = {"bits": 12000, "max_latency_ms": 4, "epsilon": 1e-3}
    large = {"channel": LINKS["1,500 bytes"]["channel"], "requirement": need}
    wide = _job("nr-pusch", channel={"resource_blocks": 273})
    yield from _against(usage, {"273 PRBs": wide, "1,500 bytes": large})


def long_searches() -> Iterator[Reading]:
    """The search on a tapped delay line at 1e-2, with a wide carrier or many rounds."""
    loose = {"epsilon": 1e-2}
    usage = run_command("run", _job("nr-urllc", requirement=loose))
    yield Reading("nr-urllc at 1e-2: seconds", usage.seconds)
    wide = _job("nr-urllc", requirement=loose, channel={"resource_blocks": 273})
    late = _job("nr-urllc", requirement=loose | {"max_latency_ms": 10}, search={"max_rounds": 8})
    yield from _against(usage, {"273 PRBs": wide, "10 ms and 8 rounds": late})


def real_links() -> Iterator[Reading]:
    """Lasting fades and the 5G example on Ray, from the command's start to its exit."""
    link = RAYLEIGH | {"snr_db": 5, "receive_antennas": 4, "diversity_branches": 2}
    for name, study, limit in (
        ("equal rounds", {"channel": link, "requirement": PAPER}, 30),
        ("nr-urllc", _job("nr-urllc"), 180),
    ):
        usage = run_command("run", study)
        detail = f"{usage.cpu['worker']:.0f} s of the workers' CPU"
        yield Reading(f"{name}: seconds", usage.seconds, detail, at_most=limit)
        yield Reading(f"{name}: largest worker, GB", usage.peak["worker"] / 1e9, at_most=2)


def real_codes() -> Iterator[Reading]:
    """Whole studies at 1e-5 whose errors are counted, on Ray: without fading, and with weights."""
    fading = {"kind": "rayleigh", "snr_db": 3, "receive_antennas": 4, "diversity_branches": 3}
    fading |= {"blocks_per_round": 3, "feedback_delay": 162, "feedback_n_f": 36}
    fading |= {"feedback_p_sc": 1e-2, "feedback_p_cs": 1e-3}
    need, unequal = {"bits": 256, "epsilon": 1e-5}, {"rounds": "variable"}
    for kind, channel, more, search in (
        ("nr", {"kind": "biawgn", "snr_db": 0}, {"max_latency": 2000}, unequal),
        (
            "lte",
            fading,
            {"max_latency": 1008, "objective": "airtime", "bound": "tight"},
            unequal | {"multiple_of": 36, "precision": 0.01},
        ),
    ):
        study = {"channel": channel, "requirement": need | more, "search": search}
        usage = run_command("run", study | {"code": {"kind": kind}})
        (row,), name = usage.rows, f"{kind} on {channel['kind']}"
        detail = (
            f"{row[row['objective']]:.1f} against {row['code_blocklength']} sent once; ε is "
            f"{row['epsilon']:.3g}, under {row['epsilon_upper']:.3g}, "
            f"from {row['samples']:,} packets"
        )
        yield Reading(f"{name}: seconds", usage.seconds, detail, at_most=600)
        yield Reading(f"{name}: largest worker, GB", usage.peak["worker"] / 1e9, at_most=2)


def _optimize_seconds(channel: dict[str, Any], **requirement: float) -> float:
    """Without the interpreter's start, which would flatter a ratio."""
    return best_seconds(
        lambda: optimize(channel=channel, requirement=PAPER | requirement, engine="inline"), 2
    )


def growth() -> Iterator[Reading]:
    """Ten times the samples, and ten times the payload and latency."""
    design = ["--n-tot", "40", "--n-f", "7", "--n-p", "3", "--gamma-dec", "32", "--gamma-f", "80"]
    study = {"channel": RAYLEIGH, "requirement": PAPER | {"max_latency": 120}}
    few, many = (
        run_command("evaluate", study | {"search": {"precision": precision}}, *design)
        for precision in (0.002, 0.0002)
    )
    samples = many.rows[0]["samples"] / few.rows[0]["samples"]
    yield Reading("more samples: times as many", samples, at_least=10)
    memory = many.peak["driver"] / few.peak["driver"]
    # Resident memory wanders by a few per cent between identical runs.
    yield Reading(
        "more samples: times the memory", memory, f"{few.peak['driver'] / 1e6:.0f} MB", None, 1.05
    )
    for name, channel in CHANNELS.items():
        small = _optimize_seconds(channel)
        large = _optimize_seconds(channel, bits=300, max_latency=4000)
        detail = f"{large:.2f} s against {small:.2f} s"
        yield Reading(
            f"{name}, 300 bits in 4,000 uses: times the time", large / small, detail, None, 30
        )


def largest() -> Iterator[Reading]:
    """The largest payload and latency that a study file allows, at the lowest ε."""
    requirement = {"bits": 4096, "max_latency": 20_000, "epsilon": 1e-12}
    for name, channel in CHANNELS.items():
        usage = run_command("run", {"channel": channel, "requirement": requirement})
        detail = f"{usage.seconds:.0f} s, service time {usage.rows[0]['service_time']:.0f}"
        yield Reading(
            f"{name}: GB in the largest worker", usage.peak["worker"] / 1e9, detail, None, 2
        )


def strategies() -> Iterator[Reading]:
    """What each strategy finds with n_tot = "any", and what it costs."""
    for name, channel in CHANNELS.items():
        optimize(channel=channel, requirement=PAPER, engine="inline")
        for strategy in ("nested", "joint", "grid"):
            yield _search(f"{name}, {strategy}", channel, PAPER, {"strategy": strategy})
        yield _search(f"{name}, tight", channel, PAPER | {"bound": "tight"}, {})
        for bound in ("theorem1", "tight"):
            asked = PAPER | {"bound": bound}
            yield _search(f"{name}, variable, {bound}", channel, asked, {"rounds": "variable"})


def _search(
    name: str, channel: dict[str, Any], requirement: dict[str, Any], search: dict[str, str]
) -> Reading:
    rows: list[dict[str, Any]] = []
    study = {"channel": channel, "requirement": requirement, "search": search}
    seconds = best_seconds(lambda: rows.extend(optimize(study, engine="inline").to_pylist()), 1)
    detail = f"{rows[0]['trials']:,} trials in {seconds:.1f} s, {rows[0]['max_rounds']} rounds"
    return Reading(f"{name}: service time", rows[0]["service_time"], detail)
