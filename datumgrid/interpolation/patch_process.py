"""A Gaussian process on one patch, in which a station that strays from the rest counts for less."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats

# For one component and for two: the median length of a standard normal error, and the length that 95 % stay within.
_MEDIAN_SIGMAS, _SIGMAS_95 = {1: 0.6745, 2: 1.1774}, {1: 1.96, 2: 2.4477}
_REWEIGHINGS = 3
_ENOUGH_SITES = 19  # to show a 95th percentile, or to tell a stray from the rest
_WITNESSES = 5
_SEARCH_SITES = 130
_NOISE_RATIOS = (1e-7, 1e3)
_OVERSHOOT = 0.5  # how far the surface may leave the range of its values, as a share of that range

_Trial = tuple[bool, int, int]  # whether it is smooth, and the steps of its length and its noise


@dataclass(frozen=True)
class Shape:
    """exp(−d/L) or, if smooth, (1 + d/L) exp(−d/L); and white noise as a share of that."""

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
class PatchProcess:
    """Its components share the covariance, and have a mean each. Rows are components, and lengths are metres."""

    sites_km: Floats
    shape: Shape
    noise: Floats  # each site's, as a share of the variance
    variance_m2: float  # scaled so that 95 % of the leave-one-out misfits are within their 95 % limit
    weights: Floats
    means_m: Floats
    limits_m: Floats  # the least and the greatest value of each component
    left_out_m: Floats
    left_out_sigma_m: Floats

    def values_m(self, sums: Floats) -> Floats:
        """From the sums of weight times correlation, (components, ...)."""
        means_m, low_m, high_m = (
            np.expand_dims(each, tuple(range(1, sums.ndim))) for each in (self.means_m, *self.limits_m)
        )
        return np.clip(sums + means_m, low_m, high_m)

    def at(self, points_km: Floats) -> tuple[Floats, Floats]:
        """The values, and the standard error of a newly surveyed point."""
        kernel = self.shape.correlation(cdist(self.sites_km, points_km))
        whiten = _whitener(self.shape.correlation(cdist(self.sites_km, self.sites_km)), self.noise)
        whitened, ones = whiten @ kernel, whiten.sum(axis=1)
        unexplained = 1 - np.einsum("ij,ij->j", whitened, whitened) + (1 - ones @ whitened) ** 2 / (ones @ ones)
        sigma_m = np.sqrt(self.variance_m2 * (np.maximum(unexplained, 0) + self.shape.noise_ratio))
        return self.values_m(self.weights @ kernel), sigma_m


def fit_process(sites_km: Floats, values_m: Floats, own: int, stray_sigmas: float, strength: float) -> PatchProcess:
    """The first `own` sites are those that the patch is for, and the rest follow from near to far."""
    distances_km, count = cdist(sites_km, sites_km), len(sites_km)
    if count < 3 or np.ptp(values_m, axis=1).max() < 1e-9:
        shape = Shape(False, max(float(distances_km.max()), 1.0), 1.0)
        return replace(
            _solve(sites_km, shape.correlation(distances_km), values_m, shape, np.ones(count)),
            variance_m2=0.0,
            left_out_sigma_m=np.zeros(count),
        )
    unbacked_m = _disagreements_m(distances_km, values_m)
    strength *= count >= _ENOUGH_SITES
    sound, extra, start = np.arange(count), np.zeros(count), None
    for _ in range(2 if strength else 1):  # the second fit is made without the strays that the first one shows
        used = sound[: max(_SEARCH_SITES, own)]
        shape, start = _best_shape(distances_km[np.ix_(used, used)], values_m[:, used], start)
        correlation = shape.correlation(distances_km)
        process = _solve(sites_km, correlation, values_m, shape, shape.noise_ratio + extra)
        for _ in range(_REWEIGHINGS if strength else 0):
            misfits = _misfits(process, values_m)
            limit = stray_sigmas * float(np.median(misfits)) / _MEDIAN_SIGMAS[len(values_m)]
            excess = np.maximum(np.minimum(misfits, unbacked_m / process.left_out_sigma_m) / max(limit, 1e-12), 1)
            if excess.max() == 1 and not extra.any():
                break
            extra = strength * (excess**2 - 1) * process.left_out_sigma_m**2
            process = _solve(sites_km, correlation, values_m, shape, shape.noise_ratio + extra)
        sound = np.flatnonzero(misfits <= limit) if strength else sound
        if len(sound) == count:
            break

    # A further point's misfit is as likely to take any rank among these, whence the one added to their count.
    misfits = np.sort(_misfits(process, values_m))
    scale_m = float(np.interp(0.95 * (count + 1), np.arange(1, count + 1), misfits)) / _SIGMAS_95[len(values_m)]
    if count < _ENOUGH_SITES:
        scale_m = max(scale_m, float(np.sqrt(np.mean(misfits**2) / len(values_m))))
    return replace(process, variance_m2=scale_m**2, left_out_sigma_m=process.left_out_sigma_m * scale_m)


def _disagreements_m(distances_km: Floats, values_m: Floats) -> Floats:
    """The most that each site differs from its nearest few. None strays by more: a group that agrees is the truth."""
    nearest = np.argpartition(distances_km, min(_WITNESSES, len(distances_km) - 1))[:, : _WITNESSES + 1]
    return np.asarray(np.linalg.norm(values_m[:, nearest] - values_m[..., None], axis=0).max(axis=1))


def _misfits(process: PatchProcess, values_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(values_m - process.left_out_m, axis=0) / process.left_out_sigma_m)


def _cholesky(correlation: Floats, noise: Floats | float) -> Floats:
    matrix = correlation.copy()
    matrix.flat[:: len(matrix) + 1] += noise
    return np.asarray(lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0])


def _whitener(correlation: Floats, noise: Floats) -> Floats:
    return np.asarray(lapack.dtrtri(_cholesky(correlation, noise), lower=True, overwrite_c=True)[0])


def _solve(sites_km: Floats, correlation: Floats, values_m: Floats, shape: Shape, noise: Floats) -> PatchProcess:
    """With a variance of 1."""
    whiten = _whitener(correlation, noise)
    ones = whiten.T @ whiten.sum(axis=1)
    means_m = values_m @ ones / ones.sum()
    weights = (values_m - means_m[:, None]) @ whiten.T @ whiten
    precisions = np.maximum(np.einsum("ij,ij->j", whiten, whiten) - ones**2 / ones.sum(), 1e-300)
    # A stray's added noise says how little it counts, and not how well its place is known.
    sigmas = np.sqrt(np.maximum(1 / precisions - noise, 0) + shape.noise_ratio)
    room_m = _OVERSHOOT * np.ptp(values_m, axis=1)
    limits_m = np.stack([values_m.min(axis=1) - room_m, values_m.max(axis=1) + room_m])
    left_out_m = np.clip(values_m - weights / precisions, limits_m[0, :, None], limits_m[1, :, None])
    return PatchProcess(sites_km, shape, noise, 1.0, weights, means_m, limits_m, left_out_m, sigmas)


def _best_shape(distances_km: Floats, values_m: Floats, starts: list[_Trial] | None) -> tuple[Shape, list[_Trial]]:
    """By restricted maximum likelihood, walking downhill on a lattice of lengths and noises for each kind of shape.

    The noise is counted against the signal's change from one site to the next, which leaves the two nearly independent.
    """
    count, size_km = len(distances_km), float(distances_km.max())
    spacing_km = float(np.median(np.partition(distances_km, 1, axis=1)[:, 1]))
    columns = np.asfortranarray(np.vstack([np.ones(count), values_m - values_m.mean(axis=1, keepdims=True)]).T)
    shortest = -int(np.log2(2 * size_km / spacing_km))

    @cache
    def correlated(is_smooth: bool, length_step: int) -> tuple[Shape, Floats, float]:
        shape = Shape(is_smooth, size_km * 2.0**length_step, 0.0)
        return shape, shape.correlation(distances_km), 1 - float(shape.correlation(np.array([spacing_km]))[0])

    def shape_of(trial: _Trial) -> Shape:
        shape, _, change = correlated(*trial[:2])
        return Shape(
            shape.is_smooth, shape.length_km, min(max(change * 2.5 ** trial[2], _NOISE_RATIOS[0]), _NOISE_RATIOS[1])
        )

    @cache
    def cost(trial: _Trial) -> float:
        if not (shortest <= trial[1] <= 1 and trial[2] >= -6):
            return np.inf
        factor = _cholesky(correlated(*trial[:2])[1], shape_of(trial).noise_ratio)
        whitened = lapack.dtrtrs(factor, columns, lower=True)[0]
        products = whitened.T @ whitened
        squares = np.trace(products[1:, 1:]) - products[0, 1:] @ products[0, 1:] / products[0, 0]
        return float(
            (count - 1) * np.log(max(squares, 1e-30)) + 2 * np.log(factor.diagonal()).sum() + np.log(products[0, 0])
        )

    def descend(trial: _Trial) -> _Trial:
        before = None
        while trial != before:
            before = trial
            for longer, noisier in ((0, 1), (0, -1), (-1, 0), (1, 0)):
                while cost(following := (trial[0], trial[1] + longer, trial[2] + noisier)) < cost(trial) - 0.05:
                    trial = following
        return trial

    starts = starts or [(False, -1, -1), (True, -3, 1)]
    ends = [descend((is_smooth, max(length, shortest), noise)) for is_smooth, length, noise in starts]
    return shape_of(min(ends, key=cost)), ends
