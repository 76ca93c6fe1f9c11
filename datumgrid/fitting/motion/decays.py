"""Choosing each earthquake's decays, none, one or two, by what the stations nearest to it show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import get_args

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.fitting.motion.tracks import FEWEST_BESIDE
from datumgrid.fitting.motion.trajectory import Trajectory, design_of, lasting_noise_m
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.series import Series, places_of
from datumgrid.model.time_functions import Decay, DecayShape, Earthquake, Moving, Step

_CONSTANTS_YEARS = np.geomspace(0.01, 7, 42).round(4).tolist()
# With a logarithm of each of these, an earthquake's settling can take any usual form.
_TRIAL_CONSTANTS_YEARS = 0.005, 0.03, 0.15, 0.7, 3.0
_USUAL_YEARS = 1.0  # of a logarithm (Bevis and Brown, 2014), give or take a factor of ten
_EXPONENTIAL_SIGMAS = 2  # it soon stops, which the ground seldom does
_LASTING_YEARS = 0.25
_NEAR_YEARS = 1.0
_ROUNDS = 4
_WITNESSES = 20
_LATE_YEARS = 0.5
_LEAST_EARLIER_JUMP_M = 0.05  # by its magnitude, of an earthquake before the series began, for it to settle noticeably
_LEAST_RATIO = 4  # of two decays' time constants
_CLEAR_GAIN = 40  # in the sum of squares, as a multiple of the lasting noise's variance
_LONE_GAIN = 200  # likewise, where only the nearest station shows it
_LEAST_BEND_M = 0.004
_NOISE_M = 0.002
_LARGEST_SIGMA_M = 0.015

FitAll = Callable[[Sequence[Series], Sequence[Moving]], list[Trajectory]]


def choose_decays(
    stations: list[Series], plain: list[Moving], earthquakes: list[Earthquake], fit_all: FitAll
) -> list[Decay]:
    """Return the decays that the rows show. `plain` are the other terms."""
    witnesses = {earthquake: _witnesses(stations, earthquake) for earthquake in earthquakes}
    witnesses = {earthquake: rows for earthquake, rows in witnesses.items() if len(rows) >= FEWEST_STATIONS}
    chosen = {
        earthquake: [Decay(earthquake, "logarithmic", years) for years in _TRIAL_CONSTANTS_YEARS]
        for earthquake in witnesses
    }
    rows = sorted({row for rows in witnesses.values() for row in rows})
    trial_terms = [*plain, *(decay for decays in chosen.values() for decay in decays)]
    # Outliers and steps are found with all of those allowed, or a decay would be cut into steps.
    fits = dict(zip(rows, fit_all([stations[row] for row in rows], trial_terms), strict=True))

    def jump_m(earthquake: Earthquake) -> float:
        term = plain.index(Step(earthquake))
        sizes_m = [np.hypot(*fits[row].terms_m[:2, term]) for row in witnesses[earthquake]]
        return float(np.percentile(sizes_m, 75))

    # The rows hardly tell whose a decay is, of two earthquakes in one year. The larger gets the first claim.
    largest_first = sorted(chosen, key=jump_m, reverse=True)
    for place, earthquake in enumerate(largest_first):
        if any(abs(larger.year - earthquake.year) < _NEAR_YEARS for larger in largest_first[:place]):
            chosen[earthquake] = []
    for _ in range(_ROUNDS):
        before = dict(chosen)
        for earthquake in largest_first:
            others = [decay for other in chosen if other != earthquake for decay in chosen[other]]
            chosen[earthquake] = _best_for(earthquake, [fits[row] for row in witnesses[earthquake]], [*plain, *others])
        if chosen == before or len(chosen) == 1:
            break
    return [decay for decays in chosen.values() for decay in decays]


def _witnesses(stations: list[Series], earthquake: Earthquake) -> list[int]:
    """Return the nearest stations with many rows after an earthquake. Those that began late come last."""
    distances_km = earthquake.distances_km(*places_of(stations))
    watched = [
        row
        for row in np.argsort(distances_km, kind="stable").tolist()
        if distances_km[row] <= earthquake.reach_km and (stations[row].years > earthquake.year).sum() >= FEWEST_BESIDE
    ]
    is_late = {row: stations[row].years[0] > earthquake.year + _LATE_YEARS for row in watched}
    if all(is_late.values()) and not (earthquake.likely_jumps_m(distances_km) > _LEAST_EARLIER_JUMP_M).any():
        return []
    return sorted(watched, key=is_late.__getitem__)[:_WITNESSES]


@dataclass(frozen=True)
class _Witness:
    """A station's horizontal rows and the candidate decays there, both weighted and less all that other terms fit."""

    fit: Trajectory
    rows_m: Floats
    curves: Floats
    unknowns: int

    @classmethod
    def of(cls, fit: Trajectory, others: Sequence[Moving], candidates: Sequence[Decay]) -> "_Witness":
        series = fit.series
        design, priors_m = design_of(series, others, fit.step_years)
        is_used = design.any(axis=1)
        roots = np.sqrt(fit.weights)
        design = design[is_used] * roots
        values = np.vstack([series.local_m[:2], *(decay.factor(series.years) for decay in candidates)]) * roots
        normal = design @ design.T + np.diag((_NOISE_M / priors_m[is_used]) ** 2)
        values -= np.linalg.solve(normal, design @ values.T).T @ design
        return cls(fit, values[:2], values[2:], len(design))

    def squares_m2(self, choices: Ints) -> Floats:
        """Return the sum of squares that each choice leaves. A choice is a row of candidates' numbers."""
        with_rows_m = (self.curves @ self.rows_m.T)[choices]
        explained_m2 = (with_rows_m * np.linalg.solve(self._normals(choices), with_rows_m)).sum(axis=(1, 2))
        return np.asarray(np.maximum(np.square(self.rows_m).sum() - explained_m2, 0) + _NOISE_M**2)

    def sigmas_m(self, choices: Ints) -> Floats:
        """Return how well the rows fix the worse of each choice's decays."""
        cofactors = np.linalg.inv(self._normals(choices)).diagonal(axis1=1, axis2=2)
        return np.asarray(_NOISE_M * np.sqrt(np.abs(cofactors).max(axis=1)))

    def gain(self, before: list[int], after: list[int]) -> float:
        """Return how much better one choice fits than another, against the noise; or 0 if they hardly differ."""
        old_m = self._residuals_m(before)
        new_m = self._residuals_m(after)
        weights = self.fit.weights
        roots = np.sqrt(np.where(weights > 0, weights, 1))
        if np.hypot(*(old_m - new_m) / roots).max() < _LEAST_BEND_M:
            return 0.0
        _, lasting_m = lasting_noise_m(self.fit.series.years, new_m / roots, weights, self.unknowns + len(after))
        return float((np.square(old_m).sum() - np.square(new_m).sum()) / np.mean(lasting_m**2))

    def _normals(self, choices: Ints) -> Floats:
        products = self.curves @ self.curves.T + 1e-9 * np.eye(len(self.curves))
        return np.asarray(products[choices[:, :, None], choices[:, None, :]])

    def _residuals_m(self, choice: list[int]) -> Floats:
        curves = self.curves[choice]
        normal = curves @ curves.T + 1e-9 * np.eye(len(choice))
        return np.asarray(self.rows_m - np.linalg.solve(normal, curves @ self.rows_m.T).T @ curves)


def _best_for(earthquake: Earthquake, fits: Sequence[Trajectory], others: Sequence[Moving]) -> list[Decay]:
    candidates = [Decay(earthquake, shape, years) for years in _CONSTANTS_YEARS for shape in get_args(DecayShape)]
    witnesses = [_Witness.of(fit, others, candidates) for fit in fits]
    singles = [[number] for number in range(len(candidates))]
    pairs = [
        [fast, slow]
        for fast, slow in combinations(range(len(candidates)), 2)
        if candidates[slow].constant_years >= _LEAST_RATIO * candidates[fast].constant_years
    ]
    oddities = np.array(list(map(_oddity, candidates)))
    # Errors last for months, and neighbours share them.
    freedom = 2 * np.mean([np.ptp(fit.series.years) for fit in fits]) / _LASTING_YEARS
    chosen: list[int] = []
    for choices in (singles, pairs):
        numbers = np.array(choices)
        # Many constants fit about equally, and foretell very differently. Of those, the usual one is taken.
        misfits = np.mean([np.log(witness.squares_m2(numbers)) for witness in witnesses], axis=0)
        costs = freedom * misfits + oddities[numbers].sum(axis=1)
        # A decay that is nearly a jump, a velocity or the other decay would take any size.
        sigmas_m = np.sort([witness.sigmas_m(numbers) for witness in witnesses], axis=0)
        is_fixed = sigmas_m[max(len(witnesses) // 2, FEWEST_STATIONS) - 1] < _LARGEST_SIGMA_M
        if not is_fixed.any():
            break
        best = choices[int(np.argmin(np.where(is_fixed, costs, np.inf)))]
        gains = np.array([witness.gain(chosen, best) for witness in witnesses])
        if (gains > _CLEAR_GAIN).sum() >= 2 or gains[0] > _LONE_GAIN:
            chosen = best
    return [replace(candidates[number], is_second=bool(place)) for place, number in enumerate(chosen)]


def _oddity(decay: Decay) -> float:
    """Return how far a decay is from the usual one, as a sum of squared standard deviations."""
    of_shape = _EXPONENTIAL_SIGMAS if decay.shape == "exponential" else 0
    return float(np.log10(decay.constant_years / _USUAL_YEARS) ** 2 + of_shape**2)
