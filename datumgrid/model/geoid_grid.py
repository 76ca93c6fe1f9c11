"""A geoid of our own: the height of the levelled zero above one frame's ellipsoid, with its standard error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import ConvexHull

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.model.components import Status
from datumgrid.model.coverage import Coverage, Limits
from datumgrid.model.residual_grid import Bands

METHOD = "collocation_local"
UNDULATION, SIGMA = "undulation", "sigma_undulation"
_BEYOND_SHARE = 1 / 3  # of the extrapolation distance: how far outside the marks' outline the plane is trusted


@dataclass(frozen=True)
class Undulations:
    """A geoid's heights at some points. An ellipsoidal height is a levelled height plus the undulation."""

    values_m: Floats  # NaN where there is none
    status: Ints
    sigmas_m: Floats | None = None


class GeoidSurface(Protocol):
    """Any geoid: a published file, or one of ours."""

    def undulations(self, lat_deg: Floats, lon_deg: Floats) -> Undulations: ...


@dataclass(frozen=True, eq=False)
class GeoidGrid:
    """The whole undulation at every node. It is NaN where the base that it was fitted on has none."""

    coverage: Coverage
    bands: Bands  # UNDULATION and SIGMA
    method: str = METHOD

    @property
    def limits(self) -> Limits:
        reach_km = self.coverage.extrapolation_distance_m / 1000
        return Limits(
            self.coverage.extent.bounds_deg,
            f"beyond the outline of the marks, or over {reach_km:,.1f} km from every one",
        )

    @cached_property
    def outline(self) -> Floats:
        """Rows a, b and c of the lines around the marks. Within them, a × latitude + b × longitude + c is negative."""
        coverage = self.coverage
        narrowing = np.cos(np.radians(coverage.station_lat_deg.mean()))
        marks = np.column_stack(
            [coverage.station_lat_deg, coverage.extent.unwrap(coverage.station_lon_deg) * narrowing]
        )
        north, east, offset_deg = ConvexHull(marks).equations.T
        beyond_deg = _BEYOND_SHARE * coverage.extrapolation_distance_m / METRES_PER_DEGREE
        return np.column_stack([north, east * narrowing, offset_deg - beyond_deg])

    def undulations(self, lat_deg: Floats, lon_deg: Floats) -> Undulations:
        """Read the grids at some points."""
        coverage = self.coverage
        cells = coverage.grids.locate(lat_deg, lon_deg)
        values_m = np.where(coverage.extent.contains(lat_deg, lon_deg), cells.read(self.bands[UNDULATION]), np.nan)
        is_far = coverage.extrapolated(lat_deg, lon_deg)
        east_deg = coverage.extent.unwrap(lon_deg)
        for by_lat, by_lon, offset_deg in self.outline:
            is_far |= by_lat * lat_deg + by_lon * east_deg + offset_deg > 0
        is_outside = np.isnan(values_m)
        status = np.where(is_outside, Status.OUTSIDE, is_far).astype(np.int8)
        return Undulations(values_m, status, np.where(is_outside, np.nan, cells.read(self.bands[SIGMA])))
