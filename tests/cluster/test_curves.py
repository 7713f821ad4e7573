"""A curve of several codes: killed midway, resumed on the other engine, and run as a job."""

import json
import shutil
from pathlib import Path

import pytest

from tests.cli.invoke import vlnsf
from tests.cluster.harness import Bench, finish, wait_for
from tests.marks import long
from vlnsf_ray import Client, InputError, load_results, simulate

CURVE = ("fixed-length", "study.json", "--blocklength", 24)


def prepare(bench):
    """``slow_code.py`` counts each decoding of the first code, and can slow it down."""
    study = {
        "name": "curve",
        "channel": {"kind": "biawgn", "snr_db": [3, 3.5, 4]},
        "code": [
            {"kind": "repeated", "folder": str(bench.folder.parent / "curve")},
            {"kind": "lte"},
        ],
        "requirement": {"bits": 8, "max_latency": 64, "epsilon": 1e-2},
        "search": {"max_packets": 2**11},
    }
    (bench.folder / "study.json").write_text(json.dumps(study))
    shutil.copy(Path(__file__).with_name("slow_code.py"), bench.folder)
    shutil.rmtree(marks := bench.folder.parent / "curve", ignore_errors=True)
    marks.mkdir()
    return marks


def stored(bench):
    try:
        return load_results(bench.folder / "out").to_pylist()
    except InputError:
        return []


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The rows of the command without any flag, and its number of decodings."""
    bench = Bench(tmp_path_factory.mktemp("plain"))
    marks = prepare(bench)
    rows = json.loads(finish(bench.python("slow_code.py", *CURVE, "--json"))[0])
    assert len({row["epsilon"] for row in rows}) == 6
    return rows, (marks / "decodings").stat().st_size


@pytest.mark.parametrize("killed, resumed", [("ray", "inline"), long("inline", "ray")])
def test_a_curve_killed_midway_resumes_to_identical_rows(bench, server, plain, killed, resumed):
    def start(engine):
        where = ["--address", server.address] if engine == "ray" else ["--engine", engine]
        return bench.python("slow_code.py", *CURVE, "--out", "out", "--json", *where)

    marks = prepare(bench)
    (marks / "slow").touch()
    process = start(killed)
    wait_for(lambda: any("repeated" in row["code"] for row in stored(bench)), "a slow point")
    process.kill()
    process.communicate()
    assert 0 < len(stored(bench)) < 6

    (marks / "slow").unlink()
    (marks / "decodings").unlink()
    assert json.loads(finish(start(resumed))[0]) == plain[0]
    assert 0 < (marks / "decodings").stat().st_size < plain[1]


@pytest.mark.long
def test_a_curve_as_a_job_brings_the_users_code(bench, server, plain):
    prepare(bench)
    command = ["submit", CURVE[1], "--command", CURVE[0], *CURVE[2:], "--address", server.url]
    assert (
        json.loads(finish(bench.python("slow_code.py", *command, "--wait", "--json"))[0])
        == plain[0]
    )
    assert vlnsf("results", server.folder / "results/curve-fixed-length", "--json").rows == plain[0]


@pytest.mark.long
def test_a_simulation_as_a_job_brings_its_schedule(server, tmp_path):
    study = {
        "channel": {"kind": "bec", "erasure": 0.3},
        "requirement": {"bits": 4, "max_latency": 40, "epsilon": 1e-2},
    }
    (file := tmp_path / "rounds.toml").write_text(
        "n = [12, 6, 6]\nn_f = 2\ngamma_dec = 6\ngamma_f = 0.5\n"
    )
    given = {"schedule": file, "packets": 100_000}
    job = Client(server.url).submit(study, command="simulate", out=tmp_path / "out", **given)
    assert job.wait() == "succeeded"
    assert job.results() == simulate(study, **given)
