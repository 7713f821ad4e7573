"""Arguments and flags that several commands share. Each flag's default is None, or False."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from vlnsf_ray.errors import InputError

StudyFile = Annotated[Path, typer.Argument(metavar="FILE", help="A study file, TOML or JSON.")]
# Text and not a Path, which would fold the // of a URI.
ResultsFolder = Annotated[
    str, typer.Argument(metavar="DIR", help="A results folder, or a URI such as s3://bucket/name.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the study file, as in channel.snr_db=3. Repeatable.",
    ),
]
Trials = Annotated[bool, typer.Option("--trials", help="Show every design that the search tried.")]
AllRuns = Annotated[
    bool, typer.Option("--all", help="Take the studies of every run, not only of the latest.")
]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print a JSON array of rows.")]

Out = Annotated[
    str | None,
    typer.Option("--out", metavar="DIR", help="A folder or URI to store the rows in, and resume."),
]
Engine = Annotated[
    str | None,
    typer.Option(
        "--engine",
        metavar="ray|inline",
        help="Work on Ray, or in this process. Default: ray with --out, --address or --workers.",
    ),
]
Head = Annotated[
    str | None,
    typer.Option("--address", metavar="ADDR", help="Use this Ray cluster instead of starting one."),
]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="The most CPUs to use. Default: all.")
]

Blocklength = Annotated[
    int | None,
    typer.Option(
        "--blocklength", metavar="N", help="Channel uses. Default: the fewest that meet the target."
    ),
]
Packets = Annotated[
    int | None,
    typer.Option(
        "--packets", metavar="N", help="Packets to send. Default: 100,000, or fewer if slow."
    ),
]
NTot = Annotated[
    int | None,
    typer.Option("--n-tot", metavar="N", help="Channel uses a round, feedback included."),
]
NF = Annotated[
    int | None, typer.Option("--n-f", metavar="N", help="Channel uses of feedback a round.")
]
Symbols = Annotated[
    int | None,
    typer.Option("--symbols", metavar="N", help="On an OFDM grid: forward symbols a round."),
]
FeedbackSymbols = Annotated[
    float | None,
    typer.Option("--feedback-symbols", metavar="X", help="On an OFDM grid: --n-f in symbols."),
]
NP = Annotated[int | None, typer.Option("--n-p", metavar="N", help="Pilots in each fading block.")]
GammaDec = Annotated[
    float | None, typer.Option("--gamma-dec", metavar="X", help="The decoding threshold in nats.")
]
GammaF = Annotated[
    float | None,
    typer.Option("--gamma-f", metavar="X", help="The ACK/NACK threshold of a noisy feedback link."),
]
Q = Annotated[
    float | None, typer.Option("--q", metavar="X", help="The share of packets sent. Default: 1.")
]
S = Annotated[
    float | None,
    typer.Option("--s", metavar="X", help="The scale of a fading channel's metric. Default: 1."),
]
Schedule = Annotated[
    str | None,
    typer.Option(
        "--schedule",
        metavar="FILE",
        help="Unequal rounds: a TOML or JSON file, the --json output of one result, or JSON text.",
    ),
]


def address_flag(address: str | None) -> str:
    return f" --address {shlex.quote(address)}" if address else ""


def check_one_format(*, as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("--csv and --json both choose the format; give one")
