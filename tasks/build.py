"""The steps of a build. None is cached, since hashing a grid takes longer than making it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from prefect import task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from datumgrid import progress
from datumgrid.building import export
from datumgrid.building.job import Job
from datumgrid.cores import end_workers, on_all_cores, on_one_thread, return_free_memory
from datumgrid.errors import counted
from datumgrid.fitting import gridding
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.network import Network
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.neighbours import Neighbourhoods, search_grids
from datumgrid.model.total_shift import TotalShift
from datumgrid.validation import verdict
from datumgrid.validation.summary import short_table

_T = TypeVar("_T")

step = task(cache_policy=NO_CACHE, persist_result=False)


class Made(Generic[_T]):
    """A task's result, closed to Prefect.

    Prefect draws an edge wherever an argument holds an object that a result held, or has the address of one that has
    been freed. It cannot look inside this, so the edges that it draws are the true ones.
    """

    def __init__(self, value: _T) -> None:
        self.value = value


_Points = Made[tuple[CommonPoints, CommonPoints | None]]  # the stations, and any check points


@step
def ingest(job: Job) -> _Points:
    progress.step("Reading the coordinates")
    stations, checkpoints = job.inputs.points
    for each in stations.readings + (checkpoints.readings if checkpoints else []):
        progress.step(f"{each['file']}: {each['reading']}")
    progress.step(f"Matched {counted(len(stations.table), 'station')} in both frames")
    return Made((stations, checkpoints))


@step
def fit_helmert(job: Job, points: _Points) -> Made[Network]:
    network = job.inputs.network
    progress.step(
        f"Fitted Helmert to {len(network.rounds[-1].used):,} of them in {counted(len(network.rounds), 'round')}"
    )
    return Made(network)


@step
def collect_residuals(job: Job, network: Made[Network]) -> Made[GridPlan]:
    plan = job.inputs.plan
    progress.step(f"Making {counted(len(plan.methods), 'grid')} of {plan.grids.describe_size()}")
    return Made(plan)


@step
def search_neighbours(plan: Made[GridPlan]) -> Made[list[Neighbourhoods]]:
    return Made(search_grids(plan.value.sites, plan.value.grids, plan.value.tuning.neighbours))


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="grid {method}")
def make_grid(
    plan: Made[GridPlan], method: str, neighbours: Made[list[Neighbourhoods]] | None, on_workers: bool = False
) -> Made[Gridded]:
    # The tasks fill the cores already, and one BLAS thread gives the same bits on any number of them.
    threadpool_limits(1, "blas")
    spread = _on_workers if on_workers else on_all_cores
    gridded = gridding.make_grid(plan.value, method, neighbours.value if neighbours else None, spread)
    if METHODS[method].reach == "patches":
        end_workers()
        return_free_memory()
    return Made(gridded)


@step
def patches(work: Callable[[Any], Any], batch: Made[Any]) -> Made[Any]:
    return Made(on_one_thread(work, batch.value))


def _on_workers(work: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
    submitted = deque(patches.submit(work, Made(batch)) for batch in batches)
    while submitted:
        yield submitted.popleft().result().value


@step
def export_model(job: Job, network: Made[Network], plan: Made[GridPlan]) -> Made[TotalShift]:
    return Made(export.export_model(job, network.value, plan.value))


@step
def export_grid(
    job: Job, network: Made[Network], helmert_shift: Made[TotalShift], grid: Made[Gridded]
) -> Made[Gridded]:
    exported = export.export_grid(job, network.value, helmert_shift.value, grid.value)
    del grid.value  # Prefect keeps a task's result until the flow ends
    progress.step(f"{'Left out' if exported.failure else 'Wrote'} {exported.method}")
    return Made(exported)


@step
def validate(
    job: Job, network: Made[Network], plan: Made[GridPlan], exported: list[Made[Gridded]], points: _Points
) -> Made[verdict.Verdict]:
    return_free_memory()
    progress.step("Validating from the written files")
    result = verdict.validate(job.staged, network.value, plan.value, [each.value for each in exported], points.value[1])
    title, rows = short_table(job.staging)
    create_table_artifact(rows, key="validation", description=title)
    return_free_memory()
    return Made(result)
