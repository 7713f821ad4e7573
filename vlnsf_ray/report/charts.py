"""Chooses the figures from what a campaign swept."""

from collections.abc import Callable

import pyarrow as pa

from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.report.chart import Chart, house_style
from vlnsf_ray.report.comparison import comparison_chart
from vlnsf_ray.report.curve_charts import budget_chart, design_chart, time_chart
from vlnsf_ray.report.curves import Curves
from vlnsf_ray.report.delivery import delivery_chart
from vlnsf_ray.report.grid import grid_chart
from vlnsf_ray.report.landscape import landscape_chart
from vlnsf_ray.report.maps import map_charts
from vlnsf_ray.report.schedule import schedule_chart
from vlnsf_ray.report.slots import slots_chart
from vlnsf_ray.report.sweep import MOST_CURVES, Sweep

CHART_NAMES = (
    *("time-map", "saving-map", "time", "design", "budget"),
    *("comparison", "schedule", "delivery", "landscape", "error-rate", "grid", "slots"),
)


def draw_charts(sweep: Sweep, read_trials: Callable[[list[str]], pa.Table]) -> list[Chart]:
    """At most nine figures, however many studies there are."""
    if all(point.status == "failed" for point in sweep.points):
        return []
    charts: list[Chart] = []
    featured = sweep.featured()
    designs = [point for point in featured if point.status == "feasible"]
    free = [point for point in designs if not has_grants(point.row)]
    with house_style():
        if sweep.x is None:
            if any(point.time or point.row["fixed_blocklength"] for point in sweep.points):
                charts.append(comparison_chart(sweep))
        else:
            if len(sweep.groups(sweep.axes[1:])) > MOST_CURVES:
                charts += map_charts(sweep)
            curves = Curves.of(sweep, sweep.x)
            charts.append(time_chart(curves))
            if free:
                charts.append(design_chart(curves))
            if any(point.error_shares() for point in curves.points):
                charts.append(budget_chart(curves))
        if grid := grid_chart(sweep, designs):
            charts.append(grid)
        if slots := slots_chart(sweep, designs):
            charts.append(slots)
        if free:
            charts.append(schedule_chart(sweep, free))
        if timed := [point for point in designs if point.undelivered]:
            charts.append(delivery_chart(sweep, timed))
        trials = read_trials([point.row["study"] for point in featured])
        if landscape := landscape_chart(sweep, featured, trials):
            charts.append(landscape)
    return charts
