"""How far a model is from its own stations month by month, and which of that neighbours share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.fitting.motion.shared_steps import nearest_sites
from datumgrid.fitting.motion.tracks import FEWEST_BESIDE, SIGMAS_PER_MAD, block_medians
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.model.series import Series, places_of
from datumgrid.model.surprise import Surprise

LIMITS_M = 0.02, 0.06  # across and in height: a misfit under these is never held against the model
MONTH_YEARS = 1 / 12
_LIMIT_SIGMAS = 5
_NEIGHBOURS = 7  # with the station itself
_FEWEST_BACKERS = 2
_BACKING_SHARE = 0.5  # of the limit
_MARKED_SHARE = 0.75  # of the limit: once some motion is to be marked, so is all of it down to this
_PASSING_SHARE = 0.2  # of a station's months
_STILL_IN_A_ROW = 3
_ROUNDING_YEARS = 1e-6


@dataclass(frozen=True)
class Misfits:
    """The stations' median residuals in each month, across or in height."""

    stations: list[Series]
    first_month: int
    residuals_m: Floats  # (stations, months, axes), and NaN where there is none
    stretches: Ints  # (stations, months): the model carries a point between any two months with the same number
    limits_m: Floats  # of each station's misfit between two months

    @classmethod
    def of(cls, fits: Sequence[Trajectory], residuals_m: Sequence[Floats], in_height: bool) -> "Misfits":
        """Take the medians of each fit's rows of residuals. Outliers count too, as lasting motion may pass for them.

        A month in which one row could set the median counts only in a series that is usually so thin.
        """
        months = [(fit.series.years // MONTH_YEARS).astype(int) for fit in fits]
        first_month = min(int(of_rows[0]) for of_rows in months)
        count = max(int(of_rows[-1]) for of_rows in months) - first_month + 1
        medians_m = np.full((len(fits), count, 1 if in_height else 2), np.nan)
        limits_m = np.full(len(fits), LIMITS_M[in_height])
        for station, (fit, rows_m) in enumerate(zip(fits, residuals_m, strict=True)):
            blocks = months[station] - first_month
            counts = np.bincount(blocks)[blocks]
            is_weak = (counts < FEWEST_BESIDE) & (fit.is_outlier | (np.median(counts) >= FEWEST_BESIDE))
            values_m = np.where(is_weak, np.nan, rows_m[2:] if in_height else rows_m[:2])
            own_m = block_medians(blocks, values_m)
            medians_m[station, np.unique(blocks)] = own_m.T
            changes_m = np.abs(np.diff(own_m[:, ~np.isnan(own_m[0])]))
            if changes_m.size:
                limits_m[station] = max(limits_m[station], _LIMIT_SIGMAS * SIGMAS_PER_MAD * np.median(changes_m))
        stretches = np.zeros(medians_m.shape[:2], int)
        return cls([fit.series for fit in fits], first_month, medians_m, stretches, limits_m)

    @property
    def in_height(self) -> bool:
        return bool(self.residuals_m.shape[2] == 1)

    @property
    def edges_years(self) -> Floats:
        """When each month begins, and when the last one ends."""
        return np.asarray((self.first_month + np.arange(self.residuals_m.shape[1] + 1)) * MONTH_YEARS)

    def between_months(self, station: int) -> tuple[Ints, Floats]:
        """Return the pairs of months between which the model carries a station, as two rows; and each one's misfit."""
        months = np.flatnonzero(~np.isnan(self.residuals_m[station, :, 0]))
        pairs = months[np.array(np.triu_indices(len(months), 1))]
        pairs = pairs[:, np.equal(*self.stretches[station][pairs])]
        own_m = self.residuals_m[station]
        return pairs, own_m[pairs[1]] - own_m[pairs[0]]

    def without(self, is_left_out: Bools) -> "Misfits":
        """Return the misfits without those of some stations, or of some stations' months."""
        residuals_m = self.residuals_m.copy()
        residuals_m[is_left_out] = np.nan
        return replace(self, residuals_m=residuals_m)

    def marked_by(self, surprise: Surprise) -> "Misfits":
        """Return the misfits that are left once a surprise gives no coordinates."""
        if surprise.is_vertical and not self.in_height:
            return self
        lat_deg, lon_deg = places_of(self.stations)
        is_near = replace(surprise, is_passing=False).puts_in_doubt(lat_deg, lon_deg, -np.inf, np.inf)[:, None]
        middles = self.edges_years[:-1] + MONTH_YEARS / 2
        is_after = middles - MONTH_YEARS / 2 > surprise.last_year - _ROUNDING_YEARS
        is_before = middles + MONTH_YEARS / 2 < surprise.first_year + _ROUNDING_YEARS
        left = self.without(is_near & ~is_before & ~is_after)
        return left if surprise.is_passing else replace(left, stretches=self.stretches + (is_near & is_after))


def shared_misfits(misfits: Misfits, margin: float = 1.0) -> Iterator[Surprise]:
    """Yield marks that cover all the misfits which neighbours share. `margin` multiplies the limits."""
    places_km = on_sphere_km(*places_of(misfits.stations))
    highest_m = np.fmax.reduce(misfits.residuals_m, axis=1)
    ranges_m = np.nan_to_num(np.linalg.norm(highest_m - np.fmin.reduce(misfits.residuals_m, axis=1), axis=1))
    for station in np.argsort(-ranges_m, kind="stable").tolist():
        if ranges_m[station] <= margin * misfits.limits_m[station]:
            continue
        pairs, changes_m = _shared_pairs(misfits, places_km, station, margin)
        sizes_m = np.linalg.norm(changes_m, axis=1)
        if sizes_m.max(initial=0) <= margin * misfits.limits_m[station]:
            continue
        worst = int(sizes_m.argmax())
        along_m = _along_m(misfits, slice(None), pairs[:, [worst]], changes_m[[worst]])[:, 0]
        has_moved = along_m > _BACKING_SHARE * _MARKED_SHARE * misfits.limits_m
        count, reach_km = reach_of(places_km, station, has_moved, ~np.isnan(along_m))
        series = misfits.stations[station]
        for first_month, last_month, is_passing in _months_to_mark(misfits, station, pairs):
            first_year, last_year = misfits.edges_years[[first_month, last_month + 1]].tolist()
            surprise = Surprise.near(series, (first_year, last_year), count, float(sizes_m[worst]), reach_km)
            surprise = replace(surprise, is_passing=is_passing, is_vertical=misfits.in_height)
            misfits = misfits.marked_by(surprise)
            yield surprise


def reach_of(places_km: Floats, station: int, has_moved: Bools, is_watching: Bools) -> tuple[int, float | None]:
    """Return how many stations around one moved, and how far off the stations stand still; or None if they never do."""
    distances_km = np.linalg.norm(places_km - places_km[station], axis=1)
    outwards = np.flatnonzero(is_watching)[np.argsort(distances_km[is_watching], kind="stable")]
    for place, row in enumerate(outwards.tolist()):
        if place > _FEWEST_BACKERS and not has_moved[outwards[place : place + max(_STILL_IN_A_ROW, place)]].any():
            return int(has_moved[outwards[:place]].sum()), float(distances_km[row])
    return int(has_moved.sum()), None


def _shared_pairs(misfits: Misfits, places_km: Floats, station: int, margin: float) -> tuple[Ints, Floats]:
    """Return the pairs of months between which a station and several of its neighbours leave the model the same way."""
    pairs, changes_m = misfits.between_months(station)
    is_large = np.linalg.norm(changes_m, axis=1) > margin * _MARKED_SHARE * misfits.limits_m[station]
    pairs = pairs[:, is_large]
    changes_m = changes_m[is_large]
    was_running = np.asarray(np.isfinite(misfits.residuals_m[:, np.unique(pairs), 0]).any(axis=1))
    neighbours = nearest_sites(places_km, station, was_running, _NEIGHBOURS)[1:]
    along_m = _along_m(misfits, np.array(neighbours, int), pairs, changes_m)
    backers = (along_m > margin * _BACKING_SHARE * misfits.limits_m[neighbours, None]).sum(axis=0)
    is_shared = backers >= _FEWEST_BACKERS
    return pairs[:, is_shared], changes_m[is_shared]


def _along_m(misfits: Misfits, stations: Ints | slice, pairs: Ints, changes_m: Floats) -> Floats:
    """Return each station's misfit between each pair of months, in the direction of that pair's change."""
    residuals_m = misfits.residuals_m[stations]
    directions = changes_m / np.linalg.norm(changes_m, axis=1, keepdims=True)
    return np.asarray(((residuals_m[:, pairs[1]] - residuals_m[:, pairs[0]]) * directions).sum(axis=2))


def _months_to_mark(misfits: Misfits, station: int, pairs: Ints) -> list[tuple[int, int, bool]]:
    """Return runs of months that no pair escapes, each with whether the ground came back after it."""
    months = np.flatnonzero(~np.isnan(misfits.residuals_m[station, :, 0]))
    is_odd = np.zeros(misfits.residuals_m.shape[1], bool)
    rest = pairs
    while rest.size and is_odd.sum() < _PASSING_SHARE * len(months):
        is_odd[np.bincount(rest.ravel()).argmax()] = True
        rest = rest[:, ~is_odd[rest].any(axis=0)]
    if rest.size:
        ends = int(pairs[0].max()), int(pairs[1].min())
        return [(min(ends), max(ends), False)]
    odd = np.flatnonzero(is_odd[months])
    runs = np.split(months[odd], np.flatnonzero(np.diff(odd) > 3) + 1)
    # Nothing shows that the ground came back after the last month, nor where it was before the first.
    return [(int(run[0]), int(run[-1]), bool(months[0] < run[0] and run[-1] < months[-1])) for run in runs]
