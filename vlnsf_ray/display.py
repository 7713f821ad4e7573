"""Results for a person at a Python prompt: the terminal's summary and the report's figures."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.command import RUN, FixedLength, Simulate
from vlnsf_ray.spec.values import within
from vlnsf_ray.store import Store
from vlnsf_ray.store.layouts import LAYOUTS, command_of
from vlnsf_ray.store.schema import TRIALS, conform
from vlnsf_ray.views import notebook, output
from vlnsf_ray.views.curve_view import print_curves
from vlnsf_ray.views.rows_view import print_rows
from vlnsf_ray.wording.verdict import mention_outdated

if TYPE_CHECKING:
    from vlnsf_ray.report.chart import Chart

# Every table of a command's rows has its columns up to this one, whichever release wrote it.
_LAST_ESSENTIAL = {RUN: "study", FixedLength.name: "name", Simulate.name: "code"}


def show(results: Any, /, *, figures: bool = True, rows: int | None = 50) -> None:
    """Print the summary that the command line gives, and in a notebook the report's figures.

    Args:
        results: Rows from any function of this package, as an Arrow, pandas or Polars table. Or
            the location of a store, whose trials give one more figure.
        figures: Whether a notebook gets the figures too, and a terminal its plot of error rates.
        rows: The most lines of the table of studies; None for all.
    """
    limit = within(rows, "rows", 1, 10**9)
    read_trials: Callable[[list[str]], pa.Table]
    if isinstance(results, str | os.PathLike):
        store = Store.open(results)
        table, read_trials = store.results(), store.trials
        store.mention_damage()
        store.mention_others("show(load_results(location, all_runs=True)) has them too")
        mention_outdated(store.label, [table])
    else:
        table, read_trials = _result_rows(results), lambda _: TRIALS.empty_table()
        mention_outdated("this table", [table])
    has_figures = figures and notebook.is_notebook()
    with output.as_text() as text:
        print_rows(table, limit=limit)
        print_curves(table, plot=figures and not has_figures)
    print(text.getvalue() or "There are no results to show.\n", end="", flush=True)
    for chart in _charts(table, read_trials) if has_figures else ():
        notebook.show_figure(chart.png, f"{chart.title}. {chart.caption}")


def _charts(table: pa.Table, read_trials: Callable[[list[str]], pa.Table]) -> list["Chart"]:
    from vlnsf_ray.report.charts import draw_charts
    from vlnsf_ray.report.given import GivenRows
    from vlnsf_ray.report.points import read_points
    from vlnsf_ray.report.sweep import Sweep

    if (charts := GivenRows(table).charts()) or command_of(table.column_names) != RUN:
        return charts
    return draw_charts(Sweep(read_points(table)), read_trials)


def _result_rows(results: Any) -> pa.Table:
    cure = "give rows of optimize, evaluate, fixed_length or simulate with all their columns"
    try:
        table = pa.table(results)
        schema = LAYOUTS[command := command_of(table.column_names)].table().schema
        essential = schema.names[: schema.names.index(_LAST_ESSENTIAL[command]) + 1]
        if missing := [name for name in essential if name not in table.column_names]:
            raise InputError(f"show: the table has no column {missing[0]}; {cure}")
        return conform(table, schema)
    except InputError:
        raise
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(f"show: this {type(results).__name__} cannot be shown; {cure}") from None
