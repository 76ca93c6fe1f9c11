"""From trajectories and tables to the plans of the components, which together follow every good station."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.cores import Spread
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.displacements import DisplacementPlan, Surface, plan_displacement
from datumgrid.fitting.motion.blunders import Screened, fitted_without, screen, without_blunders
from datumgrid.fitting.motion.coefficients import coefficients_of
from datumgrid.fitting.motion.settling import settle, sharpened, with_known_jumps
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.fitting.settings import Rules
from datumgrid.model.measurements import Measurements, station_key
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import Observations
from datumgrid.model.time_functions import Constant, Decay, Earthquake, Step, Undulation, Velocity

_SHARPENINGS = 3
_SHARPER_SHARE = 0.85
_SHARPER_STATIONS = 0.1
_WORTH_SHARPENING_M = 0.003


@dataclass(frozen=True)
class Components:
    """The components' plans, and the trajectories with the terms that those will have at each station."""

    plans: list[DisplacementPlan]
    surfaces: list[Surface]
    trajectories: Trajectories
    unheld: list[Earthquake]
    strays: list[set[str]] = field(default_factory=list)  # the stations that go their own way: across, and in height


def plan_components(
    measurements: Measurements,
    trajectories: Trajectories,
    tabled: Collection[Earthquake],
    grids: NestedGrids,
    rules: Rules,
    spread: Spread,
    findings: list[Finding],
) -> Components:
    """Screen what the stations show of each component, and plan its fit."""
    screen_one = partial(_screened, grids, rules, _years_of(trajectories))
    known = {Step(earthquake): screen_one(measurements.jumps[earthquake]).surface for earthquake in tabled}
    trajectories = with_known_jumps(trajectories, known)

    def observed(fits: Trajectories, notes: list[Finding]) -> tuple[list[Observations], list[Earthquake]]:
        return coefficients_of(measurements, fits, tabled, rules.methods.global_station_limit, notes)

    of_coefficients: list[Finding] = []
    components, unheld = observed(trajectories, of_coefficients)
    screened = list(spread(screen_one, components))
    best = trajectories
    for _ in range(_SHARPENINGS if any(isinstance(time, Decay) for time in trajectories.times) else 0):
        sharper = sharpened(trajectories, screened, known)
        if not _is_much_sharper(sharper, best):
            break
        best = sharper
        of_coefficients = []
        components, unheld = observed(best, of_coefficients)
        screened = list(spread(screen_one, components))
    findings += of_coefficients

    plans = []
    for result in screened:
        findings += _blunder_findings(result)
        clean = without_blunders(result.observations, result.is_blunder)
        plan = plan_displacement(clean, grids, rules, findings, is_screened=bool(trajectories.fits))
        plans.append(replace(plan, components_in_all=len(screened)))
    surfaces = [result.surface for result in screened]
    if not trajectories.fits:
        return Components(plans, surfaces, trajectories, unheld)
    settled = settle(best, screened, measurements.jumps)
    plans = [replace(plan, anchors=settled.anchors(plan.time)) for plan in plans]
    return Components(plans, surfaces, settled.trajectories, unheld, settled.strays)


def _is_much_sharper(new: Trajectories, old: Trajectories) -> bool:
    """Return whether the stations know some term much better, where they knew it noticeably badly."""
    new_m, old_m = (np.array([fit.sigmas_m[0] for fit in fits.fits]) for fits in (new, old))
    spans = np.array([[np.ptp(time.factor(fit.series.years[[0, -1]])) for time in new.times] for fit in new.fits])
    has_gained = (new_m < _SHARPER_SHARE * old_m) & (np.nan_to_num(old_m, posinf=0) * spans > _WORTH_SHARPENING_M)
    return bool((has_gained.sum(axis=0) > _SHARPER_STATIONS * np.isfinite(old_m).sum(axis=0)).any())


def _years_of(trajectories: Trajectories) -> Floats:
    return np.array([year for fit in trajectories.fits for year in fit.series.years[[0, -1]]])


def _screened(grids: NestedGrids, rules: Rules, years: Floats, observations: Observations) -> Screened:
    """Screen one component. A table of velocities has the screen of any velocity model."""
    time = observations.time
    assert not isinstance(time, Constant | Undulation)
    names = observations.table["name"]
    has_series = len(years) > 0

    def plan_of(kept: Observations) -> DisplacementPlan:
        return plan_displacement(kept, grids, rules, [], is_screened=has_series)

    if not rules.screen.enabled or (isinstance(time, Velocity) and not has_series):
        return fitted_without(observations, plan_of, np.zeros((2, len(names)), bool))
    scale = 1.0 if isinstance(time, Step) else float(np.ptp(time.factor(years)))
    is_kept = names.map(station_key).isin(list(map(station_key, rules.screen.keep))).to_numpy()
    return screen(observations, plan_of, scale, is_kept)


def _blunder_findings(screened: Screened) -> list[Finding]:
    observations = screened.observations
    names = observations.table["name"].to_numpy()
    unit = f"mm{observations.time.per_time}"
    findings = []
    for axis, what in enumerate(("", " in height")):
        rows = np.flatnonzero(screened.is_blunder[axis] & (~screened.is_blunder[0] if axis else True))
        if len(rows):
            listed = list_names(f"{names[row]} ({screened.misses_m[axis, row] * 1000:,.0f} {unit})" for row in rows)
            text = f"Left out of '{observations.time.name}'{what}, as far from what all the neighbours show: {listed}."
            findings.append(Finding(Kind.BLUNDER, text))
    return findings
