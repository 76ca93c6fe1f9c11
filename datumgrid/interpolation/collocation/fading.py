"""Collocation of a displacement whose size fades away from an epicentre.

The covariance is s(a) s(b) k(a, b), with s = 1 / (1 + (d / d₀)²). So the values divided by s are an ordinary process.
No site is damped as an outlier: the largest values are the signal.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.interpolation.collocation.gaussian_process import Covariance, GaussianProcess, likelihood_terms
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
_MOST_BLOCKS = 5
_NOISE_RATIOS = (
    (1e-6, 10.0),
    (1e-14, 10.0),
    (1e-14, 10.0),
)  # that fades, that is the same everywhere, and that is stated


class _Field:
    """The bands that share a covariance, at the sites where they are known. Results have a row for each, then the sigma."""

    def __init__(self, sites: Sites, names: list[str], earthquake: Earthquake) -> None:
        values_m = np.stack([sites.values[name] * sites.metres_per_unit(name, sites.lat_deg) for name in names])
        self.names, self._known, self._earthquake = names, ~np.isnan(values_m[0]), earthquake
        at_deg, values_m = (sites.lat_deg[self._known], sites.lon_deg[self._known]), values_m[:, self._known]
        sites_km, shares = on_sphere_km(*at_deg), sites.noise_shares(names)[self._known]
        self.fading_km, length_km, rough, even, stated = _likeliest(
            sites_km, earthquake.distances_km(*at_deg), values_m, shares
        )
        self._size, self._even = self._size_at(*at_deg), even + stated
        covariance, noise = Covariance(True, length_km, rough), rough + (even + stated * shares) / self._size**2
        correlation = covariance.correlation(cdist(sites_km, sites_km))
        self.process = GaussianProcess.solve(sites_km, correlation, values_m / self._size, covariance, noise, np.inf)
        left_out = self._unscaled(self._size, self.process.left_out_m, self.process.left_out_sigmas)
        self._left_out = left_out
        misfits = np.linalg.norm(values_m - left_out[:-1], axis=0) / left_out[-1]
        self._scale_m = scale_to_hold_m(misfits, shares, len(names))
        self._left_out[-1] *= self._scale_m
        self._whiten = self.process.whitener()

    def _size_at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return _size(self._earthquake.distances_km(lat_deg, lon_deg), self.fading_km)

    def _unscaled(self, size: Floats, values: Floats, sigmas: Floats, scale_m: float = 1.0) -> Floats:
        return np.vstack([size * values, scale_m * np.sqrt((size * sigmas) ** 2 + self._even)])

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        chunks = np.array_split(on_sphere_km(lat_deg, lon_deg), 1 + len(lat_deg) // 4_000)
        values, sigmas = map(np.hstack, zip(*(self.process.at(each, self._whiten) for each in chunks), strict=True))
        return self._unscaled(self._size_at(lat_deg, lon_deg), values, sigmas, self._scale_m)

    def on_grid(self, grids: NestedGrids) -> Floats:
        process = self.process
        kernel = Kernel(process.sites_km, on_sphere_km, process.covariance.correlation)
        sums = grids.join(weighted_sums(kernel, process.weights, spec, _FOLD_TOLERANCE_M) for spec in grids.specs)
        sigmas = process.sigma_m(1 - grids.join(explained_variance(kernel, self._whiten, grids.specs)))
        return self._unscaled(self._size_at(*grids.nodes(slice(None))), process.values_m(sums), sigmas, self._scale_m)

    def left_out(self) -> Floats:
        result = np.full((len(self._left_out), len(self._known)), np.nan)
        result[:, self._known] = self._left_out
        return result

    def describe(self) -> dict[str, Any]:
        noise_m = self._scale_m * self._even**0.5
        return {"fading_km": self.fading_km, "length_km": self.process.covariance.length_km, "noise_m": noise_m}


def _size(distances_km: Floats, fading_km: float) -> Floats:
    return 1 / (1 + (distances_km / fading_km) ** 2)


def _likeliest(sites_km: Floats, distances_km: Floats, values_m: Floats, shares: Floats) -> list[float]:
    """Return d₀, the length and the three noises that the restricted likelihood favours."""
    *compact, wide = blocks_of(sites_km)
    compact = sorted(compact, key=lambda rows: distances_km[rows].min())[: _MOST_BLOCKS - 1]
    blocks = [(rows, cdist(sites_km[rows], sites_km[rows])) for rows in (*compact, wide)]
    freedom, span_km = sum(len(rows) - 1 for rows, _ in blocks), float(np.linalg.norm(np.ptp(sites_km, axis=0)))

    def cost(logs: Floats) -> float:
        fading_km, length_km, rough, even, stated = np.exp(logs)
        size, total = _size(distances_km, fading_km), np.zeros(2)
        for rows, km in blocks:
            noise = rough + (even + stated * shares[rows]) / size[rows] ** 2
            total += likelihood_terms(
                Covariance(True, length_km, 0).correlation(km), noise, values_m[:, rows] / size[rows]
            )
            total[1] += 2 * np.log(size[rows]).sum() - 2 * np.log(size[rows]).mean()
        return float(freedom * np.log(total[0]) + total[1])

    # A length beyond the network's own would let the mean run away, and a d₀ far under the nearest site's distance
    # would raise a peak that no site has seen.
    nearest_km = max(float(distances_km.min()), 1.0)
    bounds = np.log([(nearest_km / 2, 10 * (span_km + nearest_km)), (span_km / 300, 2 * span_km), *_NOISE_RATIOS])
    scan = (
        np.clip(np.log([fading_km, length_km, 1e-3, even, even]), *bounds.T)
        for fading_km, length_km, even in product(
            np.geomspace(nearest_km, span_km + nearest_km, 4), span_km / np.array([30, 6, 1]), (1e-8, 1e-5, 1e-2)
        )
    )
    start = min(scan, key=cost)
    steps = np.array([0.6, 0.6, 2, 2, 2]) * np.where(start > bounds.mean(axis=1), -1, 1)
    options: Any = {
        "initial_simplex": np.vstack([start, start + np.diag(steps)]),
        "xatol": np.inf,
        "fatol": 0.1,
        "maxfev": 250,
    }
    return list(
        np.exp(minimize(cost, start, method="Nelder-Mead", bounds=list(map(tuple, bounds)), options=options).x).tolist()
    )


class FadingCollocation(Interpolator):
    """The two horizontal bands share a covariance, and the height has its own."""

    def __init__(self, sites: Sites, earthquake: Earthquake) -> None:
        self._sites = sites
        self._fields = {what: _Field(sites, names, earthquake) for what, names in sites.band_groups().items()}

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        return self._bands(lat_deg, [field.at(lat_deg, lon_deg) for field in self._fields.values()])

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
