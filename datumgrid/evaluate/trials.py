"""Measuring a deformation model on motion that it was not fitted to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.cores import Spread
from datumgrid.errors import InputError
from datumgrid.evaluate import accuracy
from datumgrid.evaluate.accuracy import Errors
from datumgrid.fitting.columns import column
from datumgrid.fitting.motion import motions
from datumgrid.fitting.motion.components import Rules, Surface, coefficients_of, fit_surface, velocity_table
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.motion.trajectories import Trajectories, fit_trajectories
from datumgrid.fitting.motion.trajectory import FEWEST_ROWS, fit_trajectory, without_straddling
from datumgrid.geodesy.epochs import format_date
from datumgrid.model.deformation import METHOD, OFFSETS, SIGMAS, Deformation
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Velocity

_HELD_SHARE, _MOST_HELD_YEARS, _LEAST_HELD_YEARS = 0.25, 5.0, 1.0
CHECKPOINTS, LEFT_OUT, LAST_YEARS = "checkpoints", "cross_validation", "last_years"


@dataclass(frozen=True)
class Trial:
    """Stations' motions, and the model's errors at them."""

    basis: str
    title: str
    errors: pd.DataFrame  # an `error_table`, with each motion's from_year and to_year
    is_per_year: bool = False


def _trial(basis: str, title: str, moved: pd.DataFrame, predicted: Bands, is_per_year: bool = False) -> Trial:
    truth_m = np.stack([column(moved, f"{axis}_m") for axis in OFFSETS])
    missed_m = np.stack([predicted.get(axis, np.full(len(moved), np.nan)) for axis in OFFSETS]) - truth_m
    # A motion from a series has an error of its own, which a model's standard error does not hold.
    sigmas_m = {name: np.hypot(predicted[name], column(moved, "noise_m")) for name in SIGMAS[:2] if name in predicted}
    cases = {
        case: Errors(each[0], each[1], np.hypot(each[0], each[1]), each[2], sigmas)
        for case, each, sigmas in ((accuracy.UNTRANSFORMED, -truth_m, {}), (METHOD, missed_m, sigmas_m))
    }
    points = moved.assign(source_lat_deg=moved["lat_deg"], source_lon_deg=moved["lon_deg"], source_height_m=np.nan)
    years = {name: np.tile(column(moved, name), len(cases)) for name in ("from_year", "to_year")}
    return Trial(basis, title, pd.DataFrame(accuracy.error_table(points, cases) | years), is_per_year)


def _by_surfaces(
    surfaces: Sequence[Surface], read: Callable[[Surface, pd.DataFrame], Bands], moved: pd.DataFrame
) -> Bands:
    """Return the motions that the surfaces give, when each is read at the stations by `read`."""
    stations = moved.groupby(["name", "lat_deg", "lon_deg"], sort=False)
    places, rows, sums = stations.head(1), stations.ngroup().to_numpy(), dict[str, Floats]()
    for surface in surfaces:
        factor = surface.time.factor(column(moved, "to_year")) - surface.time.factor(column(moved, "from_year"))
        for name, values in read(surface, places).items() if np.any(factor) else ():
            sums[name] = sums.get(name, 0) + (factor * values[rows]) ** (2 if name in SIGMAS else 1)
    return {name: np.sqrt(values) if name in SIGMAS else values for name, values in sums.items()}


def _motions_of(
    observed: Observed, series: pd.DataFrame, everything: Observed
) -> Iterator[tuple[str, pd.DataFrame, bool]]:
    """Yield each kind of motion that some stations show: what it is, its table, and whether it is a year's."""
    yield "between any two of their years", series, False
    for earthquake, table in observed.tables.items():
        yield f"across {earthquake.name}", motions.across(earthquake, table), False
    if observed.velocities:
        table = velocity_table(observed.velocities.table, observed.frame)
        yield "in a year", motions.in_a_year(table, everything.earthquakes), True


def left_out_trials(observed: Observed, trajectories: Trajectories, surfaces: Sequence[Surface]) -> list[Trial]:
    """Predict each station's motion from the others, with the covariances held. It reads no grid."""
    series = motions.between_years((fit.ground for fit in trajectories.fits), observed.earthquakes)
    return [
        _trial(
            LEFT_OUT,
            f"each station left out, {what}",
            moved,
            _by_surfaces(surfaces, Surface.without_each, moved),
            is_per_year,
        )
        for what, moved, is_per_year in _motions_of(observed, series, observed)
        if len(moved)
    ]


def check_trials(held: Observed, observed: Observed, trajectories: Trajectories, model: Deformation) -> list[Trial]:
    """Move the stations that had no part in any fit, with the model as its files hold it."""
    cleaned = (without_straddling(each, observed.earthquakes) for each in held.series)
    ground = (fit_trajectory(each, trajectories.times).ground for each in cleaned if len(each.years) >= FEWEST_ROWS)
    trials = []
    for what, moved, is_per_year in _motions_of(held, motions.between_years(ground, observed.earthquakes), observed):
        if len(moved := moved[model.coverage.extent.contains(column(moved, "lat_deg"), column(moved, "lon_deg"))]):
            at_deg, years = (
                [column(moved, name) for name in names] for names in (("lat_deg", "lon_deg"), ("from_year", "to_year"))
            )
            result = model.between(at_deg[0], at_deg[1], np.zeros(len(moved)), *years)
            offsets_m = [
                *model.frame.offset_m(at_deg[0], at_deg[1], result.lat_deg, result.lon_deg),
                *[result.height_m] * model.moves_heights,
            ]
            predicted = dict(zip(OFFSETS, offsets_m, strict=False)) | result.sigmas_m
            trials.append(_trial(CHECKPOINTS, f"check points, {what}", moved, predicted, is_per_year))
    return trials


def last_years_trial(
    observed: Observed, trajectories: Trajectories, surfaces: Sequence[Surface], rules: Rules, spread: Spread
) -> list[Trial]:
    """Fit the model again without the last years, and predict those.

    An earthquake in those years keeps the whole model's terms, as nothing could predict it.
    """
    if not trajectories.fits:
        return []
    rules = replace(rules, moves_heights=False)  # it halves the work
    years = np.concatenate([fit.series.years for fit in trajectories.fits])
    first_year, last_year = np.percentile(years, [2, 98])  # a few stations may run far longer than the network
    if (held_years := min(_HELD_SHARE * (last_year - first_year), _MOST_HELD_YEARS)) < _LEAST_HELD_YEARS:
        return []
    cut_year = float(last_year - held_years)
    earlier = [each for each in observed.earthquakes if each.year < cut_year]
    series = [fit.series.only(fit.series.years < cut_year) for fit in trajectories.fits]
    early = replace(
        observed,
        earthquakes=earlier,
        tables={each: table for each, table in observed.tables.items() if each in earlier},
        series=series,
    )
    moved = motions.between_years((fit.ground for fit in trajectories.fits), observed.earthquakes, cut_year)
    try:
        coefficients = coefficients_of(early, fit_trajectories(series, earlier, spread), rules, [])
        again = list(spread(partial(fit_surface, rules=rules), coefficients))
    except InputError:  # too few stations had begun by then
        return []
    again += [each for each in surfaces if not isinstance(each.time, Velocity) and each.time.earthquake not in earlier]
    title = f"the years after {format_date(cut_year)} left out"
    return (
        [_trial(LAST_YEARS, title, moved.assign(up_m=np.nan), _by_surfaces(again, Surface.at, moved))]
        if len(moved)
        else []
    )
