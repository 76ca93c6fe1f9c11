"""A Gaussian process with a constant mean, on which both collocations rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats

NOISE_RATIOS = (1e-7, 1e3)  # the range that is searched


@dataclass(frozen=True)
class Covariance:
    """The correlation exp(−d/L) or, if smooth, (1 + d/L) exp(−d/L); and white noise as a share of the variance."""

    is_smooth: bool
    length_km: float
    noise_ratio: float

    def correlation(self, distance_km: Floats) -> Floats:
        scaled = distance_km * (-1 / self.length_km)
        if not self.is_smooth:
            return np.asarray(np.exp(scaled, out=scaled))
        result = np.exp(scaled)
        result *= np.subtract(1, scaled, out=scaled)
        return np.asarray(result)


@dataclass(frozen=True)
class GaussianProcess:
    """A process conditioned on its sites. Each row of values has its own mean, and all share the covariance."""

    sites_km: Floats
    covariance: Covariance
    noise: Floats  # each site's, as a share of the variance
    weights: Floats
    means_m: Floats
    limits_m: Floats  # the least and the greatest value that each row may take
    left_out_m: Floats
    left_out_sigmas: Floats  # for a variance of 1
    variance_m2: float = 1.0
    damping: Floats | float = 1.0  # by how much each site's variance was multiplied, as an outlier's

    @classmethod
    def solve(
        cls,
        sites_km: Floats,
        correlation: Floats,
        values_m: Floats,
        covariance: Covariance,
        noise: Floats,
        room_m: Floats | float,
    ) -> Self:
        """Condition the process on these values. The surface may leave their range by `room_m`."""
        whiten = whitener_of(correlation, noise)
        ones = whiten.T @ whiten.sum(axis=1)
        means_m = values_m @ ones / ones.sum()
        weights = (values_m - means_m[:, None]) @ whiten.T @ whiten
        precisions = np.maximum(np.einsum("ij,ij->j", whiten, whiten) - ones**2 / ones.sum(), 1e-300)
        # A site's own noise says how much it counts. Its standard error is that of a new point in its place.
        sigmas = np.sqrt(np.maximum(1 / precisions - noise, 0) + covariance.noise_ratio)
        limits_m = np.stack([values_m.min(axis=1) - room_m, values_m.max(axis=1) + room_m])
        left_out_m = np.clip(values_m - weights / precisions, limits_m[0, :, None], limits_m[1, :, None])
        return cls(sites_km, covariance, noise, weights, means_m, limits_m, left_out_m, sigmas)

    @property
    def left_out_sigma_m(self) -> Floats:
        return np.asarray(self.left_out_sigmas * self.variance_m2**0.5)

    def whitener(self) -> Floats:
        """Return the inverse of the Cholesky factor of the sites' correlations. It is too large to keep for a patch."""
        return whitener_of(self.covariance.correlation(cdist(self.sites_km, self.sites_km)), self.noise)

    def values_m(self, sums: Floats) -> Floats:
        """Return the values from the sums of weight times correlation, which have a row for each."""
        means_m, low_m, high_m = (
            np.expand_dims(each, tuple(range(1, sums.ndim))) for each in (self.means_m, *self.limits_m)
        )
        return np.clip(sums + means_m, low_m, high_m)

    def sigma_m(self, unexplained: Floats) -> Floats:
        """Return the standard error of a newly surveyed point, from the share of the variance that the sites leave."""
        return np.sqrt(self.variance_m2 * (np.maximum(unexplained, 0) + self.covariance.noise_ratio))

    def at(self, points_km: Floats, whiten: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the values at some points, and their standard error."""
        kernel = self.covariance.correlation(cdist(self.sites_km, points_km))
        whiten = self.whitener() if whiten is None else whiten
        sums = self.weights @ kernel
        ones = whiten.sum(axis=1)
        whitened = blas.dtrmm(1.0, whiten, kernel.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        unexplained = 1 - np.einsum("ij,ij->j", whitened, whitened) + (1 - ones @ whitened) ** 2 / (ones @ ones)
        return self.values_m(sums), self.sigma_m(unexplained)


def likelihood_terms(correlation: Floats, noise: Floats, values_m: Floats) -> tuple[float, float]:
    """Return the weighted sum of squares and the log determinant that make up the restricted likelihood.

    The values should be centred already, so that taking their mean out cancels no digits.
    """
    factor = cholesky_of(correlation, noise)
    whitened = lapack.dtrtrs(factor, np.vstack([np.ones(len(factor)), values_m]).T, lower=True)[0]
    products = whitened.T @ whitened
    squares = np.trace(products[1:, 1:]) - products[0, 1:] @ products[0, 1:] / products[0, 0]
    return max(float(squares), 1e-30), float(2 * np.log(factor.diagonal()).sum() + np.log(products[0, 0]))


def cholesky_of(correlation: Floats, noise: Floats) -> Floats:
    """Return the lower Cholesky factor of these correlations with noise on their diagonal."""
    matrix = correlation.copy()
    matrix.flat[:: len(matrix) + 1] += noise
    return np.asarray(lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0])


def whitener_of(correlation: Floats, noise: Floats) -> Floats:
    """Return the inverse of that factor."""
    return np.asarray(lapack.dtrtri(cholesky_of(correlation, noise), lower=True, overwrite_c=True)[0])
