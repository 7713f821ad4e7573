"""Submitting campaigns to a Ray cluster, and following them from anywhere."""

import base64
import os
import re
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from vlnsf_ray.engine.on_ray.fair_shares import slug
from vlnsf_ray.engine.on_ray.ray_job import (
    LOCATION_KEY,
    NAME_KEY,
    PROGRESS_LINE,
    STUDIES_KEY,
    job_metadata,
    packets_in,
)
from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.evaluation.journal import Drawn, current_journal
from vlnsf_ray.evaluation.real_code.first_checks import check_codes
from vlnsf_ray.service.job_files import TABLE_LINE, entrypoint, pack
from vlnsf_ray.service.job_states import cause_of, status_of, watch
from vlnsf_ray.service.jobs_api import JobsApi, Unreachable

if TYPE_CHECKING:
    import pyarrow as pa

    from vlnsf_ray.spec.campaign import StudyInput
    from vlnsf_ray.spec.studies import Campaign

_JOB_ID = re.compile(r"\w[\w.-]*", re.ASCII)
_FETCH_SECONDS = 600
_READER_KEY = "vlnsf_reader"
# Ray looks at a job for a moment after its end, and brings back as failed one that it cannot find.
_READER_KEPT_MS = 30_000


class Progress(NamedTuple):
    """Studies with a row in the store, those of earlier runs included, and studies in all."""

    done: int
    total: int


class Job:
    """A submitted campaign. It runs on whatever becomes of this object or its process."""

    def __init__(self, api: JobsApi, job_id: str, metadata: Mapping[str, str]) -> None:
        self.id = job_id
        self.name = metadata[NAME_KEY]
        self._api = api
        self._location = metadata[LOCATION_KEY]
        self._total = int(metadata[STUDIES_KEY])

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self._api.url}>"

    def status(self) -> str:
        """``"pending"``, ``"running"``, ``"succeeded"``, ``"failed"`` or ``"stopped"``."""
        return status_of(self._api, self.id)

    def progress(self) -> Progress:
        return self._progress()[0]

    def _progress(self) -> tuple[Progress, Drawn | None]:
        """The studies, and the packets that were being drawn when the job last said."""
        log = self.logs()
        lines = PROGRESS_LINE.findall(log)
        return Progress(int(lines[-1][0]) if lines else 0, self._total), packets_in(log)

    def logs(self) -> str:
        return self._api.logs(self.id)

    def error(self) -> str | None:
        """Why the job failed, or None if it has not."""
        return cause_of(self._api, self.id) if self.status() == "failed" else None

    def wait(
        self, *, timeout: float | None = None, on_progress: Callable[[int, int], None] | None = None
    ) -> str:
        """Return ``"succeeded"`` or ``"stopped"`` once the job has ended.

        Raises VlnsfError if it failed, and TimeoutError if it goes on past ``timeout`` seconds.
        ``on_progress`` is called with the number of studies done and their total.
        """
        status = ""
        for status in watch(self._api, self.id, timeout):
            if on_progress and status != "pending":
                with suppress(Unreachable):
                    studies, drawn = self._progress()
                    on_progress(*studies)
                    current_journal().on_packets(drawn)
        if status == "failed":
            raise VlnsfError(f"job {self.id} failed: {cause_of(self._api, self.id)}")
        return status

    def stop(self) -> None:
        """End the job, and return when it has ended. What it has stored stays."""
        self._api.stop(self.id)
        for _ in watch(self._api, self.id, None):
            pass

    def results(self, *, trials: bool = False) -> "pa.Table":
        """The rows, or the trials, that the job's store holds now.

        The cluster reads the store and sends the table, so this machine needs no access to it.
        """
        import pyarrow as pa
        import pyarrow.parquet as pq

        from vlnsf_ray.store.layouts import LAYOUTS, command_of
        from vlnsf_ray.store.parts import from_parquet
        from vlnsf_ray.store.schema import TRIALS, narrowed
        from vlnsf_ray.wording.verdict import mention_outdated

        if not self._location:
            raise VlnsfError(f"{self.id} stores no results; give its campaign an `out`")
        reader = f"fetch-{self.id}-{secrets.token_hex(3)}"
        command = entrypoint("trials" if trials else "results", self._location)
        self._api.submit(reader, command, {_READER_KEY: self.id})
        try:
            for _ in watch(self._api, reader, _FETCH_SECONDS):
                if found := TABLE_LINE.search(self._api.logs(reader)):
                    break
            else:
                raise VlnsfError(f"cannot fetch from {self.id}: {cause_of(self._api, reader)}")
        except TimeoutError:
            raise VlnsfError(f"the cluster took too long to read the store of {self.id}") from None
        finally:
            with suppress(VlnsfError):
                self._api.stop(reader)
                _delete_old_readers(self._api)
        data = base64.b64decode(found[1])
        if trials:
            return from_parquet(data, TRIALS)
        layout = LAYOUTS[command_of(pq.read_schema(pa.BufferReader(data)).names)]
        rows = narrowed(from_parquet(data, layout.widest))
        mention_outdated(f"the results of {self.id}", [rows])
        return rows


class Client:
    """A connection to the dashboard of a Ray cluster, such as the one that `vlnsf serve` starts.

    ``address`` defaults to a URL in RAY_API_SERVER_ADDRESS or RAY_ADDRESS, and then to
    http://127.0.0.1:8265. ``token`` defaults to RAY_AUTH_TOKEN, the file RAY_AUTH_TOKEN_PATH, and
    then ~/.ray/auth_token.
    """

    def __init__(self, address: str | None = None, *, token: str | None = None) -> None:
        self._api = JobsApi(address, token)

    def __repr__(self) -> str:
        return f"Client({self._api.url!r})"

    def submit(
        self,
        study: "StudyInput" = None,
        /,
        *,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        command: str = "run",
        **settings: Any,
    ) -> Job:
        """Validate a campaign, given as for ``optimize``, and start it on the cluster.

        ``out`` is a URI or a folder on the cluster's head. Submitting to it again resumes.
        ``command`` may also be "evaluate", "fixed-length" or "simulate", with the keywords of the
        function of that name.
        """
        from vlnsf_ray.engine.commands import ARGUMENTS, for_command
        from vlnsf_ray.spec.campaign import load_campaign

        arguments = {
            key: settings.pop(key, None) for key in sorted(set().union(*ARGUMENTS.values()))
        }
        campaign = for_command(load_campaign(study, changes=settings), command, arguments)
        return prepare_job(campaign, out, workers)(self._api)

    def job(self, job_id: str, /) -> Job:
        """The handle of a job that was submitted earlier, from here or elsewhere."""
        metadata: dict[str, str] = {}
        if isinstance(job_id, str) and _JOB_ID.fullmatch(job_id):
            metadata = self._api.job(job_id).get("metadata") or {}
        if LOCATION_KEY not in metadata:
            raise InputError(f"{job_id!r} is not a submitted campaign; `vlnsf status` lists them")
        return Job(self._api, job_id, metadata)

    def jobs(self) -> list[Job]:
        """Every job that runs a campaign, however it was submitted, oldest first."""
        found = [job for job in self._api.jobs() if LOCATION_KEY in (job["metadata"] or {})]
        found.sort(key=lambda job: job["start_time"] or 0)
        return [Job(self._api, job["submission_id"], job["metadata"]) for job in found]


def prepare_job(campaign: "Campaign", out: object, workers: int | None) -> Callable[[JobsApi], Job]:
    """Check all that needs no cluster, and return what starts the job on one."""
    from vlnsf_ray.engine.campaign import check_workers
    from vlnsf_ray.spec.values import plain
    from vlnsf_ray.store.folder import default_folder

    workers = plain(workers, "workers")
    check_workers(workers)
    # A folder holds the rows of one command.
    suffix = "" if campaign.command == "run" else f"-{campaign.command}"
    location = default_folder(campaign.name + suffix) if out is None else out
    location = os.fspath(location) if isinstance(location, os.PathLike) else location
    if not isinstance(location, str) or not location.strip() or not location.isprintable():
        raise InputError(f"out: {out!r} is no place for results; give a folder or a URI")
    job_id = f"{slug(campaign.name)}-{secrets.token_hex(3)}"
    metadata = job_metadata(campaign.name, location, len(campaign.studies))
    folder = pack(campaign, location, workers)
    check_codes(campaign.studies)

    def start(api: JobsApi) -> Job:
        api.submit(job_id, entrypoint("run"), metadata, folder)
        return Job(api, job_id, metadata)

    return start


def _delete_old_readers(api: JobsApi) -> None:
    jobs = api.jobs()
    # By the cluster's own clock, which has just started a reader.
    now = max(job["start_time"] or 0 for job in jobs)
    for job in jobs:
        is_reader = _READER_KEY in (job["metadata"] or {})
        if is_reader and (job["end_time"] or now) < now - _READER_KEPT_MS:
            api.delete(job["submission_id"])
