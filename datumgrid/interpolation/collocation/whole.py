"""Least-squares collocation of the whole network at once, with a covariance for each band."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation.collocation.gaussian_process import (
    NOISE_RATIOS,
    Covariance,
    GaussianProcess,
    likelihood_terms,
)
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.far_field import Kernel, explained_variance, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands, sigma_band
from datumgrid.model.weights import FLOOR_STEPS, with_floor

_FOLD_TOLERANCE_M = 3e-6
_BLOCK_SITES, _EXACT_FIT_SITES = 400, 3_000


class Band:
    """One band's process, in metres, on the sites where the band is known."""

    def __init__(self, sites: Sites, name: str) -> None:
        self._known = known = ~np.isnan(sites.values[name])
        values_m = (sites.values[name] * sites.metres_per_unit(name, sites.lat_deg))[known]
        self.process = _fit(
            on_sphere_km(sites.lat_deg, sites.lon_deg)[known], values_m, sites.noise_shares([name])[known]
        )
        self._kernel = Kernel(self.process.sites_km, on_sphere_km, self.process.covariance.correlation)
        self._whiten = self.process.whitener()

    def at(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        """Return the values and their standard errors at these positions."""
        values_m, sigmas_m = self.process.at(on_sphere_km(lat_deg, lon_deg), self._whiten)
        return values_m[0], sigmas_m

    def values_on(self, grids: NestedGrids) -> Floats:
        sums = (weighted_sums(self._kernel, self.process.weights, spec, _FOLD_TOLERANCE_M) for spec in grids.specs)
        return np.asarray(grids.join(sums)[0] + self.process.means_m)

    def sigmas_on(self, grids: NestedGrids) -> Floats:
        return self.process.sigma_m(1 - grids.join(explained_variance(self._kernel, self._whiten, grids.specs)))

    def left_out(self) -> tuple[Floats, Floats]:
        """Return each site's value and standard error as predicted from the others. NaN where it has no value."""
        result = np.full((2, len(self._known)), np.nan)
        result[:, self._known] = self.process.left_out_m[0], self.process.left_out_sigma_m
        return result[0], result[1]


class Collocation(Interpolator):
    """Least-squares collocation over the whole network.

    It gives each band that is known at enough sites, and its standard error.
    """

    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self._sites = sites
        self.bands = {
            name: Band(sites, name) for name, each in sites.values.items() if np.isfinite(each).sum() >= FEWEST_STATIONS
        }

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        return self._results(lat_deg, lambda band: band.at(lat_deg, lon_deg))

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        return self._results(grids.nodes(slice(None))[0], lambda band: (band.values_on(grids), band.sigmas_on(grids)))

    def leave_one_out(self) -> Bands:
        return self._results(self._sites.lat_deg, Band.left_out)

    def describe(self) -> dict[str, Any]:
        def figures(process: GaussianProcess) -> dict[str, float]:
            noise_m = (process.variance_m2 * process.covariance.noise_ratio) ** 0.5
            return {"signal_m": process.variance_m2**0.5, "length_km": process.covariance.length_km, "noise_m": noise_m}

        return {
            "covariances": {
                sigma_band(name).removeprefix("sigma_"): figures(band.process) for name, band in self.bands.items()
            }
        }

    def _results(self, lat_deg: Floats, evaluate: Callable[[Band], tuple[Floats, Floats]]) -> Bands:
        results: Bands = {}
        for name, band in self.bands.items():
            values_m, sigmas_m = evaluate(band)
            results |= {name: values_m / self._sites.metres_per_unit(name, lat_deg), sigma_band(name): sigmas_m}
        return results


def _fit(sites_km: Floats, values_m: Floats, shares: Floats) -> GaussianProcess:
    """Return the likeliest process. It is searched for on blocks of sites, and then on all if that is affordable."""
    spacing_km = float(np.median(np.asarray(KDTree(sites_km).query(sites_km, 2)[0])[:, 1]))
    size_km = float(np.linalg.norm(np.ptp(sites_km, axis=0)))
    covariance = Covariance(True, size_km, 1.0)
    variance_m2 = 0.0
    best: Floats = np.zeros(3)
    if np.ptp(values_m) >= 1e-9:
        has_sigmas = bool(np.ptp(shares))  # the floor under them is then fitted too
        bounds = np.log([(spacing_km / 10, 5 * size_km), NOISE_RATIOS])
        if has_sigmas:
            bounds = np.vstack([bounds, (FLOOR_STEPS[0], FLOOR_STEPS[-1])])
        likelihood = _Likelihood(sites_km, values_m, shares, blocks_of(sites_km))
        scan = product(
            np.linspace(bounds[0, 0], bounds[0, 1], 7)[1:-1],
            np.log([1e-4, 1e-2, 0.3, 10]),
            *([FLOOR_STEPS[::4]] if has_sigmas else []),
        )
        best = likelihood.minimum_near(min(map(np.array, scan), key=likelihood.cost), 0.5, bounds)
        if _BLOCK_SITES < len(sites_km) <= _EXACT_FIT_SITES:
            likelihood = _Likelihood(sites_km, values_m, shares, [np.arange(len(sites_km))])
            best = likelihood.minimum_near(best, 0.15, bounds)
        covariance = Covariance(True, *np.exp(best[:2]).tolist())
        variance_m2 = likelihood.profile(best)[1]
    correlation = covariance.correlation(cdist(sites_km, sites_km))
    noise = covariance.noise_ratio * _floored(shares, best)
    return replace(
        GaussianProcess.solve(sites_km, correlation, values_m[None], covariance, noise, np.inf), variance_m2=variance_m2
    )


def _floored(shares: Floats, logs: Floats) -> Floats:
    return with_floor(shares, logs[2]) if len(logs) > 2 else shares


class _Likelihood:
    """The restricted likelihood of the logarithms of L, the noise ratio and any floor, with a mean for each block."""

    def __init__(self, sites_km: Floats, values_m: Floats, shares: Floats, blocks: list[Ints]) -> None:
        self._blocks = [
            (cdist(sites_km[rows], sites_km[rows]), shares[rows], values_m[rows] - values_m.mean()) for rows in blocks
        ]
        self._freedom = sum(len(rows) - 1 for rows in blocks)

    def profile(self, logs: Floats) -> tuple[float, float]:
        """Return −2 log likelihood, but for a constant, and the best variance."""
        model = Covariance(True, *np.exp(logs[:2]).tolist())
        terms = [
            likelihood_terms(model.correlation(km), model.noise_ratio * _floored(shares, logs), own)
            for km, shares, own in self._blocks
        ]
        squares, log_determinant = np.sum(terms, axis=0)
        return float(self._freedom * np.log(squares / self._freedom) + log_determinant), float(squares / self._freedom)

    def cost(self, logs: Floats) -> float:
        return self.profile(logs)[0]

    def minimum_near(self, start: Floats, step: float, bounds: Floats) -> Floats:
        inwards = np.where(start > bounds.mean(axis=1), -step, step)
        simplex = np.vstack([start, start + np.diag(inwards)])
        result = minimize(
            self.cost,
            start.astype(np.float64),
            method="Nelder-Mead",
            bounds=[(low, high) for low, high in bounds],
            options={"initial_simplex": simplex, "xatol": 0.015, "fatol": 0.01, "maxfev": 150},
        )
        return np.asarray(result.x)


def blocks_of(sites_km: Floats) -> list[Ints]:
    """Split the sites into compact blocks for the short distances, and one wide block for the long ones."""
    blocks: list[Ints] = [np.arange(len(sites_km))]
    if len(sites_km) <= _BLOCK_SITES:
        return blocks
    while len(blocks[0]) > _BLOCK_SITES:
        ordered = [rows[np.argsort(sites_km[rows, np.ptp(sites_km[rows], axis=0).argmax()])] for rows in blocks]
        blocks = [half for rows in ordered for half in np.array_split(rows, 2)]
    return [*blocks, np.random.default_rng(0).choice(len(sites_km), _BLOCK_SITES, replace=False)]
