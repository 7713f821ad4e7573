"""What ``run``, ``evaluate``, ``fixed-length`` and ``simulate`` do around their campaign."""

import shlex
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vlnsf_ray.errors import VlnsfError
from vlnsf_ray.views import output
from vlnsf_ray.wording.numbers import plural

if TYPE_CHECKING:
    from vlnsf_ray.running import Run
    from vlnsf_ray.spec.studies import Campaign
    from vlnsf_ray.store import MemoryStore, Store

_ROWS_AFTER_A_RUN = 50


def studies(count: int) -> str:
    return plural(count, "study", "studies")


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Batch systems end a job with SIGTERM, which should save as much as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def load_command(
    file: Path, overrides: list[str] | None, command: str, arguments: Mapping[str, Any]
) -> "Campaign":
    """The campaign of ``file``, with ``command`` at every point."""
    from vlnsf_ray.engine.commands import for_command
    from vlnsf_ray.spec.campaign import load_campaign

    return for_command(load_campaign(file, overrides=overrides or ()), command, arguments)


def run_and_print(campaign: "Campaign", options: Mapping[str, Any], *, as_json: bool) -> None:
    """``options`` has out, engine, address and workers."""
    from vlnsf_ray.running import Options, Run
    from vlnsf_ray.store import Store

    run = Run(campaign, Options(**options))
    if isinstance(store := run.store, Store):
        _complete_in_store(run, store, as_json)
    else:
        _complete_in_memory(run, store, as_json)
    if failed := store.failed:
        raise VlnsfError(f"{failed:,} of {studies(store.total)} failed; running again retries")


def _complete_in_memory(run: "Run", store: "MemoryStore", as_json: bool) -> None:
    from vlnsf_ray.views.rows_view import print_rows

    try:
        with _terminate_as_interrupt():
            run.complete(progress=True)
    except KeyboardInterrupt:
        print_rows(finished := store.results(), as_json=as_json)
        output.note(f"Interrupted with {len(finished):,} of {studies(store.total)} finished.")
        output.note("With --out DIR they are stored, and the same command resumes.")
        raise
    print_rows(store.results(), as_json=as_json)


def _complete_in_store(run: "Run", store: "Store", as_json: bool) -> None:
    from vlnsf_ray.store.export import json_chunks
    from vlnsf_ray.views.curve_view import print_curves
    from vlnsf_ray.views.rows_view import print_rows

    total, pending, is_search = store.total, run.pending, store.manifest.command == "run"
    if pending < total:
        output.note(f"Already in {store.label}: {total - pending:,} of {studies(total)}.")
    started = time.monotonic()
    try:
        with _terminate_as_interrupt():
            run.complete(progress=True)
    except KeyboardInterrupt:
        done = total - run.pending
        output.note(f"Interrupted with {done:,} of {studies(total)} saved in {store.label}.")
        output.note("The same command resumes.")
        raise
    if as_json:
        output.write(json_chunks(store.iter_results()))
    else:
        # A table of grants shows each design. Free rounds can be too many to hold in memory.
        are_shown = total == 1 or not is_search or run.campaign.studies[0].channel.has_grants
        rows = store.results(schedules=are_shown)
        print_rows(rows, limit=_ROWS_AFTER_A_RUN)
        print_curves(rows)
        output.note("")
    if pending:
        seconds = time.monotonic() - started
        output.note(f"{studies(pending)} in {seconds:.1f} s, saved in {store.label}.")
    place = shlex.quote(store.label)
    output.note(f"For plots: vlnsf report {place}")
    if others := store.others:
        output.note(f"With the {studies(others)} of other runs: vlnsf results {place} --all")
    elif total > _ROWS_AFTER_A_RUN:
        output.note(f"For every row: vlnsf results {place}")
