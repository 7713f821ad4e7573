"""What the search tried: each trial's time against the length of its rounds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vlnsf_ray.report import chart
from vlnsf_ray.report.chart import BASELINE, COLOURS, N_TOT, Chart, floats, line_key, literal
from vlnsf_ray.report.columns import from_rows
from vlnsf_ray.report.points import Point
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.wording.settings import value_of

_Trial = dict[str, Any]

# Trials slower than this many times the best would flatten the part that matters.
_CEILING = 2.0
_STYLES: dict[str, dict[str, Any]] = {
    "trial": {"color": "#9db7c9", "marker": "o", "ms": 2.2, "mew": 0, "ls": ""},
    "best trial of each length": {"color": COLOURS[0], "marker": "o", "ms": 2, "lw": 0.9},
    "trial with unequal rounds": {"color": COLOURS[2], "marker": "D", "ms": 3, "mew": 0, "ls": ""},
    "infeasible trial": {"color": BASELINE, "marker": "x", "ms": 3, "mew": 0.5, "ls": ""},
    "no feasible trial": {"color": BASELINE, "marker": "|", "ms": 4, "mew": 0.6, "ls": ""},
    "chosen design": {"color": COLOURS[1], "marker": "*", "ms": 9, "mew": 0, "ls": ""},
    "fixed-length code": {"color": BASELINE, "ls": "--", "lw": 0.9},
    "target ε": {"color": BASELINE, "ls": ":", "lw": 0.9},
}


def landscape_chart(sweep: Sweep, points: Sequence[Point], trials: pa.Table) -> Chart | None:
    """One panel for each of ``points`` that has trials; None if none has."""
    by_study = _read_trials(trials)
    points = [point for point in points if point.row["study"] in by_study]
    if not points:
        return None
    across = min(len(points), 2)
    figure = chart.new_figure(3.0 if across == 1 else 2.5 * math.ceil(len(points) / 2))
    for point, axes in zip(points, chart.panels(figure, len(points), across), strict=True):
        tried = by_study[point.row["study"]]
        draw = _draw_times if any(trial["feasible"] for trial in tried) else _draw_errors
        draw(axes, point, tried)
        unequal = any(trial["unequal"] for trial in tried)
        axes.set_title(literal(sweep.label(point), 100 // across))
        axes.set_xlabel(f"{N_TOT}{' of the first round' if unequal else ''} [channel uses]")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    drawn = {line.get_label() for axes in figure.axes for line in axes.lines}
    keys: list[Artist] = [line_key(name, **_STYLES[name]) for name in _STYLES if name in drawn]
    chart.add_legend(figure, keys)
    caption = "The trials of the search."
    if "chosen design" in drawn:
        caption += (
            f" Those over {_CEILING:g} times the best time are left out. The chosen design is "
            "confirmed on fresh samples, so it may lie slightly off its trial."
        )
    if "target ε" in drawn:
        caption += " A study with no feasible trial shows the error probabilities that it reached."
    if len(points) < len(sweep.points):
        caption += f" Shown: {len(points)} of {len(sweep.points):,} studies."
    columns = from_rows(
        [
            {"place": place} | sweep.swept_settings(point) | trial
            for place, point in enumerate(points, start=1)
            for trial in by_study[point.row["study"]]
        ]
    )
    return chart.finish(figure, "landscape", "The search landscape", caption, columns)


def _read_trials(trials: pa.Table) -> dict[str, list[_Trial]]:
    by_study: dict[str, list[_Trial]] = {}
    rows = trials.drop_columns("schedule").to_pylist()
    for trial, schedule in zip(rows, trials["schedule"], strict=True):
        trial["unequal"] = trial["n_tot"] is None
        if trial["unequal"]:
            if not (schedule.is_valid and len(schedule)):
                continue
            first = schedule[0].as_py()
            trial |= {"n_tot": first["n"] + first["n_f"], "n_f": first["n_f"], "n_p": first["n_p"]}
        by_study.setdefault(trial.pop("study"), []).append(trial)
    return by_study


def _dots(axes: Axes, name: str, x: Sequence[float], y: Sequence[float], **more: Any) -> None:
    if len(x):
        many = len(x) > chart.MOST_VECTOR_MARKS
        axes.plot(x, y, label=name, rasterized=many, **_STYLES[name], **more)


def _draw_times(axes: Axes, point: Point, trials: Sequence[Mapping[str, Any]]) -> None:
    feasible = [trial for trial in trials if trial["feasible"]]
    best = min(trial[point.objective] for trial in feasible)
    near = [trial for trial in feasible if trial[point.objective] <= _CEILING * best]
    for name, unequal in (("trial", False), ("trial with unequal rounds", True)):
        chosen = [trial for trial in near if trial["unequal"] == unequal]
        _dots(axes, name, [t["n_tot"] for t in chosen], [t[point.objective] for t in chosen])
    least: dict[int, float] = {}
    for trial in near:
        if not trial["unequal"]:
            least[trial["n_tot"]] = min(least.get(trial["n_tot"], math.inf), trial[point.objective])
    _dots(axes, "best trial of each length", sorted(least), [least[n] for n in sorted(least)])
    n_tot = point.designed("n_tot")
    if n_tot is not None and point.time is not None:
        _dots(axes, "chosen design", [n_tot], [point.time], zorder=4)
    fixed = point.rival_time
    if fixed and fixed <= _CEILING * best:
        axes.axhline(fixed, label="fixed-length code", **_STYLES["fixed-length code"])
    axes.margins(y=0.09)
    infeasible = sorted({t["n_tot"] for t in trials} - {t["n_tot"] for t in feasible})
    top = [0.98] * len(infeasible)
    _dots(axes, "no feasible trial", infeasible, top, transform=axes.get_xaxis_transform())
    axes.set_ylabel(f"{value_of('objective', point.objective)} [channel uses]")


def _draw_errors(axes: Axes, point: Point, trials: Sequence[Mapping[str, Any]]) -> None:
    reached = np.fmax(floats(trial["epsilon"] or 1.0 for trial in trials), 1e-300)
    _dots(axes, "infeasible trial", [trial["n_tot"] for trial in trials], reached.tolist())
    axes.axhline(point.row["target_epsilon"], label="target ε", **_STYLES["target ε"])
    axes.set(yscale="log", ylabel="lowest ε reached")
