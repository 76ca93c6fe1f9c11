"""What every interpolation method is given."""

import threading
from dataclasses import dataclass, field

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.cores import Spread, on_all_cores
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.lattice import Lattice
from datumgrid.interpolation.variogram import Empirical, empirical_variogram

# 0.1 mm: a point this near a site is on it.
ON_SITE_DEG = 1e-9
_VARIOGRAM_LOCK = threading.Lock()


@dataclass(frozen=True)
class Sites:
    """Residuals at distinct positions. Longitudes here and in every query are unwrapped like the lattice's."""

    lat_deg: Floats
    lon_deg: Floats
    residuals_arcsec: Floats  # rows: latitude, longitude
    height_residuals_m: Floats | None  # NaN where unknown
    frame: Frame
    lon_scale: float = 1.0
    _variograms: dict[float, Empirical] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lat_deg)

    def plane(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Coordinates, (..., 2), in which distances are Euclidean."""
        return np.stack(np.broadcast_arrays(lon_deg * self.lon_scale, lat_deg), axis=-1)

    @property
    def xy(self) -> Floats:
        return self.plane(self.lat_deg, self.lon_deg)

    def variogram(self, lag_deg: float) -> Empirical:
        """Worked out once, for every kriging and for the report."""
        with _VARIOGRAM_LOCK:
            if lag_deg not in self._variograms:
                self._variograms[lag_deg] = empirical_variogram(self.xy, self.residuals_arcsec, lag_deg)
            return self._variograms[lag_deg]

    def nodes_to_check(self, lattice: Lattice, count: int) -> Ints:
        """A fixed sample: `count` nodes beside sites, where a surface is hardest to get right, and as many anywhere."""
        random = np.random.default_rng(0)
        beside = random.permutation(lattice.locate(self.lat_deg, self.lon_deg).corner)[:count]
        return np.concatenate([beside, random.integers(lattice.size, size=count)])


@dataclass(frozen=True)
class Tuning:
    neighbours: int = 12
    lag_deg: float = 1 / 60
    spline_weight: float = 0.1
    stray_sigmas: float = 3.0
    stray_strength: float = 1.0
    spread: Spread = on_all_cores
