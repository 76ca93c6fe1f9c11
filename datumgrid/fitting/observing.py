"""From measurements to a plan: the Helmert fit and its cleaning, or the stations' trajectories."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from datumgrid.cores import Spread
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.displacements import SAME_SITE_M, DisplacementPlan, plan_displacements
from datumgrid.fitting.merging import distinct_places, nearest_distances_m
from datumgrid.fitting.motion.surprises import surprises
from datumgrid.fitting.motion.trajectories import fit_trajectories
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.fitting.network import fit_network
from datumgrid.fitting.plan import Plan
from datumgrid.fitting.residuals import affordable_methods, plan_residuals, stations_inside
from datumgrid.fitting.settings import Rules, ScreenSettings
from datumgrid.fitting.witnesses.testimony import findings_of
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.model.coverage import Coverage
from datumgrid.model.deformation import METHOD, Scope
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.measurements import Measurements
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places
from datumgrid.model.time_functions import Velocity
from datumgrid.names import name_key

_HALF_WEEK_YEARS = 4 * DAY_YEARS


def observe(measurements: Measurements, grids: NestedGrids, rules: Rules, spread: Spread) -> Plan:
    """Find what the stations show of each component, and plan its fit.

    A strict policy refuses here what it would refuse of the Helmert fits, before any grid is made.
    """
    if measurements.is_deformation:
        plan = _plan_sum(measurements, grids, rules, spread)
    else:
        plan = _plan_helmert_and_residuals(measurements, grids, rules)
    of_witnesses = findings_of(plan.testimonies)
    if rules.policy.strict:
        rules.policy.enforce(of_witnesses)
    return replace(plan, findings=[*of_witnesses, *plan.findings])


def unknown_names(stations: Measurements, screen: ScreenSettings, hold_out: Sequence[str] = ()) -> Iterator[Finding]:
    """Find the names in the settings that no station has. The screen may name one that only one frame's files have."""

    def in_no_file(names: Sequence[str]) -> list[str]:
        return [name for name in stations.unknown(names) if name_key(name) not in stations.unpaired_keys]

    if unknown := in_no_file(screen.keep):
        yield Finding(Kind.STATIONS, f"screen.keep names no station: {list_names(unknown)}.")
    if unknown := in_no_file(screen.exclude):
        text = (
            f"screen.exclude names no station: {list_names(unknown)}. If that is misspelt, a bad station stays in. "
            "Correct the name or remove it."
        )
        yield Finding(Kind.UNKNOWN_STATION, text)
    if unknown := stations.unknown(hold_out):
        yield Finding(Kind.STATIONS, f"validation.hold_out names no station: {list_names(unknown)}.")


def _plan_helmert_and_residuals(measurements: Measurements, grids: NestedGrids, rules: Rules) -> Plan:
    observations = measurements.steady
    assert observations is not None
    if rules.moves_heights and isinstance(observations.time, Velocity) and observations.table["up_m"].isna().all():
        raise InputError(f"{observations.origin} has no up velocities. Add them, or leave out time.moves_heights.")
    network = fit_network(observations, rules)
    findings = [*measurements.findings, *network.findings]
    residuals = plan_residuals(network, grids, rules, findings)
    methods, preferred = affordable_methods(len(residuals.sites), rules.methods, findings)
    return Plan(measurements, rules, network.stations, methods, preferred, findings, residuals)


def _plan_sum(measurements: Measurements, grids: NestedGrids, rules: Rules, spread: Spread) -> Plan:
    used, left_out = _in_use(measurements, grids.outer, rules.screen.exclude)
    trajectories = fit_trajectories(used.series, used.earthquakes, spread)
    left_out |= trajectories.left_out
    found = surprises(trajectories.fits)
    is_overruled = Kind.EARTHQUAKE in rules.policy.accepted

    findings = [
        Finding(Kind.EARTHQUAKE, surprise.text if is_overruled else f"{surprise.text} {surprise.effect}")
        for surprise in found
    ]
    findings += measurements.findings
    findings += _left_out_findings(left_out)
    findings += trajectories.findings
    if measurements.shows_height_changes and not rules.moves_heights:
        text = "The files' heights are not used, and the model moves none. time.moves_heights = true changes that."
        findings.append(Finding(Kind.HEIGHTS, text))

    displacements = plan_displacements(used, trajectories, grids, rules, findings)
    stations = _stations(measurements, displacements, trajectories.fits, left_out)
    scope = Scope(
        _coverage(stations, grids.outer, rules),
        _years_observed(trajectories.fits, rules),
        tuple(measurements.earthquakes),
        () if is_overruled else tuple(found),
    )
    return Plan(
        used,
        rules,
        stations,
        [METHOD],
        METHOD,
        findings,
        displacements=displacements,
        scope=scope,
        trajectories=trajectories.fits,
        terms=trajectories.times,
    )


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
    starts = [float(fit.series.years[0]) - _HALF_WEEK_YEARS for fit in trajectories]
    ends = [float(fit.series.years[-1]) + _HALF_WEEK_YEARS for fit in trajectories]
    return Velocity.watched(rules.first_year, rules.last_year).or_between(starts + ends)
