"""Following any Ray job to its end, and saying why it failed."""

import time
from collections.abc import Iterator

from vlnsf_ray.service.job_files import ERROR_LINE
from vlnsf_ray.service.jobs_api import JobsApi, Unreachable

_ENDED = ("succeeded", "failed", "stopped")
# How long a wait outlasts a broken connection.
_OUTAGE_SECONDS = 20


def watch(api: JobsApi, job_id: str, timeout: float | None) -> Iterator[str]:
    """The job's status, often at first and then every two seconds, up to its last."""
    started = heard = time.monotonic()
    while True:
        try:
            status = status_of(api, job_id)
        except Unreachable:
            if time.monotonic() - heard > _OUTAGE_SECONDS:
                raise
        else:
            heard = time.monotonic()
            yield status
            if status in _ENDED:
                return
        waited = time.monotonic() - started
        if timeout is not None and waited >= timeout:
            raise TimeoutError(f"job {job_id} has not ended after {timeout:g} s")
        pause = min(0.1 + waited / 20, 2.0)
        time.sleep(pause if timeout is None else min(pause, timeout - waited))


def status_of(api: JobsApi, job_id: str) -> str:
    return str(api.job(job_id)["status"]).lower()


def cause_of(api: JobsApi, job_id: str) -> str:
    """Our own error line, or else the last thing that Ray or Python said."""
    message = (api.job(job_id).get("message") or "no cause was logged").strip()
    if lines := ERROR_LINE.findall(message):
        return str(lines[-1])
    if "No module named" in message or "python: not found" in message:
        return "the head's `python` cannot run it; install vlnsf-ray there, or set VLNSF_PYTHON"
    return str(message.splitlines()[-1][:300])
