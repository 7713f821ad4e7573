"""Timing, process accounting, and printing a reading beside its target."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

VLNSF = str(Path(sys.executable).with_name("vlnsf"))
PAPER = {"bits": 30, "max_latency": 400, "epsilon": 1e-5}
BIAWGN = {"kind": "biawgn", "snr_db": 0}
RAYLEIGH = {"kind": "rayleigh", "snr_db": 10}
CHANNELS = {"bi-AWGN": BIAWGN, "Rayleigh": RAYLEIGH}


class Reading(NamedTuple):
    """A measured value, and the bounds that it should keep to."""

    name: str
    value: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None


def run_sections(sections: Mapping[str, Callable[[], Iterator[Reading]]]) -> int:
    """Print the sections named on the command line, or all, and count the targets missed."""
    chosen = sys.argv[1:] or list(sections)
    if unknown := set(chosen) - sections.keys():
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(sections)}")
    print(f"{platform.machine()}, {os.cpu_count()} CPUs, Python {platform.python_version()}")
    missed = 0
    for name in chosen:
        print(f"\n{name}")
        for reading in sections[name]():
            verdict = ""
            for sign, bound in (("≥", reading.at_least), ("≤", reading.at_most)):
                if bound is not None:
                    met = reading.value >= bound if sign == "≥" else reading.value <= bound
                    verdict += f"{sign} {bound:g} {'met' if met else 'MISSED'} "
                    missed += not met
            print(
                f"  {reading.name:<54}{reading.value:>10.5g}  {verdict:<16}{reading.detail}",
                flush=True,
            )
    print(f"\ntargets missed: {missed}")
    return missed


def best_seconds(
    work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The shortest of several runs, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


class Usage(NamedTuple):
    """Wall time, CPU seconds and peak resident bytes by role, and the rows that came out."""

    seconds: float
    cpu: Counter[str]
    peak: Counter[str]
    rows: list[dict[str, Any]]


def _role(process: psutil.Process, root: int) -> str:
    command = " ".join(process.cmdline())
    if process.pid == root or "vlnsf_ray.private_ray.supervisor" in command:
        return "driver"
    return "worker" if command.startswith("ray::StudyWorker") else "ray"


def run_command(
    verb: str,
    study: dict[str, Any],
    *flags: str,
    one_core: bool = False,
    watched: bool = True,
    program: Sequence[str] = (VLNSF,),
) -> Usage:
    """Run `vlnsf VERB` on ``study`` as a user would, watching every process that it starts.

    The driver's memory is the sum over its processes; the workers' is that of the largest.
    Watching takes CPU time from a run that fills every core, so it can be turned off.
    """
    pin = None
    if one_core and hasattr(os, "sched_setaffinity"):
        core = {min(os.sched_getaffinity(0))}

        def pin() -> None:
            os.sched_setaffinity(0, core)

    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "rows.json"), "w+") as rows:
        Path(folder, "study.json").write_text(json.dumps({"name": "bench"} | study))
        start = time.perf_counter()
        root = subprocess.Popen(
            [*program, verb, "study.json", "--json", *flags],
            cwd=folder,
            stdout=rows,
            stderr=subprocess.DEVNULL,
            preexec_fn=pin,
        )
        seen = _watch(root) if watched else {}
        root.wait()
        seconds = time.perf_counter() - start
        if root.returncode:
            raise RuntimeError(f"vlnsf {verb} exited with {root.returncode} on {study}")
        cpu, peak = Counter[str](), Counter[str]()
        for role, used, resident in seen.values():
            cpu[role] += used
            peak[role] = peak[role] + resident if role == "driver" else max(peak[role], resident)
        rows.seek(0)
        return Usage(seconds, cpu, peak, json.load(rows))


def _watch(root: "subprocess.Popen[bytes]") -> dict[int, tuple[str, float, int]]:
    """The role, CPU seconds and peak resident bytes of each process, until ``root`` ends."""
    seen: dict[int, tuple[str, float, int]] = {}
    start = time.perf_counter()
    while True:
        with suppress(psutil.Error):
            parent = psutil.Process(root.pid)
            for process in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.Error):
                    role, _, peak = seen.get(process.pid, ("ray", 0.0, 0))
                    seen[process.pid] = (
                        _role(process, root.pid) if role == "ray" else role,
                        sum(process.cpu_times()[:2]),
                        max(peak, process.memory_info().rss),
                    )
        # Looking costs CPU time too, so long runs are looked at less often.
        with suppress(subprocess.TimeoutExpired):
            root.wait(min(0.02 + (time.perf_counter() - start) / 20, 0.5))
            return seen
