"""Fitting all the stations' trajectories with the same terms, and choosing those terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import get_args

import numpy as np

from datumgrid import progress
from datumgrid.arrays import Bools, Floats
from datumgrid.cores import Spread
from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.trajectory import (
    FEWEST_ROWS,
    TERM_PRIOR_M,
    Trajectory,
    fit_trajectory,
    misfit_m2,
    without_straddling,
)
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.deformation import ONE_JUMP_YEARS
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Decay, DecayShape, Earthquake, Moving, Step, Velocity

_BATCH_ROWS = 8_000
_FIRST_CONSTANT_YEARS, _CONSTANTS_YEARS = 0.1, 0.01 * 1.6 ** np.arange(15)
_MOST_DECAYS, _CHOOSING_STATIONS = 4, 40
_DECAY_GAIN = 0.5  # a decay must leave under this share of the misfit, at a quarter of the stations that show it
_POORER_RATIO, _UNRESOLVED_M = 10, TERM_PRIOR_M / 100
_SAME_JUMP_ROWS = 3
_ENOUGH_YEARS = 2.5  # for the seasons to bias a velocity little (Blewitt and Lavallée, 2002)


@dataclass(frozen=True)
class Trajectories:
    """The stations' fits, and which of the terms each one informs."""

    times: list[Moving]
    fits: list[Trajectory]
    informs: Bools  # (stations, terms)
    left_out: dict[str, str]  # why, by name
    findings: list[Finding]


def fit_trajectories(stations: Sequence[Series], earthquakes: Sequence[Earthquake], spread: Spread) -> Trajectories:
    """Fit every series that is long enough with a velocity, a step at each earthquake, and the decays that show."""
    whole = [without_straddling(each, earthquakes) for each in stations]
    usable = [each for each in whole if len(each.years) >= FEWEST_ROWS]
    left_out = {each.name: f"under {FEWEST_ROWS} rows" for each in whole if len(each.years) < FEWEST_ROWS}
    findings = list[Finding]()
    apart = _told_apart(earthquakes, usable, findings)
    usable = [_without_between(each, earthquakes, apart) for each in usable]
    plain: list[Moving] = [Velocity(), *map(Step, dict.fromkeys(apart.values()))]
    times = [*plain, *_choose_decays(usable, plain, list(dict.fromkeys(apart.values())), spread)]
    fits = _fit_all(usable, times, spread)
    informs = _informs(fits, len(times))
    left_out |= {
        fit.series.name: "its years tell no component apart"
        for fit, own in zip(fits, informs, strict=True)
        if not own.any()
    }
    if fits and (longest := max(np.ptp(fit.series.years) for fit in fits)) < _ENOUGH_YEARS:
        text = (
            f"The longest series spans {longest:.1f} years. With under {_ENOUGH_YEARS}, the seasons may bias the "
            "velocities by millimetres a year or more."
        )
        findings.append(Finding(Kind.ACCURACY, text))
    straddling = sum(len(each.years) for each in stations) - sum(len(each.years) for each in whole)
    return Trajectories(times, fits, informs, left_out, findings + _notes(fits, times, informs, straddling))


def _told_apart(
    earthquakes: Sequence[Earthquake], stations: Sequence[Series], findings: list[Finding]
) -> dict[Earthquake, Earthquake]:
    """Return the earthquake whose step holds each one's jump: itself, or a larger one nearby within a few rows."""
    interval_years = float(np.median([each.interval_years for each in stations] or [0]))
    owners: dict[Earthquake, Earthquake] = {}
    for each in sorted(earthquakes, key=lambda each: -(each.magnitude or 0)):
        near = (
            other
            for other in owners.values()
            if abs(other.year - each.year) < min(_SAME_JUMP_ROWS * interval_years, ONE_JUMP_YEARS)
            and other.reaches(np.array(each.lat_deg), np.array(each.lon_deg))
        )
        owners[each] = next(near, each)
        if owners[each] != each:
            text = f"The series cannot tell {each} from {owners[each]}, so the jump of the second holds both."
            findings.append(Finding(Kind.ACCURACY, text))
    return {each: owners[each] for each in earthquakes}


def _without_between(series: Series, earthquakes: Sequence[Earthquake], owners: dict[Earthquake, Earthquake]) -> Series:
    between = [(series.years >= each.year) != (series.years >= owners[each].year) for each in earthquakes]
    return series.only(~np.any([np.zeros(len(series.years), bool), *between], axis=0))


def _fit_all(stations: Sequence[Series], times: Sequence[Moving], spread: Spread) -> list[Trajectory]:
    numbers = np.cumsum([len(each.years) for each in stations]) // _BATCH_ROWS
    batches = [[stations[at] for at in np.flatnonzero(numbers == number).tolist()] for number in np.unique(numbers)]
    fits: list[Trajectory] = []
    for batch in spread(partial(_fit_batch, times), batches):
        fits += batch
        progress.count("Fitting trajectories", len(fits), len(stations))
    return fits


def _fit_batch(times: Sequence[Moving], stations: Sequence[Series]) -> list[Trajectory]:
    return [fit_trajectory(each, times) for each in stations]


def _choose_decays(
    stations: Sequence[Series], plain: list[Moving], earthquakes: Sequence[Earthquake], spread: Spread
) -> list[Decay]:
    """Return the decays that the stations nearest to the largest earthquakes show, in the shape that fits best."""
    largest = sorted(earthquakes, key=lambda each: -(each.magnitude or 0))[:_MOST_DECAYS]
    witnesses = {each: _witnesses(stations, each) for each in largest}
    chosen = [stations[at] for at in sorted({at for own in witnesses.values() for at in own})]
    # Outliers and steps are found with every decay allowed, or a decay would be cut into steps.
    first = _fit_all(chosen, [*plain, *(Decay(each, "logarithmic", _FIRST_CONSTANT_YEARS) for each in largest)], spread)
    fits = {fit.series.name: fit for fit in first}
    decays: list[Decay] = []
    for earthquake in (each for each in largest if len(witnesses[each]) >= FEWEST_STATIONS):
        own, decaying = (
            [fits[stations[at].name] for at in witnesses[earthquake]],
            [*(each.earthquake for each in decays), earthquake],
        )
        options = [
            [Decay(each, shape, round(float(constant), 3)) for each in decaying]
            for shape, constant in product(get_args(DecayShape), _CONSTANTS_YEARS)
        ]
        best = min(options, key=lambda option: _log_misfits(first, [*plain, *option]).sum())
        gains = _log_misfits(own, [*plain, *best]) - _log_misfits(own, [*plain, *decays])
        decays = best if np.percentile(gains, 25) < np.log(_DECAY_GAIN) else decays
    return decays


def _witnesses(stations: Sequence[Series], earthquake: Earthquake) -> list[int]:
    """Return the nearest stations with many rows after an earthquake. Those that began late come last."""
    places = np.array([[each.lat_deg, each.lon_deg] for each in stations]).reshape(-1, 2).T
    is_near, year = earthquake.reaches(*places), earthquake.year
    watched = [
        at
        for at in np.argsort(earthquake.distances_km(*places), kind="stable").tolist()
        if is_near[at] and (stations[at].years > year).sum() >= FEWEST_ROWS
    ]
    return sorted(watched, key=lambda at: stations[at].years[0] > year + 0.5)[:_CHOOSING_STATIONS]


def _log_misfits(fits: Sequence[Trajectory], times: Sequence[Moving]) -> Floats:
    return np.log([misfit_m2(each, times) for each in fits])


def _informs(fits: Sequence[Trajectory], terms: int) -> Bools:
    """Return whether each station fixes each term: by its own years, and not far worse than the good stations do."""
    sigmas_m = np.array([np.hypot(*fit.sigmas_m[:2]) for fit in fits]).reshape(-1, terms)
    for own in sigmas_m.T:
        if (resolved := own < _UNRESOLVED_M).any():
            own[own > _POORER_RATIO * np.percentile(own[resolved], 25)] = np.inf
    return np.asarray(sigmas_m < _UNRESOLVED_M)


def _notes(fits: Sequence[Trajectory], times: Sequence[Moving], informs: Bools, straddling: int) -> list[Finding]:
    """Return what was dropped, and what could not be told apart."""
    outliers = sorted(
        ((int(fit.is_outlier.sum()), fit.series.name) for fit in fits if fit.is_outlier.any()), reverse=True
    )
    stepped = [f"{fit.series.name} ({len(fit.steps)})" for fit in fits if fit.steps]
    notes = [f"Dropped {counted(straddling, 'row')} whose solution may straddle an earthquake."] * bool(straddling)
    if outliers:
        listed = list_names(f"{name} ({count:,})" for count, name in outliers)
        notes.append(f"Dropped {counted(sum(count for count, _ in outliers), 'row')} as outliers: {listed}.")
    if stepped:
        notes.append(
            "These stations have steps that no earthquake explains, which were fitted and left out of the model: "
            f"{list_names(stepped)}."
        )
    for term, time in enumerate(times):
        names = [
            fit.series.name
            for fit, own in zip(fits, informs, strict=True)
            if own.any() and np.isfinite(fit.sigmas_m[0, term]) and not own[term]
        ]
        notes += [
            f"The years of these stations cannot tell '{time.name}' from the rest, so they do not inform it: "
            f"{list_names(names)}."
        ] * bool(names)
    return [Finding(Kind.STATIONS, note) for note in notes]
