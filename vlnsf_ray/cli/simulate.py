"""``vlnsf simulate``."""

import typer

from vlnsf_ray.cli import options
from vlnsf_ray.cli.campaigns import load_command, run_and_print


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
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
    packets: options.Packets = None,
    out: options.Out = None,
    engine: options.Engine = None,
    address: options.Head = None,
    workers: options.Workers = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the protocol packet by packet, and compare it with what evaluate gives.

    The design is given as for evaluate. Without a real code, each packet has a random codebook and
    every codeword is scored, so the payload is limited to 20 bits.
    """
    equal = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    equal |= {"symbols": symbols, "feedback_symbols": feedback_symbols}
    given = {**equal, "q": q, "s": s, "schedule": schedule, "packets": packets}
    campaign = load_command(file, overrides, "simulate", given)
    where = {"out": out, "engine": engine, "address": address, "workers": workers}
    run_and_print(campaign, where, as_json=as_json)
