"""Steps that neighbouring stations share, as the ground's motion makes them and changed antennas do not."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats
from datumgrid.fitting.anchoring import SAME_SITE_M
from datumgrid.fitting.motion.tracks import FEWEST_BESIDE, Break, Track
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_km, wrap_longitude
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.series import Series, places_of

STEP_SIGMAS = 3.5  # of a horizontal step that is no noise
ENOUGH_ROWS_AFTER = FEWEST_BESIDE + 1
_NEIGHBOURS = 8
_SAME_SITE_KM = SAME_SITE_M / 1000
_LEAST_STEP_M = 0.01
_LEAST_SLIP_M = 0.02
LARGE_STEP_M = 0.04  # two stations are enough to show one of this size
_SLIP_WIDTHS_YEARS = 0.02, 0.06, 0.2
_SLIP_DEPTH_KM = 15
_SHORT_GAP_YEARS = 0.1
_FAINTEST_M = 0.001
_ODD_RATIO = 3
_FADING_KM = 2, 3000


@dataclass(frozen=True)
class SharedStep:
    """Stations that stepped together between two years."""

    first_year: float
    last_year: float
    stations: list[Track]  # those that moved, the one that moved most first
    sizes_m: Floats
    lat_deg: float  # where the steps would be largest, by how they fade
    lon_deg: float
    reach_km: float


def shared_steps(tracks: list[Track]) -> list[SharedStep]:
    """Return the abrupt steps that stations share, and then the slow slips."""
    found = _found_among(tracks, 0.0, [])
    interval_years = float(np.median([track.series.interval_years for track in tracks]))
    for width_years in _SLIP_WIDTHS_YEARS:
        if width_years > 2.5 * interval_years:
            found += _found_among(tracks, width_years, found)
    return found


def is_of_the_ground(places_km: Floats, sizes_m: Floats, has_moved: Bools) -> bool:
    """Return whether some neighbours' steps fade with distance as the ground's would.

    An earthquake's displacement fades as the square of the distance, so it cannot pass over the stations beside those
    that it moved most. Equipment can.
    """
    leaders = np.flatnonzero(has_moved)[np.argsort(-sizes_m[has_moved])][:3]
    distances_km = np.linalg.norm(places_km - places_km[leaders].mean(axis=0), axis=1)
    fading = np.minimum(distances_km[leaders].max() / np.maximum(distances_km, _SAME_SITE_KM), 1) ** 2
    is_passed_over = sizes_m < sizes_m[leaders].min() * fading / 2
    return int(is_passed_over.sum()) < min(2, len(sizes_m) - len(leaders) or 1)


def nearest_sites(places_km: Floats, station: int, is_candidate: Bools, count: int = _NEIGHBOURS) -> list[int]:
    """Return a station and the nearest candidates. Of those that share a site, and so may share a fault, one counts."""
    chosen = [station]
    for other in np.argsort(np.linalg.norm(places_km - places_km[station], axis=1), kind="stable").tolist():
        if is_candidate[other] and np.linalg.norm(places_km[chosen] - places_km[other], axis=1).min() > _SAME_SITE_KM:
            chosen.append(other)
            if len(chosen) == count:
                break
    return chosen


def _found_among(whole: list[Track], width_years: float, known: list[SharedStep]) -> list[SharedStep]:
    """Try each large break as the start of a shared step, in blocks of this width or else row by row."""
    tracks = [track.coarsened(width_years) for track in whole] if width_years else whole
    places_km = on_sphere_km(*places_of([track.series for track in tracks]))
    spans_years = np.array([track.years[[0, -1]] for track in tracks])
    seeds = [
        (station, seed)
        for station, track in enumerate(tracks)
        for seed in track.breaks
        if np.hypot(*seed.size_m) > (_LEAST_SLIP_M if width_years else _LEAST_STEP_M)
        and seed.rows_after >= (FEWEST_BESIDE if width_years else ENOUGH_ROWS_AFTER)
        and not track.has_changed(seed.before_year, seed.after_year)
    ]
    # A station that was down for months dates a step badly.
    seeds.sort(key=lambda pair: (_length_years(pair[1]) > _SHORT_GAP_YEARS, -np.hypot(*pair[1].size_m)))
    found: list[SharedStep] = []
    for station, seed in seeds:
        span = seed.before_year, seed.after_year
        if any(_accounts_for(step, places_km[station], span, width_years) for step in (*known, *found)):
            continue
        was_running = (spans_years[:, 0] <= seed.before_year) & (spans_years[:, 1] >= seed.after_year)
        near = nearest_sites(places_km, station, was_running, 2 * _NEIGHBOURS)
        if shared := _shared_span([tracks[row] for row in near], places_km[near], seed):
            if not any(_accounts_for(step, places_km[station], shared, width_years) for step in (*known, *found)):
                found.append(_measured(tracks, places_km, station, *_widened(shared, width_years)))
        elif width_years and _is_a_lone_slip(whole[station], seed, places_km[near]):
            track = tracks[station]
            reach_km = 1.01 * float(np.linalg.norm(places_km[near] - places_km[station], axis=1).max())
            place_deg = round(track.series.lat_deg, 3), round(track.series.lon_deg, 3)
            sizes_m = np.array([np.hypot(*seed.size_m)])
            found.append(SharedStep(*_widened(span, width_years), [track], sizes_m, *place_deg, reach_km))
    return found


def _widened(span: tuple[float, float], width_years: float) -> tuple[float, float]:
    """Return a span between the middles of two blocks, with the whole of both."""
    return span[0] - width_years / 2, span[1] + width_years / 2


def _is_a_lone_slip(track: Track, slip: Break, places_km: Floats) -> bool:
    """Return whether a station slid for some days, by so little that the next one is too far off to have shown it."""
    if len(places_km) < FEWEST_STATIONS or np.hypot(*slip.size_m) > LARGE_STEP_M:
        return False
    next_km = np.linalg.norm(places_km[1] - places_km[0])
    at_the_next_m = np.hypot(*slip.size_m) / (1 + (next_km / _SLIP_DEPTH_KM) ** 2)
    return bool(at_the_next_m < STEP_SIGMAS * _FAINTEST_M) and track.is_gradual(slip)


def _length_years(found: Break) -> float:
    return found.after_year - found.before_year


def _accounts_for(step: SharedStep, place_km: Floats, span: tuple[float, float], slack_years: float) -> bool:
    centre_km = on_sphere_km(np.array(step.lat_deg), np.array(step.lon_deg))
    is_then = span[0] <= step.last_year + slack_years and span[1] >= step.first_year - slack_years
    return is_then and bool(np.linalg.norm(place_km - centre_km) <= step.reach_km)


def _shared_span(near: list[Track], places_km: Floats, seed: Break) -> tuple[float, float] | None:
    """Return between which years the stations stepped together, if the first one's break is the ground's."""
    years = seed.before_year, seed.after_year
    steps = {row: step for row, track in enumerate(near) if (step := track.step_across(*years))}
    rows = list(steps)[:_NEIGHBOURS]
    if 0 not in steps:
        return None
    sizes_m = np.array([np.hypot(*steps[row][0]) for row in rows])
    has_moved = sizes_m > np.maximum(STEP_SIGMAS * np.array([steps[row][1] for row in rows]), _LEAST_STEP_M / 2)
    breaks = [found for row in rows if (found := near[row].break_in(*years))]
    large = sum(np.hypot(*found.size_m) > LARGE_STEP_M for found in breaks)
    is_enough = has_moved.sum() >= (3 if len(breaks) > 1 else 5) or min(large, has_moved.sum()) >= 2
    if not (has_moved[0] and is_enough and is_of_the_ground(places_km[rows], sizes_m, has_moved)):
        return None
    shortest_years = min(map(_length_years, breaks))
    sharp = [found for found in breaks if _length_years(found) < 3.5 * shortest_years]
    first_year = np.percentile([found.before_year for found in sharp], 40, method="lower")
    last_year = np.percentile([found.after_year for found in sharp], 60, method="higher")
    return float(first_year), float(last_year)


def _measured(tracks: list[Track], places_km: Floats, seed: int, first_year: float, last_year: float) -> SharedStep:
    """Measure a step at every station that watched it, and see where it fades from."""
    steps = {row: step for row, track in enumerate(tracks) if (step := track.step_across(first_year, last_year))}
    if seed not in steps:  # a second break lies too near for it to be measured over this span
        found = max(tracks[seed].breaks, key=lambda other: other.overlaps(first_year, last_year))
        steps[seed] = found.size_m, 2 * tracks[seed].noise_m
    rows = np.array(list(steps))
    sizes_m = np.array([np.hypot(*size_m) for size_m, _ in steps.values()])
    sigmas_m = np.array([sigma_m for _, sigma_m in steps.values()])
    lat_deg, lon_deg, peak_m, fading_km = _fading([tracks[row].series for row in rows.tolist()], sizes_m, sigmas_m)

    distances_km = np.linalg.norm(places_km[rows] - on_sphere_km(np.array(lat_deg), np.array(lon_deg)), axis=1)
    least_reach_km = 1.01 * max(np.sort(distances_km)[:_NEIGHBOURS].max(), *distances_km[rows == seed])
    reach_km = float(max(fading_km * np.sqrt(peak_m / _FAINTEST_M), least_reach_km))
    has_moved = ((sizes_m > STEP_SIGMAS * sigmas_m) & (distances_km <= reach_km)) | (rows == seed)
    is_odd = sizes_m > _ODD_RATIO * peak_m / (1 + (distances_km / fading_km) ** 2)  # as a rebuilt monument is
    if (has_moved & ~is_odd).sum() > 1:
        has_moved &= ~is_odd
    moved = np.flatnonzero(has_moved)[np.argsort(-sizes_m[has_moved])]
    stations = [tracks[row] for row in rows[moved].tolist()]
    return SharedStep(first_year, last_year, stations, sizes_m[moved], lat_deg, lon_deg, reach_km)


def _fading(stations: list[Series], sizes_m: Floats, sigmas_m: Floats) -> tuple[float, float, float, float]:
    """Fit A / (1 + (d / d₀)²) to the sizes of steps, and return the latitude and longitude of its centre, A and d₀."""
    places_km = on_sphere_km(*places_of(stations))
    _, nearest = KDTree(places_km).query(places_km, [1, 2, 3][: len(stations)])
    seed = stations[int(np.median(sizes_m[nearest], axis=1).argmax())]
    seed_deg = np.array([seed.lat_deg, seed.lon_deg])
    km_per_deg = METRES_PER_DEGREE / 1000 * np.array([1, np.cos(np.radians(seed_deg[0]))])
    from_seed_km = np.sort(np.linalg.norm(places_km - on_sphere_km(*seed_deg), axis=1))
    scale_km = max(float(from_seed_km[:_NEIGHBOURS].max()), _FADING_KM[0] + 1)
    floors_m = 1.5 * sigmas_m

    def centre_deg(unknowns: Floats) -> Floats:
        return np.asarray(seed_deg + unknowns[:2] * scale_km / km_per_deg)

    def misfits(unknowns: Floats) -> Floats:
        peak_m, fading_km = np.exp(unknowns[2:])
        distances_km = np.linalg.norm(places_km - on_sphere_km(*centre_deg(unknowns)), axis=1)
        fitted_m = peak_m / (1 + (distances_km / fading_km) ** 2)
        ratios = np.hypot(fitted_m, floors_m) / np.hypot(sizes_m, floors_m)
        # Where the sizes leave it open, the centre stays near the stations and the peak low.
        doubts = 0.02 * np.array([*unknowns[:2], np.log(fading_km / scale_km)])
        return np.concatenate([np.log(ratios), doubts])

    start = [0, 0, np.log(np.percentile(sizes_m, 90) + _FAINTEST_M), np.log(min(scale_km, _FADING_KM[1] - 1))]
    bounds = [-8, -8, -10, np.log(_FADING_KM[0])], [8, 8, 5, np.log(_FADING_KM[1])]
    rough = least_squares(misfits, start, bounds=bounds, loss="soft_l1", f_scale=0.2).x
    best = least_squares(misfits, rough, bounds=bounds, loss="cauchy", f_scale=0.2).x  # it ignores a blunder
    lat_deg, lon_deg = centre_deg(best)
    peak_m, fading_km = np.exp(best[2:]).tolist()
    return round(float(np.clip(lat_deg, -90, 90)), 3), round(float(wrap_longitude(lon_deg)), 3), peak_m, fading_km
