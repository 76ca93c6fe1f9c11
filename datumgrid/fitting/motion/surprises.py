"""Motion that neighbouring stations share and no listed earthquake explains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import counted
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.frames import on_sphere_m

_FEWEST_STATIONS, _NEIGHBOURS = 3, 6
_LEAST_STEP_M, _LEAST_DEPARTURE_M, _DEPARTURE_SIGMAS = 0.01, 0.008, 4
_WATCHING_YEARS, _NEWEST_YEARS, _RECENT_YEARS = 0.12, 0.05, 0.5


@dataclass(frozen=True)
class Surprise:
    """Stations that moved together between two dates. The place is that of the one that moved most."""

    is_newest: bool  # whether the newest rows show it, and so today's positions leave the model
    before_year: float
    after_year: float
    station: str
    lat_deg: float
    lon_deg: float
    stations: int
    largest_m: float

    @property
    def text(self) -> str:
        where = f"near {self.station} (latitude {self.lat_deg:.2f}°, longitude {self.lon_deg:.2f}°)"
        how, count = f"by up to {self.largest_m * 1000:,.0f} mm", counted(self.stations, "station")
        if self.is_newest:
            return (
                f"THE NEWEST WEEKS LEAVE THE MODEL: on {format_date(self.after_year)}, {count} lie off their "
                f"trajectories, {how} {where}. The model lacks that motion. If there was an earthquake, add it to the "
                "events. After one that is listed, a few more weeks will show its decay."
            )
        return (
            f"LIKELY EARTHQUAKE about {format_date((self.before_year + self.after_year) / 2)}, {where}: between "
            f"{format_date(self.before_year)} and {format_date(self.after_year)}, {count} step together, {how}. No "
            "listed earthquake explains it, so it is not in the model. If it was one, add it to the events."
        )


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
    fits: Sequence[Trajectory], sizes_m: Floats, at: int, years: tuple[float, float], is_newest: bool
) -> Surprise:
    series = fits[at].series
    return Surprise(
        is_newest,
        *years,
        series.name,
        series.lat_deg,
        series.lon_deg,
        int(np.count_nonzero(sizes_m)),
        float(sizes_m[at]),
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
            yield _surprise(fits, moved_m, at, (float(np.median(before[close])), float(np.median(after[close]))), False)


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
        yield _surprise(fits, sizes_m, station, (newest, newest), True)
