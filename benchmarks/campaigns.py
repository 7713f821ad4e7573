"""Campaigns on Ray: what a second worker gives, and what the driver costs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.measure import BIAWGN, CHANNELS, PAPER, Reading, run_command


def sweep(studies: int, channel: dict[str, Any]) -> dict[str, Any]:
    """Studies with n_tot = "any": 20 targets at each of many SNRs, over a span of 3 dB."""
    snr_db = {"start": channel["snr_db"], "stop": channel["snr_db"] + 3, "count": studies // 20}
    epsilon = {"start": 1e-7, "stop": 1e-2, "count": 20, "log": True}
    return {"channel": channel | {"snr_db": snr_db}, "requirement": PAPER | {"epsilon": epsilon}}


def _seconds_on_one_and_two(study: dict[str, Any]) -> tuple[float, float]:
    """The better of two runs each, taken in turn, since a machine's speed drifts."""
    times = [run_command("run", study, "--workers", n, watched=False).seconds for n in "1212"]
    return min(times[::2]), min(times[1::2])


def _machine_limit(channel: dict[str, Any]) -> float:
    """What the second core gives two inline runs that share nothing."""

    def seconds(_: int = 0) -> float:
        return run_command("run", sweep(40, channel), "--engine", "inline", watched=False).seconds

    with ThreadPoolExecutor(2) as pool:
        times = [(seconds(), max(pool.map(seconds, range(2)))) for _ in range(2)]
    alone, together = map(min, zip(*times, strict=True))
    return 2 * alone / together


def two_workers() -> Iterator[Reading]:
    """Two workers over one on 200 studies, with and without the time to start and stop Ray."""
    trivial = {"requirement": PAPER, "search": {"n_tot": 50, "n_f": 9}}
    fixed = _seconds_on_one_and_two({"channel": BIAWGN | {"snr_db": [0, 1]}} | trivial)
    for name, channel in CHANNELS.items():
        one, two = _seconds_on_one_and_two(sweep(200, channel))
        yield Reading(f"{name}, whole command", one / two, f"{two:.1f} s against {one:.1f} s", 1.8)
        detail = f"less {fixed[1]:.1f} s and {fixed[0]:.1f} s"
        yield Reading(f"{name}, once started", (one - fixed[0]) / (two - fixed[1]), detail, 1.8)
        yield Reading(f"{name}, the machine's own limit", _machine_limit(channel))


def driver() -> Iterator[Reading]:
    """The driver is the command's own process and the one that schedules.

    bi-AWGN studies are the cheapest, and so the hardest on it.
    """
    small, large = (run_command("run", sweep(n, BIAWGN), "--workers", "2") for n in (200, 2000))
    cpu = large.cpu
    yield Reading(
        "2,000 studies: driver's CPU, per cent of workers'",
        100 * cpu["driver"] / cpu["worker"],
        f"{cpu['driver']:.1f} s against {cpu['worker']:.0f} s; Ray's own {cpu['ray']:.1f} s",
        at_most=1,
    )
    detail = f"{large.seconds:.0f} s against {small.seconds:.1f} s"
    yield Reading(
        "ten times the studies: times the time", large.seconds / small.seconds, detail, None, 11
    )
    yield Reading("2,000 studies: GB in the driver", large.peak["driver"] / 1e9, at_most=1)
