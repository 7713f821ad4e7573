"""The rows of baselines and simulations, as a table under what they share."""

from collections.abc import Callable, Sequence

from vlnsf_ray.views import output
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row, question, settings_of


def print_question(settings: Row) -> None:
    for line in question(settings):
        output.say(line, bold=True)
    output.say()


def cell(key: str) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        value = row[key]
        return ("yes" if value else "no") if isinstance(value, bool) else number(value)

    return text


def print_sweep(rows: Sequence[Row], cells: dict[str, Callable[[Row], str]]) -> None:
    """What all rows share as a heading, then a line a row with what differs."""
    asked = [settings_of(row) for row in rows]
    swept = [key for key in asked[0] if any(each.get(key) != asked[0][key] for each in asked)]
    print_question({key: value for key, value in asked[0].items() if key not in swept})
    columns = {key: [number(each.get(key), 6) for each in asked] for key in swept}
    columns |= {key: [text(row) for row in rows] for key, text in cells.items()}
    filled = [[key, *values] for key, values in columns.items() if set(values) != {"-"}]
    output.print_columns(list(zip(*filled, strict=True)), header=True)
    if warned := sum(bool(row["warning"]) for row in rows):
        output.warn(f"{plural(warned, 'row has', 'rows have')} a warning; --json shows it")
