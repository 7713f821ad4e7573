"""`vlnsf` with stand-ins for its workers: `python stand_ins.py FOLDER WORKERS SECONDS run ...`.

The command, the scheduler, the store and every call through Ray are the real ones. A stand-in
waits about SECONDS for each study, and returns the recorded result in FOLDER under that study's
key. One actor plays them all, since hundreds of processes would not fit on one machine.
"""

import asyncio
import json
import pickle
import random
import sys
import time
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import pyarrow as pa

from vlnsf_ray.engine.messages import STUDIES_PER_BUNDLE, Finished, Report
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store.parts import Part, digest, from_parquet, to_parquet
from vlnsf_ray.store.schema import RESULTS

RECORDING, TIMES = "recording.pickle", "times.json"


def record(study: dict[str, Any], folder: Path) -> None:
    """Run the studies of ``study`` for real, and keep their part."""
    from vlnsf_ray.engine.batch import Runner

    runner = Runner()
    for each in load_campaign(study).studies:
        runner.run(each, 0, None)
    (folder / RECORDING).write_bytes(runner.hand_over().part)


class Cast:
    def __init__(self, part: Part, seconds: float) -> None:
        self._rows = from_parquet(part.rows_file, RESULTS)
        self._trials = part.trials_file[: len(part.trials_file) // len(part.studies)]
        self._seconds = seconds
        self._chance = random.Random(0)
        self._keys: dict[int, list[str]] = {}
        self._spells: list[tuple[float, float, float]] = []
        # A real worker has loaded these too by the time that it greets.
        import_module("vlnsf_ray.engine.batch")
        import_module("vlnsf_ray.channels.biawgn")

    async def greet(self) -> tuple[str, str]:
        return version("vlnsf-ray"), "stage"

    async def run_studies(
        self, call: int, studies: list[int], bundles: dict[int, bytes], seconds: float, _: object
    ) -> Report:
        started, worked, count = time.monotonic(), 0.0, 0
        while count < len(studies) and (not count or worked < seconds):
            worked += self._seconds * self._chance.uniform(0.5, 1.5)
            count += 1
        # Real workers would encode side by side, so this must not delay the calls just behind.
        await asyncio.sleep(self._chance.uniform(0.3, 0.9) * worked)
        for number in bundles.keys() - self._keys.keys():
            self._keys[number] = [study.key for study in pickle.loads(bundles[number])]
        places = (divmod(each, STUDIES_PER_BUNDLE) for each in studies[:count])
        part = self._part([self._keys[number][place] for number, place in places])
        finished = Finished(pickle.dumps(part), count, 0, 0, 0, None)
        await asyncio.sleep(started + worked - time.monotonic())
        self._spells.append((started, time.monotonic(), worked))
        return Report(finished, worked, False)

    async def accept_helper(self, *_: object) -> None:
        """Helping would count as being busy, so a stand-in does none."""

    async def times(self) -> dict[str, float]:
        starts, ends, worked = zip(*self._spells, strict=True)
        return {"span": max(ends) - min(starts), "worked": sum(worked), "parts": len(worked)}

    def _part(self, keys: list[str]) -> Part:
        rows = self._rows.take([number % len(self._rows) for number in range(len(keys))])
        rows = rows.set_column(RESULTS.get_field_index("study"), "study", pa.array(keys))
        rows_file = to_parquet(rows, small=True)
        # The driver never looks inside trials, so only their size is true to life.
        trials = keys[0].encode() + self._trials * len(keys)
        message = rows.to_batches()[0].serialize().to_pybytes()
        name = f"{digest(rows_file)}-{digest(trials)}"
        return Part(name, tuple(keys), frozenset(), rows_file, trials, message)


def drive(
    send: Any, ray_folder: Path, plan: Any, folder: str, workers: int, seconds: float
) -> None:
    """The driver's child process, in whose pool every worker is the one ``Cast``."""
    import ray

    from vlnsf_ray.engine.on_ray import driver, nodes, pool

    connect, handle = driver.connect, SimpleNamespace()

    def connect_and_cast(address: str, name: str) -> None:
        connect(address, name)
        part = pickle.loads(Path(folder, RECORDING).read_bytes())
        # The scheduler sends helpers' calls to this group.
        groups = {"lending": 1}
        actor = ray.remote(max_concurrency=4 * workers, concurrency_groups=groups)(Cast)
        handle.cast = actor.remote(part, seconds)
        ray.get(handle.cast.greet.remote())

    remote = SimpleNamespace(remote=lambda _: handle.cast)
    with (
        mock.patch.object(driver, "connect", connect_and_cast),
        mock.patch.object(pool, "_RemoteWorker", SimpleNamespace(options=lambda **_: remote)),
        mock.patch.object(nodes.Nodes, "cpus", lambda *_: workers),
        mock.patch.object(ray, "kill", lambda _: None),
    ):
        driver.run_embedded(send, ray_folder, plan)
    Path(folder, TIMES).write_text(json.dumps(ray.get(handle.cast.times.remote())))


def main(folder: str, workers: str, seconds: str, *command: str) -> None:
    from vlnsf_ray import cli
    from vlnsf_ray.engine import campaign

    def start(real: Any, _: str, arguments: tuple[Any, ...], environment: Any) -> Any:
        settings = (folder, int(workers), float(seconds))
        return real("benchmarks.stand_ins:drive", (*arguments, *settings), environment)

    sys.path[0] = str(Path(__file__).parents[1])
    campaign.child_messages = partial(start, campaign.child_messages)
    cli.main(command)


if __name__ == "__main__":
    main(*sys.argv[1:])
