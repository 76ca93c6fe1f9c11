"""What stations did between two epochs, which is what a deformation model is measured against."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.model.observations import OFFSETS
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Earthquake

COLUMNS = ["name", "lat_deg", "lon_deg", "from_year", "to_year", *OFFSETS, "noise_m"]  # the last, of one axis
_NEAR_YEARS = 0.06
_INSTANT_YEARS = 1e-9
_SIGMAS_PER_CHANGE = 1.4826 / 2**0.5  # white noise, from the median change between two rows


def mid_year_positions(series: Series, earthquakes: Sequence[Earthquake]) -> tuple[Floats, Floats, Floats]:
    """Return an epoch, a position and its horizontal variance for each year, from the six weeks around its middle.

    A series within one year gives its start and its end.
    """
    years = series.years
    periods = np.searchsorted([earthquake.year for earthquake in earthquakes], series.years, "right")
    middles = years[[int(np.abs(years - year - 0.5).argmin()) for year in np.unique(np.floor(years))]]
    rows = np.unique(years.searchsorted(middles) if len(middles) > 1 else [0, len(years) - 1])
    is_near = (np.abs(years - years[rows, None]) < _NEAR_YEARS) & (periods == periods[rows, None])
    weights = is_near / is_near.sum(axis=1, keepdims=True)
    changes_m = np.abs(np.diff(series.local_m[:2]))
    noise_m = _SIGMAS_PER_CHANGE * np.median(changes_m) if changes_m.size else 0.0
    return weights @ years, series.local_m @ weights.T, noise_m**2 / is_near.sum(axis=1)


def between_years(
    stations: Iterable[Series], earthquakes: Sequence[Earthquake], cut_year: float | None = None
) -> pd.DataFrame:
    """Return each station's motion between every two of its years.

    Given a cut, it is the motion from the last year before the cut to each later one.
    """
    names = list[str]()
    parts = [np.empty((len(COLUMNS) - 1, 0))]
    for series in (station for station in stations if len(station.years)):
        years, local_m, variances_m2 = mid_year_positions(series, earthquakes)
        first, last = np.triu_indices(len(years), 1)
        if cut_year is not None:
            is_across = (first == years.searchsorted(cut_year) - 1) & (years[first] > cut_year - 1.5)
            first = first[is_across]
            last = last[is_across]
        place = np.repeat([[series.lat_deg], [series.lon_deg]], len(first), axis=1)
        noise_m = np.sqrt(variances_m2[first] + variances_m2[last])
        parts.append(np.vstack([place, years[first], years[last], local_m[:, last] - local_m[:, first], noise_m]))
        names += [series.name] * len(first)
    return pd.DataFrame({"name": names, **dict(zip(COLUMNS[1:], np.hstack(parts), strict=True))})


def across(earthquake: Earthquake, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of displacements as the motion in the instant of their earthquake."""
    return table.assign(from_year=earthquake.year - _INSTANT_YEARS, to_year=earthquake.year, noise_m=0.0)[COLUMNS]


def in_a_year(velocities: pd.DataFrame, earthquakes: Sequence[Earthquake]) -> pd.DataFrame:
    """Return a table of velocities as the motion in a year before every earthquake."""
    last_year = min(earthquake.year for earthquake in earthquakes) - 1
    return velocities.assign(from_year=last_year - 1, to_year=last_year, noise_m=0.0)[COLUMNS]
