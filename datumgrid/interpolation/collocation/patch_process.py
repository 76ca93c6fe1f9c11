"""A Gaussian process on one patch, in which an outlier counts for less."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.spatial.distance import cdist

from datumgrid.arrays import Floats
from datumgrid.interpolation.collocation.gaussian_process import (
    NOISE_RATIOS,
    Covariance,
    GaussianProcess,
    likelihood_terms,
)
from datumgrid.model.weights import FLOOR_STEPS, MEDIAN_SIGMAS, with_floor

# For one component and for two: the median length of a standard normal error, and the length that 95 % stay within.
_SIGMAS_95 = {1: 1.96, 2: 2.4477}
_REWEIGHINGS = 3
_ENOUGH_SITES = 19  # to show a 95th percentile, or to tell an outlier from the rest
_WITNESSES = 5
_SEARCH_SITES = 130
_OVERSHOOT = 0.5  # how far the surface may leave the range of its values, as a share of that range

_POOR_SHARE = 9  # a site whose sigma is over three times the typical one says nothing of a new point's error

_Trial = tuple[bool, int, int, int]  # whether it is smooth; the steps of its length, its noise and the sigmas' floor


def fit_process(
    sites_km: Floats, values_m: Floats, stated: Floats, own: int, outlier_sigmas: float, strength: float
) -> GaussianProcess:
    """Return a patch's process. The first `own` sites are those that it is for, and the rest follow from near to far.

    Its variance is scaled so that 95 % of the leave-one-out misfits are within their 95 % limit.
    """
    distances_km = cdist(sites_km, sites_km)
    count = len(sites_km)
    solve = partial(GaussianProcess.solve, sites_km, room_m=_OVERSHOOT * np.ptp(values_m, axis=1))
    if count < 3 or np.ptp(values_m, axis=1).max() < 1e-9:
        covariance = Covariance(False, max(float(distances_km.max()), 1.0), 1.0)
        return replace(
            solve(covariance.correlation(distances_km), values_m, covariance, np.ones(count)), variance_m2=0.0
        )
    unbacked_m = _disagreements_m(distances_km, values_m)
    strength *= count >= _ENOUGH_SITES
    sound = np.arange(count)
    extra = np.zeros(count)
    start = None
    for _ in range(2 if strength else 1):  # the second fit is made without the outliers that the first one shows
        used = sound[: max(_SEARCH_SITES, own)]
        covariance, floor, start = _best_covariance(
            distances_km[np.ix_(used, used)], values_m[:, used], stated[used], start
        )
        shares = with_floor(stated, floor)
        correlation = covariance.correlation(distances_km)
        noise = covariance.noise_ratio * shares
        process = solve(correlation, values_m, covariance, noise + extra)
        for _ in range(_REWEIGHINGS if strength else 0):
            # A site is judged by its own noise, so one that admits to being poor is no outlier.
            sigmas = np.sqrt(process.left_out_sigmas**2 + covariance.noise_ratio * np.maximum(shares - 1, 0))
            misfits = np.linalg.norm(values_m - process.left_out_m, axis=0) / sigmas
            limit = outlier_sigmas * float(np.median(misfits)) / MEDIAN_SIGMAS[len(values_m)]
            excess = np.maximum(np.minimum(misfits, unbacked_m / sigmas) / max(limit, 1e-12), 1)
            if excess.max() == 1 and not extra.any():
                break
            extra = strength * (excess**2 - 1) * sigmas**2
            process = solve(correlation, values_m, covariance, noise + extra)
        sound = np.flatnonzero(misfits <= limit) if strength else sound
        if len(sound) == count:
            break

    misfits = np.linalg.norm(values_m - process.left_out_m, axis=0) / process.left_out_sigmas
    variance_m2 = scale_to_hold_m(misfits, shares, len(values_m)) ** 2
    return replace(process, variance_m2=variance_m2, damping=1 + extra / process.left_out_sigmas**2)


def scale_to_hold_m(misfits: Floats, shares: Floats, bands: int) -> float:
    """Return the scale of standard errors that puts 95 % of these misfits, given for a scale of 1, in their limit."""
    # A new point's misfit is equally likely to take any rank among these, so one is added to their count.
    count = len(misfits := np.sort(misfits[shares <= np.maximum(_POOR_SHARE, np.median(shares))]))
    scale_m = float(np.interp(0.95 * (count + 1), np.arange(1, count + 1), misfits)) / _SIGMAS_95[bands]
    return max(scale_m, float(np.sqrt(np.mean(misfits**2) / bands))) if count < _ENOUGH_SITES else scale_m


def _disagreements_m(distances_km: Floats, values_m: Floats) -> Floats:
    """Return the most that each site differs from its nearest few.

    No site counts as an outlier by more than this, since neighbours that agree show real movement.
    """
    nearest = np.argpartition(distances_km, min(_WITNESSES, len(distances_km) - 1))[:, : _WITNESSES + 1]
    return np.asarray(np.linalg.norm(values_m[:, nearest] - values_m[..., None], axis=0).max(axis=1))


def _best_covariance(
    distances_km: Floats, values_m: Floats, shares: Floats, starts: list[_Trial] | None
) -> tuple[Covariance, int, list[_Trial]]:
    """Choose the covariance by restricted maximum likelihood, walking downhill over lengths and noises for each shape.

    The noise is counted against the signal's change from one site to the next, which leaves the two nearly independent.
    It returns the covariance, the step of the floor under any stated sigmas, and where each walk ended.
    """
    count = len(distances_km)
    size_km = float(distances_km.max())
    spacing_km = float(np.median(np.partition(distances_km, 1, axis=1)[:, 1]))
    centred_m = values_m - values_m.mean(axis=1, keepdims=True)
    shortest = -int(np.log2(2 * size_km / spacing_km))

    @cache
    def correlated(is_smooth: bool, length_step: int) -> tuple[Covariance, Floats, float]:
        shape = Covariance(is_smooth, size_km * 2.0**length_step, 0.0)
        return shape, shape.correlation(distances_km), 1 - float(shape.correlation(np.array([spacing_km]))[0])

    def covariance_of(trial: _Trial) -> Covariance:
        shape, _, change = correlated(*trial[:2])
        return Covariance(
            shape.is_smooth, shape.length_km, min(max(change * 2.5 ** trial[2], NOISE_RATIOS[0]), NOISE_RATIOS[1])
        )

    @cache
    def cost(trial: _Trial) -> float:
        if not (shortest <= trial[1] <= 1 and trial[2] >= -6 and trial[3] in FLOOR_STEPS):
            return np.inf
        squares, log_determinant = likelihood_terms(
            correlated(*trial[:2])[1], covariance_of(trial).noise_ratio * with_floor(shares, trial[3]), centred_m
        )
        return float((count - 1) * np.log(squares) + log_determinant)

    def descend(trial: _Trial) -> _Trial:
        before = None
        while trial != before:
            before = trial
            for longer, noisier, higher in moves:
                while (
                    cost(following := (trial[0], trial[1] + longer, trial[2] + noisier, trial[3] + higher))
                    < cost(trial) - 0.05
                ):
                    trial = following
        return trial

    moves = [
        (0, 1, 0),
        (0, -1, 0),
        (-1, 0, 0),
        (1, 0, 0),
        *([(0, 0, 1), (0, 0, -1), (0, 1, 1), (0, -1, -1)] if np.ptp(shares) else []),
    ]
    starts = starts or [(False, -1, -1, 0), (True, -3, 1, 0)]
    ends = [descend((is_smooth, max(length, shortest), noise, floor)) for is_smooth, length, noise, floor in starts]
    best = min(ends, key=cost)
    return covariance_of(best), best[3], ends
