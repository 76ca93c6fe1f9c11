"""The real Prefect server, a real schedule and a real Dask cluster, all on 127.0.0.1."""

import json
import re
import signal
import sqlite3
import sys
from contextlib import closing, nullcontext
from datetime import UTC, datetime, timedelta
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from unittest import mock
from uuid import uuid4

import httpx
import pytest
from distributed import Client, LocalCluster

from datumgrid import InputError, Transformer
from tests.flows.support import served
from tests.support import (
    AKSN_MOVED_3_CM,
    add_subgrids,
    build_here,
    call,
    drop_in,
    edit,
    latest,
    run,
    serving,
    small_thailand,
    wait_for,
)

pytestmark = pytest.mark.slow

NO_SERVER = {"PREFECT_API_URL": "http://127.0.0.1:1/api"}


def test_the_whole_story(tmp_path):
    config, out, site, home = small_thailand(tmp_path), tmp_path / "out", tmp_path / "www", tmp_path / "home"
    edit(config, "[run]", '[run]\nsettle_seconds = 1\npush = "../www"')
    drop_in(config, "AKSN,16 61 00,104,0")
    call("keygen", tmp_path / "agency")
    (home / ".prefect").mkdir(parents=True)
    # A proxy that is never used, and a range that httpx cannot read.
    bare = {"PREFECT_HOME": "", "HOME": str(home), "XDG_DATA_HOME": "", "ALL_PROXY": "socks5://127.0.0.1:1"}
    bare["NO_PROXY"] = "fd00::/8"
    with served(config, out, "* * * * *", "--sign", tmp_path / "agency.key", env=bare) as serve:
        api = serve.api
        assert serve.deployment == "datumgrid/thailand-itrf2005-to-itrf2008"
        assert re.search(r"Next: (\w{3} [\d-]{10} \d\d:\d\d,? ){3}UTC", "".join(serve.seen))
        assert "<html" in httpx.get(api.removesuffix("api"), follow_redirects=True, timeout=60).text.lower()
        assert_only_its_operator_gets_in(serve, tmp_path / "agency.key")
        serve.start_a_run()
        wait_for(lambda: "Failed" in serve.states(), "the run with a bad file to fail")
        failed = wait_for(lambda: failed_tasks(serve), "the task that read it to show as failed", 20)
        assert failed[0]["name"].startswith("read")
        assert "stations_itrf2008_2027.csv, line 2" in failed[0]["state"]["message"]

        # A build by hand uses the configured server, where its tasks and its table can be seen.
        (tmp_path / "data/raw/stations_itrf2008_2027.csv").unlink()
        server = {"PREFECT_API_URL": api, "PREFECT_API_AUTH_STRING": serve.login}
        run("build", config, "--out", out, "--sign", tmp_path / "agency.key", env=server)
        first = latest(out)
        artifact = serve.request("GET", "/artifacts/validation/latest").json()
        assert json.loads(artifact["data"])[0].items() >= {"case": "untransformed", "RMSE": "141.3"}.items()
        assert latest(site).name == first.name and "push" not in (first / "inputs/thailand.toml").read_text()
        wait_for(lambda: edges(serve) == TRUE_EDGES, "the true DAG", 20)
        assert "Traceback" not in "".join(serve.seen)

        serve.kill_the_server()
        drop_in(config, AKSN_MOVED_3_CM)
        wait_for(lambda: latest(site).name != first.name, "the schedule to publish a second release", 240)
        assert "The Prefect server has stopped" in "".join(serve.seen)

    assert not list((home / ".prefect").iterdir()) and (home / ".local/share/datumgrid/prefect/prefect.db").exists()
    secret = (tmp_path / "agency.key").read_bytes().split()[-1][72:]
    assert not [path for path in tmp_path.glob("*/**/*") if path.is_file() and secret in path.read_bytes()]
    assert secret.decode() not in "".join(serve.seen)
    with serving(site) as url:
        call("pull", url, tmp_path / "mine", "--key", tmp_path / "agency.pub")
    before, after = (Transformer.from_release(each).transform(16.7978, 104.0447) for each in (first, tmp_path / "mine"))
    assert 0.005 < (after.latitude - before.latitude) * 111_000 < 0.031


def assert_only_its_operator_gets_in(serve, key):
    for login in (None, ("datumgrid", "guessed")):
        assert httpx.post(f"{serve.api}/flow_runs/filter", auth=login, timeout=60).status_code == 401
    own_origin = serve.api.removesuffix("/api")
    for origin, allowed in ((own_origin, own_origin), ("https://elsewhere.example", None)):
        answer = serve.request("POST", "/flow_runs/filter", headers={"Origin": origin})
        assert answer.headers.get("access-control-allow-origin") == allowed
    deployment = serve.ask(f"/deployments/name/{serve.deployment}")
    assert key.name not in json.dumps(deployment)
    assert "sign" not in deployment["parameter_openapi_schema"]["properties"]
    assert not [child for child in serve.process.children(recursive=True) if serve.login in " ".join(child.cmdline())]


TRUE_EDGES = {
    "read": set(),
    "observe": {"read"},
    "search_neighbours": {"observe"},
    "fit": {"observe", "search_neighbours"},
    "export_grids": {"observe", "fit"},
    "recommend": {"observe", "fit"},
    "export_model": {"recommend"},
    "validate": {"read", "recommend", "export_grids", "export_model"},
    "describe": {"read", "recommend", "validate"},
    "draw_pages": {"recommend", "validate", "describe"},
    "publish": {"describe", "draw_pages"},
    "push": set(),
    "record": set(),
}


def failed_tasks(serve):
    tasks = serve.ask("/task_runs/filter")
    return [task for task in tasks if task["state_name"] == "Failed" and not task["name"].startswith("datumgrid-build")]


def edges(serve):
    # A tick that starts a build shows it as a task too.
    tasks = [each for each in serve.ask("/task_runs/filter") if not each["name"].startswith("datumgrid-build")]
    names, found = {each["id"]: re.match(r"\w+", each["name"])[0] for each in tasks}, {}
    for each in tasks:
        inputs = [names.get(one["id"]) for given in each["task_inputs"].values() for one in given]
        assert each["name"].startswith(("validate", "recommend")) or len(inputs) == len(set(inputs)), each
        found.setdefault(names[each["id"]], set()).update(inputs)
    return found


def test_missed_ticks_and_old_runs_go_and_then_ctrl_c_in_the_middle_of_a_run(tmp_path, monkeypatch):
    config, out = small_thailand(tmp_path, spacing=60), tmp_path / "out"
    edit(config, "[run]", "[run]\nsettle_seconds = 0")
    home = {"PREFECT_HOME": str(tmp_path / "prefect")}
    monkeypatch.chdir(tmp_path)
    Path("prefect.toml").write_text(f'[server.database]\nconnection_url = "sqlite+aiosqlite:///{tmp_path}/theirs.db"')
    with served(config, out, "0 0 1 1 *", stop_with=signal.SIGINT, env=home) as serve:
        assert not Path("theirs.db").exists()
        deployment, now = serve.ask(f"/deployments/name/{serve.deployment}"), datetime.now(UTC)
        others = serve.ask("/flows/", name="the user's own")["id"]

        def past_run(name, days, path, **more):
            moment = (now - timedelta(days=days)).isoformat()
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": moment}}
            serve.ask(path, name=name, state=state, **more)

        ours = [serve.process, *(each for each in serve.process.children() if "schedules" not in each.cmdline())]
        for each in ours:  # as in downtime
            each.suspend()
        for days in (1, 2, 3, 4):
            past_run(f"tick {days}", days, f"/deployments/{deployment['id']}/create_flow_run")
        past_run("old", 40, "/flow_runs/", flow_id=deployment["flow_id"])
        past_run("recent", 20, "/flow_runs/", flow_id=deployment["flow_id"])
        past_run("not ours", 40, "/flow_runs/", flow_id=others)
        with closing(sqlite3.connect(tmp_path / "prefect" / "prefect.db", timeout=60)) as database, database:
            database.execute("UPDATE flow_run SET auto_scheduled = 1 WHERE name LIKE 'tick%'")  # the API cannot
        serve.process.resume()  # the runner stays suspended, so that it takes no tick before the upkeep has looked

        def names():
            return {each["name"] for each in serve.ask("/flow_runs/filter")}

        wait_for(lambda: not names() & {"tick 1", "tick 2", "tick 3", "old"}, "the backlog and the old run to go")
        assert {"tick 4", "recent", "not ours"} <= names()
        for each in ours:
            each.resume()
        wait_for(out.exists, "the run to start")
    assert "Traceback" not in "".join(serve.seen)


@pytest.mark.parametrize(
    ("expression", "is_taken"),
    [
        *[(each, True) for each in ("*/15 * * * *", "0 3 * * MON-FRI", "30 2 L * *", "0 0 1,15 * 7", "0 0 29 2 *")],
        *[
            (each, False)
            for each in ("hourly", "0 */15 * * * *", "0 0 LW * *", "0 0 */2 * 1", "0 0 31 2 *", "61 * * * *")
        ],
    ],
)
def test_only_schedules_that_prefect_runs_as_meant(expression, is_taken):
    from datumgrid.serve.cron import next_times

    with nullcontext() if is_taken else pytest.raises(InputError, match="not a cron schedule"):
        first, second, third = next_times(expression, 3)
        assert datetime.now(UTC) < first < second < third


def test_a_server_that_answers_and_makes_no_ticks_is_noticed(monkeypatch):
    from datumgrid.serve import upkeep

    client, tick = mock.MagicMock(), mock.Mock(auto_scheduled=True)
    client.__enter__.return_value = client
    client.read_deployment_by_name.return_value = mock.Mock(
        id=uuid4(), paused=False, schedules=[mock.Mock(active=True)]
    )
    client.read_flow_runs.side_effect = [[]] * 5 + [[tick]] * 20 + [[]] * 9
    for name in ("drop_missed_ticks", "prune_history", "time"):
        monkeypatch.setattr(upkeep, name, mock.Mock())
    monkeypatch.setattr(upkeep, "get_client", lambda **_: client)
    with pytest.raises(SystemExit):
        upkeep._tidy("rebuild", "* * * * *", True, sys.exit)
    assert client.read_flow_runs.call_count == 34
    client.read_deployment_by_name.return_value.paused = True
    assert upkeep.is_ticking(client, "rebuild", "* * * * *")


def test_a_bad_schedule_is_refused():
    assert "not a cron schedule" in run("serve", "--cron", "0 0 LW * *", status=2, env=NO_SERVER).stderr


def test_a_server_named_in_a_profile_that_refuses_us(tmp_path):
    class Refusing(SimpleHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

        do_POST = do_GET

    with serving(tmp_path, Refusing) as url:
        (tmp_path / ".prefect").mkdir()
        (tmp_path / ".prefect/profiles.toml").write_text(f'active = "a"\n[profiles.a]\nPREFECT_API_URL = "{url}/api"')
        bare = {"PREFECT_HOME": "", "HOME": str(tmp_path)}
        assert "refused our credentials (401)" in run("build", cwd=tmp_path, env=bare, status=1).stderr


def test_dask_gives_the_same_files_as_one_process(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1800000000")
    config = small_thailand(
        tmp_path,
        ["idw_2", "kriging_spherical", "natural_neighbor", "spline_tension", "collocation", "collocation_local"],
    )
    add_subgrids(config, (100, 13, 101, 14, 60))

    def checksums(name):
        files = json.loads((latest(tmp_path / name) / "manifest.json").read_text())["files"]
        return {name: each for name, each in files.items() if name not in ("inputs/thailand.toml", "report.html")}

    def build(name):
        lines = run("build", config, "--out", tmp_path / name).stderr.splitlines()
        assert all(line.startswith(("[", "Note: ")) for line in lines), lines
        return checksums(name)

    build_here(config, tmp_path / "here")
    expected = checksums("here")
    edit(config, '# dask = "local"', 'dask = "local"')
    assert build("local") == expected
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        edit(config, 'dask = "local"', f'dask = "{cluster.scheduler_address}"')
        assert build("cluster") == expected
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
