"""The search among grants: what it proposes is legal, and what it finds is good."""

import math
from itertools import product

import numpy as np
import pytest

from tests.oracles.grant_links import LINKS, design_of, study_of
from tests.oracles.studies import Elsewhere
from vlnsf_ray import InputError
from vlnsf_ray.bounds.theorem import ForwardTerms
from vlnsf_ray.channels.nr.legality import first_fault
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.codes.codec import build_codec
from vlnsf_ray.engine.worker import Worker
from vlnsf_ray.evaluation.performance import averaged, rounds_of
from vlnsf_ray.search.grants.calibration import _COMMON, _SIMILAR
from vlnsf_ray.search.grants.descent import Descent
from vlnsf_ray.search.grants.information import _LOG_SNRS, _with_known_gain
from vlnsf_ray.search.grants.scoring import Scorer
from vlnsf_ray.search.grants.screen import LOG_FACTORS, Screen, coverage_of, usual_log_factor
from vlnsf_ray.search.grants.space import GrantSpace
from vlnsf_ray.simulator.slot_clock import rounds_sent
from vlnsf_ray.spec.grant import GrantDesign

UP, DOWN = LINKS["uplink"]["channel"], LINKS["downlink"]["channel"]
SMALL = UP | {"resource_blocks": 6, "grant_loss": 0.02, "header_uses": 36}
TDD = LINKS["TDD"]["channel"] | {"mapping": "B"}


def random_study(rng):
    def pick(*values):
        return values[rng.integers(len(values))]

    channel = {"kind": pick("pusch", "pdsch"), "profile": "TDLC300", "snr_db": 5}
    channel |= {"resource_blocks": pick(1, 5, 20), "mcs_table": pick(1, 2, 3)}
    channel |= {"mapping": pick("A", "B", "B"), "processing_capability": pick(1, 2)}
    channel |= {"subcarrier_spacing_khz": pick(15, 30, 60), "control_symbols": pick(1, 2)}
    channel |= {"occasion_symbols": pick(2, 7, 14), "grant_loss": pick(0, 0.01)}
    if pattern := pick(None, "DDDSU", "DSUU", "7D1S2U", "S"):
        special = pick([10, 2, 2], [6, 4, 4], [3, 1, 10])
        channel |= {"tdd_pattern": pattern, "special_slot": special}
    channel |= {"arrival_symbol": pick("any", 0, 5, 13)}
    search = {"rounds": pick("uniform", "variable", "variable"), "symbols": pick("any", [2, 4, 7])}
    search |= {"repetitions": pick([1], [1, 2], [1, 4]), "mcs": pick("any", [0, 4, 9, 14, 29])}
    try:
        return study_of(channel, pick(16, 100, 400), search, max_latency_ms=pick(2, 6, 20))
    except InputError:
        return random_study(rng)


def has_direction(channel, symbol, wanted):
    if not channel.tdd_pattern:
        return True
    down, guard, up = channel.special_slot
    slot = channel.tdd_pattern[symbol // 14 % len(channel.tdd_pattern)]
    return ("D" * down + "G" * guard + "U" * up if slot == "S" else slot * 14)[
        symbol % 14
    ] == wanted


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 300), marks=pytest.mark.long)])
def test_every_proposal_is_legal_and_keeps_to_its_direction(seeds):
    def waiting(heard):
        coded = sum(each.data_elements * len(each.starts) * each.bits_per_symbol for each in heard)
        return min(math.exp(4 - 3 * coded / heard[0].block.bits), 1.0)

    designs, most = 0, 0
    for seed in seeds:
        study = random_study(np.random.default_rng(seed))
        channel, search, link = study.channel, study.search, study.channel.grant_link
        descent = Descent(GrantSpace(study), Scorer(study), waiting, 1e-3)
        for rounds in (1, 2, 3):
            descent.improve(descent.shortlist(rounds)[:2], [])
        for number, scored in enumerate(descent.scores.values()):
            grants = scored.design.schedule
            assert first_fault(link, study.requirement, grants) is None, (seed, grants)
            for key, each in product(("symbols", "mcs", "repetitions"), grants):
                assert getattr(search, key) == "any" or getattr(each, key) in getattr(search, key)
            arrival, placements = link.timing.place(grants)
            for grant, (pdcch, start, _, pucch, _) in zip(grants, placements, strict=True):
                data = "U" if channel.is_uplink else "D"
                parts = [(start + 14 * k, grant.symbols, data) for k in range(grant.repetitions)]
                parts += [(pdcch, channel.control_symbols, "D"), (pucch, grant.pucch_symbols, "U")]
                for first, length, way in (part for part in parts if part[0] is not None):
                    assert first >= arrival and first // 14 == (first + length - 1) // 14
                    assert all(has_direction(channel, first + k, way) for k in range(length))
            if number % 40 == 0:
                ours = [
                    (p.start - arrival, p.decoded - arrival, p.known - arrival) for p in placements
                ]
                assert ours == [each[:3] for each in rounds_sent(channel, grants)], (seed, grants)
            designs, most = designs + 1, max(most, len(grants))
    assert designs > 1000 and most == 3


def test_the_information_of_a_bit():
    """QPSK carries half a bit on each rail at 0.187 dB, and 16-QAM half of its four at 5.28 dB."""
    for bits_per_symbol, snr_db in ((2, 0.187), (4, 5.28)):
        found = np.interp(snr_db * math.log(10) / 10, _LOG_SNRS, _with_known_gain(bits_per_symbol))
        assert found == pytest.approx(0.5, abs=0.003)


def test_the_screen_counts_the_copies_that_the_codec_sends():

    study = study_of(UP)
    later = {"symbols": 9, "prbs": 9, "mcs": 30, "rv": 3, "repetitions": 2}
    design = design_of(study, [LINKS["uplink"]["schedule"][0], later])
    heard = tuple(rounds_of(study).allocations(design.schedule))
    codec = build_codec(study.code, 256, study.channel).for_block(heard[0].block)
    lengths, copies, _ = coverage_of(heard)
    for each, own in zip(heard, copies.T, strict=True):
        count = each.data_elements * each.bits_per_symbol
        places = np.concatenate([codec.places(count, 0, rv) for rv in each.versions])
        sent = np.bincount(places, minlength=codec.size)
        assert np.array_equal(np.repeat(own, lengths.astype(int)), sent)


@pytest.mark.parametrize("name", ["uplink", "downlink", "TDD", "1,500 bytes", "repetitions"])
def test_the_prototypes_results_lie_on_the_screen_near_the_usual_factor(name):
    """Within two standard deviations of what the calibration expects before any design."""
    link = LINKS[name]
    study = study_of(link["channel"], link["bits"])
    heard = tuple(rounds_of(study).allocations(design_of(study, link["schedule"]).schedule))
    known = link["waiting"]["11"] if "waiting" in link else link["epsilon"]
    curve = Screen(study.channel.propagation, seed=0).curve(heard)
    assert np.interp(math.log(known), curve, LOG_FACTORS) == pytest.approx(
        usual_log_factor(heard[0].block), abs=2 * math.hypot(_COMMON, _SIMILAR)
    )


def test_the_pucch_thresholds_are_as_good_as_a_grid():
    study = study_of(DOWN | {"feedback_snr_db": -2})
    rounds, first = rounds_of(study), LINKS["downlink"]["schedule"][0]
    grants = design_of(study, [first, first, {"symbols": 4, "prbs": 8, "mcs": 12}]).schedule
    terms = []
    for each in rounds.hearings(grants):
        waiting = 0.01 ** np.cumsum(np.logical_not(each.silent))
        terms.append(ForwardTerms(waiting, 0 * waiting, waiting))
    ours, best = Scorer(study).score(grants, terms, 1e-5), math.inf
    for gammas in product(np.arange(4, 20, 0.5), repeat=2):
        own = [g.model_copy(update={"gamma_f": x}) for g, x in zip(grants, gammas, strict=False)]
        design = GrantDesign(schedule=(*own, grants[-1]))
        cases = list(zip(rounds.cases(design), terms, strict=True))
        result = averaged(durations_of(rounds.timeline(design)), cases)
        best = min(best, result.airtime) if result.epsilon <= 1e-5 else best
    assert ours.epsilon <= 1e-5
    assert ours.times.airtime == pytest.approx(best, rel=0.005)


@pytest.mark.slow
def test_a_search_beats_its_rival_and_gives_the_same_on_other_workers():
    study = study_of(SMALL, 64, {"symbols": [2, 3, 4]}, max_latency_ms=1, epsilon=1e-2)
    row, trials, _ = Worker().optimize(study)
    assert row["winner"] == "variable-length" and row["epsilon_upper"] <= 1e-2
    (once,) = row["code_schedule"]
    assert row["airtime"] < row["code_time"] == 12 * once["symbols"] * once["prbs"]
    assert len(trials["grants"]) == row["trials"] > 1
    helpers = Elsewhere()
    assert Worker().optimize(study, helpers).row == row
    assert any(task.function.__name__ == "decode_trial" for task in helpers.tasks)
    other = study.changed(seed=7)
    again = Worker().evaluate(other, design_of(other, row["schedule"]))
    assert again["epsilon_lower"] < 1e-2
    assert again["airtime"] == pytest.approx(row["airtime"], abs=6 * row["airtime_stderr"])


def test_an_uplink_packet_that_may_arrive_at_any_time_waits_too_long_for_its_slot():
    row = Worker().optimize(study_of(TDD | {"arrival_symbol": "any"}, 384, max_latency_ms=2)).row
    assert not row["feasible"]
    assert "it waits 55 for an uplink slot" in row["reason"]
    assert "Raise max_latency_ms to 2.429" in row["reason"]


@pytest.mark.slow
@pytest.mark.long
def test_the_same_packet_gets_a_design_if_it_arrives_with_its_slot():
    study = study_of(TDD | {"arrival_symbol": 56}, 384, max_latency_ms=2, epsilon=1e-2)
    row = Worker().optimize(study).row
    assert (row["feasible"], row["max_rounds"], row["timeline"][0]["start"]) == (True, 1, 0)


@pytest.mark.slow
def test_a_first_pdcch_that_is_too_often_missed_is_named():
    channel = DOWN | {"resource_blocks": 4, "grant_loss": 0.1}
    row = Worker().optimize(study_of(channel, 32, max_latency_ms=0.4, epsilon=1e-2)).row
    assert (row["feasible"], row["epsilon"]) == (False, pytest.approx(0.1, rel=0.05))
    assert "No retransmission fits: two rounds take at least" in row["reason"]
    assert "set configured_grant = true" in row["reason"]
