"""Finding stations, and whole files, that cannot be right."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import InputError, counted
from datumgrid.fitting.helmert_fit import fit_helmert
from datumgrid.fitting.settings import ScreenSettings
from datumgrid.fitting.witnesses.geometry import TURN_ADVICE, ExactFit
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m, wrap_longitude
from datumgrid.geodesy.helmert import FEWEST_STATIONS, Helmert
from datumgrid.model.observations import Observations
from datumgrid.model.plausibility import not_the_same_points
from datumgrid.model.weights import with_floor

LARGEST_MEDIAN_MISFIT_M = 500
SMALL_NETWORK = 20
_LARGEST_SCALE_PPM = 10_000
_HEIGHT_TO_HORIZONTAL = 10
_SURROUNDINGS = 32  # the stations whose misfits give the local spread
_USUAL_REMOTENESS = 3
_AGREEMENT = 0.4  # a neighbour backs a station if their residuals differ by under this share of its misfit
_SAME_MARK_M = 1.0


def check_fit(points: Observations, helmert: Helmert, residuals_m: Floats) -> None:
    """Refuse a fit whose residuals or parameters are too large for the two sides to be the same points."""
    median_m = float(np.median(np.hypot(*residuals_m)))
    if median_m > LARGEST_MEDIAN_MISFIT_M:
        raise not_the_same_points(points.origin, f"most misfit by far too much (median {median_m / 1000:,.1f} km)")
    if abs(helmert.values[6]) > _LARGEST_SCALE_PPM:
        raise not_the_same_points(
            points.origin, f"one network is {1 + helmert.values[6] / 1e6:.3f} times the other's size"
        )


def check_rotation(points: Observations, helmert: Helmert, source_m: Floats, target_m: Floats) -> None:
    """Refuse, as what it is, a turn so large that small angles take it for a change of size."""
    if abs(helmert.values[6]) <= _LARGEST_SCALE_PPM:
        return
    exact = ExactFit.of(source_m, target_m)
    if 1e6 * abs(exact.scale - 1) <= _LARGEST_SCALE_PPM:
        if exact.is_mirrored:
            raise not_the_same_points(points.origin, "one network is the mirror image of the other")
        raise InputError(
            f"{points.origin}: one network is turned {exact.turn_deg:.1f}° against the other, and the Helmert model "
            f"holds only small rotations. {TURN_ADVICE}"
        )


def check_geometry(files: str, lat_deg: Floats, lon_deg: Floats) -> None:
    """Refuse stations that are too few, or too nearly on a line, to fix seven parameters."""
    positions = len(np.unique(np.round(on_sphere_m(lat_deg, lon_deg)), axis=0))
    if positions < FEWEST_STATIONS:
        raise InputError(
            f"{files} leave {counted(positions, 'usable station')} at distinct positions, and a fit needs at least "
            f"{FEWEST_STATIONS}. Add stations."
        )
    east_deg = wrap_longitude(lon_deg, lon_deg[0]) * np.cos(np.radians(lat_deg.mean()))
    on_map = np.column_stack([east_deg, lat_deg]) * METRES_PER_DEGREE
    on_globe = on_sphere_m(lat_deg, lon_deg)
    length_m, map_width_m = np.linalg.svd(on_map - on_map.mean(axis=0), compute_uv=False)
    great_circle_width_m = np.linalg.svd(on_globe, compute_uv=False)[2]
    if min(map_width_m, great_circle_width_m) < 1e-4 * length_m:
        raise InputError(f"{files}: the stations lie on one line, which fixes no rotation about it. Add some off it.")


def least_smeared_fit(source_m: Floats, target_m: Floats, stated: Floats) -> Helmert:
    """Return the best fit without one or two stations. In a very small network a blunder never reaches three sigmas."""
    everyone = np.arange(len(source_m))
    left_out = 0
    if len(everyone) >= 9:
        left_out = 2
    elif len(everyone) >= 6:
        left_out = 1
    subsets = (np.delete(everyone, list(skip)) for skip in combinations(everyone, left_out))
    fits = (fit_helmert(source_m[used], target_m[used], with_floor(stated[used], 0)) for used in subsets)
    return min(fits, key=lambda fit: fit.sigma0_m).helmert


def find_blunders(
    lat_deg: Floats, lon_deg: Floats, residuals_m: Floats, settings: ScreenSettings, in_height: bool = False
) -> tuple[Floats, Bools, Ints]:
    """Return each residual's distance from the median of its neighbours' residuals, and which are blunders.

    It also returns, as rows, the pairs that would be blunders if each did not back the other.
    """
    distances_m, around = nearest_others(on_sphere_m(lat_deg, lon_deg), max(settings.neighbours, _SURROUNDINGS))
    distances_m, nearest = distances_m[:, : settings.neighbours], around[:, : settings.neighbours]
    misfit_m = np.linalg.norm(residuals_m - np.median(residuals_m[:, nearest], axis=2), axis=0)

    # The limit of the whole network is raised where the ground is rough, and lowered where it is smooth.
    local_m = settings.factor * np.percentile(misfit_m[around], settings.percentile, axis=1)
    limit_m = np.clip(settings.factor * np.percentile(misfit_m, settings.percentile), local_m / 2, local_m * 5)
    # Neighbours that are unusually far off for this area say less about a station.
    reach_m = np.maximum(np.median(distances_m, axis=1), 1.0)
    limit_m *= np.sqrt(np.maximum(reach_m / np.median(reach_m[nearest], axis=1) / _USUAL_REMOTENESS, 1))
    least_m = settings.least_misfit_m * (_HEIGHT_TO_HORIZONTAL if in_height else 1)

    apart_m = np.linalg.norm(residuals_m[:, nearest] - residuals_m[..., None], axis=0)
    backs = (apart_m < _AGREEMENT * misfit_m[:, None]) & (distances_m > _SAME_MARK_M)
    is_gross = (misfit_m > np.maximum(limit_m, least_m)) & settings.enabled
    everyone = np.arange(len(misfit_m))
    partner = np.where(backs.sum(axis=1) == 1, nearest[everyone, backs.argmax(axis=1)], everyone)
    firsts = np.flatnonzero((partner > everyone) & (partner[partner] == everyone) & (is_gross | is_gross[partner]))
    return misfit_m, is_gross & ~backs.any(axis=1), np.column_stack([firsts, partner[firsts]])


def nearest_others(positions: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances to each position's nearest others, and their rows."""
    count = min(count, len(positions) - 1)
    distances_m, nearest = map(np.asarray, KDTree(positions).query(positions, count + 1, workers=-1))
    # Among stations at one position, a station need not come first in its own list.
    own_last = np.argsort(nearest == np.arange(len(positions))[:, None], axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances_m, own_last, axis=1), np.take_along_axis(nearest, own_last, axis=1)
