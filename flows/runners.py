"""Running the build on threads or on Dask."""

import logging
import os
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from datumgrid.cores import core_count
from datumgrid.errors import DatumgridError
from datumgrid.findings import Policy
from datumgrid.flows.build import build
from datumgrid.installs import needed_by
from datumgrid.project.inputs import Inputs
from datumgrid.project.job import Ending
from datumgrid.serve.child import explain

_MOST_THREADS = 4  # each holds a grid in the making, and more would only wait for the exports


def run_build(inputs: Inputs, out: Path, policy: Policy, sign: Path | None, force: bool, unattended: bool) -> Ending:
    """Run the build flow with the task runner that the settings ask for."""
    flow = build.with_options(task_runner=_task_runner(inputs.settings.run.dask, core_count()))
    key_path = str(sign) if sign else None
    parameters = str(inputs.config.path), str(out), force, unattended, policy.accepted_names, policy.strict, key_path
    with threadpool_limits(1, "blas"):
        ending: Ending = outcome_of(flow, *parameters)
    return ending


def outcome_of(flow: Flow[..., Any], *parameters: Any) -> Any:
    """Run a flow whose state holds what it made, even if that state is a failure. An error of the flow's is raised."""
    try:
        made = flow(*parameters, return_state=True).result(raise_on_failure=False)
    except httpx.HTTPError as error:
        raise explain(error, os.environ["PREFECT_API_URL"]) from None
    if isinstance(made, BaseException):
        raise made
    return made.value


def hide_tracebacks() -> None:
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_without_traceback)


def _without_traceback(record: logging.LogRecord) -> bool:
    """Have an error that a user can act on logged with its message alone."""
    if record.exc_info and isinstance(record.exc_info[1], DatumgridError | OSError):
        record.exc_info = None
    return True


def _task_runner(dask: str | None, workers: int) -> TaskRunner[Any]:
    if dask is None:
        return ThreadPoolTaskRunner(max_workers=min(workers, _MOST_THREADS))
    with needed_by("run.dask"):
        from prefect_dask.task_runners import DaskTaskRunner
    from distributed import Client

    if dask == "local":
        # Dask's own defaults listen on every interface.
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
        cluster = {
            "n_workers": max(2, workers),
            "threads_per_worker": 1,
            "processes": True,
            "silence_logs": logging.CRITICAL,
        }
        return DaskTaskRunner(cluster_kwargs=cluster | loopback)
    try:
        Client(dask, timeout=15, set_as_default=False).close()  # type: ignore[no-untyped-call]
    except OSError:
        raise DatumgridError(f"No Dask scheduler answers at {dask}. Start it, or correct run.dask.") from None
    return DaskTaskRunner(address=dask)
