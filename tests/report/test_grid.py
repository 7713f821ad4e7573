"""A design on a tapped delay line, in its users' units: the terminal, the tiles and the figure."""

import numpy as np
import pytest

from tests.oracles.studies import make_study
from vlnsf_ray.evaluation.rows.question import design_columns, question_columns
from vlnsf_ray.report import chart, summary
from vlnsf_ray.report.grid import grid_chart
from vlnsf_ray.report.points import read_points
from vlnsf_ray.report.sweep import Sweep
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.store.schema import TIMES, results_table
from vlnsf_ray.views.result_view import print_result


@pytest.fixture(scope="module")
def rows():
    """Made-up results. After 3 + 1 + 2.5 symbols, the second round waits for the next one."""
    link = {"profile": "TDLA30", "snr_db": 5, "resource_blocks": 2, "subcarrier_spacing_khz": 15}
    link |= {"feedback_n_f": 24, "feedback_p_sc": 0.01, "feedback_p_cs": 0.0, "feedback_delay": 60}
    study = make_study("tdl", **link, bits=64, max_latency=336, code={"kind": "nr"})
    design = build_design(study, schedule={"n": [72, 96], "n_p": [4, 24], "rv": [0, 3]}, q=0.5)
    row = question_columns(study) | design_columns(study, design)
    row |= {f"{time}{part}": 84.0 * (not part) for time in TIMES for part in ("", "_stderr")}
    row |= {"feasible": True, "epsilon": 1e-6, "epsilon_upper": 2e-6, "delivered": [0.45, 0.5]}
    row |= {"code_blocklength": 144, "code_time": 144.0, "fixed_method": "RCUs"}
    return results_table([row], "grid")


def test_the_terminal_gives_symbols_and_milliseconds(rows, capsys):
    """At 15 kHz a millisecond has 14 symbols."""
    print_result(rows.to_pylist()[0])
    text = " ".join(capsys.readouterr().out.split())
    assert "2 resource blocks at 15 kHz" in text
    assert f"1 3 4 in 1 symbol RV0 0.000 {3 / 14:.3f}" in text
    assert f"2 4 24 in 2 symbols RV3 {7 / 14:.3f} {11 / 14:.3f}" in text
    assert "first-round BLER 0.1 " in text
    assert "airtime 3.50 symbols on average without feedback 6 symbols" in text


def test_the_figure_has_each_pilot_in_its_place(rows, monkeypatch):
    points = read_points(rows)
    monkeypatch.setattr(chart, "finish", lambda figure, *_: figure)
    axes = grid_chart(Sweep(points), points).axes[0]
    first, second = (each for each in axes.collections if hasattr(each, "get_coordinates"))
    assert np.argwhere(first.get_array()).tolist() == [[3, 0], [9, 0], [15, 0], [21, 0]]
    assert np.argwhere(second.get_array()).tolist() == [
        [subcarrier, symbol] for subcarrier in range(1, 24, 2) for symbol in (0, 2)
    ]
    assert second.get_coordinates()[0, [0, -1], 0].tolist() == [7, 11]
    assert summary.Tile("3 + 4", "OFDM symbols in the rounds") in summary.tiles(points)
