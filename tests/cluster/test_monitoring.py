"""The metrics, Prometheus, and the two dashboards in a real browser."""

import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
import requests
import yaml

import vlnsf_ray
from tests.cluster.harness import PATIENCE, dashboard_session, finish, wait_for
from tests.programs import chromium_page, require
from vlnsf_ray.service.serve import free_port

ROOT = Path(__file__).parents[2]
STUDIES = 3000
COUNTED = {
    "name": "counted",
    "channel": {"kind": "biawgn", "snr_db": 0},
    "code": {"generators": ["5", "7"]},
    "requirement": {"bits": 8, "max_latency": 80, "epsilon": 1e-2},
    "search": {"n_tot": 24, "n_f": 4, "precision": 1e-4, "max_packets": 10**9},
}


@pytest.fixture(scope="module")
def job(server, tmp_path_factory):
    """A campaign that runs for as long as the tests look at it."""
    job = vlnsf_ray.Client(server.url).submit(
        name="watched",
        out=tmp_path_factory.mktemp("watched"),
        workers=1,
        channel={"kind": "biawgn", "snr_db": {"start": 0, "stop": 3, "count": STUDIES}},
        requirement={"bits": 8, "max_latency": 120, "epsilon": 1e-3},
    )
    yield job
    job.stop()


def test_a_campaign_exports_the_metrics_that_grafana_asks_for(bench, server):
    session = dashboard_session()

    def exported():
        text = ""
        for group in session.get(f"{server.url}/api/prometheus/sd").json():
            for target in group["targets"]:
                with suppress(requests.ConnectionError):
                    text += session.get(f"http://{target}/metrics").text
        lines = re.findall(r'(?m)^ray_vlnsf_(\w+)\{.*campaign="scraped".*\} (\S+)$', text)
        return {name: float(value) for name, value in lines}

    bench.campaign(3, name="scraped")
    bench.order("raise", [0])
    bench.order("hold", [2])
    bench.start("run", "study.json", "--address", server.address, "--workers", 1)
    expected = {"studies_done": 2, "studies_left": 1, "studies_failed": 1, "workers": 1}
    wait_for(lambda: exported().items() >= expected.items(), "the metrics")
    values = wait_for(lambda: "trials_total" in (found := exported()) and found, "the trials")
    assert 8 < values["best_service_time"] < 120
    asked = re.findall(r"ray_vlnsf_(\w+)", (ROOT / "dashboards" / "grafana.json").read_text())
    # This channel's law is exact, so it draws no samples.
    assert set(asked) - values.keys() == {"samples_total"}


@pytest.mark.long
def test_every_grafana_query_has_data_in_a_real_prometheus(server, job, tmp_path):
    configuration = (ROOT / "dashboards" / "prometheus.yml").read_text()
    configuration = configuration.replace("http://127.0.0.1:8265", server.url)
    (tmp_path / "prometheus.yml").write_text(configuration.replace(": 5s", ": 1s"))
    (tmp_path / "auth_token").write_text(os.environ["RAY_AUTH_TOKEN"])
    address = f"127.0.0.1:{free_port(0)}"
    command = [require("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command.append(f"--web.listen-address={address}")
    session = requests.Session()
    session.trust_env = False

    def series(query):
        try:
            answer = session.get(f"http://{address}/api/v1/query", params={"query": query})
        except requests.ConnectionError:
            return []
        assert answer.status_code in (200, 503), answer.text
        return answer.json()["data"]["result"] if answer.ok else []

    def values(query):
        found = wait_for(lambda: series(query.replace("$campaign", "watched")), query)
        return [float(each["value"][1]) for each in found]

    panels = json.loads((ROOT / "dashboards" / "grafana.json").read_text())["panels"]
    queries = {panel["title"]: panel["targets"][0]["expr"] for panel in panels}
    assert all(len(panel["targets"]) == 1 for panel in panels)
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            for title, query in queries.items():
                is_zero = title in ("Failed", "Retries") or "_packets_" in query
                assert len(values(f"({query}) {'==' if is_zero else '>'} 0")) == 1
            assert values(f"{queries['Studies done']} + {queries['Studies left']}") == [STUDIES]
            assert values(queries["Workers"]) == [1]
            assert 8 < values(queries["Best service time"])[0] < 120
            # One series a metric, however many studies there are.
            assert len(series('{__name__=~"ray_vlnsf_.*", campaign="watched"}')) == 11

            coded = vlnsf_ray.Client(server.url).submit(COUNTED, out=tmp_path / "out", workers=1)
            try:
                for query in (each for each in queries.values() if "_packets_" in each):
                    assert len(values(f"({query.replace('$campaign', 'counted')}) > 0")) == 1
            finally:
                coded.stop()
        finally:
            prometheus.kill()


@pytest.mark.long
def test_the_ray_dashboard_shows_the_job_and_its_actors(server, job):
    with chromium_page() as page:
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(f"{server.url}/#/jobs")
        page.get_by_role("textbox", name="Authentication Token").fill(os.environ["RAY_AUTH_TOKEN"])
        page.get_by_role("button", name="Submit").click()
        row = page.get_by_role("row").filter(has_text=job.id)
        row.get_by_text("RUNNING").first.wait_for()
        page.goto(f"{server.url}/#/actors")
        row = page.get_by_role("row").filter(has_text="vlnsf/watched/")
        row.get_by_text("ALIVE").first.wait_for()
        assert "StudyWorker" in row.first.inner_text()


@pytest.mark.long
def test_optuna_dashboard_shows_the_trials(bench):
    results = vlnsf_ray.optimize(
        name="<b>seen</b>",
        out=bench.folder / "out",
        engine="inline",
        channel={"kind": "biawgn", "snr_db": [0, 1]},
        requirement={"bits": 8, "max_latency": 120, "epsilon": 1e-3},
    ).to_pylist()
    trials = vlnsf_ray.load_results(bench.folder / "out", trials=True).to_pylist()
    first = [each for each in trials if each["study"] == results[0]["study"] and each["feasible"]]
    process = bench.start("dashboard", "out", "--port", 0)
    with chromium_page() as page:
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(process.stdout.readline().split()[-1])
        page.get_by_text("<b>seen</b>: biawgn snr_db=1.0").wait_for()
        page.get_by_text("<b>seen</b>: biawgn snr_db=0.0").click()
        page.get_by_text(repr(min(trial["service_time"] for trial in first))).first.wait_for()
    process.send_signal(signal.SIGINT)
    finish(process)


def test_the_kuberay_manifest_holds_a_valid_study_and_this_version_of_ray():
    from importlib.metadata import version

    from vlnsf_ray.spec.campaign import load_campaign
    from vlnsf_ray.spec.files import parse_text

    account, files, job = yaml.safe_load_all((ROOT / "jobs" / "rayjob.yaml").read_text())
    campaign = load_campaign(parse_text(files["data"]["study.toml"], "study.toml"))
    assert len(campaign.studies) == 31 * 3 * 2 * 11
    cluster = job["spec"]["rayClusterSpec"]
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    assert cluster["autoscalerOptions"]["version"] == "v2"
    head = cluster["headGroupSpec"]["template"]["spec"]
    assert account["kind"] == "ServiceAccount"
    assert head["serviceAccountName"] == account["metadata"]["name"]
