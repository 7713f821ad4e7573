"""``vlnsf fixed-length`` and ``vlnsf simulate``."""

from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from vlnsf_ray.cli import options, output
from vlnsf_ray.cli.wording import Row, figure, plural, question, settings_of

_NOT_IN_A_BASELINE = ("feedback_", "objective", "bound")
_ERROR_LABELS = {
    "": "epsilon",
    "_undetected": "  wrong codeword accepted",
    "_false_ack": "  NACK heard as ACK",
    "_timeout": "  out of rounds",
    "_dropped": "  packet never sent",
}


def register(app: typer.Typer) -> None:
    app.command("fixed-length")(fixed_length)
    app.command()(simulate)


def fixed_length(
    file: options.StudyFile,
    blocklength: Annotated[
        int | None,
        typer.Option(metavar="N", help="Channel uses. Default: the fewest that meet the target."),
    ] = None,
    n_tot: Annotated[
        int | None,
        typer.Option("--n-tot", metavar="N", help="Channel uses a round of fading blocks."),
    ] = None,
    n_p: options.NP = None,
    s: Annotated[
        float | None, typer.Option("--s", metavar="X", help="The scale of the decoding metric.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Bound the error probability of a fixed-length code without feedback.

    On a fading channel --n-tot, --n-p and --s are optimised unless they are given.
    """
    from vlnsf_ray.checks import fixed_length_campaign
    from vlnsf_ray.spec.campaign import load_campaign

    campaign = load_campaign(file, overrides=overrides or ())
    given = {"blocklength": blocklength, "n_tot": n_tot, "n_p": n_p, "s": s}
    with output.progress(campaign.name) as update:
        table = fixed_length_campaign(campaign, given, update)
    if as_json:
        output.print_json(table)
    elif len(table) == 1:
        _print_baseline(table.to_pylist()[0])
    else:
        columns = "blocklength feasible epsilon epsilon_upper epsilon_converse n_tot n_p s"
        _print_sweep(table.to_pylist(), {key: _cell(key) for key in columns.split()})


def simulate(
    file: options.StudyFile,
    n_tot: options.NTot = None,
    n_f: options.NF = None,
    n_p: options.NP = None,
    gamma_dec: options.GammaDec = None,
    gamma_f: options.GammaF = None,
    q: options.Q = None,
    s: options.S = None,
    schedule: options.Schedule = None,
    packets: Annotated[
        int | None,
        typer.Option(metavar="N", help="Packets to send. Default: 100,000, or fewer if slow."),
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the protocol with random codebooks, and compare it with the bound.

    The design is given as for evaluate. Every codeword is scored, so the payload is limited to
    20 bits.
    """
    from vlnsf_ray.checks import simulate_campaign
    from vlnsf_ray.spec.campaign import load_campaign

    campaign = load_campaign(file, overrides=overrides or ())
    frame = {"n_tot": n_tot, "n_f": n_f, "n_p": n_p, "gamma_dec": gamma_dec, "gamma_f": gamma_f}
    design = {**frame, "q": q, "s": s, "schedule": schedule}
    with output.progress(campaign.name, "packets") as update:
        table = simulate_campaign(campaign, design, packets, update)
    if as_json:
        output.print_json(table)
    elif len(table) == 1:
        _print_simulation(table.to_pylist()[0])
    else:
        cells = {key: _cell(key) for key in ("packets", "service_time", "bound_service_time")}
        cells["epsilon"] = lambda row: _error_rate(row, "")
        cells |= {key: _cell(key) for key in ("bound_epsilon", "within_bound")}
        _print_sweep(table.to_pylist(), cells)


def _print_question(settings: Row) -> None:
    for line in question(settings):
        output.say(line, bold=True)
    output.say()


def _print_baseline(row: Row) -> None:
    settings = settings_of(row).items()
    _print_question({k: v for k, v in settings if not k.startswith(_NOT_IN_A_BASELINE)})
    title = "Fixed-length code without feedback"
    output.say(title if row["blocklength"] else f"{title}, at max_latency", bold=True)
    meanings = {
        "blocklength": "channel uses",
        "epsilon": f"achievable, by the {row['method']} bound",
        "epsilon_upper": "its one-sided 99% confidence limit",
        "epsilon_proven": "achievable, by a looser bound that is not an approximation",
        "epsilon_converse": "no code of this length does better",
        "blocks": "fading blocks",
        "n_tot": "channel uses a round of fading blocks",
        "n_p": "pilots in each fading block",
        "s": "scale of the decoding metric",
    }
    unused = {"epsilon_proven": row["epsilon"], "s": None if row["n_p"] else 1}
    shown = [key for key in meanings if row[key] not in (None, unused.get(key))]
    output.print_columns([(k, figure(row[k]), meanings[k]) for k in shown], align="<<<", indent=2)
    output.say()
    output.say("It meets the target." if row["feasible"] else f"Not feasible: {row['reason']}.")
    if row["warning"]:
        output.warn(row["warning"])


def _error_rate(row: Row, kind: str) -> str:
    if row[f"errors{kind}"]:
        return figure(row[f"epsilon{kind}"], 3)
    return f"< {figure(row[f'epsilon{kind}_upper'], 3)}"


def _print_simulation(row: Row) -> None:
    _print_question({k: v for k, v in settings_of(row).items() if k != "target_epsilon"})
    lines = [[plural(row["packets"], "packet", "packets"), "measured", "limits", "bound", "errors"]]
    for time in ("service_time", "receiver_latency"):
        limits = f"{row[f'{time}_lower']:.2f} to {row[f'{time}_upper']:.2f}"
        lines.append([time, f"{row[time]:.2f}", limits, f"{row[f'bound_{time}']:.2f}", ""])
    for kind, label in _ERROR_LABELS.items():
        errors, bound = row[f"errors{kind}"], row[f"bound_epsilon{kind}"]
        # The design rules out a kind of error whose bound is exactly zero.
        if errors or bound:
            lower, upper = (figure(row[f"epsilon{kind}_{end}"], 3) for end in ("lower", "upper"))
            measured = figure(row[f"epsilon{kind}"], 3) if errors else "none seen"
            limits = f"{lower} to {upper}" if errors else f"under {upper}"
            lines.append([label, measured, limits, figure(bound, 3), f"{errors:,}"])
    output.print_columns(lines, align="<", header=True, indent=2)
    output.say("  Times are in channel uses. Each limit is one-sided, at 99% confidence.")
    output.say()
    if not row["within_bound"]:
        output.say("The measurement exceeds the bound by more than sampling error.", bold=True)
    else:
        output.say("The measurement is within the bound, up to sampling error.")
        if row["bound_epsilon"] * row["packets"] < 10:
            output.say(
                "The bound allows under 10 errors here; more --packets would test it better."
            )
    if row["warning"]:
        output.warn(f"in the bound: {row['warning']}")


def _cell(key: str) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        value = row[key]
        return ("yes" if value else "no") if isinstance(value, bool) else figure(value)

    return text


def _print_sweep(rows: Sequence[Row], cells: dict[str, Callable[[Row], str]]) -> None:
    """What all rows share as a heading, then a line a row with what differs."""
    asked = [settings_of(row) for row in rows]
    swept = [key for key in asked[0] if any(each.get(key) != asked[0][key] for each in asked)]
    _print_question({key: value for key, value in asked[0].items() if key not in swept})
    columns = {key: [figure(each.get(key), 6) for each in asked] for key in swept}
    columns |= {key: [cell(row) for row in rows] for key, cell in cells.items()}
    filled = [[key, *values] for key, values in columns.items() if set(values) != {"-"}]
    output.print_columns(list(zip(*filled, strict=True)), header=True)
    if warned := sum(bool(row["warning"]) for row in rows):
        output.warn(f"{plural(warned, 'row has', 'rows have')} a warning; --json shows it")
