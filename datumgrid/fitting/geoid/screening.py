"""Finding the benchmarks whose heights are blunders, as where a mark has sunk or an antenna was mismeasured."""

from collections.abc import Callable

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.fitting.geoid.correction import BAND, LEAST_SIGMA_M, Correction
from datumgrid.fitting.geoid.witnesses import FEWEST_MARKS
from datumgrid.fitting.screening import nearest_others
from datumgrid.fitting.settings import ScreenSettings
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.interpolation.sites import Sites
from datumgrid.model.weights import MEDIAN_SIGMAS

_BLUNDER_SIGMAS = 7
_SMALL_NETWORK = 20  # in which one blunder spoils every other mark's prediction
_MOST_ROUNDS = 12
_LARGEST_SHARE = 0.2

FitTo = Callable[[Ints], tuple[Correction, Ints]]  # from some of the marks, to their correction and the site of each


def screen(marks: Sites, rows: Ints, is_protected: Bools, fit_to: FitTo, settings: ScreenSettings) -> dict[int, float]:
    """Return the blunders among some rows of the marks, each with how far it lies above what the others give."""
    blunders: dict[int, float] = {}
    most = max(1, int(_LARGEST_SHARE * len(rows)))
    for _ in range(_MOST_ROUNDS if settings.enabled else 0):
        correction, sites = fit_to(rows)
        if len(correction.sites) <= FEWEST_MARKS or len(blunders) >= most:
            break
        if len(rows) < _SMALL_NETWORK:
            found = _in_a_small_network(marks, rows, is_protected, fit_to, settings)
        else:
            found = _in_a_large_network(marks, rows, is_protected, correction, sites, settings)
        if not found:
            break
        blunders |= found
        rows = np.setdiff1d(rows, list(found))
    return blunders


def _misfits(marks: Sites, rows: Ints, correction: Correction, sites: Ints) -> tuple[Floats, Floats]:
    """Return how far each mark lies above the other sites' prediction, and the standard error of that."""
    predicted = correction.left_out()[0].of(sites)
    own_share = np.sqrt(np.maximum(marks.noise_shares([BAND])[rows], 1))  # a mark that admits to being poor
    return marks.values[BAND][rows] - predicted.whole_m, np.maximum(predicted.sigmas_m, LEAST_SIGMA_M) * own_share


def _in_a_large_network(
    marks: Sites, rows: Ints, is_protected: Bools, correction: Correction, sites: Ints, settings: ScreenSettings
) -> dict[int, float]:
    misfits_m, sigmas_m = _misfits(marks, rows, correction, sites)
    scores = np.abs(misfits_m) / sigmas_m
    # Blunders swell the standard errors, and leave the median misfit as it is.
    limit = _BLUNDER_SIGMAS * np.median(scores) / MEDIAN_SIGMAS[1]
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
        correction, sites = fit_to(others)
        predicted_m = correction.at(marks.lat_deg[[row]], marks.lon_deg[[row]]).whole_m[0]
        misfit_m = float(marks.values[BAND][row] - predicted_m)
        of_others_m, _ = _misfits(marks, others, correction, sites)
        usual_m = max(float(np.sqrt(np.mean(of_others_m**2))), LEAST_SIGMA_M)
        if abs(misfit_m) >= settings.least_misfit_m:
            scores[row] = abs(misfit_m) / usual_m, misfit_m
    worst = max(scores, key=scores.__getitem__, default=None)
    return {} if worst is None or scores[worst][0] <= _BLUNDER_SIGMAS else {worst: scores[worst][1]}
