"""Slow motion of the ground that the trajectories have cut into the stations' own steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from datumgrid.fitting.motion.misfits import reach_of
from datumgrid.fitting.motion.shared_steps import nearest_sites
from datumgrid.fitting.motion.tracks import Track
from datumgrid.fitting.motion.trajectory import OwnStep, Trajectory
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.model.series import places_of
from datumgrid.model.surprise import Surprise

_FEWEST_STATIONS = 3
_LEAST_STEP_M = 0.012  # of the largest
_TOGETHER_YEARS = 0.1
_SLIDING_YEARS = 0.25  # on either side of the steps
_ALIGNED_COSINE = 0.8


def slides(fits: Sequence[Trajectory]) -> Iterator[Surprise]:
    """Yield each group of neighbours whose steps come together, go one way, and are less abrupt than an antenna's."""
    steps = [(station, step) for station, fit in enumerate(fits) for step in _gradual_steps(fit)]
    steps.sort(key=lambda pair: -np.hypot(*pair[1].size_m[:2]))
    places_km = on_sphere_km(*places_of([fit.series for fit in fits]))
    spans_years = np.array([fit.series.years[[0, -1]] for fit in fits])
    found: list[Surprise] = []
    for station, seed in steps:
        series = fits[station].series
        size_m = float(np.hypot(*seed.size_m[:2]))
        crossing = np.array(series.lat_deg), np.array(series.lon_deg), seed.before_year, seed.after_year
        if size_m < _LEAST_STEP_M or any(surprise.puts_in_doubt(*crossing) for surprise in found):
            continue
        has_moved = np.isin(np.arange(len(fits)), [other for other, step in steps if _is_alike(seed, step)])
        is_watching = (spans_years[:, 0] < seed.after_year) & (spans_years[:, 1] > seed.before_year)
        if has_moved[nearest_sites(places_km, station, is_watching)].sum() < _FEWEST_STATIONS:
            continue
        count, reach_km = reach_of(places_km, station, has_moved, is_watching)
        span_years = seed.before_year - _SLIDING_YEARS, seed.after_year + _SLIDING_YEARS
        surprise = Surprise.near(series, span_years, count, size_m, reach_km)
        found.append(surprise)
        yield surprise


def _gradual_steps(fit: Trajectory) -> list[OwnStep]:
    unlisted = [step for step in fit.steps if not step.is_listed]
    if not unlisted:
        return []
    track = Track.of(fit.series)
    slack_years = fit.series.interval_years
    return [
        step for step in unlisted if not track.break_in(step.before_year - slack_years, step.after_year + slack_years)
    ]


def _is_alike(seed: OwnStep, step: OwnStep) -> bool:
    first_m = seed.size_m[:2]
    second_m = step.size_m[:2]
    is_aligned = first_m @ second_m > _ALIGNED_COSINE * np.hypot(*first_m) * np.hypot(*second_m)
    return bool(is_aligned and abs(step.after_year - seed.after_year) < _TOGETHER_YEARS)
