"""One study with many packets: its crew, its checkpoints and its progress."""

import json
import os
import re
import shutil
import signal
from pathlib import Path
from unittest import mock

import pytest

from tests.cli.invoke import vlnsf
from tests.cluster.harness import Bench, finish, wait_for
from tests.marks import long
from vlnsf_ray import Client, load_results
from vlnsf_ray.engine.messages import Worklist
from vlnsf_ray.evaluation.journal import Drawn, current_journal
from vlnsf_ray.store.checkpoints import decode_arrays
from vlnsf_ray.views import notebook, output

PACKETS = re.compile(r"([\d,]+) of ([\d,]+) packets, about \d+ (s|min) left")


def prepare(bench):
    study = {
        "name": "heavy",
        "channel": {"kind": "biawgn", "snr_db": 3},
        "code": {"kind": "repeated", "folder": str(bench.folder.parent)},
        "requirement": {"bits": 8, "max_latency": 64, "epsilon": 1e-2, "bound": "tight"},
        "search": {"n_tot": 20, "n_f": 4, "max_packets": 2**14},
    }
    (bench.folder / "study.json").write_text(json.dumps(study))
    for script in ("slow_code.py", "large_crew.py"):
        shutil.copy(Path(__file__).with_name(script), bench.folder)


def decodings(bench):
    """Since the last call."""
    file = bench.folder.parent / "decodings"
    count = file.stat().st_size
    file.unlink()
    return count


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The results of an inline run, and its number of decodings."""
    bench = Bench(tmp_path_factory.mktemp("undisturbed"))
    prepare(bench)
    finish(bench.python("slow_code.py", "run", "study.json", "--engine", "inline", "--out", "out"))
    results = load_results(bench.folder / "out")
    assert results["feasible"].to_pylist() == [True]
    return results, decodings(bench)


@pytest.fixture
def slow(bench, undisturbed):
    prepare(bench)
    (flag := bench.folder.parent / "slow").touch()
    yield flag
    flag.unlink(missing_ok=True)
    for file in bench.folder.parent.glob("decod*"):
        file.unlink()


def fresh_packets_stored(bench):
    files = bench.folder.glob("out/checkpoints/*")
    states = [json.loads(decode_arrays(file.read_bytes()[32:])[0].item()) for file in files]
    # Tallies begin with the number of chunks drawn, of 16 packets each.
    return 16 * max((first for first, *_ in states if isinstance(first, int)), default=0)


@pytest.mark.parametrize("killed, resumed", [("ray", "inline"), long("inline", "ray")])
def test_a_killed_study_resumes_where_it_was(bench, server, undisturbed, slow, killed, resumed):
    def start(engine):
        where = ["--address", server.address] if engine == "ray" else ["--engine", engine]
        return bench.python("slow_code.py", "run", "study.json", "--out", "out", *where)

    process = start(killed)
    wait_for(lambda: fresh_packets_stored(bench) >= 3000, "a checkpoint")
    process.kill()
    said = process.communicate()[1]
    assert re.search(f"heavy: 0 of 1 studies; confirming a design, {PACKETS.pattern}", said)
    assert len(load_results(bench.folder / "out")) == 0

    slow.unlink()
    decodings(bench)
    finish(start(resumed))
    assert load_results(bench.folder / "out") == undisturbed[0]
    assert 0 < decodings(bench) < undisturbed[1] - 3000
    assert not list(bench.folder.glob("out/checkpoints/*"))


@pytest.mark.long
def test_a_study_whose_actor_is_lost_goes_on_from_its_checkpoint(bench, server, undisturbed, slow):
    where = ["--address", server.address, "--workers", 1]
    process = bench.python("slow_code.py", "run", "study.json", "--out", "out", *where)
    wait_for(lambda: fresh_packets_stored(bench) >= 3000, "a checkpoint")
    (actor,) = bench.folder.parent.glob("decoder-*")
    os.kill(int(actor.name.removeprefix("decoder-")), signal.SIGKILL)
    slow.unlink()
    decodings(bench)
    assert "a worker was lost" in finish(process)[1]
    assert load_results(bench.folder / "out") == undisturbed[0]
    assert 0 < decodings(bench) < undisturbed[1] - 3000


@pytest.mark.long
def test_sixty_helpers_of_which_one_fails_and_one_hangs(bench, server, undisturbed, slow):
    # The script's own ray.init must stay on loopback too.
    bench.environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    bench.environment["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
    out, _ = finish(bench.python("large_crew.py", server.address, slow))
    assert json.loads(out) == {"helpers": 60, "offered": 1}
    assert load_results(bench.folder / "out") == undisturbed[0]


@pytest.mark.parametrize(
    "cpu_seconds, cpus, workers, actors",
    [(0, 500, None, 16), (1000, 500, None, 200), (1e5, 8, None, 16), (6000, 8, 500, 96)],
)
def test_a_study_asks_for_the_cpus_that_its_packets_are_worth(cpu_seconds, cpus, workers, actors):
    from vlnsf_ray.engine.on_ray import pool

    ours = pool.Pool(Worklist("one", [], [0], 0, workers, 3, 15, True), private=False)
    ours.nodes = mock.Mock(cpus=lambda _: cpus, usual_cpus=8, shunned={})
    ours.members.append(pool.Member(None, node="first"))
    ours.members[0].note_packets(Drawn(1, 2, cpu_seconds, cpu_seconds))
    with mock.patch.object(pool, "_RemoteWorker"), mock.patch.object(pool, "ray"):
        ours.resize(studies=1, seconds=0)
    assert len(ours.members) == actors


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_the_bar_shows_packets_and_time_left(place, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(notebook, "is_notebook", lambda: place == "notebook")
    monkeypatch.setattr(notebook, "_display", display := mock.Mock())
    monkeypatch.setattr(notebook, "_SECONDS_BETWEEN_UPDATES", 0)
    with output.progress("heavy") as update:
        update(0, 1)
        current_journal().on_packets(Drawn(1000, 4096, 600))
    shown = str(display.mock_calls) if place == "notebook" else capsys.readouterr().err
    assert "1,000 of 4,096 packets, about 10 min left" in shown


def test_a_submitted_code_of_the_users_shows_its_packets(bench, server, undisturbed, slow):
    at = ["--address", server.url]
    command = ["submit", "study.json", "--out", bench.folder / "out", "--workers", 1, *at]
    out, _ = finish(bench.python("slow_code.py", *command))
    job = Client(server.url).job(out.strip())
    try:
        shown = wait_for(lambda: PACKETS.search(vlnsf("status", job.id, *at).out), "packets")
        done, total = (int(each.replace(",", "")) for each in shown.groups()[:2])
        assert 0 < done < total <= 2**14
        slow.unlink()
        assert job.wait() == "succeeded"
    finally:
        job.stop()
    assert "packets" not in vlnsf("status", job.id, *at).out
    assert load_results(bench.folder / "out") == undisturbed[0]
