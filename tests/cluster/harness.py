"""Real ``vlnsf`` processes, and campaigns that a test can watch and hold up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import namedtuple
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import psutil
import requests

from tests.cli.invoke import vlnsf
from vlnsf_ray import InputError, load_results

PATIENCE = 120

# The command, with every study stored as soon as it ends, so that tests need not wait for parts.
_EAGER = (
    "import vlnsf_ray.engine.campaign as run; run.BATCH_SECONDS = 0;"
    "from vlnsf_ray.cli import main; main()"
)

Start = namedtuple("Start", "tag pid node")


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


def dashboard_session():
    """For requests to the test server, with its token and past any proxy."""
    session = requests.Session()
    session.trust_env = False
    session.headers["Authorization"] = f"Bearer {os.environ['RAY_AUTH_TOKEN']}"
    return session


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


class Bench:
    """A folder to run in, where the scripted channel is installed and workers cannot import it."""

    def __init__(self, folder):
        self.folder = Path(folder)
        plugins = self.folder / "plugins"
        record = plugins / "scripted-1.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text("Name: scripted\nVersion: 1\n")
        (record / "entry_points.txt").write_text("[vlnsf_ray.channels]\nscripted=scripted:Scripted")
        shutil.copy(Path(__file__).with_name("scripted.py"), plugins)
        self.environment = {**os.environ, "PYTHONPATH": str(plugins)}
        self._started = []

    def campaign(self, count, name="scripted"):
        """Write study.json, with the tags 0 to ``count`` − 1."""
        channel = {"kind": "scripted", "crossover": 0.05, "folder": str(self.folder)}
        study = {
            "name": name,
            "channel": channel | {"tag": list(range(count))},
            "requirement": {"bits": 8, "max_latency": 120, "epsilon": 1e-3},
            "search": {"n_tot": [30, 40], "n_f": [5, 7]},
        }
        (self.folder / "study.json").write_text(json.dumps(study))

    def order(self, action, tags=(None,)):
        for tag in tags:
            (self.folder / (action if tag is None else f"{action}-{tag}")).touch()

    def lift(self, action):
        for path in self.folder.glob(f"{action}*"):
            path.unlink()

    def starts(self):
        with suppress(FileNotFoundError):
            lines = (self.folder / "starts").read_text().splitlines()
            return [Start(*map(int, line.split())) for line in lines]
        return []

    def forget_starts(self):
        (self.folder / "starts").unlink(missing_ok=True)

    def stored_tags(self, out="out"):
        try:
            rows = load_results(self.folder / out).to_pylist()
        except InputError:
            return set()
        return {json.loads(row["channel_parameters"])["tag"] for row in rows}

    def python(self, *arguments, prefix=()):
        process = psutil.Popen(
            [*prefix, sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # A shell starts background jobs, such as this suite may be, with Ctrl-C ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._started.append(process)
        return process

    def start(self, *arguments):
        return self.python("-c", _EAGER, *arguments)

    def vlnsf(self, *arguments, code=0):
        return finish(self.start(*arguments), code)

    def run_inline(self, out, code=0):
        """In this process, which saves starting another."""
        with chdir(self.folder), mock.patch("sys.path", [*sys.path, str(self.folder / "plugins")]):
            ended = vlnsf("run", "study.json", "--engine", "inline", "--out", out)
        assert ended.code == code, ended.err

    def same_results(self, one, other):
        return all(
            load_results(self.folder / one, trials=trials).equals(
                load_results(self.folder / other, trials=trials)
            )
            for trials in (False, True)
        )

    def close(self):
        self.lift("hold")
        for process in self._started:
            if process.poll() is None:
                process.kill()
                process.communicate()


def finish(process, code=0):
    """The output of a process that ends with ``code`` and no traceback."""
    out, err = process.communicate(timeout=2 * PATIENCE)
    assert process.returncode == code, out + err
    assert "Traceback" not in err
    return out, err
