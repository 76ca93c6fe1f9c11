"""The steps of a build, from the bytes of its inputs to its evaluation. The flow's tasks call these."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from datumgrid import progress
from datumgrid.cores import Spread
from datumgrid.errors import counted
from datumgrid.evaluate.evaluation import Evaluation, Staged, evaluate, write_tables
from datumgrid.findings import Finding, Policy
from datumgrid.fitting import observing
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.helmert_record import describe_fit
from datumgrid.fitting.observing import unknown_names
from datumgrid.fitting.plan import Fit, Plan
from datumgrid.io.grids import proj
from datumgrid.io.stations.files import described_briefly
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.measurements import StationData
from datumgrid.model.observations import OFFSETS, PLACE, SIGMAS
from datumgrid.project.config_file import Config
from datumgrid.project.inputs import Inputs, read_baselines, read_sources
from datumgrid.project.job import Job, latest_release
from datumgrid.release import layout
from datumgrid.release.codec import writing
from datumgrid.release.codec.stations import write_stations
from datumgrid.release.stated_accuracy import stated_accuracy
from datumgrid.release.succession import other_frames


def read(inputs: Inputs) -> StationData:
    """Read the stations and the check points."""
    progress.step("Reading the stations")
    data = read_sources(inputs.settings, inputs.files, inputs.settings.grid.spec.bounds_deg)
    for line in described_briefly(data.readings):
        progress.say(line)
    data = with_config_findings(data, inputs.config, inputs.policy)
    read_baselines(inputs, [])  # so that a model that cannot be compared is named before the work
    progress.say(f"Found {counted(data.stations.places['name'].nunique(), 'station')}")
    return data


def with_config_findings(data: StationData, config: Config, policy: Policy) -> StationData:
    """Hold the stations to the names in a config, and set aside those it holds out.

    Whatever the policy refuses of that, or of reading the files, is refused.
    """
    settings = config.settings
    findings = [*data.stations.findings, *config.findings]
    findings += unknown_names(data.stations, settings.screen, settings.validation.hold_out)
    policy.enforce(findings)
    policy.enforce(data.checkpoints.findings)
    return StationData(replace(data.stations, findings=findings), data.checkpoints, settings.validation.hold_out)


def observe(inputs: Inputs, data: StationData, spread: Spread) -> Plan:
    """Fit the Helmert step or the trajectories, and plan the components."""
    progress.step("Checking the stations against each other")
    settings = inputs.settings
    plan = observing.observe(data.fitted, settings.grid.grids, settings.rules(inputs.policy), spread)
    if plan.trajectories:
        progress.say(f"Fitted the trajectories of {counted(len(plan.trajectories), 'station')}")
    for network in plan.networks:
        used = counted(len(network.rounds[-1].used), "station")
        progress.say(f"Fitted Helmert to {used} in {counted(len(network.rounds), 'round')}")
    if plan.residuals:
        progress.step(f"Making {counted(len(plan.methods), 'grid')} of {plan.residuals.grids.describe_size()}")
    if plan.displacements:
        progress.step(f"Making {counted(len(plan.displacements), 'component')}")
    if plan.geoid:
        progress.step("Making the geoid's grids")
    return plan


def export_grids(job: Job, plan: Plan, grids: Sequence[Fitted]) -> dict[str, Any]:
    """Write one method's grids in every format, if it is usable, and return their statistics."""
    method = grids[0].method
    if any(fitted.failure for fitted in grids):
        progress.say(f"Left out {method}")
        return {}
    model = plan.model(grids)
    statistics = writing.write_grids(job.staging, model, job.labels(model))
    progress.say(f"Wrote {method}")
    return statistics


def export_model(job: Job, fit: Fit) -> Staged:
    """Write the files that a release holds once, and return the staged build with what it is to be held to."""
    progress.step("Writing the model")
    plan = fit.plan
    model = fit.model(fit.recommended if fit.recommended in fit.methods else HELMERT_ONLY)
    helmert_record = {"time": job.settings.time.model_dump()}
    if plan.residuals:
        helmert_record |= describe_fit(plan.residuals.network)
    writing.write_model(job.staging, model, job.labels(model), helmert_record)
    write_stations(job.staging, plan.stations, model.target)
    if plan.displacements:
        _coefficients(plan).to_parquet(job.staging / layout.COEFFICIENTS, index=False)
        _unexplained_steps(plan).to_parquet(job.staging / layout.UNEXPLAINED_STEPS, index=False)

    settings = job.settings
    findings: list[Finding] = []
    baselines = read_baselines(job.inputs, findings)
    previous = latest_release(job.out)
    is_of_other_frames = previous is not None and any(other_frames(previous, settings.frames))
    return Staged(
        folder=job.staging,
        format_version=writing.format_of(model),
        statistics=settings.validation.statistics,
        gate=settings.gate,
        baselines=baselines,
        baseline_findings=findings,
        previous=previous,
        has_previous=(job.out / layout.LATEST).exists() and not is_of_other_frames,
    )


def validate(
    staged: Staged, fit: Fit, data: StationData, exported: Mapping[str, dict[str, Any]], spread: Spread
) -> Evaluation:
    """Evaluate the model from its written files, and add the tables of its errors to them."""
    progress.step("Validating from the written files")
    evaluation = evaluate(staged, fit, data.held, exported, spread)
    write_tables(staged.folder, evaluation)
    accuracy = stated_accuracy(staged.folder / layout.VALIDATION, fit.recommended)
    if accuracy and (staged.folder / proj.BOUND_CRS).exists():
        proj.state_accuracy(staged.folder, accuracy.describe())
    return evaluation


def _coefficients(plan: Plan) -> pd.DataFrame:
    tables = [
        component.stations.reindex(columns=[*PLACE, *OFFSETS, *SIGMAS]).assign(component=component.time.name)
        for component in plan.displacements
    ]
    return pd.concat(tables, ignore_index=True)


def _unexplained_steps(plan: Plan) -> pd.DataFrame:
    rows = [
        (trajectory.series.name, step.before_year, step.after_year, *step.size_m, step.is_listed)
        for trajectory in plan.trajectories
        for step in trajectory.steps
    ]
    return pd.DataFrame(rows, columns=["name", "before_year", "after_year", *OFFSETS, "is_listed"])
