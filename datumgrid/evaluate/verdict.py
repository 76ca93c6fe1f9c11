"""Validating a staged build from its files, and deciding whether it may be published."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datumgrid import progress
from datumgrid.arrays import Floats
from datumgrid.errors import CheckError, counted, list_names
from datumgrid.evaluate import accuracy, cautions, distrust
from datumgrid.evaluate.baselines import Baseline, covering
from datumgrid.evaluate.changes import changes_since_latest
from datumgrid.evaluate.cross_validation import cross_validation_errors, over_all_stations
from datumgrid.evaluate.example_point import ExamplePoint
from datumgrid.evaluate.gate import gate_on_change, gate_on_rmse
from datumgrid.evaluate.kriging_check import check_kriging
from datumgrid.evaluate.settings import GateSettings, ValidationSettings
from datumgrid.files import write_text
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import coordinates
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.network import Network
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_grid import HELMERT_ONLY, HelmertGrid
from datumgrid.release import layout
from datumgrid.release.codec import checks as file_checks
from datumgrid.release.codec.helmert_grids import load_helmert_grid, model_of, velocities_of
from datumgrid.release.reading import Release


@dataclass(frozen=True)
class Staged:
    """A build whose grids are written, and the output folder that it would join."""

    folder: Path
    out: Path
    extent: GridSpec
    validation: ValidationSettings
    gate: GateSettings
    baselines: list[Baseline]
    baseline_findings: list[Finding]
    previous: Release | None  # the latest in `out`, if it opens
    has_previous: bool  # whether there is one between the same frames to be compared with, even a damaged one

    def gate_findings(
        self, method: str, rmse_m: float, changes: dict[str, Any] | None, per_time: str
    ) -> Iterator[Finding]:
        """Hold the build to the limits on its error and on its change."""
        yield from gate_on_rmse(self.gate, method, rmse_m, per_time)
        if self.has_previous:
            yield from gate_on_change(self.gate, self.previous, changes, per_time)


@dataclass
class Verdict:
    """What validating a build has measured and found."""

    findings: list[Finding] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)  # how each input was read
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    baselines: list[Baseline] = field(default_factory=list)  # those that cover any of the points
    recommended: HelmertGrid | None = None  # as loaded from its files
    test_point: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] | None = None
    distrusted: pd.DataFrame = field(default_factory=pd.DataFrame)
    cscs_gaps: Floats = field(default_factory=lambda: np.empty((3, 0)))  # where the recommended method's is noticeable
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    cross_table: pd.DataFrame = field(default_factory=pd.DataFrame)
    errors: pd.DataFrame = field(default_factory=pd.DataFrame)  # the point errors behind `table`
    station_errors: pd.DataFrame = field(default_factory=pd.DataFrame)  # by leave-one-out, at every station

    @property
    def has_checkpoints(self) -> bool:
        return self.table is not self.cross_table

    def rmse_m(self, case: str) -> float:
        return float(self.table.set_index("case")["rmse_m"][case])


def validate(
    staged: Staged, network: Network, plan: GridPlan, exported: list[Gridded], checkpoints: CommonPoints | None
) -> Verdict:
    """Measure the accuracy of the staged files, and check them against other programs."""
    exported = sorted(exported, key=lambda each: plan.methods.index(each.method))
    verdict = Verdict(left_out={each.method: each.failure for each in exported if each.failure})
    verdict.findings += [
        Finding(Kind.METHODS, f"Left out {method}: {reason}.") for method, reason in verdict.left_out.items()
    ]
    for purpose, readings in (
        ("stations", network.readings),
        ("checkpoints", checkpoints.readings if checkpoints else []),
    ):
        verdict.readings += [{"purpose": purpose, **each} for each in readings]
    usable = [each for each in exported if not each.failure]
    points = _usable_checkpoints(checkpoints, network, staged.extent, verdict.findings)
    verdict.findings += staged.baseline_findings
    verdict.baselines = covering(staged.baselines, network.kept, "station", verdict.findings)
    if len(points):
        verdict.baselines = covering(verdict.baselines, points, "check point", verdict.findings)
    with ThreadPoolExecutor(1) as pool:  # both spend their time in PROJ, which lets them run together
        changes = pool.submit(changes_since_latest, staged.out, staged.folder, plan.recommended)
        at_checkpoints = _check_files(staged, network, plan, usable, points, verdict)
    verdict.changes = changes.result()
    verdict.findings += cautions.reading_cautions(network.step, staged.extent, plan.recommended, verdict.methods)
    at_stations, verdict.station_errors = cross_validation_errors(network, plan, usable, verdict.baselines)

    settings = staged.validation.statistics
    verdict.errors = at_checkpoints if len(points) else at_stations
    compared = pd.DataFrame(accuracy.summarise(at_stations, "cross_validation", settings))
    verdict.table = verdict.cross_table = compared.join(over_all_stations(verdict.station_errors))
    verdict.findings += cautions.model_cautions(plan, verdict.methods, compared)
    verdict.distrusted = distrust.distrusted(network, usable, verdict.station_errors)
    verdict.distrusted.to_parquet(staged.folder / layout.DISTRUSTED, index=False)
    verdict.findings += distrust.step_cautions(verdict.distrusted, plan.time.per_time)
    if len(points):
        verdict.table = pd.DataFrame(accuracy.summarise(at_checkpoints, "checkpoints", settings))
    at_checkpoints.to_parquet(staged.folder / layout.CHECKPOINTS, index=False)
    for name, table in ((layout.VALIDATION, verdict.table), (layout.CROSS_VALIDATION, verdict.cross_table)):
        write_text(staged.folder / name, accuracy.to_csv(table.to_dict("records")))
    _judge(staged, plan.recommended, plan.time.per_time, verdict)
    return verdict


def _judge(staged: Staged, recommended: str, per_time: str, verdict: Verdict) -> None:
    if recommended in verdict.left_out:
        text = (
            f"The recommended method, {recommended}, is unusable: {verdict.left_out[recommended]}. "
            "Set methods.recommended to another."
        )
        verdict.findings.append(Finding(Kind.FAILED_CHECK, text))
    else:
        verdict.findings += staged.gate_findings(recommended, verdict.rmse_m(recommended), verdict.changes, per_time)


def _usable_checkpoints(
    checkpoints: CommonPoints | None, network: Network, extent: GridSpec, findings: list[Finding]
) -> pd.DataFrame:
    if checkpoints is None:
        return network.stations[:0]
    findings += [Finding(finding.kind, f"Check points: {finding}") for finding in checkpoints.findings]
    table = checkpoints.table
    inside = extent.contains(*coordinates(table, "source")[:2])
    if not inside.all():
        outside = table["name"][~inside]
        text = f"Left out {counted(len(outside), 'check point')} outside the grid: {list_names(outside)}."
        findings.append(Finding(Kind.LEFT_OUT, text))
    findings += accuracy.flattery(table[inside], *coordinates(network.kept, "source")[:2])
    return table[inside]


def _check_files(
    staged: Staged, network: Network, plan: GridPlan, usable: list[Gridded], points: pd.DataFrame, verdict: Verdict
) -> pd.DataFrame:
    """Load each method from its files, cross-check it, and return its errors at the check points."""
    extent, target = staged.extent, network.step.target
    places = (coordinates(table, "source")[:2] for table in (points, network.kept))
    probes, example = (
        file_checks.probes_of(network.step, plan.source_grids, *places),
        ExamplePoint(extent, network.kept),
    )
    verdict.test_point = example.description
    cases = {accuracy.UNTRANSFORMED: accuracy.untransformed_errors(points, target)}
    summaries = {each.method: each.summary for each in usable}
    for method in (HELMERT_ONLY, *summaries):
        progress.count("Checking grids", len(verdict.methods), len(summaries))
        ours = load_helmert_grid(staged.folder.joinpath, method)
        cases[method] = accuracy.errors_at(points, target, ours.apply(*coordinates(points, "source")))
        example.record(ours)
        gaps: dict[str, float] = dict(summaries.get(method, {}).get("largest_gaps", {}))
        try:
            if ours.grid is None:
                file_checks.check_pipeline(staged.folder, ours, probes)
                continue
            verdict.methods[method] = {**summaries[method], "largest_gaps": gaps}
            of_files, cscs_gaps = file_checks.check_grid_files(staged.folder, ours, probes)
            gaps |= of_files
            if method == plan.recommended:
                verdict.recommended, verdict.cscs_gaps = ours, cscs_gaps
                model = model_of(staged.folder.joinpath, ours)
                if velocities := velocities_of(model):
                    gaps["velocity_m"] = file_checks.check_velocity_files(staged.folder, velocities, probes)
                gaps |= file_checks.check_proj_files(staged.folder, ours, probes) if model.shift else {}
            if "variograms" in ours.grid.fitted:
                gaps["pykrige_m"] = check_kriging(ours.grid, plan.sites)
        except CheckError as error:
            verdict.findings.append(Finding(Kind.FAILED_CHECK, str(error)))

    cases |= {each.name: each.errors(points) for each in verdict.baselines}
    return pd.DataFrame(accuracy.error_table(points, cases))
