"""``vlnsf fixed-length``."""

from typing import Annotated

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.cli.campaigns import load_command, run_and_print


def register(app: typer.Typer) -> None:
    app.command("fixed-length")(fixed_length)


def fixed_length(
    file: options.StudyFile,
    blocklength: options.Blocklength = None,
    n_tot: Annotated[
        int | None,
        typer.Option("--n-tot", metavar="N", help="Channel uses a round of fading blocks."),
    ] = None,
    n_p: options.NP = None,
    s: Annotated[
        float | None, typer.Option("--s", metavar="X", help="The scale of the decoding metric.")
    ] = None,
    symbols: options.Symbols = None,
    out: options.Out = None,
    engine: options.Engine = None,
    address: options.Head = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Bound the error probability of a fixed-length code without feedback.

    If the study has a real code, that code is measured. On a fading channel --n-tot, --n-p and
    --s are optimised unless they are given.
    """
    given = {"blocklength": blocklength, "n_tot": n_tot, "n_p": n_p, "s": s, "symbols": symbols}
    campaign = load_command(file, overrides, "fixed-length", given)
    where = {"out": out, "engine": engine, "address": address, "workers": workers}
    run_and_print(campaign, where, as_json=as_json)
