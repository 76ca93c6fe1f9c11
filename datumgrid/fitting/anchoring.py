"""Making a component's grid give its own stations' values, where the surface or the grid's spacing smooths them."""

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import factorized
from scipy.spatial import KDTree

from datumgrid.arrays import Floats
from datumgrid.fitting.merging import group_positions, nearest_distances_m
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m
from datumgrid.model.deformation import OFFSET_BANDS, SIGMA_BANDS
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import column, places
from datumgrid.model.residual_grid import Bands

SAME_SITE_M = 200  # tables round a site's position differently
_SHARE_OF_THE_GAP = 0.5  # to the next station: what only one station shows is taken no farther
_FEWEST_CELLS = 2.5
_LEAST_WEIGHT = 0.02
_DAMPING = 0.01  # or two stations side by side that disagree would raise high hills


def anchor(grids: NestedGrids, bands: Bands, anchors: pd.DataFrame) -> None:
    """Add a small hill around each station to the bands, in place, so that they give its values.

    No other station confirms a hill, so its height is added to the standard errors. So is a hill of any
    sigma that a station has, which is how far it disagrees with values that do not follow it.
    """
    if len(anchors) < 2:
        return
    hills = _hills(grids, *places(anchors))
    for name, sigma in zip(OFFSET_BANDS, SIGMA_BANDS, strict=True):
        wanted_m = column(anchors, f"{name}_m")
        is_known = ~np.isnan(wanted_m)
        if name not in bands or not is_known.any():
            continue
        known = anchors[is_known]
        added_m = _sum_of_hills(
            grids, hills[:, is_known], known, wanted_m[is_known] - _read(grids, known) @ bands[name]
        )
        bands[name] += added_m
        doubts_m = hills @ column(anchors, f"{sigma}_m")
        bands[sigma] = np.sqrt(bands[sigma] ** 2 + added_m**2 + doubts_m**2).astype(np.float32)


def _sum_of_hills(grids: NestedGrids, hills: csr_array, stations: pd.DataFrame, misses_m: Floats) -> Floats:
    """Return, at the nodes, the hills that best make up for the misses. Stations in one cell get a weighted mean."""
    reading = _read(grids, stations)
    weights = column(stations, "weight")
    design = reading @ hills
    weighted = design.T * np.clip(weights / np.median(weights), _LEAST_WEIGHT, 1)
    solve = factorized(csc_array(weighted @ design + _DAMPING * eye_array(len(stations))))
    added_m = np.zeros(grids.size)
    for _ in range(2):  # the second makes up for what the damping and the seams took
        added_m += hills @ solve(weighted @ (misses_m - reading @ added_m))
        grids.stitch(added_m)
    return added_m


def _read(grids: NestedGrids, stations: pd.DataFrame) -> csr_array:
    """Return the matrix that reads a band at the stations."""
    cells = grids.locate(*places(stations))
    shares = [down * across for down in (1 - cells.north, cells.north) for across in (1 - cells.east, cells.east)]
    rows = np.tile(np.arange(len(stations)), len(shares))
    return csr_array((np.concatenate(shares), (rows, cells.touched_nodes())), shape=(len(stations), grids.size))


def _hills(grids: NestedGrids, lat_deg: Floats, lon_deg: Floats) -> csr_array:
    """Return each station's hill at the nodes, (nodes, stations): Wendland's function, which is 1 at the station."""
    _, firsts, sites = np.unique(group_positions(lat_deg, lon_deg, SAME_SITE_M), return_index=True, return_inverse=True)
    gaps_m = nearest_distances_m(lat_deg[firsts], lon_deg[firsts])[sites] if len(firsts) > 1 else 0.0
    spacings_arcsec = np.array([spec.spacing_arcsec for spec in grids.specs])[grids.grid_at(lat_deg, lon_deg)]
    radii_m = np.maximum(_SHARE_OF_THE_GAP * gaps_m, _FEWEST_CELLS * spacings_arcsec / 3600 * METRES_PER_DEGREE)

    nodes_m = on_sphere_m(*grids.nodes(slice(None)))
    stations_m = on_sphere_m(lat_deg, lon_deg)
    within = KDTree(nodes_m).query_ball_point(stations_m, radii_m)
    nodes = np.concatenate(within).astype(int)
    stations = np.repeat(np.arange(len(lat_deg)), list(map(len, within)))
    shares = np.linalg.norm(nodes_m[nodes] - stations_m[stations], axis=1) / radii_m[stations]
    return csr_array(((1 - shares) ** 4 * (4 * shares + 1), (nodes, stations)), shape=(grids.size, len(lat_deg)))
