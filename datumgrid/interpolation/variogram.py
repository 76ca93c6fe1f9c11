"""Semivariograms: the empirical one of all station pairs, and the models fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats

_MOST_SITES = 15_000  # beyond this, a seeded sample of them gives pairs enough
_CHUNK_PAIRS = 500_000
_SCAN_STEPS, _REFINEMENTS, _REFINEMENT_STEPS = 100, 4, 13
# With no nugget at all, a gaussian model's kriging system is singular in floating point.
_LEAST_GAUSSIAN_NUGGET = 1e-6


def _spherical(u: Floats) -> Floats:
    u = np.minimum(u, 1.0)
    return u * (1.5 - 0.5 * u * u)


def _circular(u: Floats) -> Floats:
    u = np.minimum(u, 1.0)
    return (np.arcsin(u) + u * np.sqrt(1 - u * u)) * (2 / np.pi)


SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "spherical": _spherical,
    "circular": _circular,
    "exponential": lambda u: 1 - np.exp(-u),
    "gaussian": lambda u: 1 - np.exp(-u * u),
    "linear": lambda u: np.minimum(u, 1.0),
}


@dataclass(frozen=True)
class Variogram:
    """A fitted variogram: γ(h) = nugget + sill · shape(h / range) for h > 0."""

    model: str
    nugget_arcsec2: float
    sill_arcsec2: float
    range_deg: float

    def shape(self, distance_deg: Floats) -> Floats:
        return SHAPES[self.model](distance_deg * (1 / self.range_deg))

    def __call__(self, distance_deg: Floats) -> Floats:
        return np.where(distance_deg > 0, self.nugget_arcsec2 + self.sill_arcsec2 * self.shape(distance_deg), 0.0)

    @property
    def sill_share(self) -> float:
        """The sill as a share of sill and nugget, which with the range is all that kriging weights depend on."""
        total = self.nugget_arcsec2 + self.sill_arcsec2
        return self.sill_arcsec2 / total if total > 0 else 0.0


@dataclass(frozen=True)
class Empirical:
    """The bins that hold any pair."""

    lag_deg: Floats
    semivariance_arcsec2: Floats  # one row a component
    pairs: Floats
    largest_distance_deg: float


def empirical_variogram(xy: Floats, values: Floats, bin_deg: float) -> Empirical:
    """Return the mean semivariance of each row of values, in bins of distance. A large network is sampled."""
    if len(xy) > _MOST_SITES:
        sample = np.random.default_rng(0).choice(len(xy), _MOST_SITES, replace=False)
        xy = xy[sample]
        values = values[:, sample]
    bins = int(np.linalg.norm(np.ptp(xy, axis=0)) / bin_deg) + 2
    sums = np.zeros((2 + len(values), bins))
    largest = 0.0
    step = max(1, _CHUNK_PAIRS // len(xy))
    for start in range(0, len(xy) - 1, step):
        rows = slice(start, start + step)
        distances = cdist(xy[rows], xy[start:])
        once = np.arange(distances.shape[1]) > np.arange(distances.shape[0])[:, None]
        distances = distances[once]
        index = (distances / bin_deg).astype(np.intp)
        halves = [0.5 * (row[rows, None] - row[start:])[once] ** 2 for row in values]
        for total, weights in zip(sums, [None, distances, *halves], strict=True):
            total += np.bincount(index, weights, bins)
        largest = max(largest, float(distances.max()))
    sums = sums[:, sums[0] > 0]
    return Empirical(sums[1] / sums[0], sums[2:] / sums[0], sums[0], largest)


def fit_variogram(empirical: Empirical, component: int, model: str) -> Variogram:
    """Fit a model by least squares weighted by pair counts. The range is scanned, and the best value refined."""
    ranges = np.geomspace(empirical.largest_distance_deg / 2000, empirical.largest_distance_deg, _SCAN_STEPS)
    for _ in range(_REFINEMENTS + 1):
        nuggets, sills, costs = _best_for_ranges(empirical, component, model, ranges)
        best = int(np.argmin(costs))
        nugget, sill, range_deg = float(nuggets[best]), float(sills[best]), float(ranges[best])
        ranges = np.linspace(ranges[max(best - 1, 0)], ranges[min(best + 1, len(ranges) - 1)], _REFINEMENT_STEPS)
    if model == "gaussian":
        nugget = max(nugget, _LEAST_GAUSSIAN_NUGGET * sill)
    return Variogram(model, nugget, sill, range_deg)


def _best_for_ranges(empirical: Empirical, component: int, model: str, ranges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the non-negative nugget and sill for each range, in closed form, and the cost of each."""
    weights = empirical.pairs / empirical.pairs.sum()
    gamma = empirical.semivariance_arcsec2[component]
    shapes = SHAPES[model](empirical.lag_deg / ranges[:, None])
    mean_shape, mean_gamma = shapes @ weights, gamma @ weights
    centred = shapes - mean_shape[:, None]
    spread = centred**2 @ weights
    slopes = np.divide(centred @ (weights * gamma), spread, out=np.zeros_like(spread), where=spread > 1e-20)
    sills = np.maximum(slopes, 0)
    nuggets = mean_gamma - sills * mean_shape
    sills = np.where(nuggets < 0, shapes @ (weights * gamma) / (shapes**2 @ weights), sills)
    nuggets = np.maximum(nuggets, 0)
    return nuggets, sills, (nuggets[:, None] + sills[:, None] * shapes - gamma) ** 2 @ weights
