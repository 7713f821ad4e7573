"""Splitting on Ray."""

import json

import pytest

from tests.cli.invoke import vlnsf


@pytest.mark.long
def test_a_curve_by_splitting_has_the_same_rows_on_ray_as_inline(server, tmp_path):
    study = {
        "channel": {"kind": "awgn", "modulation": "16qam", "snr_db": [19.5, 19]},
        "code": {"generators": ["5", "7"]},
        "requirement": {"bits": 12, "max_latency": 20, "epsilon": 1e-9},
        "search": {"precision": 0.015},
    }
    (file := tmp_path / "study.json").write_text(json.dumps(study))
    command = "evaluate", file, "--schedule", '[{"n": 7, "gamma_dec": -99}]', "--json"
    rows = vlnsf(*command, "--address", server.address).rows
    assert [row["method"] for row in rows] == ["splitting"] * 2
    assert rows == vlnsf(*command, "--engine", "inline").rows
