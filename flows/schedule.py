"""The deployment that `datumgrid serve` keeps running."""

import asyncio
from typing import Any

import click
from prefect.client.orchestration import get_client
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from datumgrid.flows.run import rebuild
from datumgrid.serve.upkeep import drop_missed_ticks


def run_schedule(name: str, cron: str, parameters: dict[str, Any], greeting: str) -> None:
    """Serve the deployment. `parameters` are those of `rebuild`. The greeting is printed once the deployment exists."""
    # `limit` belongs to this process; a limit kept by the server would stay taken after a hard kill.
    runner = Runner(name=name, limit=1, query_seconds=3, pause_on_shutdown=True)
    runner.add_flow(rebuild, name=name, cron=cron, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH)
    with get_client(sync_client=True) as client:
        drop_missed_ticks(client, name)
    click.echo(greeting, nl=False)
    asyncio.run(runner.start())
