"""Motion that neighbouring stations share and the model will not hold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.fitting.motion.components import Components
from datumgrid.fitting.motion.misfits import Misfits, reach_of, shared_misfits
from datumgrid.fitting.motion.shared_steps import ENOUGH_ROWS_AFTER, LARGE_STEP_M, is_of_the_ground, nearest_sites
from datumgrid.fitting.motion.slides import slides
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.fitting.motion.trajectory import OwnStep, Trajectory
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.model.series import places_of
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Step

_FEWEST_STATIONS = 3
_LEAST_DEPARTURE_M = 0.008
_DEPARTURE_SIGMAS = 4
_NEWEST_YEARS = 0.05
_RECENT_YEARS = 0.5
_LEADERS = 8
_OFF_M = 0.012
_SETTLED_ROWS = 10
_SETTLING_JUMP_M = 0.1


def surprises(components: Components, moves_heights: bool) -> list[Surprise]:
    """Return the newest weeks' departures from the model, and then any other motion that neighbours share."""
    fits = components.trajectories.fits
    if not fits:
        return []
    found = [*departures(fits), *slides(fits)]
    residuals_m = [fit.residuals_m for fit in fits]
    for in_height in (False, True) if moves_heights else (False,):
        misfits = Misfits.of(fits, residuals_m, in_height)
        misfits = misfits.without(np.array([fit.series.name in components.strays[in_height] for fit in fits]))
        for surprise in found:
            misfits = misfits.marked_by(surprise)
        found += shared_misfits(misfits)
    for jump in (plan.time for plan in components.plans if isinstance(plan.time, Step)):
        found += _unsettled(jump, components.trajectories)
    return found


def _unsettled(jump: Step, trajectories: Trajectories) -> list[Surprise]:
    """Return the days around an earthquake that the model does not follow, which a month's median would hide.

    Those are the rows that the stations which jumped most leave together. If the rows cannot show how fast the ground
    settled after a large jump, as they are too few or it holds several, they are also the days before the first row.
    """
    earthquake = jump.earthquake
    term = trajectories.times.index(jump)
    fits = [fit for fit in trajectories.fits if np.isfinite(fit.sigmas_m[0, term])]
    sizes_m = np.array([np.hypot(*fit.terms_m[:2, term]) for fit in fits])
    leaders = [fits[row] for row in np.argsort(-sizes_m)[:_LEADERS].tolist()]
    if len(leaders) < _FEWEST_STATIONS:
        return []
    first_year, last_year = earthquake.bounds
    before = _rows_off(leaders, first_year, -1)
    after = _rows_off(leaders, last_year, 1)
    rows_after = np.median([(fit.series.years > last_year).sum() for fit in leaders])
    holds_several = earthquake.span_years is not None and not earthquake.is_found
    is_unseen = (rows_after < _SETTLED_ROWS or holds_several) and sizes_m.max() > _SETTLING_JUMP_M
    if before.largest_m:
        first_year = before.next_year + DAY_YEARS
    if after.largest_m or is_unseen:
        last_year = after.next_year - DAY_YEARS
    if last_year - first_year < np.ptp(earthquake.bounds) + DAY_YEARS:
        return []

    series = leaders[0].series
    places_km = on_sphere_km(*places_of([fit.series for fit in fits]))
    has_moved = sizes_m >= min(_OFF_M, np.sort(sizes_m)[-_FEWEST_STATIONS])
    count, reach_km = reach_of(places_km, int(sizes_m.argmax()), has_moved, np.ones(len(fits), bool))
    largest_m = max(before.largest_m, after.largest_m)
    return [replace(Surprise.near(series, (first_year, last_year), count, largest_m, reach_km), is_passing=True)]


class _RowsOff(NamedTuple):
    largest_m: float  # 0 if there are none
    next_year: float  # of the first row beyond them


def _rows_off(fits: Sequence[Trajectory], year: float, way: int) -> _RowsOff:
    """Return the rows next to a year, later or earlier, that several stations have well off their trajectories."""
    years = np.full((len(fits), _SETTLED_ROWS + 1), np.nan)
    sizes_m = np.zeros_like(years)
    for station, fit in enumerate(fits):
        rows = np.flatnonzero(way * (fit.series.years - year) >= 0)[::way][: _SETTLED_ROWS + 1]
        years[station, : len(rows)] = fit.series.years[rows]
        limit_m = max(_OFF_M, _DEPARTURE_SIGMAS * float(fit.noise_m[:2].mean()))
        own_m = np.hypot(*fit.residuals_m[:2, rows])
        sizes_m[station, : len(rows)] = own_m * (own_m > limit_m)
    is_off = np.count_nonzero(sizes_m[:, :-1], axis=0) >= _FEWEST_STATIONS
    count = 0
    while is_off[count : count + 2].any():  # a residual may pass through 0 on one row
        count += 1
    known = years[:, count][~np.isnan(years[:, count])]
    next_year = float(np.median(known)) if len(known) else way * float(np.nanmax(way * years, initial=way * year))
    return _RowsOff(float(sizes_m[:, :count].max(initial=0)), next_year)


def departures(fits: Sequence[Trajectory]) -> Iterator[Surprise]:
    """Yield each group of stations whose newest rows have left their trajectories together."""
    newest_year = max(float(fit.series.years[-1]) for fit in fits)
    is_watching = np.array([fit.series.years[-1] > newest_year - _NEWEST_YEARS for fit in fits])
    sizes_m = np.array([np.hypot(*_newest_offsets_m(fit)[:, -1]) for fit in fits])
    limits_m = [_DEPARTURE_SIGMAS * fit.noise_m[:2].mean() * fit.series.shares[-1] ** 0.5 for fit in fits]
    has_moved = is_watching & (sizes_m > np.maximum(limits_m, _LEAST_DEPARTURE_M))
    places_km = on_sphere_km(*places_of([fit.series for fit in fits]))

    is_marked = np.zeros(len(fits), bool)
    for station in np.flatnonzero(has_moved)[np.argsort(-sizes_m[has_moved])].tolist():
        near = nearest_sites(places_km, station, is_watching)
        is_enough = has_moved[near].sum() >= _FEWEST_STATIONS
        is_enough |= (has_moved & (sizes_m > LARGE_STEP_M))[near].sum() >= 2
        if is_marked[station] or not is_enough or not is_of_the_ground(places_km[near], sizes_m[near], has_moved[near]):
            continue
        count, reach_km = reach_of(places_km, station, has_moved, is_watching)
        is_marked |= np.linalg.norm(places_km - places_km[station], axis=1) < (reach_km or np.inf)
        in_place_years = [_last_year_in_place(fits[row], sizes_m[row]) for row in near if has_moved[row]]
        series = fits[station].series
        first_year = float(np.median(in_place_years)) - series.interval_years  # the last such row may straddle it
        surprise = Surprise.near(series, (first_year, newest_year), count, float(sizes_m[station]), reach_km)
        yield replace(surprise, is_newest=True, before_year=newest_year)


def _is_too_new(fit: Trajectory, step: OwnStep) -> bool:
    """Return whether too few rows follow a step to say that it is the station's own."""
    return not step.is_listed and bool((fit.series.years >= step.after_year).sum() <= ENOUGH_ROWS_AFTER + 1)


def _newest_offsets_m(fit: Trajectory) -> Floats:
    """Return a station's horizontal residuals, with its newest steps left in."""
    offsets_m = fit.residuals_m[:2].copy()
    for step in fit.steps:
        if _is_too_new(fit, step):
            offsets_m[:, fit.series.years >= step.after_year] += step.size_m[:2, None]
    return offsets_m


def _last_year_in_place(fit: Trajectory, size_m: float) -> float:
    """Return when a station last lay near its trajectory, though no earlier than the recent months."""
    near_m = max(_LEAST_DEPARTURE_M / 2, min(size_m / 2, _DEPARTURE_SIGMAS * fit.noise_m[:2].mean()))
    years = fit.series.years
    return float(years[np.hypot(*_newest_offsets_m(fit)) < near_m].max(initial=years[-1] - _RECENT_YEARS))
