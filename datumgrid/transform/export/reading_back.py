"""Holding what was written to the route, at points that had no part in laying it out."""

from pathlib import Path

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.errors import CheckError, InputError
from datumgrid.geodesy.frames import run_proj, wrap_longitude
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.export.height_effect import HIGH_M, moved_in_3d

TOLERANCE_M = 0.001
_POINTS = 40_000
_FEWEST_IN_A_GRID = 200


def fresh_points(grids: NestedGrids) -> tuple[Floats, Floats]:
    """Return random points, the same each time, in every grid. They keep half a cell from the outer edge."""
    random = np.random.default_rng(0)
    parts = []
    for spec in grids.specs:
        west_deg, south_deg, east_deg, north_deg = spec.bounds_deg
        count = max(_FEWEST_IN_A_GRID, _POINTS * spec.size // grids.size)
        parts.append(random.uniform([south_deg, west_deg], [north_deg, east_deg], (count, 2)))
    west_deg, south_deg, east_deg, north_deg = grids.outer.bounds_deg
    inset_deg = grids.outer.spacing_arcsec / 7200
    points = np.clip(
        np.vstack(parts), [south_deg + inset_deg, west_deg + inset_deg], [north_deg - inset_deg, east_deg - inset_deg]
    )
    return points[:, 0], wrap_longitude(points[:, 1])


def quoted(path: Path) -> str:
    """Return a grid's path as a PROJ string holds it."""
    text = str(path.absolute())
    if "," in text:
        raise InputError(f"{text}: PROJ takes a comma in a grid's path for the end of its name. Choose another place.")
    return '"{}"'.format(text.replace('"', '""'))


def read_back_m(route: FixedRoute, definition: str, grids: NestedGrids, has_heights: bool) -> float:
    """Run a PROJ pipeline on degrees both ways, and return its largest miss of the route."""
    operation = pyproj.Transformer.from_pipeline(definition)
    lat_deg, lon_deg = fresh_points(grids)
    largest_m = 0.0
    for height_m in (0.0, HIGH_M) if has_heights else (None,):
        start = np.stack([lat_deg, lon_deg, np.full(len(lat_deg), height_m or 0.0)])
        if height_m is None:
            moved = route.move(lat_deg, lon_deg)
            end = np.stack([moved.lat_deg, moved.lon_deg, start[2]])
        else:
            end = moved_in_3d(route, lat_deg, lon_deg, height_m)
        largest_m = max(largest_m, largest_miss_m(route, _through(operation, start, False), end))
        # Backwards, PROJ looks for the grid at the shifted position.
        is_on_grid = grids.outer.contains(end[0], end[1])
        back = _through(operation, end[:, is_on_grid], True)
        largest_m = max(largest_m, largest_miss_m(route, back, start[:, is_on_grid]))
    return largest_m


def largest_miss_m(route: FixedRoute, read: Floats, wanted: Floats) -> float:
    """Return the largest distance between rows of latitude, longitude and height, if it is within the tolerance."""
    aside_m = route.target.offset_m(wanted[0], wanted[1], read[0], read[1])
    misses_m = np.nan_to_num(np.maximum(np.hypot(*aside_m), np.abs(read[2] - wanted[2])), nan=np.inf)
    worst = int(misses_m.argmax())
    if misses_m[worst] > TOLERANCE_M:
        size = "gives no result" if misses_m[worst] > 1e6 else f"misses `transform` by {1000 * misses_m[worst]:,.1f} mm"
        raise CheckError(
            f"Read back, the grid {size} near latitude {wanted[0, worst]:.4f}°, longitude {wanted[1, worst]:.4f}°, so "
            "nothing was written. Choose an --area without that place, and please report this."
        )
    return float(misses_m[worst])


def _through(operation: pyproj.Transformer, points: Floats, inverse: bool) -> Floats:
    lon_deg, lat_deg, height_m = run_proj(operation, points[1], points[0], points[2], inverse=inverse)
    return np.stack([lat_deg, lon_deg, height_m])
