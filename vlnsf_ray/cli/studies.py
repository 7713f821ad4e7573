"""The commands ``run``, ``evaluate`` and ``results``."""

import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.errors import VlnsfError
from vlnsf_ray.views import output
from vlnsf_ray.wording.numbers import plural

_ROWS_AFTER_A_RUN = 50


def register(app: typer.Typer) -> None:
    for command in (run, evaluate, results):
        app.command()(command)


def _studies(count: int) -> str:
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


def run(
    file: options.StudyFile,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A folder or URI for the results. Default: results/NAME."),
    ] = None,
    engine: Annotated[
        str, typer.Option(metavar="ray|inline", help="Work on Ray, or in this process.")
    ] = "ray",
    address: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="Use this Ray cluster instead of starting one."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The most CPUs to use. Default: all.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the best design for each point of a study file.

    Running it again resumes: only the points without a result are computed.
    """
    from vlnsf_ray.spec.campaign import load_campaign

    campaign = load_campaign(file, overrides=overrides or ())

    from vlnsf_ray import api
    from vlnsf_ray.engine.campaign import check_engine
    from vlnsf_ray.store.export import json_chunks
    from vlnsf_ray.store.folder import default_folder
    from vlnsf_ray.views.campaign_view import print_results

    check_engine(engine, address, workers)
    store = api.resume(default_folder(campaign.name) if out is None else out, campaign)
    total, pending = store.total, len(store.pending(campaign))
    if pending < total:
        output.note(f"Already in {store.label}: {total - pending:,} of {_studies(total)}.")
    started = time.monotonic()
    try:
        with _terminate_as_interrupt(), output.progress(campaign.name) as update:
            api.complete(
                campaign, store, engine=engine, address=address, workers=workers, on_progress=update
            )
    except KeyboardInterrupt:
        done = total - len(store.pending(campaign))
        output.note(f"Interrupted with {done:,} of {_studies(total)} saved in {store.label}.")
        output.note("The same command resumes.")
        raise
    if as_json:
        output.write(json_chunks(store.iter_results()))
    else:
        print_results(store.results(schedules=total == 1), limit=_ROWS_AFTER_A_RUN)
        output.note("")
    if pending:
        seconds = time.monotonic() - started
        output.note(f"{_studies(pending)} in {seconds:.1f} s, saved in {store.label}.")
    place = shlex.quote(store.label)
    output.note(f"For plots: vlnsf report {place}")
    if others := store.others:
        output.note(f"With the {_studies(others)} of other runs: vlnsf results {place} --all")
    elif total > _ROWS_AFTER_A_RUN:
        output.note(f"For every row: vlnsf results {place}")
    if failed := store.failed:
        raise VlnsfError(f"{failed:,} of {_studies(total)} failed; running again retries")


def evaluate(
    file: options.StudyFile,
    n_tot: options.NTot = None,
    n_f: options.NF = None,
    n_p: options.NP = None,
    gamma_dec: options.GammaDec = None,
    gamma_f: options.GammaF = None,
    q: options.Q = None,
    s: options.S = None,
    schedule: options.Schedule = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Compute the times and error probability of a given design.

    Give --n-tot, --n-f and --gamma-dec, with --gamma-f on a noisy feedback link and --n-p on a
    fading channel; or give --schedule.
    """
    from vlnsf_ray.evaluation.campaign import evaluate_campaign
    from vlnsf_ray.spec.campaign import load_campaign
    from vlnsf_ray.views.campaign_view import print_results

    campaign = load_campaign(file, overrides=overrides or ())
    frame = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    with output.progress(campaign.name) as update:
        table = evaluate_campaign(campaign, {**frame, "q": q, "s": s, "schedule": schedule}, update)
    print_results(table, as_json=as_json)


def results(
    folder: options.ResultsFolder,
    trials: options.Trials = False,
    as_csv: options.AsCsv = False,
    as_json: options.AsJson = False,
    all_runs: options.AllRuns = False,
) -> None:
    """Show the results in a folder, also while they are being computed."""
    options.check_one_format(as_csv=as_csv, as_json=as_json)

    from vlnsf_ray.api import report_damage
    from vlnsf_ray.store import Store, export, schema
    from vlnsf_ray.views.campaign_view import print_results, print_trials
    from vlnsf_ray.wording.verdict import mention_outdated

    store = Store.open(folder, all_runs=all_runs)
    rows = store.results()
    tables = store.iter_trials() if trials else [rows]
    if as_csv:
        output.write(export.csv_chunks((schema.TRIALS if trials else rows.schema).names, tables))
    elif as_json:
        output.write(export.json_chunks(tables))
    elif trials:
        for table in filter(len, tables):
            print_trials(table)
    else:
        print_results(rows)
    report_damage(store, "run the study file again to recompute it")
    store.mention_others("--all shows them too")
    mention_outdated(store.label, [rows])
    if len(rows) < store.total:
        output.note(f"Finished so far: {len(rows):,} of {_studies(store.total)}.")
