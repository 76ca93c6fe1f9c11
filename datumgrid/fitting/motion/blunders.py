"""Screening the stations of one component against the surface that the others give."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.fitting.displacements import DisplacementPlan, Surface
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import on_sphere_m, wrap_longitude
from datumgrid.model.observations import OFFSETS, SIGMAS, Observations, column, places
from datumgrid.model.time_functions import Decay, Step, Velocity

_FEWEST_STATIONS = 6
_SMALL_NETWORK = 20  # in which a blunder spoils the typical miss too
_LEAST_EFFECTS_M = np.array([[0.015], [0.045]])  # across and in height
_SUSPECT_RATIO = 4  # to the typical miss
_MOST_SUSPECTS = 0.2
_SEARCHES = 3
_DOUBTFUL_SIGMAS = 3
_BLUNDER_SIGMAS = 6
_EDGE_SIGMAS = 15
_OPEN_ANGLE = np.radians(150)
_NEIGHBOURS = 6
_NEIGHBOURS_RATIO = 4
_BACKING_SHARE = 0.2
_NEARER_RATIO = 1.3
_SOURCE_DEPTH_KM = 10
_ALIGNED_COSINE = 0.8


@dataclass(frozen=True)
class Screened:
    """A component's surface without its blunders. The arrays have a row for across and for height."""

    observations: Observations  # with them
    surface: Surface
    is_blunder: Bools
    misses_m: Floats  # of each station, by the others
    offsets_m: Floats  # the same, as rows east, north and up
    sigmas_m: Floats  # of those
    doubts_m: Floats  # the offsets of the suspects that were far off and yet not convicted

    @property
    def scores(self) -> Floats:
        return np.asarray(self.misses_m / self.sigmas_m)


def screen(
    observations: Observations, plan_of: Callable[[Observations], DisplacementPlan], scale: float, is_kept: Bools
) -> Screened:
    """Fit a component without the stations that are far from what all their neighbours show.

    One blunder makes the likelihood call the whole field noise. So the suspects go first, and each comes back unless
    the surface of the rest convicts it. `scale` is the most that the time function multiplies the values by.
    """
    table = observations.table
    whole = fitted_without(observations, plan_of, np.zeros((2, len(table)), bool))
    if len(table) < _FEWEST_STATIONS:
        return whole
    least_m = np.where(is_kept, np.inf, _LEAST_EFFECTS_M / scale)
    trial = whole
    for _ in range(_SEARCHES):
        is_out = _with_suspects(trial, least_m, takes_the_worst=trial is whole and len(table) < _SMALL_NETWORK)
        if np.array_equal(is_out, trial.is_blunder):
            break
        trial = fitted_without(observations, plan_of, is_out)
    doubts_m = np.zeros_like(trial.offsets_m)
    while trial.is_blunder.any():
        is_out = _convicted(observations, trial, least_m)
        if np.array_equal(is_out, trial.is_blunder):
            break
        is_spared = trial.is_blunder & ~is_out & (trial.scores > _DOUBTFUL_SIGMAS)
        is_spared[1] |= is_spared[0]  # what moves a monument across moves it in height too
        doubts_m = np.where(is_spared[[0, 0, 1]], np.abs(trial.offsets_m), doubts_m)
        trial = fitted_without(observations, plan_of, is_out) if is_out.any() else whole
    return replace(trial, doubts_m=doubts_m)


def without_blunders(observations: Observations, is_blunder: Bools) -> Observations:
    """Return the observations without the stations that are wrong across, and the heights that are wrong."""
    table = observations.table.copy()
    table.loc[is_blunder[1], OFFSETS[2]] = np.nan
    return observations.with_table(table[~is_blunder[0]])


def fitted_without(
    observations: Observations, plan_of: Callable[[Observations], DisplacementPlan], is_blunder: Bools
) -> Screened:
    """Fit a component without these stations, and measure how far each station is from the others."""
    table = observations.table
    surface = plan_of(without_blunders(observations, is_blunder)).surface()
    bands = surface.without_each(table)
    unknown = np.full(len(table), np.nan)
    offsets_m = table[OFFSETS].to_numpy(float).T - [bands.get(axis, unknown) for axis in ("east", "north", "up")]
    misses_m = np.stack([np.hypot(*offsets_m[:2]), np.abs(offsets_m[2])])
    stated_m = np.nan_to_num(table.reindex(columns=SIGMAS[1:]).to_numpy(float).T)
    sigmas_m = np.hypot([bands.get(name, unknown) for name in ("sigma_north", "sigma_height")], stated_m)
    return Screened(
        observations, surface, is_blunder, misses_m, offsets_m, np.maximum(sigmas_m, 1e-6), np.zeros_like(offsets_m)
    )


def _with_suspects(trial: Screened, least_m: Floats, takes_the_worst: bool) -> Bools:
    is_out = trial.is_blunder.copy()
    for axis, scores in enumerate(trial.scores):
        is_known = ~np.isnan(scores)
        if is_known.sum() < _FEWEST_STATIONS:
            continue
        is_free = is_known & ~is_out[axis] & ~is_out[0]
        worst_first = np.argsort(np.where(is_free, -scores, np.inf), kind="stable")[: is_free.sum()]
        is_suspect = scores > _SUSPECT_RATIO * np.median(scores[is_free])
        is_suspect[worst_first[0]] |= takes_the_worst
        suspects = worst_first[(is_suspect & (trial.misses_m[axis] > least_m[axis]))[worst_first]]
        room = max(int(_MOST_SUSPECTS * is_known.sum()), 1) - int(is_out[axis].sum())
        is_out[axis, suspects[: max(room, 0)]] = True
    return is_out


def _convicted(observations: Observations, trial: Screened, least_m: Floats) -> Bools:
    """Return the suspects that are far beyond their standard error, where the ground is smooth and nobody agrees."""
    table = observations.table
    _, nearest = nearest_others(on_sphere_m(*places(table)), 3 * _NEIGHBOURS)
    # Two monuments may be rebuilt alike after one earthquake, but two that sink alike stand on sinking ground.
    fewest_backers = 1 if isinstance(observations.time, Velocity) else 2
    is_out = trial.is_blunder & (trial.scores > _BLUNDER_SIGMAS) & (trial.misses_m > least_m)
    for axis, station in np.argwhere(is_out).tolist():
        is_in = ~trial.is_blunder[axis] & ~trial.is_blunder[0] & ~np.isnan(trial.misses_m[axis])
        around_m = trial.misses_m[axis, nearest[station][is_in[nearest[station]]]]
        if _may_be_on_the_rupture(observations, station):
            usual_m = around_m.max(initial=0)
        else:
            usual_m = np.percentile(around_m[:_NEIGHBOURS], 75) if len(around_m) else np.inf
        is_rough = trial.misses_m[axis, station] < _NEIGHBOURS_RATIO * usual_m
        offsets_m = trial.offsets_m[2:] if axis else trial.offsets_m[:2]
        is_backed = _backers(offsets_m, station, nearest[station, :_NEIGHBOURS], ~is_in) >= fewest_backers
        is_likely = trial.scores[axis, station] < _EDGE_SIGMAS and _is_on_the_edge(table, station, nearest[station])
        is_likely |= _may_be_the_peak(observations, axis, station, is_in) or _settles_alike(
            observations, trial, station
        )
        is_out[axis, station] = not (is_rough or is_backed or is_likely)
    return np.asarray(is_out)


def _backers(offsets_m: Floats, station: int, neighbours: Ints, is_suspect: Bools) -> int:
    """Return how many suspects beside a station are off the same way."""
    shares = offsets_m[:, station] @ offsets_m[:, neighbours] / np.square(offsets_m[:, station]).sum()
    return int((is_suspect[neighbours] & (shares > _BACKING_SHARE) & (shares < 1 / _BACKING_SHARE)).sum())


def _is_on_the_edge(table: pd.DataFrame, station: int, neighbours: Ints) -> bool:
    """Return whether a station has no neighbour on one side. A source may lie there, which the others do not show."""
    lat_deg, lon_deg = places(table)
    east_deg = wrap_longitude(lon_deg[neighbours] - lon_deg[station]) * np.cos(np.radians(lat_deg[station]))
    bearings = np.sort(np.arctan2(east_deg, lat_deg[neighbours] - lat_deg[station]))
    return bool(np.diff(bearings, append=bearings[0] + 2 * np.pi).max() > _OPEN_ANGLE)


def _settles_alike(observations: Observations, trial: Screened, station: int) -> bool:
    """Return whether a station has only more or less of the decay that the others show. Afterslip is patchy."""
    own_m = observations.table[OFFSETS[:2]].to_numpy(float)[station]
    expected_m = own_m - trial.offsets_m[:2, station]
    is_aligned = own_m @ expected_m > _ALIGNED_COSINE * np.hypot(*own_m) * np.hypot(*expected_m)
    is_of_a_size = np.hypot(*own_m) < _NEIGHBOURS_RATIO * np.hypot(*expected_m)
    return isinstance(observations.time, Decay) and bool(is_aligned and is_of_a_size)


def _may_be_on_the_rupture(observations: Observations, station: int) -> bool:
    """Return whether a station is within a rupture's length of the source, by Wells and Coppersmith (1994).

    The fault may run beside it, so there it must stand out from all the stations around, and not only from most.
    """
    time = observations.time
    if not isinstance(time, Step | Decay) or time.earthquake.magnitude is None:
        return False
    length_km = 10 ** (0.59 * time.earthquake.magnitude - 2.44)
    return bool(time.earthquake.distances_km(*places(observations.table))[station] < length_km)


def _may_be_the_peak(observations: Observations, axis: int, station: int, is_in: Bools) -> bool:
    """Return whether a station is so much nearer the source than the others that it may move that much more."""
    time = observations.time
    if not isinstance(time, Step | Decay):
        return False
    table = observations.table
    distances_km = np.maximum(time.earthquake.distances_km(*places(table)), _SOURCE_DEPTH_KM)
    outwards = np.flatnonzero(is_in)[np.argsort(distances_km[is_in])]
    near = outwards[:3]
    far = outwards[3:9]
    ratios = distances_km[near] / distances_km[station]
    if ratios[0] < _NEARER_RATIO:
        return False
    # Inwards it grows no faster than it fades outwards. A field that is nearly flat has no sharp peak.
    sizes_m = _sizes_m(table)
    power = 2.0
    if len(far) and np.median(sizes_m[far]) > _LEAST_EFFECTS_M[0, 0]:
        fading = np.log(np.median(sizes_m[near]) / np.median(sizes_m[far]))
        power = np.clip(fading / max(np.log(np.median(distances_km[far]) / np.median(distances_km[near])), 0.1), 0, 2)
    largest_m = 2 * float((sizes_m[near] * ratios**power).max())
    return bool((abs(column(table, "up_m")[station]) if axis else sizes_m[station]) < largest_m)


def _sizes_m(table: pd.DataFrame) -> Floats:
    return np.asarray(np.hypot(column(table, "east_m"), column(table, "north_m")))
