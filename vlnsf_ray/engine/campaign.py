"""Running a campaign's pending studies into a store, on either engine."""

import os
import re
import secrets
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from vlnsf_ray.engine.messages import Event, Worklist
from vlnsf_ray.engine.on_ray import ray_job
from vlnsf_ray.engine.recorder import Recorder
from vlnsf_ray.engine.shipping import bundle_studies
from vlnsf_ray.errors import InputError, VlnsfError
from vlnsf_ray.evaluation.journal import current_journal
from vlnsf_ray.evaluation.real_code.first_checks import check_codes
from vlnsf_ray.private_ray.launch import child_messages, loopback_environment
from vlnsf_ray.spec.command import Simulate
from vlnsf_ray.spec.messages import shown
from vlnsf_ray.spec.studies import Campaign
from vlnsf_ray.spec.study import Study
from vlnsf_ray.store import MemoryStore, Store

# How long a worker collects results before it hands them over. A kill loses about this much.
BATCH_SECONDS = 3.0
# How often a running study's packets are stored.
CHECKPOINT_SECONDS = 15.0

_HOST_AND_PORT = re.compile(
    r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*):(\d{1,5})"
)


def check_workers(workers: object) -> None:
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers: {shown(workers)} cannot be used; give a whole number from 1")


def check_engine(engine: object, address: object, workers: object) -> None:
    """Raise InputError unless these can be given to ``run_campaign``."""
    if engine not in ("ray", "inline"):
        raise InputError(f'engine: {shown(engine)} is unknown; choose "ray" or "inline"')
    check_workers(workers)
    if engine == "inline" and (address is not None or workers not in (None, 1)):
        raise InputError(
            f"{'workers' if address is None else 'address'}: the inline engine runs in this "
            'process alone; leave this out, or choose the "ray" engine'
        )
    if address is None or address == "auto":
        return
    if isinstance(address, str) and "://" in address:
        raise InputError(
            f"address: {shown(address)} is a URL. Give the head's HOST:PORT on a node of the "
            "cluster, or send the campaign to the dashboard's URL with `vlnsf submit`"
        )
    match = _HOST_AND_PORT.fullmatch(address) if isinstance(address, str) else None
    if not match or not 1024 <= int(match[3]) <= 65535:
        raise InputError(
            f'address: {shown(address)} is not a Ray head; give "auto", or HOST:PORT with a port '
            "from 1024 to 65535"
        )


def run_campaign(
    campaign: Campaign,
    store: Store | MemoryStore,
    *,
    engine: str = "ray",
    address: str | None = None,
    workers: int | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    is_plain: bool = False,
) -> None:
    """Compute what ``store`` lacks of ``campaign``. However that ends, finish the store.

    ``on_progress(done, total)`` is called at the start and whenever studies have been stored.
    While the inline engine is busy with a slow study, the call comes from another thread.
    An inline run that ``is_plain`` acts as any function does: it raises a study's error, and tells
    no Ray job of its progress.
    """
    check_engine(engine, address, workers)
    try:
        _run_pending(campaign, store, engine, address, workers, on_progress, is_plain)
    except BaseException:
        # A disk that is still full must not hide the first error.
        with suppress(VlnsfError):
            store.finish()
        raise
    store.finish()


def _run_pending(
    campaign: Campaign,
    store: Store | MemoryStore,
    engine: str,
    address: str | None,
    workers: int | None,
    on_progress: Callable[[int, int], None] | None,
    is_plain: bool,
) -> None:
    studies, configurations = _by_configuration(store.pending(campaign))
    total = len(campaign.studies)
    done = total - len(studies)
    listeners = [on_progress] if on_progress else []
    on_packets = [current_journal().on_packets]
    if ray_job.is_inside_job() and not is_plain:
        ray_job.announce(campaign.name, store.address, total)
        listeners.append(ray_job.progress_printer())
        on_packets.append(ray_job.packets_printer())
    check_codes(studies)
    kept = store.checkpoints.load(studies) if store.checkpoints else {}

    def on_stored(count: int) -> None:
        for listener in listeners:
            listener(done + count, total)

    with Recorder(store, studies, on_stored, on_packets) as recorder:
        on_stored(0)
        if studies and engine == "inline":
            from vlnsf_ray.engine.inline import run_inline

            run_inline(
                studies,
                kept,
                recorder,
                batch_seconds=BATCH_SECONDS,
                checkpoint_seconds=CHECKPOINT_SECONDS,
                waits=not store.is_remote,
                raises=is_plain,
            )
        elif studies:
            worklist = Worklist(
                campaign.name,
                bundle_studies(studies),
                configurations,
                done,
                workers,
                BATCH_SECONDS,
                CHECKPOINT_SECONDS,
                may_be_heavy=studies[0].code is not None or campaign.command == Simulate.name,
                checkpoints=kept,
            )
            _run_on_ray(worklist, address, recorder.record)


def _by_configuration(studies: Sequence[Study]) -> tuple[list[Study], list[int]]:
    """The studies with those that share samples together, and the number of each one's group.

    A real code's groups go up in SNR, so that each can climb on from the ladders of the last.
    """
    studies = sorted(studies, key=lambda it: getattr(it.channel, "snr_db", 0) if it.code else 0)
    groups: dict[tuple[str, int], list[Study]] = {}
    keys: dict[int, str] = {}
    for study in studies:
        # A sweep's studies share few channel objects, and a key takes time to make.
        if id(study.channel) not in keys:
            keys[id(study.channel)] = study.channel.forward_key()
        groups.setdefault((keys[id(study.channel)], study.seed), []).append(study)
    numbers = [number for number, group in enumerate(groups.values()) for _ in group]
    return [study for group in groups.values() for study in group], numbers


def _run_on_ray(worklist: Worklist, address: str | None, record: Callable[[Event], None]) -> None:
    if address is None and "ray" in sys.modules and sys.modules["ray"].is_initialized():
        from vlnsf_ray.engine.on_ray.scheduler import Scheduler

        Scheduler(worklist, record, private=False).run()
        return
    if address is None and ray_job.is_inside_job():
        # This process is a Ray job, and the cluster that runs it is the one meant.
        address = "auto"
    if address is None:
        child = child_messages(
            "vlnsf_ray.engine.on_ray.driver:run_embedded", (worklist,), _embedded
        )
    else:
        child = child_messages(
            "vlnsf_ray.engine.on_ray.driver:run_joined", (worklist, address), _joined, prompt=False
        )
    with child as events:
        for event in events:
            record(event)


def _embedded(folder: Path) -> dict[str, str]:
    # Nobody can scrape or view this cluster, so it need not spend time on reporting.
    quiet = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}
    # Each of Ray's processes imports NumPy, whose idle threads spin for a while.
    quiet["OPENBLAS_NUM_THREADS"] = "1"
    return loopback_environment(folder, secrets.token_hex(32)) | quiet


def _joined(folder: Path) -> dict[str, str]:
    return {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0", **os.environ}
