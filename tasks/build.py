"""The steps of a build. None is cached, since hashing a grid takes longer than making it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from prefect import task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from datumgrid import progress
from datumgrid.cores import Spread, end_workers, on_all_cores, on_one_thread, return_free_memory
from datumgrid.errors import counted
from datumgrid.evaluate import trials, verdict
from datumgrid.evaluate.choosing import with_recommended
from datumgrid.evaluate.motion_verdict import MotionVerdict, validate_motion
from datumgrid.evaluate.summary import short_table
from datumgrid.fitting import displacements as deformation
from datumgrid.fitting import gridding
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.displacements import MotionPlan
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.motion.components import Surface
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.network import Network
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.neighbours import Neighbourhoods, search_grids
from datumgrid.io.grids.product import Labels
from datumgrid.io.stations.files import described_briefly
from datumgrid.model.deformation import METHOD, Displacement
from datumgrid.model.total_shift import TotalShift
from datumgrid.project import export
from datumgrid.project.job import Job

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
    for line in described_briefly(stations.readings + (checkpoints.readings if checkpoints else [])):
        progress.step(line)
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
def batch_of_work(work: Callable[[Any], Any], batch: Made[Any]) -> Made[Any]:
    return Made(on_one_thread(work, batch.value))


def _on_workers(work: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
    submitted = deque(batch_of_work.submit(work, Made(batch)) for batch in batches)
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
def recommend(
    job: Job,
    network: Made[Network],
    plan: Made[GridPlan],
    helmert_shift: Made[TotalShift],
    exported: list[Made[Gridded]],
) -> Made[GridPlan]:
    made = [each.value for each in exported]
    chosen = with_recommended(network.value, plan.value, made, job.settings.methods.is_pinned)
    if any(gridded.method == chosen.recommended and not gridded.failure for gridded in made):
        export.export_recommended(job, network.value, helmert_shift.value, chosen.recommended)
    return Made(chosen)


@step
def validate(
    job: Job, network: Made[Network], plan: Made[GridPlan], exported: list[Made[Gridded]], points: _Points
) -> Made[verdict.Verdict]:
    return_free_memory()
    progress.step("Validating from the written files")
    result = verdict.validate(job.staged, network.value, plan.value, [each.value for each in exported], points.value[1])
    _keep_table(job)
    return_free_memory()
    return Made(result)


def _keep_table(job: Job) -> None:
    title, rows = short_table(job.staging)
    create_table_artifact(rows, key="validation", description=title)


def _spread_of(job: Job) -> Spread:
    return on_all_cores if job.settings.run.dask is None else _on_workers


_Components = Made[list[tuple[Surface, Displacement]]]


@step
def ingest_motion(job: Job) -> Made[Observed]:
    progress.step("Reading the earthquakes and the stations")
    observed = job.inputs.observed[0]
    for line in described_briefly(observed.readings):
        progress.step(line)
    return Made(observed)


@step
def fit_trajectories(job: Job, observed: Made[Observed]) -> Made[MotionPlan]:
    plan = deformation.plan_components(observed.value, job.settings, _spread_of(job))
    if fits := plan.trajectories.fits:
        progress.step(f"Fitted the trajectories of {counted(len(fits), 'station')}")
    return Made(plan)


@step
def make_components(job: Job, plan: Made[MotionPlan]) -> _Components:
    progress.step(f"Making {counted(len(plan.value.coefficients), 'component')}")
    return Made(deformation.make_components(plan.value, _spread_of(job)))


@step
def hold_out_last_years(job: Job, plan: Made[MotionPlan], components: _Components) -> Made[list[trials.Trial]]:
    own, surfaces = plan.value, [surface for surface, _ in components.value]
    found = trials.last_years_trial(own.observed, own.trajectories, surfaces, own.rules, _spread_of(job))
    end_workers()
    return Made(found)


@step
def export_deformation(job: Job, plan: Made[MotionPlan], components: _Components) -> Made[list[Surface]]:
    settings = job.settings
    labels = Labels(
        settings.title or settings.default_title,
        METHOD,
        settings.frames[0],
        job.created,
        settings.licence,
        settings.credit,
    )
    deformation.export_deformation(job.staging, job.inputs.observed[0], plan.value, components.value, settings, labels)
    return Made([surface for surface, _ in components.value])


@step
def validate_deformation(
    job: Job, plan: Made[MotionPlan], surfaces: Made[list[Surface]], last_years: Made[list[trials.Trial]]
) -> Made[MotionVerdict]:
    progress.step("Validating from the written files")
    own = plan.value
    result = validate_motion(
        job.staged, own.observed, job.inputs.observed[1], own.trajectories, surfaces.value, last_years.value
    )
    _keep_table(job)
    return Made(result)
