"""Holding all that a table says of itself to what a run assumes. Every command that reads points comes through here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.findings import Kind
from datumgrid.geodesy.local_axes import to_local
from datumgrid.geodesy.projection import BAND_EDGES_DEG
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.georeference.assumptions import (
    IN_ONE_FRAME,
    Assumed,
    against_epoch,
    against_frame,
    against_own_epochs,
    against_plate,
    against_projection,
)
from datumgrid.io.points.georeference.claims import Claim, Source, claims_of
from datumgrid.io.points.georeference.epochs import NOTICEABLE_YEARS, stated_years, used_columns
from datumgrid.io.points.georeference.placing import Positions
from datumgrid.io.points.georeference.second_table import check_second_table
from datumgrid.io.points.georeference.zones import bands_of
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.parse.velocities import rate_columns, read_rates
from datumgrid.io.points.table import matching

_NOTICEABLE_M = 0.001
_BAND_SLACK_DEG = 0.05  # a survey that runs a little over a band's edge keeps its letter


def check_claims(points: Points, positions: Positions, assumed: Assumed) -> list[Claim]:
    """Find where a table names a frame, a zone, a band or an epoch other than its run's. Returns all that it claims."""
    layout = points.layout
    claims = claims_of(points, assumed.frames)
    if assumed.holds_both_frames:  # what its titles say of the other frame is true as well
        of_the_other = replace(assumed, frame=assumed.other, other=assumed.frame)
        claims = [each for each in claims if each.source is Source.HEADING or not of_the_other.agrees_with(each)]
    found = [*against_frame(claims, assumed), *against_plate(claims, assumed)]
    if positions.projection and "zone" not in layout.found:  # with that column, each point was read in its own
        found += against_projection(
            [claim for claim in claims if claim.column not in layout.picks], positions.projection
        )
    has_one_epoch = assumed.side not in IN_ONE_FRAME  # a velocity or a jump holds at any, and a series has its own
    if has_one_epoch and "epoch" not in layout.found:  # a solution's own epochs say more than its notes
        found += against_epoch(claims, assumed)
    named = set()
    for what, finding in found:
        if what not in named:
            named.add(what)
            layout.find(finding.kind, finding.text)

    if positions.projection:
        _check_bands(points, positions.lat_deg)
    if has_one_epoch:
        check_second_table(points, positions.lat_deg, positions.lon_deg)
    if has_one_epoch and not any(claim.record for claim in claims):  # in our own result, the epochs are the input's
        _check_epochs_in_columns(points, assumed)
    return claims


def epoch_columns_of(points: Points) -> list[int]:
    """Return the columns that are headed as the coordinates' epoch, which a day of survey need not be."""
    layout = points.layout
    return [
        index
        for index in used_columns(points, "")
        if index == layout.found.get("epoch") or parse_heading(layout.stated_as(index)).when == "epoch"
    ]


def _check_bands(points: Points, lat_deg: Floats) -> None:
    if (bands := bands_of(points)) is None:
        return
    is_south = lat_deg < BAND_EDGES_DEG[bands] - _BAND_SLACK_DEG
    is_north = lat_deg > BAND_EDGES_DEG[bands + 1] + _BAND_SLACK_DEG
    if len(rows := np.flatnonzero((is_south | is_north) & (bands >= 0))):
        lines = points.layout.totals.spread("bands", points.lines[rows].astype(float))
        points.layout.find(
            Kind.ZONE,
            f"the northings of {counted(lines.count, 'point')} are not in the band of latitude that their zone's "
            f"letter names, first on {points.problems().place} {lines.least:.0f}. Correct the one that is wrong.",
            "bands",
        )


def _check_epochs_in_columns(points: Points, assumed: Assumed) -> None:
    layout = points.layout
    if not assumed.has_one_real_epoch:
        return
    columns = used_columns(points, "")
    epochs = epoch_columns_of(points)
    dates = columns if assumed.heeds_dates else []
    of_the_goal = [] if assumed.column is None else used_columns(points, assumed.column)
    for index in epochs or dates:
        if index in of_the_goal or layout.is_passed(index):
            continue
        years = stated_years(points, index, assumed.frame)
        topic = f"epochs {index}"
        spread = layout.totals.spread(topic, years[~np.isnan(years)])
        column = f"column:{layout.headings[index]}" if len(columns) > 1 else "column"
        if finding := against_own_epochs(spread, column, assumed, are_dates=not epochs):
            layout.find(finding.kind, finding.text, topic)


def check_own_velocities(
    points: Points, positions: Positions, years: Floats | float, applied_m: Callable[[], Floats | None]
) -> None:
    """Find velocities of the file's own that would move its points otherwise than the run does.

    `years` is the time that the run spans, and `applied_m` gives the motion that it applied, east, north and up.
    """
    layout = points.layout
    if np.max(np.abs(years)) <= NOTICEABLE_YEARS:
        return
    by_how_much = ""
    try:
        columns = {axis: index for axis, index in rate_columns(points).items() if not layout.is_passed(index)}
        if not ({"east", "north"} <= columns.keys() or {"x", "y", "z"} <= columns.keys()):
            return
        if not any(matching(points.table.text(index), "^[^eE]*[1-9]").any() for index in columns.values()):
            return  # zeros stand for none
        rates = read_rates(points, None)
    except InputError:
        pass  # velocities that cannot be read are still passed over
    else:
        if (motion_m := applied_m()) is not None:
            own = rates.m_per_year
            if rates.is_geocentric:
                own = to_local(positions.lat_deg, positions.lon_deg, own.T)
            gaps_m = np.sqrt(np.nansum((own * years - motion_m) ** 2, axis=0))
            if (largest_m := layout.totals.spread("velocities", gaps_m).largest) <= _NOTICEABLE_M:
                return
            by_how_much = f", which puts them up to {largest_m * 1000:,.0f} mm from where their own would"
    layout.find(
        Kind.OWN_VELOCITIES,
        f"its own velocities are not applied: the points move with the release's{by_how_much}. "
        "To use them, make a model of them with init --velocities.",
        "velocities",
    )
