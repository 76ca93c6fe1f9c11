"""Recomputing nodes of a kriging grid with PyKrige, given our fitted variogram."""

from typing import Any

import numpy as np
from pykrige.ok import OrdinaryKriging
from scipy.spatial import KDTree

from datumgrid.arrays import Floats
from datumgrid.errors import CheckError
from datumgrid.interpolation.sites import Sites
from datumgrid.interpolation.variogram import Variogram
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid

_NODES_OF_EACH_KIND = 20
_TOLERANCE_M = 1e-4
# PyKrige's range is the distance at which its curve has all but reached the sill.
_RANGE_FACTORS = {"spherical": 1.0, "exponential": 3.0, "gaussian": 7 / 4}


def check_kriging(grid: ResidualGrid, sites: Sites) -> float:
    """Return the largest gap from PyKrige, in metres, at nodes beside stations and nodes anywhere."""
    grids = grid.grids
    count = grid.fitted["neighbours"]
    nodes = np.setdiff1d(sites.nodes_to_check(grids, _NODES_OF_EACH_KIND), grids.seam_nodes)
    distances, nearest = map(np.asarray, KDTree(sites.xy).query(sites.plane(*grids.nodes(nodes)), count + 1))
    # Where the last neighbour ties with the next, either choice is right and the two programs may differ.
    clear = distances[:, -1] - distances[:, -2] > 1e-9
    nodes = nodes[clear]
    used = np.intersect1d(nearest[clear], np.arange(len(sites)))
    lat_deg, lon_deg = grids.nodes(nodes)
    x, y = sites.plane(lat_deg, lon_deg).T
    gaps_m = []
    for name, values, metres in zip(
        HORIZONTAL, sites.horizontal.rows, sites.frame.metres_per_arcsec(lat_deg), strict=True
    ):
        model = pykrige_model(Variogram(**grid.fitted["variograms"][name]))
        kriging = OrdinaryKriging(*sites.xy[used].T, values[used], **model)
        theirs = np.asarray(kriging.execute("points", x, y, backend="loop", n_closest_points=count)[0])
        gaps_m.append(np.abs(theirs - grid.bands[name][nodes]) * metres)
    gap_m = float(np.max(gaps_m))
    if not gap_m <= _TOLERANCE_M:
        raise CheckError(f"PyKrige is {gap_m * 1000:,.2f} mm from the {grid.method} grid; 0.10 mm is allowed.")
    return gap_m


def pykrige_model(variogram: Variogram) -> dict[str, Any]:
    """Return PyKrige's arguments for a variogram.

    They are scaled to a total sill of 1, which leaves the weights as they are.
    """
    sill, model = variogram.sill_share, variogram.model
    parameters = {"psill": sill, "range": variogram.range_deg * _RANGE_FACTORS.get(model, 1.0), "nugget": 1 - sill}
    if model in _RANGE_FACTORS:
        return {"variogram_model": model, "variogram_parameters": parameters}
    function = {"circular": _circular, "linear": _bounded_linear}[model]
    return {
        "variogram_model": "custom",
        "variogram_parameters": list(parameters.values()),
        "variogram_function": function,
    }


# These two are written apart from the solver's own, so that a slip in either shows.
def _circular(parameters: list[float], distance: Floats) -> Floats:
    sill, reach, nugget = parameters
    angle = np.arccos(np.clip(distance / reach, 0, 1))
    return np.asarray(nugget + sill * (1 - (2 * angle - np.sin(2 * angle)) / np.pi))


def _bounded_linear(parameters: list[float], distance: Floats) -> Floats:
    sill, reach, nugget = parameters
    return np.asarray(np.interp(distance, [0, reach], [nugget, nugget + sill]))
