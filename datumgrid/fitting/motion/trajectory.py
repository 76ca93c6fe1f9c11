"""Fitting one station's trajectory: an offset, a term for each component, the seasons, and its own steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from datumgrid.arrays import Bools, Floats
from datumgrid.fitting.motion.tracks import FEWEST_BESIDE, SIGMAS_PER_MAD, running_medians
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Earthquake, Moving, Velocity

FEWEST_ROWS = 6
# Loose priors keep the equations solvable where a station's years cannot tell two terms apart.
TERM_PRIOR_M = 10.0
_STEP_PRIOR_M = 100.0
_SEASON_PRIOR_M = 0.003
_SEASONS = 4
_USUAL_NOISE_M = np.array([0.002, 0.002, 0.006])
_LEAST_NOISE_M = np.array([3e-4, 3e-4, 1e-3])
_HUBER_SIGMAS = 2.5
_OUTLIER_SIGMAS = 5
_WINDOW_YEARS = 0.115
_WINDOW_ROWS = 6, 20
_STEP_SIGMAS = 6
_LEAST_STEP_M = np.array([0.005, 0.005, 0.015])
_DRIFT_M_PER_YEAR = 0.005
_GRADUAL_SHARE = 0.4
_ABRUPT_SHARE = 0.7
_MOST_STEPS = 25
_BLOCK_YEARS = 0.5
_AXES = slice(0, 2), slice(2, 3)  # heights are solved for by themselves, as some rows may lack them


@dataclass(frozen=True)
class OwnStep:
    """A step of one station's that is no earthquake's, such as a changed antenna's."""

    before_year: float  # of the last row before it
    after_year: float
    size_m: Floats  # east, north and up
    is_listed: bool  # in the agency's table of changes


@dataclass(frozen=True)
class Priors:
    """What is known of a station's terms before its rows are seen: rows east, north and up, and a column for each."""

    means_m: Floats
    sigmas_m: Floats

    @classmethod
    def loose(cls, terms: int) -> "Priors":
        return cls(np.zeros((3, terms)), np.full((3, terms), TERM_PRIOR_M))


@dataclass(frozen=True)
class Trajectory:
    """A station's fit. The arrays have a row for east, north and up."""

    series: Series  # the rows that were offered to the fit
    is_outlier: Bools
    steps: list[OwnStep]
    terms_m: Floats  # a column for each time function
    sigmas_m: Floats  # of those; infinite for one that does not change in the station's years
    residuals_m: Floats
    own_m: Floats  # the seasons and its own steps, which stay out of the model
    noise_m: Floats  # of one row
    lasting_noise_m: Floats  # the white noise that would scatter the half-years' means as much as they do scatter

    @property
    def ground(self) -> Series:
        """The series as the ground moved: without outliers, seasons and its own steps."""
        return replace(self.series, local_m=self.series.local_m - self.own_m).only(~self.is_outlier)

    @property
    def step_years(self) -> list[float]:
        return [step.after_year for step in self.steps]

    @property
    def weights(self) -> Floats:
        return np.asarray(~self.is_outlier / self.series.shares)


def fit_trajectory(series: Series, times: Sequence[Moving]) -> Trajectory:
    """Fit a series, finding its outliers and its own steps."""
    rows = _listed_steps(series)
    is_beside_event = _beside_events(series, times)
    for count in range(_MOST_STEPS + 1):
        design, priors_m = design_of(series, times, series.years[rows].tolist())
        is_used = design.any(axis=1)
        residuals_m = _robust_residuals_m(design[is_used], priors_m[is_used], series)
        found = _largest_step(series, np.nan_to_num(residuals_m), is_beside_event, rows)
        if found is None or count == _MOST_STEPS:
            break
        rows = sorted([*rows, found])
    scaled_m = residuals_m / np.sqrt(series.shares)
    limits_m = _OUTLIER_SIGMAS * np.maximum(_spread_m(scaled_m), _USUAL_NOISE_M / 2)
    is_outlier = (np.abs(scaled_m) > limits_m[:, None]).any(axis=0)
    return _solved(series, times, series.years[rows].tolist(), is_outlier, Priors.loose(len(times)), _USUAL_NOISE_M)


def with_priors(
    fit: Trajectory, times: Sequence[Moving], priors: Priors, more_steps: Sequence[float] = ()
) -> Trajectory:
    """Fit a station again with the same outliers and steps, any more steps, and what others show of its terms."""
    step_years = sorted({*fit.step_years, *more_steps})
    return _solved(fit.series, times, step_years, fit.is_outlier, priors, fit.lasting_noise_m)


def design_of(series: Series, times: Sequence[Moving], step_years: Sequence[float]) -> tuple[Floats, Floats]:
    """Return a row for each unknown, and each one's prior: the offset, the terms, the seasons, and the steps."""
    years = series.years
    terms = [
        time.factor(years) - time.factor(years[0])
        if isinstance(time, Velocity) or _reaches(time.earthquake, series)
        else np.zeros(len(years))
        for time in times
    ]
    seasons = [wave(cycles * 2 * np.pi * years) for cycles in (1, 2) for wave in (np.sin, np.cos)]
    steps = [years >= year for year in step_years]
    priors_m = [_STEP_PRIOR_M, TERM_PRIOR_M, _SEASON_PRIOR_M, _STEP_PRIOR_M]
    counts = [1, len(terms), _SEASONS, len(steps)]
    return np.vstack([np.ones(len(years)), *terms, *seasons, *steps]), np.repeat(priors_m, counts)


def lasting_noise_m(years: Floats, residuals_m: Floats, weights: Floats, unknowns: int) -> tuple[Floats, Floats]:
    """Return a row's noise, and the white noise that would scatter the half-years' means as much as they do scatter."""
    weights = weights * ~np.isnan(residuals_m)
    residuals_m = np.nan_to_num(residuals_m)
    freedom = np.maximum((weights > 0).sum(axis=1) - unknowns, 0)
    doubt = 4  # few rows borrow from the usual noise
    usual_m2 = _USUAL_NOISE_M[: len(residuals_m)] ** 2
    noise_m2 = ((weights * residuals_m**2).sum(axis=1) + doubt * usual_m2) / (freedom + doubt)

    blocks = ((years - years[0]) // _BLOCK_YEARS).astype(int)
    totals = np.array([np.bincount(blocks, row) for row in weights])
    sums_m = np.array([np.bincount(blocks, row) for row in weights * residuals_m])
    scatter_m2 = (sums_m**2 / np.maximum(totals, 1e-12)).sum(axis=1)
    # A fit absorbs the slow part of a short series' noise, so that is taken to be as a long one's usually is.
    slow_m2 = noise_m2 * max(1.0, totals.max() / 4)
    lasting_m2 = (scatter_m2 + doubt * slow_m2) / ((totals > 0).sum(axis=1) + doubt)
    return np.sqrt(noise_m2), np.sqrt(np.maximum(lasting_m2, noise_m2))


def _reaches(earthquake: Earthquake, series: Series) -> bool:
    return bool(earthquake.reaches(np.array(series.lat_deg), np.array(series.lon_deg)))


def _listed_steps(series: Series) -> list[int]:
    """Return the first row after each known change of equipment."""
    rows = np.unique(series.years.searchsorted(series.change_years))
    return [row for row in rows.tolist() if 0 < row < len(series.years)]


def _solved(
    series: Series, times: Sequence[Moving], step_years: list[float], is_outlier: Bools, priors: Priors, scale_m: Floats
) -> Trajectory:
    """Solve for all the unknowns. `scale_m` is the noise by which the rows are weighed against the priors."""
    design, loose_m = design_of(series, times, step_years)
    terms = slice(1, 1 + len(times))
    weights = ~is_outlier / series.shares
    solution_m = np.zeros((3, len(design)))
    solution_m[:, terms] = priors.means_m
    cofactors = np.empty_like(solution_m)
    for axes in _AXES:
        stiffness = (_USUAL_NOISE_M[0] / loose_m) ** 2
        stiffness[terms] = (scale_m[axes].mean() / priors.sigmas_m[axes.start]) ** 2
        rest_m = series.local_m[axes] - solution_m[axes] @ design
        change_m, cofactors[axes] = _solve(design, stiffness, rest_m, weights)
        solution_m[axes] += change_m

    residuals_m = series.local_m - solution_m @ design
    noise_m, lasting_m = lasting_noise_m(series.years, residuals_m, weights, int(design.any(axis=1).sum()))
    sigmas_m = np.where(design[terms].any(axis=1), lasting_m[:, None] * np.sqrt(cofactors[:, terms]), np.inf)
    known = np.where(np.isnan(series.local_m).all(axis=1, keepdims=True), np.nan, 1)
    listed = _listed_steps(series)
    steps = [
        OwnStep(float(series.years[row - 1]), float(series.years[row]), size_m, row in listed)
        for row, size_m in zip(
            series.years.searchsorted(step_years).tolist(),
            (solution_m * known)[:, terms.stop + _SEASONS :].T,
            strict=True,
        )
    ]
    own_m = solution_m[:, terms.stop :] @ design[terms.stop :]
    terms_m = solution_m[:, terms] * known
    return Trajectory(series, is_outlier, steps, terms_m, sigmas_m * known, residuals_m, own_m, noise_m, lasting_m)


def _solve(design: Floats, stiffness: Floats, values_m: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the unknowns for each row of values, and their cofactors. All the rows must lack the same values."""
    weighted = design * (weights * ~np.isnan(values_m[0]))
    inverse = np.linalg.inv(weighted @ design.T + np.diag(stiffness))
    return np.nan_to_num(values_m) @ weighted.T @ inverse, inverse.diagonal()


def _spread_m(values_m: Floats) -> Floats:
    known = (row[~np.isnan(row)] for row in np.abs(values_m))
    return np.asarray(np.maximum([SIGMAS_PER_MAD * np.median(row) if len(row) else 0 for row in known], _LEAST_NOISE_M))


def _robust_residuals_m(design: Floats, priors_m: Floats, series: Series) -> Floats:
    values_m = series.local_m
    stiffness = (_USUAL_NOISE_M[0] / priors_m) ** 2
    groups = _AXES if np.isnan(values_m[2]).any() else [slice(3)]
    weights = 1 / series.shares
    for _ in range(5):
        fitted_m = np.vstack([_solve(design, stiffness, values_m[axes], weights)[0] for axes in groups]) @ design
        residuals_m = values_m - fitted_m
        misfits = np.fmax.reduce(np.abs(residuals_m) / _spread_m(residuals_m)[:, None])
        weights = 1 / series.shares / np.maximum(misfits / _HUBER_SIGMAS, 1) ** 2
    return np.asarray(residuals_m)


def _window_rows(series: Series) -> int:
    return int(np.clip(round(_WINDOW_YEARS / series.interval_years), *_WINDOW_ROWS))


def _beside_events(series: Series, times: Sequence[Moving]) -> Bools:
    """Return whether each row is so near an earthquake that a step there could be its own motion."""
    earthquakes = {time.earthquake for time in times if not isinstance(time, Velocity)}
    years = [
        earthquake.year
        for earthquake in earthquakes
        if series.years[0] - _WINDOW_YEARS < earthquake.year < series.years[-1] and _reaches(earthquake, series)
    ]
    firsts = series.years.searchsorted(years)
    return np.asarray((np.abs(np.arange(len(series.years))[:, None] - firsts) < FEWEST_BESIDE).any(axis=1))


def _largest_step(series: Series, residuals_m: Floats, is_beside_event: Bools, known: list[int]) -> int | None:
    """Return the first row after the clearest step, found where the medians of the rows on either side differ."""
    count = len(series.years)
    width = _window_rows(series)
    if count < 2 * width:
        return None
    windows_m = sliding_window_view(np.pad(residuals_m, ((0, 0), (width, width)), "symmetric"), width, axis=1)
    medians_m = _medians(windows_m)
    scatter_m = SIGMAS_PER_MAD * _medians(np.abs(windows_m - medians_m[..., None]))
    changes_m = medians_m[:, width:-1] - medians_m[:, :count]
    changes_m -= np.median(changes_m, axis=1, keepdims=True)
    local_m = 3 * np.maximum(scatter_m[:, width:-1], scatter_m[:, :count])
    limits_m = np.maximum(np.maximum(_STEP_SIGMAS * _spread_m(changes_m), _LEAST_STEP_M)[:, None], local_m)
    ends = np.pad(series.years, width, "edge")
    spans_years = ends[width + width // 2 :][:count] - ends[width - width // 2 - 1 :][:count]
    limits_m = limits_m + _DRIFT_M_PER_YEAR * np.maximum(spans_years - 2 * _WINDOW_YEARS, 0)
    scores = np.linalg.norm(changes_m / limits_m, axis=0)

    # Ground that is on the move goes on the same way in the windows on either side, and is no step.
    padded_m = np.pad(changes_m, ((0, 0), (width, width)))
    beside_m = (padded_m[:, :count] + padded_m[:, -count:]) / 2
    is_gradual = (beside_m * changes_m / limits_m**2).sum(axis=0) > _GRADUAL_SHARE * scores**2
    # And a step is all there within a few rows.
    narrow_m = running_medians(residuals_m, FEWEST_BESIDE)
    narrow_m = np.pad(narrow_m, ((0, 0), (2, 2)), "edge")
    abrupt_scores = np.linalg.norm((narrow_m[:, 3:-1] - narrow_m[:, :count]) / limits_m, axis=0)
    is_gradual |= maximum_filter1d(abrupt_scores, width) < _ABRUPT_SHARE * scores
    near_known = np.abs(np.arange(count)[:, None] - np.array([0, *known, count])) < FEWEST_BESIDE
    is_barred = is_beside_event | near_known.any(axis=1)
    scores = np.where(is_barred | is_gradual, 0, scores)
    if scores.max() <= 1:
        return None

    # The medians part over several rows. The step is where the rows cross the level midway between them.
    best = int(scores.argmax())
    rows = np.arange(max(best - width, 0), min(best + width, count))
    midway_m = (medians_m[:, best] + medians_m[:, best + width]) / 2
    way = changes_m[:, best] / limits_m[:, best] ** 2
    sides = np.clip(way @ (residuals_m[:, rows] - midway_m[:, None]) / (way @ changes_m[:, best]), -0.5, 0.5)
    return int(rows[np.where(is_barred[rows], np.inf, np.cumsum(sides) - sides).argmin()])


def _medians(windows: Floats) -> Floats:
    ordered = np.sort(windows, axis=-1)
    width = windows.shape[-1]
    return np.asarray((ordered[..., (width - 1) // 2] + ordered[..., width // 2]) / 2)
