"""Running the build on threads or on Dask."""

import logging
import os
from pathlib import Path
from typing import Any

import httpx
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from datumgrid.cores import core_count
from datumgrid.errors import DatumgridError
from datumgrid.findings import Policy
from datumgrid.flows.build import build
from datumgrid.installs import needed_by
from datumgrid.project.job import Ending
from datumgrid.project.settings import RunSettings
from datumgrid.serve.child import explain

_MOST_THREADS = 4  # each holds a grid in the making, and more would only wait for the exports


def run_build(config: Path, out: Path, settings: RunSettings, force: bool, unattended: bool, policy: Policy) -> Ending:
    """Run the build flow with the task runner that the settings ask for."""
    runner = _task_runner(settings.dask, core_count())
    try:
        with threadpool_limits(1, "blas"):
            return build.with_options(task_runner=runner)(
                str(config), str(out), force, unattended, policy.accepted_names, policy.strict
            )
    except httpx.HTTPError as error:
        raise explain(error, os.environ["PREFECT_API_URL"]) from None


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
