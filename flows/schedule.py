"""The deployment that `datumgrid serve` keeps running."""

import asyncio
import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.runner import Runner
from prefect.states import Completed, Failed
from prefect.types.entrypoint import EntrypointType

from datumgrid import progress
from datumgrid.building.inputs import StillCopyingError
from datumgrid.building.job import dry_run, earlier_outcome, gather_inputs
from datumgrid.errors import DatumgridError
from datumgrid.flows.runners import run_build

_LOG_INTERVAL_SECONDS = 3.0


@flow(name="datumgrid", persist_result=False)
def rebuild(config: str, out: str, force: bool = False) -> State[Any]:
    """Build if the coordinates or settings have changed since the latest release."""
    try:
        inputs = gather_inputs(Path(config), unattended=True)
        outcome = None if force else earlier_outcome(inputs, Path(out))
        if outcome is None:
            with progress.listening(_into_the_log()):
                dry_run(inputs)
                outcome = run_build(Path(config), Path(out), inputs.config.settings.run, force, unattended=True)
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


def serve_forever(config: Path, out: Path, cron: str, announce: Callable[[str], None]) -> None:
    # One deployment for each output folder, so that several can share a server.
    name = f"rebuild-{hashlib.sha256(str(out).encode()).hexdigest()[:6]}"
    # `limit` belongs to this process; a limit kept by the server would stay taken after a hard kill.
    runner = Runner(name=name, limit=1, query_seconds=3, pause_on_shutdown=True)
    runner.add_flow(
        rebuild,
        name=name,
        cron=cron,
        parameters={"config": str(config), "out": str(out)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    announce(f"{rebuild.name}/{name}")
    asyncio.run(runner.start())
