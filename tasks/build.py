"""The steps of a build as Prefect tasks. Each does its own work, from its arguments alone."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from prefect import task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from datumgrid.cores import Spread, on_all_cores, on_one_thread
from datumgrid.evaluate import choosing
from datumgrid.evaluate.evaluation import Evaluation, Staged
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.fitting.plan import ComponentPlan, Fit, Plan
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.model.measurements import StationData
from datumgrid.project import publishing, steps
from datumgrid.project.inputs import Inputs
from datumgrid.project.job import Ending, Job

_T = TypeVar("_T")

step = task(cache_policy=NO_CACHE, persist_result=False)  # hashing a grid takes longer than making it


class Made(Generic[_T]):
    """A task's result, closed to Prefect.

    Prefect draws an edge wherever an argument holds an object that a result held, or has the address of one that has
    been freed. It cannot look inside this, so the edges that it draws are the true ones.
    """

    def __init__(self, value: _T) -> None:
        self.value = value


@step
def read(inputs: Made[Inputs]) -> Made[StationData]:
    return Made(steps.read(inputs.value))


@step
def observe(inputs: Made[Inputs], data: Made[StationData]) -> tuple[Made[Plan], *tuple[Made[ComponentPlan], ...]]:
    """Return the plan, and then each of its components, which can go to another machine without the rest."""
    plan = steps.observe(inputs.value, data.value, _spread(inputs.value.settings.run.uses_dask))
    return Made(plan), *map(Made, plan.components)


@step
def search_neighbours(component: Made[ResidualPlan]) -> Made[list[Neighbourhoods]]:
    return Made(component.value.search_neighbours())


@step
def fit(
    component: Made[ComponentPlan], method: str, neighbours: Made[list[Neighbourhoods]] | None, uses_dask: bool = False
) -> Made[Fitted]:
    # The tasks fill the cores already, and one BLAS thread gives the same bits on any number of them.
    threadpool_limits(1, "blas")
    return Made(component.value.fit(method, _spread(uses_dask), neighbours.value if neighbours else None))


@step
def export_grids(job: Made[Job], plan: Made[Plan], grids: list[Made[Fitted]]) -> Made[dict[str, Any]]:
    return Made(steps.export_grids(job.value, plan.value, [fitted.value for fitted in grids]))


@step
def recommend(plan: Made[Plan], grids: dict[str, list[Made[Fitted]]]) -> Made[Fit]:
    by_method = {method: [fitted.value for fitted in grids[method]] for method in grids}
    return Made(choosing.recommend(plan.value, by_method))


@step
def export_model(job: Made[Job], fit: Made[Fit]) -> Made[Staged]:
    return Made(steps.export_model(job.value, fit.value))


@step
def validate(
    staged: Made[Staged],
    fit: Made[Fit],
    data: Made[StationData],
    exported: dict[str, Made[dict[str, Any]]],
    uses_dask: bool,
) -> Made[Evaluation]:
    statistics = {method: exported[method].value for method in exported}
    return Made(steps.validate(staged.value, fit.value, data.value, statistics, _spread(uses_dask)))


@step
def describe(
    job: Made[Job], data: Made[StationData], fit: Made[Fit], evaluation: Made[Evaluation]
) -> Made[dict[str, Any]]:
    manifest = publishing.describe(job.value, data.value, fit.value, evaluation.value)
    create_table_artifact(manifest["summary"]["rows"], key="validation", description=manifest["summary"]["title"])
    return Made(manifest)


@step
def draw_pages(
    job: Made[Job], manifest: Made[dict[str, Any]], fit: Made[Fit], evaluation: Made[Evaluation]
) -> Made[dict[str, str]]:
    return Made(publishing.draw_pages(job.value, manifest.value, fit.value, evaluation.value))


@step
def publish(job: Made[Job], manifest: Made[dict[str, Any]], pages: Made[dict[str, str]]) -> Ending:
    return publishing.publish(job.value, manifest.value, pages.value)


@step
def batch_of_work(work: Callable[[Any], Any], batch: Made[Any]) -> Made[Any]:
    return Made(on_one_thread(work, batch.value))


def _spread(uses_dask: bool) -> Spread:
    return _on_workers if uses_dask else on_all_cores


def _on_workers(work: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
    submitted = deque(batch_of_work.submit(work, Made(batch)) for batch in batches)
    while submitted:
        yield submitted.popleft().result().value
