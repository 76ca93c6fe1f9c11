"""Finding the benchmarks whose heights are blunders, as where a mark has sunk or an antenna was mismeasured."""

from collections.abc import Callable

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.fitting.geoid.correction import BAND, Correction
from datumgrid.fitting.geoid.witnesses import FEWEST_MARKS
from datumgrid.fitting.screening import nearest_others
from datumgrid.fitting.settings import ScreenSettings
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.interpolation.sites import Sites

_BLUNDER_SIGMAS = 7
_MEDIAN_SIGMAS = 0.6745
_SMALL_NETWORK = 20  # in which one blunder spoils every other mark's prediction
_MOST_ROUNDS = 12
_LARGEST_SHARE = 0.2
_LEAST_SIGMA_M = 1e-4

FitTo = Callable[[Ints], tuple[Correction, Ints]]  # from some of the marks, to their correction and the site of each


def screen(marks: Sites, rows: Ints, is_protected: Bools, fit_to: FitTo, settings: ScreenSettings) -> dict[int, float]:
    """Return the blunders among some rows of the marks, each with how far it lies above what the others give."""
    blunders: dict[int, float] = {}
    most = max(1, int(_LARGEST_SHARE * len(rows)))
    for _ in range(_MOST_ROUNDS if settings.enabled else 0):
        correction, _ = fit_to(rows)
        if len(correction.sites) <= FEWEST_MARKS or len(blunders) >= most:
            break
        find = _in_a_small_network if len(rows) < _SMALL_NETWORK else _in_a_large_network
        found = find(marks, rows, is_protected, fit_to, settings)
        if not found:
            break
        blunders |= found
        rows = np.setdiff1d(rows, list(found))
    return blunders


def _misfits(marks: Sites, rows: Ints, fit_to: FitTo) -> tuple[Floats, Floats]:
    """Return how far each mark lies above the other sites' prediction, and the standard error of that."""
    correction, sites = fit_to(rows)
    predicted = correction.left_out()[0].of(sites)
    own_share = np.sqrt(np.maximum(marks.noise_shares([BAND])[rows], 1))  # a mark that admits to being poor
    return marks.values[BAND][rows] - predicted.whole_m, np.maximum(predicted.sigmas_m, _LEAST_SIGMA_M) * own_share


def _in_a_large_network(
    marks: Sites, rows: Ints, is_protected: Bools, fit_to: FitTo, settings: ScreenSettings
) -> dict[int, float]:
    misfits_m, sigmas_m = _misfits(marks, rows, fit_to)
    scores = np.abs(misfits_m) / sigmas_m
    # Blunders swell the standard errors, and leave the median misfit as it is.
    limit = _BLUNDER_SIGMAS * np.median(scores) / _MEDIAN_SIGMAS
    scores[is_protected[rows] | (np.abs(misfits_m) < settings.least_misfit_m)] = 0
    nearest = nearest_others(on_sphere_m(marks.lat_deg[rows], marks.lon_deg[rows]), settings.neighbours)[1]
    is_blunder = (scores > limit) & (scores >= scores[nearest].max(axis=1))  # its neighbours may only look bad
    return dict(zip(rows[is_blunder].tolist(), misfits_m[is_blunder].tolist(), strict=True))


def _in_a_small_network(
    marks: Sites, rows: Ints, is_protected: Bools, fit_to: FitTo, settings: ScreenSettings
) -> dict[int, float]:
    """Judge each mark by how well the others agree without it."""
    scores: dict[int, tuple[float, float]] = {}
    for row in rows[~is_protected[rows]].tolist():
        others = rows[rows != row]
        predicted_m = fit_to(others)[0].at(marks.lat_deg[[row]], marks.lon_deg[[row]]).whole_m[0]
        misfit_m = float(marks.values[BAND][row] - predicted_m)
        usual_m = max(float(np.sqrt(np.mean(_misfits(marks, others, fit_to)[0] ** 2))), _LEAST_SIGMA_M)
        if abs(misfit_m) >= settings.least_misfit_m:
            scores[row] = abs(misfit_m) / usual_m, misfit_m
    worst = max(scores, key=scores.__getitem__, default=None)
    return {} if worst is None or scores[worst][0] <= _BLUNDER_SIGMAS else {worst: scores[worst][1]}
