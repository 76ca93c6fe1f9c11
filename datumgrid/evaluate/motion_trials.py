"""Measuring a sum of displacements on motion that it was not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.cores import Spread
from datumgrid.errors import InputError
from datumgrid.evaluate import motions
from datumgrid.evaluate.accuracy import CHECKPOINTS, LAST_YEARS, LEFT_OUT, UNTRANSFORMED, Errors, Trial, error_table
from datumgrid.fitting.displacements import Surface
from datumgrid.fitting.motion.components import plan_components
from datumgrid.fitting.motion.trajectories import fit_trajectories, without_straddling
from datumgrid.fitting.motion.trajectory import FEWEST_ROWS, Trajectory, fit_trajectory
from datumgrid.fitting.network import as_fitted
from datumgrid.fitting.plan import Fit, Plan
from datumgrid.geodesy.epochs import format_date
from datumgrid.model.deformation import METHOD, OFFSET_BANDS, SIGMA_BANDS, Deformation
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import PLACE, column, places
from datumgrid.model.residual_grid import Bands
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Velocity

_HELD_SHARE = 0.25  # of the years, for a forecast
_LEAST_HELD_YEARS = 1.0
_MOST_HELD_YEARS = 5.0


def left_out_motions(fit: Fit) -> list[Trial]:
    """Predict each station's motion from the others, with the covariances held. It reads no grid."""
    plan = fit.plan
    ground = [trajectory.ground for trajectory in plan.trajectories]
    trials = []
    for what, moved, is_per_year in _motions_of(plan.measurements, ground, plan):
        predicted = _by_surfaces(fit.surfaces, Surface.without_each, moved)
        trials.append(_trial(LEFT_OUT, f"each station left out, {what}", moved, predicted, is_per_year))
    return trials


def check_motions(held: Measurements, plan: Plan, model: Deformation) -> list[Trial]:
    """Move the stations that had no part in any fit."""
    held = replace(held, observations=[plan.events.redated(given) for given in held.observations])
    cleaned = [without_straddling(series, plan.events.fitted).used for series in held.series]
    ground = [fit_trajectory(series, plan.terms).ground for series in cleaned if len(series.years) >= FEWEST_ROWS]
    trials = []
    for what, moved, is_per_year in _motions_of(held, ground, plan):
        moved = moved[model.coverage.extent.contains(*places(moved))]
        if len(moved):
            trials.append(_trial(CHECKPOINTS, f"check points, {what}", moved, _by_model(model, moved), is_per_year))
    return trials


def forecast(fit: Fit, spread: Spread) -> Trial | None:
    """Fit the model again without the last years of its series, and predict those. Returns None if it has too few.

    An earthquake in those years keeps the whole model's terms, as nothing could predict it.
    """
    plan = fit.plan
    cut_year = _cut_year(plan.trajectories)
    if cut_year is None:
        return None
    ground = (trajectory.ground for trajectory in plan.trajectories)
    moved = motions.between_years(ground, plan.measurements.earthquakes, cut_year)
    try:
        surfaces = _fit_before(cut_year, plan, spread)
    except InputError:  # too few stations had begun by then
        return None
    if not len(moved):
        return None
    for surface in fit.surfaces:
        time = surface.plan.time
        if not isinstance(time, Velocity) and time.earthquake.year >= cut_year:
            surfaces.append(surface)
    title = f"the years after {format_date(cut_year)} left out"
    return _trial(LAST_YEARS, title, moved.assign(up_m=np.nan), _by_surfaces(surfaces, Surface.at, moved))


def _cut_year(trajectories: Sequence[Trajectory]) -> float | None:
    years = np.concatenate([trajectory.series.years for trajectory in trajectories])
    first_year, last_year = np.percentile(years, [2, 98])  # a few stations may run far longer than the network
    held_years = min(_HELD_SHARE * (last_year - first_year), _MOST_HELD_YEARS)
    return None if held_years < _LEAST_HELD_YEARS else float(last_year - held_years)


def _fit_before(cut_year: float, plan: Plan, spread: Spread) -> list[Surface]:
    whole = plan.measurements
    early = replace(
        whole,
        earthquakes=[earthquake for earthquake in whole.earthquakes if earthquake.year < cut_year],
        observations=[jumps for earthquake, jumps in whole.jumps.items() if earthquake.year < cut_year],
        series=[trajectory.series.only(trajectory.series.years < cut_year) for trajectory in plan.trajectories],
    )
    tabled = [earthquake for earthquake in plan.events.tabled if earthquake.year < cut_year]
    trajectories = fit_trajectories(early.series, early.earthquakes, spread, tabled)
    rules = replace(plan.rules, moves_heights=False)  # it halves the work
    return plan_components(early, trajectories, tabled, plan.displacements[0].grids, rules, spread, []).surfaces


def _motions_of(measurements: Measurements, ground: list[Series], plan: Plan) -> list[tuple[str, pd.DataFrame, bool]]:
    """Return each kind of motion that some stations show: what it is, its table, and whether it is a year's."""
    earthquakes = plan.measurements.earthquakes
    kinds = [("between any two of their years", motions.between_years(ground, earthquakes), False)]
    for earthquake, jumps in measurements.jumps.items():
        kinds.append((f"across {earthquake.name}", motions.across(earthquake, jumps.table), False))
    if measurements.steady:
        velocities = as_fitted(measurements.steady, plan.rules.moves_heights)
        kinds.append(("in a year", motions.in_a_year(velocities.table, earthquakes), True))
    return [(what, moved, is_per_year) for what, moved, is_per_year in kinds if len(moved)]


def _by_model(model: Deformation, moved: pd.DataFrame) -> Bands:
    lat_deg, lon_deg = places(moved)
    result = model.between(lat_deg, lon_deg, np.zeros(len(moved)), column(moved, "from_year"), column(moved, "to_year"))
    north_m, east_m = model.frame.offset_m(lat_deg, lon_deg, result.lat_deg, result.lon_deg)
    predicted = {"north": north_m, "east": east_m, **result.sigmas_m}
    if model.moves_heights:
        predicted["up"] = result.height_m
    return predicted


def _by_surfaces(
    surfaces: Sequence[Surface], read: Callable[[Surface, pd.DataFrame], Bands], moved: pd.DataFrame
) -> Bands:
    """Return the motions that the surfaces give, when each is read at the stations by `read`."""
    by_station = moved.groupby(PLACE, sort=False)
    stations = by_station.head(1)
    rows = by_station.ngroup().to_numpy()
    sums: Bands = {}
    for surface in surfaces:
        time = surface.plan.time
        factor = time.factor(column(moved, "to_year")) - time.factor(column(moved, "from_year"))
        if not np.any(factor):
            continue
        for name, values in read(surface, stations).items():
            term = factor * values[rows]
            sums[name] = sums.get(name, 0) + (term**2 if name in SIGMA_BANDS else term)
    return {name: np.sqrt(values) if name in SIGMA_BANDS else values for name, values in sums.items()}


def _trial(basis: str, title: str, moved: pd.DataFrame, predicted: Bands, is_per_year: bool = False) -> Trial:
    unknown = np.full(len(moved), np.nan)
    truth_m = np.stack([column(moved, f"{axis}_m") for axis in OFFSET_BANDS])
    missed_m = np.stack([predicted.get(axis, unknown) for axis in OFFSET_BANDS]) - truth_m
    # A motion from a series has an error of its own, which a model's standard error does not hold.
    noise_m = column(moved, "noise_m")
    sigmas_m = {name: np.hypot(predicted[name], noise_m) for name in SIGMA_BANDS[:2] if name in predicted}
    cases = {UNTRANSFORMED: _errors(-truth_m, {}), METHOD: _errors(missed_m, sigmas_m)}
    years = {name: np.tile(column(moved, name), len(cases)) for name in ("from_year", "to_year")}
    return Trial(basis, title, error_table(moved, cases).assign(**years), is_per_year)


def _errors(missed_m: Floats, sigmas_m: Bands) -> Errors:
    north_m, east_m, up_m = missed_m
    return Errors(north_m, east_m, np.hypot(north_m, east_m), up_m, sigmas_m)
