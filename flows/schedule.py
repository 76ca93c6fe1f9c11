"""The deployment that `datumgrid serve` keeps running."""

import _thread
import asyncio
import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.runner import Runner
from prefect.states import Completed, Failed
from prefect.types.entrypoint import EntrypointType

from datumgrid import progress
from datumgrid.building.config_file import load_config
from datumgrid.building.inputs import StillCopyingError
from datumgrid.building.job import dry_run, earlier_outcome, gather_inputs, signing_key
from datumgrid.building.publishing import push_if_set
from datumgrid.errors import DatumgridError
from datumgrid.flows.runners import run_build
from datumgrid.flows.server import Server, explain, stop_runs
from datumgrid.flows.upkeep import API_ERRORS, Upkeep, drop_missed_ticks

_LOG_INTERVAL_SECONDS, _AGAIN_SECONDS = 3.0, 10.0


@flow(name="datumgrid", persist_result=False)
def rebuild(config: str, out: str, force: bool = False, sign: str | None = None) -> State[Any]:
    """Build if the coordinates or settings have changed since the latest release. `sign` is the path of a key."""
    with progress.listening(_into_the_log()):
        state = _build(Path(config), Path(out), force, sign)
        try:  # whatever became of the build, so that a push that was cut off is finished
            push_if_set(load_config(Path(config)), Path(out))
        except (DatumgridError, OSError) as error:
            return state if str(error) == state.message else Failed(message=f"{error} The build: {state.message}")
    return state


def _build(config: Path, out: Path, force: bool, sign: str | None) -> State[Any]:
    try:
        inputs = gather_inputs(config, unattended=True)
        outcome = None if force else earlier_outcome(inputs, out, signing_key(sign, out))
        if outcome is None:
            dry_run(inputs)
            outcome = run_build(config, out, inputs.config.settings.run, force, True, sign)
    except StillCopyingError as error:
        return Completed(name="Waiting", message=str(error))
    except (DatumgridError, OSError) as error:
        return Failed(message=str(error))
    release = outcome.release
    if outcome.state == "rejected":
        return Failed(name="Rejected", message=f"{' '.join(release.manifest['rejected'])} See {release.folder}.")
    for warning in release.manifest["warnings"] if outcome.state == "published" else []:
        get_run_logger().warning(warning)
    return Completed(name=outcome.state.title(), message=str(release.folder))


def _into_the_log() -> progress.Listener:
    logger, due = get_run_logger(), 0.0

    def log(message: str, is_step: bool) -> None:
        nonlocal due
        if is_step or time.monotonic() >= due:
            due = time.monotonic() + _LOG_INTERVAL_SECONDS
            logger.info(message)

    return log


def serve_forever(
    server: Server, parameters: dict[str, Any], cron: str, announce: Callable[[str], None], say: Callable[[str], None]
) -> None:
    """`parameters` are those of `rebuild`. It ends by KeyboardInterrupt, or where the server cannot be brought back."""
    # One deployment for each output folder, so that several can share a server.
    name = f"rebuild-{hashlib.sha256(parameters['out'].encode()).hexdigest()[:6]}"
    upkeep, is_announced = Upkeep(server, name, say, _thread.interrupt_main), False
    try:
        while True:
            try:
                # `limit` belongs to this process; a limit kept by the server would stay taken after a hard kill.
                runner = Runner(name=name, limit=1, query_seconds=3, pause_on_shutdown=True)
                entrypoint = EntrypointType.MODULE_PATH
                runner.add_flow(rebuild, name=name, cron=cron, parameters=parameters, entrypoint_type=entrypoint)
                with get_client(sync_client=True) as client:
                    drop_missed_ticks(client, name)
                if not is_announced:
                    announce(f"{rebuild.name}/{name}")
                is_announced = True
                asyncio.run(runner.start())
                return
            except (*API_ERRORS, ExceptionGroup) as error:
                if not is_announced:
                    raise explain(error, server.url) from None
                say(f"The schedule has lost its server ({type(error).__name__}), and starts again.")
                stop_runs(server)
                time.sleep(_AGAIN_SECONDS)
    finally:
        upkeep.stop()
        if upkeep.failure:
            raise upkeep.failure
