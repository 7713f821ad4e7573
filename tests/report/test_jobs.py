"""The study files under jobs/ load, and the paper's campaigns get the paper's figures."""

import tomllib
from pathlib import Path

import pytest

from tests.report.campaigns import make_store
from vlnsf_ray.spec.campaign import load_campaign

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.mark.parametrize("path", sorted(JOBS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_job_is_named_after_its_file(path):
    """The name decides the results folder, which `make paper` hands to the report."""
    assert load_campaign(path).name == path.stem


@pytest.mark.parametrize(
    ("job", "figure", "labels"),
    [
        ("paper-biawgn", "design", ["target error", "tot", "{f}", "probability"]),
        ("paper-rayleigh", "design", ["target error", "tot", "channel uses", "probability"]),
        ("paper-feedback-snr", "time", ["average service time"]),
    ],
)
def test_a_paper_campaign_gets_its_figure(tmp_path, figures_of, monkeypatch, job, figure, labels):
    monkeypatch.setattr("vlnsf_ray.report.curves.converse_blocklengths", lambda points: {})
    make_store(tmp_path, **tomllib.loads((JOBS / f"{job}.toml").read_text()))
    drawn = figures_of(tmp_path)[figure]
    for axes, label in zip(drawn.figure.axes, labels, strict=True):
        assert label in axes.get_ylabel()
    assert {"noiseless feedback", "fixed-length code"} <= set(drawn.legend)
