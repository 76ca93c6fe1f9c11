"""The build, as a DAG. One flow serves every kind of model."""

from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from datumgrid.findings import Policy
from datumgrid.fitting.plan import ComponentPlan, Plan
from datumgrid.model.measurements import StationData
from datumgrid.project.job import Ending, Job, earlier_outcome, gather_inputs, open_job, signing_key
from datumgrid.project.runs import verdict_of
from datumgrid.tasks import build as tasks
from datumgrid.tasks.build import Made


@flow(name="datumgrid-build", persist_result=False)
def build(
    config: str,
    out: str,
    force: bool = False,
    unattended: bool = False,
    accept: list[str] | None = None,
    strict: bool = False,
    sign: str | None = None,
) -> State[Any]:
    """Build and validate a transformation, and publish it if it passes. `sign` is the path of a secret key."""
    folder = Path(out)
    key = signing_key(Path(sign) if sign else None, folder)
    # A flow's parameters are small JSON, so it reads the inputs for itself, though its caller has looked at them.
    gather = partial(gather_inputs, Path(config), Policy.of(accept or (), strict), unattended)
    while True:
        inputs = Made(gather())
        data = tasks.read(inputs)
        plan, *components = tasks.observe(inputs, data)
        # Bad input has failed by now, and so has left the output folder as it was.
        with open_job(inputs.value, folder, key) as job:
            if gather().fingerprint != job.inputs.fingerprint:
                continue  # they changed while this waited, and it must not publish old coordinates over newer ones
            ending = earlier_outcome(job.inputs, folder, key, force) or _fit_and_publish(
                Made(job), data, plan, components
            )
        state = Failed if ending.state == "rejected" else Completed
        return state(message=verdict_of(ending), data=Made(ending))


def _fit_and_publish(job: Made[Job], data: Made[StationData], plan: Made[Plan], components: list[Made[Any]]) -> Ending:
    uses_dask = job.value.settings.run.uses_dask
    submitted = [_submit_fits(component, plan.value.methods) for component in components]
    grids: dict[str, list[Made[Any]]] = {}
    exported = {}
    for method in plan.value.methods:
        grids[method] = []
        for component, futures in zip(components, submitted, strict=True):
            if method in futures:
                grids[method].append(futures[method].result())
            else:
                grids[method].append(_fit_task(component, method)(component, method, None, uses_dask))
        exported[method] = tasks.export_grids(job, plan, grids[method])

    fit = tasks.recommend(plan, grids)
    staged = tasks.export_model(job, fit)
    evaluation = tasks.validate(staged, fit, data, exported, uses_dask)
    manifest = tasks.describe(job, data, fit, evaluation)
    pages = tasks.draw_pages(job, manifest, fit, evaluation)
    return tasks.publish(job, manifest, pages)


def _submit_fits(component: Made[Any], methods: list[str]) -> dict[str, Any]:
    """Start a component's fits, but for those that hand out their own work. They touch no file, so run anywhere."""
    plan: ComponentPlan = component.value
    neighbours: Any = tasks.search_neighbours.submit(component) if any(map(plan.shares_neighbours, methods)) else None
    if neighbours is not None:
        neighbours.wait()  # Prefect takes an input that is still running for the task's parent, and draws it so
    return {
        method: _fit_task(component, method).submit(
            component, method, neighbours if plan.shares_neighbours(method) else None
        )
        for method in methods
        if not plan.hands_out_work(method)
    }


def _fit_task(component: Made[ComponentPlan], method: str) -> Any:
    # Prefect reads braces in the name of a run as a template, and an earthquake may be called anything.
    name = f"fit {component.value.time.name}, {method}"
    return tasks.fit.with_options(task_run_name=lambda: name)
