"""Fitting one station's trajectory: an offset, a term for each component, the seasons, and unexplained steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Earthquake, Moving, Velocity

FEWEST_ROWS = 6
# Loose priors keep the equations solvable where a station's years cannot tell two terms apart.
TERM_PRIOR_M, _STEP_PRIOR_M, _SEASON_PRIOR_M = 10.0, 100.0, 0.003
_USUAL_NOISE_M, _LEAST_NOISE_M = np.array([0.002, 0.002, 0.006]), np.array([3e-4, 3e-4, 1e-3])
_SIGMAS_PER_MAD, _HUBER_SIGMAS, _OUTLIER_SIGMAS = 1.4826, 2.5, 5
_WINDOW_YEARS, _WINDOW_ROWS, _FEWEST_BESIDE_STEP = 0.115, (6, 20), 3
_STEP_SIGMAS, _LEAST_STEP_M, _DRIFT_M_PER_YEAR, _MOST_STEPS = 6, np.array([0.005, 0.005, 0.015]), 0.005, 25
_BLOCK_YEARS = 0.5


@dataclass(frozen=True)
class UnexplainedStep:
    """A step that no listed earthquake accounts for, such as a changed antenna's."""

    before_year: float  # of the last row before it
    after_year: float
    size_m: Floats  # east, north and up


@dataclass(frozen=True)
class Trajectory:
    """A station's fit. The arrays have a row for east, north and up."""

    series: Series  # less the rows that straddle an earthquake
    is_outlier: Bools
    steps: list[UnexplainedStep]
    terms_m: Floats  # a column for each time function
    sigmas_m: Floats  # of those; infinite for one that does not change in the station's years
    residuals_m: Floats
    own_m: Floats  # the seasons and the unexplained steps, which stay out of the model
    noise_m: Floats

    @property
    def ground(self) -> Series:
        """The series as the ground moved: without outliers, seasons and unexplained steps."""
        series = self.series
        return Series(
            series.name, series.lat_deg, series.lon_deg, series.years, series.local_m - self.own_m, series.shares
        ).only(~self.is_outlier)


def without_straddling(series: Series, earthquakes: Sequence[Earthquake]) -> Series:
    """Return a series without the solutions that may span an earthquake. A week may be dated by any of its days."""
    span_years = 1.001 * np.clip(series.interval_years, DAY_YEARS, 7 * DAY_YEARS)
    years = np.array([each.year for each in earthquakes if _reaches(each, series)])
    return series.only(~(np.abs(series.years[:, None] - years) < span_years).any(axis=1))


def _reaches(earthquake: Earthquake, series: Series) -> bool:
    return bool(earthquake.reaches(np.array(series.lat_deg), np.array(series.lon_deg)))


def fit_trajectory(series: Series, times: Sequence[Moving]) -> Trajectory:
    """Fit a series, finding its outliers and its unexplained steps."""
    values_m, rows = np.nan_to_num(series.local_m), list[int]()
    is_beside_event = _beside_events(series, times)
    for _ in range(_MOST_STEPS + 1):
        design, priors_m = _design(series, times, series.years[rows])
        residuals_m = _robust_residuals_m(design, priors_m, values_m, series.shares)
        found = _largest_step(series, residuals_m, is_beside_event, rows)
        if found is None or len(rows) == _MOST_STEPS:
            break
        rows = sorted([*rows, found])
    scaled_m = residuals_m / np.sqrt(series.shares)
    is_outlier = (
        np.abs(scaled_m) > _OUTLIER_SIGMAS * np.maximum(_spread_m(scaled_m), _USUAL_NOISE_M / 2)[:, None]
    ).any(axis=0)
    weights = ~is_outlier / series.shares
    solution_m, cofactors = _solve(design, priors_m, values_m, weights)
    residuals_m, terms = values_m - solution_m @ design, slice(1, 1 + len(times))
    noise_m, lasting_m = _noise_m(series.years, residuals_m, weights, len(design))
    sigmas_m = np.where(design[terms].any(axis=1), lasting_m[:, None] * np.sqrt(cofactors[terms]), np.inf)
    known = np.where(np.isnan(series.local_m[:, :1]), np.nan, 1)
    sizes_m = (solution_m * known)[:, len(design) - len(rows) :].T
    steps = [
        UnexplainedStep(float(series.years[row - 1]), float(series.years[row]), size_m)
        for row, size_m in zip(rows, sizes_m, strict=True)
    ]
    own_m = solution_m[:, terms.stop :] @ design[terms.stop :]
    return Trajectory(
        series, is_outlier, steps, solution_m[:, terms] * known, sigmas_m * known, residuals_m * known, own_m, noise_m
    )


def misfit_m2(fit: Trajectory, times: Sequence[Moving]) -> float:
    """Return the mean square horizontal residual under other terms, with the same outliers and steps."""
    series = fit.series
    design, priors_m = _design(series, times, np.array([each.after_year for each in fit.steps]))
    weights = ~fit.is_outlier / series.shares
    residuals_m = series.local_m[:2] - _solve(design, priors_m, series.local_m[:2], weights)[0] @ design
    return float(np.average((residuals_m**2).sum(axis=0), weights=weights)) + float(_LEAST_NOISE_M[0]) ** 2


def _design(series: Series, times: Sequence[Moving], step_years: Floats) -> tuple[Floats, Floats]:
    """Return a row for each unknown, and each one's prior: the offset, the terms, the seasons, and the steps."""
    years, turns = series.years, 2 * np.pi * series.years
    terms = [
        each.factor(years) - each.factor(years[0])
        if isinstance(each, Velocity) or _reaches(each.earthquake, series)
        else 0 * years
        for each in times
    ]
    seasons = [wave(cycles * turns) for cycles in (1, 2) for wave in (np.sin, np.cos)]
    priors_m = np.repeat(
        [_STEP_PRIOR_M, TERM_PRIOR_M, _SEASON_PRIOR_M, _STEP_PRIOR_M], [1, len(terms), len(seasons), len(step_years)]
    )
    return np.vstack([np.ones(len(years)), *terms, *seasons, years >= step_years[:, None]]), priors_m


def _solve(design: Floats, priors_m: Floats, values_m: Floats, weights: Floats) -> tuple[Floats, Floats]:
    weighted = design * weights
    inverse = np.linalg.inv(weighted @ design.T + np.diag((_USUAL_NOISE_M[0] / priors_m) ** 2))
    return values_m @ weighted.T @ inverse, inverse.diagonal()


def _spread_m(values_m: Floats) -> Floats:
    return np.asarray(np.maximum(_SIGMAS_PER_MAD * np.median(np.abs(values_m), axis=1), _LEAST_NOISE_M))


def _robust_residuals_m(design: Floats, priors_m: Floats, values_m: Floats, shares: Floats) -> Floats:
    weights = 1 / shares
    for _ in range(5):
        residuals_m = values_m - _solve(design, priors_m, values_m, weights)[0] @ design
        misfits = (np.abs(residuals_m) / _spread_m(residuals_m)[:, None]).max(axis=0)
        weights = 1 / shares / np.maximum(misfits / _HUBER_SIGMAS, 1) ** 2
    return np.asarray(residuals_m)


def _noise_m(years: Floats, residuals_m: Floats, weights: Floats, unknowns: int) -> tuple[Floats, Floats]:
    """Return a row's noise, and the white noise that would scatter the half-years' means as much as they do scatter."""
    freedom, doubt = max(int((weights > 0).sum()) - unknowns, 0), 4  # few rows borrow from the usual noise
    noise_m2 = ((weights * residuals_m**2).sum(axis=1) + doubt * _USUAL_NOISE_M**2) / (freedom + doubt)
    blocks = ((years - years[0]) // _BLOCK_YEARS).astype(int)
    totals = np.bincount(blocks, weights)
    sums_m = np.array([np.bincount(blocks, weights * each)[totals > 0] for each in residuals_m])
    # A fit absorbs the slow part of a short series' noise, so that is taken to be as a long one's usually is.
    usual_m2 = noise_m2 * max(1.0, totals.max() / 4)
    lasting_m2 = ((sums_m**2 / totals[totals > 0]).sum(axis=1) + doubt * usual_m2) / (sums_m.shape[1] + doubt)
    return np.sqrt(noise_m2), np.sqrt(np.maximum(lasting_m2, noise_m2))


def _window_rows(series: Series) -> int:
    return int(np.clip(round(_WINDOW_YEARS / series.interval_years), *_WINDOW_ROWS))


def _beside_events(series: Series, times: Sequence[Moving]) -> Bools:
    """Return whether each row is so near an earthquake that a step there could be its own motion."""
    years = [
        each.earthquake.year for each in times if not isinstance(each, Velocity) and _reaches(each.earthquake, series)
    ]
    firsts = np.searchsorted(
        series.years, [year for year in years if year > series.years[0] - _WINDOW_YEARS and year < series.years[-1]]
    )
    return np.asarray((np.abs(np.arange(len(series.years))[:, None] - firsts) < _FEWEST_BESIDE_STEP).any(axis=1))


def _largest_step(series: Series, residuals_m: Floats, is_beside_event: Bools, known: list[int]) -> int | None:
    """Return the first row after the clearest step, found where the medians of the rows on either side differ."""
    count, width = len(series.years), _window_rows(series)
    if count < 2 * width:
        return None
    windows_m = sliding_window_view(np.pad(residuals_m, ((0, 0), (width, width)), "symmetric"), width, axis=1)
    medians_m = _medians(windows_m)
    scatter_m = _SIGMAS_PER_MAD * _medians(np.abs(windows_m - medians_m[..., None]))
    changes_m = medians_m[:, width:-1] - medians_m[:, :count]
    changes_m -= np.median(changes_m, axis=1, keepdims=True)
    local_m = 3 * np.maximum(scatter_m[:, width:-1], scatter_m[:, :count])
    limits_m = np.maximum(np.maximum(_STEP_SIGMAS * _spread_m(changes_m), _LEAST_STEP_M)[:, None], local_m)
    ends = np.pad(series.years, width, "edge")
    gaps_years = np.maximum(
        ends[width + width // 2 :][:count] - ends[width - width // 2 - 1 :][:count] - 2 * _WINDOW_YEARS, 0
    )
    scores = np.linalg.norm(changes_m / (limits_m + _DRIFT_M_PER_YEAR * gaps_years), axis=0)
    is_barred = is_beside_event | (
        np.abs(np.arange(count)[:, None] - np.array([0, *known, count])) < _FEWEST_BESIDE_STEP
    ).any(axis=1)
    if (scores := np.where(is_barred, 0, scores)).max() <= 1:
        return None
    # The medians part over several rows. The step is where the rows cross the level midway between them.
    best = int(scores.argmax())
    rows = np.arange(max(best - width, 0), min(best + width, count))
    midway_m, way = (medians_m[:, best] + medians_m[:, best + width]) / 2, changes_m[:, best] / limits_m[:, best] ** 2
    sides = np.clip(way @ (residuals_m[:, rows] - midway_m[:, None]) / (way @ changes_m[:, best]), -0.5, 0.5)
    return int(rows[np.where(is_barred[rows], np.inf, np.cumsum(sides) - sides).argmin()])


def _medians(windows: Floats) -> Floats:
    ordered, width = np.sort(windows, axis=-1), windows.shape[-1]
    return np.asarray((ordered[..., (width - 1) // 2] + ordered[..., width // 2]) / 2)
