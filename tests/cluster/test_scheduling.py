"""Campaigns on a running cluster."""

import os
import signal
import socket
from collections import Counter

import pytest

from tests.cluster.harness import Bench, dashboard_session, finish, wait_for
from tests.cluster.node import growing_cluster, second_node
from vlnsf_ray import load_results
from vlnsf_ray.engine.on_ray.scheduler import MAX_DEATHS

OWN_RAY_SCRIPT = """
import os, sys, time
from pathlib import Path
import numpy as np
import ray
import vlnsf_ray

HERE = Path.cwd()

@vlnsf_ray.register_channel
class Noted(vlnsf_ray.Channel):
    kind = "noted"

    def draw_inputs(self, rng, count):
        return rng.choice([-1.0, 1.0], count)

    def transmit(self, rng, x):
        # The study's own actor dawdles until a helper has shown up, and the first helper dies.
        (HERE / f"pid-{os.getpid()}").touch()
        seen = sorted(HERE.glob("pid-*"), key=lambda path: path.stat().st_size, reverse=True)
        if len(seen) == 1:
            seen[0].write_text("owner")
            time.sleep(0.03)
        elif len(seen) == 2 and seen[1].name == f"pid-{os.getpid()}":
            os._exit(1)
        return x + 0.7 * rng.standard_normal(len(x))

    def metric(self, x, y):
        return np.log(2) - np.logaddexp(0, -2 * x * y / 0.49)

study = {
    "channel": {"kind": "noted"},
    "requirement": {"bits": 8, "max_latency": 120, "epsilon": 1e-3},
    "search": {"n_tot": 30},
}
ray.init(sys.argv[1], log_to_driver=False)
job, environment = ray.get_runtime_context().get_job_id(), dict(os.environ)
spread = vlnsf_ray.optimize(study)
assert ray.get_runtime_context().get_job_id() == job
assert dict(os.environ) == environment
assert len(list(HERE.glob("pid-*"))) >= 2, "no helper took part"
while ray.util.list_named_actors():
    time.sleep(0.1)
(HERE / "pid-0").touch()
assert spread["feasible"][0].as_py()
assert spread == vlnsf_ray.optimize(study, engine="inline")
"""


def test_one_study_uses_both_cpus_of_the_users_own_ray_and_outlives_a_helper(bench, server):
    (bench.folder / "script.py").write_text(OWN_RAY_SCRIPT)
    # The script's own ray.init must stay on loopback too.
    bench.environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    bench.environment["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
    finish(bench.python("script.py", server.address))


def test_studies_that_raise_or_kill_their_worker_do_not_end_the_others(bench, server):
    bench.campaign(6)
    bench.order("raise", [1])
    bench.order("crash", [2])
    bench.vlnsf("run", "study.json", "--address", server.address, "--out", "out", code=1)
    rows = load_results(bench.folder / "out").to_pylist()
    assert [row["feasible"] for row in rows] == [True, None, None, True, True, True]
    assert "ZeroDivisionError" in rows[1]["reason"]
    assert "worker died" in rows[2]["reason"]
    assert Counter(start.tag for start in bench.starts())[2] == MAX_DEATHS


def test_a_second_campaign_gets_a_cpu_and_gives_it_back(bench, server):
    def running_on_two():
        return len({start.pid for start in bench.starts()}) >= 2

    command = ["run", "study.json", "--address", server.address, "--out", "out"]
    bench.campaign(5000)
    bench.order("slow")
    first = bench.start(*command)
    wait_for(running_on_two, "the first campaign to fill the cluster")
    other = Bench(bench.folder / "other")
    try:
        other.campaign(3)
        other.vlnsf(*command)
    finally:
        other.close()
    assert first.poll() is None
    bench.forget_starts()
    wait_for(running_on_two, "the first campaign to fill the cluster again")
    first.send_signal(signal.SIGINT)
    finish(first, 130)


def test_a_node_that_joins_is_used_and_losing_an_actor_and_a_node_changes_no_row(bench, server):
    count = 12
    bench.campaign(count)
    bench.order("hold", range(2, count))
    process = bench.start("run", "study.json", "--address", server.address, "--out", "out")
    wait_for(lambda: len(bench.starts()) == 4, "the head's two actors to be held")
    with second_node(server.address) as raylet:
        wait_for(lambda: raylet in {start.node for start in bench.starts()}, "the new node")
        victim = bench.starts()[3]
        assert victim.node != raylet
        os.kill(victim.pid, signal.SIGKILL)
        wait_for(lambda: [s.tag for s in bench.starts()].count(victim.tag) == 2, "a second try")
    bench.lift("hold")
    assert finish(process)[1].count("a worker was lost") == 2
    assert len(bench.starts()) == count + 2
    bench.run_inline("undisturbed")
    assert bench.same_results("out", "undisturbed")


def test_a_campaign_without_a_cpu_asks_for_a_node_and_releases_it(bench):
    with growing_cluster(bench.folder / "scaling") as (address, state):
        bench.campaign(1)
        bench.vlnsf("run", "study.json", "--address", address, "--out", "out")
        wait_for(lambda: state()[1:] == (0, 0), "the CPU to be free, and none asked for")
        assert (state()[0], bench.stored_tags()) == (1, {0})


# The scheduler judges the work by the clock here, so no other test may run beside this one.
@pytest.mark.long
def test_a_short_campaign_asks_for_one_node_a_long_one_for_several_and_all_are_released(bench):
    with growing_cluster(bench.folder / "scaling") as (address, state):
        command = ["run", "study.json", "--address", address, "--out", "out"]
        bench.campaign(35)
        bench.order("slow")
        bench.vlnsf(*command)
        wait_for(lambda: state()[1:] == (0, 0), "the first campaign's CPU to be free")
        assert state()[0] == 1

        # A little over three minutes of work, which is enough for three CPUs and not for four.
        bench.campaign(35 + 42)
        bench.forget_starts()
        (bench.folder / "slow").write_text("5")
        process = bench.start(*command)
        wait_for(lambda: len({start.node for start in bench.starts()}) >= 2, "work on two nodes")
        wait_for(lambda: state()[0] == 3, "a third node")
        bench.lift("slow")
        finish(process)
        wait_for(lambda: state()[1:] == (0, 0), "every CPU to be free, and none asked for")
        assert state()[0] == 3


def living_nodes(server):
    with dashboard_session() as session:
        nodes = session.get(f"{server.url}/api/v0/nodes").json()["data"]["result"]["result"]
    return sum(node["state"] == "ALIVE" for node in nodes)


def test_a_node_without_the_package_is_named_once_and_then_left_alone(bench, server):
    tries = bench.folder / "tries"
    (broken := bench.folder / "broken").mkdir()
    (broken / "vlnsf_ray.py").write_text(
        f"import os; open({str(tries)!r}, 'a').write(f'{{os.getpid()}} ')\n"
        "raise ModuleNotFoundError('No module named vlnsf_ray')"
    )
    bench.campaign(4)
    bench.order("hold", range(4))
    # While Ray counts a node that an earlier test killed, the campaign asks for an actor too many.
    wait_for(lambda: living_nodes(server) == 1, "the cluster to have only its head")
    with second_node(server.address, broken):
        process = bench.start("run", "study.json", "--address", server.address, "--out", "out")
        warning = next(line for line in process.stderr if line.startswith("warning"))
        assert "workers cannot start on node" in warning
        assert "No module named vlnsf_ray" in warning
        # An actor that replaces a lost one must keep off that node too.
        wait_for(lambda: len(bench.starts()) == 2, "the head's two actors")
        os.kill(bench.starts()[0].pid, signal.SIGKILL)
        wait_for(lambda: len(bench.starts()) == 3, "a new actor")
        bench.lift("hold")
        assert "cannot start" not in finish(process)[1]
    assert len(set(tries.read_text().split())) == 1


@pytest.mark.parametrize("engine", ["inline", "ray"])
def test_finished_studies_are_saved_and_counted_while_a_slow_one_runs(bench, server, engine):
    bench.campaign(30)
    bench.order("hold", [4])
    settings = {"address": server.address} if engine == "ray" else {"engine": "inline"}
    script = (
        "import vlnsf_ray; vlnsf_ray.optimize('study.json', out='out', "
        f"on_progress=lambda done, _: open(f'told-{{done}}', 'w').close(), **{settings})"
    )
    process = bench.python("-c", script)
    # On Ray, the other actor also takes over the studies that were queued behind the slow one.
    expected = set(range(30)) - {4} if engine == "ray" else {0, 1, 2, 3}
    wait_for((bench.folder / f"told-{len(expected)}").exists, "the count")
    assert bench.stored_tags() == expected
    bench.lift("hold")
    finish(process)
    assert sorted(start.tag for start in bench.starts()) == list(range(30))


def test_joining_fails_clearly(bench, server):
    def refusal(address):
        return bench.vlnsf("run", "study.json", "--address", address, code=1)[1]

    bench.campaign(1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "cannot join" in refusal(f"127.0.0.1:{closed.getsockname()[1]}")
    assert "web server" in refusal(server.url.removeprefix("http://"))
    bench.environment["RAY_AUTH_TOKEN"] = "wrong"
    assert "token" in refusal(server.address)
    del bench.environment["RAY_AUTH_TOKEN"]
    bench.environment["HOME"] = str(bench.folder)
    assert "token" in refusal(server.address)
