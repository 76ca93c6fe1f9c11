"""Steps in one station's horizontal positions, found with no model of its motion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from datumgrid.arrays import Floats, Ints
from datumgrid.model.series import Series

SIGMAS_PER_MAD = 1.4826
FEWEST_BESIDE = 3  # rows on each side of a step: fewer may be outliers
_SMOOTHED_ROWS = 2 * FEWEST_BESIDE - 1
_LEAST_NOISE_M = 5e-4
_LEAST_BREAK_M = 0.005
_ABRUPTNESS = 2.5  # a break is this many times the changes from row to row beside it
_GAPS_BESIDE = 5
_RATE_GAPS = 15
_DRIFT_M_PER_YEAR = 0.01  # what an unknown velocity may add in a long gap
_PART_OF_A_STEP = 0.15  # a row that has come this far, or has this far to go, is on neither side
_MOST_GAPS = 3  # of one break
_FITTED_ROWS = 12
_FITTED_BLOCKS = 4
_SPIKE_SIGMAS = 4
_RATE_PRIOR_M_PER_YEAR = 0.3
_LASTING_NOISE = 1.3  # errors last for some rows, so a step is less certain than white noise would make it
_WATCHING_YEARS = 0.25


@dataclass(frozen=True)
class Break:
    """An abrupt change, between the last row at one level and the first at another."""

    before_year: float
    after_year: float
    size_m: Floats  # east and north
    rows_after: int

    def overlaps(self, first_year: float, last_year: float) -> bool:
        return self.before_year < last_year and self.after_year > first_year


@dataclass(frozen=True)
class Track:
    """A station's horizontal positions, less its usual velocity and any spikes, and the breaks in them."""

    series: Series
    years: Floats
    offsets_m: Floats
    noise_m: float
    breaks: list[Break]
    fitted_rows: int = _FITTED_ROWS  # on each side of a step, to measure it

    @classmethod
    def of(cls, series: Series) -> Self:
        return cls._of_rows(series, series.years, series.local_m[:2] - _usual_motion_m(series))

    @classmethod
    def _of_rows(cls, series: Series, years: Floats, offsets_m: Floats) -> Self:
        if len(years) < 2 * FEWEST_BESIDE:
            return cls(series, years, offsets_m, _LEAST_NOISE_M, [])
        smooth_m = running_medians(offsets_m, _SMOOTHED_ROWS)
        # After an earthquake the velocity changes for years, so each change is held to those around it.
        usual_m = running_medians(np.diff(offsets_m), _RATE_GAPS)
        changes_m = np.diff(offsets_m) - usual_m
        noise_m = max(SIGMAS_PER_MAD * float(np.median(np.abs(changes_m))) / 2**0.5, _LEAST_NOISE_M)
        is_spike = np.hypot(*(offsets_m - smooth_m)) > _SPIKE_SIGMAS * noise_m
        breaks = _breaks(years, changes_m, np.diff(smooth_m) - usual_m, noise_m)
        return cls(series, years, np.where(is_spike, smooth_m, offsets_m), noise_m, breaks)

    def coarsened(self, width_years: float) -> Self:
        """Return the track of the medians in blocks of time, less these breaks. A slow slip is a break in that."""
        offsets_m = self.offsets_m.copy()
        for found in self.breaks:
            offsets_m[:, self.years >= found.after_year] -= found.size_m[:, None]
        medians = block_medians((self.years // width_years).astype(int), np.vstack([self.years, offsets_m]))
        return replace(self._of_rows(self.series, medians[0], medians[1:]), fitted_rows=_FITTED_BLOCKS)

    def has_changed(self, first_year: float, last_year: float) -> bool:
        """Return whether its equipment is known to have changed at about this time."""
        slack_years = self.series.interval_years
        return any(first_year - slack_years <= year <= last_year + slack_years for year in self.series.change_years)

    def break_in(self, first_year: float, last_year: float) -> Break | None:
        return next((found for found in self.breaks if found.overlaps(first_year, last_year)), None)

    def is_gradual(self, slip: Break) -> bool:
        """Return whether several rows lie part of the way through a coarser track's break. No equipment does that."""
        years = self.years
        width_years = slip.after_year - slip.before_year
        before = (years > slip.before_year - width_years) & (years <= slip.before_year)
        after = (years >= slip.after_year) & (years < slip.after_year + width_years)
        if not (before.any() and after.any()) or self.break_in(slip.before_year, slip.after_year):
            return False
        along_m = slip.size_m @ self.offsets_m / np.hypot(*slip.size_m)
        margin_m = max(3 * self.noise_m, _PART_OF_A_STEP * np.hypot(*slip.size_m))
        is_part_way = (along_m > np.median(along_m[before]) + margin_m) & (
            along_m < np.median(along_m[after]) - margin_m
        )
        return bool((is_part_way & (years > slip.before_year) & (years < slip.after_year)).sum() >= FEWEST_BESIDE)

    def step_across(self, first_year: float, last_year: float) -> tuple[Floats, float] | None:
        """Return how far it moved between two years, and the sigma of that; or None if it was not watching.

        It is the step between two parallel lines, through the nearest rows that no other step parts from it.
        """
        if self.has_changed(first_year, last_year):
            return None
        if found := self.break_in(first_year, last_year):
            first_year = min(first_year, found.before_year)
            last_year = max(last_year, found.after_year)
        others = [(other.before_year, other.after_year) for other in self.breaks]
        others += [(year, year) for year in self.series.change_years]
        start = max((after for _, after in others if after <= first_year), default=-np.inf)
        stop = min((before for before, _ in others if before >= last_year), default=np.inf)
        before = np.flatnonzero((self.years >= start) & (self.years <= first_year))[-self.fitted_rows :]
        after = np.flatnonzero((self.years >= last_year) & (self.years <= stop))[: self.fitted_rows]
        if min(len(before), len(after)) < FEWEST_BESIDE:
            return (found.size_m, 2 * self.noise_m) if found else None
        unseen_years = self.years[after[0]] - self.years[before[-1]] - (last_year - first_year)
        if unseen_years > max(_WATCHING_YEARS, 2 * self.series.interval_years):
            return None
        return self._step_between(before, after)

    def _step_between(self, before: Ints, after: Ints) -> tuple[Floats, float]:
        rows = np.concatenate([before, after])
        design = np.stack([np.ones(len(rows)), self.years[rows] - self.years[after[0]], rows >= after[0]])
        cofactors = np.linalg.inv(design @ design.T + np.diag([0, (self.noise_m / _RATE_PRIOR_M_PER_YEAR) ** 2, 0]))
        solution_m = self.offsets_m[:, rows] @ design.T @ cofactors
        scatter_m = float(np.std(self.offsets_m[:, rows] - solution_m @ design))
        sigma_m = _LASTING_NOISE * max(scatter_m, self.noise_m) * float(cofactors[2, 2]) ** 0.5
        gap_years = self.years[after[0]] - self.years[before[-1]]
        return solution_m[:, 2], float(np.hypot(sigma_m, _DRIFT_M_PER_YEAR * gap_years))


def running_medians(rows: Floats, width: int) -> Floats:
    """Return the median around each value of each row, which is mirrored at its ends."""
    # SciPy has its own code for one dimension. That is wrong for a short row, and before 1.15.3 it corrupts the heap.
    return np.asarray(median_filter(rows, (1, width), mode="mirror"))


def block_medians(blocks: Ints, values: Floats) -> Floats:
    """Return the median of each row of values in each block. The blocks' numbers must not fall; NaN is passed over."""
    starts = np.flatnonzero(np.diff(blocks, prepend=blocks[0] - 1))
    medians = []
    for row in values:
        ordered = row[np.lexsort((row, blocks))]
        counts = np.maximum(np.add.reduceat(~np.isnan(row), starts, dtype=int), 1)
        medians.append((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)
    return np.array(medians)


def _usual_motion_m(series: Series) -> Floats:
    years = series.years
    lag = int(np.clip(1 / series.interval_years, 1, max(len(years) // 20, 1)))
    rates_m = (series.local_m[:2, lag:] - series.local_m[:2, :-lag]) / (years[lag:] - years[:-lag])
    return np.asarray(np.median(rates_m, axis=1)[:, None] * (years - years[0]))


def _breaks(years: Floats, changes_m: Floats, smooth_changes_m: Floats, noise_m: float) -> list[Break]:
    """Return the breaks, from the changes from row to row as they are, and as they are without spikes."""
    sizes_m = np.hypot(*smooth_changes_m)
    # Settling after an earthquake is fast too, but it is nearly as fast in the next gaps.
    usual_m = running_medians(np.hypot(*changes_m)[None], _GAPS_BESIDE)[0]
    usual_m = np.pad(usual_m, _GAPS_BESIDE // 2 + 1, constant_values=0)
    beside_m = np.maximum(usual_m[: len(sizes_m)], usual_m[-len(sizes_m) :])
    limits_m = np.maximum(_ABRUPTNESS * np.maximum(beside_m, noise_m), _LEAST_BREAK_M)
    gaps = np.flatnonzero(sizes_m > limits_m + _DRIFT_M_PER_YEAR * np.diff(years))
    gaps = gaps[gaps >= FEWEST_BESIDE - 1]

    spans: list[tuple[int, int]] = []
    for gap in gaps[np.argsort(-sizes_m[gaps])].tolist():
        if any(first - 1 <= gap <= last for first, last in spans):
            continue
        is_part = sizes_m > max(_PART_OF_A_STEP * sizes_m[gap], 3 * noise_m)
        first = gap - 1 if gap > 0 and is_part[gap - 1] else gap
        last = gap + 1
        while last - first < _MOST_GAPS and last < len(is_part) and is_part[last]:
            last += 1
        spans.append((first, last))
    return [
        Break(float(years[first]), float(years[last]), smooth_changes_m[:, first:last].sum(axis=1), len(years) - last)
        for first, last in sorted(spans)
    ]
