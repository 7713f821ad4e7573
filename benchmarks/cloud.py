"""The store on a slow S3 server, and the driver of a large cluster. All of it is on loopback."""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks import stand_ins
from benchmarks.campaigns import sweep
from benchmarks.measure import BIAWGN, PAPER, VLNSF, Reading, Usage, run_command
from vlnsf_ray import load_results

DELAY_SECONDS = 0.03
# About what a bi-AWGN study, the cheapest kind, takes a real worker.
STUDY_SECONDS = 0.5


@contextmanager
def _slow_s3() -> Iterator[Any]:
    from tests.store.s3_server import s3_server

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    with s3_server() as s3:
        s3.delay = DELAY_SECONDS
        yield s3


def bucket() -> Iterator[Reading]:
    """Two whole commands at the same time, so that both meet the same load on the machine."""

    def run(out: str) -> Usage:
        return run_command("run", sweep(200, BIAWGN), "--workers", "2", "--out", out, watched=False)

    with _slow_s3() as s3, ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(run, ["disk", s3.uri("bucket")]))
    assert runs[0].rows == runs[1].rows
    disk, remote = (each.seconds for each in runs)
    detail = f"{remote:.1f} s against {disk:.1f} s"
    yield Reading("200 studies: rate on S3 over that on disk", disk / remote, detail, 0.95)


def outage() -> Iterator[Reading]:
    """One request in ten fails, three runs are interrupted in a write, and the last loses 60 s."""
    chance, writing, said = random.Random(0), threading.Event(), ""
    with _slow_s3() as s3, tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.json")).write_text(json.dumps(sweep(80, BIAWGN)))

        def start(out: str) -> "subprocess.Popen[str]":
            return subprocess.Popen(
                [VLNSF, "run", file, "--out", out],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

        s3.fails = lambda method, path: method == "PUT" and "/trials/" in path and writing.set()
        for is_last in [False] * 3 + [True]:
            s3.failing = 0.1
            writing.clear()
            process = start(s3.uri("rough"))
            assert writing.wait(300)
            if is_last:
                s3.failing = 1
                time.sleep(60)
                s3.failing = 0.1
            else:
                time.sleep(chance.uniform(0, 2 * DELAY_SECONDS))
                process.send_signal(signal.SIGINT)
            said += process.communicate()[1]
            assert process.returncode == (0 if is_last else 130), said
        start(calm := f"{folder}/calm").communicate()
        differing = sum(
            not load_results(s3.uri("rough"), trials=each).equals(load_results(calm, trials=each))
            for each in (False, True)
        )
    yield Reading("tables that differ from a calm run's", differing, "rows and trials", at_most=0)
    yield Reading("warnings of damage", said.count("damaged"), at_most=0)
    yield Reading("notices of the outage", said.count("has been failing"), at_least=1)


def simulate(
    folder: Path, workers: int, studies: int, out: str, seconds: float = STUDY_SECONDS
) -> tuple[Usage, dict[str, float]]:
    """A run on stand-ins that replay the recording in ``folder``, and their times."""
    program = [sys.executable, stand_ins.__file__, str(folder), str(workers), str(seconds)]
    usage = run_command("run", sweep(studies, BIAWGN), "--out", out, program=program)
    assert len({row["study"] for row in usage.rows}) == studies
    return usage, json.loads((folder / stand_ins.TIMES).read_text())


def fleet(workers: int = 500, studies: int = 100_000) -> Iterator[Reading]:
    """Busy is the stand-ins' share of the time from the first study's start to the last's end."""
    with _slow_s3() as s3, tempfile.TemporaryDirectory() as folder:
        recorded = {"channel": BIAWGN, "requirement": PAPER | {"bits": list(range(26, 34))}}
        stand_ins.record(recorded, Path(folder))
        for name, out in (("disk", "disk"), ("S3", s3.uri("fleet"))):
            usage, times = simulate(Path(folder), workers, studies, out)
            detail = (
                f"{times['parts']:,} parts in {times['span']:.0f} s; the command took "
                f"{usage.seconds:.0f} s, and its driver {usage.cpu['driver']:.0f} s of CPU"
            )
            busy = 100 * times["worked"] / (workers * times["span"])
            yield Reading(f"{name}: per cent busy, {workers} simulated workers", busy, detail, 90)
            memory = usage.peak["driver"] / 1e9
            yield Reading(f"{name}: GB in the driver, {studies:,} studies", memory, at_most=1)
