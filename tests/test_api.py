import logging
import math

import numpy as np
import pyarrow as pa
import pytest

import vlnsf_ray
from tests.spec.examples import STUDY
from vlnsf_ray.engine.worker import Worker

QUICK = {
    "channel": {"kind": "bec", "erasure": 0.2},
    "requirement": {"bits": [6, 8], "max_latency": 60, "epsilon": 1e-3},
    "search": {"n_tot": range(10, 21, 5)},
}


def test_every_public_name_resolves():
    assert all(callable(getattr(vlnsf_ray, name)) for name in vlnsf_ray.__all__)
    assert not hasattr(vlnsf_ray, "optimise")


def test_optimize_gives_one_table_with_or_without_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    progress = []
    table = vlnsf_ray.optimize(engine="inline", on_progress=lambda *p: progress.append(p), **QUICK)
    assert isinstance(table, pa.Table)
    assert table["bits"].to_pylist() == [6, 8]
    assert (progress[0], progress[-1]) == ((0, 2), (2, 2))
    assert list(tmp_path.iterdir()) == []

    assert vlnsf_ray.optimize(QUICK, out="out", engine="inline").equals(table)
    assert vlnsf_ray.load_results("out").equals(table)
    assert len(vlnsf_ray.load_results("out", trials=True)) == sum(table["trials"].to_pylist())


def test_a_row_of_optimize_can_be_evaluated_on_other_channels():
    best = vlnsf_ray.optimize(QUICK, requirement={"bits": 8}, engine="inline")
    changes = {"channel": {"erasure": np.array([0.2, 0.4])}, "requirement": {"bits": 8}}
    same, worse = vlnsf_ray.evaluate(QUICK, schedule=best, **changes).to_pylist()
    assert same["service_time"] == pytest.approx(best["service_time"][0].as_py())
    assert (same["feasible"], worse["feasible"]) == (True, False)


def test_evaluate_lays_keywords_over_a_file(tmp_path):
    (file := tmp_path / "s.toml").write_text(STUDY)
    noiseless = {"feedback_snr_db": math.inf}
    table = vlnsf_ray.evaluate(file, channel=noiseless, n_tot=np.int64(16), n_f=1, gamma_dec=30.7)
    # By quadrature.
    assert table["service_time"].to_pylist() == [pytest.approx(106.60, rel=0.002)]


def test_a_failed_study_is_a_row_and_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(Worker, "optimize", lambda *_: 1 / 0)
    with caplog.at_level(logging.WARNING, "vlnsf_ray"):
        table = vlnsf_ray.optimize(QUICK, engine="inline")
    assert table["feasible"].to_pylist() == [None, None]
    assert "2 of 2 studies failed" in caplog.text


def test_bad_keywords_are_value_errors_with_a_cure(tmp_path):
    with pytest.raises(ValueError, match='did you mean "requirement"'):
        vlnsf_ray.optimize(QUICK, requirements={})
    with pytest.raises(vlnsf_ray.InputError, match=r"belongs in \[channel\]"):
        vlnsf_ray.optimize(QUICK, snr_db=3)
    with pytest.raises(vlnsf_ray.InputError, match="engine"):
        vlnsf_ray.optimize(QUICK, engine="dask", out=tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
