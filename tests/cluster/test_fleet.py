"""The benchmark of a large cluster, scaled down."""

import pytest

from benchmarks import stand_ins
from benchmarks.cloud import simulate
from tests.cluster.test_engines import SMALL


@pytest.mark.long
def test_a_hundred_stand_ins_do_each_study_once_and_in_few_parts(tmp_path):
    stand_ins.record(SMALL, tmp_path)
    usage, times = simulate(tmp_path, workers=100, studies=2000, out="out", seconds=0.1)
    assert len(usage.rows) == 2000
    # The waits are seeded, and average 0.1 s.
    assert 198 < times["worked"] < 202
    assert 100 <= times["parts"] < 1000
