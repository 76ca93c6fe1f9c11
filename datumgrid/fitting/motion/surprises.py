"""Motion that neighbouring stations share and no listed earthquake explains."""

from collections.abc import Iterator, Sequence

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.geodesy.frames import on_sphere_km, on_sphere_m
from datumgrid.model.surprise import Surprise

_FEWEST_STATIONS, _NEIGHBOURS = 3, 6
_LEAST_STEP_M, _LEAST_DEPARTURE_M, _DEPARTURE_SIGMAS = 0.01, 0.008, 4
_WATCHING_YEARS, _NEWEST_YEARS, _RECENT_YEARS = 0.12, 0.05, 0.5


def surprises(fits: Sequence[Trajectory]) -> list[Surprise]:
    """Return the newest weeks' departure from the model, if there is one, and then the likely earthquakes."""
    return [*_departure(fits), *sorted(_likely_earthquakes(fits), key=lambda each: -each.largest_m)] if fits else []


def _shared_at(fits: Sequence[Trajectory], sizes_m: Floats, watchers: Sequence[int]) -> int | None:
    """Return the station that moved most, of those that moved together with half of their nearest watchers."""
    positions_m = on_sphere_m(*np.array([[each.series.lat_deg, each.series.lon_deg] for each in fits]).T)
    for station in np.argsort(-sizes_m)[: np.count_nonzero(sizes_m)].tolist():
        others = np.union1d(watchers, np.flatnonzero(sizes_m)).astype(int)
        nearest = others[np.argsort(np.linalg.norm(positions_m[others] - positions_m[station], axis=1))[:_NEIGHBOURS]]
        if np.count_nonzero(sizes_m[nearest]) >= max(_FEWEST_STATIONS, len(nearest) / 2):
            return int(station)
    return None


def _surprise(
    fits: Sequence[Trajectory],
    sizes_m: Floats,
    at: int,
    watchers: Sequence[int],
    years: tuple[float, float],
    bounds: tuple[float, float],
    is_newest: bool,
) -> Surprise:
    series = fits[at].series
    places_km = on_sphere_km(*np.array([[fit.series.lat_deg, fit.series.lon_deg] for fit in fits]).T)
    distances_km = np.linalg.norm(places_km - places_km[at], axis=1)
    farthest_km = distances_km[sizes_m > 0].max()
    beyond_km = [float(distances_km[row]) for row in watchers if distances_km[row] > farthest_km]
    return Surprise(
        is_newest,
        *years,
        series.name,
        series.lat_deg,
        series.lon_deg,
        int(np.count_nonzero(sizes_m)),
        float(sizes_m[at]),
        *bounds,
        min(beyond_km, default=None),
    )


def _likely_earthquakes(fits: Sequence[Trajectory]) -> Iterator[Surprise]:
    steps = np.array(
        [
            (at, each.before_year, each.after_year, np.hypot(*each.size_m[:2]))
            for at, fit in enumerate(fits)
            for each in fit.steps
        ]
    ).reshape(-1, 4)
    stations, before, after, sizes_m = steps[steps[:, 3] > _LEAST_STEP_M].T
    is_free = np.ones(len(stations), bool)
    for first in np.argsort(-sizes_m):
        if not is_free[first] or after[first] - before[first] > _WATCHING_YEARS:
            continue
        slack = (
            1.5 * fits[int(stations[first])].series.interval_years
        )  # the row that straddles it may fall on either side
        rows = is_free & (before < after[first] + slack) & (after > before[first] - slack)
        if rows.sum() < _FEWEST_STATIONS:
            continue
        moved_m = np.zeros(len(fits))
        np.maximum.at(moved_m, stations[rows].astype(int), sizes_m[rows])
        watchers = [at for at, fit in enumerate(fits) if _watched(fit, before[first], after[first])]
        if (at := _shared_at(fits, moved_m, watchers)) is not None:
            is_free &= ~rows
            close = rows & (after - before <= _WATCHING_YEARS)
            years = float(np.median(before[close])), float(np.median(after[close]))
            yield _surprise(fits, moved_m, at, watchers, years, (years[0] - slack, years[1] + slack), False)


def _watched(fit: Trajectory, before_year: float, after_year: float) -> bool:
    edges = [before_year - _WATCHING_YEARS, (before_year + after_year) / 2, after_year + _WATCHING_YEARS]
    return bool(np.diff(fit.series.years.searchsorted(edges)).min() >= 3)


def _departure(fits: Sequence[Trajectory]) -> Iterator[Surprise]:
    newest = max(float(fit.series.years[-1]) for fit in fits)
    watchers, sizes_m = (
        [at for at, fit in enumerate(fits) if fit.series.years[-1] > newest - _NEWEST_YEARS],
        np.zeros(len(fits)),
    )
    for at in watchers:
        fit = fits[at]
        off_m = fit.residuals_m[:2, -1] + sum(
            each.size_m[:2] for each in fit.steps if each.after_year > newest - _RECENT_YEARS
        )
        limit_m = max(
            _LEAST_DEPARTURE_M, _DEPARTURE_SIGMAS * float(fit.noise_m[:2].mean() * fit.series.shares[-1] ** 0.5)
        )
        sizes_m[at] = np.hypot(*off_m) * (np.hypot(*off_m) > limit_m)
    if (station := _shared_at(fits, sizes_m, watchers)) is not None:
        first_year = float(
            np.median([_last_year_in_place(fits[at], newest, sizes_m[at]) for at in watchers if sizes_m[at]])
        )
        first_year -= fits[station].series.interval_years  # the row that straddles it may fall on either side
        yield _surprise(fits, sizes_m, station, watchers, (newest, newest), (first_year, newest), True)


def _last_year_in_place(fit: Trajectory, newest: float, size_m: float) -> float:
    """Return when a station last lay near its trajectory, though no earlier than the recent months."""
    years = fit.series.years
    off_m = fit.residuals_m[:2].copy()
    for step in (step for step in fit.steps if step.after_year > newest - _RECENT_YEARS):
        off_m[:, years >= step.after_year] += step.size_m[:2, None]
    is_in_place = np.hypot(*off_m) < max(
        _LEAST_DEPARTURE_M / 2, min(size_m / 2, _DEPARTURE_SIGMAS * fit.noise_m[:2].mean())
    )
    return float(years[is_in_place].max(initial=newest - _RECENT_YEARS))
