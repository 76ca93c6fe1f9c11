"""How far apart the same point can lie in two frames."""

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.model.observations import Observations, places, targets

# The largest real datum shifts, of islands fixed by the stars, are two or three kilometres.
LARGEST_SHIFT_M = 10_000


def shifts_m(observations: Observations) -> Floats:
    """Return how far each station's values take it."""
    table = observations.table
    lat_deg, lon_deg, _ = targets(table, observations.frames[1])
    return np.asarray(np.linalg.norm(on_sphere_m(lat_deg, lon_deg) - on_sphere_m(*places(table)), axis=1))


def not_the_same_points(files: str, evidence: str) -> InputError:
    """Return the error for two files whose points are too far apart to be the same stations."""
    return InputError(
        f"{files} cannot be the same points: {evidence}. "
        "Look for swapped columns, a wrong unit, sign or CRS, or packed angles read as decimal degrees."
    )
