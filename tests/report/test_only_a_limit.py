"""Where no failure was seen, ε is an allowance. Tables, plots and their CSV give only the limit."""

import csv
import io
import re

import pytest

import vlnsf_ray
from tests.report.campaigns import make_store
from tests.report.curve_rows import curves_of, made_up
from vlnsf_ray.readers.error_limits import has_only_a_limit
from vlnsf_ray.report import chart, write
from vlnsf_ray.report.error_charts import error_charts
from vlnsf_ray.report.given import GivenRows
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.wording.yardsticks import RAISED, decades

COUNTED = {"method": "counted errors", "samples": 500_000}
SEEN = COUNTED | {"errors": 40, "epsilon_lower": 6e-6, "epsilon": 8e-6, "epsilon_upper": 1e-5}
UNSEEN = COUNTED | {"errors": 0, "epsilon_lower": 0.0, "epsilon": 2.12e-6, "epsilon_upper": 9.2e-6}
ALLOWANCE = "2.12e-6"


def curve(*points):
    """Rows of ``fixed-length`` at 0, 1, 2… dB, from ε with its lower and upper limits."""
    rows = made_up(*((epsilon, upper) for _, epsilon, upper in points), **COUNTED)
    return [
        row | {"epsilon_lower": lower, "errors": 50 if lower else 0}
        for row, (lower, _, _) in zip(rows, points, strict=True)
    ]


FLOOR = curve((0.09, 0.1, 0.11), (2e-3, 3e-3, 5e-3), *[(0.0, 2.12e-6, 9.2e-6)] * 2)
DEEP = curve((0.09, 0.1, 0.11), (2e-4, 3e-4, 5e-4), (0.0, 2e-13, 1e-12))


def designs(place, row):
    """The first design has seen failures. The others have seen none after their second round."""
    rounds = len(row["schedule"])
    row |= UNSEEN if place else SEEN
    return row | {"delivered": [0.7, 0.999, *[1 - row["epsilon"]] * (rounds - 2)]}


def shown(capsys, rows):
    vlnsf_ray.show(rows)
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        (SEEN, False),
        ({"method": "splitting", "errors": 900}, True),
        ({"method": "union bound"}, False),
        # One failure is a measurement, however loose.
        ({"errors": 1, "epsilon_lower": 2e-8}, False),
        # False ACKs add next to nothing to the allowance, and then nearly all of ε.
        ({"epsilon_lower": 1e-12}, True),
        ({"epsilon_lower": 1e-4, "epsilon": 1.1e-4, "epsilon_upper": 1.2e-4}, False),
        ({"epsilon_lower": None, "errors": None}, False),
    ],
)
def test_which_rows_have_only_a_limit(changes, expected):
    assert has_only_a_limit(FLOOR[0] | UNSEEN | changes) == expected


def test_the_terminal_gives_the_limit_of_fixed_lengths(capsys):
    table = LAYOUTS["fixed-length"].table(FLOOR)
    several, one = shown(capsys, table), shown(capsys, table.slice(3))
    assert several.count("< 9.2e-6") == 2
    assert "between 1 and 2 dB" in several
    assert "epsilon < 9.2e-6 at 99% confidence, from counted errors: 0 failures in 500,000" in one
    assert ALLOWANCE not in several + one
    assert "epsilon 0.1 from counted errors: 50 failures" in shown(capsys, table.slice(0, 1))


def test_the_page_and_the_csv_of_a_curve_give_the_limit():
    rows = GivenRows([LAYOUTS["fixed-length"].table(FLOOR)])
    context = rows.context()
    names = [heading.symbol for heading in context["headings"]]
    cells = dict(zip(names, zip(*context["lines"], strict=True), strict=True))
    assert [cell.text for cell in cells["epsilon"]] == ["0.1", "0.003", "< 9.2e-6", "< 9.2e-6"]
    assert [cell.text for cell in cells["errors"]] == ["50", "50", "0", "0"]

    (figure,) = rows.charts()
    assert list(csv.reader(io.StringIO(figure.csv.decode()))) == [
        ["snr_db", "epsilon", "epsilon_lower", "epsilon_upper"],
        ["0", "0.1", "0.09", "0.11"],
        ["1", "0.003", "0.002", "0.005"],
        ["2", "", "", "9.2e-06"],
        ["3", "", "", "9.2e-06"],
    ]


@pytest.mark.parametrize(
    ("rows", "floor", "limits"),
    [(FLOOR, 1e-6, [[2, 9.2e-6], [3, 9.2e-6]]), (DEEP, 1e-4, [[2, 1e-4]])],
)
def test_no_line_joins_a_limit_and_a_deep_one_is_on_the_edge(rows, floor, limits, monkeypatch):
    monkeypatch.setattr(chart, "finish", lambda figure, _, __, caption, ___: (figure, caption))
    ((figure, caption),) = error_charts(curves_of(rows), [])
    (axes,) = figure.axes
    (joined,) = (line for line in axes.lines if line.get_marker() == "o")
    (hollow,) = (line for line in axes.lines if line.get_marker() == "v")
    assert list(joined.get_xdata()) == [0, 1]
    assert (hollow.get_xydata().tolist(), hollow.get_linestyle()) == (limits, "None")
    assert axes.get_ylim()[0] == pytest.approx(floor)
    assert (RAISED in caption) == (rows is DEEP)


def test_the_terminals_plot_has_a_deep_limit_on_its_edge(capsys):
    text = shown(capsys, LAYOUTS["fixed-length"].table(DEEP))
    assert "1e-4 | v +---" in text
    assert "< 1e-12" in text
    assert RAISED in text


def test_a_long_error_bar_does_not_stretch_the_plot():
    assert decades(curves_of(curve((0.05, 0.06, 0.07), (1e-30, 3e-4, 9e-4)))) == (-5, -1)


def test_a_row_computed_again_replaces_one_from_old_weights():
    fading = {"channel": "rayleigh", "channel_parameters": "{}"}
    old = made_up((1e-2, 2e-2), (1e-9, 2e-9), samples=10**7, **fading)
    (merged,) = curves_of([*(row | fading for row in FLOOR[:2]), *old])
    assert [point.epsilon for point in merged.points] == [0.1, 3e-3]


def test_the_terminal_gives_the_limit_of_a_design(tmp_path, capsys):
    make_store(tmp_path, edit=designs, channel={"snr_db": [0, 1]})
    table = vlnsf_ray.load_results(tmp_path)
    seen, unseen = shown(capsys, table.slice(0, 1)), shown(capsys, table.slice(1))
    assert "epsilon 8e-6 error probability" in seen
    assert "Where epsilon is spent" in seen
    assert "epsilon < 9.2e-6 error probability" in unseen
    assert "Epsilon comes from counted errors: 0 failures in 500,000 packets." in unseen
    assert re.search(r"undelivered 1 \d+ 0.3 2 \d+ 0.001 3 \d+ < 9.2e-6", unseen)
    assert "Where epsilon is spent" not in unseen
    assert ALLOWANCE not in unseen


@pytest.mark.parametrize("snrs", [1, [1, 2]])
def test_the_page_gives_the_limit_of_designs(tmp_path, monkeypatch, snrs):
    monkeypatch.setattr(write, "draw_charts", lambda *_: [])
    make_store(tmp_path, edit=lambda _, row: designs(1, row), channel={"snr_db": snrs})
    page = vlnsf_ray.write_report(tmp_path).read_text()
    assert page.count("&lt; 9.2e-6") == 2
    assert ALLOWANCE not in page


def test_the_figures_of_a_few_designs(drawn):
    _, figures = drawn(edit=designs, channel={"snr_db": [0, 1]})
    seen, unseen = figures["comparison"].rows
    assert (seen["epsilon"], seen["epsilon_upper"]) == ("8e-06", "1e-05")
    assert (unseen["epsilon"], unseen["epsilon_timeout"]) == ("", "")
    assert unseen["epsilon_upper"] == "9.2e-06"
    budget = figures["comparison"].figure.axes[1]
    assert "only a limit: ε < 9.2e-6" in [text.get_text() for text in budget.texts]

    delivery = figures["delivery"]
    rounds = [row for row in delivery.rows if row["snr_db"] == "1"]
    assert [row["undelivered"] for row in rounds[:3]] == ["0.3", "0.001", ""]
    assert [row["undelivered_upper"] for row in rounds[:3]] == ["", "", "9.2e-06"]
    heights = [y for line in delivery.figure.axes[0].lines for y in line.get_ydata()]
    assert min(heights) == pytest.approx(SEEN["epsilon"])
    assert "upper limit: too few errors" in delivery.legend


def test_the_figures_of_a_sweep(drawn):
    _, figures = drawn(edit=designs, channel={"snr_db": [0, 1, 2]})
    assert [row["epsilon"] for row in figures["time"].rows] == ["8e-06", "", ""]
    assert [row["epsilon_timeout_percent"] for row in figures["budget"].rows] == ["20", "", ""]
    assert "only an upper limit" in figures["budget"].caption


def test_limits_alone_make_no_error_budget(drawn):
    _, figures = drawn(edit=lambda _, row: designs(1, row), channel={"snr_db": [0, 1, 2]})
    assert "design" in figures
    assert "budget" not in figures
