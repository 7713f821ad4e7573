"""Campaigns on Ray: what a second worker gives, and what the driver costs."""

from collections.abc import Iterator
from functools import cache

from benchmarks.measure import BIAWGN, CHANNELS, PAPER, Figure, Usage, run_command


@cache
def _campaign(studies: int, workers: int, name: str) -> Usage:
    """Studies with n_tot = "any": 20 targets at each of many SNRs, over a span of 3 dB."""
    channel = CHANNELS[name]
    snr_db = {"start": channel["snr_db"], "stop": channel["snr_db"] + 3, "count": studies // 20}
    epsilon = {"start": 1e-7, "stop": 1e-2, "count": 20, "log": True}
    study = {"channel": channel | {"snr_db": snr_db}, "requirement": PAPER | {"epsilon": epsilon}}
    return run_command("run", study, "--workers", str(workers))


def _start_and_stop(workers: int) -> float:
    """The wall time of a campaign that has next to nothing to compute."""
    channel = BIAWGN | {"snr_db": [0, 1]}
    study = {"channel": channel, "requirement": PAPER, "search": {"n_tot": 50, "n_f": 9}}
    return min(run_command("run", study, "--workers", str(workers)).seconds for _ in range(2))


def two_workers() -> Iterator[Figure]:
    """Two workers over one on 200 studies, with and without the time to start and stop Ray."""
    fixed = [_start_and_stop(workers) for workers in (1, 2)]
    for name in CHANNELS:
        one, two = (_campaign(200, workers, name).seconds for workers in (1, 2))
        yield Figure(f"{name}, whole command", one / two, f"{two:.1f} s against {one:.1f} s", 1.8)
        detail = f"less {fixed[1]:.1f} s and {fixed[0]:.1f} s"
        yield Figure(f"{name}, once started", (one - fixed[0]) / (two - fixed[1]), detail, 1.8)


def driver() -> Iterator[Figure]:
    """The driver is the command's own process and the one that schedules.

    bi-AWGN studies are the cheapest, and so the hardest on it.
    """
    small, large = _campaign(200, 2, "bi-AWGN"), _campaign(2000, 2, "bi-AWGN")
    cpu = large.cpu
    yield Figure(
        "2,000 studies: driver's CPU, per cent of workers'",
        100 * cpu["driver"] / cpu["worker"],
        f"{cpu['driver']:.1f} s against {cpu['worker']:.0f} s; Ray's own {cpu['ray']:.1f} s",
        at_most=1,
    )
    each = {role: (cpu[role] - small.cpu[role]) / 1800 for role in ("driver", "worker")}
    yield Figure(
        "worker cores that one driver core can feed",
        each["worker"] / each["driver"],
        f"a further study costs {each['driver'] * 1e3:.2f} ms and {each['worker'] * 1e3:.0f} ms",
    )
    detail = f"{large.seconds:.0f} s against {small.seconds:.1f} s"
    yield Figure(
        "ten times the studies: times the time", large.seconds / small.seconds, detail, None, 11
    )
    yield Figure("2,000 studies: GB in the driver", large.peak["driver"] / 1e9, at_most=1)
