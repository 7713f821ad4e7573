"""The simulator with 5G's code: against reference values, and against the coded source."""

import numpy as np
import pytest

from tests.codes.nr.oracles import LINKS as REFERENCE
from tests.oracles.coded_links import LINKS, coded_case, gaps
from tests.simulator.studies import study_of
from vlnsf_ray.simulator.algorithm import Fate, run_packets
from vlnsf_ray.spec.design_input import build_design


@pytest.mark.parametrize("link", REFERENCE[3:])
@pytest.mark.slow
def test_each_round_has_its_version(link):
    """The 16-QAM link also needs the interleaver, and the first round's choice of graph 1."""
    snr_db, width, _, bits, uses, versions, known = link
    channel = {"kind": "awgn", "modulation": "16qam"} if width > 1 else {"kind": "biawgn"}
    channel |= {"snr_db": snr_db, "feedback_snr_db": np.inf}
    study = study_of(channel, bits=bits, max_latency=1000, code={"kind": "nr"})
    schedule = [{"n": n, "n_f": 1, "rv": rv} for n, rv in zip(uses, versions, strict=True)]
    expected = 50 if width > 1 else 500
    counts = run_packets(study, build_design(study, schedule=schedule), round(expected / known))
    assert abs(counts.fates[Fate.TIMEOUT] - expected) < 0.05 * expected + 3 * expected**0.5


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_the_source_agrees_with_the_simulator(link):
    bound = ("theorem1", "tight")[list(LINKS).index(link) % 2]
    case = coded_case(link, bound, "unequal", 2**12) | {"code": {"kind": "nr"}}
    case["requirement"]["max_latency"] = 200
    case["schedule"] = [
        each | {"n": 2 * each["n"], "rv": rv}
        for each, rv in zip(case["schedule"], (0, 2, 1), strict=True)
    ]
    assert {name: gap for name, gap in gaps(case).items() if abs(gap) > 4} == {}
