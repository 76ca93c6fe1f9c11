"""What every interpolation method is given."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.cores import Spread, on_all_cores
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation.variogram import Empirical, empirical_variogram
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL, Bands, sigma_band
from datumgrid.model.weights import relative_variances

# 0.1 mm: a point this near a site is on it.
ON_SITE_DEG = 1e-9
_VARIOGRAM_LOCK = threading.Lock()


@dataclass(frozen=True)
class Sites:
    """Values at distinct positions, by name. Longitudes here and in every query are unwrapped like the grid's.

    The values "dlat" and "dlon" are in arc-seconds, and any others in metres. One that is not known is NaN.
    """

    lat_deg: Floats
    lon_deg: Floats
    values: Bands
    frame: Frame
    lon_scale: float = 1.0
    sigmas: Bands = field(default_factory=dict, kw_only=True)  # of those values that have them, each in its unit
    _variograms: dict[float, Empirical] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lat_deg)

    @cached_property
    def rows(self) -> Floats:
        """The values as one array, (bands, sites)."""
        return np.stack(list(self.values.values()))

    @cached_property
    def horizontal(self) -> "Sites":
        """The same sites with the latitude and longitude residuals alone."""
        return replace(self, values={name: self.values[name] for name in HORIZONTAL})

    def band_groups(self) -> dict[str, list[str]]:
        """Return the bands that enough sites have: the two "horizontal" ones together, and any other by itself."""
        groups: dict[str, list[str]] = {}
        for name, values in self.values.items():
            if np.isfinite(values).sum() < FEWEST_STATIONS:
                continue
            what = "horizontal" if name in HORIZONTAL else sigma_band(name).removeprefix("sigma_")
            groups.setdefault(what, []).append(name)
        return groups

    def named(self, rows: Floats) -> Bands:
        """Return results that have a row for each band, by the bands' names."""
        return dict(zip(self.values, rows, strict=True))

    def metres_per_unit(self, name: str, lat_deg: Floats) -> Floats | float:
        """Return the length in metres of one unit of a band, at these latitudes."""
        return self.frame.metres_per_arcsec(lat_deg)[HORIZONTAL.index(name)] if name in HORIZONTAL else 1.0

    def noise_shares(self, names: Sequence[str]) -> Floats:
        """Return each site's stated variance in these bands, as a multiple of the typical one."""
        squares = [
            (self.sigmas[name] * self.metres_per_unit(name, self.lat_deg)) ** 2 for name in names if name in self.sigmas
        ]
        return relative_variances(np.sum(squares, axis=0)) if squares else np.ones(len(self))

    def plane(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return plane coordinates, (..., 2), in which distances are Euclidean."""
        return np.stack(np.broadcast_arrays(lon_deg * self.lon_scale, lat_deg), axis=-1)

    @property
    def xy(self) -> Floats:
        return self.plane(self.lat_deg, self.lon_deg)

    def variogram(self, lag_deg: float) -> Empirical:
        """Return the empirical variogram of every band. It is worked out once, and shared by the kriging methods."""
        with _VARIOGRAM_LOCK:
            if lag_deg not in self._variograms:
                self._variograms[lag_deg] = empirical_variogram(self.xy, self.rows, lag_deg)
            return self._variograms[lag_deg]

    def nodes_to_check(self, grids: NestedGrids, count: int) -> Ints:
        """Return a fixed sample of nodes: `count` beside sites, where errors are largest, and as many anywhere."""
        random = np.random.default_rng(0)
        beside = random.permutation(grids.locate(self.lat_deg, self.lon_deg).corner)[:count]
        return np.concatenate([beside, random.integers(grids.size, size=count)])


@dataclass(frozen=True)
class Tuning:
    """The settings that the interpolation methods take."""

    neighbours: int = 12
    lag_deg: float = 1 / 60
    spline_weight: float = 0.1
    outlier_sigmas: float = 3.0
    outlier_strength: float = 1.0
    spread: Spread = on_all_cores
