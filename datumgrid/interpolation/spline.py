"""The regularized spline and the spline with tension of Mitáš and Mitášová, through all sites at once."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import k0

from datumgrid.arrays import Floats
from datumgrid.errors import MethodError
from datumgrid.interpolation.bordered import BorderedSystem
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.far_field import Kernel, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands

_SMALLEST_DEG = 1e-150  # stands for zero, where both kernels vanish but their terms do not
_LARGEST_MISS_ARCSEC = 3e-6  # 0.1 mm
_FOLD_TOLERANCE_ARCSEC = 1e-7


def _regularized(weight: float, r: Floats) -> Floats:
    scaled = np.maximum(r, _SMALLEST_DEG) / np.sqrt(weight)
    log = np.log(scaled / 2) + np.euler_gamma
    return np.where(r > 0, (r * r / 4 * (log - 1) + weight * (k0(scaled) + log)) / (2 * np.pi), 0.0)


def _tension(weight: float, r: Floats) -> Floats:
    scaled = np.maximum(r, _SMALLEST_DEG) * np.sqrt(weight)
    return np.where(r > 0, (np.log(scaled / 2) + np.euler_gamma + k0(scaled)) / (-2 * np.pi * weight), 0.0)


_KINDS = {"regularized": (_regularized, 3), "tension": (_tension, 1)}  # the kernel, and the terms of the trend


class Spline(Interpolator):
    """A spline through all the sites, smoothed by the tuning's spline weight."""

    def __init__(self, sites: Sites, tuning: Tuning, kind: str) -> None:
        function, self._terms = _KINDS[kind]
        self._sites = sites
        self._kind = kind
        self._weight = tuning.spline_weight
        self._kernel = Kernel(sites.xy, sites.plane, partial(function, self._weight))
        matrix = self._kernel.at(sites.lat_deg, sites.lon_deg)
        trend = self._trend(sites.lat_deg, sites.lon_deg)
        system = BorderedSystem(matrix, trend, sites.rows)
        self._weights = system.weights
        self._coefficients = system.trend
        self._left_out = system.leave_one_out()
        miss = self._weights @ matrix + self._coefficients @ trend.T - sites.rows
        if np.abs(miss).max() > _LARGEST_MISS_ARCSEC:
            raise MethodError("stations lie too close together for it to pass through them all")

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        trend = self._coefficients @ self._trend(lat_deg, lon_deg).T
        return self._sites.named(self._weights @ self._kernel.at(lat_deg, lon_deg) + trend)

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        sums = grids.join(
            weighted_sums(self._kernel, self._weights, each, _FOLD_TOLERANCE_ARCSEC) for each in grids.specs
        )
        return self._sites.named(sums + self._coefficients @ self._trend(*grids.nodes(slice(None))).T)

    def leave_one_out(self) -> Bands:
        return self._sites.named(self._left_out)

    def describe(self) -> dict[str, Any]:
        return {"kind": self._kind, "weight": self._weight}

    def _trend(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        columns = np.ones(len(lat_deg)), lon_deg - self._sites.lon_deg.mean(), lat_deg - self._sites.lat_deg.mean()
        return np.column_stack(columns[: self._terms])
