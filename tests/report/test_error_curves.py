"""Error rate against SNR: which rows make a curve, where it meets its target, and its figures."""

import csv
import json
import math
from contextlib import suppress

import polars as pl
import pytest
from scipy import special

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.report.curve_rows import ASKED, curves_of, made_up
from vlnsf_ray.baseline.yardstick import sent_once
from vlnsf_ray.store.layouts import LAYOUTS
from vlnsf_ray.wording.crossings import crossing, crossing_of
from vlnsf_ray.wording.error_curves import read_curves
from vlnsf_ray.wording.settings import settings_of_all
from vlnsf_ray.wording.yardsticks import drawn

STUDY = {
    "channel": {"kind": "biawgn", "snr_db": [0, 2, 4, 6]},
    "requirement": {"bits": 8, "max_latency": 60, "epsilon": 1e-2},
}
CODES = [{"generators": ["7", "5"]}, {"generators": ["7", "5", "7"]}]
CODED = STUDY | {"code": CODES, "search": {"max_packets": 256}}
DESIGN = {"n_tot": 14, "n_f": 2, "gamma_dec": 7, "gamma_f": 0}


@pytest.mark.parametrize("target", [1e-2, 1e-3, 1e-5, 1e-7])
def test_the_crossing_of_uncoded_bpsk_from_steps_of_1_db(target):
    values = {snr_db: special.ndtr(-(10 ** (snr_db / 20))) for snr_db in range(17)}
    exact = 20 * math.log10(-special.ndtri(target))
    assert crossing_of(values, target).snr_db == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize(
    ("points", "text"),
    [
        ([(1e-2, 1e-2), (1e-4, 1e-4)], "0.50 dB"),
        ([(1e-2, 2e-2), (1e-4, 2e-4)], "0.50 dB (0.65 dB by the 99% limits)"),
        ([(1e-2, 1e-2), (1e-3, 2e-3)], "1.00 dB (not shown by the 99% limits)"),
        ([(1e-1, 1e-1), (1e-2, 1e-2)], "not met up to 1 dB"),
        ([(1e-1, 1e-1), (1.1e-3, 2e-3)], "not shown up to 1 dB"),
        ([(1e-4, 1e-4), (1e-2, 1e-2)], "met already at 0 dB, but missed again at 1 dB"),
        # With no error seen, ε is only the allowance for one, and must not be taken as measured.
        ([(1e-2, 1e-2), (1e-4, 4.6e-4)], "between 0 and 1 dB"),
        ([(1e-2, 1e-2), (5e-4, 2.3e-3)], "too few errors to tell from 1 dB on"),
        ([(5e-4, 2.3e-3), (5e-4, 2.3e-3)], "too few errors to tell from 0 dB on"),
        ([(1e-4, 4.6e-4), (1e-4, 4.6e-4)], "met already at 0 dB"),
    ],
)
def test_a_crossing_claims_no_more_than_the_points_show(points, text):
    (curve,) = curves_of(made_up(*points))
    assert crossing(curve).text == text


def test_lengths_pilots_and_settings_make_curves_of_their_own():
    points = [(1e-1, 1e-1), (1e-2, 1e-2)]
    rows = [*made_up(*points, n_p=2), *made_up(*points, n_p=3), *made_up(*points, blocklength=30)]
    labels = [curve.label for curve in curves_of([*rows, *made_up(*points, bits=9)])]
    assert labels == [
        "payload 8 bits, sent once in 20, n_p 2",
        "payload 8 bits, sent once in 20, n_p 3",
        "payload 8 bits, sent once in 30",
        "payload 9 bits, sent once in 20",
    ]


def test_too_many_curves_are_thinned_by_link_and_not_by_code():
    codes = [json.dumps({"kind": kind}) for kind in "abc"]
    points = [(1e-1, 1e-1), (1e-2, 1e-2)]
    rows = [
        row for code in codes for bits in range(5) for row in made_up(*points, code=code, bits=bits)
    ]
    shown = [(curve.settings["bits"], curve.settings["code"]) for curve in drawn(curves_of(rows))]
    assert shown == [(bits, kind) for bits in (0, 4) for kind in "abc"]


def test_searched_designs_and_shortest_lengths_are_no_curves():
    close = {"channel": {"snr_db": [3, 3.01, 6]}}
    shortest = vlnsf_ray.fixed_length(STUDY, **close)
    assert len(set(shortest["blocklength"].to_pylist())) == 2
    assert read_curves(shortest) == []
    assert (
        read_curves(vlnsf_ray.optimize(STUDY, engine="inline", search={"n_tot": 20, "n_f": 3}))
        == []
    )


def test_swept_codes_of_one_family_get_different_names():
    def names(*tables, snrs=None):
        rows = [
            {**ASKED, "snr_db": snr_db, "feedback_snr_db": None, "channel_parameters": None}
            | {"code": json.dumps(table)}
            for table, snr_db in zip(tables, snrs or [0] * len(tables), strict=True)
        ]
        return [each["code"].rpartition(", ")[2] for each in settings_of_all(rows)]

    assert names(*CODES) == ["generators 7 5", "generators 7 5 7"]
    assert names(*CODES, snrs=[0, 1]) == ["memory 2", "memory 2"]
    assert names(CODES[0] | {"order": [1]}, CODES[0] | {"order": [2]}) == [
        "bit order 1",
        "bit order 2",
    ]
    graphs = [{"kind": "nr", "base_graph": graph, "lifting_size": 6} for graph in (1, 2)]
    assert names(*graphs) == ["base graph 1", "base graph 2"]


def test_the_bound_beside_rounds_is_that_of_fixed_length():
    rounds = [{"n": 14, "n_p": 0}, {"n": 10, "n_p": 0}]
    row = ASKED | {
        "channel": "biawgn",
        "channel_parameters": '{"header_uses": 2}',
        "schedule": rounds,
    }
    expected = vlnsf_ray.fixed_length(STUDY, blocklength=20)["epsilon"].to_pylist()
    assert [sent_once(row, snr_db, may_sample=False) for snr_db in (0, 2, 4, 6)] == expected
    assert sent_once(row | {"channel": "mine"}, 0, may_sample=True) is None


@pytest.mark.slow
def test_on_fading_it_has_the_blocks_and_pilots_of_the_rounds():
    rounds = [{"n": 20, "n_p": 3}] * 3
    row = ASKED | {"channel": "rayleigh", "channel_parameters": "{}", "schedule": rounds}
    fading = STUDY | {"channel": {"kind": "rayleigh", "snr_db": 6}, "search": {"precision": 0.02}}
    (expected,) = vlnsf_ray.fixed_length(fading, blocklength=60, n_tot=20, n_p=3)["epsilon"]
    assert sent_once(row, 6, may_sample=True) == pytest.approx(expected.as_py(), rel=0.15)
    assert sent_once(row, 6, may_sample=False) is None


def test_the_terminals_plot_has_each_point_in_its_place(capsys):
    table = LAYOUTS["fixed-length"].table(made_up((1e-1, 1e-1), (1e-2, 2.5e-2), (2e-5, 1e-4)))
    vlnsf_ray.show(table)
    plot = capsys.readouterr().out.partition("Error rate against SNR\n")[2].splitlines()
    lines = {line[:6].strip(): line[8:] for line in plot if line[7:8] == "|"}
    width = len(lines["1e-3"])
    assert lines["1e-3"] == "-" * width
    assert lines["1e-1"] == "o"
    assert abs(lines["1e-2"].index("o") - width / 2) <= 1
    assert lines["1e-4"] == "v".rjust(width)
    assert sum(line[8:].strip() == "|" for line in plot) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (vlnsf_ray.fixed_length, {"blocklength": 24}),
        (vlnsf_ray.evaluate, DESIGN),
        (vlnsf_ray.simulate, DESIGN | {"packets": 200}),
    ],
)
def test_results_show_and_report_agree(function, arguments, tmp_path, capsys):
    table = function(CODED, out=tmp_path, engine="inline", **arguments)
    text = vlnsf("results", tmp_path).out.partition("Error rate against SNR")[2]
    for form in (tmp_path, table.to_pandas(), pl.from_arrow(table)):
        vlnsf_ray.show(form)
        assert capsys.readouterr().out.endswith(text)
    page = vlnsf_ray.write_report(tmp_path)
    curves = read_curves(table)
    assert [curve.label[-14:] for curve in curves] == ["generators 7 5", "nerators 7 5 7"]
    for words in ("random-coding bound", *(crossing(curve).text for curve in curves)):
        assert words in text
        assert words in page.read_text()
    with page.with_name("error-rate.csv").open() as file:
        columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
    drawn_values = [
        float(value) if value else None
        for name, values in columns.items()
        if name.startswith("epsilon_tail")
        for value in values
    ]
    assert drawn_values == pytest.approx(table["epsilon"].to_pylist())
    assert any(name.startswith("random_coding_bound") for name in columns)


@pytest.mark.parametrize("command", ["evaluate", "fixed-length", "simulate"])
@pytest.mark.slow
def test_a_report_of_no_row_of_one_and_of_a_failure(command, tmp_path, monkeypatch):
    function = getattr(vlnsf_ray, command.replace("-", "_"))
    given = {"fixed-length": {}, "evaluate": DESIGN, "simulate": DESIGN | {"packets": 9}}[command]

    def page_after(error):
        def fail(*_):
            raise error

        with monkeypatch.context() as patch:
            if error:
                patch.setattr("vlnsf_ray.engine.worker.Worker.answer", fail)
            with suppress(KeyboardInterrupt):
                function(STUDY, channel={"snr_db": 1}, out=tmp_path, engine="inline", **given)
        return vlnsf_ray.write_report(tmp_path).read_text()

    assert "No study has finished yet" in page_after(KeyboardInterrupt())
    assert "&lt;b&gt;" in page_after(ValueError("<b>"))
    assert "of 1 study" in page_after(None)
