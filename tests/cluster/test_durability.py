"""Kills, interrupts and full disks: the store opens, and the next run does only what is left."""

import random
import signal
import threading
import time
from pathlib import Path

import pytest

from tests.cluster.harness import PATIENCE, alive, finish, wait_for
from tests.marks import long
from tests.programs import isolated
from tests.store.s3_server import s3_server
from vlnsf_ray import load_results


def resume_and_compare(bench, count):
    stored = bench.stored_tags()
    bench.lift("hold")
    bench.lift("slow")
    bench.forget_starts()
    bench.run_inline("out")
    assert sorted(start.tag for start in bench.starts()) == sorted(set(range(count)) - stored)
    bench.run_inline("undisturbed")
    assert bench.same_results("out", "undisturbed")


@pytest.mark.parametrize("kills", [4, long(20)])
def test_kills_at_random_moments(bench, server, kills):
    count, chance = 200, random.Random(4)
    bench.campaign(count)
    bench.order("hold", [count - 1])
    stored = set()
    for attempt in range(kills):
        engine = ["--address", server.address] if attempt % 7 == 3 else ["--engine", "inline"]
        bench.forget_starts()
        process = bench.start("run", "study.json", "--out", "out", *engine)
        # Most kills fall among the writes, and some while the store is being opened.
        if attempt % 5:
            wait_for(lambda: len({start.tag for start in bench.starts()}) > 1, "two studies")
        time.sleep(chance.uniform(0, 0.05 if attempt % 5 else 1))
        family = process.children(recursive=True)
        process.kill()
        finish(process, -signal.SIGKILL)
        workers = [start.pid for start in bench.starts()]
        wait_for(lambda: not alive(family), "the driver to end")  # noqa: B023
        wait_for(lambda: not any(Path(f"/proc/{pid}/cwd").exists() for pid in workers), "actors")  # noqa: B023
        assert not stored & {start.tag for start in bench.starts()}
        assert bench.stored_tags() >= stored
        stored = bench.stored_tags()
    assert 0 < len(stored) < count
    resume_and_compare(bench, count)


@pytest.mark.parametrize(
    ("victim", "sent", "code"),
    [("vlnsf", signal.SIGINT, 130), ("vlnsf", signal.SIGKILL, -9), ("raylet", signal.SIGKILL, 1)],
)
def test_the_embedded_ray_and_its_driver_go_together(bench, victim, sent, code):
    bench.campaign(6)
    bench.order("hold", [4, 5])
    process = bench.start("run", "study.json", "--out", "out")
    wait_for(lambda: len(bench.stored_tags()) >= 3, "three stored studies")
    family = process.children(recursive=True)
    named = {each.name(): each for each in alive(family)} | {"vlnsf": process}
    assert {"raylet", "gcs_server"} <= named.keys()
    folder = Path(process.children()[0].cmdline()[-1])
    assert folder.is_dir()

    named[victim].send_signal(sent)
    finish(process, code)
    if code == -signal.SIGKILL:
        wait_for(lambda: not alive(family), "Ray to end")
    assert not alive(family)
    assert not folder.exists()
    resume_and_compare(bench, 6)


def test_ctrl_c_inline_keeps_the_studies_of_the_batch_in_hand(bench):
    bench.campaign(4)
    bench.order("hold", [3])
    command = ["run", "study.json", "--engine", "inline", "--out", "out"]
    process = bench.python("-c", "from vlnsf_ray.cli import main; main()", *command)
    wait_for(lambda: len(bench.starts()) == 4, "the last study")
    process.send_signal(signal.SIGINT)
    finish(process, 130)
    assert bench.stored_tags() == {0, 1, 2}


@pytest.mark.parametrize("engine", ["inline", long("ray")])
def test_a_full_disk(bench, engine):
    bench.campaign(40)
    (bench.folder / "disk").mkdir()
    steps = (
        'mount -t tmpfs -o size=200k tmpfs disk && "$@"; code=$?; cp -r disk/out out; exit $code'
    )
    command = "import vlnsf_ray.engine.campaign as r, vlnsf_ray.cli as c;r.BATCH_SECONDS=0;c.main()"
    process = bench.python(
        *("-c", command, "run", "study.json", "--out", "disk/out", "--engine", engine),
        prefix=[*isolated("--mount"), "sh", "-c", steps, "sh"],
    )
    assert "disk is full" in finish(process, 1)[1]
    assert 0 < len(bench.stored_tags()) < 40
    resume_and_compare(bench, 40)


def test_two_writers_at_once_leave_one_row_a_study(bench):
    bench.campaign(10)
    bench.order("hold", [0])
    command = ["run", "study.json", "--engine", "inline", "--out", "out"]
    writers = [bench.start(*command) for _ in range(2)]
    wait_for(lambda: len(bench.starts()) == 2, "both writers")
    bench.lift("hold")
    for writer in writers:
        finish(writer)
    resume_and_compare(bench, 10)


def test_a_killed_campaign_resumes_from_s3(bench, server):
    with s3_server() as s3:
        uri = s3.uri("killed")
        bench.campaign(5)
        bench.order("hold", [3])
        process = bench.start("run", "study.json", "--engine", "inline", "--out", uri)
        wait_for(lambda: len(s3.sizes("killed/parts/")) == 3, "three stored studies")
        process.kill()
        finish(process, -signal.SIGKILL)
        assert len(load_results(uri)) == 3

        bench.lift("hold")
        bench.forget_starts()
        _, err = bench.vlnsf("run", "study.json", "--address", server.address, "--out", uri)
        assert "hush" not in err
        assert {start.tag for start in bench.starts()} == {3, 4}
        bench.run_inline("undisturbed")
        assert load_results(uri).equals(load_results(bench.folder / "undisturbed"))


def test_work_goes_on_through_an_outage_and_interrupts_in_mid_write_damage_nothing(bench):
    bench.campaign(12)
    with s3_server() as s3:
        command = ["run", "study.json", "--engine", "inline", "--out", s3.uri("rough")]
        s3.delay, s3.failing = 0.03, 0.1
        writing = threading.Event()
        s3.fails = lambda method, path: method == "PUT" and "/parts/" in path and writing.set()
        bench.order("hold", [6])
        process = bench.start(*command)
        assert writing.wait(PATIENCE)
        process.send_signal(signal.SIGINT)
        said = finish(process, 130)[1]

        # No part can be written until the last study has started, and the run has said so.
        s3.fails = lambda method, path: method == "PUT" and "/trials/" in path
        bench.lift("hold")
        process = bench.start(*command)
        wait_for(lambda: bench.starts()[-1].tag == 11, "the last study")
        s3.failing = 0
        while "has been failing" not in (line := process.stderr.readline()):
            assert line
            said += line
        s3.fails = lambda *_: False
        assert "damaged" not in said + finish(process)[1]
        assert min(s3.sizes("rough/").values()) > 0
        bench.run_inline("undisturbed")
        for trials in (False, True):
            expected = load_results(bench.folder / "undisturbed", trials=trials)
            assert load_results(s3.uri("rough"), trials=trials).equals(expected)
