"""A Helmert step and a residual grid, applied to arrays of points."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.cores import on_threads
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.components import Moved, Status
from datumgrid.model.coverage import Coverage
from datumgrid.model.helmert_error import AXES, HelmertError
from datumgrid.model.lazy_bands import LazyBands
from datumgrid.model.residual_grid import Bands, ResidualGrid
from datumgrid.model.time_functions import Years

HELMERT_ONLY = "helmert"
_CHUNK_POINTS = 100_000  # with fewer, the threads spend their time waiting for Python's lock
_MOST_ITERATIONS = 50
_SETTLED_M = 1e-4
_SETTLED_BANDS = {"dlat": 1e-8, "dlon": 1e-8, "dheight": 1e-6}  # each in its own unit


class HelmertGrid:
    """The residual grid is read at each node's position after the Helmert step, and between nodes in the source frame.

    That is how PROJ reads the NTv2 and GeoTIFF files, so the three agree however large the shift is.
    """

    def __init__(
        self,
        step: HelmertStep,
        moves_heights: bool,
        coverage: Coverage,
        grid: ResidualGrid | None,
        error: HelmertError | None = None,
    ) -> None:
        self.method = HELMERT_ONLY if grid is None else grid.method
        self.step = step
        self.moves_heights = moves_heights
        self.coverage = coverage
        self.grid = grid
        self.error = error
        self.limits = coverage.limits
        if error:
            self.limits = replace(
                self.limits, why_extrapolated=f"where the Helmert fit is weak, or {self.limits.why_extrapolated}"
            )
        self._at_source_nodes = LazyBands(coverage.grids, grid.bands if grid else (), partial(_after_step, step, grid))

    def displace(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, factor: Years, years: Years | None = None
    ) -> Moved:
        """Apply the shift forwards for a factor of 1, and backwards for −1. It cannot be taken in part."""
        moved = self.apply(lat_deg, lon_deg, height_m, inverse=bool(factor < 0))
        return (
            moved
            if factor > 0
            else replace(moved, sigmas_m={name: -sigma_m for name, sigma_m in moved.sigmas_m.items()})
        )

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None = None, inverse: bool = False) -> Moved:
        """Transform points, forwards or back. A point without a height is taken to lie on the source ellipsoid."""
        count = len(lat_deg)
        if height_m is None or not self.moves_heights:
            height_m = np.full(count, np.nan)
        sigma_names = [name for name in self._at_source_nodes.names if name.startswith("sigma")]
        output = np.empty((3 + len(sigma_names), count))
        status = np.empty(count, np.int8)

        def move(rows: slice) -> None:
            moved = output[:, rows]
            given = (lat_deg[rows], lon_deg[rows], height_m[rows])
            moved[0], moved[1], moved[2], bands = (self._inverse if inverse else self.forward)(*given)
            for target, name in zip(moved[3:], sigma_names, strict=True):
                target[:] = bands[name]
            source = (moved[0], moved[1]) if inverse else given[:2]
            outside = np.isnan(moved[0])
            if self.grid is not None:
                outside |= ~self.coverage.extent.contains(*source)
            is_far = self.coverage.extrapolated(*source)
            if self.error:
                sigmas_m = dict(zip(sigma_names, moved[3:], strict=True))
                source_m = moved[2] if inverse else given[2]
                is_far |= self._add_own_error(self.error, source[0], source[1], source_m, np.isnan(given[2]), sigmas_m)
            status[rows] = np.where(outside, Status.OUTSIDE, is_far)
            moved[:, np.flatnonzero(outside)] = np.nan
            for index in (2, *([3 + sigma_names.index("sigma_height")] if "sigma_height" in sigma_names else [])):
                moved[index, np.isnan(given[2])] = np.nan

        on_threads(move, [slice(start, start + _CHUNK_POINTS) for start in range(0, count, _CHUNK_POINTS)])
        return Moved(output[0], output[1], output[2], status, dict(zip(sigma_names, output[3:], strict=True)))

    def _add_own_error(
        self, error: HelmertError, lat_deg: Floats, lon_deg: Floats, height_m: Floats, no_height: Bools, sigmas_m: Bands
    ) -> Bools:
        """Add the Helmert step's uncertainty to the standard errors, in place. Returns where it is over its limit."""
        xyz_m = self.step.source.to_xyz(lat_deg, lon_deg, np.where(no_height, 0, height_m))
        variances_m2 = error.variances_m2(lat_deg, lon_deg, xyz_m)
        variances_m2[2, no_height] = 0
        for axis, excess_m2 in zip(AXES, np.maximum(variances_m2 - error.at_stations_m2[:, None], 0), strict=True):
            if (sigma_m := sigmas_m.get(f"sigma_{axis}")) is not None:
                sigma_m[:] = np.sqrt(sigma_m**2 + excess_m2)
        return np.asarray(variances_m2.max(axis=0) > error.limit_m**2)

    def on_grid(self) -> Bands:
        """Return the residuals as they apply at the nodes of the source frame."""
        return self._at_source_nodes.whole()

    def forward(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> tuple[Floats, Floats, Floats, Bands]:
        """Transform points with no check of coverage. A point beyond the grid takes the residual at the grid's edge."""
        bands = self._at_source_nodes.read(lat_deg, lon_deg)
        lat_deg, lon_deg, height_m = self.step.forward(lat_deg, lon_deg, np.where(np.isnan(height_m), 0, height_m))
        lon_deg = wrap_longitude(lon_deg + bands.get("dlon", 0) / 3600)
        return lat_deg + bands.get("dlat", 0) / 3600, lon_deg, height_m + bands.get("dheight", 0), bands

    def _inverse(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> tuple[Floats, Floats, Floats, Bands]:
        """Invert by iteration. Each point stops when it settles, so its result never depends on the other points."""
        unknown = np.isnan(height_m)
        height_m = np.where(unknown, 0, height_m)
        taken: Bands = {}
        for _ in range(_MOST_ITERATIONS):
            back_lat_deg, back_lon_deg, back_height_m = self.step.inverse(
                lat_deg - taken.get("dlat", 0) / 3600,
                lon_deg - taken.get("dlon", 0) / 3600,
                height_m - taken.get("dheight", 0),
            )
            bands = self._at_source_nodes.read(back_lat_deg, back_lon_deg)
            above_m = np.where(unknown, back_height_m, 0)
            names = bands.keys() & _SETTLED_BANDS.keys()
            unsettled = np.abs(above_m) > _SETTLED_M
            for name in names:
                unsettled |= np.abs(bands[name] - taken.get(name, 0)) > _SETTLED_BANDS[name]
            if not unsettled.any():
                break
            height_m = height_m - np.where(unsettled, above_m, 0)
            taken = {name: np.where(unsettled, bands[name], taken.get(name, 0)) for name in names}
        return np.where(unsettled, np.nan, back_lat_deg), back_lon_deg, back_height_m, bands


def _after_step(step: HelmertStep, grid: ResidualGrid | None, lat_deg: Floats, lon_deg: Floats) -> Iterable[Floats]:
    assert grid is not None
    return grid.read(*step.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))[:2]).values()
