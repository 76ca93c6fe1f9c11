"""Collocation patch by patch, each with its own covariance, so that it suits a network of any size and roughness."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from datumgrid import progress
from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.residual_grid import Layers
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.far_field import Kernel, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.patch_process import PatchProcess, fit_process
from datumgrid.interpolation.patches import Patch, cut_patches
from datumgrid.interpolation.sites import Sites, Tuning

_BATCH_PATCHES = 32
_FOLD_TOLERANCE_M = 3e-6
_SIGMA_STEPS = 22  # across a box of 100 sites: about two for each gap between them

_Fitted = tuple[Patch, PatchProcess]
_Window = tuple[slice, slice]


class _Field:
    """Components that share a covariance, at the sites where they are known. Its rows are those, then their sigma."""

    def __init__(self, sites: Sites, values_m: Floats, tuning: Tuning, what: str) -> None:
        self._known, self._spread, self._what = ~np.isnan(values_m[0]), tuning.spread, what
        self._positions, values_m = np.stack([sites.lat_deg, sites.lon_deg])[:, self._known], values_m[:, self._known]
        patches, sites_km = cut_patches(*self._positions), on_sphere_km(*self._positions)
        jobs = [(sites_km[patch.members], values_m[:, patch.members], patch.own) for patch in patches]
        fit = partial(_fit_batch, tuning.stray_sigmas, tuning.stray_strength)
        self.fitted = list(zip(patches, self._in_batches(fit, jobs, "Fitting"), strict=True))
        self._rows = len(values_m) + 1

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        sums, order = np.zeros((self._rows + 1, len(lat_deg))), np.argsort(lat_deg)
        ordered = lat_deg[order]
        for patch, process in self.fitted:
            rows = order[slice(*np.searchsorted(ordered, patch.reach[0]))]
            rows = rows[(lon_deg[rows] > patch.reach[1, 0]) & (lon_deg[rows] < patch.reach[1, 1])]
            if len(rows):
                layers = np.vstack([*process.at(on_sphere_km(lat_deg[rows], lon_deg[rows])), np.ones(len(rows))])
                sums[:, rows] += layers * (patch.ramp(0, lat_deg[rows]) * patch.ramp(1, lon_deg[rows]))
        return np.asarray(sums[:-1] / sums[-1])

    def left_out(self) -> Floats:
        sums = np.zeros((self._rows + 1, self._positions.shape[1]))
        for patch, process in self.fitted:
            lat_deg, lon_deg = self._positions[:, patch.members]
            layers = np.vstack([process.left_out_m, process.left_out_sigma_m, np.ones(len(lat_deg))])
            sums[:, patch.members] += layers * (patch.ramp(0, lat_deg) * patch.ramp(1, lon_deg))
        result = np.full((self._rows, len(self._known)), np.nan)
        result[:, self._known] = sums[:-1] / sums[-1]
        return result

    def on_lattice(self, lattice: Lattice) -> Floats:
        sums = np.zeros((self._rows + 1, *lattice.shape))
        # Added in the patches' own order, so that the bits do not depend on who worked them out.
        for (rows, columns), layers in self._in_batches(partial(_grid_batch, lattice), self.fitted, "Gridding"):
            sums[:, rows, columns] += layers
        sums[:-1] /= sums[-1]
        return sums[:-1]

    def describe(self) -> dict[str, Any]:
        processes = [process for _, process in self.fitted]
        figures = {
            "length_km": [each.shape.length_km for each in processes],
            "noise_m": [(each.variance_m2 * each.shape.noise_ratio) ** 0.5 for each in processes],
            "standard_error_m": [np.median(each.left_out_sigma_m) for each in processes],
        }
        return {
            "count": len(processes),
            "smooth": sum(each.shape.is_smooth for each in processes),
            "strays": sum(int((each.noise[: patch.own] > each.shape.noise_ratio).sum()) for patch, each in self.fitted),
            **{key: np.percentile(values, [5, 50, 95]).tolist() for key, values in figures.items()},
        }

    def _in_batches(self, work: Any, jobs: Sequence[Any], doing: str) -> Iterator[Any]:
        batches = [jobs[start : start + _BATCH_PATCHES] for start in range(0, len(jobs), _BATCH_PATCHES)]
        for done, results in enumerate(self._spread(work, batches)):
            progress.count(f"{doing} {self._what} patches", done * _BATCH_PATCHES + len(batches[done]), len(jobs))
            yield from results


def _fit_batch(stray_sigmas: float, strength: float, jobs: Sequence[tuple[Floats, Floats, int]]) -> list[PatchProcess]:
    return [fit_process(*job, stray_sigmas, strength) for job in jobs]


def _grid_batch(lattice: Lattice, fitted: Sequence[_Fitted]) -> list[tuple[_Window, Floats]]:
    """For each patch that reaches the lattice: its nodes, and there its weighted layers and its weight."""
    results, axes = list[tuple[_Window, Floats]](), (lattice.lat_deg, lattice.lon_deg)
    for patch, process in fitted:
        rows, columns = (
            slice(*np.searchsorted(axis, reach).tolist()) for axis, reach in zip(axes, patch.reach, strict=True)
        )
        part = lattice.part(rows, columns)
        if part.size:
            layers = np.empty((len(process.weights) + 2, *part.shape))
            kernel = Kernel(process.sites_km, on_sphere_km, process.shape.correlation)
            layers[:-2] = process.values_m(weighted_sums(kernel, process.weights, part, _FOLD_TOLERANCE_M))
            layers[-2] = _sigmas_on(part, patch, process)
            layers[-1] = patch.ramp(0, axes[0][rows])[:, None] * patch.ramp(1, axes[1][columns])
            layers[:-1] *= layers[-1]
            results.append(((rows, columns), layers))
    return results


def _sigmas_on(part: Lattice, patch: Patch, process: PatchProcess) -> Floats:
    """A standard error costs a whole solve and changes slowly, so it is worked out at some nodes and read between."""
    axes, steps = (part.lat_deg, part.lon_deg), _SIGMA_STEPS * max(1, patch.own / 100) ** 0.5
    down, across = (_picked_nodes(axis, core, steps) for axis, core in zip(axes, patch.core, strict=True))
    points_km = on_sphere_km(axes[0][down, None], axes[1][across]).reshape(-1, 3)
    sigmas_m = process.at(points_km)[1].reshape(len(down), len(across))
    return np.asarray(_between(down, part.rows) @ sigmas_m @ _between(across, part.columns).T)


def _picked_nodes(axis_deg: Floats, core_deg: Floats, steps: float) -> Ints:
    """Evenly among the patch's own sites, and ever farther apart beyond them."""
    low, high = np.interp(core_deg, axis_deg, np.arange(len(axis_deg)))
    step = max((high - low) / steps, 1)
    away = step * np.cumsum(1.5 ** np.arange(30))
    picks = np.concatenate([low - away, np.arange(low, high, step), [high], high + away])
    return np.unique(np.clip(picks, 0, len(axis_deg) - 1).round().astype(int))


def _between(picks: Ints, count: int) -> Floats:
    """The matrix that interpolates from the picked nodes to all."""
    places = np.interp(np.arange(count), picks, np.arange(len(picks)))
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(len(picks))), 0))


class LocalCollocation(Interpolator):
    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self._sites, heights_m = sites, sites.height_residuals_m
        metres = sites.residuals_arcsec * sites.frame.metres_per_arcsec(sites.lat_deg)
        self._fields = {"horizontal": _Field(sites, metres, tuning, "horizontal")}
        if heights_m is not None and np.isfinite(heights_m).sum() >= FEWEST_STATIONS:
            self._fields["height"] = _Field(sites, heights_m[None], tuning, "height")

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Layers:
        return self._layers(lat_deg, [field.at(lat_deg, lon_deg) for field in self._fields.values()])

    def on_lattice(self, lattice: Lattice, neighbourhoods: Neighbourhoods | None) -> Layers:
        return self._layers(lattice.lat_deg[:, None], [field.on_lattice(lattice) for field in self._fields.values()])

    def leave_one_out(self) -> Layers:
        return self._layers(self._sites.lat_deg, [field.left_out() for field in self._fields.values()])

    def describe(self) -> dict[str, Any]:
        return {"patches": {name: field.describe() for name, field in self._fields.items()}}

    def _layers(self, lat_deg: Floats, results: list[Floats]) -> Layers:
        (north_m, east_m, sigma_m), *heights = results
        per_lat_m, per_lon_m = self._sites.frame.metres_per_arcsec(lat_deg)
        layers = {
            "dlat": north_m / per_lat_m,
            "dlon": east_m / per_lon_m,
            "sigma_north": sigma_m,
            "sigma_east": sigma_m,
        }
        return layers | (dict(zip(("dheight", "sigma_height"), heights[0], strict=True)) if heights else {})
