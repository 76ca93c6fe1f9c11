"""Where a transformation may be used, and where it has stations near enough to vouch for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m
from datumgrid.geodesy.lattice import Lattice

_FEW_PAIRS = 1_000_000
_MAP_CELLS = 60_000
_NEAR, _DOUBTFUL, _FAR = range(3)


@dataclass(frozen=True)
class Coverage:
    """All in the source frame."""

    extent: Lattice
    station_lat_deg: Floats
    station_lon_deg: Floats
    extrapolation_distance_m: float

    def extrapolated(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """Whether each point is beyond the extrapolation distance from every station."""
        if len(lat_deg) < _MAP_CELLS:
            return self._nearest_m(lat_deg, lon_deg) > self.extrapolation_distance_m
        lattice, verdicts = self._map
        verdict = verdicts.take(lattice.locate(lat_deg, lon_deg).corner)
        far, rows = verdict == _FAR, np.flatnonzero((verdict == _DOUBTFUL) | ~lattice.contains(lat_deg, lon_deg))
        far[rows] = self._nearest_m(lat_deg[rows], lon_deg[rows]) > self.extrapolation_distance_m
        return np.asarray(far)

    @cached_property
    def _map(self) -> tuple[Lattice, Ints]:
        """A verdict for each cell of a coarse lattice, so that only points near the border need a search."""
        extent = self.extent
        every = max(1, round((extent.size / _MAP_CELLS) ** 0.5))
        rows, columns = (-(-(count - 1) // every) + 1 for count in extent.shape)
        lattice = Lattice(extent.west_arcsec, extent.south_arcsec, extent.spacing_arcsec * every, rows, columns)
        half_deg = lattice.spacing_arcsec / 7200
        lat_deg, lon_deg = lattice.nodes()
        margin_m = self._nearest_m(lat_deg + half_deg, lon_deg + half_deg) - self.extrapolation_distance_m
        reach_m = 1.5 * half_deg * METRES_PER_DEGREE
        return lattice, np.digitize(margin_m, [-reach_m, reach_m]).astype(np.int8)

    def _nearest_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        stations = on_sphere_m(self.station_lat_deg, self.station_lon_deg)
        points = np.nan_to_num(on_sphere_m(lat_deg, lon_deg))
        if len(points) * len(stations) <= _FEW_PAIRS:
            return np.asarray(np.linalg.norm(points[:, None] - stations, axis=2).min(axis=1))
        from scipy.spatial import KDTree  # importing it takes longer than transforming a small file

        return np.asarray(KDTree(stations).query(points)[0])
