"""The test point with which users check their own software."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.observations import column, places


def example_point(stations: pd.DataFrame, cases: Sequence[HelmertGrid]) -> dict[str, Any]:
    """Return a point, and what each case gives for it at height 0: by `transform`, and by its CSCS model.

    It lies in whole arc-seconds beside the station with the largest residual, where leaving the grid out shows most.
    """
    lat_deg, lon_deg = _beside_largest_residual(stations, cases[0].coverage.extent)
    results = {}
    cscs_results = {}
    for ours in cases:
        moved = ours.apply(lat_deg, lon_deg)
        after_helmert = ours.step.forward(lat_deg, lon_deg, np.zeros(1))[:2]
        by_cscs = ours.grid.add_to(*after_helmert) if ours.grid else after_helmert
        results[ours.method] = _position(moved.lat_deg, moved.lon_deg)
        cscs_results[ours.method] = _position(*by_cscs)
    return {"source": _position(lat_deg, lon_deg), "results": results, "cscs_results": cscs_results}


def _beside_largest_residual(stations: pd.DataFrame, extent: GridSpec) -> tuple[Floats, Floats]:
    lat_deg, lon_deg = np.round(np.stack(places(stations)) * 3600) / 3600
    is_inside = extent.contains(lat_deg, lon_deg)
    if not is_inside.any():
        return extent.nodes(np.array([extent.size // 2]))
    size_m = np.hypot(column(stations, "dnorth_m"), column(stations, "deast_m"))
    row = [int(np.argmax(np.where(is_inside, size_m, -1)))]
    return lat_deg[row], lon_deg[row]


def _position(lat_deg: Floats, lon_deg: Floats) -> dict[str, float]:
    return {"lat_deg": round(float(lat_deg[0]), 10), "lon_deg": round(float(wrap_longitude(lon_deg)[0]), 10)}
