"""The deployment that `datumgrid serve` keeps running."""

import asyncio
import logging
import os
import time
from pathlib import Path
from typing import Any

import click
from prefect import flow, get_run_logger
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.runner import Runner
from prefect.states import Completed, Failed
from prefect.types.entrypoint import EntrypointType

from datumgrid import progress
from datumgrid.errors import DatumgridError
from datumgrid.findings import Policy
from datumgrid.flows.runners import run_build
from datumgrid.project.config_file import load_config
from datumgrid.project.inputs import StillCopyingError
from datumgrid.project.job import gather_inputs, outcome_without_building
from datumgrid.project.pushing import push_if_set
from datumgrid.release.stored_findings import findings_in
from datumgrid.serve.upkeep import KEY_VARIABLE, drop_missed_ticks

_LOG_INTERVAL_SECONDS = 3.0


@flow(name="datumgrid", persist_result=False)
def rebuild(
    config: str, out: str, force: bool = False, accept: list[str] | None = None, strict: bool = False
) -> State[Any]:
    """Build if the coordinates or settings have changed since the latest release."""
    with progress.listening(_into_the_log()):
        state = _build(Path(config), Path(out), force, accept or [], strict)
        try:  # whatever became of the build, so that a push that was cut off is finished
            push_if_set(load_config(Path(config)), Path(out), accept or [])
        except (DatumgridError, OSError) as error:
            return state if str(error) == state.message else Failed(message=f"{error} The build: {state.message}")
    return state


def _build(config: Path, out: Path, force: bool, accept: list[str], strict: bool) -> State[Any]:
    try:
        policy = Policy.of(accept, strict)
        sign = Path(os.environ[KEY_VARIABLE]) if os.environ.get(KEY_VARIABLE) else None
        inputs = gather_inputs(config, policy, unattended=True)
        outcome = outcome_without_building(inputs, out, sign, force) or run_build(
            inputs, out, policy, sign, force, unattended=True
        )
    except StillCopyingError as error:
        return Completed(name="Waiting", message=str(error))
    except (DatumgridError, OSError) as error:
        return Failed(message=str(error))
    release = outcome.release
    if outcome.state == "rejected":
        return Failed(name="Rejected", message=f"{' '.join(release.manifest['rejected'])} See {release.folder}.")
    for finding in findings_in(release) if outcome.state == "published" else []:
        is_warning = str(finding) in release.manifest["warnings"]
        get_run_logger().log(logging.WARNING if is_warning else logging.INFO, str(finding))
    return Completed(name=outcome.state.title(), message=str(release.folder))


def _into_the_log() -> progress.Listener:
    logger, due = get_run_logger(), 0.0

    def log(message: str, is_step: bool) -> None:
        nonlocal due
        if is_step or time.monotonic() >= due:
            due = time.monotonic() + _LOG_INTERVAL_SECONDS
            logger.info(message)

    return log


def run_schedule(name: str, cron: str, parameters: dict[str, Any], greeting: str) -> None:
    """Serve the deployment. `parameters` are those of `rebuild`. The greeting is printed once the deployment exists."""
    # `limit` belongs to this process; a limit kept by the server would stay taken after a hard kill.
    runner = Runner(name=name, limit=1, query_seconds=3, pause_on_shutdown=True)
    runner.add_flow(rebuild, name=name, cron=cron, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH)
    with get_client(sync_client=True) as client:
        drop_missed_ticks(client, name)
    click.echo(greeting, nl=False)
    asyncio.run(runner.start())
