"""Collocation of a displacement whose size fades away from an epicentre.

The mean is zero, and the covariance s(a) s(b) k(a, b), with s = 1 / (1 + (d / d₀)²). So the values divided by s are an
ordinary process. No site is damped as an outlier: the largest values are the signal.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.interpolation.collocation.gaussian_process import NOISE_RATIOS, Covariance, cholesky_of, whitener_of
from datumgrid.interpolation.collocation.patch_process import scale_to_hold_m
from datumgrid.interpolation.collocation.whole import blocks_of
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.far_field import Kernel, explained_variance, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands, sigma_band
from datumgrid.model.time_functions import Earthquake

_FOLD_TOLERANCE_M = 3e-6
_MOST_BLOCKS, _CHUNK_POINTS = 5, 500
_NOISE_RATIOS = 1e-14, 10.0


class _Field:
    """Bands that share a covariance, at the sites that have them. Results have a row for each, then the sigma."""

    def __init__(self, sites: Sites, names: list[str], earthquake: Earthquake) -> None:
        values_m = np.stack([sites.values[name] * sites.metres_per_unit(name, sites.lat_deg) for name in names])
        self.names = names
        self._known = ~np.isnan(values_m[0])
        self._earthquake = earthquake
        at_deg = (sites.lat_deg[self._known], sites.lon_deg[self._known])
        values_m = values_m[:, self._known]
        sites_km = on_sphere_km(*at_deg)
        shares = sites.noise_shares(names)[self._known]
        self._fading_km, length_km, even, stated = _likeliest(
            sites_km, earthquake.distances_km(*at_deg), values_m, shares
        )
        self._covariance = Covariance(True, length_km, even + stated)
        self._kernel = Kernel(sites_km, on_sphere_km, self._covariance.correlation)
        size = self._size_at(*at_deg)
        noise = _noise(even + stated * shares, size)
        self._whiten = whitener_of(self._covariance.correlation(cdist(sites_km, sites_km)), noise)
        self._weights = values_m / size @ self._whiten.T @ self._whiten
        precisions = np.einsum("ij,ij->j", self._whiten, self._whiten)
        self._scale_m = 1.0
        self._left_out = self._faded(size, values_m / size - self._weights / precisions, 1 / precisions - noise)
        misfits = np.linalg.norm(values_m - self._left_out[:-1], axis=0) / self._left_out[-1]
        self._scale_m = scale_to_hold_m(misfits, shares, len(names))
        self._left_out[-1] *= self._scale_m

    def _size_at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return _size(self._earthquake.distances_km(lat_deg, lon_deg), self._fading_km)

    def _faded(self, size: Floats, values: Floats, unexplained: Floats) -> Floats:
        variances = size**2 * np.maximum(unexplained, 0) + self._covariance.noise_ratio
        return np.vstack([size * values, self._scale_m * np.sqrt(variances)])

    def at(self, lat_deg: Floats, lon_deg: Floats, has_sigmas: bool = True) -> Floats:
        parts = []
        for points_km in np.array_split(on_sphere_km(lat_deg, lon_deg), 1 + len(lat_deg) // _CHUNK_POINTS):
            correlation = self._covariance.correlation(cdist(self._kernel.sites, points_km))
            explained = np.square(self._whiten @ correlation).sum(axis=0) if has_sigmas else np.nan * correlation[0]
            parts.append(np.vstack([self._weights @ correlation, 1 - explained]))
        results = np.hstack(parts)
        return self._faded(self._size_at(lat_deg, lon_deg), results[:-1], results[-1])

    def on_grid(self, grids: NestedGrids) -> Floats:
        sums = grids.join(weighted_sums(self._kernel, self._weights, spec, _FOLD_TOLERANCE_M) for spec in grids.specs)
        explained = grids.join(explained_variance(self._kernel, self._whiten, grids.specs, has_mean=False))
        return self._faded(self._size_at(*grids.nodes(slice(None))), sums, 1 - explained)

    def left_out(self) -> Floats:
        result = np.full((len(self._left_out), len(self._known)), np.nan)
        result[:, self._known] = self._left_out
        return result

    def describe(self) -> dict[str, Any]:
        noise_m = self._scale_m * self._covariance.noise_ratio**0.5
        return {"fading_km": self._fading_km, "length_km": self._covariance.length_km, "noise_m": noise_m}


def _size(distances_km: Floats, fading_km: float) -> Floats:
    return np.asarray(1 / (1 + (distances_km / fading_km) ** 2))


def _noise(ratios: Floats, size: Floats) -> Floats:
    """Return the noise of the values divided by s. The least keeps the equations solvable for sites side by side."""
    return ratios / size**2 + NOISE_RATIOS[0]


def _likeliest(sites_km: Floats, distances_km: Floats, values_m: Floats, shares: Floats) -> list[float]:
    """Return the likeliest d₀, length, noise that all sites share, and noise of a site with the typical sigma."""
    *compact, wide = blocks_of(sites_km)
    compact = sorted(compact, key=lambda rows: distances_km[rows].min())[: _MOST_BLOCKS - 1]
    blocks = [(rows, cdist(sites_km[rows], sites_km[rows])) for rows in (*compact, wide)]
    count = sum(len(rows) for rows, _ in blocks)
    span_km = float(np.linalg.norm(np.ptp(sites_km, axis=0)))

    def cost(logs: Floats) -> float:
        fading_km, length_km, even, stated = np.exp(logs)
        size = _size(distances_km, fading_km)
        squares = 1e-30
        log_determinant = 0.0
        noise = _noise(even + stated * shares, size)
        for rows, km in blocks:
            factor = cholesky_of(Covariance(True, length_km, 0).correlation(km), noise[rows])
            squares += np.square(lapack.dtrtrs(factor, (values_m / size)[:, rows].T, lower=True)[0]).sum()
            log_determinant += 2 * np.log(factor.diagonal() * size[rows]).sum()
        return float(count * np.log(squares) + log_determinant)

    # A d₀ far under the nearest site's distance would raise a peak that no site has seen.
    nearest_km = max(float(distances_km.min()), 1.0)
    fadings_km = (nearest_km / 2, 10 * (span_km + nearest_km))
    lengths_km = (span_km / 300, 2 * span_km)
    bounds = np.log([fadings_km, lengths_km, _NOISE_RATIOS, _NOISE_RATIOS])
    scan = (
        np.clip(np.log([fading_km, length_km, noise, noise]), *bounds.T)
        for fading_km, length_km, noise in product(
            np.geomspace(nearest_km, span_km + nearest_km, 4), span_km / np.array([100, 20, 2]), (1e-8, 1e-5, 1e-2)
        )
    )
    start = min(scan, key=cost)
    steps = np.array([0.6, 0.6, 2, 2]) * np.where(start > bounds.mean(axis=1), -1, 1)
    simplex = np.vstack([start, start + np.diag(steps)])
    options: Any = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 0.1, "maxfev": 250}
    best = minimize(cost, start, method="Nelder-Mead", bounds=list(map(tuple, bounds)), options=options).x
    return list(np.exp(best).tolist())


class FadingCollocation(Interpolator):
    """The two horizontal bands share a covariance, and the height has its own."""

    def __init__(self, sites: Sites, earthquake: Earthquake) -> None:
        self._sites = sites
        self._fields = {what: _Field(sites, names, earthquake) for what, names in sites.band_groups().items()}

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        return self._bands(lat_deg, [field.at(lat_deg, lon_deg) for field in self._fields.values()])

    def values_at(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        return self._bands(lat_deg, [field.at(lat_deg, lon_deg, has_sigmas=False) for field in self._fields.values()])

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        return self._bands(grids.nodes(slice(None))[0], [field.on_grid(grids) for field in self._fields.values()])

    def leave_one_out(self) -> Bands:
        return self._bands(self._sites.lat_deg, [field.left_out() for field in self._fields.values()])

    def describe(self) -> dict[str, Any]:
        return {what: field.describe() for what, field in self._fields.items()}

    def _bands(self, lat_deg: Floats, results: list[Floats]) -> Bands:
        bands: Bands = {}
        for field, (*values_m, sigma_m) in zip(self._fields.values(), results, strict=True):
            for name, each in zip(field.names, values_m, strict=True):
                bands |= {name: each / self._sites.metres_per_unit(name, lat_deg), sigma_band(name): sigma_m}
        return bands
