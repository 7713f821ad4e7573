"""From a store to the files of its report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from vlnsf_ray.errors import InputError
from vlnsf_ray.report.charts import CHART_NAMES, draw_charts
from vlnsf_ray.report.destination import Destination
from vlnsf_ray.report.given import GivenRows
from vlnsf_ray.report.page import render_given, render_page
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.spec.command import RUN
from vlnsf_ray.store import Store
from vlnsf_ray.store.export import to_csv
from vlnsf_ray.store.folder import Location
from vlnsf_ray.store.schema import joined
from vlnsf_ray.wording.verdict import mention_outdated

_RESULTS = "results.csv"
_FORMATS = ("png", "pdf", "csv")
_FILE_NAMES = (_RESULTS, *(f"{name}.{ending}" for name in CHART_NAMES for ending in _FORMATS))


def write_report(
    location: Location | Sequence[Location], *, out: Location | None = None, all_runs: bool = False
) -> Path:
    """Write the report of a campaign, finished or not, and return the path of its page.

    ``location`` is the folder or URI that a run wrote. ``out`` is a local folder; it defaults to
    ``report`` inside a local store. Beside ``index.html`` go each figure as PNG, PDF and CSV, and
    ``results.csv``. An earlier report there is replaced; any other file of those names makes this
    raise InputError instead. ``all_runs`` takes the studies of every run, not only of the latest.

    A list of locations is drawn together, by default into the first.
    """
    locations: list[Any] = list(location) if isinstance(location, list | tuple) else [location]
    if not locations:
        raise InputError("location: the list is empty; give a folder that a run wrote")
    destination = Destination(locations[0], out, _FILE_NAMES)
    stores, tables = [Store.open(each, all_runs=all_runs) for each in locations], []
    for store in stores:
        store.mention_others("--all (in Python, all_runs=True) reports them too")
        tables.append(store.results())
        mention_outdated(store.label, tables[-1:])
    commands, results = [store.manifest.command for store in stores], joined(tables)
    results_csv = to_csv(results).encode()
    if set(commands) == {RUN}:

        def trials(keys: list[str]) -> pa.Table:
            return pa.concat_tables(store.trials(keys) for store in stores)

        charts = draw_charts(sweep := Sweep(read_points(results)), trials)
        page = render_page(stores, sweep, charts, results_csv)
    elif RUN in commands:
        raise InputError(
            f"{stores[commands.index(RUN)].label} holds searches, which cannot be drawn with given "
            "designs; report it alone, or give its design to evaluate"
        )
    else:
        charts = (rows := GivenRows(tables, commands)).charts()
        page = render_given(stores, rows, charts, results_csv)
    files = {_RESULTS: results_csv} | {
        f"{chart.name}.{ending}": getattr(chart, ending) for chart in charts for ending in _FORMATS
    }
    destination.write(page.encode(errors="replace"), files)
    return destination.page
