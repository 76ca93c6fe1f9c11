"""Validating a staged build from its files, and deciding whether it may be published."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from datumgrid import progress
from datumgrid.arrays import Floats
from datumgrid.cores import Spread
from datumgrid.errors import CheckError
from datumgrid.evaluate import cautions, distrust
from datumgrid.evaluate.accuracy import Statistics, to_csv
from datumgrid.evaluate.baselines import Baseline, covering
from datumgrid.evaluate.changes import changes_since
from datumgrid.evaluate.example_point import example_point
from datumgrid.evaluate.gate import Limit, Verdict
from datumgrid.evaluate.kriging_check import check_kriging
from datumgrid.evaluate.series_check import SeriesCheck, check_series
from datumgrid.evaluate.series_news import dropped_rows, with_news
from datumgrid.evaluate.settings import GateSettings
from datumgrid.evaluate.trials import Accuracy, check_trials, forecast_trials, left_out_trials, usable_points
from datumgrid.files import write_text
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.fitting.plan import Fit
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.measurements import Measurements
from datumgrid.model.model import Model
from datumgrid.model.observations import places
from datumgrid.release import layout
from datumgrid.release.codec.checks import FileCheck, check_files
from datumgrid.release.codec.format_2 import stored_helmert_grid
from datumgrid.release.codec.loading import load_files
from datumgrid.release.codec.parameter_files import write_leica_sheet
from datumgrid.release.reading import Release


@dataclass(frozen=True)
class Staged:
    """A build whose model is written, and what it is to be held to."""

    folder: Path
    format_version: int
    statistics: Statistics
    gate: GateSettings
    baselines: list[Baseline]
    baseline_findings: list[Finding]
    previous: Release | None  # the output folder's latest release, if it opens
    has_previous: bool  # whether there is one between the same frames to be compared with, even a damaged one


@dataclass
class Evaluation:
    """What validating a build has measured and found. The gate and the pages read it."""

    models: dict[str, Model]  # by case, as loaded from the files
    shown_case: str  # the recommended method or, if that is unusable, the Helmert step alone
    accuracy: Accuracy
    changes: dict[str, Any] | None
    findings: list[Finding]
    methods: dict[str, dict[str, Any]]  # as in the manifest
    baselines: list[Baseline]  # those that cover any of the points
    cscs_gaps: Floats  # where the shown case's CSCS model differs noticeably, as rows of latitude, longitude and metres
    limits: list[Limit] = field(default_factory=list)  # of the gate
    series: SeriesCheck | None = None  # where the model was made from series
    # These come with a Helmert step and its residuals.
    test_point: dict[str, Any] = field(default_factory=dict)
    distrusted: pd.DataFrame | None = None

    @property
    def model(self) -> Model:
        return self.models[self.shown_case]


def evaluate(
    staged: Staged, fit: Fit, held: Measurements, exported: Mapping[str, dict[str, Any]], spread: Spread
) -> Evaluation:
    """Measure the staged files, check them against other programs, and hold them to the gate.

    `held` had no part in the fit. `exported` has the statistics of each method's files.
    """
    plan = fit.plan
    findings = fit.left_out_findings
    findings += [Finding(finding.kind, f"Check points: {finding}") for finding in held.findings]
    points = usable_points(held, plan, findings)
    findings += staged.baseline_findings
    baselines = covering(staged.baselines, plan.stations[~plan.stations["excluded"]], "station", findings)
    if len(points):
        baselines = covering(baselines, points, "check point", findings)

    models = {case: load_files(staged.folder.joinpath, staged.format_version, case) for case in fit.cases}
    is_usable = fit.recommended in models
    shown_case = fit.recommended if is_usable else HELMERT_ONLY
    previous = staged.previous if is_usable else None
    with ThreadPoolExecutor(2) as pool:  # these spend their time in PROJ, which lets them run together
        changes = pool.submit(changes_since, previous, models[shown_case], staged.folder)
        checks: dict[str, FileCheck] = {}
        for case, check in zip(
            models, pool.map(partial(_check, staged.folder, fit, points), models.values()), strict=True
        ):
            checks[case] = check
            progress.count("Checking grids", len(checks), len(models))
    findings += [Finding(Kind.FAILED_CHECK, check.fault) for check in checks.values() if check.fault]

    methods = {}
    for method in fit.methods:
        described = fit.describe(method) | exported[method]
        methods[method] = described | {"largest_gaps": described.get("largest_gaps", {}) | checks[method].gaps}
    trials = [
        *check_trials(fit, models, held, points, baselines),
        *left_out_trials(fit, baselines),
        *forecast_trials(fit, spread, findings),
    ]
    accuracy = Accuracy(trials, staged.statistics)
    cscs_gaps = checks[shown_case].cscs_gaps
    evaluation = Evaluation(models, shown_case, accuracy, changes.result(), findings, methods, baselines, cscs_gaps)
    if plan.residuals:
        _look_at_residuals(evaluation, plan.residuals, fit)
    if (deformation := evaluation.model.deformation) and (of_series := check_series(plan, held, deformation)):
        evaluation.series = with_news(of_series, previous)
        findings += of_series.findings
    verdict = _judge(evaluation, fit, staged)
    findings += verdict.findings
    evaluation.limits = verdict.limits
    return evaluation


def write_tables(folder: Path, evaluation: Evaluation) -> None:
    """Write what an evaluation adds to a release."""
    accuracy = evaluation.accuracy
    accuracy.checkpoint_errors.to_parquet(folder / layout.CHECKPOINTS, index=False)
    write_text(folder / layout.VALIDATION, to_csv(accuracy.table))
    write_text(folder / layout.CROSS_VALIDATION, to_csv(accuracy.cross_table))
    if accuracy.motion_table is not None:
        write_text(folder / layout.TRIALS, to_csv(accuracy.motion_table))
    if accuracy.block_table is not None:
        write_text(folder / layout.BLOCKS, to_csv(accuracy.block_table))
    if evaluation.series:
        evaluation.series.table.to_parquet(folder / layout.SERIES_CHECK, index=False)
        dropped_rows(evaluation.series).to_parquet(folder / layout.DROPPED_ROWS, index=False)
    if evaluation.distrusted is not None:
        evaluation.distrusted.to_parquet(folder / layout.DISTRUSTED, index=False)
    if ours := stored_helmert_grid(evaluation.model):
        write_leica_sheet(folder, ours.step, ours.coverage.grids, evaluation.test_point)


def _check(folder: Path, fit: Fit, points: pd.DataFrame, model: Model) -> FileCheck:
    """Hold one case's files to PROJ, and a kriging grid to PyKrige."""
    check = check_files(folder, model, places(points), is_recommended=model.main.method == fit.recommended)
    grid = model.helmert_grid.grid if model.helmert_grid else None
    if fit.plan.residuals and grid and "variograms" in grid.fitted and not check.fault:
        try:
            check.gaps["pykrige_m"] = check_kriging(grid, fit.plan.residuals.sites)
        except CheckError as error:
            check.fault = str(error)
    return check


def _look_at_residuals(evaluation: Evaluation, residuals: ResidualPlan, fit: Fit) -> None:
    """Add the test point, the stations that were distrusted, and the cautions on a Helmert step and its grids."""
    network = residuals.network
    accuracy = evaluation.accuracy
    assert accuracy.station_errors is not None
    cases = [model.helmert_grid for model in evaluation.models.values() if model.helmert_grid]
    evaluation.test_point = example_point(network.kept, cases)
    evaluation.distrusted = distrust.distrusted(network, fit.residual_grids, accuracy.station_errors)

    findings = evaluation.findings
    findings += cautions.reading_cautions(network.step, residuals.coverage.extent, fit.recommended, evaluation.methods)
    findings += cautions.model_cautions(residuals, fit.recommended, evaluation.methods, accuracy.cross_table)
    findings += distrust.step_cautions(evaluation.distrusted, residuals.time.per_time)


def _judge(evaluation: Evaluation, fit: Fit, staged: Staged) -> Verdict:
    """Hold the recommended method to the limits on its error and on its change."""
    method = fit.recommended
    verdict = Verdict(evaluation.model.per_time)
    if reason := fit.left_out.get(method):
        text = f"The recommended method, {method}, is unusable: {reason}. Set methods.recommended to another."
        verdict.findings.append(Finding(Kind.FAILED_CHECK, text))
        return verdict
    verdict.judge_rmse(staged.gate, method, evaluation.accuracy.rmse_m(method))
    if staged.has_previous:
        verdict.judge_change(staged.gate, staged.previous, evaluation.changes)
    return verdict
