"""What `init` tells of its choices."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datumgrid.errors import counted, list_names
from datumgrid.fitting.layout.costs import describe_cost
from datumgrid.fitting.network import Network
from datumgrid.fitting.proposal import Proposal, Saving, converter_nodes
from datumgrid.geodesy.epochs import DAY_YEARS, format_date
from datumgrid.model.deformation import METHOD
from datumgrid.model.measurements import Measurements, StationData
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.project.sources import Sources

_DAILY_DAYS = 0.9
_WEEKLY_DAYS = 5


def describe_choices(proposal: Proposal, data: StationData, sources: Sources, has_sigmas: bool) -> list[str]:
    """Return a line on each thing that was chosen, and why."""
    stations = data.stations
    spec = proposal.grids.outer
    lines = [f"Stations: {proposal.stations:,}, typically {proposal.gap_m / 1000:,.2f} km from the nearest other."]
    if stations.is_deformation:
        lines += _of_series_and_events(stations)
    extent = f"Extent:   {spec.bounds_deg.describe()}, which is the stations with a margin"
    if proposal.remote:
        extent += f", less {len(proposal.remote):,} far from the rest: {list_names(proposal.remote)}"
    lines.append(f"{extent}.")
    size = f"{spec.rows:,} x {spec.columns:,} nodes"
    lines.append(f"Spacing:  {spec.spacing_arcsec:g} arc-seconds, {proposal.spacing_reason}; {size}.")

    if proposal.saving:
        lines.append(_of_subgrids(proposal.grids, proposal.saving))
    if stations.benchmarks:
        lines += _of_a_geoid(proposal.grids, stations)
    if proposal.network:
        lines += _of_methods(proposal, proposal.network)
    if has_sigmas:
        lines.append(
            "Weights:  the stations' own sigmas, scaled by the data. Set use_sigmas = false for equal weights."
        )
    if data.hold_out:
        held = counted(len(data.hold_out), "station")
        lines.append(f"Held out: {held}, as check points. The config lists their names.")
    if proposal.moves_heights:
        lines.append("Heights:  they move too. Set time.moves_heights = false to hold them still.")
    elif stations.is_deformation:
        lines.append("Heights:  they stay still.")
    elif sources.has_velocities:
        lines.append("Time:     it will hold velocities. Heights stay still, unless you set time.moves_heights.")
    lines.append(f"Schedule: `serve` looks {schedule_for(stations).reason}. Set run.cron to change that.")
    return lines


class Schedule(NamedTuple):
    """A cron expression, and why it suits."""

    cron: str
    reason: str


def schedule_for(stations: Measurements) -> Schedule:
    """Return a schedule that looks a few times between one set of coordinates and the next."""
    intervals_days = [series.interval_years / DAY_YEARS for series in stations.series if len(series.years) > 1]
    if not intervals_days:
        return Schedule("0 2 * * *", "once a day, as such tables seldom change")
    days = float(np.median(intervals_days))
    if days < _DAILY_DAYS:
        return Schedule("0 * * * *", "every hour, as there are several rows a day")
    if days < _WEEKLY_DAYS:
        return Schedule("0 */6 * * *", "four times a day, as the rows are a day or a few apart")
    return Schedule("0 2 * * *", f"once a day, as the rows are {days:,.0f} days apart")


def _of_series_and_events(stations: Measurements) -> Iterator[str]:
    if stations.series:
        years = np.concatenate([series.years for series in stations.series])
        yield f"Series:   {len(years):,} rows, from {format_date(years.min())} to {format_date(years.max())}."
    listed = list_names(stations.earthquakes) or "none listed; the build finds any that the series show"
    yield f"Events:   {listed}."
    if not stations.series and not stations.steady:
        yield "Motion:   jumps alone. Give --velocities or --series for the steady motion too."


def _of_a_geoid(grids: NestedGrids, stations: Measurements) -> Iterator[str]:
    assert stations.benchmarks is not None
    if grids.is_nested:
        yield f"Sub-grids: {len(grids.specs) - 1:,}, where the marks are dense. That makes {grids.size:,} nodes in all."
    undulation_m = stations.benchmarks.table["up_m"].median()
    yield f"Geoid:    about {abs(undulation_m):,.2f} m {'above' if undulation_m > 0 else 'below'} the ellipsoid."
    if stations.base_geoid is None:
        yield "Base:     none. That serves a building site or a town; for a region, give --geoid."


def _of_subgrids(grids: NestedGrids, saving: Saving) -> str:
    counts = Counter(spec.spacing_arcsec for spec in grids.specs[1:])
    listed = ", ".join(f"{count} of {spacing:g}″" for spacing, count in counts.items())
    uniform = saving.uniform
    return (
        f"Sub-grids: {listed}. That makes {grids.size:,} nodes in all, and saves {1 - grids.size / uniform.size:.0%} "
        f"of the {uniform.size:,} of one {uniform.spacing_arcsec:g}″ grid. Reading them adds about {saving.loss:.1%} "
        f"to the error, against {saving.uniform_loss:.1%}."
    )


def _of_methods(proposal: Proposal, network: Network) -> Iterator[str]:
    most_nodes = converter_nodes(network)
    verb = "will fit" if proposal.grids.size <= most_nodes else "will not fit"
    yield f"Page:     converter.html {verb}: it holds up to {max(most_nodes, 0):,} nodes."

    others = [method for method in proposal.methods if method != METHOD]
    if others:
        named = others[0] if len(others) == 1 else f"{len(others)} others"
        yield f"Methods:  {METHOD}, which is recommended unless it is clearly beaten, and {named} to compare."
    else:
        yield f"Methods:  {METHOD}."
    yield f"Cost:     {describe_cost(proposal.stations, proposal.grids.size, proposal.methods, network.uses_heights)}."
