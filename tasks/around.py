"""The tasks around a build: fetching before it, and pushing and telling after it. Those that use the network retry."""

from typing import Any

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from datumgrid.errors import CheckError, DatumgridError, InputError
from datumgrid.pages.artifact import render_artifact
from datumgrid.project.alerts.matters import gate_lines
from datumgrid.project.alerts.sending import send_alerts
from datumgrid.project.config_file import Config
from datumgrid.project.finding_files import StillCopyingError
from datumgrid.project.inputs import feeds_of, fetch_feeds
from datumgrid.project.job import Ending
from datumgrid.project.runs import Run, push_latest
from datumgrid.tasks.build import Made, step

_RETRY_DELAYS_SECONDS = [1.0, 3.0, 9.0]


def _may_pass(_task: Any, _task_run: Any, state: State[Any]) -> bool:
    """Return whether another try could end otherwise. It could not after a refusal."""
    error = state.data
    is_settled = isinstance(error, InputError | CheckError | StillCopyingError)
    return isinstance(error, DatumgridError | OSError) and not is_settled


over_the_network = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(_RETRY_DELAYS_SECONDS),
    retry_delay_seconds=_RETRY_DELAYS_SECONDS,
    retry_condition_fn=_may_pass,
)


@over_the_network
def fetch(config: Made[Config], settle_seconds: float) -> None:
    settings = config.value.settings
    fetch_feeds(settings, feeds_of(settings), settle_seconds)


@over_the_network
def push(run: Made[Run]) -> None:
    push_latest(run.value)


@over_the_network
def alert(run: Made[Run]) -> None:
    send_alerts(run.value)


@step
def record(verdict: str, ending: Made[Ending | None]) -> None:
    manifest = ending.value.release.manifest if ending.value else None
    markdown = render_artifact(verdict, manifest, gate_lines(manifest) if manifest else [])
    create_markdown_artifact(markdown, key="verdict", description="The verdict, the changes and the findings")
