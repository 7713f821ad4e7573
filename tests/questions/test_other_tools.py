"""Inputs in another tool's units or words get a true answer, and never run as another link."""

import json
import math

import numpy as np
import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from vlnsf_ray import InputError
from vlnsf_ray.spec.campaign import load_campaign

TDL = {"kind": "tdl", "snr_db": 8, "resource_blocks": 2}
C300 = TDL | {"profile": "TDLC300"}
NEED = {"bits": 64, "max_latency": 240, "epsilon": 1e-2}
NR = {"kind": "nr"}


def load(channel=C300, **tables):
    return load_campaign({"channel": channel, "requirement": NEED, "code": NR} | tables).studies


def taps(delays, powers):
    return TDL | {"delays_ns": delays, "powers_db": powers}


@pytest.mark.parametrize(
    ("channel", "meant"),
    [
        (TDL | {"profile": "C", "delay_spread_ns": 300e-9}, "in seconds, give 300."),
        (TDL | {"profile": "A", "delay_spread_ns": 0.1}, "in µs, give 100."),
        (taps([0, 65e-9, 2.5e-6], [0, -3, -9]), "in seconds, give [0, 65, 2.5e+03]."),
        (taps([0, 0.38, 9.66], [0, -3, -9]), "normalised, multiply them by the delay spread"),
        (
            taps([0, 100, 300], [1, 0.5, 0.01]),
            "linear powers, and are read as dB. If so, give [0, -3.01, -20]",
        ),
        (taps([0, 100], [80, 20]), "linear powers"),
        (taps([0, 100, 300], [0, 3, 9]), "attenuations, give [0, -3, -9]"),
        (taps([300, 0, 100], [12, 1.5, 0]), "attenuations"),
        (C300 | {"subcarrier_spacing_khz": 1}, "numerology, give 30."),
        (C300 | {"subcarrier_spacing_khz": 3}, "numerology, give 120."),
        (C300 | {"doppler_hz": 0.01}, "normalised to the subcarrier spacing, give 300."),
        (C300 | {"feedback_delay_ms": 4e-4}, "in seconds, give 0.4."),
        (C300 | {"feedback_n_f": 1, "feedback_p_sc": 0.99, "feedback_p_cs": 0}, "give 0.01."),
        ({"kind": "awgn", "snr_db": 3, "uses_per_ms": 2e7}, "a second's, give 20000."),
    ],
)
def test_a_value_that_no_link_has_names_its_likely_unit(channel, meant, caplog):
    (study,) = load(channel)
    assert meant in " ".join(study.warnings) and meant in caplog.text


@pytest.mark.parametrize(
    "channel",
    [
        TDL | {"profile": "C", "delay_spread_ns": 10},
        taps([0, 30, 70], [0, 0, 0]),
        taps([0, 30, 70], [10, 7, 3]),
        taps([0, 30, 70], [-6.9, 0, -7.7]),
        taps([0], [0]),
        C300 | {"subcarrier_spacing_khz": 3.75, "doppler_hz": 1},
    ],
)
def test_a_real_link_is_not_doubted(channel):
    assert load(channel)[0].channel.unit_doubts == []


def test_a_reliability_given_as_epsilon(caplog):
    load(requirement=NEED | {"epsilon": 0.99999})
    assert "If it is a reliability, give 1e-05." in caplog.text


@pytest.mark.slow
def test_the_doubt_is_in_the_rows_of_every_command():
    keys = {"channel": TDL | {"profile": "C", "delay_spread_ns": 300e-9}, "code": NR}
    keys |= {"requirement": NEED | {"epsilon": 0.2}, "search": {"max_packets": 256}}
    once = [{"n": 120, "n_p": 12}]
    for rows in (
        vlnsf_ray.fixed_length(**keys, blocklength=120, n_p=12),
        vlnsf_ray.evaluate(**keys, schedule=once),
        vlnsf_ray.simulate(**keys, schedule=once, packets=100),
    ):
        assert "If that is in seconds, give 300." in rows["warning"][0].as_py()


@pytest.mark.parametrize(
    ("table", "key", "answer"),
    [
        ("channel", "transmit_antennas", "one transmit antenna"),
        ("channel", "NTxAnts", "one transmit antenna"),
        ("channel", "num_layers", "one layer"),
        ("channel", "NumReceiveAntennas", "write channel.receive_antennas"),
        ("channel", "delay_spread", "300e-9 s or 0.3 µs is 300"),
        ("channel", "PathDelays", "in ns, and not in seconds"),
        ("channel", "powers", "a weaker tap is more negative"),
        ("channel", "numerology", "numerology 1 is 30"),
        ("channel", "common_scs", "in kHz"),
        ("channel", "min_speed", "3.6 times m/s"),
        ("channel", "carrier_frequency", "in GHz"),
        ("channel", "MaximumDopplerShift", "doppler_hz"),
        ("channel", "repetitions", "Elsewhere send a longer round"),
        ("search", "repetitions", "applies to pdsch and pusch"),
        ("search", "max_nof_harq_retxs", "counts the first transmission too"),
        ("code", "num_iter", "10 are about 20"),
        ("code", "coderate", "follows from requirement.bits"),
        ("requirement", "reliability", "1 − reliability"),
        ("channel", "delay_spred", "It is in ns."),
    ],
)
def test_another_tools_key_gets_a_true_answer(table, key, answer):
    tables = {"channel": C300, "requirement": NEED, "code": NR, "search": {}}
    with pytest.raises(InputError, match=answer) as error:
        load(**tables | {table: tables[table] | {key: 2}})
    assert ("did you mean" in str(error.value)) == (key == "delay_spred")


@pytest.mark.parametrize(
    ("tables", "answer"),
    [
        ({"code": NR | {"decoder": "offset-min-sum"}}, "an offset is not modelled"),
        ({"code": NR | {"decoder": "boxplus-phi"}}, 'that rule is "sum-product"'),
        ({"code": {"kind": "turbo"}}, "not built in"),
        ({"channel": C300 | {"estimator": "ls"}}, '"averaged" is the nearest'),
        ({"channel": C300 | {"subcarrier_spacing_khz": 0}}, "not Hz or the numerology"),
        ({"channel": C300 | {"speed_kmh": 3, "carrier_ghz": 3500}}, "not MHz"),
    ],
)
def test_another_tools_value_gets_a_true_answer(tables, answer):
    with pytest.raises(InputError, match=answer) as error:
        load(**tables)
    assert "did you mean" not in str(error.value)


def test_a_speed_and_a_carrier_give_the_doppler_shift():
    """30 km/h at 3.6 GHz is 100 Hz, at 3e8 m/s."""
    slow, fast = load(C300 | {"speed_kmh": [30, 60], "carrier_ghz": 3.6})
    assert [slow.channel.doppler_hz, fast.channel.doppler_hz] == pytest.approx([100, 200], 1e-3)
    assert slow.key == load(C300 | {"doppler_hz": slow.channel.doppler_hz})[0].key
    with pytest.raises(InputError, match="give both"):
        load(C300 | {"speed_kmh": 30})
    with pytest.raises(InputError, match="remove one"):
        load(TDL | {"profile": "EVA70", "speed_kmh": 30, "carrier_ghz": 2})


@pytest.mark.parametrize(("name", "spread_ns"), [("EPA5", 43), ("eva", 357), ("ETU 300Hz", 991)])
def test_ltes_profiles_have_their_delay_spreads(name, spread_ns):
    delays, powers_db = map(np.array, load(TDL | {"profile": name})[0].channel.taps)
    variance = np.cov(delays, aweights=10 ** (powers_db / 10), bias=True)
    assert math.sqrt(variance) == pytest.approx(spread_ns, abs=0.6)


def test_numbers_of_a_code_sweep():
    studies = load(
        code=NR | {"iterations": {"start": 5, "stop": 15, "step": 5}, "base_graph": [1, 2]}
    )
    codes = {(each.code.iterations, each.code.base_graph) for each in studies}
    assert codes == {(k, graph) for k in (5, 10, 15) for graph in (1, 2)}
    assert len(load(code=[NR | {"iterations": [5, 5, 8]}, {"generators": ["7", "5"]}])) == 3


AWGN = {"channel": {"kind": "awgn", "snr_db": 1.5, "feedback_n_f": 0}}
AWGN["requirement"] = {"bits": 256, "max_latency": 400, "epsilon": 1e-2}
AWGN["search"] = {"max_packets": 2048}


@pytest.mark.slow
def test_a_rows_code_beats_defaults_and_a_stated_clash_is_named():
    own = NR | {"decoder": "min-sum", "iterations": 5}
    row = vlnsf_ray.evaluate(**AWGN, code=own, schedule=[{"n": 280}]).to_pylist()[0]

    def again(code):
        return vlnsf_ray.evaluate(**AWGN, code=code, schedule=row).to_pylist()[0]

    for same in (again(NR), again(own)):
        assert (same["epsilon"], same["code"], same["warning"]) == (
            row["epsilon"],
            row["code"],
            row["warning"],
        )
    more = again(NR | {"iterations": 20})
    assert more["epsilon"] < row["epsilon"] and json.loads(more["code"])["decoder"] == "min-sum"
    assert "[code] has iterations = 20 for 5." in more["warning"]


@pytest.mark.slow
def test_a_rows_crc_comes_with_it():
    row = vlnsf_ray.evaluate(**AWGN, code={"kind": "lte", "crc": 6}, schedule=[{"n": 400}])
    again = vlnsf_ray.evaluate(**AWGN, code={"kind": "lte"}, schedule=row)
    assert again.select(["code", "epsilon"]) == row.select(["code", "epsilon"])


@pytest.mark.slow
def test_the_limits_are_on_what_is_sent_and_not_on_the_deadline():
    channel = {"kind": "tdl", "profile": "TDLC300-600", "snr_db": 0, "receive_antennas": 2}
    channel |= {"resource_blocks": 1, "subcarrier_spacing_khz": 15}
    keys = {"channel": channel, "code": NR, "search": {"max_packets": 4096}}
    need = {"bits": 128, "epsilon": 0.1}
    for deadline in (50, 5000):
        keys["requirement"] = need | {"max_latency_ms": deadline}
        (row,) = vlnsf_ray.fixed_length(**keys, blocklength=168, n_p=18).to_pylist()
        assert (row["epsilon"], row["max_latency"]) == (
            pytest.approx(0.48, abs=0.03),
            168 * deadline,
        )
    with pytest.raises(InputError, match=r"Doppler shift.*search\.max_rounds"):
        vlnsf_ray.evaluate(
            **keys | {"requirement": need | {"max_latency_ms": 50}},
            n_tot=180,
            n_f=12,
            n_p=18,
            gamma_f=1,
        )


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        (
            {"delay_spread_ns": 1000, "doppler_hz": 1600},
            "No other subcarrier spacing has much less.",
        ),
        ({"delay_spread_ns": 30, "doppler_hz": 1600}, "Raise subcarrier_spacing_khz."),
        ({"delay_spread_ns": 1000}, "Lower subcarrier_spacing_khz."),
    ],
)
def test_a_warning_of_interference_offers_only_a_cure_that_helps(changes, cure):
    warning = load(TDL | {"profile": "C", "snr_db": 20} | changes)[0].channel.warning
    assert warning.endswith(cure) and warning.count("subcarrier_spacing_khz") <= 1


def test_errors_name_the_keys_that_the_user_set(tmp_path):
    link = tmp_path / "link.toml"
    assert vlnsf("init", "--channel", "tdl", link).code == 0
    link.write_text(link.read_text().replace("max_latency = 400", "max_latency_ms = 0.01"))
    error = vlnsf("run", link, "--engine", "inline", "--out", tmp_path / "out").err
    assert "requirement.max_latency_ms: 0.00" in error and "ms); raise it" in error
    assert "n_f" not in error and "n_p" not in error
    later = "--set", "requirement.max_latency_ms=1", "--gamma-dec", 30, "--n-p", 4
    error = vlnsf("evaluate", link, *later, "--n-tot", 4801, "--n-f", 1).err
    assert "exceeds max_latency_ms = 1," in error
    rounds = '{"symbols": [4, 4], "n_f": 1, "n_p": 4, "gamma_dec": 30, "gamma_f": 1}'
    delayed = *later[:2], "--set", "channel.feedback_delay_symbols=25", "--schedule", rounds
    assert "with feedback_delay_symbols = 25 " in vlnsf("evaluate", link, *delayed).err


@pytest.mark.slow
def test_a_first_round_that_a_ue_may_skip():
    def warning(n):
        keys = AWGN | {"search": {"max_packets": 256}, "code": NR}
        rows = (
            vlnsf_ray.evaluate(**keys, schedule=[{"n": n}]),
            vlnsf_ray.fixed_length(**keys, blocklength=n),
        )
        return ["a UE may skip" in (each["warning"][0].as_py() or "") for each in rows]

    assert (warning(143), warning(144)) == ([True, True], [False, False])
