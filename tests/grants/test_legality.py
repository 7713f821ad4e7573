"""Illegal grants and keys are refused with their rule, and plain spellings are understood."""

import re

import pytest

import vlnsf_ray
from tests.oracles.grant_links import LINKS, design_of, study_of
from vlnsf_ray import InputError
from vlnsf_ray.spec.campaign import load_campaign

UP, DOWN = LINKS["uplink"]["channel"], LINKS["downlink"]["channel"]
FIRST = {"symbols": 4, "prbs": 8, "mcs": 12}
ANSWERED = FIRST | {"gamma_f": 12}
TDD = {"tdd_pattern": "DDDSU"}


@pytest.mark.parametrize(
    ("channel", "schedule", "message"),
    [
        (UP, [FIRST | {"symbols": 15}], r"symbols: 15 .*§6\.1\.2\.1\); give 14$"),
        (UP | {"mapping": "A"}, [FIRST | {"symbols": 3}], r"symbols: .*give 4$"),
        (DOWN, [FIRST | {"symbols": 14}], r"symbols: .*§5\.1\.2\.1\); give 13$"),
        (UP, [FIRST | {"prbs": 52}], r"prbs: .*§6\.1\.2\.2\.2\); give 51$"),
        (UP, [FIRST | {"first_prb": 50}], r"first_prb: .*give 43$"),
        (UP, [FIRST | {"repetitions": 3}], r"repetitions: .*give 2$"),
        (UP, [FIRST | {"rv": 2}], r"rv: .*38\.212.*give 0$"),
        (UP, [FIRST | {"mcs": 32}], r"mcs: .*give 28$"),
        (UP, [FIRST | {"mcs": 29}], r"mcs: 29 is reserved.*give mcs = 28$"),
        (UP, [FIRST | {"mcs": 11}], r"208 bits .*give mcs = 12, or prbs = 10$"),
        (UP, [FIRST | {"symbols": 1}], r"cdm_groups: .*give 1$"),
        (UP | {"mcs_table": 1}, [FIRST | {"mcs": 28, "prbs": 2}], r"code rate of 0\.9\d+, over"),
        (UP, [FIRST, FIRST | {"mcs": 14}], r"round 2\]\.mcs: .*give 12, or 29, which is reserved"),
        (UP, [FIRST] * 5, "give at most 4"),
        (UP, [ANSWERED, FIRST], "a gNB needs no answer"),
        (DOWN, [FIRST, FIRST], "gamma_f: the gNB needs a threshold"),
        (DOWN, [ANSWERED | {"pucch_symbols": 3}, FIRST], r"§6\.3\.2\.1\); give 2$"),
        (UP | TDD, [FIRST | {"repetitions": 2}], r"38\.213 §11\.1\); give 1$"),
        (UP, [FIRST | {"gamma_dec": 3}], "the decoder has no threshold"),
    ],
)
def test_an_illegal_grant_names_its_rule_and_the_nearest_legal_value(channel, schedule, message):
    with pytest.raises(InputError, match=message):
        design_of(study_of(channel), schedule)


def test_the_deadline_that_is_offered_holds_the_grants():
    with pytest.raises(InputError, match="after 27 symbols") as error:
        design_of(study_of(UP, max_latency_ms=0.5), [FIRST, FIRST])
    offered = float(re.search(r"max_latency_ms = (\S+)", str(error.value))[1])
    assert len(design_of(study_of(UP, max_latency_ms=offered), [FIRST, FIRST]).schedule) == 2


@pytest.mark.parametrize(
    ("key", "spelling", "meant"),
    [
        ("mcs_table", "qam64LowSE", 3),
        ("mcs_table", "qam256", 2),
        ("tdd_pattern", "7D1S2U", "DDDDDDDSUU"),
        ("mapping", "typeA", "A"),
        ("dmrs_additional_position", "pos2", 2),
        ("arrival_symbol", "Any", "any"),
    ],
)
def test_a_spelling_of_rrc_or_srsran_is_the_same_study(key, spelling, meant):
    assert study_of(UP | {key: spelling}).key == study_of(UP | {key: meant}).key


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel": UP | {"subcarrier_spacing_khz": 120}}, "does not exist at 120 kHz"),
        ({"channel": UP | {"tdd_pattern": "DDD"}}, "add a U slot"),
        ({"channel": UP | {"feedback_delay": 3}}, "follows from processing_capability"),
        ({"channel": UP | {"feedback_snr_db": 3}}, "give grant_loss"),
        ({"channel": UP | TDD | {"arrival_symbol": 70}}, "give 0 to 69"),
        ({"channel": DOWN | {"dmrs_additional_position": 1}}, "give dmrs_additional_position = 0"),
        ({"code": {"kind": "lte"}}, 'carries only the code "nr"'),
        ({"search": {"n_tot": 40}}, "does not apply to pusch"),
        ({"requirement": {"bound": "tight"}}, "never guessed"),
    ],
)
def test_keys_that_do_not_go_with_grants(changes, message):
    study = {"channel": UP, "requirement": {"bits": 256, "max_latency_ms": 1, "epsilon": 1e-3}}
    with pytest.raises(InputError, match=message):
        vlnsf_ray.optimize(study, engine="inline", **changes)


@pytest.mark.parametrize(
    ("channel", "code"),
    [
        ({"kind": "awgn", "snr_db": 3, "uses_per_ms": 1e3}, {"kind": "nr"}),
        ({"kind": "awgn", "snr_db": 3, "uses_per_ms": 1e3}, {"kind": "lte"}),
        ({"kind": "awgn", "snr_db": 3, "uses_per_ms": 1e3}, None),
        (UP | {"resource_blocks": 4}, None),
    ],
)
def test_a_payload_that_is_too_large_is_told_the_true_limit(channel, code):

    def load(bits):
        need = {"bits": bits, "max_latency_ms": 10, "epsilon": 1e-3}
        return load_campaign(
            {"channel": channel, "requirement": need} | ({"code": code} if code else {})
        )

    with pytest.raises(InputError) as error:
        load(12_000)
    limit = int(re.search(r"(?:at most|1 to) (\d+(?:,\d+)?)", str(error.value))[1].replace(",", ""))
    assert load(limit).studies[0].requirement.bits == limit
    with pytest.raises(InputError, match=f"(at most|1 to) {limit:,}"):
        load(limit + 1)
