"""Choosing a grid's extent and spacing from its stations."""

import math

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m, wrap_longitude
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.total_shift import interpolation_error_m

# Each divides a degree.
_ROUND_SPACINGS_ARCSEC = (
    0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 24, 30, 36, 45, 60, 75, 90, 120, 150, 180, 240, 300, 360, 450, 600,
    720, 900, 1200, 1800, 3600,
)  # fmt: skip
_MARGIN_SHARE = 0.05
_LARGEST_INTERPOLATION_ERROR_M = 2e-4
_NEAREST_POLE_ARCSEC = 89.9 * 3600
_REMOTE_RATIOS = (300, 100, 30, 10)  # to the usual distance from a site to its fifth neighbour
_LEAST_COVERED_SHARE = 0.75
_ANOTHER_REGION_M = 1e6


def choose_spec(
    lat_deg: Floats,
    lon_deg: Floats,
    gap_m: float,
    step: HelmertStep,
    most_nodes: int,
    margin_share: float = _MARGIN_SHARE,
) -> tuple[GridSpec, str]:
    """Return the grid spec for stations typically `gap_m` apart, and the reason for its spacing."""
    # The network starts after its widest empty stretch of longitude, which may put 180° inside it.
    around = np.sort(lon_deg % 360)
    stretches = np.diff(around, append=around[0] + 360)
    west_deg = float(wrap_longitude(np.roll(around, -1))[stretches.argmax()])
    east_deg = west_deg + 360 - stretches.max()
    south_deg = lat_deg.min()
    north_deg = lat_deg.max()
    narrowing = math.cos(math.radians((south_deg + north_deg) / 2))
    gap_deg = gap_m / METRES_PER_DEGREE
    margin_deg = max(gap_deg, margin_share * max(north_deg - south_deg, (east_deg - west_deg) * narrowing))

    def spec_at(spacing: float) -> GridSpec:
        pole = int(_NEAREST_POLE_ARCSEC / spacing)
        south = max(math.floor(max(south_deg - margin_deg, (south_deg - 90) / 2) * 3600 / spacing), -pole)
        north = min(math.ceil(min(north_deg + margin_deg, (north_deg + 90) / 2) * 3600 / spacing), pole)
        west = math.floor((west_deg - margin_deg / narrowing) * 3600 / spacing)
        east = math.ceil((east_deg + margin_deg / narrowing) * 3600 / spacing)
        turn = round(360 * 3600 / spacing)
        start = -turn // 2 if east - west >= turn else (west + turn // 2) % turn - turn // 2
        return GridSpec(start * spacing, south * spacing, spacing, north - south + 1, min(east - west, turn) + 1)

    affordable = [spec for spec in map(spec_at, _ROUND_SPACINGS_ARCSEC) if spec.size <= most_nodes]
    fine = [spec for spec in affordable if follows_stations(spec, gap_m)]
    if not fine:
        return affordable[0], f"coarser than the stations call for, to stay under {most_nodes / 1e6:.3g} million nodes"
    chosen = next(
        (spec for spec in reversed(fine) if follows_helmert(step, spec)),
        fine[0],
    )
    if chosen is fine[-1]:
        return chosen, "about half the distance between stations"
    return chosen, "finer than the stations call for, so that NTv2 and GeoTIFF follow the Helmert shift"


def round_specs_over(spec: GridSpec) -> list[GridSpec]:
    """Return grids around the same area with this spacing and every finer round one, from coarse to fine."""
    specs = []
    spacings = [each for each in reversed(_ROUND_SPACINGS_ARCSEC) if each <= spec.spacing_arcsec]
    for spacing in spacings:
        west, south = (math.floor(round(edge / spacing, 6)) for edge in (spec.west_arcsec, spec.south_arcsec))
        east, north = (math.ceil(round(edge / spacing, 6)) for edge in (spec.east_arcsec, spec.north_arcsec))
        specs.append(GridSpec(west * spacing, south * spacing, spacing, north - south + 1, east - west + 1))
    return specs


def follows_helmert(step: HelmertStep, spec: GridSpec) -> bool:
    """Return whether a grid is fine enough for NTv2 and GeoTIFF to follow the curve of the Helmert shift."""
    return interpolation_error_m(step, spec) <= _LARGEST_INTERPOLATION_ERROR_M


def follows_stations(spec: GridSpec, gap_m: float) -> bool:
    """Return whether a grid is fine enough for stations that are typically so far apart."""
    return spec.spacing_arcsec <= 0.55 * gap_m / METRES_PER_DEGREE * 3600


def worth_covering(lat_deg: Floats, lon_deg: Floats, gap_m: float, step: HelmertStep, most_nodes: int) -> Bools:
    """Choose the sites that the grid covers.

    The fewest remote ones are left out that would make it too coarse for the rest.

    A velocity solution is often tied to sites on other continents.
    """
    reach_m = _reaches_m(lat_deg, lon_deg)
    choices = [reach_m <= ratio * max(float(np.median(reach_m)), gap_m) for ratio in (np.inf, *_REMOTE_RATIOS)]
    choices = [rows for rows in choices if rows.mean() >= _LEAST_COVERED_SHARE]
    spacings = [
        choose_spec(lat_deg[rows], lon_deg[rows], gap_m, step, most_nodes)[0].spacing_arcsec for rows in choices
    ]
    return next(rows for rows, spacing in zip(choices, spacings, strict=True) if spacing <= 1.5 * min(spacings))


def without_remote(lat_deg: Floats, lon_deg: Floats) -> Bools:
    """Choose all but the sites that are far from the rest by the network's own measure, and by over 1,000 km."""
    reach_m = _reaches_m(lat_deg, lon_deg)
    return np.asarray(reach_m <= max(_REMOTE_RATIOS[-1] / 2 * float(np.median(reach_m)), _ANOTHER_REGION_M))


def _reaches_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the distance from each site to its fifth neighbour, or in a small network to its middle one."""
    return nearest_others(on_sphere_m(lat_deg, lon_deg), 5 if len(lat_deg) > 10 else len(lat_deg) // 2)[0][:, -1]
