"""Results for a person at a Python prompt: the terminal's summary and the report's figures."""

import os
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.spec.command import RUN, FixedLength, Simulate
from vlnsf_ray.spec.values import within
from vlnsf_ray.store import Store
from vlnsf_ray.store.flat import flattened
from vlnsf_ray.store.layouts import LAYOUTS, command_of
from vlnsf_ray.store.schema import REAL, TEXT, TRIALS, conform, joined, narrowed
from vlnsf_ray.views import notebook, output
from vlnsf_ray.views.curve_view import print_curves
from vlnsf_ray.views.rows_view import print_rows
from vlnsf_ray.wording.crossings import crossing
from vlnsf_ray.wording.error_curves import read_curves
from vlnsf_ray.wording.verdict import mention_outdated

if TYPE_CHECKING:
    from vlnsf_ray.report.chart import Chart

# Every table of a command's rows has its columns up to this one, whichever release wrote it.
_LAST_ESSENTIAL = {RUN: "study", FixedLength.name: "name", Simulate.name: "code"}


def show(results: Any, /, *, figures: bool = True, rows: int | None = 50) -> None:
    """Print the summary that the command line gives, and in a notebook the report's figures.

    Args:
        results: Rows from any function of this package, as an Arrow, pandas or Polars table. Or
            the location of a store, whose trials give one more figure. Or a list of these, whose
            curves are drawn together.
        figures: Whether a notebook gets the figures too, and a terminal its plot of error rates.
        rows: The most lines of the table of studies; None for all.
    """
    limit = within(rows, "rows", 1, 10**9)
    tables, stores = _read(results, "show")
    has_figures = figures and notebook.is_notebook()
    with output.as_text() as text:
        for table in tables:
            print_rows(table, limit=limit)
        print_curves(*tables, plot=figures and not has_figures)
    print(text.getvalue() or "There are no results to show.\n", end="", flush=True)
    for chart in _charts(tables, stores) if has_figures else ():
        notebook.show_figure(chart.png, f"{chart.title}. {chart.caption}")


def crossings(results: Any, /) -> pa.Table:
    """The SNR at which each error-rate curve meets its target. ``results`` are as for ``show``.

    The columns are ``curve``, ``target_epsilon``, ``snr_db`` and ``text``. ``snr_db`` is null where
    the points do not tell, and ``text`` says why.
    """
    rows = []
    for curve in read_curves(*_read(results, "crossings")[0]):
        found = crossing(curve)._asdict()
        rows.append({"curve": curve.label, "target_epsilon": curve.target} | found)
    columns = [("curve", TEXT), ("target_epsilon", REAL), ("snr_db", REAL), ("text", TEXT)]
    return pa.Table.from_pylist(rows, schema=pa.schema(columns))


def flatten(results: Any, /) -> pa.Table:
    """The rows, with a further column for each key of the channel and of the code.

    ``results`` are as for ``show``. The code's columns start with ``code_``.
    """
    return flattened(joined(_read(results, "flatten")[0]))


def _read(results: Any, function: str) -> tuple[list[pa.Table], list[Store]]:
    """The tables of one or several ``results``, and the stores among them."""
    is_several = isinstance(results, list | tuple) and results
    tables, stores = [], []
    for each in results if is_several else [results]:
        if isinstance(each, str | os.PathLike):
            stores.append(store := Store.open(each))
            tables.append(store.results())
            store.mention_damage()
            store.mention_others(f"{function}(load_results(location, all_runs=True)) has them too")
            mention_outdated(store.label, tables[-1:])
        else:
            tables.append(_result_rows(each, function))
            mention_outdated("this table", tables[-1:])
    return tables, stores


def _charts(tables: list[pa.Table], stores: list[Store]) -> list["Chart"]:
    from vlnsf_ray.report.charts import draw_charts
    from vlnsf_ray.report.given import GivenRows
    from vlnsf_ray.report.points import read_points
    from vlnsf_ray.report.sweep import Sweep

    def trials(keys: list[str]) -> pa.Table:
        return pa.concat_tables([TRIALS.empty_table(), *(each.trials(keys) for each in stores)])

    are_designs = {command_of(table.column_names) for table in tables} == {RUN}
    if (charts := GivenRows(tables).charts()) or not are_designs:
        return charts
    return draw_charts(Sweep(read_points(joined(tables))), trials)


def _result_rows(results: Any, function: str) -> pa.Table:
    cure = "give rows of optimize, evaluate, fixed_length or simulate with all their columns"
    try:
        table = pa.table(results)
        schema = LAYOUTS[command := command_of(table.column_names)].widest
        essential = schema.names[: schema.names.index(_LAST_ESSENTIAL[command]) + 1]
        if missing := [name for name in essential if name not in table.column_names]:
            raise InputError(f"{function}: the table has no column {missing[0]}; {cure}")
        return narrowed(conform(table, schema))
    except InputError:
        raise
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(
            f"{function}: this {type(results).__name__} cannot be shown; {cure}"
        ) from None
