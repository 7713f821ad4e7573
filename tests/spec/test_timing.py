"""When rounds happen, and lengths in symbols and milliseconds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vlnsf_ray
from tests.oracles.studies import make_study, schedule
from vlnsf_ray import InputError
from vlnsf_ray.channels.rounds import durations_of
from vlnsf_ray.search.equal.solver import equal_durations
from vlnsf_ray.simulator.clock import clock_of
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.design_input import build_design
from vlnsf_ray.spec.timeline import FreeTiming, RoundLengths

GRID = {"kind": "tdl", "profile": "TDLA30", "snr_db": 5, "resource_blocks": 2}
STATED = {"feedback_p_sc": 1e-2, "feedback_p_cs": 1e-3}
NEED = {"bits": 32, "max_latency": 288, "epsilon": 1e-2}
timings = st.builds(FreeTiming, st.integers(0, 50), st.just(0), st.sampled_from([1, 12, 24]))
repeatable = settings(derandomize=True, deadline=None, max_examples=60)


@repeatable
@given(timings, st.integers(1, 6), st.integers(0, 30), st.integers(2, 400), st.integers(1, 7))
def test_the_shortcuts_for_equal_rounds_agree_with_the_timeline(
    timing, units, n_f, deadline, count
):
    each = RoundLengths(units * timing.symbol, n_f)

    def ends(rounds, each=each):
        return timing.timeline([each] * rounds)[-1].known

    fitting = timing.rounds_within(deadline, each.n + n_f)
    assert ends(fitting + 1) > deadline >= (ends(fitting) if fitting else 0)
    whole = durations_of(timing.timeline([each] * count))
    assert np.array_equal(equal_durations(timing, each, count), whole)
    longest = timing.longest_round(deadline, count)
    assert ends(count, RoundLengths(longest + 1, 0)) > deadline
    assert longest == 0 or ends(count, RoundLengths(longest, 0)) <= deadline


@repeatable
@given(st.integers(0, 60), st.lists(st.tuples(st.integers(2, 5), st.integers(0, 40)), min_size=1))
def test_rounds_start_on_symbols_as_the_simulator_has_them(delay, rounds):
    channel = make_study(**GRID, feedback_delay=delay, header_uses=24).channel
    symbols, n_f = zip(*rounds, strict=True)
    design = schedule(n=[24 * each for each in symbols], n_f=n_f, gamma_dec=[0] * len(n_f))
    timeline, clock = channel.harq_rounds().timeline(design), clock_of(channel, design)
    assert all(each.start % 24 == 0 for each in timeline)
    assert [(each.decoded, each.known) for each in timeline] == list(zip(*clock[:2], strict=True))
    assert np.cumsum([each.occupied for each in timeline]).tolist() == clock.occupied


def test_the_last_of_equal_rounds_needs_no_delay():
    link = GRID | STATED | {"resource_blocks": 12, "feedback_delay": 1584, "feedback_n_f": 144}
    study = make_study(**link, max_latency=4032, code={"kind": "nr"})
    design = build_design(study, n_tot=720, n_p=72)
    timeline = study.channel.harq_rounds().timeline(design)
    assert [each[:3] for each in timeline] == [(0, 576, 2304), (2304, 2880, 3024)]


def studies_of(channel, **search):
    return load_campaign({"channel": channel, "requirement": NEED, "search": search}).studies


def test_lengths_in_symbols_follow_the_carrier_and_keep_a_studys_key():
    in_symbols = {"feedback_symbols": 1, "feedback_delay_symbols": 4.5, "resource_blocks": [2, 8]}
    narrow, wide = studies_of(GRID | STATED | in_symbols)
    assert (wide.channel.feedback_n_f, wide.channel.feedback_delay) == (96, 432)
    (same,) = studies_of(GRID | STATED | {"feedback_n_f": 24, "feedback_delay": 108})
    assert narrow.key == same.key


@pytest.mark.parametrize(
    ("channel", "uses"),
    [(GRID, 168), ({"kind": "biawgn", "snr_db": 0, "uses_per_ms": 30}, 8)],
)
def test_a_delay_in_milliseconds_is_rounded_up(channel, uses):
    assert studies_of(channel | {"feedback_delay_ms": 0.25})[0].channel.feedback_delay == uses


@pytest.mark.parametrize(
    ("channel", "search", "message"),
    [
        (GRID | {"feedback_delay": 3, "feedback_delay_ms": 1}, {}, "state the same length"),
        (GRID | {"feedback_delay_symbols": 3, "feedback_delay_ms": 1}, {}, "state the same length"),
        (GRID | {"feedback_delay_symbols": 1e6}, {}, "give at most 8333.33"),
        (GRID | {"feedback_symbols": 1}, {}, "needs all of feedback_p_sc"),
        ({"kind": "bec", "erasure": 0.1, "feedback_delay_symbols": 1}, {}, "needs an OFDM grid"),
        ({"kind": "bec", "erasure": 0.1, "feedback_delay_ms": 1}, {}, "needs uses_per_ms"),
        ({"kind": "bec", "erasure": 0.1}, {"symbols": 2}, "search.symbols needs an OFDM grid"),
        (GRID, {"symbols": 2, "n_tot": 50}, "both limit one length"),
        (GRID, {"symbols": 13}, "search.symbols: no such round fits .* give 1 to 11"),
    ],
)
def test_other_units_that_cannot_be_used_are_refused(channel, search, message):
    with pytest.raises(InputError, match=message):
        studies_of(channel, **search)


def test_a_design_may_be_stated_in_symbols():
    study = make_study(**GRID, **NEED)
    rest = {"n_p": 4, "gamma_dec": 30, "gamma_f": 9}
    equal = build_design(study, n_tot=60, n_f=12, **rest)
    assert build_design(study, symbols=2, feedback_symbols=0.5, **rest) == equal
    in_uses = build_design(study, schedule={"n": [48, 24], "n_f": [24], **rest})
    assert (
        build_design(study, schedule={"symbols": [2, 1], "feedback_symbols": [1], **rest})
        == in_uses
    )
    with pytest.raises(InputError, match=r"round 1\].symbols and n state the same length"):
        build_design(study, schedule=[{"symbols": 2, "n": 48, **rest}])
    with pytest.raises(
        InputError, match="take 312 channel uses with each round starting on a whole"
    ):
        build_design(study, schedule={"symbols": [6, 6], "n_f": [1], **rest})


@pytest.mark.slow
def test_a_fixed_length_may_be_stated_in_symbols_on_each_carrier():
    rows = vlnsf_ray.fixed_length(
        channel=GRID | {"resource_blocks": [1, 2]},
        requirement=NEED,
        search={"precision": 0.1},
        symbols=3,
        n_p=4,
        s=1,
    )
    assert rows["blocklength"].to_pylist() == [36, 72]
