"""One result row, written out for a person."""

from vlnsf_ray.cli.output import print_columns, say
from vlnsf_ray.cli.wording import Row, duration, figure, plural, question, settings_of

_SCHEDULE_LINES = 24
_ERROR_PARTS = {
    "epsilon_undetected": "wrong codeword accepted",
    "epsilon_false_ack": "NACK heard as ACK",
    "epsilon_timeout": "out of rounds",
    "epsilon_dropped": "packet never sent",
}


def print_result(row: Row) -> None:
    for line in question(settings_of(row)):
        say(line, bold=True)
    if row["service_time"] is not None:
        _print_design(row)
        _print_performance(row)
        _print_error_budget(row)
    if row["feasible"] is None:
        _section("The study failed")
        say(f"  {(row['reason'] or '').removeprefix('failed: ')}")
    elif row["service_time"] is None:
        _section("No design meets the target")
        say(f"  {row['reason']}")
    _print_verdict(row)
    if row["warning"]:
        _section("Warning")
        say(f"  {row['warning']}")


def _section(title: str) -> None:
    say()
    say(title, bold=True)


def _print_lines(lines: list[tuple[str, str, str]]) -> None:
    print_columns([(f"{a:<18}", f"{b:<14}", c) for a, b, c in lines], align="<<<", indent=2)


def _print_design(row: Row) -> None:
    _section("Design")
    meanings = {
        "n_tot": "channel uses a round, feedback included",
        "n_f": "channel uses of feedback a round",
        "n_p": "pilots in each fading block",
        "max_rounds": "rounds at most",
        "gamma_dec": "nats, the decoding threshold",
        "gamma_f": "the ACK/NACK threshold",
        "q": "share of packets sent",
        "s": "scale of the decoding metric",
    }
    unused = {"n_p": 0, "s": 1}
    _print_lines(
        [
            (key, figure(row[key], 6), meaning)
            for key, meaning in meanings.items()
            if row[key] not in (None, unused.get(key))
        ]
    )
    if row["n_tot"] is None:
        say()
        _print_schedule(row["schedule"])


def _print_schedule(schedule: list[Row]) -> None:
    keys = ["n", "n_f", "n_p", "gamma_dec", "gamma_f"]
    unused = {"n_p": 0, "gamma_f": None}
    keys = [k for k in keys if k not in unused or any(r[k] != unused[k] for r in schedule)]
    lines, elapsed = [], 0
    for position, each in enumerate(schedule, start=1):
        elapsed += each["n"] + each["n_f"]
        cells = (f"{each[k]:.3f}" if isinstance(each[k], float) else figure(each[k]) for k in keys)
        lines.append([str(position), *cells, str(elapsed)])
    if len(lines) > _SCHEDULE_LINES:
        lines[_SCHEDULE_LINES - 2 : -1] = [["..."] + [""] * (len(keys) + 1)]
    print_columns([["round", *keys, "ends at"], *lines], header=True, indent=2)
    say("  n, n_f and the end are in channel uses; gamma_dec is in nats.")


def _print_performance(row: Row) -> None:
    _section("Performance (± two standard errors)" if row["service_time_stderr"] else "Performance")
    lines = [
        (key, duration(row[key], row[f"{key}_stderr"]), f"channel uses until the {event}")
        for key, event in (
            ("service_time", "sender stops"),
            ("receiver_latency", "receiver stops"),
        )
    ]
    lines += [
        ("epsilon", figure(row["epsilon"]), "error probability"),
        ("epsilon_upper", figure(row["epsilon_upper"]), "its one-sided 99% confidence limit"),
    ]
    if row["p_sc"] or row["p_cs"]:
        lines += [
            ("p_sc", figure(row["p_sc"], 3), "chance that an ACK is heard as NACK"),
            ("p_cs", figure(row["p_cs"], 3), "chance that a NACK is heard as ACK"),
        ]
    _print_lines(lines)


def _print_error_budget(row: Row) -> None:
    parts = {key: row[key] for key in _ERROR_PARTS if row[key]}
    if not parts:
        return
    _section("Where epsilon is spent")
    total = sum(parts.values())
    _print_lines(
        [
            (key, figure(value, 3), f"{value / total:4.0%}  {_ERROR_PARTS[key]}")
            for key, value in parts.items()
        ]
    )


def _print_verdict(row: Row) -> None:
    time, blocklength = row[row["objective"]], row["fixed_blocklength"]
    if time is not None and not row["feasible"]:
        _section(f"This design misses the target of {figure(row['target_epsilon'])}.")
    if row["feasible"] is None or (row["winner"] is None and time is not None):
        return
    _section("Against a fixed-length code")
    if blocklength is None:
        say(f"  No fixed-length code meets the target within {row['max_latency']} channel uses.")
        return
    uses = plural(blocklength, "channel use", "channel uses")
    say(f"  Without feedback, a code of {uses} meets the target.")
    if not row["feasible"]:
        say("  The fixed-length code wins.")
    elif row["winner"] == "variable-length":
        say(f"  Feedback wins: it takes {1 - time / blocklength:.1%} less time on average.")
    else:
        say(f"  The fixed-length code wins: feedback takes {time / blocklength - 1:.1%} longer.")
        if row["rounds"] == "uniform":
            say("  Unequal rounds may do better: add --set search.rounds=variable")
