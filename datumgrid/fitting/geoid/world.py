"""The Earth's geoid to a few metres. It is only a witness: no model is made from it."""

from importlib.resources import files

import numpy as np
from scipy.ndimage import map_coordinates

from datumgrid.arrays import Floats

_SPACING_DEG = 2


def rough_undulations_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the geoid's height above a global ellipsoid. It is within 5 m of EGM96 at 99 % of all places."""
    with (files(__package__) / "world.txt").open(encoding="utf-8") as file:
        nodes_m = np.loadtxt(file)
    rows = (lat_deg + 90) / _SPACING_DEG
    columns = (lon_deg + 180) / _SPACING_DEG
    return np.asarray(map_coordinates(nodes_m, [rows, columns], order=1, mode="grid-wrap"))
