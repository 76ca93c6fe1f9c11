"""Validating a staged deformation model from its files, and deciding whether it may be published."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from datumgrid.errors import CheckError
from datumgrid.evaluate import accuracy
from datumgrid.evaluate.motion_changes import changes_since_latest
from datumgrid.evaluate.trials import CHECKPOINTS, LAST_YEARS, LEFT_OUT, Trial, check_trials, left_out_trials
from datumgrid.evaluate.verdict import Staged
from datumgrid.files import write_text
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.components import Surface
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.model.deformation import METHOD, Deformation
from datumgrid.release import layout
from datumgrid.release.codec import checks as file_checks
from datumgrid.release.codec import components as format_4


@dataclass(frozen=True)
class MotionVerdict:
    """What validating a deformation model has measured and found."""

    model: Deformation  # as loaded from its files
    findings: list[Finding]
    trials: pd.DataFrame  # as in trials.csv
    table: pd.DataFrame  # as in validation.csv
    errors: pd.DataFrame  # the motions' errors behind `table`
    changes: dict[str, object] | None
    proj_gap_m: float | None

    @property
    def rmse_m(self) -> float:
        return float(self.table["rmse_m"].iloc[-1])


def validate_motion(
    staged: Staged,
    observed: Observed,
    held: Observed,
    trajectories: Trajectories,
    surfaces: Sequence[Surface],
    last_years: list[Trial],
) -> MotionVerdict:
    """Measure the staged model's accuracy, and check its files against PROJ."""
    folder, model = staged.folder, format_4.load(staged.folder.joinpath, math.inf)
    findings, gap_m = list[Finding](), None
    try:
        gap_m = file_checks.check_deformation_model(folder, model)
    except CheckError as error:
        findings.append(Finding(Kind.FAILED_CHECK, str(error)))
    trials = [
        *check_trials(held, observed, trajectories, model),
        *left_out_trials(observed, trajectories, surfaces),
        *last_years,
    ]
    if observed.series and not any(each.basis == LAST_YEARS for each in trials):
        findings.append(
            Finding(Kind.ACCURACY, "The series are too short to hold out their last years, so no forecast was tried.")
        )

    def summary(errors: pd.DataFrame, basis: str) -> pd.DataFrame:
        return pd.DataFrame(accuracy.summarise(errors, basis, staged.validation.statistics, by_name=True))

    rows = [
        summary(each.errors, each.basis).assign(
            trial=each.title, unit="m/yr" if each.is_per_year else "m", stations=each.errors["name"].nunique()
        )
        for each in trials
    ]
    checked, crossed = (_pooled(trials, basis) for basis in (CHECKPOINTS, LEFT_OUT))
    cross_table = summary(crossed, LEFT_OUT)
    table, errors = (summary(checked, CHECKPOINTS), checked) if len(checked) else (cross_table, crossed)
    every_trial = pd.concat(rows, ignore_index=True)
    checked.to_parquet(folder / layout.CHECKPOINTS, index=False)
    for name, each in (
        (layout.VALIDATION, table),
        (layout.CROSS_VALIDATION, cross_table),
        (layout.TRIALS, every_trial),
    ):
        write_text(folder / name, accuracy.to_csv(each.to_dict("records")))

    changes = changes_since_latest(staged.out, model, pd.read_parquet(folder / layout.STATIONS))
    verdict = MotionVerdict(model, findings, every_trial, table, errors, changes, gap_m)
    findings += staged.gate_findings(METHOD, verdict.rmse_m, changes, "")
    return verdict


def _pooled(trials: Sequence[Trial], basis: str) -> pd.DataFrame:
    """Return the errors of all the trials of one basis, but for a year's motion, which would flatter the rest."""
    return pd.concat(
        [trials[0].errors[:0], *(each.errors for each in trials if each.basis == basis and not each.is_per_year)],
        ignore_index=True,
    )
