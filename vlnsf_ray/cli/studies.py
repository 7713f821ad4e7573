"""The commands ``run``, ``evaluate`` and ``results``."""

from typing import Annotated

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.cli.campaigns import load_command, run_and_print, studies
from vlnsf_ray.errors import InputError
from vlnsf_ray.views import output


def register(app: typer.Typer) -> None:
    for command in (run, evaluate, results):
        app.command()(command)


def run(
    file: options.StudyFile,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A folder or URI for the results. Default: results/NAME."),
    ] = None,
    engine: Annotated[
        str, typer.Option(metavar="ray|inline", help="Work on Ray, or in this process.")
    ] = "ray",
    address: options.Head = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the best design for each point of a study file.

    Running it again resumes: only the points without a result are computed.
    """
    campaign = load_command(file, overrides, "run", {})

    from vlnsf_ray.store.folder import default_folder

    folder = default_folder(campaign.name) if out is None else out
    where = {"out": folder, "engine": engine, "address": address, "workers": workers}
    run_and_print(campaign, where, as_json=as_json)


def evaluate(
    file: options.StudyFile,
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
    out: options.Out = None,
    engine: options.Engine = None,
    address: options.Head = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Compute the times and error probability of a given design.

    Give --n-tot, --n-f and --gamma-dec, with --gamma-f on a noisy feedback link and --n-p on a
    fading channel; or give --schedule.
    """
    equal = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    equal |= {"symbols": symbols, "feedback_symbols": feedback_symbols}
    given = {**equal, "q": q, "s": s, "schedule": schedule}
    campaign = load_command(file, overrides, "evaluate", given)
    where = {"out": out, "engine": engine, "address": address, "workers": workers}
    run_and_print(campaign, where, as_json=as_json)


def results(
    folder: options.ResultsFolder,
    trials: options.Trials = False,
    as_csv: options.AsCsv = False,
    as_json: options.AsJson = False,
    all_runs: options.AllRuns = False,
    flat: Annotated[
        bool, typer.Option("--flat", help="Add a column for each key of the channel and the code.")
    ] = False,
) -> None:
    """Show the results in a folder, also while they are being computed."""
    options.check_one_format(as_csv=as_csv, as_json=as_json)

    from vlnsf_ray.store import Store, export, schema
    from vlnsf_ray.store.flat import flattened
    from vlnsf_ray.views.campaign_view import print_trials
    from vlnsf_ray.views.curve_view import print_curves
    from vlnsf_ray.views.rows_view import print_rows
    from vlnsf_ray.wording.verdict import mention_outdated

    store = Store.open(folder, all_runs=all_runs)
    if trials:
        store.check_has_trials()
    rows = store.results()
    if flat and (trials or not (as_csv or as_json)):
        raise InputError(
            "--flat adds columns to result rows; give --csv or --json, without --trials"
        )
    whole = flattened(rows) if flat else rows
    tables = store.iter_trials() if trials else [whole]
    if as_csv:
        output.write(export.csv_chunks((schema.TRIALS if trials else whole.schema).names, tables))
    elif as_json:
        output.write(export.json_chunks(tables))
    elif trials:
        for table in filter(len, tables):
            print_trials(table)
    else:
        print_rows(rows)
        print_curves(rows)
    store.mention_damage()
    store.mention_others("--all shows them too")
    mention_outdated(store.label, [rows])
    if len(rows) < store.total:
        output.note(f"Finished so far: {len(rows):,} of {studies(store.total)}.")
