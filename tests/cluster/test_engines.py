"""The inline engine and the embedded Ray."""

import subprocess
import sys

import pytest

import vlnsf_ray
from tests.cluster.harness import finish

SMALL = {
    "channel": {"kind": "bsc", "crossover": 0.05},
    "requirement": {"bits": 8, "max_latency": 120, "epsilon": 1e-3},
}

# No __main__ guard, and a channel and a sampler that exist nowhere but in this script.
SCRIPT = """
import os, signal, sys
import numpy as np
import optuna
import psutil
import vlnsf_ray

print("started")

class Even(optuna.samplers.RandomSampler):
    def sample_independent(self, study, trial, name, distribution):
        value = super().sample_independent(study, trial, name, distribution)
        return value + value % 2 if name == "n_tot" else value

@vlnsf_ray.register_channel
class Noted(vlnsf_ray.Channel):
    kind = "noted"
    sigma: float

    def draw_inputs(self, rng, count):
        return rng.choice([-1.0, 1.0], count)

    def transmit(self, rng, x):
        open(f"pid-{os.getpid()}", "w").close()
        return x + self.sigma * rng.standard_normal(len(x))

    def metric(self, x, y):
        return np.log(2) - np.logaddexp(0, -2 * x * y / self.sigma**2)

def state():
    return dict(os.environ), signal.getsignal(signal.SIGTERM), sys.excepthook, os.getcwd()

def both(out, **engine):
    vlnsf_ray.optimize(study, out=out, **engine)
    return [vlnsf_ray.load_results(out, trials=trials) for trials in (False, True)]

study = {
    "channel": {"kind": "noted", "sigma": 0.7},
    "requirement": {"bits": [8, 12], "max_latency": 120, "epsilon": 1e-3},
    "search": (drawn := {"n_tot": range(20, 41), "trials": 6, "precision": 0.05}),
}
before = state()
on_one = both("one", workers=1, sampler=Even(seed=3))
study["search"] = {}
study["channel"] = {"kind": "biawgn", "snr_db": [0, 2]}
on_two = both("two", workers=2)
assert state() == before
assert "ray" not in sys.modules
assert not psutil.Process().children(recursive=True)
assert not os.path.exists(f"pid-{os.getpid()}")

assert on_two == both("inline-two", engine="inline")
study["search"] = drawn
study["channel"] = {"kind": "noted", "sigma": 0.7}
assert on_one == both("inline-one", engine="inline", sampler=Even(seed=3))
assert {n_tot % 2 for n_tot in on_one[1]["n_tot"].to_pylist()} == {0}
assert all(on_one[0]["feasible"].to_pylist() + on_two[0]["feasible"].to_pylist())
"""


def test_a_plain_script_gets_the_same_numbers_from_each_engine_and_is_left_as_it_was(bench):
    (bench.folder / "script.py").write_text(SCRIPT)
    home = bench.folder / "home"
    home.mkdir()
    bench.environment["HOME"] = str(home)
    del bench.environment["RAY_AUTH_TOKEN"]
    assert finish(bench.python("script.py")) == ("started\n", "")
    assert not list(home.iterdir())


def test_a_finished_campaign_starts_nothing(tmp_path, monkeypatch):
    first = vlnsf_ray.optimize(SMALL, out=tmp_path, engine="inline")
    monkeypatch.delattr(subprocess, "Popen")
    calls = []
    again = vlnsf_ray.optimize(SMALL, out=tmp_path, on_progress=lambda *call: calls.append(call))
    assert again.equals(first)
    assert calls == [(1, 1)]


def test_a_study_that_raises_is_recorded_and_retried(bench):
    bench.campaign(3)
    bench.order("raise", [1])
    bench.run_inline("out", code=1)
    rows = vlnsf_ray.load_results(bench.folder / "out").to_pylist()
    assert [row["feasible"] for row in rows] == [True, None, True]
    assert rows[1]["reason"].startswith("failed: ZeroDivisionError: as scripted")

    bench.lift("raise")
    bench.forget_starts()
    bench.run_inline("out")
    assert [start.tag for start in bench.starts()] == [1]


def test_workers_that_cannot_start_end_the_run_with_the_cause(bench):
    bench.campaign(2)
    # Only actors import this library.
    (bench.folder / "plugins" / "threadpoolctl.py").write_text("raise ImportError('no such thing')")
    _, err = bench.vlnsf("run", "study.json", code=1)
    assert "workers cannot start (ImportError: no such thing)" in err


def test_a_batch_queues_limits_are_lived_within_or_named(bench):
    def run(limits, code):
        command = "import vlnsf_ray.private_ray.launch as launch, vlnsf_ray.cli as cli;"
        command += "launch._AFTER_A_LIMIT_SECONDS = 0; cli.main()"
        shell = ["bash", "-c", f'{limits}; exec "$@"', "bash"]
        arguments = ["run", "study.json", "--out", "out", "--workers", 1]
        return finish(bench.python("-c", command, *arguments, prefix=shell), code)[1]

    bench.campaign(1)
    assert "cannot run under `ulimit -n 32` (Too many open files)" in run("ulimit -n 32", 1)
    run("ulimit -v 4000000; ulimit -S -n 32", 0)
    assert bench.stored_tags() == {0}


COMPILER = """
import sys, time
from pathlib import Path
from vlnsf_ray.engine.on_ray.compiling import Compiling
from vlnsf_ray.jit import kernel

@kernel
def double(x):
    return 2 * x

clock = Compiling(".").clock
Path(f"ready-{sys.argv[1]}").touch()
while len(list(Path().glob("ready-*"))) < 3:
    time.sleep(0.001)
started, worked = time.monotonic(), clock()
assert double(4) == 8
assert clock() - worked < (time.monotonic() - started) / 2
print(sum(double.stats.cache_misses.values()))
"""


def test_of_workers_that_start_together_one_compiles_and_none_counts_that_as_work(bench):
    (bench.folder / "compiler.py").write_text(COMPILER)
    processes = [bench.python("compiler.py", number) for number in range(3)]
    assert sorted(int(finish(process)[0]) for process in processes) == [0, 0, 1]


OWN_STUDY = """
import pickle, pytest
from pathlib import Path
from vlnsf_ray.engine.on_ray import actor
from vlnsf_ray.spec.campaign import load_campaign

actor.OVERDUE_SECONDS, actor._node_folder = 0.1, lambda: "."
worker, bundle = actor.StudyWorker("a"), pickle.dumps(load_campaign("study.json").studies)
assert worker.run_studies(1, [0, 1], {0: bundle}, 0, {}).busy
with pytest.raises(RuntimeError, match="busy"):
    worker.perform(None)
Path("hold-0").unlink()
report = worker.report(100)
assert (report.finished.studies, report.busy) == (1, False)
"""


def test_an_actor_in_a_slow_study_lets_no_task_near_its_samples_and_starts_no_other(bench):
    bench.campaign(2)
    bench.order("hold", [0])
    finish(bench.python("-c", OWN_STUDY))


def test_ctrl_c_inside_a_kernel_is_not_taken_for_a_failed_study(tmp_path, monkeypatch):
    def interrupted(*_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("vlnsf_ray.engine.worker.Worker.optimize", interrupted)
    with pytest.raises(KeyboardInterrupt):
        vlnsf_ray.optimize(SMALL, out=tmp_path, engine="inline")
    assert len(vlnsf_ray.load_results(tmp_path)) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"engine": "dask"}, "engine: .* is unknown"),
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"workers": True}, "workers"),
        ({"engine": "inline", "workers": 2}, "workers: the inline engine"),
        ({"engine": "inline", "address": "auto"}, "address: the inline engine"),
        ({"address": "http://127.0.0.1:8265"}, "vlnsf submit"),
        ({"address": "127.0.0.1"}, "HOST:PORT"),
        ({"address": "127.0.0.1:99999"}, "HOST:PORT"),
        ({"address": 6379}, "HOST:PORT"),
    ],
)
def test_bad_engine_arguments_are_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(vlnsf_ray.InputError, match=message):
        vlnsf_ray.optimize(SMALL, out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_the_client_and_the_runner_load_without_ray():
    code = "import sys, vlnsf_ray.service.client, vlnsf_ray.engine.campaign\n"
    code += "sys.exit('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
