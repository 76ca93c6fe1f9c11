"""Least-squares estimation of the Helmert parameters, with iterative cleaning."""

from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.helmert import FEWEST_STATIONS, RADIANS_PER_ARCSEC, Helmert
from datumgrid.model.weights import FLOOR_STEPS, with_floor

# The finest step in which coordinates are published. A smaller residual is rounding, not misfit.
ROUNDING_NOISE_M = 2e-4
_FLOOR_ROUNDS = 3
_TO_PUBLISHED_UNITS = np.array([1, 1, 1, *[1 / RADIANS_PER_ARCSEC] * 3, 1e6])


@dataclass(frozen=True)
class Estimate:
    """One fit, as Molodensky-Badekas parameters with the sigmas of both models."""

    helmert: Helmert
    sigmas: Floats
    bursa_wolf_sigmas: Floats
    sigma0_m: float
    residuals_m: Floats  # target minus transformed, (stations, 3)
    covariance: Floats  # of the translations in metres, the rotations in radians, and the scale
    shares: Floats  # each station's variance, as a multiple of sigma0's square

    @property
    def weighted_m(self) -> Floats:
        """The residuals as they would be at a station of typical precision."""
        return np.asarray(self.residuals_m / np.sqrt(self.shares)[:, None])

    @property
    def residual_sd_m(self) -> Floats:
        return np.asarray(self.weighted_m.std(axis=0, ddof=1))

    @property
    def residuals_in_sds(self) -> Floats:
        return np.abs(self.weighted_m) / np.maximum(self.residual_sd_m, 1e-12)


@dataclass(frozen=True)
class Round:
    """One round of cleaning. Both arrays index the stations given to `fit_and_clean`."""

    estimate: Estimate
    used: Ints
    rejected: Ints


def fit_helmert(source_m: Floats, target_m: Floats, shares: Floats | None = None) -> Estimate:
    """Fit the seven Molodensky-Badekas parameters to geocentric positions by least squares.

    `shares` are the stations' relative variances.
    """
    centre_m = source_m.mean(axis=0)
    shares = np.ones(len(source_m)) if shares is None else shares
    spreads = np.repeat(np.sqrt(shares), 3)
    design = _design(source_m - centre_m).reshape(-1, 7) / spreads[:, None]
    # Columns of metres and of megametres: scale them alike before solving.
    normal = design.T @ design
    norms = np.sqrt(np.outer(normal.diagonal(), normal.diagonal()))
    cofactors = np.linalg.pinv(normal / norms, hermitian=True) / norms
    observed_m = (target_m - source_m).ravel() / spreads
    solution = cofactors @ (observed_m @ design)
    residuals_m = observed_m - design @ solution
    variance = residuals_m @ residuals_m / (len(observed_m) - 7)
    covariance = variance * cofactors

    # The unknowns are T, (1 + s) r and s; these Jacobians carry their covariance to the published sets.
    scale = 1 + solution[6]
    values = np.concatenate([solution[:3], solution[3:6] / scale, solution[6:]])
    about_centre = np.eye(7)
    about_centre[3:6, 3:6] /= scale
    about_centre[3:6, 6] = -values[3:6] / scale
    about_origin = about_centre.copy()
    about_origin[:3] = _design(-centre_m[None])[0]
    sigmas = [np.sqrt(np.diag(j @ covariance @ j.T)) * _TO_PUBLISHED_UNITS for j in (about_centre, about_origin)]
    helmert = Helmert(tuple((values * _TO_PUBLISHED_UNITS).tolist()), tuple(centre_m.tolist()))
    residuals_m = (residuals_m * spreads).reshape(-1, 3)
    return Estimate(helmert, sigmas[0], sigmas[1], float(np.sqrt(variance)), residuals_m, covariance, shares)


def fit_with_sigmas(source_m: Floats, target_m: Floats, stated: Floats) -> Estimate:
    """Fit with the stated relative variances, each raised by the likeliest floor.

    The floor stands for what the sigmas leave out: their own optimism, and the distortion that the grid will carry.
    """
    if np.ptp(stated) == 0:
        return fit_helmert(source_m, target_m)
    candidates = [with_floor(stated, step) for step in FLOOR_STEPS]
    estimate = fit_helmert(source_m, target_m, candidates[0])
    for _ in range(_FLOOR_ROUNDS):
        squares = np.square(estimate.residuals_m).sum(axis=1) + ROUNDING_NOISE_M**2
        best = min(candidates, key=lambda shares: np.log(np.mean(squares / shares)) + np.mean(np.log(shares)))
        estimate = fit_helmert(source_m, target_m, best)
    return estimate


def fit_and_clean(
    source_m: Floats, target_m: Floats, used: Ints, limit_sds: float, stated: Floats | None = None
) -> list[Round]:
    """Refit without the stations whose X, Y or Z residual is beyond the limit, until none is."""
    rounds: list[Round] = []
    while True:
        estimate = fit_with_sigmas(source_m[used], target_m[used], np.ones(1) if stated is None else stated[used])
        beyond = (estimate.residuals_in_sds > limit_sds) & (np.abs(estimate.residuals_m) > ROUNDING_NOISE_M)
        rejected = used[beyond.any(axis=1)]
        if len(rejected) == 0 or len(used) - len(rejected) < FEWEST_STATIONS:
            return [*rounds, Round(estimate, used, rejected[:0])]
        rounds.append(Round(estimate, used, rejected))
        used = used[~beyond.any(axis=1)]


def without_insignificant(estimate: Estimate) -> Helmert:
    """Set each rotation, and the scale, to zero where it is smaller than its sigma. There is no refit."""
    values = np.array(estimate.helmert.values)
    values[3:][np.abs(values[3:]) < estimate.sigmas[3:]] = 0.0
    return Helmert(tuple(values.tolist()), estimate.helmert.centre_m)


def leave_one_out_m(source_m: Floats, estimate: Estimate) -> Floats:
    """Return each station's residual from a fit made without it, by the hat matrix."""
    design = (_design(source_m - source_m.mean(axis=0)) / np.sqrt(estimate.shares)[:, None, None]).reshape(-1, 7)
    basis = np.linalg.qr(design / np.linalg.norm(design, axis=0))[0].reshape(-1, 3, 7)
    leverage = basis @ basis.transpose(0, 2, 1)
    return np.asarray((np.linalg.pinv(np.eye(3) - leverage) @ estimate.residuals_m[:, :, None])[:, :, 0])


def _design(offsets_m: Floats) -> Floats:
    """Return the derivatives of each station's shift by the seven unknowns, (stations, 3, 7)."""
    x, y, z = offsets_m.T
    one, nil = np.ones_like(x), np.zeros_like(x)
    rows = [[one, nil, nil, nil, -z, y, x], [nil, one, nil, z, nil, -x, y], [nil, nil, one, -y, x, nil, z]]
    return np.array(rows).transpose(2, 0, 1)
