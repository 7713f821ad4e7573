"""Results for a person at a Python prompt: the terminal's summary and the report's figures."""

import os
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.values import within
from vlnsf_ray.store import Store
from vlnsf_ray.store.schema import TRIALS, VIEW, conform
from vlnsf_ray.views import notebook, output
from vlnsf_ray.views.campaign_view import print_results
from vlnsf_ray.wording.verdict import mention_outdated

# Every table of result rows has these, whichever release wrote it.
_ESSENTIAL = VIEW.names[: VIEW.names.index("study") + 1]


def show(results: Any, /, *, figures: bool = True, rows: int | None = 50) -> None:
    """Print the summary that the command line gives, and in a notebook the report's figures.

    Args:
        results: Rows from ``optimize``, ``evaluate`` or ``load_results``, as an Arrow, pandas or
            Polars table. Or the location of a store, whose trials give one more figure.
        figures: Whether a notebook gets the figures too.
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
    with output.as_text() as text:
        print_results(table, limit=limit)
    print(text.getvalue() or "There are no results to show.\n", end="", flush=True)
    if figures and notebook.is_notebook():
        from vlnsf_ray.report.charts import draw_charts
        from vlnsf_ray.report.points import read_points
        from vlnsf_ray.report.sweep import Sweep

        for chart in draw_charts(Sweep(read_points(table)), read_trials):
            notebook.show_figure(chart.png, f"{chart.title}. {chart.caption}")


def _result_rows(results: Any) -> pa.Table:
    cure = "give rows of optimize, evaluate or load_results with all their columns"
    try:
        table = pa.table(results)
        if missing := [name for name in _ESSENTIAL if name not in table.column_names]:
            raise InputError(f"show: the table has no column {missing[0]}; {cure}")
        return conform(table, VIEW)
    except InputError:
        raise
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(f"show: this {type(results).__name__} cannot be shown; {cure}") from None
