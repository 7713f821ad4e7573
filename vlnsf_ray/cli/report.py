"""``vlnsf report``."""

from typing import Annotated

import typer

from vlnsf_ray.cli.options import AllRuns
from vlnsf_ray.views import output


def report(
    locations: Annotated[
        list[str],
        typer.Argument(metavar="DIR...", help="Results folders or URIs, which are drawn together."),
    ],
    out: Annotated[
        str | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="A local folder for the report. Default: report/ in the results folder.",
        ),
    ] = None,
    all_runs: AllRuns = False,
) -> None:
    """Write a campaign's report and its figures.

    The report is one offline HTML page, whose path is printed. Each figure also comes as PNG and
    PDF, with the CSV behind it. The campaign may still be running.
    """
    from vlnsf_ray.report import write_report

    output.say(str(write_report(locations, out=out, all_runs=all_runs)))


def register(app: typer.Typer) -> None:
    app.command()(report)
