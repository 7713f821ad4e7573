"""What a user may write of a tapped delay line, and what they are told when it cannot be used."""

import json

import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from vlnsf_ray.channels.tdl.channel import Tdl
from vlnsf_ray.spec.campaign import load_campaign

LINK = {"kind": "tdl", "profile": "TDLC300", "snr_db": 3, "resource_blocks": 4, "feedback_n_f": 0}
NEED = {"bits": 32, "max_latency_ms": 1, "epsilon": 1e-2}
OWN = {"profile": None, "delays_ns": [0, 100], "powers_db": [0, -3]}


def studies(**changes):
    return load_campaign({"channel": LINK | changes, "requirement": NEED}).studies


def refusal(folder, command, *arguments, channel=None, requirement=None, search=None):
    study = {"channel": LINK | (channel or {}), "requirement": NEED | (requirement or {})}
    (path := folder / "study.json").write_text(json.dumps(study | {"search": search or {}}))
    finished = vlnsf(command, path, *arguments)
    assert finished.code == 2 and "Traceback" not in finished.err, finished.err
    return " ".join(finished.err.split())


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"profile": "tdl-c 300"}, {}),
        ({"profile": "TDL_C300ns", "uses_per_ms": 1344, "receive_antennas": 1}, {}),
        ({"profile": "TDLC300-100"}, {"doppler_hz": 100}),
        ({"profile": "TDLC300-100", "doppler_hz": 100}, {"doppler_hz": 100}),
        ({"profile": "TDL-C", "delay_spread_ns": 50}, {"profile": "C", "delay_spread_ns": 50}),
        ({"profile": ["TDLC300", "TDL-C300"], "estimator": "LMMSE"}, {}),
    ],
)
def test_the_usual_spellings_are_one_study(written, meant):
    assert [each.key for each in studies(**written)] == [studies(**meant)[0].key]


def test_the_grid_sets_the_symbol_rate_and_keys_sweep():
    swept = studies(profile=["TDLA30", "TDLB100"], subcarrier_spacing_khz=[15, 60])
    found = [(each.channel.profile, each.requirement.max_latency) for each in swept]
    assert found == [("TDLA30", 672), ("TDLA30", 2688), ("TDLB100", 672), ("TDLB100", 2688)]


def test_a_full_carrier_for_a_slot_is_within_the_limits():
    (study,) = studies(resource_blocks=273, receive_antennas=4, doppler_hz=1000)
    assert study.requirement.max_latency == 2 * 14 * 3276


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"profile": "SUI"}, 'channel.profile: "SUI" is unknown; choose from TDLA30'),
        ({"profile": 3}, "channel.profile: 3 is unknown"),
        ({"profile": "TDL-D"}, "line of sight, which is not modelled"),
        ({"profile": "TDLC100"}, 'give "C" with delay_spread_ns = 100'),
        ({"profile": "TDL-C"}, "add delay_spread_ns"),
        ({"profile": None}, "profile is missing"),
        ({"delay_spread_ns": 30}, "TDLC300 has delays of its own; remove it"),
        ({"profile": "TDLC300-100", "doppler_hz": 5}, "contradicts doppler_hz = 5"),
        (OWN | {"profile": "TDLA30"}, "profile and delays_ns both describe the taps"),
        (OWN | {"powers_db": [0]}, "delays_ns has 2 values and powers_db has 1"),
        (OWN | {"powers_db": None}, "delays_ns has 2 values and powers_db has 0"),
        (OWN | {"delays_ns": 0}, "channel.delays_ns: 0 is not a list"),
        (OWN | {"delays_ns": [0, -5]}, "channel.delays_ns: -5 is too small"),
        ({"uses_per_ms": 1000}, "48 subcarriers at 30 kHz give 1344; remove it"),
        ({"header_uses": 10}, "give a multiple of 48"),
        ({"resource_blocks": 276}, "give at most 275"),
        ({"resource_blocks": None}, "channel.resource_blocks is missing"),
        ({"diversity_branches": 2}, "the tdl channel takes"),
    ],
)
def test_a_bad_channel_is_refused_with_its_cure(tmp_path, channel, words):
    assert words in refusal(tmp_path, "run", channel=channel)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("evaluate --n-tot 100 --n-p 4", "n_tot: 100 forward channel uses are not whole OFDM"),
        ("evaluate --n-tot 100 --n-p 4", "give 96 or 144"),
        ("evaluate --n-tot 96 --n-p 25", "n_p: 25 pilots take 2 OFDM symbols"),
        ("evaluate --n-tot 96 --n-p 25", "give 24 or 26"),
        ("evaluate --n-tot 48 --n-p 48", "needs a round of at least 96"),
        ("evaluate --n-tot 48", "needs pilots"),
        ('simulate --schedule [{"n":50,"n_p":4,"gamma_dec":9}]', "[round 1].n: 50 forward"),
        (
            'evaluate --schedule [{"n":48,"n_p":26,"gamma_dec":9}]',
            "at most 24 pilots; give at least 96",
        ),
        ("fixed-length --blocklength 100", "give 96 or 144"),
        ("fixed-length --blocklength 48 --n-p 48", "takes at least 96"),
        ("fixed-length --n-p 49", "give 48 or 51"),
        ("fixed-length --n-tot 96", "a codeword is one round"),
    ],
)
def test_a_round_that_does_not_fit_the_grid_is_refused(tmp_path, arguments, words):
    threshold = ["--gamma-dec", 30] * arguments.startswith("evaluate --n-tot")
    assert words in refusal(tmp_path, *arguments.split(), *threshold)


@pytest.mark.parametrize(
    ("search", "words"),
    [({"n_p": 25}, "search.n_p: 25 pilots"), ({"n_tot": 100}, "which are whole OFDM symbols")],
)
def test_a_search_that_does_not_fit_the_grid_is_refused(tmp_path, search, words):
    assert words in refusal(tmp_path, "run", search=search)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"doppler_hz": 20_000}, "1344 channel uses span 20 cycles"),
        ({"doppler_hz": 5000, "receive_antennas": 64}, "the limit is 128"),
    ],
)
def test_a_packet_that_is_too_long_to_sample_is_refused(tmp_path, channel, words):
    assert words in refusal(tmp_path, "fixed-length", "--blocklength", 1344, channel=channel)


def test_a_search_keeps_to_the_part_of_its_deadline_that_can_be_sampled():
    """At 20 kHz, 16 Doppler cycles last 0.8 ms, or 1,075 channel uses."""
    channel = LINK | {"doppler_hz": 20_000, "profile": "TDLA30", "estimator": "perfect"}
    need = NEED | {"bits": 8, "epsilon": 0.1}
    rows = vlnsf_ray.fixed_length(channel=channel, requirement=need, search={"precision": 0.1})
    (row,) = rows.to_pylist()
    assert (row["feasible"], row["max_latency"]) == (True, 1344)
    assert "The search kept to the first 1,075 channel uses" in row["warning"]


def test_other_channels_keep_their_limit_on_the_deadline():
    need = {"max_latency_ms": None, "max_latency": 10**6}
    with pytest.raises(vlnsf_ray.InputError, match=r"give at most 20000$"):
        load_campaign({"channel": {"kind": "awgn", "snr_db": 0}, "requirement": NEED | need})


def test_it_warns_where_a_real_link_would_have_interference():
    link = {key: value for key, value in LINK.items() if key != "kind"}
    assert Tdl(**link, doppler_hz=1000).warning is None
    # (π/10)²/6 is 17.8 dB under 1.
    assert "18 dB under" in Tdl(**link | {"snr_db": 10}, doppler_hz=3000).warning
    late = LINK | {"subcarrier_spacing_khz": 240, "snr_db": 10}
    row = vlnsf_ray.evaluate(
        channel=late,
        requirement=NEED,
        search={"precision": 0.1},
        schedule={"n": [48], "n_p": [12], "gamma_dec": 30},
    ).to_pylist()[0]
    assert "after the cyclic prefix" in row["warning"]
