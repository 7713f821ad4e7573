import contextlib
import copy
import itertools
import json
import math
import re
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.spec.examples import DIRECT, DOCUMENT, RAYLEIGH, campaign, study
from vlnsf_ray import InputError, register_channel
from vlnsf_ray.channels.base import ChannelModel
from vlnsf_ray.spec import search_space
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.spec.channel import CHANNELS
from vlnsf_ray.spec.study import Requirement, Search


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ("[3, -1, 3.0, '3']", [3, -1]),
        ("{start=0, stop=0.5, step=0.1}", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("{start=0, stop=5, step=2}", [0, 2, 4]),
        ("{start=1, stop=-1, step=-1}", [1, 0, -1]),
        ("{start=2, stop=2, step=1}", [2]),
        ("{start=0, stop=1, step=0.3333333333333333}", [0, 1 / 3, 2 / 3, 1]),
        ("{start=0, stop=0.6, count=3}", [0, 0.3, 0.6]),
        ("{start=1e-6, stop=1e-3, count=4, log=true}", [1e-6, 1e-5, 1e-4, 1e-3]),
        ("[{start=0, stop=2, step=1}, 1, inf]", [0, 1, 2, math.inf]),
    ],
)
def test_a_sweep_gives_exactly_the_numbers_one_would_write(sweep, expected):
    studies = campaign(f"channel.feedback_snr_db={sweep}").studies
    assert [each.channel.feedback_snr_db for each in studies] == expected


def test_a_counted_range_of_whole_numbers_is_rounded_and_has_no_repeats():
    studies = campaign("requirement.bits={start=1, stop=8, count=7, log=true}").studies
    assert [each.requirement.bits for each in studies] == [1, 2, 3, 4, 6, 8]


def test_the_cross_product_keeps_a_forward_channel_together_whatever_the_order_of_keys():
    sweeps = [
        "requirement.bound=[theorem1,tight]",
        "channel.feedback_snr_db=[5,inf]",
        "channel.snr_db=[1,0]",
    ]
    expected = list(itertools.product([1, 0], [5, math.inf], ["theorem1", "tight"]))
    for order in (sweeps, sweeps[::-1]):
        studies = campaign(*order).studies
        points = [
            (s.channel.snr_db, s.channel.feedback_snr_db, s.requirement.bound) for s in studies
        ]
        assert points == expected


def test_lists_under_search_are_candidates_of_one_study():
    search = study(
        RAYLEIGH, "search.n_tot=[50,'40',50.0]", "search.n_p={start=2,stop=4}", "search.n_f=7"
    ).search
    assert (search.n_tot, search.n_p, search.n_f) == ((40, 50), (2, 3, 4), (7,))


def test_s_is_pinned_only_in_the_tight_studies_of_a_comparison():
    first, second = campaign(RAYLEIGH, "requirement.bound=[theorem1,tight]", "search.s=0.5").studies
    assert first.key == study(RAYLEIGH).key
    assert second.search.s == (0.5,)


def test_the_document_is_strict_json_that_loads_to_the_same_campaign():
    first = campaign("channel.feedback_snr_db=[0, inf]", "name=007", "seed=9223372036854775807")
    second = load_campaign(json.loads(json.dumps(first.document, allow_nan=False)))
    assert (second.name, second.studies) == ("007", first.studies)
    assert second.studies[0].seed == 2**63 - 1


def test_python_values_and_keywords_are_laid_over_the_source_without_changing_it():
    before = copy.deepcopy(DOCUMENT)
    changes = {
        "channel": {"snr_db": np.array([0.0, 1.0]), "feedback_snr_db": None},
        "requirement": {"bits": range(8, 25, 8), "max_latency": np.int64(200)},
    }
    loaded = load_campaign(DOCUMENT, changes=changes)
    expected = campaign(
        "channel.snr_db=[0,1]", "requirement.bits=[8,16,24]", "requirement.max_latency=200"
    )
    assert loaded.studies == expected.studies
    assert before == DOCUMENT


def test_only_the_numbers_and_choices_of_a_users_channel_sweep(monkeypatch):
    monkeypatch.setattr(CHANNELS, "registered", dict(CHANNELS.registered))

    class Tapped(ChannelModel):
        kind = "tapped"
        taps: tuple[float, ...]
        order: int = 2
        shape: Literal["flat", "steep"] = "flat"

    rest = {"requirement": DOCUMENT["requirement"]}
    with pytest.raises(InputError, match="not registered"):
        load_campaign({"channel": Tapped(taps=(1.0,)), **rest})
    register_channel(Tapped)
    table = {"kind": "Tapped", "taps": [1, 0.5], "order": [2, 4], "shape": "Steep"}
    channels = [each.channel for each in load_campaign({"channel": table, **rest}).studies]
    assert channels == [Tapped(taps=(1, 0.5), order=order, shape="steep") for order in (2, 4)]
    assert load_campaign({"channel": channels[1], **rest}).studies[0].channel == channels[1]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["chanel.snr_db=1"], 'chanel: unknown key; did you mean "channel"?'),
        (["channel.snr=1"], 'channel.snr: unknown key; did you mean "snr_db"?'),
        (["channel.SNR_dB=1"], 'did you mean "snr_db"?'),
        (["requirement.epsilom=0.1"], 'did you mean "epsilon"?'),
        (["requirement.payload=8"], 'did you mean "bits"?'),
        (["search.ntot=50"], 'did you mean "n_tot"?'),
        (["search.zzz=1"], "choose from n_tot, n_f"),
        (["snr_db=1"], "it belongs in [channel]"),
        (["search.seed=1"], "it belongs at the top"),
        (["channel.k_factor=1"], "the biawgn channel takes snr_db"),
        (["channel.kind=raleigh"], 'channel.kind: "raleigh" is unknown; did you mean "rayleigh"?'),
        (["channel.kind=os.system"], "is unknown; choose from"),
        (["channel.kind=[biawgn,bsc]"], "must be one name"),
        (["channel.kind=rician"], "channel.k_factor is missing"),
        (["channel=biawgn"], "is not a table"),
        (["search.strategy=gird"], 'did you mean "grid"?'),
        (["search.n_tot=divisor"], 'did you mean "divisors"?'),
        (["search.strategy=[grid,joint]"], "is not text"),
        (["requirement.objective=3"], "choose from service_time, receiver_latency"),
        (["channel.snr_db=nan"], "channel.snr_db: nan is not a number"),
        (["channel.feedback_snr_db=[0,nan]"], "nan is not a number"),
        (["channel.snr_db=true"], "true is not a number"),
        (["channel.snr_db=3dB"], "without a unit"),
        (["channel.snr_db=0,1"], "lists in brackets"),
        (["channel.feedback_snr_db=perfect"], "inf for a noiseless link"),
        (["channel.snr_db=[[0]]"], "is not a number"),
        (["channel.snr_db=[]"], "the list is empty"),
        (["channel.snr_db=inf"], "channel.snr_db: inf is not finite"),
        (["channel.snr_db=[0,50.5]"], "channel.snr_db: 50.5 is too large; give at most 50"),
        (["channel.snr_db=-21"], "give at least -20"),
        (["channel.feedback_snr_db=-inf"], "channel.feedback_snr_db: -inf is out of range"),
        (["requirement.bits=0"], "requirement.bits: 0 is too small; give at least 1"),
        (["requirement.bits=4097"], "give at most 4,096"),
        (["requirement.bits=30.5"], "30.5 is not a whole number"),
        (["requirement.bits=inf"], "inf is not a whole number"),
        (["requirement.bits=" + "9" * 400], "hundreds of digits"),
        (["requirement.max_latency=1"], "give at least 2"),
        (["requirement.max_latency=20001"], "give at most 20000"),
        (["requirement.epsilon=1"], "give less than 1"),
        (["requirement.epsilon=1e-13"], "give at least 1e-12"),
        (["seed=-1"], "seed: -1 is too small"),
        (["seed=[1,2]"], "give one number"),
        (['name=" "'], "1 to 200 characters"),
        (['name="a\\u001b[2J"'], "control character"),
        (["search.n_f=0"], "search.n_f: 0 is too small"),
        (["search.max_rounds=0"], "search.max_rounds: 0 is too small"),
        (["channel.snr_db"], "write KEY=VALUE"),
        (["channel.snr_db={start=0,stop=1}"], "channel.snr_db.step is missing"),
        (["channel.snr_db={start=0,stop=1,stpe=1}"], 'did you mean "step"?'),
        (["channel.snr_db={start=0,stop=1,step=0}"], "never leads"),
        (["channel.snr_db={start=1,stop=0,step=1}"], "give a negative step"),
        (["channel.snr_db={start=0,stop=1,step=1,count=2}"], "remove one"),
        (["channel.snr_db={start=0,stop=1,count=1}"], "give 2 or more"),
        (["channel.snr_db={start=0,stop=1,count=3,log=true}"], "positive start and stop"),
        (["channel.snr_db={start=1,stop=2,step=1,log=true}"], "give count instead"),
        (["channel.feedback_snr_db={start=0,stop=inf,step=1}"], "must be finite"),
        (["channel.snr_db={start=0,stop=1,step=1e-300}"], "more than 100,000 studies"),
        (["channel.snr_db={start=0,stop=1,count=1e18}"], "more than 100,000 studies"),
        (
            ["channel.snr_db={start=0,stop=10,step=0.1}", "requirement.bits={start=1,stop=1000}"],
            "snr_db (101 values) × bits (1,000 values)",
        ),
        (["search.n_tot={start=2,stop=1e15}"], "more than 20,000 values"),
        (["search.n_tot=9", "search.n_f=9"], "search.n_tot: 9 leaves no room for data"),
        ([RAYLEIGH, "search.n_tot=10", "search.n_f=6", "search.n_p=4"], "at least 11 channel uses"),
        (["search.n_tot=[9,500]", "search.n_f=9"], "9 leaves no room"),
        (["search.n_tot=50", "requirement.max_latency=[400,40]"], "50 exceeds max_latency = 40"),
        ([RAYLEIGH, "channel.blocks_per_round=[1,200]"], "in each of 200 blocks"),
        (["search.n_p=3"], "search.n_p applies to channels with pilots"),
        (["search.s=0.5", "requirement.bound=tight"], "search.s applies to channels with pilots"),
        ([RAYLEIGH, "search.s=0.5"], 'requirement.bound = "tight"'),
        ([*DIRECT, "search.n_f=5"], "contradicts channel.feedback_n_f = 4"),
        ([*DIRECT[:2]], "needs all of"),
        ([*DIRECT, "channel.feedback_snr_db=3"], "both describe the feedback link"),
        (["search.strategy=grid", "requirement.max_latency=[400,20000]"], "20,000,000 sizes"),
    ],
)
def test_bad_input_names_its_field_and_cause(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        campaign(*overrides)


def test_a_python_range_is_counted_before_it_is_expanded():
    with pytest.raises(InputError, match="more than 100,000 studies"):
        load_campaign(DOCUMENT, changes={"requirement": {"bits": range(1, 10**18)}})


@pytest.mark.parametrize(
    "overrides",
    [
        ["requirement.bits=[1,4096]", "requirement.max_latency=[2,20000]"],
        ["channel.snr_db=[-20,50]", "requirement.epsilon=[1e-12,0.999]"],
    ],
)
def test_the_limits_themselves_are_allowed(overrides):
    assert len(campaign(*overrides).studies) == 4


@pytest.mark.slow
def test_the_largest_campaign_loads():
    sweeps = ("channel.snr_db={start=0,stop=9.9,step=0.1}", "requirement.bits={start=1,stop=1000}")
    assert len(campaign(*sweeps).studies) == 100_000


@pytest.mark.parametrize("rule", ["any", "divisors"])
def test_the_grid_limit_counts_sizes_as_enumeration_does(monkeypatch, rule):
    lengths = [n for n in range(1, 37) if rule == "any" or 36 % n == 0]
    triples = itertools.product(lengths, range(1, 37), range(1, 37))
    sizes = sum((n_tot - n_f) // 2 > n_p for n_tot, n_f, n_p in triples)
    overrides = (RAYLEIGH, "channel.blocks_per_round=2", "requirement.max_latency=36")
    overrides += ("search.strategy=grid", f"search.n_tot={rule}")
    monkeypatch.setattr(search_space, "MAX_GRID_SIZES", sizes)
    assert study(*overrides).search.strategy == "grid"
    monkeypatch.setattr(search_space, "MAX_GRID_SIZES", sizes - 1)
    with pytest.raises(InputError, match="grid"):
        study(*overrides)


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6)
_RANGES = st.dictionaries(
    st.sampled_from(["start", "stop", "step", "count", "log"]), _SCALARS | st.integers(0, 9)
)
_PLACES = [
    *(("channel", key) for key in ("kind", "snr_db", "feedback_snr_db", "feedback_n_f")),
    *(("requirement", key) for key in Requirement.model_fields),
    *(("search", key) for key in Search.model_fields),
]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(_PLACES), st.recursive(_SCALARS | _RANGES, st.lists, max_leaves=4))
@pytest.mark.slow
def test_any_value_gives_distinct_studies_or_an_input_error(place, value):
    table, key = place
    with contextlib.suppress(InputError):
        studies = load_campaign(DOCUMENT, changes={table: {key: value}}).studies
        assert len({each.key for each in studies}) == len(studies) > 0
