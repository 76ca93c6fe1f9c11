"""From series, earthquakes and tables to the plan of a deformation model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from datumgrid.cores import Spread
from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.anchoring import SAME_SITE_M
from datumgrid.fitting.displacements import DisplacementPlan
from datumgrid.fitting.merging import distinct_places, nearest_distances_m
from datumgrid.fitting.motion.components import plan_components
from datumgrid.fitting.motion.events import Events, choose_events
from datumgrid.fitting.motion.shared_steps import shared_steps
from datumgrid.fitting.motion.solutions import thin_solutions, without_misdated
from datumgrid.fitting.motion.surprises import surprises
from datumgrid.fitting.motion.tracks import Track
from datumgrid.fitting.motion.trajectories import (
    Trajectories,
    fit_trajectories,
    notes_on,
    with_outliers,
    without_straddling,
)
from datumgrid.fitting.motion.trajectory import FEWEST_ROWS, Trajectory
from datumgrid.fitting.plan import Plan
from datumgrid.fitting.residuals import stations_inside
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.epochs import DAY_YEARS, SAME_EPOCH_YEARS
from datumgrid.model.coverage import Coverage
from datumgrid.model.deformation import METHOD, Scope
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.measurements import Measurements
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Earthquake, Step, Velocity

_HALF_WEEK_YEARS = 4 * DAY_YEARS


def plan_sum(measurements: Measurements, grids: NestedGrids, rules: Rules, spread: Spread) -> Plan:
    """Find the earthquakes, fit the trajectories, and plan a component for each term that the stations show."""
    used, left_out = _in_use(measurements, grids.outer, rules.screen.exclude)
    notes = list(measurements.findings)
    if used.series:
        stations, of_dates = without_misdated(used.series)
        notes += [*of_dates, *thin_solutions(stations)]
        used = replace(used, series=stations)
    is_overruled = Kind.EARTHQUAKE in rules.policy.accepted
    events, trajectories = _events_and_trajectories(used, is_overruled, spread)
    used = replace(used, observations=list(map(events.redated, used.observations)), earthquakes=events.fitted)
    if measurements.shows_height_changes and not rules.moves_heights:
        text = "The files' heights are not used, and the model moves none. time.moves_heights = true changes that."
        notes.append(Finding(Kind.HEIGHTS, text))

    of_components: list[Finding] = []
    components = plan_components(used, trajectories, events.tabled, grids, rules, spread, of_components)
    fits = {fit.series.name: fit for fit in components.trajectories.fits}
    left_out |= {series.name: f"under {FEWEST_ROWS} rows" for series in used.series if series.name not in fits}
    whole = [without_straddling(series, events.fitted) for series in used.series]
    whole = [with_outliers(series, fits[series.name]) if series.name in fits else series for series in whole]
    found = surprises(components, rules.moves_heights)

    findings = [
        Finding(Kind.EARTHQUAKE, surprise.text if is_overruled else f"{surprise.text} {surprise.effect}")
        for surprise in found
    ]
    findings += [*events.findings, *notes, *_left_out_findings(left_out), *notes_on(whole, list(fits.values()))]
    stations_table = _stations(measurements, components.plans, list(fits.values()), left_out)
    held = [plan.time.earthquake for plan in components.plans if isinstance(plan.time, Step)]
    unheld = [*components.unheld, *(quake for quake in events.unfitted if _reaches_into(quake, grids.outer))]
    scope = Scope(
        _coverage(stations_table, grids.outer, rules),
        _years_observed(list(fits.values()), rules),
        tuple(sorted([*held, *unheld], key=lambda earthquake: earthquake.year)),
        () if is_overruled else tuple(found),
    )
    excluded = measurements.only(rules.screen.exclude)
    return Plan(
        replace(used, series=whole),
        rules,
        stations_table,
        [METHOD],
        METHOD,
        [*findings, *of_components],
        displacements=components.plans,
        scope=scope,
        trajectories=components.trajectories.fits,
        terms=components.trajectories.times,
        events=events,
        surprises=found,
        excluded_series=[series for series in excluded.series if series.lies_in(grids.outer)],
        strays=components.strays,
    )


def _events_and_trajectories(given: Measurements, is_overruled: bool, spread: Spread) -> tuple[Events, Trajectories]:
    """Hold the list to the series, and fit them. A builder who accepts `earthquake` says that no shared step is one."""
    usable = (series.used for series in given.series)
    tracks = [Track.of(series) for series in usable if len(series.years) >= FEWEST_ROWS]
    steps = shared_steps(tracks) if tracks else []
    while True:
        events = choose_events(given.earthquakes, given.jumps.keys(), tracks, steps, adds_found=not is_overruled)
        trajectories = fit_trajectories(given.series, events.fitted, spread, events.tabled)
        # A fast decay can look like one more step, until it is fitted.
        false_spans = [quake.span_years for quake in events.fitted if quake.is_found and not trajectories.show(quake)]
        true_steps = [step for step in steps if (step.first_year, step.last_year) not in false_spans]
        if len(true_steps) == len(steps):
            return events, trajectories
        steps = true_steps


def _reaches_into(earthquake: Earthquake, extent: GridSpec) -> bool:
    west, south, east, north = extent.bounds_deg
    lon_deg = np.clip(extent.unwrap(np.array(earthquake.lon_deg)), west, east)
    return bool(earthquake.reaches(np.clip(np.array(earthquake.lat_deg), south, north), lon_deg))


def _in_use(measurements: Measurements, extent: GridSpec, excluded: list[str]) -> tuple[Measurements, dict[str, str]]:
    """Return the measurements that may shape the model, and why each other station may not.

    A series outside the grid may lie on another plate.
    """
    stations_inside(measurements.places, extent)
    inside = [series for series in measurements.series if series.lies_in(extent)]
    outside = sorted(series.name for series in measurements.series if not series.lies_in(extent))
    in_grid = replace(measurements, series=inside, series_rows=None)
    reasons = dict.fromkeys(outside, "outside the grid")
    reasons |= dict.fromkeys(in_grid.only(excluded).places["name"], "listed in screen.exclude")
    return in_grid.without(excluded), reasons


def _left_out_findings(reasons: dict[str, str]) -> Iterator[Finding]:
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        yield Finding(Kind.LEFT_OUT, f"Left out {counted(len(names), 'station')} ({reason}): {list_names(names)}.")


def _stations(
    measurements: Measurements,
    displacements: Sequence[DisplacementPlan],
    trajectories: Sequence[Trajectory],
    left_out: dict[str, str],
) -> pd.DataFrame:
    """Return a row for each station: where it is, what it informs, and why not if it informs nothing."""
    table = measurements.places.drop_duplicates("name", ignore_index=True)
    names = table["name"]
    informers = {component.time.name: set(component.stations["name"]) for component in displacements}
    table["informs"] = [", ".join(time for time in informers if name in informers[time]) for name in names]
    table["excluded"] = table["informs"] == ""

    reasons: dict[str, str] = {}
    for network in filter(None, (component.network for component in displacements)):
        reasons |= dict(zip(network.excluded["name"], network.excluded["exclusion_reason"], strict=True))
    reasons |= left_out
    table["exclusion_reason"] = [
        reasons.get(name, "it informs no component") if is_excluded else ""
        for name, is_excluded in zip(names, table["excluded"], strict=True)
    ]

    rows = {series.name: len(series.years) for series in measurements.series}
    table["rows"] = names.map(rows).fillna(0).astype(int)
    table["first_year"] = names.map({fit.series.name: fit.series.years[0] for fit in trajectories}).astype(float)
    table["last_year"] = names.map({fit.series.name: fit.series.years[-1] for fit in trajectories}).astype(float)
    outliers = {fit.series.name: fit.is_outlier.sum() for fit in trajectories}
    table["outliers"] = names.map(outliers).fillna(0).astype(int)
    return table


def _coverage(stations: pd.DataFrame, extent: GridSpec, rules: Rules) -> Coverage:
    kept_deg = places(stations[~stations["excluded"]])
    sites_deg = distinct_places(*kept_deg, SAME_SITE_M)
    if len(sites_deg[0]) == 1:
        sites_deg = kept_deg
    return Coverage(NestedGrids.of(extent), *kept_deg, rules.extrapolation_distance_m(nearest_distances_m(*sites_deg)))


def _years_observed(trajectories: Sequence[Trajectory], rules: Rules) -> Velocity:
    """Return the config's years or else the series'. A solution stands for the days around its date."""
    starts = [float(fit.series.years[~fit.is_outlier][0]) - _HALF_WEEK_YEARS for fit in trajectories]
    ends = [float(fit.series.years[~fit.is_outlier][-1]) + _watched_after_years(fit.series) for fit in trajectories]
    return Velocity.watched(rules.first_year, rules.last_year).or_between(starts + ends)


def _watched_after_years(series: Series) -> float:
    """Return how long a solution runs on after its date, less what a route allows. An earthquake may strike then."""
    runs_on_years = min(series.interval_years, 7 * DAY_YEARS) / 2 + 0.51 * DAY_YEARS  # its date may be a day's start
    return max(runs_on_years - SAME_EPOCH_YEARS, 0)
