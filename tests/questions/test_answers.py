"""The SNR that a design needs, the devices that fit, and results in the form that users hand on."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.oracles.grant_links import LINKS
from vlnsf_ray import InputError
from vlnsf_ray.evaluation.required_snr import required_snr_row
from vlnsf_ray.report import chart
from vlnsf_ray.spec.campaign import load_campaign

AWGN = {"kind": "awgn", "snr_db": "required"}
NEED = {"bits": 64, "max_latency": 400, "epsilon": 1e-2}
NR = {"kind": "nr"}
CURVES = {
    "a waterfall": lambda snr_db: special.ndtr(-3 * (snr_db + 7)),
    "one Rayleigh fade": lambda snr_db: -math.expm1(-(10 ** (-(snr_db + 3) / 10))),
    "four fades": lambda snr_db: special.gammainc(4, 10 ** (-(snr_db - 11) / 10)),
}


@pytest.mark.parametrize("target", [0.5, 1e-2, 1e-5])
@pytest.mark.parametrize("name", CURVES)
def test_the_error_bar_of_a_required_snr_covers_the_crossing_of_a_known_curve(name, target):
    document = {"channel": AWGN, "requirement": NEED | {"epsilon": target}, "code": NR}
    (study,) = load_campaign(document).studies
    truth = optimize.brentq(lambda snr_db: CURVES[name](snr_db) - target, -20, 50)
    gaps, errors, calls = [], [], []
    for seed in range(30):

        def row_of(at, _, seed=seed):
            calls.append(snr_db := at.channel.snr_db)
            stderr = min(20 * at.search.precision, 0.3)
            noise = np.random.default_rng([seed, round(1000 * snr_db) + 20_000]).normal()
            epsilon = min(
                max(CURVES[name](snr_db), 1e-300)
                * math.exp(stderr * noise * (1 - CURVES[name](snr_db))),
                1,
            )
            limits = epsilon * np.exp(2.6 * stderr * np.array([-1, 1]))
            row = {"snr_db": snr_db, "feedback_snr_db": None, "epsilon": epsilon, "warning": None}
            return row | {"epsilon_lower": limits[0], "epsilon_upper": limits[1]}

        row = required_snr_row(study, row_of)
        gaps.append(abs(row["snr_db"] - truth))
        errors.append(row["snr_db_stderr"])
    assert np.count_nonzero(np.array(gaps) > 2 * np.array(errors)) <= 3
    assert np.quantile(gaps, 0.9) < 0.1 and len(calls) < 30 * 24


@pytest.mark.slow
def test_the_required_snr_is_where_a_curve_crosses_and_it_is_stored_like_any_study(tmp_path):
    keys = {"requirement": NEED | {"bits": [64, 96]}, "code": NR, "engine": "inline"}
    rows = vlnsf_ray.fixed_length(channel=AWGN, **keys, blocklength=100, out=tmp_path)
    snrs = rows["snr_db"].to_pylist()
    assert snrs[1] > snrs[0] + 1 and rows["target_epsilon"].to_pylist() == [1e-2] * 2
    assert "snr_db_stderr" in vlnsf("results", tmp_path).out
    again = vlnsf_ray.fixed_length(channel=AWGN, **keys, blocklength=100, out=tmp_path)
    assert again == rows

    dense = AWGN | {"snr_db": (round(snrs[0]) + np.arange(-1, 1.1, 0.25)).tolist()}
    keys |= {"requirement": NEED, "schedule": [{"n": 100}], "seed": 1}
    (found,) = vlnsf_ray.crossings(vlnsf_ray.evaluate(channel=dense, **keys)).to_pylist()
    assert found["snr_db"] == pytest.approx(snrs[0], abs=0.1)
    (row,) = vlnsf_ray.evaluate(channel=AWGN, **keys).to_pylist()
    assert row["snr_db"] == row["feedback_snr_db"] == pytest.approx(snrs[0], abs=0.1)


@pytest.mark.slow
def test_a_floor_is_named(capsys):
    channel = LINKS["downlink"]["channel"] | {"snr_db": "required", "grant_loss": 0.05}
    need = {"bits": 24, "max_latency_ms": 1, "epsilon": 1e-2}
    grant = [{"symbols": 2, "prbs": 2, "mcs": 14}]
    rows = vlnsf_ray.evaluate(channel=channel, requirement=need, schedule=grant)
    (row,) = rows.to_pylist()
    assert (row["feasible"], row["snr_db"]) == (False, None)
    vlnsf_ray.show(rows)
    assert "mostly from missed grants" in " ".join(capsys.readouterr().out.split())


def test_only_a_given_design_has_a_required_snr():
    for function in (vlnsf_ray.optimize, vlnsf_ray.fixed_length, vlnsf_ray.simulate):
        with pytest.raises(InputError, match="needs a given design"):
            function(channel=AWGN, requirement=NEED, engine="inline")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "symbols"), [("pusch", 14 + 2), ("pdsch", 3 * 14 + 10)])
def test_the_devices_share_the_resource_elements_of_their_direction(kind, symbols):
    channel = {"kind": kind, "profile": "TDLC300", "snr_db": 3, "resource_blocks": 51}
    channel |= {"tdd_pattern": "DDDSU", "header_uses": 100}
    need = {"bits": 24, "max_latency_ms": 10, "epsilon": 0.5, "period_ms": 25}
    grants = [{"symbols": 2, "prbs": 2, "mcs": 7}, {"symbols": 2, "prbs": 5, "mcs": 29}]
    grants[0] |= {"gamma_f": 9} if kind == "pdsch" else {}
    (row,) = vlnsf_ray.evaluate(channel=channel, requirement=need, schedule=grants).to_pylist()
    again, pdcch = row["transmissions"] - 1, 100 if kind == "pdsch" else 0
    assert again > 0.05
    assert row["devices"] == int(10 * symbols * 612 / (48 + pdcch + again * (120 + pdcch)))
    with pytest.raises(InputError, match="applies to pdsch and pusch"):
        vlnsf_ray.evaluate(channel=AWGN, requirement=NEED | {"period_ms": 5})


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    channel = {"kind": "awgn", "snr_db": [-3, -2, -1, 0], "feedback_n_f": 0, "modulation": "qpsk"}
    keys = {"channel": channel, "requirement": NEED, "code": NR, "engine": "inline"}
    keys["search"] = {"max_packets": 1024}
    vlnsf_ray.fixed_length(**keys, blocklength=160, out=folder / "once")
    vlnsf_ray.evaluate(**keys, schedule={"n": [80, 80]}, out=folder / "halves")
    vlnsf_ray.evaluate(**keys, schedule={"n": [120, 40]}, out=folder / "unequal")
    vlnsf_ray.evaluate(**keys, schedule={"n": [120, 40]}, out=folder / "named", name="mine")
    return folder


@pytest.mark.slow
def test_stores_of_two_commands_are_drawn_together_with_short_labels(stores, monkeypatch):
    figures, finish = {}, chart.finish

    def keep(figure, name, *rest):
        figures[name] = figure
        return finish(figure, name, *rest)

    monkeypatch.setattr(chart, "finish", keep)
    done = vlnsf(
        "report", stores / "once", stores / "halves", stores / "unequal", "--out", stores / "r"
    )
    assert done.code == 0, done.err
    figure = figures["error-rate"]
    (legend,), axes = figure.legends, figure.axes[0]
    labels = [text.get_text().partition(":")[0] for text in legend.get_texts()]
    assert labels[:4] == [
        "sent once in 160",
        "2 rounds of 80",
        "rounds of 120 + 40",
        "random-coding bound",
    ]
    assert sum("bound" in label for label in labels) == 1
    assert "5G LDPC" in axes.get_title(loc="left") and axes.get_ylabel() == "residual BLER"
    assert legend.get_window_extent().height < 0.15 * figure.bbox.height
    assert len(Path(stores / "r" / "results.csv").read_text().splitlines()) == 1 + 12


@pytest.mark.slow
def test_a_campaigns_name_names_its_curve(stores, capsys):
    assert vlnsf_ray.crossings([stores / "once", stores / "named"])["curve"].to_pylist() == [
        "study",
        "mine",
    ]
    vlnsf_ray.show([stores / "once", vlnsf_ray.load_results(stores / "named")])
    assert capsys.readouterr().out.count("Error rate against SNR") == 1


@pytest.mark.slow
def test_the_flat_form_has_a_column_for_each_key(stores):
    plain, flat = vlnsf_ray.load_results(stores / "halves"), vlnsf_ray.flatten(stores / "halves")
    assert flat.column_names[: plain.num_columns] == plain.column_names
    assert set(flat.to_pandas()["modulation"]) == {"qpsk"}
    lines = list(
        csv.DictReader(io.StringIO(vlnsf("results", stores / "halves", "--csv", "--flat").out))
    )
    assert [*lines[0]] == flat.column_names and lines[0]["code_iterations"] == "20"
