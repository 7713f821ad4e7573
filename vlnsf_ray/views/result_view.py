"""One result row, written out for a person."""

import math

from vlnsf_ray.readers.code_names import accepts_anything, name_code
from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.readers.times import (
    channel_keys,
    has_grants,
    symbol_uses,
    timeline_of,
    times_shown,
    undelivered,
)
from vlnsf_ray.readers.verdicts import (
    TOO_CLOSE,
    is_too_close,
)
from vlnsf_ray.spec.timeline import FreeTiming
from vlnsf_ray.views.grant_view import print_grants
from vlnsf_ray.views.grid_view import print_grid
from vlnsf_ray.views.output import print_columns, say, say_wrapped, worded
from vlnsf_ray.views.sections import print_heading, print_lines
from vlnsf_ray.views.verdict_view import print_bounds, print_verdict
from vlnsf_ray.wording import grants
from vlnsf_ray.wording.error_rates import (
    epsilon_text,
    how_measured,
    required_snr_text,
    undelivered_text,
)
from vlnsf_ray.wording.numbers import duration, milliseconds, number
from vlnsf_ray.wording.settings import Row, question, settings_of

_SCHEDULE_LINES = 24
_DELIVERY_LINES = 8
_VERSIONS_LISTED = 12
_TIME_MEANINGS = {
    "service_time": "until the sender stops",
    "receiver_latency": "until the receiver stops",
    "airtime": "occupied, feedback included",
    "delivery_time": "until a packet is decoded",
}
_ERROR_PARTS = {
    "epsilon_undetected": "wrong codeword accepted",
    "epsilon_false_ack": "NACK heard as ACK",
    "epsilon_timeout": "out of rounds",
    "epsilon_dropped": "packet never sent",
}


def print_result(row: Row) -> None:
    for line in question(settings_of(row)):
        say(line, bold=True)
    if needed := required_snr_text(row):
        print_heading("Required SNR")
        say_wrapped(needed)
    if row["service_time"] is not None:
        if has_grants(row):
            print_grants(row)
        else:
            _print_design(row)
            print_grid(row)
        _print_performance(row)
        _print_error_budget(row)
        _print_delivery(row)
    if row["feasible"] is None:
        print_heading("The study failed")
        say_wrapped((row["reason"] or "").removeprefix("failed: "))
    elif is_too_close(row):
        print_heading(TOO_CLOSE)
        say_wrapped(row["reason"].removeprefix(f"{TOO_CLOSE}: "))
    elif not row["feasible"]:
        print_heading(
            "Infeasible" if row["service_time"] is None else "This design misses the target"
        )
        say_wrapped(row["reason"] or "")
    print_verdict(row)
    print_bounds(row)
    if row["warning"]:
        print_heading("Warning")
        say_wrapped(row["warning"])


def _print_design(row: Row) -> None:
    print_heading("Design")
    meanings = {
        "n_tot": "channel uses a round, feedback included",
        "n_f": "channel uses of feedback a round",
        "n_p": "pilots a round" if symbol_uses(row) else "pilots in each fading block",
        "max_rounds": "rounds at most",
        "gamma_dec": "nats, the decoding threshold",
        "gamma_f": "the ACK/NACK threshold",
        "q": "share of packets sent",
        "s": "scale of the decoding metric",
    }
    unused = {"n_p": 0, "s": 1}
    lines = [
        (key, _parameter(row, key, row[key]), meaning)
        for key, meaning in meanings.items()
        if row[key] not in (None, unused.get(key))
    ]
    versions = [str(each["rv"]) for each in row["schedule"] if each["rv"] is not None]
    if versions and row["n_tot"] is not None:
        listed = " ".join(versions[:_VERSIONS_LISTED]) + " ..." * (len(versions) > _VERSIONS_LISTED)
        lines.append(("rv", listed, "the redundancy version of each round"))
    print_lines(lines)
    if row["n_tot"] is None:
        say()
        _print_schedule(row)
    elif row["trials"]:
        _print_spare_rounds(row)
    if row["code"]:
        say_wrapped(_stopping_rule(row))


def _print_spare_rounds(row: Row) -> None:
    """The sizes alone stand for as many rounds as fit, which would be another design."""
    rounds, timing = row["max_rounds"], FreeTiming(channel_keys(row).get("feedback_delay", 0))
    if (fitting := timing.rounds_within(row["max_latency"], row["n_tot"])) > rounds:
        how = worded(
            shell=f"--set search.max_rounds={rounds}", python=f'search={{"max_rounds": {rounds}}}'
        )
        say_wrapped(f"{fitting:,} rounds would fit. To evaluate or simulate this design, add {how}")


def _stopping_rule(row: Row) -> str:
    if row["schedule"][0]["gamma_dec"] is None:
        return "The receiver accepts once the code's own checks hold, and has no threshold."
    if not name_code(row["code"]).is_convolutional:
        return "The receiver accepts once the decoder's confidence reaches gamma_dec."
    rule = (
        "The receiver accepts the likeliest codeword once its log-odds against all others reach "
        "gamma_dec."
    )
    if accepts_anything(row["code"], row["bits"], row["schedule"][-1]["gamma_dec"]):
        rule += " The last round accepts whatever it has."
    return rule


def _parameter(row: Row, key: str, value: float | None) -> str:
    """A parameter with enough digits that copying it gives the same results."""
    if key == "q" and value is not None and value < 1:
        return number(value, 5 - math.floor(math.log10(1 - value)))
    # A channel with an exact law has atoms, and a rounded threshold could pass one. On its
    # feedback link, the small fraction by which γ_f passes an atom sets the chance of a false ACK.
    return number(value, 10 if key in ("gamma_dec", "gamma_f") and not row["samples"] else 6)


def _print_schedule(row: Row) -> None:
    schedule = row["schedule"]
    keys = ["n", "n_f", "n_p", "rv", "gamma_dec", "gamma_f"]
    unused = {"n_p": 0, "rv": None, "gamma_dec": None, "gamma_f": None}
    keys = [k for k in keys if k not in unused or any(r[k] != unused[k] for r in schedule)]
    lines = [
        [str(position), *(_parameter(row, key, each[key]) for key in keys), str(moments.known)]
        for position, (each, moments) in enumerate(
            zip(schedule, timeline_of(row), strict=True), start=1
        )
    ]
    if len(lines) > _SCHEDULE_LINES:
        lines[_SCHEDULE_LINES - 2 : -1] = [["..."] + [""] * (len(keys) + 1)]
    print_columns([["round", *keys, "ends at"], *lines], header=True, indent=2)
    units = {"rv": "; rv is the redundancy version", "gamma_dec": "; gamma_dec is in nats"}
    say(f"  n, n_f and the end are in channel uses{''.join(units.get(key, '') for key in keys)}.")
    settings = settings_of(row)
    if header := settings.get("header_uses"):
        say(f"  Each n includes a header of {header}.")
    if (delay := settings.get("feedback_delay")) and len(schedule) > 1:
        say(f"  A round with feedback ends after a delay of {delay}.")


def _time_line(row: Row, key: str) -> tuple[str, str, str]:
    unit, uses, in_ms = "channel uses", 1, milliseconds(row[f"{key}_ms"])
    if has_grants(row) and key == "airtime":
        unit, in_ms = "resource elements", ""
    elif has_grants(row):
        unit, uses = "symbols", symbol_uses(row) or 1
    meaning = ", or ".join(filter(None, [f"{unit} {_TIME_MEANINGS[key]}", in_ms]))
    return key, duration(row[key] / uses, (row[f"{key}_stderr"] or 0) / uses), meaning


def _print_performance(row: Row) -> None:
    print_heading(
        "Performance (± two standard errors)" if row["service_time_stderr"] else "Performance"
    )
    lines = [_time_line(row, key) for key in times_shown([row])]
    if row["transmissions"] is not None:
        lines.append(("transmissions", number(row["transmissions"], 5), "rounds sent, on average"))
    if row["devices"] is not None:
        lines.append(("devices", f"{row['devices']:,}", "fit, without packing losses or queueing"))
    if row["rate"] is not None:
        lines.append(("rate", number(row["rate"]), "bits delivered a channel use of airtime"))
    if row["ebn0_db"] is not None:
        lines.append(
            ("ebn0_db", f"{row['ebn0_db']:.2f}", "forward energy a delivered bit, over N0")
        )
    if has_only_a_limit(row):
        lines.append(("epsilon", epsilon_text(row), "error probability, at 99% confidence"))
    else:
        lines += [
            ("epsilon", epsilon_text(row), "error probability"),
            ("epsilon_upper", number(row["epsilon_upper"]), "its one-sided 99% confidence limit"),
        ]
    if row["p_sc"] or row["p_cs"]:
        lines += [
            ("p_sc", number(row["p_sc"], 3), "chance that an ACK is heard as NACK"),
            ("p_cs", number(row["p_cs"], 3), "chance that a NACK is heard as ACK"),
        ]
    print_lines(lines)
    if row["method"]:
        say_wrapped(f"Epsilon comes from {how_measured(row)}.")
    if row["objective"] == "receiver_latency" and (row["p_sc"] or 0) > 0.5:
        say_wrapped(
            "The sender ignores most ACKs. That is the price of the least receiver latency."
        )


def _print_error_budget(row: Row) -> None:
    names = grants.ERROR_PARTS if has_grants(row) else _ERROR_PARTS
    parts = {key: row[key] for key in names if row[key]}
    if not parts or has_only_a_limit(row):
        return
    print_heading("Where epsilon is spent")
    total = sum(parts.values())
    print_lines(
        [
            (key, number(value, 3), f"{_percent(value / total):>4}  {names[key]}")
            for key, value in parts.items()
        ]
    )


def _print_delivery(row: Row) -> None:
    """The rounds that bring the chance down the most, which leaves out a long, flat tail."""
    if not row["delivered"] or has_grants(row):
        return
    ends, chances = [each.decoded for each in timeline_of(row)], undelivered(row["delivered"])
    shown, last = [], len(ends) - 1
    step, level = min(chances[last] ** (1 / (_DELIVERY_LINES - 1)), 0.9), 1.0
    for place, chance in enumerate(chances):
        if place == last or last < _DELIVERY_LINES or chance < step * level:
            shown.append(place)
            level = chance
    print_heading("Delivery times")
    columns = {
        "round": [str(place + 1) for place in shown],
        "decoded at": [str(ends[place]) for place in shown],
    }
    if rate := settings_of(row).get("uses_per_ms"):
        columns["ms"] = [number(ends[place] / rate) for place in shown]
    columns["still undelivered"] = [undelivered_text(row, chances[place], 3) for place in shown]
    print_columns([list(columns), *zip(*columns.values(), strict=True)], header=True, indent=2)
    if row["bound"] == "tight":
        say("  The receiver then guesses those that are left, and epsilon counts its mistakes.")


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else f"{share:.0%}"
