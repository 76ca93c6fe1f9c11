"""Fitting each station again, with what its neighbours show as the priors of its terms.

A station's rows may show only the sum of some terms, as when it began after an earthquake, or a decay is slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats
from datumgrid.fitting.displacements import Surface
from datumgrid.fitting.motion.blunders import Screened
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.fitting.motion.trajectory import TERM_PRIOR_M, Priors, with_priors
from datumgrid.model.observations import OFFSETS, PLACE, SIGMAS, Observations
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Decay, Earthquake, Moving, Step
from datumgrid.names import name_key

_EXACT_M = 1e-5  # the prior of a term that is not to be fitted
_LEAST_PRIOR_M = 5e-4
_GROSS_RATIO = 2
_BY_AXIS = [0, 0, 1]  # from rows for across and for height, to rows east, north and up


@dataclass
class _AllPriors:
    """Every station's priors: (east, north and up; stations; terms)."""

    trajectories: Trajectories
    means_m: Floats
    sigmas_m: Floats

    @classmethod
    def loose(cls, trajectories: Trajectories) -> "_AllPriors":
        shape = 3, len(trajectories.fits), len(trajectories.times)
        return cls(trajectories, np.zeros(shape), np.full(shape, TERM_PRIOR_M))

    def put(self, time: Moving, means_m: Floats, sigmas_m: Floats | float) -> None:
        """Set a term's priors wherever a mean is known."""
        term = self.trajectories.times.index(time)
        is_known = ~np.isnan(means_m)
        self.means_m[..., term] = np.where(is_known, means_m, self.means_m[..., term])
        self.sigmas_m[..., term] = np.where(is_known, sigmas_m, self.sigmas_m[..., term])

    def fitted(self, more_steps: Mapping[int, list[float]] | None = None) -> Trajectories:
        times = self.trajectories.times
        fits = [
            with_priors(
                fit, times, Priors(self.means_m[:, row], self.sigmas_m[:, row]), (more_steps or {}).get(row, ())
            )
            for row, fit in enumerate(self.trajectories.fits)
        ]
        return Trajectories(times, fits)


def with_known_jumps(trajectories: Trajectories, known: Mapping[Step, Surface]) -> Trajectories:
    """Fit the stations again with the jumps that tables give, so that the others hold only the rest of their sum."""
    return _of_known_jumps(trajectories, known).fitted() if known else trajectories


def sharpened(trajectories: Trajectories, screened: Sequence[Screened], known: Mapping[Step, Surface]) -> Trajectories:
    """Return each station's terms as its own rows show them, once its neighbours have narrowed down the others.

    A term's own prior is divided out again, so the neighbours never count twice in its surface.
    """
    priors = _of_known_jumps(trajectories, known)
    places = _places_of(trajectories)
    for result in screened:
        if result.surface.plan.time in known:
            continue
        means_m, sigmas_m = _as_priors(result.surface.without_each(places))
        means_m[_blunders_among(places, result)[_BY_AXIS]] = np.nan
        priors.put(result.surface.plan.time, means_m, sigmas_m)

    fits = []
    for row, (loose, fit) in enumerate(zip(trajectories.fits, priors.fitted().fits, strict=True)):
        scale_m = np.array([loose.lasting_noise_m[:2].mean()] * 2 + [loose.lasting_noise_m[2]])
        precisions = (fit.sigmas_m * (scale_m / fit.lasting_noise_m)[:, None]) ** -2.0
        prior_precisions = priors.sigmas_m[:, row] ** -2.0
        own_precisions = np.maximum(precisions - prior_precisions, TERM_PRIOR_M**-2)
        terms_m = (fit.terms_m * precisions - priors.means_m[:, row] * prior_precisions) / own_precisions
        is_fitted = np.isfinite(loose.sigmas_m)
        sigmas_m = np.where(is_fitted, own_precisions**-0.5, loose.sigmas_m)
        fits.append(replace(loose, terms_m=np.where(is_fitted, terms_m, loose.terms_m), sigmas_m=sigmas_m))
    return Trajectories(trajectories.times, fits)


@dataclass(frozen=True)
class Settled:
    """The terms that are nearest to the surfaces and still follow each station's rows."""

    trajectories: Trajectories
    is_stray: Bools  # whether the model does not follow each station: across, and in height
    doubts_m: dict[Moving, Floats]  # how far the ground beside each station may be from each component

    @property
    def strays(self) -> list[set[str]]:
        names = _places_of(self.trajectories)["name"]
        return [set(names[is_stray]) for is_stray in self.is_stray]

    def anchors(self, time: Moving) -> pd.DataFrame:
        """Return a component's values at the stations that watched it, with any doubts as their sigmas.

        A station beyond an earthquake's reach has 0, and one that the model does not follow has NaN.
        """
        fits = self.trajectories.fits
        term = self.trajectories.times.index(time)
        values_m = np.array([fit.terms_m[:, term] * np.isfinite(fit.sigmas_m[0, term]) for fit in fits]).T
        values_m[self.is_stray[_BY_AXIS]] = np.nan
        columns = dict(zip([*OFFSETS, *SIGMAS], [*values_m, *self.doubts_m[time]], strict=True))
        has_watched = [np.ptp(time.factor(fit.series.years[[0, -1]])) > 0 for fit in fits]
        # A station has the same weight in every component, or their sum would follow none of the stations in a cell.
        weights = [fit.weights.sum() * (np.ptp(fit.series.years) / fit.lasting_noise_m[:2].mean()) ** 2 for fit in fits]
        return _places_of(self.trajectories).assign(**columns, weight=weights)[has_watched]


def settle(
    trajectories: Trajectories, screened: Sequence[Screened], tables: Mapping[Earthquake, Observations]
) -> Settled:
    """Fit every station with the surfaces as its priors. Each surface has smoothed its own component only."""
    places = _places_of(trajectories)
    priors = _AllPriors.loose(trajectories)
    priors.sigmas_m[..., [isinstance(time, Decay) for time in trajectories.times]] = _EXACT_M  # unless it has a surface
    is_stray = np.zeros((2, len(places)), bool)
    doubts_m = {}
    more_steps: dict[int, list[float]] = {}
    for result in screened:
        time = result.surface.plan.time
        own_m = np.array([fit.terms_m[:, trajectories.times.index(time)] for fit in trajectories.fits]).T
        means_m, sigmas_m = _as_priors(result.surface.at(places))
        is_blunder = _blunders_among(places, result)
        misses_m = np.nan_to_num(np.abs(own_m - means_m))
        doubts_m[time] = _doubts_m(places, result, is_blunder, misses_m, means_m)

        # The surface has smoothed a station's own value by this much, so it may be that far from the truth.
        smoothed_m = np.stack([np.hypot(*misses_m[:2]), misses_m[2]]) * _among(places, result.surface.plan.stations)
        sigmas_m = np.maximum(sigmas_m, smoothed_m[_BY_AXIS])
        if isinstance(time, Step):
            given_m = (
                _by_station(places, tables[time.earthquake].table, OFFSETS) if time.earthquake in tables else np.nan
            )
            is_given = ~np.isnan(given_m) & ~is_blunder[_BY_AXIS]  # a table overrules a series
            means_m = np.where(is_given, given_m, means_m)
            # What a blunder has beyond the surface's jump is a step of its own.
            is_stepped = _add_steps(trajectories, time.earthquake, is_blunder[1], more_steps)
            means_m[:2] = np.where(is_stepped & ~is_blunder[0] & ~is_given[:2], own_m[:2], means_m[:2])
            sigmas_m[is_given | is_stepped] = _EXACT_M
        else:
            is_stray |= is_blunder
            sigmas_m[is_blunder[_BY_AXIS]] = TERM_PRIOR_M
        priors.put(time, means_m, sigmas_m)
    return Settled(priors.fitted(more_steps), is_stray, doubts_m)


def _doubts_m(places: pd.DataFrame, result: Screened, is_blunder: Bools, misses_m: Floats, means_m: Floats) -> Floats:
    """Return how far the ground beside each station would be from a component, had the screen judged it wrongly.

    A jump of several times the surface's is no doubt, but a monument's own.
    """
    of_suspects = dict(zip(SIGMAS, result.doubts_m, strict=True))
    spared_m = _by_station(places, result.observations.table.assign(**of_suspects), SIGMAS)
    is_gross = np.linalg.norm(misses_m, axis=0) > _GROSS_RATIO * np.hypot(*means_m[:2])
    convicted_m = misses_m * ~(is_gross & isinstance(result.observations.time, Step))
    return np.where(is_blunder[_BY_AXIS], convicted_m, np.nan_to_num(spared_m))


def _add_steps(
    trajectories: Trajectories, earthquake: Earthquake, is_wanted: Bools, steps: dict[int, list[float]]
) -> Bools:
    """Give these stations a step at an earthquake, and return those that have rows on both sides of it."""
    is_stepped = np.zeros(len(is_wanted), bool)
    for row in np.flatnonzero(is_wanted).tolist():
        years = trajectories.fits[row].series.years
        if years[0] < earthquake.year <= years[-1]:
            steps.setdefault(row, []).append(float(years[years.searchsorted(earthquake.year)]))
            is_stepped[row] = True
    return is_stepped


def _of_known_jumps(trajectories: Trajectories, known: Mapping[Step, Surface]) -> _AllPriors:
    priors = _AllPriors.loose(trajectories)
    for jump, surface in known.items():
        means_m, _ = _as_priors(surface.at(_places_of(trajectories)))
        priors.put(jump, np.nan_to_num(means_m), _EXACT_M)
    return priors


def _places_of(trajectories: Trajectories) -> pd.DataFrame:
    rows = [(fit.series.name, fit.series.lat_deg, fit.series.lon_deg) for fit in trajectories.fits]
    return pd.DataFrame(rows, columns=PLACE)


def _as_priors(bands: Bands) -> tuple[Floats, Floats]:
    """Return a component's values and sigmas as rows east, north and up, with NaN for an axis that it lacks."""
    unknown = np.full(len(bands["north"]), np.nan)
    means_m = np.array([bands.get(name, unknown) for name in ("east", "north", "up")])
    sigmas_m = np.array([bands.get(name, unknown) for name in ("sigma_north", "sigma_north", "sigma_height")])
    return means_m, np.maximum(sigmas_m, _LEAST_PRIOR_M)


def _among(places: pd.DataFrame, table: pd.DataFrame) -> Bools:
    return np.array(places["name"].map(name_key).isin(table["name"].map(name_key)))


def _by_station(places: pd.DataFrame, table: pd.DataFrame, columns: list[str]) -> Floats:
    """Return some columns of a table as rows, in the order of the stations and with NaN for one that it lacks."""
    by_key = table[columns].groupby(table["name"].map(name_key)).first()
    return by_key.reindex(places["name"].map(name_key)).to_numpy(float).T


def _blunders_among(places: pd.DataFrame, result: Screened) -> Bools:
    """Return which stations a surface leaves out, across and in height. The Helmert fit has a screen of its own."""
    table = result.observations.table
    across = _among(places, table) & ~_among(places, result.surface.plan.stations)
    return np.array([across, across | _among(places, table[result.is_blunder[1]])])
