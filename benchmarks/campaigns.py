"""Campaigns on Ray: what a second worker gives, and what the driver costs."""

from collections.abc import Iterator
from functools import cache

from benchmarks.measure import BIAWGN, PAPER, Figure, Usage, run_command


@cache
def _campaign(studies: int, workers: int) -> Usage:
    """bi-AWGN studies with n_tot = "any": 20 targets at each of many SNRs."""
    snr_db = {"start": 0, "stop": 3, "count": studies // 20}
    epsilon = {"start": 1e-7, "stop": 1e-2, "count": 20, "log": True}
    study = {"channel": BIAWGN | {"snr_db": snr_db}, "requirement": PAPER | {"epsilon": epsilon}}
    return run_command("run", study, "--workers", str(workers))


def two_workers() -> Iterator[Figure]:
    """Wall time of the whole command, Ray's start included."""
    one, two = _campaign(200, 1), _campaign(200, 2)
    detail = f"{two.seconds:.1f} s against {one.seconds:.1f} s"
    yield Figure("200 studies: two workers over one", one.seconds / two.seconds, detail, 1.8)


def driver() -> Iterator[Figure]:
    """The driver is the command's own process and the one that schedules."""
    small, large = _campaign(200, 2), _campaign(2000, 2)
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
