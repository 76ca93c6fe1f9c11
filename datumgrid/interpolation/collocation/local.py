"""Collocation patch by patch, each with its own covariance, so that it suits a network of any size and roughness."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from datumgrid import progress
from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.interpolation.collocation.gaussian_process import GaussianProcess
from datumgrid.interpolation.collocation.patch_process import fit_process
from datumgrid.interpolation.collocation.patches import Patch, cut_patches
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.far_field import Kernel, weighted_sums
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands, sigma_band

_BATCH_PATCHES = 32
_FOLD_TOLERANCE_M = 3e-6
_SIGMA_STEPS = 22  # across a box of 100 sites: about two for each gap between them

_Fitted = tuple[Patch, GaussianProcess]
_Window = tuple[slice, slice]


class _Field:
    """The bands that share a covariance, at the sites where they are known.

    Results have a row for each, then their sigma.
    """

    def __init__(self, sites: Sites, names: Sequence[str], tuning: Tuning, what: str) -> None:
        values_m = np.stack([sites.values[name] * sites.metres_per_unit(name, sites.lat_deg) for name in names])
        self.names = names
        self._known = ~np.isnan(values_m[0])
        self._spread = tuning.spread
        self._what = what
        self._positions, values_m = np.stack([sites.lat_deg, sites.lon_deg])[:, self._known], values_m[:, self._known]
        self._shares = sites.noise_shares(names)[self._known]
        patches, sites_km = cut_patches(*self._positions), on_sphere_km(*self._positions)
        jobs = [
            (sites_km[patch.members], values_m[:, patch.members], self._shares[patch.members], patch.own)
            for patch in patches
        ]
        fit = partial(_fit_batch, tuning.outlier_sigmas, tuning.outlier_strength)
        self.fitted = list(zip(patches, self._in_batches(fit, jobs, "Fitting"), strict=True))
        self._rows = len(values_m) + 1

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        sums = np.zeros((self._rows + 1, len(lat_deg)))
        order = np.argsort(lat_deg)
        ordered = lat_deg[order]
        reached = []
        for patch, process in self.fitted:
            rows = order[slice(*np.searchsorted(ordered, patch.reach[0]))]
            if len(rows := rows[(lon_deg[rows] > patch.reach[1, 0]) & (lon_deg[rows] < patch.reach[1, 1])]):
                reached.append((rows, (patch, process, lat_deg[rows], lon_deg[rows])))
        results = self._in_batches(_read_batch, [job for _, job in reached], "Reading")
        for (rows, _), bands in zip(reached, results, strict=True):
            sums[:, rows] += bands
        return np.asarray(sums[:-1] / sums[-1])

    def left_out(self) -> Floats:
        sums = np.zeros((self._rows + 1, self._positions.shape[1]))
        for patch, process in self.fitted:
            lat_deg, lon_deg = self._positions[:, patch.members]
            bands = np.vstack([process.left_out_m, process.left_out_sigma_m, np.ones(len(lat_deg))])
            sums[:, patch.members] += bands * (patch.ramp(0, lat_deg) * patch.ramp(1, lon_deg))
        result = np.full((self._rows, len(self._known)), np.nan)
        result[:, self._known] = sums[:-1] / sums[-1]
        return result

    def on_grid(self, grids: NestedGrids) -> Floats:
        sums = np.zeros((self._rows + 1, grids.size))
        parts = grids.split(sums)
        # Added in the patches' own order, so that the bits do not depend on who worked them out.
        for index, (rows, columns), bands in self._in_batches(
            partial(_grid_batch, grids.specs), self.fitted, "Gridding"
        ):
            parts[index][:, rows, columns] += bands
        sums[:-1] /= sums[-1]
        return sums[:-1]

    def damping(self) -> Floats:
        """Return by how much each site's variance was multiplied in its own patch."""
        own = np.ones(self._positions.shape[1])
        result = np.ones(len(self._known))
        for patch, process in self.fitted:
            own[patch.members[: patch.own]] = np.broadcast_to(process.damping, len(patch.members))[: patch.own]
        result[self._known] = own
        return result

    def describe(self) -> dict[str, Any]:
        processes = [process for _, process in self.fitted]
        figures = {
            "length_km": [each.covariance.length_km for each in processes],
            "noise_m": [(each.variance_m2 * each.covariance.noise_ratio) ** 0.5 for each in processes],
            "standard_error_m": [np.median(each.left_out_sigma_m) for each in processes],
        }
        return {
            "count": len(processes),
            "smooth": sum(each.covariance.is_smooth for each in processes),
            "strays": int((self.damping() > 1).sum()),  # the stored name of outliers
            **{key: np.percentile(values, [5, 50, 95]).tolist() for key, values in figures.items()},
        }

    def _in_batches(self, work: Any, jobs: Sequence[Any], doing: str) -> Iterator[Any]:
        batches = [jobs[start : start + _BATCH_PATCHES] for start in range(0, len(jobs), _BATCH_PATCHES)]
        for done, results in enumerate(self._spread(work, batches)):
            progress.count(f"{doing} {self._what} patches", done * _BATCH_PATCHES + len(batches[done]), len(jobs))
            yield from results


def _fit_batch(
    outlier_sigmas: float, strength: float, jobs: Sequence[tuple[Floats, Floats, Floats, int]]
) -> list[GaussianProcess]:
    return [fit_process(*job, outlier_sigmas, strength) for job in jobs]


def _read_batch(jobs: Sequence[tuple[Patch, GaussianProcess, Floats, Floats]]) -> list[Floats]:
    """Return each patch's weighted bands, and its weight, at its points."""
    return [
        np.vstack([*process.at(on_sphere_km(lat_deg, lon_deg)), np.ones(len(lat_deg))])
        * (patch.ramp(0, lat_deg) * patch.ramp(1, lon_deg))
        for patch, process, lat_deg, lon_deg in jobs
    ]


def _grid_batch(specs: Sequence[GridSpec], fitted: Sequence[_Fitted]) -> list[tuple[int, _Window, Floats]]:
    """Evaluate patches on the grids.

    For each grid that a patch reaches, it gives the grid's index, the nodes, and there its weighted bands and weight.
    """
    results = list[tuple[int, _Window, Floats]]()
    bounds_deg = np.array([spec.bounds_deg for spec in specs])
    for patch, process in fitted:
        low, high = patch.reach[::-1].T
        kernel = Kernel(process.sites_km, on_sphere_km, process.covariance.correlation)
        whiten = process.whitener()
        for index in np.flatnonzero(((bounds_deg[:, :2] <= high) & (bounds_deg[:, 2:] >= low)).all(axis=1)).tolist():
            axes = specs[index].lat_deg, specs[index].lon_deg
            rows, columns = (
                slice(*np.searchsorted(axis, reach).tolist()) for axis, reach in zip(axes, patch.reach, strict=True)
            )
            part = specs[index].part(rows, columns)
            if part.size:
                bands = np.empty((len(process.weights) + 2, *part.shape))
                bands[:-2] = process.values_m(weighted_sums(kernel, process.weights, part, _FOLD_TOLERANCE_M))
                bands[-2] = _sigmas_on(part, patch, process, whiten)
                bands[-1] = patch.ramp(0, axes[0][rows])[:, None] * patch.ramp(1, axes[1][columns])
                bands[:-1] *= bands[-1]
                results.append((index, (rows, columns), bands))
    return results


def _sigmas_on(part: GridSpec, patch: Patch, process: GaussianProcess, whiten: Floats) -> Floats:
    """Return the standard errors at the nodes. Each costs a solve and they change slowly, so most are interpolated."""
    axes = (part.lat_deg, part.lon_deg)
    steps = _SIGMA_STEPS * max(1, patch.own / 100) ** 0.5
    down, across = (_picked_nodes(axis, core, steps) for axis, core in zip(axes, patch.core, strict=True))
    points_km = on_sphere_km(axes[0][down, None], axes[1][across]).reshape(-1, 3)
    sigmas_m = process.at(points_km, whiten)[1].reshape(len(down), len(across))
    return np.asarray(_between(down, part.rows) @ sigmas_m @ _between(across, part.columns).T)


def _picked_nodes(axis_deg: Floats, core_deg: Floats, steps: float) -> Ints:
    """Pick the nodes for exact standard errors: evenly among the patch's sites, and ever farther apart beyond them."""
    low, high = np.interp(core_deg, axis_deg, np.arange(len(axis_deg)))
    step = max((high - low) / steps, 1)
    away = step * np.cumsum(1.5 ** np.arange(30))
    picks = np.concatenate([low - away, np.arange(low, high, step), [high], high + away])
    return np.unique(np.clip(picks, 0, len(axis_deg) - 1).round().astype(int))


def _between(picks: Ints, count: int) -> Floats:
    """Return the matrix that interpolates from the picked nodes to all."""
    places = np.interp(np.arange(count), picks, np.arange(len(picks)))
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(len(picks))), 0))


class LocalCollocation(Interpolator):
    """The two horizontal bands share each patch's covariance, and any other band has its own."""

    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        groups = sites.band_groups()
        self._sites = sites
        self._fields = {what: _Field(sites, names, tuning, what) for what, names in groups.items()}

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        return self._bands(lat_deg, [field.at(lat_deg, lon_deg) for field in self._fields.values()])

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        results = [field.on_grid(grids) for field in self._fields.values()]
        for own, field in zip(results, self._fields.values(), strict=True):
            for spec, part in zip(grids.specs, grids.split(own), strict=True):
                self._into_units(field, spec.lat_deg[:, None], part)
        return self._named(results)

    def leave_one_out(self) -> Bands:
        return self._bands(self._sites.lat_deg, [field.left_out() for field in self._fields.values()])

    def damping(self) -> Bands:
        return {what: field.damping() for what, field in self._fields.items()}

    def describe(self) -> dict[str, Any]:
        return {"patches": {name: field.describe() for name, field in self._fields.items()}}

    def _bands(self, lat_deg: Floats, results: list[Floats]) -> Bands:
        for field, own in zip(self._fields.values(), results, strict=True):
            self._into_units(field, lat_deg, own)
        return self._named(results)

    def _into_units(self, field: _Field, lat_deg: Floats, results: Floats) -> None:
        for name, values in zip(field.names, results[:-1], strict=True):
            values /= self._sites.metres_per_unit(name, lat_deg)

    def _named(self, results: list[Floats]) -> Bands:
        bands: Bands = {}
        for field, (*values, sigma_m) in zip(self._fields.values(), results, strict=True):
            bands |= dict(zip(field.names, values, strict=True)) | dict.fromkeys(map(sigma_band, field.names), sigma_m)
        return bands
