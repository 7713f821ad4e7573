"""The rows of baselines and simulations, as a table under what they share."""

from collections.abc import Callable, Sequence

from vlnsf_ray.store.layouts import LAYOUTS, command_of
from vlnsf_ray.views import output
from vlnsf_ray.wording.crcs import crc_caveats
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row, question, settings_of_all

_FAILURES_SHOWN = 3


def print_question(settings: Row) -> None:
    for line in question(settings):
        output.say(line, bold=True)
    output.say()


def cell(key: str) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        value = row[key]
        return ("yes" if value else "no") if isinstance(value, bool) else number(value)

    return text


def failure_of(row: Row) -> str | None:
    """Why the study failed, if it did."""
    layout = LAYOUTS[command_of(list(row))]
    return None if row[layout.verdict] is not None else row[layout.reason].removeprefix("failed: ")


def print_sweep(
    rows: Sequence[Row], cells: dict[str, Callable[[Row], str]], limit: int | None = None
) -> None:
    """What all rows share as a heading, then a line for each of ``limit`` with what differs."""
    asked = settings_of_all(rows)
    keys = dict.fromkeys(key for each in asked for key in each)
    swept = [key for key in keys if any(each.get(key) != asked[0].get(key) for each in asked)]
    print_question({key: value for key, value in asked[0].items() if key not in swept})
    columns = {key: [number(each.get(key), 6) for each in asked[:limit]] for key in swept}
    columns |= {key: [text(row) for row in rows[:limit]] for key, text in cells.items()}
    filled = [[key, *values] for key, values in columns.items() if set(values) != {"-"}]
    if filled:
        output.print_columns(list(zip(*filled, strict=True)), header=True)
    if hidden := len(rows) - len(rows[:limit]):
        output.say(f"... and {hidden:,} more")
    for line in crc_caveats(rows):
        output.say_wrapped(line, indent=0)
    failures = [
        (each, cause) for each, row in zip(asked, rows, strict=True) if (cause := failure_of(row))
    ]
    if failures:
        output.say()
        output.say(f"Failed: {plural(len(failures), 'study', 'studies')}", bold=True)
    for each, cause in failures[:_FAILURES_SHOWN]:
        point = ", ".join(f"{key} {number(each.get(key), 6)}" for key in swept)
        output.say_wrapped(f"{point}: {cause}" if point else cause)
    if warned := sum(bool(row["warning"]) and not failure_of(row) for row in rows):
        advice = output.worded(shell="--json", python="the warning column")
        output.warn(f"{plural(warned, 'row has', 'rows have')} a warning; {advice} shows it")
