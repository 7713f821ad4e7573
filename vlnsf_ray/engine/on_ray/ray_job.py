"""A campaign inside a Ray job, whoever submitted it: telling the job's clients of it.

They find a campaign by its job's metadata, and read its progress from the job's log.
"""

import json
import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable

from vlnsf_ray.evaluation.journal import Drawn, OnPackets

PROGRESS_LINE = re.compile(r"^(\d+) of (\d+) studies done$", re.MULTILINE)
_PACKETS_LINE = re.compile(r"^(?:(\d+) of (\d+) )?packets drawn(?:, (\d+) s left)?$", re.MULTILINE)
LOCATION_KEY, NAME_KEY, STUDIES_KEY = "vlnsf_location", "job_name", "vlnsf_studies"

_JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_ANSWER_SECONDS = 10

_log = logging.getLogger("vlnsf_ray")


def is_inside_job() -> bool:
    return _JOB_CONFIG in os.environ


def job_metadata(name: str, location: str, studies: int) -> dict[str, str]:
    """``location`` is empty for a campaign that stores nothing."""
    return {NAME_KEY: name, LOCATION_KEY: location, STUDIES_KEY: str(studies)}


def announce(name: str, location: str, studies: int) -> None:
    """Give this process's job the metadata of a campaign, unless it was submitted with them."""
    try:
        given = json.loads(os.environ[_JOB_CONFIG]).get("metadata") or {}
        if LOCATION_KEY in given or "job_submission_id" not in given:
            return
        # The Jobs API cannot change a job, so this edits the record that it serves.
        from ray._private.ray_constants import KV_NAMESPACE_JOB
        from ray._raylet import GcsClient  # type: ignore[attr-defined]

        head = GcsClient(address=os.environ["RAY_ADDRESS"])
        key = f"_ray_internal_job_info_{given['job_submission_id']}".encode()
        job = json.loads(head.internal_kv_get(key, KV_NAMESPACE_JOB, _ANSWER_SECONDS))
        ours = job_metadata(name, without_secrets(location, job["entrypoint"]), studies)
        job["metadata"] = (job.get("metadata") or {}) | ours
        head.internal_kv_put(key, json.dumps(job).encode(), True, KV_NAMESPACE_JOB, _ANSWER_SECONDS)
    except Exception as error:
        _log.warning("`vlnsf status` will not list this job (%r)", error)


def without_secrets(location: str, command: str) -> str:
    """``location`` with no key in it that the dashboard does not show already, in ``command``."""
    if "://" not in location or location in command:
        return location
    path, mark, query = location.partition("?")
    if path.startswith("abfs"):
        # Here the name before the @ is a container's, and the query may be a signature.
        return re.sub(r"//([^/@:]*):[^@]*@", r"//\1@", path)
    return re.sub(r"//.*:.*@", "//", path) + mark + query


def progress_printer() -> Callable[[int, int], None]:
    """Clients read the whole log, so it gets a line for each 0.1% or 10 s and no more."""
    printed = (-1, 0.0)

    def show(done: int, total: int) -> None:
        nonlocal printed
        step, now = 1000 * done // total, time.monotonic()
        if step > printed[0] or now > printed[1] + 10:
            printed = (step, now)
            print(f"{done} of {total} studies done", file=sys.stderr, flush=True)

    return show


def packets_printer() -> OnPackets:
    """A line every 10 s, and one without numbers when the packets have been drawn."""
    printed_at, is_open = -math.inf, False

    def show(drawn: Drawn | None) -> None:
        nonlocal printed_at, is_open
        is_due = time.monotonic() > printed_at + 10
        if drawn and drawn.total and is_due:
            printed_at, is_open = time.monotonic(), True
            line = f"{drawn.done} of {drawn.total} packets drawn, {drawn.seconds_left:.0f} s left"
            print(line, file=sys.stderr, flush=True)
        elif is_open and not (drawn and drawn.total):
            is_open = False
            print("packets drawn", file=sys.stderr, flush=True)
        elif drawn and is_due:
            printed_at = time.monotonic()
            print(drawn.phase, file=sys.stderr, flush=True)

    return show


def packets_in(log: str) -> Drawn | None:
    """What ``packets_printer`` said last."""
    lines = _PACKETS_LINE.findall(log)
    if not (lines and all(lines[-1])):
        return None
    done, total, seconds_left = map(int, lines[-1])
    return Drawn(done, total, seconds_left)
