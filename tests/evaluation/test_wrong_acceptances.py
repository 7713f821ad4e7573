"""Codes whose CRC lets wrong messages through: the polar code, and convolutional ones."""

import numpy as np
import pytest

import vlnsf_ray
from tests.marks import only
from tests.oracles.coded_links import LINKS, coded_case, gaps

POLAR = {"kind": "polar"}
WITH_CRC = {"generators": ["15", "17", "13"], "crc": 6}
_NOISELESS_FEEDBACK = {"kind": "biawgn", "snr_db": 0, "feedback_snr_db": np.inf}


@pytest.mark.slow
@pytest.mark.parametrize("code", [POLAR, WITH_CRC], ids=["polar", "convolutional"])
@pytest.mark.parametrize("link", only(["bec", "16qam", "lasting"], LINKS))
def test_the_source_agrees_with_the_simulator(link, code):
    bound = ("theorem1", "tight")[list(LINKS).index(link) % 2]
    case = coded_case(link, bound, "unequal", 2**13) | {"code": code}
    case["requirement"] |= {"bits": 12, "max_latency": 200}
    stretch = 2 if code is POLAR else 1.5
    case["schedule"] = [each | {"n": round(stretch * each["n"])} for each in case["schedule"]]
    assert {name: gap for name, gap in gaps(case).items() if abs(gap) > 4} == {}


@pytest.mark.slow
@pytest.mark.long
def test_splitting_measures_a_lists_wrong_acceptances():
    """They are five times 8·2^−6 of the first round's failures here, so no rule would give them."""
    # 122 errors in 2·10⁷ packets, by `make validate ONLY=polar-splitting`.
    counted = 6.1e-6
    (row,) = vlnsf_ray.evaluate(
        channel=_NOISELESS_FEEDBACK | {"snr_db": 2.5},
        requirement={"bits": 16, "max_latency": 200, "epsilon": 1e-5},
        search={"precision": 0.01},
        code=POLAR,
        schedule=[{"n": 60, "n_f": 1}, {"n": 120, "n_f": 0}],
    ).to_pylist()
    assert row["method"] == "splitting"
    assert row["epsilon_undetected"] == pytest.approx(counted, rel=0.5)
    assert row["epsilon_lower"] < counted < row["epsilon_upper"]


@pytest.mark.slow
def test_the_search_sees_wrong_acceptances():
    """With noiseless feedback a first round would else be best where it often fails."""
    (row,) = vlnsf_ray.optimize(
        channel=_NOISELESS_FEEDBACK,
        requirement={"bits": 16, "max_latency": 200, "epsilon": 5e-3},
        search={"precision": 0.015},
        code=POLAR,
        engine="inline",
    ).to_pylist()
    assert row["service_time"] < 0.95 * row["code_time"]
    assert row["epsilon_undetected"] > 0.8 * (row["epsilon"] - row["epsilon_dropped"])
    # The row's code is the one that its first round chose.
    assert vlnsf_ray.load_codec(row).period == row["schedule"][0]["n"]
