"""The figures and their CSV show the store's numbers, in the right places."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.report.campaigns import failed
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.summary import verdict
from vlnsf_ray.store.schema import results_table

TARGETS = [1e-5, 1e-4, 1e-3]
FADING = {"kind": "rayleigh"}


def column(rows, name):
    return [row.get(name) for row in rows]


def numbers(rows, name):
    return [float(row[name]) if row[name] else None for row in rows]


def lines_of(axes, **wanted):
    return [
        line
        for line in axes.lines
        if all(getattr(line, f"get_{name}")() == value for name, value in wanted.items())
    ]


def test_an_epsilon_sweep_has_the_papers_four_panels(drawn):
    rows, figures = drawn(
        channel=FADING | {"feedback_snr_db": [0, math.inf]}, requirement={"epsilon": TARGETS}
    )
    noisy, noiseless = rows[:3], rows[3:]
    times, frames, overhead, feedback = figures["design"].figure.axes

    assert (times.get_xscale(), times.get_yscale()) == ("linear", "log")
    for bars, curve in zip(times.containers, (noisy, noiseless), strict=True):
        assert_allclose(bars.lines[0].get_xdata().astype(float), column(curve, "service_time"))
        assert list(bars.lines[0].get_ydata()) == TARGETS
        (left, _), (right, _) = bars.lines[2][0].get_segments()[0]
        assert right - left == pytest.approx(4 * curve[0]["service_time_stderr"])
    (baseline,) = lines_of(times, linestyle="--")
    assert list(baseline.get_xdata()) == column(noisy, "fixed_blocklength")

    def heights(axes):
        return [list(line.get_ydata()) for line in axes.lines]

    assert heights(frames) == [column(curve, "n_tot") for curve in (noisy, noiseless)]
    assert heights(overhead) == [
        column(curve, name) for curve in (noisy, noiseless) for name in ("n_f", "n_p")
    ]
    absent = [math.nan] * 3
    expected = [column(noisy, "p_sc"), absent, column(noisy, "p_cs"), absent, TARGETS]
    assert_array_equal(heights(feedback), expected)

    table = figures["design"].rows
    assert numbers(table, "target_epsilon") == TARGETS
    for ending, curve in (("0", noisy), ("inf", noiseless)):
        for name in ("service_time", "n_tot", "p_cs", "fixed_blocklength"):
            assert numbers(table, f"{name}_feedback_snr_db_{ending}") == pytest.approx(
                column(curve, name)
            )


def test_vanishing_feedback_errors_do_not_flatten_their_panel(drawn):
    _, figures = drawn(
        channel=FADING | {"feedback_snr_db": [0, 10, 20]},
        edit=lambda place, row: row | {"p_cs": 1e-200} if place == 2 else row,
    )
    assert figures["design"].figure.axes[3].get_ylim() == pytest.approx((1e-9, 1))
    assert "under 1e-9" in figures["design"].caption
    assert figures["design"].rows[2]["p_cs"] == "1e-200"


def test_noiseless_feedback_is_a_line_across_a_sweep_of_feedback_snr(drawn):
    rows, figures = drawn(channel={"feedback_snr_db": [0, 5, 10, math.inf]})
    (axes,) = figures["time"].figure.axes
    (limit,) = lines_of(axes, linestyle="-.")
    assert list(limit.get_ydata()) == [rows[-1]["service_time"]] * 2
    assert [text.get_text() for text in axes.texts] == [
        f"({row['n_tot']}, {row['n_f']})" for row in rows[:3]
    ]
    assert {"noiseless feedback", "gap to its converse"} <= set(figures["time"].legend)


def test_each_curve_shows_the_time_that_it_minimised(drawn):
    rows, figures = drawn(
        channel=FADING | {"snr_db": [0, 1, 2]},
        requirement={"objective": ["receiver_latency", "service_time"]},
    )
    latency, service = (bars.lines[0] for bars in figures["time"].figure.axes[0].containers)
    assert list(latency.get_ydata()) == column(rows[0::2], "receiver_latency")
    assert list(service.get_ydata()) == column(rows[1::2], "service_time")


def test_different_baselines_are_drawn_apart(drawn):
    rows, figures = drawn(channel={"snr_db": [0, 3]}, requirement={"epsilon": TARGETS})
    baselines = lines_of(figures["time"].figure.axes[0], linestyle="--")
    assert [list(line.get_xdata()) for line in baselines] == [
        column(curve, "fixed_blocklength") for curve in (rows[:3], rows[3:])
    ]


def test_studies_without_a_design_are_marked_and_never_plotted_as_times(drawn):
    _, figures = drawn(
        channel=FADING | {"snr_db": [-15, 0, 1, 2]},
        edit=lambda place, row: failed(row) if place == 2 else row,
    )
    (axes,) = figures["time"].figure.axes
    times = axes.containers[0].lines[0].get_ydata().astype(float)
    assert list(np.isnan(times)) == [True, False, True, False]
    for marker, snr_db in (("x", -15), ("$?$", 1)):
        (marks,) = lines_of(axes, marker=marker)
        assert [x for x, y in marks.get_xydata() if not math.isnan(y)] == [snr_db]
    assert axes.get_xlim()[0] < -15
    assert column(figures["time"].rows, "feasible") == ["0", "1", "", "1"]
    # An infeasible row's ε is the lowest reached, which belongs to no design.
    assert figures["time"].rows[0]["epsilon"] == ""


def test_the_budget_stacks_each_parts_share(drawn):
    _, figures = drawn(channel=FADING | {"snr_db": [-15, 0, 1]})
    tops = [patch.get_data().values for patch in figures["budget"].figure.axes[0].patches]
    assert_allclose(tops, [[0, top, top] for top in (50, 80, 100, 100)])
    assert numbers(figures["budget"].rows, "epsilon_false_ack_percent") == [None, 30, 30]


def test_a_map_puts_every_study_in_its_cell(drawn):
    rows, figures = drawn(
        channel=FADING | {"snr_db": {"start": -12, "stop": 9, "step": 3}},
        requirement={"bits": {"start": 10, "stop": 90, "step": 10}},
    )
    times = np.array(column(rows, "service_time"), dtype=float).reshape(8, 9)
    fixed = np.array(column(rows, "fixed_blocklength"), dtype=float).reshape(8, 9)
    assert 0 < np.isnan(times).sum() < times.size

    def cells(name):
        return figures[name].figure.axes[0].images[0].get_array().filled(np.nan)

    assert_allclose(cells("time-map"), times)
    assert_allclose(cells("saving-map"), 100 * (fixed - times) / fixed)
    (crosses,) = figures["time-map"].figure.axes[0].lines
    assert sorted(map(tuple, crosses.get_xydata())) == sorted(
        (across, up) for up, across in np.argwhere(np.isnan(times))
    )
    assert len(figures["time-map"].rows) == 72
    assert "6 of 8 curves" in figures["time"].caption


def test_one_study_is_set_beside_the_baseline(drawn):
    (row,), figures = drawn()
    assert list(figures) == ["comparison", "schedule", "landscape"]
    lengths = [bar.get_width() for bar in figures["comparison"].figure.axes[0].patches]
    # The converse of 30 bits at 0 dB is 2.3e-5 at 120 channel uses and 2.5e-6 at 130.
    assert lengths == [row["service_time"], row["receiver_latency"], row["fixed_blocklength"], 124]


def test_a_baseline_that_drops_packets_is_what_a_design_is_set_against(drawn):
    def dropping(place, row):
        time = 0.5 * row["fixed_blocklength"]
        return row | {"fixed_time": time, "fixed_q": 0.5, "winner": "fixed-length"}

    rows, figures = drawn(channel=FADING, requirement={"epsilon": TARGETS}, edit=dropping)
    (dotted,) = lines_of(figures["time"].figure.axes[0], linestyle=":")
    times = column(rows, "fixed_time")
    assert list(dotted.get_xdata()) == numbers(figures["time"].rows, "fixed_time") == times
    (point,) = read_points(results_table(rows[:1], "link"))
    assert point.saving == pytest.approx(100 * (1 - rows[0]["service_time"] / times[0]))
    assert f"averages {times[0]:.2f}. The fixed-length code wins" in verdict([point])


def test_unequal_rounds_lie_end_to_end_with_pilots_in_each_block(drawn):
    schedule = [
        {"n": 11, "n_f": 3, "n_p": 2, "gamma_dec": 31.0, "gamma_f": 4.0},
        {"n": 8, "n_f": 0, "n_p": 1, "gamma_dec": 27.0, "gamma_f": None},
    ]
    _, figures = drawn(
        channel=FADING | {"blocks_per_round": 2},
        search={"rounds": "variable"},
        edit=lambda place, row: row | {"schedule": schedule},
    )
    line, decoding, feedback = figures["schedule"].figure.axes
    pilots, data, slots = (
        [tuple(path.get_extents().intervalx) for path in bars.get_paths()]
        for bars in line.collections
    )
    assert pilots == [(0, 2), (6, 8), (14, 15), (18, 19)]
    assert (data, slots) == ([(0, 11), (14, 22)], [(11, 14)])
    assert list(decoding.lines[0].get_ydata()) == [31, 27]
    assert_array_equal(feedback.lines[0].get_ydata(), [4, math.nan])
    assert column(figures["schedule"].rows, "n") == ["11", "8"]


def test_the_landscape_shows_the_trials_and_the_choice(drawn):
    (row,), figures = drawn(channel=FADING)
    (axes,) = figures["landscape"].figure.axes
    lines = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert min(lines["best trial of each length"], key=lambda xy: xy[1])[0] == 50
    assert lines["chosen design"] == [[row["n_tot"], row["service_time"]]]
    assert [x for x, _ in lines["no feasible trial"]] == [10]
    assert len(figures["landscape"].rows) == 19


def test_an_infeasible_studys_landscape_shows_how_far_it_got(drawn):
    _, figures = drawn(requirement={"bits": 300})
    assert list(figures) == ["landscape"]
    reached, target = figures["landscape"].figure.axes[0].lines
    assert (set(reached.get_ydata()), set(target.get_ydata())) == ({0.05}, {1e-5})
