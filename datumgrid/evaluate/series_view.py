"""One station's rows beside a model, as the charts and a notebook show them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.evaluate.series_check import Station
from datumgrid.model.deformation import Deformation
from datumgrid.model.series import Fate
from datumgrid.model.time_functions import Velocity

AXES = "east", "north", "up"
_CURVE_POINTS = 400
_DAYS_AFTER = np.geomspace(0.3, 300, 16)  # a decay is steep at first
_INSTANT_YEARS = 1e-6


@dataclass(frozen=True)
class SeriesView:
    """Rows east, north and up, less the station's own steps and the model's velocity, which would hide the rest."""

    rows_m: Floats
    values_m: Floats  # a column for each component, with 0 for the velocity

    @classmethod
    def of(cls, station: Station, model: Deformation) -> Self:
        series = station.series
        place_deg = np.array([series.lat_deg]), np.array([series.lon_deg])
        values_m = np.hstack([component.spatial.read(AXES, *place_deg) for component in model.components])
        is_steady = np.array([isinstance(component.time, Velocity) for component in model.components])
        misfits_m = series.local_m - values_m @ factors_of(model, series.years)
        if station.fit:
            for step in station.fit.steps:
                misfits_m -= step.size_m[:, None] * (series.years >= step.after_year)
        is_used = series.fates == Fate.USED
        for axis_m in misfits_m:
            known_m = axis_m[is_used & ~np.isnan(axis_m)]
            axis_m -= np.median(known_m) if len(known_m) else axis_m[0]
        values_m = values_m * ~is_steady
        return cls(misfits_m + values_m @ factors_of(model, series.years), values_m)


def factors_of(model: Deformation, years: Floats) -> Floats:
    """Return a row for each component's time function, from the model's reference epoch."""
    times = [component.time for component in model.components]
    return np.array([time.factor(years) - time.factor(model.reference_year) for time in times])


def curve_years(model: Deformation, first_year: float, last_year: float) -> Floats:
    """Return the epochs through which a straight line draws the model well."""
    years = [np.linspace(first_year, last_year, _CURVE_POINTS)]
    for earthquake in set(model.earthquakes) - set(model.unheld):
        years.append(earthquake.year + np.array([-_INSTANT_YEARS, 0, *_DAYS_AFTER / 365.25]))
    return np.unique(np.clip(np.concatenate(years), first_year, last_year))
