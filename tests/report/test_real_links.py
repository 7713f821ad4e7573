"""Delays, headers, milliseconds and delivery times in the figures and on the page."""

import pytest

from tests.report.campaigns import make_store
from vlnsf_ray.report import summary
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.report.table import build_table
from vlnsf_ray.store import Store

LINK = {"kind": "rayleigh", "feedback_delay": 20, "header_uses": 3, "uses_per_ms": 200}
SCHEDULE = [
    {"n": 40, "n_f": 5, "n_p": 2, "gamma_dec": 30.0, "gamma_f": 9.0},
    {"n": 10, "n_f": 4, "n_p": 1, "gamma_dec": 30.0, "gamma_f": 9.0},
    {"n": 50, "n_f": 0, "n_p": 4, "gamma_dec": 25.0, "gamma_f": None},
]
FIGURES = {"airtime": 50.0, "airtime_ms": 0.25, "rate": 0.6, "ebn0_db": 1.5}


def timed(place, row):
    design = {"schedule": SCHEDULE, "n_tot": None, "delivered": [0.9, 0.999, 1.0]}
    return row | design | FIGURES


def sweep_of(folder, **tables):
    make_store(folder, **tables)
    return Sweep(read_points(Store.open(folder).results()))


def test_the_time_line_has_headers_and_no_delay_after_the_last_round(drawn):
    figure = drawn(channel=LINK, edit=timed)[1]["schedule"]
    bars = figure.figure.axes[0].collections
    spans = {
        phase: [tuple(path.get_extents().intervalx) for path in each.get_paths()]
        for phase, each in zip(figure.legend, bars, strict=False)
    }
    assert spans["header"] == [(0, 3), (65, 68), (99, 102)]
    assert spans["pilots"] == [(3, 5), (68, 69), (102, 106)]
    assert spans["idle"] == [(45, 65), (79, 99)]
    assert [row["end"] for row in figure.rows] == ["65", "99", "149"]


def test_the_chance_of_no_delivery_falls_when_each_round_is_decoded(drawn):
    figure = drawn(channel=LINK, edit=timed)[1]["delivery"]
    times, chances = figure.figure.axes[0].lines[0].get_data()
    assert list(times) == [0, 40, 75, 149, 400]
    assert list(chances[:3]) == pytest.approx([1, 0.1, 0.001])
    assert 0 < chances[-1] < 1e-12
    assert [row["time_ms"] for row in figure.rows] == ["0.2", "0.375", "0.745"]


def test_the_page_gives_the_airtime_in_both_units_and_the_rate(tmp_path):
    sweep = sweep_of(tmp_path, channel=LINK, requirement={"objective": "airtime"}, edit=timed)
    assert "average airtime of 50.0 channel uses (0.25 ms)" in summary.verdict(sweep.points)
    tiles = {tile.label: tile.value for tile in summary.tiles(sweep.points)}
    assert tiles["bits a channel use, at Eb/N0 1.5 dB"] == "0.6"
    table = build_table(sweep)
    cells = dict(zip((each.symbol for each in table.times), table.lines[0].times, strict=True))
    assert cells["airtime"].text == "50.00"


def test_modulations_are_curves_in_order_of_size(drawn):
    link = {"kind": "rayleigh", "snr_db": [3, 6, 9], "modulation": ["256qam", "qpsk", "16qam"]}
    legend = drawn(channel=link)[1]["time"].legend
    assert legend[:3] == ["QPSK inputs", "16-QAM inputs", "256-QAM inputs"]


def test_one_deadline_in_ms_is_no_axis_of_a_sweep_over_symbol_rates(tmp_path):
    requirement = {"max_latency": None, "max_latency_ms": 0.5}
    sweep = sweep_of(tmp_path, channel={"uses_per_ms": [800, 2001, 4000]}, requirement=requirement)
    assert (sweep.swept, sweep.constants["max_latency_ms"]) == (["uses_per_ms"], 0.5)
