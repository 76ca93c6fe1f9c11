"""The real Prefect server, a real schedule and a real Dask cluster, all on 127.0.0.1."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import httpx
import psutil
import pytest
from distributed import Client, LocalCluster

from tests.support import AKSN_MOVED_3_CM, drop_in, edit, latest, run, serving, small_thailand, start, wait_for

pytestmark = pytest.mark.slow


@contextmanager
def served(config, out, cron, stop_with):
    """Yields the API's address and the deployment's name, then checks that the signal leaves no process."""
    process, seen = start("serve", config, "--out", out, "--cron", cron, "--port", "0"), []
    children = []
    try:
        for line in process.stdout:
            seen.append(line)
            if found := re.search(r"PREFECT_API_URL=(\S+) prefect deployment run '(.+)'", line):
                break
        assert found, "".join(seen)
        reader = threading.Thread(target=seen.extend, args=(process.stdout,), daemon=True)
        reader.start()
        yield found.groups()
        children = psutil.Process(process.pid).children(recursive=True)
        listening = [c.laddr.ip for p in children for c in p.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
        process.send_signal(stop_with)
        assert process.wait(90) == 0
        assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
        reader.join(10)
        assert "Traceback" not in "".join(seen)
    finally:
        process.terminate()
        process.wait(90)
        print("".join(seen))


def states(api):
    return [each["state_name"] for each in httpx.post(f"{api}/flow_runs/filter", json={}, timeout=60).json()]


def start_by_hand(api, deployment):
    command = [sys.executable, "-m", "prefect", "deployment", "run", deployment]
    subprocess.run(
        command, env={**os.environ, "PREFECT_API_URL": api, "DO_NOT_TRACK": "1"}, check=True, capture_output=True
    )


def test_the_whole_story(tmp_path):
    config, out = small_thailand(tmp_path), tmp_path / "out"
    edit(config, "[run]", "[run]\nsettle_seconds = 1")
    drop_in(config, "AKSN,16 61 00,104,0")
    with served(config, out, "* * * * *", signal.SIGTERM) as (api, deployment):
        assert "<html" in httpx.get(api.removesuffix("api"), follow_redirects=True, timeout=60).text.lower()
        start_by_hand(api, deployment)
        wait_for(lambda: "Failed" in states(api), "the run with a bad file to fail")

        # A build by hand uses the configured server, where its tasks and its table can be seen.
        (tmp_path / "data/raw/stations_itrf2008_2027.csv").unlink()
        run("build", config, "--out", out, env={"PREFECT_API_URL": api})
        first = latest(out)
        artifact = httpx.get(f"{api}/artifacts/validation/latest", timeout=60).json()
        assert json.loads(artifact["data"])[0].items() >= {"case": "untransformed", "RMSE": "141.3"}.items()

        drop_in(config, AKSN_MOVED_3_CM)
        wait_for(lambda: latest(out) != first, "the schedule to publish a second release", 240)
        tasks = {each["name"] for each in httpx.post(f"{api}/task_runs/filter", json={}, timeout=60).json()}
        assert {"grid idw_2", "grid kriging_spherical"} <= tasks

    with serving(out) as url:
        run("pull", url, tmp_path / "mine")
    before, after = (
        float(
            run("transform", "-", "--release", folder, stdin="lat,lon\n16.7978,104.0447")
            .stdout.split()[1]
            .split(",")[1]
        )
        for folder in (first, tmp_path / "mine")
    )
    assert 0.005 < (after - before) * 111_000 < 0.031


def test_ctrl_c_in_the_middle_of_a_run(tmp_path):
    config, out = small_thailand(tmp_path, spacing=60), tmp_path / "out"
    edit(config, "[run]", "[run]\nsettle_seconds = 0")
    with served(config, out, "0 0 1 1 *", signal.SIGINT) as (api, deployment):
        start_by_hand(api, deployment)
        wait_for(lambda: list(out.glob(".staging-*")), "the run to start")


def test_a_bad_schedule_is_refused():
    assert "not a cron schedule" in run("serve", "--cron", "hourly", status=2).stderr


def test_dask_gives_the_same_files_as_threads(tmp_path):
    config = small_thailand(
        tmp_path,
        ["idw_2", "kriging_spherical", "natural_neighbor", "spline_tension", "collocation", "collocation_local"],
    )

    def build(name):
        done = run("build", config, "--out", tmp_path / name, env={"SOURCE_DATE_EPOCH": "1800000000"})
        assert all(line.startswith(("[", "Warning: Filled")) for line in done.stderr.splitlines()), done.stderr
        files = json.loads((latest(tmp_path / name) / "manifest.json").read_text())["files"]
        return {
            name: checksum for name, checksum in files.items() if name not in ("inputs/thailand.toml", "report.html")
        }

    threaded = build("threads")
    edit(config, '# dask = "local"', 'dask = "local"')
    assert build("local") == threaded
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        edit(config, 'dask = "local"', f'dask = "{cluster.scheduler_address}"')
        assert build("cluster") == threaded
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
