"""Many result rows, or many trials, as a compact table."""

from collections import Counter
from collections.abc import Iterable, Sequence

import pyarrow as pa

from vlnsf_ray.readers import rivals
from vlnsf_ray.readers.grants import all_have_grants
from vlnsf_ray.readers.times import times_shown
from vlnsf_ray.readers.verdicts import TOO_CLOSE, is_too_close
from vlnsf_ray.store.schema import TIMES
from vlnsf_ray.views.output import print_columns, print_json, say, say_wrapped, worded
from vlnsf_ray.views.result_view import print_result
from vlnsf_ray.wording.grants import in_brief
from vlnsf_ray.wording.numbers import duration, number, plural
from vlnsf_ray.wording.settings import Row, question, settings_of_all
from vlnsf_ray.wording.verdict import CAVEAT_COLUMNS, caveats

_REMARKS_SHOWN = 3
_DESIGN = ("n_tot", "n_f", "n_p", "max_rounds")
_OUTCOME = ("epsilon_upper", "winner", "feasible", "reason", "warning")
_BOUNDS = ("random_coding_time", "converse_blocklength")
_COSTS = (*TIMES, *(f"{time}_ms" for time in TIMES), "rate")
_ABOUT_GRANTS = (
    "A grant is given as symbols × PRBs, × any repetitions. Airtime is in resource elements. The "
    "code time is the objective of the best single grant: its airtime, or else its time in "
    "resource elements of the whole carrier."
)
_WINNERS = {"variable-length": "feedback", "fixed-length": "fixed"}


def print_results(table: pa.Table, *, as_json: bool = False, limit: int | None = None) -> None:
    """Result rows: one in full, several as a table of at most ``limit`` lines, or JSON."""
    if as_json:
        print_json(table)
    elif len(table) == 1:
        print_result(table.to_pylist()[0])
    elif len(table) > 1:
        print_campaign(table, limit)


def print_campaign(table: pa.Table, limit: int | None) -> None:
    """What all rows share, then a line a row with what was swept, then what needs attention."""
    # Only the columns shown, since 100,000 whole rows take hundreds of megabytes in Python.
    wanted = [
        "snr_db_stderr",
        "devices",
        "objective",
        *_DESIGN,
        *_COSTS,
        *_OUTCOME,
        *CAVEAT_COLUMNS,
        *_BOUNDS,
    ]
    rows = table.select(list(dict.fromkeys(wanted))).to_pylist()
    lists = [field.name for field in table.schema if pa.types.is_list(field.type)]
    batches = table.drop_columns(lists).to_batches(max_chunksize=1024)
    settings = settings_of_all(row for batch in batches for row in batch.to_pylist())
    keys = dict.fromkeys(key for each in settings for key in each)
    swept = [key for key in keys if any(s.get(key) != settings[0].get(key) for s in settings)]
    for line in question({key: settings[0][key] for key in keys if key not in swept}):
        say(line, bold=True)
    say()

    compared, are_grants = any(row["winner"] for row in rows), all_have_grants(rows)
    if are_grants:
        for row, schedule in zip(rows[:limit], table["schedule"], strict=False):
            row["grants"] = in_brief(schedule.as_py())
    columns = _columns_of_grants(rows) if are_grants else _columns(rows, swept)
    lines = [
        [
            *(number(each.get(key), 6) for key in swept),
            *(_cell(row, key) for key in columns),
            _outcome(row),
        ]
        for each, row in zip(settings[:limit], rows[:limit], strict=True)
    ]
    headings = map(_heading, [*swept, *columns, "winner" if compared else ""])
    align = ">" * (len(swept) + len(columns)) + "<"
    print_columns([*zip(*headings, strict=True), *lines], align=align, header=2)
    if len(lines) < len(rows):
        say(f"... and {len(rows) - len(lines):,} more")
    say()
    if are_grants:
        say_wrapped(_ABOUT_GRANTS, indent=0)
    else:
        has_ms = any(key.endswith("_ms") for key in columns)
        say(f"Times are averages in channel uses{', or in ms where marked' if has_ms else ''}.")
        _print_footnotes(rows, columns)
    _print_remarks(rows, settings, swept)


def _columns(rows: Sequence[Row], swept: Sequence[str]) -> list[str]:
    def filled(keys: Iterable[str]) -> list[str]:
        return [key for key in keys if any(row[key] for row in rows)]

    columns = [*filled(["snr_db_stderr", *_DESIGN]), *times_shown(rows)]
    columns += filled(dict.fromkeys(f"{row['objective']}_ms" for row in rows))
    # Rates tell little beside the times, unless the payloads differ.
    if "bits" in swept:
        columns += filled(["rate"])
    columns += ["epsilon_upper", *filled(_BOUNDS)]
    if any(row["winner"] for row in rows):
        columns.append("fixed_blocklength")
    if any((row["fixed_q"] or 1) < 1 for row in rows):
        columns.append("fixed_time")
    return columns + rivals.sent_once_columns(rows)


def _columns_of_grants(rows: Sequence[Row]) -> list[str]:
    minimised = [f"{row['objective']}_ms" for row in rows if row["objective"] != "airtime"]
    times = dict.fromkeys(["airtime", "delivery_time_ms", *minimised])
    found = [key for key in ("snr_db_stderr", "devices") if any(row[key] for row in rows)]
    return ["grants", *found, *times, "epsilon_upper", *rivals.sent_once_columns(rows)]


def _print_footnotes(rows: Sequence[Row], columns: Sequence[str]) -> None:
    kind = "random code" if any(row["code"] for row in rows) else "code"
    meanings = {
        "random_coding_time": "The random time is that of the best design for a random code.",
        "converse_blocklength": "No fixed-length code is shorter than the converse length.",
        "fixed_blocklength": f"The fixed length is that of the shortest {kind} that needs no "
        "feedback.",
        "fixed_time": "The fixed time is the least of such a code if it drops packets, as a "
        "design may.",
        "code_blocklength": "The code length is that of the same code sent once. The winner goes "
        "by it.",
        "code_time": "The code time is its least if it drops packets, as a design may.",
    }
    lines = [meanings[key] for key in columns if key in meanings]
    if "fixed_blocklength" in columns:
        if any(map(rivals.uses_no_feedback, rows)):
            lines.append("A design of one round uses no feedback: it is a fixed-length code.")
        if any(row["objective"] == "airtime" for row in rows):
            lines.append("Less airtime can cost delivery time.")
    for line in (*lines, *caveats(rows)):
        say_wrapped(line, indent=0)


def _heading(key: str) -> tuple[str, str]:
    """A column's name on two lines, to keep the table narrow."""
    if key.endswith("_blocklength"):
        return key.partition("_")[0], "length"
    if key in ("random_coding_time", "snr_db_stderr"):
        return ("random", "time") if key == "random_coding_time" else ("snr_db", "stderr")
    if key.removesuffix("_ms") in TIMES and key not in TIMES:
        return key.partition("_")[0], "ms"
    top, _, bottom = key.partition("_")
    return (top, bottom) if bottom and len(key) > 6 else ("", key)


def _cell(row: Row, key: str) -> str:
    if key == "grants":
        return str(row[key])
    if key == "fixed_time":
        return duration(rivals.fixed_time(row))
    is_time = key in (*TIMES, "random_coding_time", "code_time")
    return duration(row[key]) if is_time else number(row[key], 3)


def _outcome(row: Row) -> str:
    if row["feasible"] is None:
        return "failed"
    unmet = "too close" if is_too_close(row) else "infeasible"
    outcome = _WINNERS.get(row["winner"], "" if row["feasible"] else unmet)
    if row["winner"] and rivals.uses_no_feedback(row):
        outcome = "fixed (one round)"
    elif row["winner"] and rivals.has_outdated_verdict(row):
        outcome = "out of date"
    return f"{outcome} (!)".strip() if row["warning"] else outcome


def _print_remarks(rows: Sequence[Row], settings: Sequence[Row], swept: Sequence[str]) -> None:
    shown: Counter[str] = Counter()
    titles = ("Failed", "Infeasible", TOO_CLOSE, "Warnings (!)")
    remarks: dict[str, list[str]] = {title: [] for title in titles}
    for row, each in zip(rows, settings, strict=True):
        unmet = TOO_CLOSE if is_too_close(row) else "Infeasible"
        kind = "Failed" if row["feasible"] is None else unmet
        for title, text in ((kind, row["reason"]), ("Warnings (!)", row["warning"])):
            shown[title] += bool(text)
            if text and shown[title] <= _REMARKS_SHOWN:
                point = ", ".join(f"{key} {number(each.get(key), 6)}" for key in swept)
                cause = text.removeprefix("failed: ").removeprefix(f"{TOO_CLOSE}: ")
                remarks[title].append(f"{point}: {cause}")
    for title, lines in remarks.items():
        if lines:
            say()
            say(f"{title}: {plural(shown[title], 'study', 'studies')}", bold=True)
            for line in lines:
                say_wrapped(line)
            if shown[title] > len(lines):
                say(f"  ... {worded(shell='--json', python='The Arrow table')} has the others.")


def print_trials(trials: pa.Table) -> None:
    """The trials of one study."""
    rows = trials.drop_columns(["study", "schedule"]).to_pylist()
    for row in rows:
        row["grants"] = row["grants"] and in_brief(row["grants"])
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    lines = [
        [duration(row[key]) if key in TIMES else number(row[key]) for key in keys] for row in rows
    ]
    say(f"study {trials['study'][0]}", bold=True)
    print_columns([keys, *lines], header=True)
