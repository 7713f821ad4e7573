"""A study on a real actor, with 60 helpers that one actor plays: `large_crew.py ADDRESS FILE`."""

import itertools
import json
import os
import sys
import threading
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import ray
import slow_code  # noqa: F401

import vlnsf_ray
from vlnsf_ray.engine import campaign
from vlnsf_ray.engine.on_ray import nodes, pool
from vlnsf_ray.engine.worker import Worker

CPUS, DEAD, STUCK = 61, 20, 21
# The file that slows the code down, until the crew has grown.
SLOW = sys.argv[2]


@ray.remote(num_cpus=0, max_concurrency=200)
class Helpers:
    def __init__(self):
        self.worker, self.lock, self.seen = Worker(), threading.Lock(), []
        self.offered = 0

    def greet(self):
        return version("vlnsf-ray"), "stage"

    def perform(self, number, task):
        self.seen.append(number)
        # The search for a random code is the one task that has no code.
        self.offered += task.coded is None
        if number == DEAD:
            raise RuntimeError("lost")
        if number == STUCK:
            threading.Event().wait()
        if number > 16:
            Path(SLOW).unlink(missing_ok=True)
        time.sleep(0.05)
        with self.lock:
            return self.worker.perform(task)

    def used(self):
        return {"helpers": len(set(self.seen)), "offered": self.offered}


# Without this, Ray would look for the head at the machine's outside address.
assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
ray.init(sys.argv[1], log_to_driver=False)
helpers, numbers, real, kill = Helpers.remote(), itertools.count(), pool._RemoteWorker, ray.kill
ray.get(helpers.greet.remote())


def perform(actor, number, task):
    return actor.perform.remote(number, task)


class Helper:
    def __init__(self, number):
        self.actor, self.perform = (
            helpers,
            SimpleNamespace(remote=partial(perform, helpers, number)),
        )

    @property
    def greet(self):
        return self.actor.greet


def options(**given):
    number = next(numbers)
    return SimpleNamespace(remote=lambda _: Helper(number)) if number else real.options(**given)


campaign.BATCH_SECONDS, pool._PACKET_SECONDS_PER_CPU = 0, 0.01
with (
    mock.patch.object(pool, "_RemoteWorker", SimpleNamespace(options=options)),
    # The cluster grows once the real actor has started, which therefore gets the study.
    mock.patch.object(nodes.Nodes, "cpus", lambda _, occupied: CPUS if list(occupied) else 1),
    mock.patch.object(ray, "kill", lambda each: isinstance(each, Helper) or kill(each)),
):
    vlnsf_ray.optimize("study.json", out="out")
print(json.dumps(ray.get(helpers.used.remote())))
