"""One run from end to end: fetch, build if anything is new, push, and tell."""

import logging
import os
import time
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import FlowRun, State
from prefect.states import Completed, Failed

from datumgrid import progress
from datumgrid.errors import DatumgridError, InputError
from datumgrid.findings import Policy
from datumgrid.flows.runners import hide_tracebacks, run_build
from datumgrid.project.alerts.sending import load_or_tell, send_alerts
from datumgrid.project.config_file import Config, load_config
from datumgrid.project.finishing import finish
from datumgrid.project.inputs import feeds_of
from datumgrid.project.job import Ending, gather_inputs, outcome_without_building
from datumgrid.project.runs import Run
from datumgrid.release.stored_findings import findings_in
from datumgrid.serve.upkeep import KEY_VARIABLE
from datumgrid.tasks import around as tasks
from datumgrid.tasks.build import Made

_LOG_INTERVAL_SECONDS = 3.0
_STATE_NAMES = {"waiting": "AwaitingApproval"}
_KILLED = "status code"  # in the message of Prefect's runner, where a run's process has died


def _tell_of_a_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """Send the alert that a run's own process could not, as when the system killed it for its memory."""
    config = load_config(Path(flow_run.parameters["config"]))
    if _KILLED in (state.message or "") and config.settings.run.notify:
        error = DatumgridError(f"The run's process died: {state.message}")
        send_alerts(Run(config, Path(flow_run.parameters["out"]), Policy(), error=error))


@flow(name="datumgrid", persist_result=False, on_crashed=[_tell_of_a_crash])
def rebuild(
    config: str, out: str, force: bool = False, accept: list[str] | None = None, strict: bool = False
) -> State[Any]:
    """Build if the coordinates or settings have changed since the latest release. This is the flow to deploy."""
    sign = os.environ.get(KEY_VARIABLE) or None
    with progress.listening(_into_the_log()):
        return _run(config, out, force, Policy.of(accept or (), strict), sign, unattended=True)


@flow(name="datumgrid", persist_result=False)
def by_hand(config: str, out: str, force: bool, accept: list[str], strict: bool, sign: str | None) -> State[Any]:
    """Do the same for `datumgrid build`. Only this flow may name a key, and it is never deployed."""
    return _run(config, out, force, Policy.of(accept, strict), sign, unattended=False)


def _run(config: str, out: str, force: bool, policy: Policy, sign: str | None, unattended: bool) -> State[Any]:
    """Return the run's state, whose data is the `Run`."""
    hide_tracebacks()
    logger = get_run_logger()
    try:
        run = Run(load_or_tell(Path(config), Path(out)), Path(out), policy)
    except InputError as error:
        tasks.record(str(error), Made(None))
        raise
    try:
        run.ending = _fetch_and_build(run.config, run.out, force, policy, Path(sign) if sign else None, unattended)
    except Exception as error:  # even a fault of our own must reach the operator
        run.error = error
        if not isinstance(error, DatumgridError | OSError):
            logger.exception("The build failed")
    finish(run, push=lambda done: tasks.push(Made(done)), alert=lambda done: tasks.alert(Made(done)))
    if run.unsent:
        logger.warning(run.unsent)
    tasks.record(run.verdict, Made(run.ending))
    if run.ending and run.ending.state in ("published", "waiting"):
        _log_findings(run.ending)
    return _state_of(run)


def _fetch_and_build(
    config: Config, out: Path, force: bool, policy: Policy, sign: Path | None, unattended: bool
) -> Ending:
    if feeds_of(config.settings):
        tasks.fetch(Made(config), config.settings.run.settle_seconds if unattended else 0.0)
    inputs = gather_inputs(config.path, policy, unattended)
    return outcome_without_building(inputs, out, sign, force) or run_build(inputs, out, policy, sign, force, unattended)


def _state_of(run: Run) -> State[Any]:
    # Prefect's events take a state's name, so an automation on failed runs would miss any name but Failed.
    if run.has_failed:
        return Failed(message=run.verdict, data=Made(run))
    name = _STATE_NAMES.get(run.ending.state, run.ending.state.title()) if run.ending else "Waiting"
    return Completed(name=name, message=run.verdict, data=Made(run))


def _log_findings(ending: Ending) -> None:
    for finding in findings_in(ending.release):
        is_warning = str(finding) in ending.release.manifest["warnings"]
        get_run_logger().log(logging.WARNING if is_warning else logging.INFO, str(finding))


def _into_the_log() -> progress.Listener:
    logger = get_run_logger()
    due = 0.0

    def log(message: str, is_kept: bool) -> None:
        nonlocal due
        if is_kept or time.monotonic() >= due:
            due = time.monotonic() + _LOG_INTERVAL_SECONDS
            logger.info(message)

    return log
