"""Least-squares collocation of the north, east and up residuals, with their standard errors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.residual_grid import Layers
from datumgrid.interpolation.bordered import BorderedSystem
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.covariance import fit_covariance
from datumgrid.interpolation.far_field import Kernel, explained_variance, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning

_FOLD_TOLERANCE_M = 3e-6
_LAYER_OF = {"north": "dlat", "east": "dlon", "height": "dheight"}


class Process:
    """One component: a Gaussian process with a constant mean. Values are in metres, and NaN where unknown."""

    def __init__(self, sites: Sites, values_m: Floats) -> None:
        self._known = ~np.isnan(values_m)
        sites_km, values_m = on_sphere_km(sites.lat_deg, sites.lon_deg)[self._known], values_m[self._known]
        self.covariance = fit_covariance(sites_km, values_m)
        self._kernel = Kernel(sites_km, on_sphere_km, self.covariance.correlation)
        matrix = self.covariance.matrix(cdist(sites_km, sites_km))
        self._system = BorderedSystem(matrix, np.ones((len(values_m), 1)), values_m[None])

    def at(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        kernel = self._kernel.at(lat_deg, lon_deg)
        return self._system.weights[0] @ kernel + self._system.trend[0], self._sigma_m(self._system.explained(kernel))

    def values_on(self, lattice: Lattice) -> Floats:
        sums = weighted_sums(self._kernel, self._system.weights, lattice, _FOLD_TOLERANCE_M)
        return np.asarray(sums[0] + self._system.trend[0])

    def sigmas_on(self, lattice: Lattice) -> Floats:
        return self._sigma_m(explained_variance(self._kernel, self._system, lattice))

    def left_out(self) -> tuple[Floats, Floats]:
        values_m, sigmas_m = np.full((2, len(self._known)), np.nan)
        values_m[self._known] = self._system.leave_one_out()[0]
        sigmas_m[self._known] = np.sqrt(self.covariance.variance_m2 / self._system.precisions)
        return values_m, sigmas_m

    def _sigma_m(self, explained: Floats) -> Floats:
        """Of a newly surveyed point, so with the noise."""
        return np.sqrt(self.covariance.variance_m2 * (np.maximum(1 - explained, 0) + self.covariance.noise_ratio))


class Collocation(Interpolator):
    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self._sites = sites
        north_m, east_m = sites.residuals_arcsec * sites.frame.metres_per_arcsec(sites.lat_deg)
        self.processes = {"north": Process(sites, north_m), "east": Process(sites, east_m)}
        heights_m = sites.height_residuals_m
        if heights_m is not None and np.isfinite(heights_m).sum() >= FEWEST_STATIONS:
            self.processes["height"] = Process(sites, heights_m)

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Layers:
        return self._layers(lat_deg, lambda process: process.at(lat_deg, lon_deg))

    def on_lattice(self, lattice: Lattice, neighbourhoods: Neighbourhoods | None) -> Layers:
        return self._layers(lattice.lat_deg[:, None], lambda each: (each.values_on(lattice), each.sigmas_on(lattice)))

    def leave_one_out(self) -> Layers:
        return self._layers(self._sites.lat_deg, Process.left_out)

    def describe(self) -> dict[str, Any]:
        covariances = {name: process.covariance for name, process in self.processes.items()}
        return {
            "covariances": {
                name: {
                    "signal_m": covariance.variance_m2**0.5,
                    "length_km": covariance.length_km,
                    "noise_m": (covariance.variance_m2 * covariance.noise_ratio) ** 0.5,
                }
                for name, covariance in covariances.items()
            }
        }

    def _layers(self, lat_deg: Floats, evaluate: Callable[[Process], tuple[Floats, Floats]]) -> Layers:
        layers: Layers = {}
        for name, process in self.processes.items():
            layers[_LAYER_OF[name]], layers[f"sigma_{name}"] = evaluate(process)
        north_m, east_m = self._sites.frame.metres_per_arcsec(lat_deg)
        return {**layers, "dlat": layers["dlat"] / north_m, "dlon": layers["dlon"] / east_m}
