"""The steps of a build. None is cached, since hashing a grid takes longer than making it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from prefect import task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from datumgrid import progress
from datumgrid.building import export
from datumgrid.building.inputs import read_common_points
from datumgrid.building.job import Job
from datumgrid.building.planning import plan_grids
from datumgrid.cores import on_all_cores, on_one_thread
from datumgrid.errors import counted
from datumgrid.fitting import gridding
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.network import Network, fit_network
from datumgrid.geodesy.total_shift import TotalShift
from datumgrid.interpolation.neighbours import Neighbourhoods, search_lattice
from datumgrid.validation import verdict
from datumgrid.validation.summary import short_table

step = task(cache_policy=NO_CACHE, persist_result=False)


@step
def ingest(job: Job) -> tuple[CommonPoints, CommonPoints | None]:
    progress.step("Reading the coordinates")
    stations, checkpoints = read_common_points(job.inputs)
    for each in stations.readings + (checkpoints.readings if checkpoints else []):
        progress.step(f"{each['file']}: {each['reading']}")
    progress.step(f"Matched {counted(len(stations.table), 'station')} in both frames")
    return stations, checkpoints


@step
def fit_helmert(job: Job, stations: CommonPoints) -> Network:
    network = fit_network(stations, job.settings.helmert, job.settings.screen)
    progress.step(
        f"Fitted Helmert to {len(network.rounds[-1].used):,} of them in {counted(len(network.rounds), 'round')}"
    )
    return network


@step
def collect_residuals(job: Job, network: Network) -> GridPlan:
    plan = plan_grids(network, job.settings)
    progress.step(
        f"Making {counted(len(plan.methods), 'grid')} of {plan.lattice.rows:,} x {plan.lattice.columns:,} nodes"
    )
    return plan


@step
def search_neighbours(plan: GridPlan) -> Neighbourhoods:
    return search_lattice(plan.sites, plan.lattice, plan.tuning.neighbours)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="grid {method}")
def make_grid(plan: GridPlan, method: str, neighbourhoods: Neighbourhoods | None, on_workers: bool = False) -> Gridded:
    # The tasks fill the cores already, and one BLAS thread gives the same bits on any number of them.
    threadpool_limits(1, "blas")
    return gridding.make_grid(plan, method, neighbourhoods, _on_workers if on_workers else on_all_cores)


@step
def patches(work: Callable[[], Any]) -> Any:
    return work()


def _on_workers(work: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
    # Inside a partial, or Prefect would search every array of every patch for futures.
    submitted = deque(patches.submit(partial(on_one_thread, work, batch)) for batch in batches)
    while submitted:
        yield submitted.popleft().result()


@step
def export_model(job: Job, network: Network, plan: GridPlan) -> TotalShift:
    return export.export_model(job, network, plan)


@step
def export_grid(job: Job, network: Network, helmert_shift: TotalShift, gridded: Gridded) -> Gridded:
    exported = export.export_grid(job, network, helmert_shift, gridded)
    progress.step(f"{'Left out' if exported.failure else 'Wrote'} {exported.method}")
    return exported


@step
def validate(
    job: Job, network: Network, plan: GridPlan, exported: list[Gridded], checkpoints: CommonPoints | None
) -> verdict.Verdict:
    progress.step("Validating from the written files")
    result = verdict.validate(job.staged, network, plan, exported, checkpoints)
    title, rows = short_table(job.staging)
    create_table_artifact(rows, key="validation", description=title)
    return result
