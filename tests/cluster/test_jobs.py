"""Submitting through Ray's Jobs API."""

import json
import shlex
import shutil
import socket
import sys
from pathlib import Path

import pytest

import vlnsf_ray
from tests.cli.invoke import vlnsf
from tests.cluster.harness import wait_for
from vlnsf_ray import Client, InputError, VlnsfError, load_results
from vlnsf_ray.engine.on_ray.ray_job import without_secrets
from vlnsf_ray.service import client as client_module
from vlnsf_ray.service.jobs_api import JobsApi

SMALL = {
    "channel": {"kind": "bsc", "crossover": [0.02, 0.05]},
    "requirement": {"bits": 8, "max_latency": 120, "epsilon": 1e-3},
}


def test_submit_reconnect_fetch_stop_and_resume(bench, server):
    at = ["--address", server.url]
    out = bench.folder / "out"
    bench.campaign(8)
    bench.order("hold", range(2, 8))
    job_id = bench.vlnsf("submit", "study.json", "--out", out, *at)[0].strip()

    # The process that submitted it is gone, and this one does not know the channel.
    job = Client(server.url).job(job_id)
    wait_for(lambda: job.progress() == (2, 8), "two studies")
    assert job.status() == "running"
    with pytest.raises(TimeoutError):
        job.wait(timeout=0.2)
    partial = job.results()
    assert len(partial) == 2
    assert partial.equals(load_results(out))

    assert "stopped, with 2 of 8" in vlnsf("stop", job_id, *at).out
    assert job.wait() == "stopped"
    assert "2 of 8 studies done" in vlnsf("logs", job_id, *at).out
    listed = {row["job"]: row for row in vlnsf("status", "--json", *at).rows}
    assert (listed[job_id]["status"], listed[job_id]["done"]) == ("stopped", 2)

    bench.forget_starts()
    bench.lift("hold")
    rows, _ = bench.vlnsf("submit", "study.json", "--out", out, "--wait", "--json", *at)
    assert {start.tag for start in bench.starts()} == set(range(2, 8))
    bench.run_inline("undisturbed")
    assert bench.same_results("out", "undisturbed")
    assert json.loads(rows) == vlnsf("results", out, "--json").rows


def test_a_job_from_rays_own_tools_is_listed_fetched_and_stopped_and_nothing_fails(
    bench, server, monkeypatch
):
    at, api = ["--address", server.url], JobsApi(server.url, None)
    earlier = {job["submission_id"] for job in api.jobs()}

    def new_jobs():
        return {j["submission_id"]: j for j in api.jobs() if j["submission_id"] not in earlier}

    bench.campaign(3, name="plain")
    bench.order("hold", [2])
    command = [sys.executable, "-m", "vlnsf_ray", "run", "study.json", "--engine", "inline"]
    folder = shlex.quote(str(bench.folder))
    api.submit("by.hand-1", f"cd {folder} && PYTHONPATH=plugins exec {shlex.join(command)}", {})
    row = {"job": "by.hand-1", "name": "plain", "status": "running", "done": 2, "total": 3}
    wait_for(lambda: row | {"error": None} in vlnsf("status", "--json", *at).rows, "the listing")
    assert "2 of 3 studies done" in vlnsf("logs", "by.hand-1", *at).out

    stored = vlnsf("results", bench.folder / "results/plain", "--json").rows
    assert vlnsf("fetch", "by.hand-1", "--json", *at).rows == stored
    (reader,) = new_jobs().keys() - {"by.hand-1"}
    wait_for(lambda: api.job(reader)["status"] == "STOPPED", "the reader to end")
    assert "table" not in api.logs(reader)
    assert "stopped, with 2 of 3" in vlnsf("stop", "by.hand-1", *at).out

    # A later fetch clears away the first one's job, which Ray has by then stopped watching.
    monkeypatch.setattr(client_module, "_READER_KEPT_MS", 0)
    assert vlnsf("fetch", "by.hand-1", "--json", *at).rows == stored
    wait_for(lambda: all(job["end_time"] for job in new_jobs().values()), "the jobs to end")
    assert reader not in new_jobs()
    assert [job["status"] for job in new_jobs().values()] == ["STOPPED"] * 2


@pytest.mark.parametrize(
    ("location", "shown"),
    [
        ("s3://id:hush@lab/a?region=x", "s3://lab/a?region=x"),
        ("gs://anonymous@lab/a", "gs://anonymous@lab/a"),
        ("abfs://lab@account/a?sig=hush", "abfs://lab@account/a"),
        ("/home/a:b@c", "/home/a:b@c"),
    ],
)
def test_a_job_shows_no_key_that_its_command_does_not(location, shown):
    assert without_secrets(location, "vlnsf run a.toml --out $OUT") == shown
    assert without_secrets(location, f"vlnsf run a.toml --out '{location}'") == location


def test_names_and_folders_never_meet_a_shell(server):
    name = "a'; touch $HOME `id` ${PATH} \"é"
    job = Client(server.url).submit(SMALL, name=name, out=name, workers=1)
    assert job.wait() == "succeeded"
    assert job.progress() == (2, 2)
    stored = load_results(server.folder / name)
    assert stored.equals(vlnsf_ray.optimize(SMALL, name=name, engine="inline"))
    assert job.results(trials=True).equals(load_results(server.folder / name, trials=True))


@pytest.mark.long
def test_a_job_on_old_weighted_rows_says_so_in_its_log_and_with_its_results(server, caplog):
    old = Path(__file__).parents[1] / "store" / "release-0.3" / "run"
    folder = shutil.copytree(old, server.folder / "weighted")
    study = json.loads((folder / "manifest.json").read_text())["document"]
    job = Client(server.url).submit(study, out=str(folder))
    assert job.wait() == "succeeded"

    notice, at = "may be far too low", ["--address", server.url]
    assert len(job.results()) == 2
    assert caplog.text.count(notice) == 1
    assert vlnsf("logs", job.id, *at).out.count(notice) == 1
    assert vlnsf("fetch", job.id, "--csv", *at).err.count(notice) == 1


@pytest.mark.long
def test_a_search_of_grants_gives_the_rows_of_an_inline_one(server):
    channel = {"kind": "pusch", "profile": "TDLC300", "snr_db": 6, "resource_blocks": 3}
    study = {"channel": channel, "search": {"symbols": 2, "max_rounds": 2, "precision": 0.015}}
    study["requirement"] = {"bits": 24, "max_latency_ms": 2, "epsilon": 0.1}
    job = Client(server.url).submit(study)
    inline = vlnsf_ray.optimize(study, engine="inline")
    assert job.wait() == "succeeded"
    assert job.results().to_pylist() == inline.to_pylist()
    assert inline["schedule"][0].as_py()[0]["symbols"] == 2


def test_a_job_that_fails_says_why(server, tmp_path):
    (tmp_path / "thesis.tex").touch()
    job = Client(server.url).submit(SMALL, out=tmp_path)
    with pytest.raises(VlnsfError, match=r"failed: .* already holds thesis\.tex"):
        job.wait()
    assert "already holds thesis.tex" in vlnsf("status", job.id, "--address", server.url).out


def test_bad_input_is_refused_before_submission(server):
    client = Client(server.url)
    before = len(client.jobs())
    for arguments in ({"requirement": {"bitz": 3}}, {"workers": 0}, {"out": ""}, {"out": 3}):
        with pytest.raises(InputError):
            client.submit(SMALL, **arguments)
    assert len(client.jobs()) == before


@pytest.mark.parametrize("job", ["nobody", "..", "", "a/b"])
@pytest.mark.parametrize("command", ["status", "logs", "stop", "fetch"])
def test_an_unknown_job(server, command, job):
    ended = vlnsf(command, job, "--address", server.url)
    assert ended.code == 2
    assert "`vlnsf status` lists" in ended.err


def test_a_wrong_or_missing_token(server, monkeypatch, tmp_path):
    with pytest.raises(VlnsfError, match="rejected the token from the token argument"):
        Client(server.url, token="wrong")
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    monkeypatch.setenv("HOME", str(tmp_path))
    ended = vlnsf("status", "--address", server.url)
    assert ended.code == 1
    assert "needs a token" in ended.err


def test_a_new_token_is_private_and_found_again(monkeypatch, tmp_path):
    from vlnsf_ray.service.tokens import find_or_create_token, find_token

    monkeypatch.delenv("RAY_AUTH_TOKEN")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert find_token() is None
    assert find_or_create_token() == find_or_create_token() == find_token()
    assert (tmp_path / ".ray" / "auth_token").stat().st_mode & 0o777 == 0o600


def test_addresses_where_no_dashboard_answers(server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(VlnsfError, match="no Ray dashboard answers"):
            Client(f"127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(VlnsfError, match="Ray dashboard"):
        Client(server.address)


@pytest.mark.parametrize("address", ["", "ray://127.0.0.1:1", "http://", "127.0.0.1:x", 8265])
def test_what_is_no_address(address):
    with pytest.raises(InputError, match="address"):
        Client(address)


def test_serving_on_a_busy_port(server):
    from vlnsf_ray.service.serve import free_port

    with pytest.raises(InputError, match="--port: cannot listen"):
        free_port(int(server.url.rpartition(":")[2]))
