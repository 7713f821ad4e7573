"""A third party's polar decoder, as a user's own code, through whole studies on Ray."""

import shutil
from pathlib import Path

import pytest

from tests.cluster.harness import finish

# The workers cannot import the class, which therefore has to travel with the study.
SCRIPT = """
import vlnsf_ray
from third_party import Polar

study = {
    "channel": {"kind": "biawgn", "snr_db": 3, "feedback_n_f": 0},
    "requirement": {"bits": 6, "max_latency": 48, "epsilon": 0.1},
    "search": {"n_tot": [16, 24], "max_packets": 256},
    "code": Polar(length=32, crc=6),
}
on_ray = vlnsf_ray.optimize(study, workers=2)
assert on_ray == vlnsf_ray.optimize(study, engine="inline")
(row,) = on_ray.to_pylist()
assert row["feasible"] and row["samples"] == 256, row
assert row["code"] == '{"kind":"py3gpp-polar","length":32,"crc":6}'

(sent,) = vlnsf_ray.simulate(study, schedule=row, packets=500).to_pylist()
assert sent["within_bound"] and sent["epsilon_lower"] < 0.1, sent
assert abs(sent["service_time"] - row["service_time"]) < 4 * 1.3 * row["service_time_stderr"]
"""


@pytest.mark.long
def test_a_polar_code_gives_the_same_row_on_ray_and_keeps_its_promise(bench):
    shutil.copy(Path(__file__).parents[1] / "codes" / "third_party.py", bench.folder)
    (bench.folder / "script.py").write_text(SCRIPT)
    out, err = finish(bench.python("script.py"))
    assert (out, err) == ("", "")
