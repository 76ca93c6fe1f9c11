"""Ordinary kriging on the nearest sites, in its dual form: one solve for each set of sites, none for each point."""

from dataclasses import asdict
from typing import Any

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import MethodError
from datumgrid.interpolation.contract import NearestSites
from datumgrid.interpolation.neighbours import Blend
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.interpolation.variogram import fit_variogram

_CHUNK_SETS = 512


class Kriging(NearestSites):
    """Kriging of the nearest sites, with a fitted variogram for each band."""

    def __init__(self, sites: Sites, tuning: Tuning, model: str) -> None:
        super().__init__(sites, tuning)
        self.variograms = [
            fit_variogram(sites.variogram(tuning.lag_deg), component, model) for component in range(len(sites.values))
        ]

    def blend(self, sets: Ints) -> Blend:
        chunks = [self._solve(sets[start : start + _CHUNK_SETS]) for start in range(0, len(sets), _CHUNK_SETS)]
        duals = np.concatenate(chunks, axis=1)[:, :, None, :]

        def estimate(block_sets: Ints, squared: Floats) -> Floats:
            distances = np.sqrt(squared, out=squared)
            parts = [
                dual[..., :-1] @ variogram.shape(distances) + dual[..., -1:]
                for dual, variogram in zip(duals[:, block_sets], self.variograms, strict=True)
            ]
            return np.concatenate(parts, axis=1)

        return estimate

    def describe(self) -> dict[str, Any]:
        fitted = {name: asdict(variogram) for name, variogram in zip(self.sites.values, self.variograms, strict=True)}
        return {"neighbours": self.count, "variograms": fitted}

    def _solve(self, sets: Ints) -> Floats:
        """Return, for each component and set, the weight of each site's shape value, then the constant.

        The weights sum to zero, so away from the sites the nugget drops out of the estimate.
        """
        size = sets.shape[1]
        xy = self.sites.xy[sets]
        first, second = np.triu_indices(size, 1)
        distances = np.sqrt(((xy[:, first] - xy[:, second]) ** 2).sum(axis=-1))
        matrix = np.ones((len(sets), size + 1, size + 1)) - np.eye(size + 1)
        duals = np.zeros((len(self.variograms), len(sets), size + 1))
        for dual, values, variogram in zip(duals, self.sites.rows, self.variograms, strict=True):
            share = variogram.sill_share
            matrix[:, first, second] = matrix[:, second, first] = 1 - share + share * variogram.shape(distances)
            dual[:, :-1] = values[sets]
            try:
                dual[:] = np.linalg.solve(matrix, dual[..., None])[..., 0]
            except np.linalg.LinAlgError:
                raise MethodError("its kriging system is singular for some set of stations") from None
            dual[:, :-1] *= share
        return duals
