"""The commands that submit campaigns to a cluster and follow them."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.cli.campaigns import load_command
from vlnsf_ray.cli.servers import dashboard, serve
from vlnsf_ray.views import output

if TYPE_CHECKING:
    from vlnsf_ray.service.client import Job

_ROWS_AFTER_A_WAIT = 50

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The id that `vlnsf submit` printed.")]
Address = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="URL", help="The cluster's dashboard. Default: http://127.0.0.1:8265."
    ),
]


def register(app: typer.Typer) -> None:
    for command in (serve, submit, status, logs, stop, fetch, dashboard):
        app.command()(command)


def submit(
    file: options.StudyFile,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A URI, or a folder on the head. Default: results/NAME."),
    ] = None,
    address: Address = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The most CPUs to use. Default: a fair share.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, then print the results.")] = False,
    command: Annotated[
        str,
        typer.Option(metavar="NAME", help="run, or evaluate, fixed-length or simulate."),
    ] = "run",
    blocklength: options.Blocklength = None,
    n_tot: options.NTot = None,
    n_f: options.NF = None,
    symbols: options.Symbols = None,
    feedback_symbols: options.FeedbackSymbols = None,
    n_p: options.NP = None,
    gamma_dec: options.GammaDec = None,
    gamma_f: options.GammaF = None,
    q: options.Q = None,
    s: options.S = None,
    schedule: options.Schedule = None,
    packets: options.Packets = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Start a study file as a job on a cluster, and print the job's id.

    The job goes on after this command has ended. Submitting again resumes. The flags from
    --blocklength to --packets are those of the --command.
    """
    equal = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    equal |= {"symbols": symbols, "feedback_symbols": feedback_symbols}
    given = {**equal, "q": q, "s": s, "schedule": schedule, "packets": packets}
    campaign = load_command(file, overrides, command, {**given, "blocklength": blocklength})

    from vlnsf_ray.service.client import prepare_job
    from vlnsf_ray.service.jobs_api import JobsApi
    from vlnsf_ray.views.rows_view import print_rows

    start = prepare_job(campaign, out, workers)
    job = start(JobsApi(address, None))
    reference = job.id + options.address_flag(address)
    if not wait:
        output.say(json.dumps([_describe(job)]) if as_json else job.id)
        output.note(
            f"To follow it: vlnsf status {reference}\nFor its rows: vlnsf fetch {reference}"
        )
        return
    output.note(f"Submitted {job.id}.")
    try:
        with output.progress(campaign.name) as update:
            ending = job.wait(on_progress=update)
    except KeyboardInterrupt:
        output.note(f"The job goes on. To end it: vlnsf stop {reference}")
        raise
    print_rows(job.results(), as_json=as_json, limit=_ROWS_AFTER_A_WAIT)
    if ending == "stopped":
        output.note("The job was stopped before its end; submitting again resumes.")
        raise typer.Exit(1)


def _describe(job: "Job") -> dict[str, Any]:
    state = job.status()
    cause = job.error() if state == "failed" else None
    studies, drawn = job._progress()
    row = {"job": job.id, "name": job.name, "status": state, **studies._asdict(), "error": cause}
    if drawn and state == "running":
        row["packets"] = {key: getattr(drawn, key) for key in ("done", "total", "seconds_left")}
    return row


def status(
    job: Annotated[str | None, typer.Argument(metavar="[JOB]", help="Default: every job.")] = None,
    address: Address = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how far the submitted campaigns are."""
    from vlnsf_ray.service.client import Client

    client = Client(address)
    rows = [_describe(each) for each in (client.jobs() if job is None else [client.job(job)])]
    if as_json:
        output.say(json.dumps(rows))
    elif not rows:
        output.note("No campaign has been submitted to this cluster.")
    else:
        lines = [
            [f"{row['job']}", f"{row['status']}", f"{row['done']:,} of {row['total']:,}"]
            for row in rows
        ]
        output.print_columns([["job", "status", "studies"], *lines], align="<<>", header=True)
        for row in rows:
            if row["error"]:
                output.say(f"{row['job']}: {row['error']}")
            if "packets" in row:
                output.say(f"{row['job']}: {output.packets_text(**row['packets'])}")


def logs(job: JobId, address: Address = None) -> None:
    """Print what a job has logged so far."""
    from vlnsf_ray.service.client import Client

    output.say(Client(address).job(job).logs().rstrip())


def stop(job: JobId, address: Address = None) -> None:
    """Stop a job. Its finished studies stay, and submitting again resumes."""
    from vlnsf_ray.service.client import Client

    handle = Client(address).job(job)
    handle.stop()
    done, total = handle.progress()
    output.say(f"{job} is {handle.status()}, with {done:,} of {total:,} studies done.")


def fetch(
    job: JobId,
    address: Address = None,
    trials: options.Trials = False,
    as_csv: options.AsCsv = False,
    as_json: options.AsJson = False,
) -> None:
    """Show a job's results so far. No shared disk is needed."""
    options.check_one_format(as_csv=as_csv, as_json=as_json)

    from vlnsf_ray.service.client import Client
    from vlnsf_ray.store.export import csv_chunks
    from vlnsf_ray.views.campaign_view import print_trials
    from vlnsf_ray.views.rows_view import print_rows

    handle = Client(address).job(job)
    table = handle.results(trials=trials)
    if as_csv:
        output.write(csv_chunks(table.column_names, [table]))
    elif trials and not as_json:
        import pyarrow.compute as pc

        for study in table["study"].unique():
            print_trials(table.filter(pc.equal(table["study"], study)))
    else:
        print_rows(table, as_json=as_json)
    if not trials and len(table) < (total := handle.progress().total):
        output.note(f"{len(table):,} of {total:,} studies are finished.")
