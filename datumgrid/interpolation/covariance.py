"""The covariance model of collocation, fitted by restricted maximum likelihood."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.linalg
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats, Ints

_BLOCK_SITES = 400
_EXACT_FIT_SITES = 3_000
_NOISE_RATIOS = (1e-7, 1e3)


@dataclass(frozen=True)
class Covariance:
    """variance · ((1 + d/L) exp(−d/L) + noise_ratio where d = 0)."""

    variance_m2: float
    length_km: float
    noise_ratio: float

    def correlation(self, distance_km: Floats) -> Floats:
        scaled = distance_km * (-1 / self.length_km)
        result = np.exp(scaled)
        result *= np.subtract(1, scaled, out=scaled)
        return np.asarray(result)

    def matrix(self, distances_km: Floats) -> Floats:
        """The sites' covariance matrix, divided by the variance."""
        matrix = self.correlation(distances_km)
        matrix[np.diag_indices_from(matrix)] += self.noise_ratio
        return matrix


def fit_covariance(sites_km: Floats, values_m: Floats) -> Covariance:
    """Search on blocks of sites, which is cheap, then finish on the exact likelihood where that is affordable."""
    spacing_km = float(np.median(np.asarray(KDTree(sites_km).query(sites_km, 2)[0])[:, 1]))
    size_km = float(np.linalg.norm(np.ptp(sites_km, axis=0)))
    if np.ptp(values_m) < 1e-9:
        return Covariance(0.0, size_km, 1.0)
    bounds = np.log([(spacing_km / 10, 5 * size_km), _NOISE_RATIOS])
    likelihood = _Likelihood(sites_km, values_m, _blocks(sites_km))
    scan = product(np.linspace(bounds[0, 0], bounds[0, 1], 7)[1:-1], np.log([1e-4, 1e-2, 0.3, 10]))
    best = likelihood.minimum_near(min(map(np.array, scan), key=likelihood.cost), 0.5, bounds)
    if _BLOCK_SITES < len(sites_km) <= _EXACT_FIT_SITES:
        likelihood = _Likelihood(sites_km, values_m, [np.arange(len(sites_km))])
        best = likelihood.minimum_near(best, 0.15, bounds)
    return Covariance(likelihood.profile(best)[1], *np.exp(best).tolist())


class _Likelihood:
    """Of the logarithms of L and the noise ratio. The variance and each block's mean have closed forms."""

    def __init__(self, sites_km: Floats, values_m: Floats, blocks: list[Ints]) -> None:
        self._blocks = [
            (
                cdist(sites_km[rows], sites_km[rows]),
                np.column_stack([np.ones(len(rows)), values_m[rows] - values_m.mean()]),
            )
            for rows in blocks
        ]
        self._freedom = sum(len(rows) - 1 for rows in blocks)

    def profile(self, logs: Floats) -> tuple[float, float]:
        """−2 log likelihood, but for a constant, and the best variance."""
        model, squares, log_determinant = Covariance(1.0, *np.exp(logs).tolist()), 0.0, 0.0
        for distances_km, columns in self._blocks:
            factor = scipy.linalg.cholesky(
                model.matrix(distances_km).T, lower=True, overwrite_a=True, check_finite=False
            )
            whitened = scipy.linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
            ones, values = whitened[:, 0], whitened[:, 1]
            squares += ((values - ones * (ones @ values) / (ones @ ones)) ** 2).sum()
            log_determinant += 2 * np.log(np.diag(factor)).sum() + np.log(ones @ ones)
        variance_m2 = max(squares / self._freedom, 1e-30)
        return float(self._freedom * np.log(variance_m2) + log_determinant), float(variance_m2)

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


def _blocks(sites_km: Floats) -> list[Ints]:
    """Compact blocks for the short distances, and one spread over the whole network for the long ones."""
    blocks: list[Ints] = [np.arange(len(sites_km))]
    if len(sites_km) <= _BLOCK_SITES:
        return blocks
    while len(blocks[0]) > _BLOCK_SITES:
        ordered = [rows[np.argsort(sites_km[rows, np.ptp(sites_km[rows], axis=0).argmax()])] for rows in blocks]
        blocks = [half for rows in ordered for half in np.array_split(rows, 2)]
    return [*blocks, np.random.default_rng(0).choice(len(sites_km), _BLOCK_SITES, replace=False)]
