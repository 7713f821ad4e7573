"""From a store to the files of its report."""

from pathlib import Path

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
from vlnsf_ray.wording.verdict import mention_outdated

_RESULTS = "results.csv"
_FORMATS = ("png", "pdf", "csv")
_FILE_NAMES = (_RESULTS, *(f"{name}.{ending}" for name in CHART_NAMES for ending in _FORMATS))


def write_report(
    location: Location, *, out: Location | None = None, all_runs: bool = False
) -> Path:
    """Write the report of a campaign, finished or not, and return the path of its page.

    ``location`` is the folder or URI that a run wrote. ``out`` is a local folder; it defaults to
    ``report`` inside a local store. Beside ``index.html`` go each figure as PNG, PDF and CSV, and
    ``results.csv``. An earlier report there is replaced; any other file of those names makes this
    raise InputError instead. ``all_runs`` takes the studies of every run, not only of the latest.
    """
    destination = Destination(location, out, _FILE_NAMES)
    store = Store.open(location, all_runs=all_runs)
    store.mention_others("--all (in Python, all_runs=True) reports them too")
    results = store.results()
    mention_outdated(store.label, [results])
    results_csv = to_csv(results).encode()
    if store.manifest.command == RUN:
        charts = draw_charts(sweep := Sweep(read_points(results)), store.trials)
        page = render_page(store, sweep, charts, results_csv)
    else:
        charts = (rows := GivenRows(results, store.manifest.command)).charts()
        page = render_given(store, rows, charts, results_csv)
    files = {_RESULTS: results_csv} | {
        f"{chart.name}.{ending}": getattr(chart, ending) for chart in charts for ending in _FORMATS
    }
    destination.write(page.encode(errors="replace"), files)
    return destination.page
