"""What keeps a schedule well for years: a server that is brought back, no backlog of ticks, and a short history."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx
from cronsim import CronSim
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound, PrefectException

from datumgrid.serve.child import Server, stop_runs

HISTORY, _DAY = timedelta(days=30), timedelta(days=1)
API_ERRORS = httpx.HTTPError, PrefectException, RuntimeError, OSError
_OUR_FLOWS = "datumgrid", "datumgrid-build"
KEY_VARIABLE = "DATUMGRID_SIGNING_KEY"  # no parameter of the deployment, since whoever starts a run may set those
_SERVER, _SCHEDULER = "The Prefect server", "The Prefect server's scheduler"
_LOOK_SECONDS, _TIDY_SECONDS, _GRACE_SECONDS = 1, 10, 15
_LONGEST_SILENCE_SECONDS, _REMINDER_LOOKS = 90, 360
_NO_TICKS = (
    "Your Prefect server answers, but its scheduler makes no ticks, so nothing is built. Start it with its services, "
    "and look at its log."
)


def drop_missed_ticks(client: SyncPrefectClient, deployment: str) -> None:
    """Delete overdue scheduled runs, since one does the work of all.

    The first is kept, as the runner may have taken it.
    """
    waiting = {"state": {"type": {"any_": ["SCHEDULED"]}}}
    while True:
        runs = _runs_before(client, datetime.now(UTC), waiting, deployment)
        if not _delete(client, [run for run in runs if run.auto_scheduled][1:]):
            return


def prune_history(client: SyncPrefectClient, before: datetime) -> None:
    """Delete old runs of our own flows, with their tasks and logs.

    A PREFECT_HOME may hold other flows, which are left.
    """
    while _delete(client, _runs_before(client, before, {}, None)):
        pass


def _runs_before(client: SyncPrefectClient, moment: datetime, more: Any, deployment: str | None) -> list[Any]:
    return client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": _OUR_FLOWS}}),
        flow_run_filter=FlowRunFilter.model_validate({"expected_start_time": {"before_": moment}, **more}),
        deployment_filter=DeploymentFilter.model_validate({"name": {"any_": [deployment]}}) if deployment else None,
        sort=FlowRunSort.EXPECTED_START_TIME_ASC,
    )


def _delete(client: SyncPrefectClient, runs: list[Any]) -> int:
    for run in runs:
        with suppress(ObjectNotFound):
            client.delete_flow_run(run.id)
    return len(runs)


def is_ticking(client: SyncPrefectClient, deployment: str, cron: str) -> bool:
    """Return whether the server's scheduler does its work, which is to keep the coming ticks on its list.

    It lists none for a deployment that someone has paused, and need not list one that is over a day away.
    """
    now = datetime.now(UTC)
    found = client.read_deployment_by_name(f"{_OUR_FLOWS[0]}/{deployment}")
    if found.paused or not any(each.active for each in found.schedules) or next(CronSim(cron, now)) > now + _DAY:
        return True
    coming = client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate({"expected_start_time": {"after_": now}}),
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [found.id]}}),
    )
    return any(run.auto_scheduled for run in coming)


def serve_forever(server: Server, warn: Callable[[str], None], **schedule: Any) -> None:
    """Keep the server and the schedule running until KeyboardInterrupt, or until no server can be had.

    `schedule` holds the arguments of `run_schedule`.
    """
    stalled = threading.Event()
    upkeep = (
        schedule["name"],
        schedule["cron"],
        server.is_own,
        stalled.set if server.is_own else lambda: warn(_NO_TICKS),
    )
    threading.Thread(target=_tidy, args=upkeep, daemon=True).start()
    while True:
        command = [sys.executable, "-P", "-m", "datumgrid.flows.schedule_process"]
        # The greeting holds the login, and any user of a machine may list its command lines.
        runner = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=os.environ | {"DATUMGRID_SCHEDULE": json.dumps(schedule)}
        )
        try:
            fault = _watch(server, runner, stalled)
        except KeyboardInterrupt:
            runner.terminate()  # it pauses its schedule as it goes
            with suppress(subprocess.TimeoutExpired):
                runner.wait(_GRACE_SECONDS)
            raise
        finally:
            # A run that was starting as the server died can hold the runner's one place for ever. So all start afresh.
            stop_runs(server)
        warn(f"{fault} has stopped. Starting again.")
        if stalled.is_set() or server.has_ended() or not server.answers():
            server.restart()
            stalled.clear()
        time.sleep(0 if fault in (_SERVER, _SCHEDULER) and server.is_own else _TIDY_SECONDS)
        schedule["greeting"] = ""


def _watch(server: Server, runner: "subprocess.Popen[bytes]", stalled: threading.Event) -> str:
    """Wait until the server, its scheduler or our schedule stops, and return which."""
    heard = time.monotonic()
    while not server.has_ended() and time.monotonic() - heard < _LONGEST_SILENCE_SECONDS:
        if runner.poll() is not None:
            return "The schedule"
        if stalled.is_set():
            return _SCHEDULER
        time.sleep(_LOOK_SECONDS)
        if time.monotonic() - heard > _LONGEST_SILENCE_SECONDS / 3 and server.answers():
            heard = time.monotonic()
    return _SERVER


def _tidy(deployment: str, cron: str, is_own_server: bool, on_stall: Callable[[], None]) -> None:
    """Do the upkeep on a thread of its own, so that a call that waits on a dead server cannot delay restarting it."""
    idle_looks = 0
    while True:
        time.sleep(_TIDY_SECONDS)
        with suppress(*API_ERRORS), get_client(sync_client=True) as client:
            drop_missed_ticks(client, deployment)
            idle_looks = 0 if is_ticking(client, deployment, cron) else idle_looks + 1
            if idle_looks * _TIDY_SECONDS >= _LONGEST_SILENCE_SECONDS:
                idle_looks = 0 if is_own_server else -_REMINDER_LOOKS
                on_stall()
            if is_own_server:  # someone else's server keeps history by its own rules
                prune_history(client, datetime.now(UTC) - HISTORY)
