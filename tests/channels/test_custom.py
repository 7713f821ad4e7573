import os
import subprocess
import sys

import numpy as np
import pytest

import vlnsf_ray
from tests.channels.custom import example_source
from tests.oracles.studies import best_row, make_study, uniform
from vlnsf_ray.engine.worker import Worker


@vlnsf_ray.register_channel
class PlainAwgn(vlnsf_ray.Channel):
    """bi-AWGN at 0 dB, with faults that can be switched on."""

    kind = "plain-awgn"
    matched = True

    offset: float = 0.0
    trust: float = 1.0

    def draw_inputs(self, rng, count):
        return rng.choice([-1.0, 1.0], count)

    def transmit(self, rng, x):
        return x + rng.standard_normal(x.shape)

    def metric(self, x, y):
        return np.log(2) - np.logaddexp(0, -2 * self.trust * x * y) + self.offset


def evaluate(**parameters):
    study = make_study("plain-awgn", **parameters)
    return Worker().evaluate(study, uniform(study, 16, 1, 30.7))


@pytest.mark.slow
def test_a_users_copy_of_biawgn_gives_the_reference_values():
    row = evaluate(search={"precision": 0.02})
    assert row["service_time"] == pytest.approx(106.60, rel=0.002)
    assert row["epsilon"] == pytest.approx(9.250e-6, rel=0.03)


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ({"offset": 0.2}, "subtract log E"),
        ({"offset": float("nan")}, "NaN"),
        ({"trust": 3.0}, "matched = False"),
    ],
)
def test_a_metric_that_would_break_the_bound_is_refused(fault, cure):
    with pytest.raises(vlnsf_ray.InputError, match=cure):
        evaluate(**fault)


@pytest.mark.slow
def test_a_result_that_sampling_cannot_support_says_so(monkeypatch):
    monkeypatch.setattr(PlainAwgn, "effort", PlainAwgn.effort._replace(batch=2**16, most_symbols=1))
    row = best_row("plain-awgn", search={"n_tot": (120,), "max_rounds": 1}, epsilon=1e-2)
    assert "Too few samples" in row["warning"]
    assert row["epsilon_upper"] > 1.02 * row["epsilon"]


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(vlnsf_ray.InputError, match="built-in"):
        vlnsf_ray.register_channel(
            type("Mine", (PlainAwgn,), {"kind": "Bi-AWGN", "__module__": __name__})
        )


def run_python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_an_entry_point_makes_a_channel_known_to_study_files(tmp_path):
    (tmp_path / "plug.py").write_text(example_source())
    metadata = tmp_path / "plug-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[vlnsf_ray.channels]\nbilaplace = plug:BiLaplace\n")
    (tmp_path / "s.toml").write_text(
        '[channel]\nkind = "bilaplace"\nsnr_db = 3\n'
        "[requirement]\nbits = 8\nmax_latency = 100\nepsilon = 1e-2\n"
    )
    command = "from vlnsf_ray.cli import main; main()"
    flags = ["evaluate", "s.toml", "--n-tot", "10", "--n-f", "1", "--gamma-dec", "10", "--json"]
    assert '"bilaplace"' in run_python(tmp_path, "-c", command, *flags)
