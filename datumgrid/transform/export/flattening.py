"""Laying out one grid, with sub-grids where a route bends, so that bilinear reading gives the route's own result."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from datumgrid import progress
from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.model.grid_spec import GridSpec, divides
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.rectangles import cover
from datumgrid.transform.export.fixed_route import FixedRoute

# From latitudes and longitudes to rows of arc-seconds north and east, and perhaps of metres up. NaN is no result.
Offsets = Callable[[Floats, Floats], Floats]

MOST_NODES = 12_000_000
_ALLOWED_M = 0.0004  # at a probe; a kink between two probes can leave twice that
_FINEST_ARCSEC = 0.2
_SPACINGS_ARCSEC = 30, 60, 120, 300, 600, 1200, 1800, 3600
_PLAIN_OUTER_NODES = 300_000
_FEWEST_CELLS_ACROSS = 32
_WIDEST_TRIM_M = 1000.0  # the largest shift between two datums, by which two models' edges may differ
_SUBGRID_PRICE_NODES = 5000
_BLOCK_POINTS = 500_000


@dataclass(frozen=True)
class Flattened:
    """Offsets at the nodes of a grid and its sub-grids."""

    grids: NestedGrids
    offsets: Floats


def flatten(route: FixedRoute, offsets_at: Offsets, margin_deg: float = 0.0) -> Flattened:
    """Return grids that hold the offsets over the route's area. An area that was asked for is widened by the margin."""
    outer = _outer_grid(route, margin_deg)
    if not route.asked_area:
        outer = _trimmed(outer, offsets_at)
    surface = _Surface(route, offsets_at, outer)
    values: dict[GridSpec, Floats] = {}
    waiting = [outer]
    while waiting:
        if sum(spec.size for spec in [*values, *waiting]) > MOST_NODES:
            raise InputError(f"Holding this route to 1 mm takes over {MOST_NODES:,} nodes. Choose a smaller --area.")
        spec = waiting.pop()
        progress.count("Laying out grids", len(values) + 1)
        values[spec] = surface.at(*spec.nodes())
        waiting += surface.subgrids_of(spec, values[spec])
    grids = NestedGrids.of(outer, list(values)[1:])
    return Flattened(grids, np.hstack([values[spec] for spec in grids.specs]))


def flatten_evenly(route: FixedRoute, offsets_at: Offsets, margin_deg: float, most_nodes: int) -> Flattened:
    """Return one grid with no sub-grids, which is everywhere as fine as the route needs anywhere."""
    nested = flatten(route, offsets_at, margin_deg)
    if not nested.grids.is_nested:
        return nested
    outer = nested.grids.outer
    ratio = math.lcm(*(round(outer.spacing_arcsec / spec.spacing_arcsec) for spec in nested.grids.specs))
    even = outer.refined(outer.spacing_arcsec / ratio)
    if even.size > most_nodes:
        raise InputError(
            f"The format has no sub-grids, and within {nested.grids.specs[-1].bounds_deg.describe()} this route needs "
            f'nodes {even.spacing_arcsec:g}" apart. That makes {even.size:,} in all, over the limit of {most_nodes:,}. '
            "Choose a smaller --area."
        )
    return Flattened(NestedGrids.of(even), _Surface(route, offsets_at, outer).at(*even.nodes()))


class _Surface:
    """The offsets, and what is known of where they bend."""

    def __init__(self, route: FixedRoute, offsets_at: Offsets, outer: GridSpec) -> None:
        self._route = route
        self._offsets_at = offsets_at
        theirs = [spec for grids in route.node_grids for spec in grids.specs]
        self._spacings_arcsec = sorted({spec.spacing_arcsec for spec in theirs}, reverse=True)
        # A model's finer grids may hold a peak that lies wholly between our own probes.
        finer = [spec for spec in dict.fromkeys(theirs) if spec.spacing_arcsec < outer.spacing_arcsec]
        bends = np.hstack([np.empty((2, 0)), *(np.stack(spec.nodes()) for spec in finer)])
        self._bends = bends[:, outer.contains(*bends)]
        self._bends[1] = outer.unwrap(self._bends[1])
        self._at_bends = self.at(*self._bends) if self._bends.size else None

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the offsets at these points, every one of which must have a result."""
        blocks = [slice(start, start + _BLOCK_POINTS) for start in range(0, len(lat_deg), _BLOCK_POINTS)]
        offsets = np.hstack([self._offsets_at(lat_deg[block], lon_deg[block]) for block in blocks])
        if (is_gap := np.isnan(offsets).any(axis=0)).any():
            raise self._route.refusal_of_gap(lat_deg[is_gap], lon_deg[is_gap])
        return offsets

    def subgrids_of(self, spec: GridSpec, values: Floats) -> list[GridSpec]:
        """Return finer grids over the cells that miss the route."""
        misses = self._missing_cells(spec, values)
        if not misses.any():
            return []
        if spec.spacing_arcsec < _FINEST_ARCSEC:
            raise InputError(
                f"The route has a step within {spec.bounds_deg.describe()}, as at the edge of a model or of one of its "
                "sub-grids, and no grid can hold a step. Choose an --area on one side of it."
            )
        # Going backwards, PROJ chooses the grid at the shifted position, so a sub-grid reaches that far beyond.
        reach_cells = math.ceil(np.abs(values[:2]).max() / spec.spacing_arcsec)
        is_wanted = ndimage.maximum_filter(misses, size=2 * reach_cells + 1)
        ratio = self._next_ratio(spec.spacing_arcsec)
        gains = np.where(is_wanted, 1e12, -(ratio**2))
        parts = (
            spec.part(slice(rows.start, rows.stop + 1), slice(columns.start, columns.stop + 1))
            for rows, columns in cover(gains, _SUBGRID_PRICE_NODES)
        )
        return [part.refined(spec.spacing_arcsec / ratio) for part in parts]

    def _next_ratio(self, spacing_arcsec: float) -> int:
        """Return how many times finer a sub-grid is. On a model's own lines, it holds that model exactly."""
        fitting = (own for own in self._spacings_arcsec if own < 0.9 * spacing_arcsec and divides(own, spacing_arcsec))
        steps = round(spacing_arcsec / next(fitting, spacing_arcsec / 2))
        return next(factor for factor in range(2, steps + 1) if steps % factor == 0)

    def _missing_cells(self, spec: GridSpec, values: Floats) -> Bools:
        """Return which cells miss the route at their centre, midway along a side, or at a model's node."""
        half = spec.refined(spec.spacing_arcsec / 2)
        is_node = np.zeros(half.shape, bool)
        is_node[::2, ::2] = True
        probes = np.stack(half.nodes(np.flatnonzero(~is_node)))
        truth = self.at(*probes)
        if self._at_bends is not None:
            is_inside = spec.contains(*self._bends)
            probes = np.hstack([probes, self._bends[:, is_inside]])
            truth = np.hstack([truth, self._at_bends[:, is_inside]])
        cells = spec.locate(*probes)
        errors = np.stack([cells.read(band) for band in values]) - truth
        errors[:2] *= self._route.source.metres_per_arcsec(probes[0])
        misses = np.zeros(spec.size, bool)
        misses[cells.corner[np.linalg.norm(errors, axis=0) > _ALLOWED_M]] = True
        return misses.reshape(spec.shape)[:-1, :-1]


def _outer_grid(route: FixedRoute, margin_deg: float) -> GridSpec:
    """Return a grid on the lines of the finest model: around an area that was asked for, or within the models'."""
    area = route.area
    if route.asked_area:
        area = Area(*np.add(area, [-margin_deg, -margin_deg, margin_deg, margin_deg]).tolist())
    west, south, east, north = (edge_deg * 3600 for edge_deg in area)
    if route.node_grids:
        lines = min((grids.outer for grids in route.node_grids), key=lambda spec: spec.spacing_arcsec)
        spacing, first_west, first_south = lines.spacing_arcsec, lines.west_arcsec, lines.south_arcsec
    else:
        least = math.sqrt((east - west) * (north - south) / _PLAIN_OUTER_NODES)
        spacing = next(each for each in _SPACINGS_ARCSEC if each >= least)
        first_west = first_south = 0.0
    while min(east - west, north - south) < _FEWEST_CELLS_ACROSS * spacing and spacing > 1:
        spacing /= 2

    def lines_of(low: float, high: float, first: float) -> tuple[float, int]:
        down, up = (math.floor, math.ceil) if route.asked_area else (math.ceil, math.floor)
        start, end = down(round((low - first) / spacing, 6)), up(round((high - first) / spacing, 6))
        return first + start * spacing, max(end - start, 1) + 1

    west, columns = lines_of(west, east, first_west)
    south, rows = lines_of(south, north, first_south)
    return GridSpec(west, south, spacing, rows, columns)


def _trimmed(spec: GridSpec, offsets_at: Offsets) -> GridSpec:
    """Drop the outermost lines while they have no result, as where the shift takes a point off its model's edge."""
    spacing_m = spec.spacing_arcsec / 3600 * METRES_PER_DEGREE
    for _ in range(min(math.ceil(_WIDEST_TRIM_M / spacing_m) + 1, min(spec.shape) // 4)):
        rows, columns = spec.shape
        nodes = np.arange(spec.size).reshape(spec.shape)
        sides = nodes[0, 1:-1], nodes[-1, 1:-1], nodes[1:-1, 0], nodes[1:-1, -1]
        corners = nodes[[0, 0, -1, -1], [0, -1, 0, -1]]
        *side_gaps, has_corner_gap = (np.isnan(offsets_at(*spec.nodes(each))).any() for each in (*sides, corners))
        if not has_corner_gap and not any(side_gaps):
            break
        south, north, west, east = map(int, side_gaps) if any(side_gaps) else (1, 1, 1, 1)
        spec = spec.part(slice(south, rows - north), slice(west, columns - east))
    return spec
