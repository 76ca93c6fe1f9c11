"""prefect.yaml, with Prefect's own server, worker and automations, all on 127.0.0.1."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from tests.flows.support import Serving
from tests.servers import PASSWORD, TOKEN, feed_server, webhook
from tests.support import RAW, ROOT, call, edit, latest, small_thailand, wait_for

pytestmark = pytest.mark.slow

PREFECT = [sys.executable, "-m", "prefect"]
LOGIN = "agency:login"


@contextmanager
def running(home, environment, *arguments):
    with (home / f"{arguments[0]}.log").open("w") as log:
        process = subprocess.Popen([*PREFECT, *arguments], cwd=home, env=environment, stdout=log, stderr=log)
    try:
        yield
    finally:
        for started in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                started.kill()
        process.wait()
        print((home / f"{arguments[0]}.log").read_text())


@contextmanager
def deployed(home):
    """Does what docs/prefect.md says, and yields a way to the server."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    api = f"http://127.0.0.1:{port}/api"
    environment = os.environ | dict.fromkeys(("PREFECT_API_AUTH_STRING", "PREFECT_SERVER_API_AUTH_STRING"), LOGIN)
    environment |= {"PREFECT_API_URL": api, "PREFECT_HOME": str(home / "prefect"), "DO_NOT_TRACK": "1"}
    environment |= {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DATUMGRID_SIGNING_KEY": str(home / "agency.key")}
    environment["PREFECT_WORKER_QUERY_SECONDS"] = "1"
    server = Serving(login=LOGIN, api=api, deployment="datumgrid/thailand-itrf2005-to-itrf2008")
    shutil.copy(ROOT / "prefect.yaml", home)
    with ExitStack() as stack:
        stack.enter_context(
            running(home, environment, "server", "start", "--host=127.0.0.1", f"--port={port}", "--no-ui")
        )
        wait_for(server.answers, "the server")
        stack.enter_context(running(home, environment, "worker", "start", "--pool=datumgrid", "--type=process"))
        wait_for(lambda: server.ask("/work_pools/filter"), "the worker's pool")
        deploy = [*PREFECT, "--no-prompt", "deploy", "--all"]
        done = subprocess.run(deploy, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        yield server


def automation_on_failure(server):
    """An automation on failed runs, as Prefect's page makes it. What it does leaves a mark in the events."""
    trigger = {"type": "event", "expect": ["prefect.flow-run.Failed"], "posture": "Reactive", "threshold": 1}
    trigger |= {"match": {"prefect.resource.id": "prefect.flow-run.*"}, "for_each": ["prefect.resource.id"]}
    server.ask("/automations/", name="on failure", trigger=trigger, actions=[{"type": "do-nothing"}])

    def times_fired():
        wanted = {"event": {"name": ["prefect.automation.triggered"]}}
        return len(server.ask("/events/filter", filter=wanted)["events"])

    return times_fired


def test_a_worker_fetches_signs_and_tells_and_a_rejection_is_a_failure(tmp_path):
    config, out = small_thailand(tmp_path, ["kriging_spherical"], spacing=1200), tmp_path / "data" / "processed"
    call("keygen", tmp_path / "agency")
    with feed_server(tmp_path / "served") as feed, webhook() as hook, deployed(tmp_path) as server:
        feed.put("stations.csv", (RAW / "stations_itrf2008.csv").read_bytes())
        edit(config, "../data/raw/stations_itrf2008*", f"{feed.url}/stations*.csv")
        edit(config, "[run]", f'[run]\nsettle_seconds = 0\nnotify = ["{hook.url}"]')
        edit(config, "max_change_m = 0.10", "max_change_m = 0.002")
        times_fired = automation_on_failure(server)

        pages = iter([b"<html>busy</html>"] * 2)
        feed.faults["stations.csv"] = lambda: next(pages, (RAW / "stations_itrf2008.csv").read_bytes())
        first = server.ended(server.start_a_run())
        assert first["state_name"] == "Published" and hook.titles() == ["a new release"]
        call("verify", out, "--key", tmp_path / "agency.pub")
        tasks = wait_for(lambda: tasks_of(server, first["id"], "record"), "the run's tasks")
        assert tasks[0]["name"].startswith("fetch") and tasks[0]["run_count"] == 2 and not times_fired()

        feed.put("stations_new_<b>.csv", "name,latitude,longitude\nAKSN,16 47 52.19915,104 02 41.07139\n")
        second = server.ended(server.start_a_run())
        [subflow] = server.ask("/flow_runs/filter", flow_runs={"parent_flow_run_id": {"any_": [second["id"]]}})
        for flow_run in (second, subflow):
            assert flow_run["state_name"] == "Failed" and flow_run["state"]["message"].startswith(
                "Rejected: The result"
            )
        wait_for(lambda: times_fired() == 2, "the automation to catch the run and its subflow", 60)
        assert hook.titles() == ["a build was rejected"] and latest(out).name in first["state"]["message"]

        artifact = server.request("GET", "/artifacts/verdict/latest").json()
        assert artifact["flow_run_id"] == second["id"]
        expected = "Rejected: ", "report.html", "against a limit of 2.0", r"stations\_new\_\<b\>.csv", "- stations: "
        assert all(text in artifact["data"] for text in expected), artifact["data"]
    kept = [tmp_path / "worker.log", *tmp_path.glob("prefect/prefect.db*")]
    assert not [path for path in kept for secret in (PASSWORD, TOKEN) if secret.encode() in path.read_bytes()]


def tasks_of(server, run_id, last):
    """A run's tasks in order of time, once the last is among them."""
    tasks = server.ask("/task_runs/filter", flow_runs={"id": {"any_": [run_id]}}, sort="EXPECTED_START_TIME_ASC")
    return any(task["name"].startswith(last) for task in tasks) and tasks
