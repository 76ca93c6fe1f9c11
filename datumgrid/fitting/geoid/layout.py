"""The grids that suit a geoid: fine enough for its base everywhere, and finer where the marks are dense."""

import math

import numpy as np

from datumgrid.fitting.geoid.marks import Marks
from datumgrid.fitting.layout import nesting
from datumgrid.fitting.layout.sizing import choose_spec, round_specs_over
from datumgrid.geodesy.frames import METRES_PER_DEGREE, wrap_longitude
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.model.geoid_grid import GeoidSurface
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places

_COARSE_NODES, _MOST_OUTER_NODES, _MOST_NODES = 20_000, 1_250_000, 1_500_000
_MOST_EVEN_NODES = 10_000_000  # GTX has no sub-grids, and so is everywhere as fine as the finest
_MARGIN_SHARE = 0.1
_BASE_LOSS_M = 0.0005  # the RMS error of reading the base between our nodes
_FINEST_SHARE = 0.1  # of the typical distance between marks
_SAMPLES = 2_000


def choose_grids(marks: Marks, base: GeoidSurface | None, gap_m: float) -> tuple[NestedGrids, str]:
    """Return the grids, and the reason for the outer one's spacing."""
    correction = marks.correction
    frame = correction.sites.frame
    no_shift = HelmertStep(frame, frame, Helmert((0.0,) * 7))
    lat_deg, lon_deg = places(marks.kept)
    outer, _ = choose_spec(lat_deg, lon_deg, 2 * gap_m, no_shift, _COARSE_NODES, _MARGIN_SHARE)
    if base is not None:
        candidates = [spec for spec in round_specs_over(outer) if spec.size <= _MOST_OUTER_NODES]
        outer = next((spec for spec in candidates if _follows(spec, base)), candidates[-1])

    # The sites' longitudes were unwrapped before there was a grid, and may lie a whole turn from it.
    turns = round((correction.plane.lon_deg - outer.bounds_deg.centre_lon_deg) / 360)
    if turns:
        correction = correction.turned(-turns)
    finest_arcsec = _FINEST_SHARE * gap_m / METRES_PER_DEGREE * 3600
    count = max(math.ceil(math.log(outer.spacing_arcsec / finest_arcsec, 2)), 0)
    levels = [spec for spec in nesting.finer_grids(outer, count) if spec.size <= _MOST_EVEN_NODES]
    losses = nesting.measure_losses(correction.rest, correction.collocation, levels)
    grids = nesting.nest_within(levels, losses, _MOST_NODES)
    if base is not None and grids.outer == outer:
        return grids, "fine enough for the base geoid"
    return grids, "where there is no sub-grid" if grids.is_nested else "as a finer grid gains nothing"


def _follows(spec: GridSpec, base: GeoidSurface) -> bool:
    west_deg, south_deg, east_deg, north_deg = spec.bounds_deg
    lat_deg, lon_deg = np.random.default_rng(0).uniform([south_deg, west_deg], [north_deg, east_deg], (_SAMPLES, 2)).T
    cells = spec.locate(lat_deg, lon_deg)
    nodes = cells.touched_nodes()
    at_nodes_m = np.zeros(spec.size)
    node_lat_deg, node_lon_deg = spec.nodes(nodes)
    at_nodes_m[nodes] = base.undulations(node_lat_deg, wrap_longitude(node_lon_deg)).values_m
    lost_m = cells.read(at_nodes_m) - base.undulations(lat_deg, wrap_longitude(lon_deg)).values_m
    lost_m = lost_m[~np.isnan(lost_m)]
    return bool(len(lost_m) and np.sqrt(np.mean(lost_m**2)) <= _BASE_LOSS_M)
