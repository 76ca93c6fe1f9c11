"""Where a transformation may be used, and where it has stations near enough to vouch for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints, distinct
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids

_MAP_CELLS = 60_000, 4_000_000  # the fewest and the most
_CELLS_ACROSS_REACH = 6
_NEAR, _DOUBTFUL, _FAR, _UNSEEN = range(4)


@dataclass(frozen=True)
class Limits:
    """Where a spatial model holds, for messages and for reading the files that it is applied to."""

    area: Area
    why_extrapolated: str  # completed by "of" and the model's name
    years: str = ""  # those in which it holds, if it says

    def describe(self) -> str:
        return ", ".join(filter(None, [self.area.describe(), self.years]))


@dataclass(frozen=True)
class Coverage:
    """A model's grids and its stations, all in the source frame."""

    grids: NestedGrids
    station_lat_deg: Floats
    station_lon_deg: Floats
    extrapolation_distance_m: float

    @property
    def extent(self) -> GridSpec:
        return self.grids.outer

    @property
    def limits(self) -> Limits:
        return Limits(self.extent.bounds_deg, f"over {self.extrapolation_distance_m / 1000:,.1f} km from every station")

    def extrapolated(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """Return whether each point is beyond the extrapolation distance from every station."""
        spec, verdicts = self._map
        cells = spec.locate(lat_deg, lon_deg).corner
        verdict = verdicts.take(cells)
        if len(new := distinct(cells[verdict == _UNSEEN])):
            half_deg = spec.spacing_arcsec / 7200
            margin_m = self.nearest_station_m(*np.add(spec.nodes(new), half_deg)) - self.extrapolation_distance_m
            verdicts[new] = np.digitize(margin_m, np.array([-1.5, 1.5]) * half_deg * METRES_PER_DEGREE)
            verdict = verdicts.take(cells)
        far = verdict == _FAR
        rows = np.flatnonzero((verdict == _DOUBTFUL) | ~spec.contains(lat_deg, lon_deg))
        far[rows] = self.nearest_station_m(lat_deg[rows], lon_deg[rows]) > self.extrapolation_distance_m
        return np.asarray(far)

    @cached_property
    def _map(self) -> tuple[GridSpec, Ints]:
        """A verdict for each cell of a grid, so that only points near the border need a search."""
        extent = self.extent
        sides_arcsec = (np.array(extent.shape) - 1) * extent.spacing_arcsec
        coarsest, finest = np.sqrt(sides_arcsec.prod() / _MAP_CELLS)
        wanted = self.extrapolation_distance_m / METRES_PER_DEGREE * 3600 / _CELLS_ACROSS_REACH
        spacing = float(np.clip(wanted, finest, coarsest))
        rows, columns = (int(side // spacing) + 2 for side in sides_arcsec)
        spec = GridSpec(extent.west_arcsec, extent.south_arcsec, spacing, rows, columns)
        return spec, np.full(spec.size, _UNSEEN, np.int8)

    @cached_property
    def _stations(self) -> KDTree:
        return KDTree(on_sphere_m(self.station_lat_deg, self.station_lon_deg))

    def nearest_station_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return each point's distance to the nearest station."""
        distances_m, _ = self._stations.query(np.nan_to_num(on_sphere_m(lat_deg, lon_deg)))
        return np.asarray(distances_m)
