"""Fitting all the stations' trajectories with the same terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from datumgrid import progress
from datumgrid.arrays import Bools
from datumgrid.cores import Spread
from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.decays import choose_decays
from datumgrid.fitting.motion.events import straddles
from datumgrid.fitting.motion.shared_steps import STEP_SIGMAS
from datumgrid.fitting.motion.trajectory import FEWEST_ROWS, TERM_PRIOR_M, Trajectory, fit_trajectory
from datumgrid.model.series import Fate, Series
from datumgrid.model.time_functions import Earthquake, Moving, Step, Velocity

_BATCH_ROWS = 8_000
_POORER_RATIO = 10
_LEAST_JUMP_M = 0.008
_UNRESOLVED_M = TERM_PRIOR_M / np.array([100, 100, 25])
_ENOUGH_YEARS = 2.5  # for the seasons to bias a velocity little (Blewitt and Lavallée, 2002)


@dataclass(frozen=True)
class Trajectories:
    """The time functions, and the fits of the stations that have enough rows."""

    times: list[Moving]
    fits: list[Trajectory]

    def show(self, earthquake: Earthquake) -> bool:
        """Return whether any station has a jump at an earthquake that is clear, and large enough to matter."""
        term = self.times.index(Step(earthquake))
        sizes_m = np.array([np.hypot(*fit.terms_m[:2, term]) for fit in self.fits])
        sigmas_m = np.array([fit.sigmas_m[0, term] for fit in self.fits])
        return bool((sizes_m > np.maximum(STEP_SIGMAS * sigmas_m, _LEAST_JUMP_M)).any())

    def informs(self, axis: int) -> Bools:
        """Return whether each station fixes each term, (stations, terms), along the first or the last axis.

        It must do so by its own years, and not far worse than the good stations do.
        """
        sigmas_m = np.array([fit.sigmas_m[axis] for fit in self.fits]).reshape(-1, len(self.times))
        unresolved_m = _UNRESOLVED_M[axis]
        limits_m = np.full(len(self.times), unresolved_m)
        for term, of_term in enumerate(sigmas_m.T):
            if (is_resolved := of_term < unresolved_m).any():
                limits_m[term] = min(unresolved_m, _POORER_RATIO * np.percentile(of_term[is_resolved], 25))
        return np.asarray(sigmas_m < limits_m)


def without_straddling(series: Series, earthquakes: Sequence[Earthquake]) -> Series:
    """Return a series in which the solutions that may span an earthquake are dropped."""
    for earthquake in earthquakes:
        series = series.dropping(straddles(series, earthquake), Fate.STRADDLES)
    return series


def fit_trajectories(
    stations: Sequence[Series], earthquakes: Sequence[Earthquake], spread: Spread, tabled: Sequence[Earthquake] = ()
) -> Trajectories:
    """Fit every series that is long enough with a velocity, a step at each earthquake, and the decays that show.

    Those that are `tabled` share their decays with the earthquake that the rows cannot tell them from.
    """
    usable = [without_straddling(series, earthquakes).used for series in stations]
    usable = [series for series in usable if len(series.years) >= FEWEST_ROWS]
    plain: list[Moving] = [Velocity(), *map(Step, earthquakes)]
    fit_all = partial(_fit_all, spread)
    settling = [earthquake for earthquake in earthquakes if earthquake not in tabled]
    times = [*plain, *choose_decays(usable, plain, settling, fit_all)] if usable else plain
    return Trajectories(times, fit_all(usable, times))


def _fit_all(spread: Spread, stations: Sequence[Series], times: Sequence[Moving]) -> list[Trajectory]:
    numbers = np.cumsum([len(series.years) for series in stations]) // _BATCH_ROWS
    batches = [[stations[row] for row in np.flatnonzero(numbers == number).tolist()] for number in np.unique(numbers)]
    fits: list[Trajectory] = []
    for batch in spread(partial(_fit_batch, times), batches):
        fits += batch
        progress.count("Fitting trajectories", len(fits), len(stations))
    return fits


def _fit_batch(times: Sequence[Moving], stations: Sequence[Series]) -> list[Trajectory]:
    return [fit_trajectory(series, times) for series in stations]


def with_outliers(series: Series, fit: Trajectory) -> Series:
    """Return a whole series in which the outliers of its fit are dropped."""
    return series.dropping(np.isin(series.years, fit.series.years[fit.is_outlier]), Fate.OUTLIER)


def notes_on(stations: Sequence[Series], fits: Sequence[Trajectory]) -> Iterator[Finding]:
    """Note the rows that were dropped, the stations' own steps, and series that are too short."""
    for fate, why in (
        (Fate.LISTED, "in the spans that the table of changes leaves out"),
        (Fate.STRADDLES, "whose solution may straddle an earthquake"),
        (Fate.OUTLIER, "as outliers"),
    ):
        counts = {series.name: count for series in stations if (count := int((series.fates == fate).sum()))}
        if counts:
            most_first = sorted(counts, key=lambda name: -counts[name])
            listed = list_names(f"{name} ({counts[name]:,})" for name in most_first)
            yield Finding(Kind.STATIONS, f"Dropped {counted(sum(counts.values()), 'row')} {why}: {listed}.")
    unlisted = {fit.series.name: sum(not step.is_listed for step in fit.steps) for fit in fits}
    if stepped := [f"{name} ({count})" for name, count in unlisted.items() if count]:
        text = "These stations have steps that no earthquake explains, which were fitted and left out of the model"
        yield Finding(Kind.STATIONS, f"{text}: {list_names(stepped)}.")
    if fits and (longest := max(np.ptp(fit.series.years) for fit in fits)) < _ENOUGH_YEARS:
        text = (
            f"The longest series spans {longest:.1f} years. With under {_ENOUGH_YEARS}, the seasons may bias the "
            "velocities by millimetres a year or more."
        )
        yield Finding(Kind.ACCURACY, text)
