"""The trials of a model, and the tables that sum them up. Each of its parts brings the trials that suit it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from datumgrid.cores import Spread
from datumgrid.errors import counted, list_names
from datumgrid.evaluate.accuracy import (
    BLOCKS,
    CHECKPOINTS,
    LEFT_OUT,
    UNTRANSFORMED,
    Statistics,
    Trial,
    error_table,
    errors_at,
    flattery,
    summarise,
    untransformed_errors,
)
from datumgrid.evaluate.baselines import Baseline
from datumgrid.evaluate.cross_validation import left_out_residuals, over_all_stations
from datumgrid.evaluate.geoid_trials import check_marks, left_out_marks
from datumgrid.evaluate.motion_trials import check_motions, forecast, left_out_motions
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.network import as_fitted
from datumgrid.fitting.plan import Fit, Plan
from datumgrid.model.measurements import Measurements
from datumgrid.model.model import Model
from datumgrid.model.observations import POSITION, places, positions


@dataclass(frozen=True)
class Accuracy:
    """A model's trials. Those of check points and of leave-one-out are each pooled, as in a release's files."""

    trials: list[Trial]
    statistics: Statistics

    @property
    def has_checkpoints(self) -> bool:
        return len(self.checkpoint_errors) > 0

    @cached_property
    def checkpoint_errors(self) -> pd.DataFrame:
        return self._pooled(CHECKPOINTS)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """The errors behind `table`."""
        return self.checkpoint_errors if self.has_checkpoints else self._pooled(LEFT_OUT)

    @cached_property
    def station_errors(self) -> pd.DataFrame | None:
        """The leave-one-out errors at every station, where `cross_table` compares only some."""
        return next((trial.everywhere for trial in self.trials if trial.everywhere is not None), None)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each case: at the check points if there are any, and otherwise by leave-one-out."""
        return summarise(self.errors, CHECKPOINTS, self.statistics) if self.has_checkpoints else self.cross_table

    @cached_property
    def cross_table(self) -> pd.DataFrame:
        table = summarise(self._pooled(LEFT_OUT), LEFT_OUT, self.statistics)
        return table if self.station_errors is None else table.join(over_all_stations(self.station_errors))

    @cached_property
    def motion_table(self) -> pd.DataFrame | None:
        """A row for each case in each trial of motion, if there are such trials."""
        tables = [
            summarise(trial.errors, trial.basis, self.statistics).assign(
                trial=trial.title, unit="m/yr" if trial.is_per_year else "m", stations=trial.errors["name"].nunique()
            )
            for trial in self.trials
            if "from_year" in trial.errors
        ]
        return pd.concat(tables, ignore_index=True) if tables else None

    @cached_property
    def block_table(self) -> pd.DataFrame | None:
        """A row for each case with whole blocks of marks left out, if that was tried."""
        trials = (trial for trial in self.trials if trial.basis == BLOCKS)
        return next((summarise(each.errors, BLOCKS, self.statistics).assign(trial=each.title) for each in trials), None)

    def rmse_m(self, case: str) -> float:
        return float(self.table.set_index("case")["rmse_m"][case])

    def _pooled(self, basis: str) -> pd.DataFrame:
        """Return the errors of all the trials of one basis, but for a year's motion, which would flatter the rest."""
        errors = [trial.errors for trial in self.trials if trial.basis == basis and not trial.is_per_year]
        return pd.concat([self.trials[0].errors[:0], *errors], ignore_index=True)


def usable_points(held: Measurements, plan: Plan, findings: list[Finding]) -> pd.DataFrame:
    """Return the check points that the model covers. There may be none, and a sum of displacements has its own."""
    if plan.residuals and held.steady:
        coverage = plan.residuals.coverage
        points = as_fitted(held.steady, plan.rules.moves_heights).table
        is_inside = coverage.extent.contains(*places(points))
    elif plan.geoid and held.benchmarks:
        coverage = plan.geoid.coverage
        points = held.benchmarks.table
        is_inside = coverage.extent.contains(*places(points)) & ~np.isnan(plan.geoid.base_at(*places(points)))
    else:
        return pd.DataFrame(columns=["name", *POSITION])
    if not is_inside.all():
        outside = points["name"][~is_inside]
        text = f"Left out {counted(len(outside), 'check point')} outside the grid: {list_names(outside)}."
        findings.append(Finding(Kind.LEFT_OUT, text))
    findings += flattery(points[is_inside], coverage)
    return points[is_inside]


def check_trials(
    fit: Fit, models: Mapping[str, Model], held: Measurements, points: pd.DataFrame, baselines: Sequence[Baseline] = ()
) -> list[Trial]:
    """Apply each case's model to what had no part in any fit. `points` are the `usable_points` of that."""
    trials = []
    if len(points) and fit.plan.geoid and (geoid := models[fit.recommended].geoid):
        trials.append(check_marks(fit.plan.geoid, geoid, points, baselines))
    if len(points) and fit.plan.residuals:
        frame = held.frames[1]
        cases = {UNTRANSFORMED: untransformed_errors(points, frame)}
        for case, model in models.items():
            assert model.helmert_grid is not None
            cases[case] = errors_at(points, frame, model.helmert_grid.apply(*positions(points)))
        cases |= {baseline.name: baseline.errors(points) for baseline in baselines}
        trials.append(Trial(CHECKPOINTS, "check points", error_table(points, cases)))
    for deformation in filter(None, (model.deformation for model in models.values())):
        trials += check_motions(held, fit.plan, deformation)
    return trials


def left_out_trials(fit: Fit, baselines: Sequence[Baseline] = ()) -> list[Trial]:
    """Predict each station from the others."""
    trials = []
    if fit.plan.residuals:
        trials.append(left_out_residuals(fit.plan.residuals, fit.residual_grids, baselines))
    if fit.plan.displacements:
        trials += left_out_motions(fit)
    if fit.plan.geoid:
        trials += left_out_marks(fit.plan.geoid, baselines)
    return trials


def forecast_trials(fit: Fit, spread: Spread, findings: list[Finding]) -> list[Trial]:
    """Predict the last years of any series from the earlier ones."""
    trial = forecast(fit, spread) if fit.plan.trajectories else None
    if trial is None and fit.plan.measurements.series:
        text = "The series are too short to hold out their last years, so no forecast was tried."
        findings.append(Finding(Kind.ACCURACY, text))
    return [trial] if trial else []
