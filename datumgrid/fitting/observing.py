"""From measurements to a plan: the Helmert fit and its cleaning, or the stations' trajectories."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from datumgrid.cores import Spread
from datumgrid.errors import InputError, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.geoid.planning import plan_geoid
from datumgrid.fitting.motion_planning import plan_sum
from datumgrid.fitting.network import fit_network
from datumgrid.fitting.plan import Plan
from datumgrid.fitting.residuals import affordable_methods, plan_residuals
from datumgrid.fitting.settings import Rules, ScreenSettings
from datumgrid.fitting.witnesses.testimony import findings_of
from datumgrid.model.geoid_grid import METHOD
from datumgrid.model.measurements import Measurements
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.time_functions import Constant, Velocity
from datumgrid.names import name_key


def observe(measurements: Measurements, grids: NestedGrids, rules: Rules, spread: Spread) -> Plan:
    """Find what the stations show of each component, and plan its fit.

    A strict policy refuses here what it would refuse of the Helmert fits, before any grid is made.
    """
    if measurements.is_deformation:
        plan = plan_sum(measurements, grids, rules, spread)
    elif measurements.benchmarks:
        geoid = plan_geoid(measurements, grids, rules)
        findings = [*measurements.findings, *geoid.marks.findings]
        plan = Plan(measurements, rules, geoid.marks.table, [METHOD], METHOD, findings, geoid=geoid)
    else:
        plan = _plan_helmert_and_residuals(measurements, grids, rules, spread)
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


def _plan_helmert_and_residuals(measurements: Measurements, grids: NestedGrids, rules: Rules, spread: Spread) -> Plan:
    observations = measurements.steady
    assert observations is not None
    if rules.moves_heights and isinstance(observations.time, Velocity) and observations.table["up_m"].isna().all():
        raise InputError(f"{observations.origin} has no up velocities. Add them, or leave out time.moves_heights.")
    network = fit_network(observations, rules)
    findings = [*measurements.findings, *network.findings]
    residuals = plan_residuals(network, grids, rules, findings)
    methods, preferred = affordable_methods(len(residuals.sites), rules.methods, findings)
    if isinstance(observations.time, Constant):
        residuals = residuals.with_heights(methods, spread)
    return Plan(measurements, rules, network.stations, methods, preferred, findings, residuals)
