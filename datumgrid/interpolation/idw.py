"""Inverse distance weighting."""

from typing import Any

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.interpolation.contract import NearestSites
from datumgrid.interpolation.neighbours import Blend
from datumgrid.interpolation.sites import Sites, Tuning


class InverseDistance(NearestSites):
    """Inverse distance weighting of the nearest sites."""

    def __init__(self, sites: Sites, tuning: Tuning, power: int) -> None:
        super().__init__(sites, tuning)
        self.power = power

    def blend(self, sets: Ints) -> Blend:
        # The row of ones makes the same product give the sum of the weights.
        rows = np.vstack([self.sites.rows, np.ones(len(self.sites))])[:, sets].transpose(1, 0, 2)

        def weighted_mean(block_sets: Ints, squared: Floats) -> Floats:
            inverse = np.reciprocal(squared, out=squared)
            weights = np.sqrt(inverse) if self.power % 2 else inverse
            for _ in range((self.power - 1) // 2):
                weights = weights * inverse
            sums = rows[block_sets] @ weights
            return np.asarray(sums[:, :-1] / sums[:, -1:])

        return weighted_mean

    def describe(self) -> dict[str, Any]:
        return {"power": self.power, "neighbours": self.count}
