"""Finding stations, and whole files, that cannot be right."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import InputError, counted
from datumgrid.fitting.common_points import CommonPoints, not_the_same_points
from datumgrid.fitting.helmert_fit import fit_helmert
from datumgrid.fitting.settings import ScreenSettings
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m, wrap_longitude
from datumgrid.geodesy.helmert import FEWEST_STATIONS, Helmert

LARGEST_MEDIAN_MISFIT_M = 500
SMALL_NETWORK = 20
_LARGEST_SCALE_PPM = 10_000
_HEIGHT_TO_HORIZONTAL = 10


def check_fit(points: CommonPoints, helmert: Helmert, residuals_m: Floats) -> None:
    median_m = float(np.median(np.hypot(*residuals_m)))
    if median_m > LARGEST_MEDIAN_MISFIT_M:
        raise not_the_same_points(points.files, f"most misfit by far too much (median {median_m / 1000:,.1f} km)")
    if abs(helmert.values[6]) > _LARGEST_SCALE_PPM:
        raise not_the_same_points(
            points.files, f"one network is {1 + helmert.values[6] / 1e6:.3f} times the other's size"
        )


def check_geometry(files: str, lat_deg: Floats, lon_deg: Floats) -> None:
    positions = len(np.unique(np.round(on_sphere_m(lat_deg, lon_deg)), axis=0))
    if positions < FEWEST_STATIONS:
        raise InputError(
            f"{files} leave {counted(positions, 'usable station')} at distinct positions, and a fit needs at least "
            f"{FEWEST_STATIONS}. Add stations."
        )
    east_deg = wrap_longitude(lon_deg, lon_deg[0]) * np.cos(np.radians(lat_deg.mean()))
    on_map, on_globe = np.column_stack([east_deg, lat_deg]) * METRES_PER_DEGREE, on_sphere_m(lat_deg, lon_deg)
    length_m, map_width_m = np.linalg.svd(on_map - on_map.mean(axis=0), compute_uv=False)
    great_circle_width_m = np.linalg.svd(on_globe, compute_uv=False)[2]
    if min(map_width_m, great_circle_width_m) < 1e-4 * length_m:
        raise InputError(f"{files}: the stations lie on one line, which fixes no rotation about it. Add some off it.")


def least_smeared_fit(source_m: Floats, target_m: Floats) -> Helmert:
    """For a network so small that a blunder cannot reach three sigmas: the best fit without one or two stations."""
    everyone = np.arange(len(source_m))
    left_out = 2 if len(everyone) >= 9 else 1 if len(everyone) >= 6 else 0
    subsets = (np.delete(everyone, list(skip)) for skip in combinations(everyone, left_out))
    fits = (fit_helmert(source_m[used], target_m[used]) for used in subsets)
    return min(fits, key=lambda fit: fit.sigma0_m).helmert


def misfits_m(lat_deg: Floats, lon_deg: Floats, residuals_m: Floats, neighbours: int) -> Floats:
    """How far each station's residual (a column) is from the component-wise median of its neighbours'."""
    nearest = _nearest_others(on_sphere_m(lat_deg, lon_deg), neighbours)
    return np.asarray(np.linalg.norm(residuals_m - np.median(residuals_m[:, nearest], axis=2), axis=0))


def blunders(misfits: Floats, settings: ScreenSettings, in_height: bool = False) -> Bools:
    least_m = settings.least_misfit_m * (_HEIGHT_TO_HORIZONTAL if in_height else 1)
    limit_m = max(least_m, settings.factor * float(np.percentile(misfits, settings.percentile)))
    return (misfits > limit_m) & settings.enabled


def _nearest_others(positions: Floats, count: int) -> Ints:
    count = min(count, len(positions) - 1)
    nearest = np.asarray(KDTree(positions).query(positions, count + 1)[1])
    # Among stations at one position, a station need not come first in its own list.
    own_last = np.argsort(nearest == np.arange(len(positions))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, own_last[:, :count], axis=1)
