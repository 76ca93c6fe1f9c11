"""What keeps a schedule well for years: a server that is brought back, no backlog of ticks, and a short history."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound, PrefectException

from datumgrid.errors import DatumgridError
from datumgrid.flows.server import Server

HISTORY = timedelta(days=30)
API_ERRORS = httpx.HTTPError, PrefectException, RuntimeError, OSError
_OUR_FLOWS = "datumgrid", "datumgrid-build"
_LOOK_SECONDS, _PRUNE_SECONDS = 2, 3600
_LONGEST_SILENCE_SECONDS = 90


def drop_missed_ticks(client: SyncPrefectClient, deployment: str) -> None:
    """One run does the work of all that are overdue. The first is kept, since the runner may have taken it."""
    waiting = {"state": {"type": {"any_": ["SCHEDULED"]}}}
    while True:
        runs = _runs_before(client, datetime.now(UTC), waiting, deployment)
        if not _delete(client, [run for run in runs if run.auto_scheduled][1:]):
            return


def prune_history(client: SyncPrefectClient, before: datetime) -> None:
    """Only our own flows' runs, since a PREFECT_HOME may hold others. Their tasks and logs go with them."""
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


class Upkeep:
    """Two threads, so that a call that waits on a dead server cannot delay bringing it back."""

    def __init__(
        self, server: Server, deployment: str, say: Callable[[str], None], give_up: Callable[[], None]
    ) -> None:
        self.failure: DatumgridError | None = None
        self._server, self._deployment, self._say, self._give_up = server, deployment, say, give_up
        self._stopped = threading.Event()
        for work in (self._watch, self._tidy):
            threading.Thread(target=work, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _watch(self) -> None:
        server, heard = self._server, time.monotonic()
        while not self._stopped.wait(_LOOK_SECONDS):
            has_ended, is_due = server.has_ended(), time.monotonic() - heard > _LONGEST_SILENCE_SECONDS / 3
            if not has_ended and is_due and server.answers():
                heard = time.monotonic()
            elif has_ended or time.monotonic() - heard > _LONGEST_SILENCE_SECONDS:
                self._say(f"The Prefect server has stopped. {'Starting it again.' if server.is_own else 'Waiting.'}")
                try:
                    server.restart()
                except DatumgridError as error:
                    self.failure = error
                    self._give_up()
                    return
                heard = time.monotonic()

    def _tidy(self) -> None:
        due = 0.0
        while not self._stopped.wait(5 * _LOOK_SECONDS):
            with suppress(*API_ERRORS), get_client(sync_client=True) as client:
                drop_missed_ticks(client, self._deployment)
                if self._server.is_own and time.monotonic() >= due:  # another's server keeps history by its own rules
                    prune_history(client, datetime.now(UTC) - HISTORY)
                    due = time.monotonic() + _PRUNE_SECONDS
