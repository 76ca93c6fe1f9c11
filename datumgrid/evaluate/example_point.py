"""The test point with which users check their own software."""

from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.fitting.columns import column, coordinates
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_grid import HelmertGrid


class ExamplePoint:
    """A point for users to test their setup on.

    It lies in whole arc-seconds beside the station with the largest residual, where leaving the grid out shows most.
    """

    def __init__(self, extent: GridSpec, stations: pd.DataFrame) -> None:
        lat_deg, lon_deg = (np.round(axis * 3600) / 3600 for axis in coordinates(stations, "source")[:2])
        size_m = np.hypot(column(stations, "dnorth_m"), column(stations, "deast_m"))
        inside = extent.contains(lat_deg, lon_deg)
        row = [int(np.argmax(np.where(inside, size_m, -1)))]
        self._source = (lat_deg[row], lon_deg[row]) if inside.any() else extent.nodes(np.array([extent.size // 2]))
        self.description: dict[str, Any] = {"source": _position(*self._source), "results": {}, "cscs_results": {}}

    def record(self, ours: HelmertGrid) -> None:
        """Note what one method gives at height 0, by `transform` and by its CSCS model."""
        lat_deg, lon_deg = self._source
        moved, after_helmert = ours.apply(lat_deg, lon_deg), ours.step.forward(lat_deg, lon_deg, np.zeros(1))[:2]
        by_cscs = ours.grid.add_to(*after_helmert) if ours.grid else after_helmert
        self.description["results"][ours.method] = _position(moved.lat_deg, moved.lon_deg)
        self.description["cscs_results"][ours.method] = _position(*by_cscs)


def _position(lat_deg: Floats, lon_deg: Floats) -> dict[str, float]:
    return {"lat_deg": round(float(lat_deg[0]), 10), "lon_deg": round(float(wrap_longitude(lon_deg)[0]), 10)}
