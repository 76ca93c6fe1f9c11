"""The build, as a DAG."""

from pathlib import Path
from typing import Any, cast

from prefect import flow
from prefect.futures import as_completed

from datumgrid import progress
from datumgrid.findings import Policy
from datumgrid.interpolation import METHODS
from datumgrid.project.job import Ending, Job, earlier_outcome, open_job, signing_key
from datumgrid.project.publishing import Built, built_deformation, built_shift, publish
from datumgrid.tasks import build as tasks


@flow(name="datumgrid-build", persist_result=False)
def build(
    config: str,
    out: str,
    force: bool = False,
    unattended: bool = False,
    accept: list[str] | None = None,
    strict: bool = False,
) -> Ending:
    """Build and validate a transformation, and publish it if it passes."""
    key = signing_key(Path(out))
    with open_job(Path(config), Path(out), unattended, Policy.of(accept or (), strict)) as job:
        if not force and (outcome := earlier_outcome(job.inputs, job.out, key)):
            return outcome

        built = _build_deformation(job) if job.settings.lists else _build_shift(job)
        progress.step("Writing the report")
        return publish(job, built, key)


def _build_shift(job: Job) -> Built:
    points = tasks.ingest(job)
    network = tasks.fit_helmert(job, points)
    plan = tasks.collect_residuals(job, network)
    methods = plan.value.methods

    # Submitted tasks touch no file, so they can run on other machines. Each grid is exported as it arrives.
    local = [method for method in methods if METHODS[method].reach == "nearest"]
    neighbours: Any = tasks.search_neighbours.submit(plan) if local else None
    whole = [method for method in methods if METHODS[method].reach != "patches"]
    grids: Any = [tasks.make_grid.submit(plan, name, neighbours if name in local else None) for name in whole]

    helmert_shift = tasks.export_model(job, network, plan)
    exported = [tasks.export_grid(job, network, helmert_shift, cast(Any, grid)) for grid in as_completed(grids)]
    for name in (method for method in methods if method not in whole):  # it hands out its own patches
        grid = tasks.make_grid(plan, name, None, on_workers=job.settings.run.dask is not None)
        exported.append(tasks.export_grid(job, network, helmert_shift, grid))
    plan = tasks.recommend(job, network, plan, helmert_shift, exported)
    del helmert_shift.value
    verdict = tasks.validate(job, network, plan, exported, points)
    return built_shift(job, network.value, plan.value, verdict.value)


def _build_deformation(job: Job) -> Built:
    plan = tasks.fit_trajectories(job, tasks.ingest_motion(job))
    components = tasks.make_components(job, plan)
    last_years = tasks.hold_out_last_years(job, plan, components)
    verdict = tasks.validate_deformation(job, plan, tasks.export_deformation(job, plan, components), last_years)
    return built_deformation(job, plan.value, [surface for surface, _ in components.value], verdict.value)
