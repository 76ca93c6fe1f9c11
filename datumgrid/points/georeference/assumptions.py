"""Holding all that a file says of itself to what a run assumes. Every command that reads points comes through here."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.geodesy import itrf
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.epochs import format_year
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import to_local
from datumgrid.geodesy.projection import BAND_EDGES_DEG, Projection
from datumgrid.points.columns.headings import parse_heading
from datumgrid.points.georeference.claims import Claim, Source, claims_of
from datumgrid.points.georeference.epochs import NOTICEABLE_YEARS, differs, stated_years, used_columns
from datumgrid.points.georeference.placing import Positions
from datumgrid.points.georeference.zones import bands_of
from datumgrid.points.parse.points import Points
from datumgrid.points.parse.velocities import rate_columns, read_rates

_NOTICEABLE_M = 0.001
_BAND_SLACK_DEG = 0.05  # a survey that runs a little over a band's edge keeps its letter
_ONE_CAMPAIGN_YEARS = 0.1
_IN_ONE_FRAME = "velocities", "series", "events"


@dataclass(frozen=True)
class Assumed:
    """What a run takes a file's coordinates to be, and how its user can say otherwise."""

    frame: Frame
    other: Frame  # the one at the other end of the run
    if_other: str  # the advice for a file that names that one
    side: str = ""  # in a build: the config's section for the file
    goal: str = ""  # in a transformation: what follows --to
    column: str | None = None  # the heading of the column that the run takes epochs from, or "" for the usual ones
    years: Floats | None = None  # the points' own epochs, where the run starts from those
    heeds_dates: bool = False  # a day of survey is the epoch only if the user's frame is not a release's own

    def advice_for_frame(self, name: str, crs: str) -> str:
        if name.startswith("the ellipsoid"):
            return "Find out which datum the file is in."
        if self.side:
            flag = "--crs" if self.side in _IN_ONE_FRAME else f"--{self.side}-crs"
            return f"To follow the file, give {flag} {crs}. In a config, that is the key crs under [{self.side}]."
        if itrf.realisation_named(name):
            own = "column" if self.years is not None else "EPOCH"
            return f"To follow the file, give --from {shlex.quote(f'{name}@{own}')} --to {self.goal}."
        return (
            f"To follow the file, give --from {shlex.quote(name)} --to {self.goal}, "
            "with a release or a --model that joins them."
        )

    def advice_for_epoch(self, epoch: str) -> str:
        if not self.side:
            return f"To follow the file, give --from {shlex.quote(f'{self.frame.name}@{epoch}')} --to {self.goal}."
        flag = "" if epoch.startswith("column") else f", or give --{self.side}-epoch {epoch}"
        return f"Check epoch_year under [{self.side}]{flag}."


def check_claims(points: Points, positions: Positions, assumed: Assumed) -> None:
    """Warn wherever a file names a frame, a zone, a band or an epoch other than the one that it was read in."""
    claims = claims_of(points, (assumed.frame, assumed.other))
    _check_frames(points, claims, assumed)
    if positions.projection:
        _check_projection(points, claims, positions.projection)
        _check_bands(points, positions.lat_deg)
    if assumed.side not in _IN_ONE_FRAME:  # a velocity or a jump is the same at any epoch, and a series has its own
        _check_epochs_in_words(points, claims, assumed)
        _check_epochs_in_columns(points, assumed)


def _note_once(points: Points, claim: Claim, what: str, message: str) -> None:
    """Warn of a claim, unless the file has drawn a warning for naming the same thing already."""
    layout = points.layout
    if what not in layout.evidence.carried.named:
        layout.evidence.carried.named.add(what)
        where = f"in the column {layout.quote(claim.column or 0)}, " * (claim.source is Source.COLUMN)
        layout.note(f"{where}{claim.text[:80]!r} {message}")


def _check_frames(points: Points, claims: list[Claim], assumed: Assumed) -> None:
    frame, other = assumed.frame, assumed.other

    def agrees(claim: Claim) -> bool:
        return any(each.fit(frame) >= max(Fit.FAMILY, each.fit(other)) for each in claim.datums)

    def is_excused(claim: Claim, datum: Mention) -> bool:
        # The heading of a coordinate is nearer to it than a title is. And processing notes name many ITRFs in passing.
        is_in_passing = not claim.is_explicit and bool(itrf.realisation_named(datum.name))
        return claim.source is Source.TITLE and (Source.HEADING in agreeing or (is_in_passing and bool(agreeing)))

    agreeing = {claim.source for claim in claims if agrees(claim)}
    for claim in (each for each in claims if not agrees(each)):
        for datum in (each for each in claim.datums if not is_excused(claim, each)):
            if datum.fit(other) > max(datum.fit(frame), Fit.SAYS_NOTHING):
                name, advice = other.name, assumed.if_other
            elif datum.fit(frame) == Fit.NONE:
                name, advice = datum.name, assumed.advice_for_frame(datum.name, datum.crs_texts[0])
            else:
                continue
            _note_once(points, claim, name, f"names {name}, but the points were read as {frame.name}. {advice}")
            break


def _check_projection(points: Points, claims: list[Claim], projection: Projection) -> None:
    """Hold the zones and the projected CRSs that a file names to the one that it was read in."""
    layout, zone = points.layout, projection.utm_zone
    if "zone" in layout.found:  # each point was read in its own
        return
    for claim in claims:
        codes = [code for code, each in claim.projections if not _is_same_map(each, projection)]
        zones = [_signed(*each, zone) for each in claim.zones] if zone else []
        if codes and len(codes) == len(claim.projections):
            named, option = parse_crs(codes[0]).name, codes[0]
        elif zones and zone not in zones:
            named = f"zone {abs(zones[0])}" + " south" * (zones[0] < 0)
            option = f"EPSG:{(32600 if zones[0] > 0 else 32700) + abs(zones[0])}"
        else:
            continue
        doubt = f"names {named}, but the projection is {projection.name}."
        if claim.source is not Source.HEADING:
            _note_once(points, claim, named, f"{doubt} To follow the file, name {option} as its projection.")
        elif claim.column not in layout.picks:
            keep = layout.option({layout.found[role]: role for role in ("easting", "northing")})
            raise layout.refusal(
                f"{claim.text[:80]!r} {doubt} Name that zone's projection or, if the heading is wrong, add {keep}."
            )


def _is_same_map(first: Projection, second: Projection) -> bool:
    if first.utm_zone or second.utm_zone:
        return first.utm_zone == second.utm_zone and first.unit_m == second.unit_m
    return bool(first.crs.coordinate_operation == second.crs.coordinate_operation) and first.unit_m == second.unit_m


def _signed(number: int, letter: str, own_zone: int | None) -> int:
    """Return a zone, negative in the south. S is the south to some and a northern band to others."""
    is_south = (own_zone or 0) < 0 if letter in ("", "S") else letter in ("SOUTH", "ใต้") or letter < "N"
    return -number if is_south else number


def _check_bands(points: Points, lat_deg: Floats) -> None:
    if (bands := bands_of(points)) is None:
        return
    is_off = (lat_deg < BAND_EDGES_DEG[bands] - _BAND_SLACK_DEG) | (
        lat_deg > BAND_EDGES_DEG[bands + 1] + _BAND_SLACK_DEG
    )
    if len(rows := np.flatnonzero(is_off & (bands >= 0))):
        lines = points.layout.evidence.spread("bands", points.lines[rows].astype(float))
        points.layout.note(
            f"the northings of {counted(lines.count, 'point')} are not in the band of latitude that their zone's "
            f"letter names, first on {points.problems().place} {lines.least:.0f}. Check them.",
            "bands",
        )


def _check_epochs_in_words(points: Points, claims: list[Claim], assumed: Assumed) -> None:
    frame = assumed.frame
    years = frame.epoch_year if assumed.years is None else assumed.years
    if years is None or "epoch" in points.layout.found:  # a solution's own epochs say more than its notes
        return
    taken = f"{frame.name} at {format_year(years)}" if isinstance(years, float) else "each at its own date"
    for claim in claims:
        if (epochs := claim.epochs) and all(differs(text, year, years, frame) for text, year in epochs):
            epoch = format_year(epochs[0][1])
            doubt = (
                f"gives the epoch {epoch}, but the points were read as {taken}. The ground moves centimetres a year."
            )
            _note_once(points, claim, epoch, f"{doubt} {assumed.advice_for_epoch(epoch)}")


def _check_epochs_in_columns(points: Points, assumed: Assumed) -> None:
    layout, frame = points.layout, assumed.frame
    if assumed.years is not None or not (frame.epoch_year or itrf.realisation(frame.declared)):
        return
    columns = used_columns(points, "")
    epochs = [
        at for at in columns if at == layout.found.get("epoch") or parse_heading(layout.stated_as(at)).when == "epoch"
    ]
    is_goal = [] if assumed.column is None else used_columns(points, assumed.column)
    for index in (at for at in epochs or columns * assumed.heeds_dates if at not in is_goal):
        years, topic = stated_years(points, index, frame), f"epochs {index}"
        spread = layout.evidence.spread(topic, years[~np.isnan(years)])
        if not spread.count or (frame.epoch_year is None and spread.largest - spread.least < _ONE_CAMPAIGN_YEARS):
            continue
        span = " to ".join(dict.fromkeys(map(format_year, (spread.least, spread.largest))))
        taken = f"at {format_year(frame.epoch_year)}" if frame.epoch_year else "at one epoch"
        own = "column" + f":{layout.headings[index]}" * (len(columns) > 1)
        advice = assumed.advice_for_epoch(span if assumed.side and " " not in span else own)
        layout.note(
            f"it gives {counted(spread.count, 'point')} the epoch {span}, but they were read as {frame.name} {taken}. "
            f"The ground moves centimetres a year. {advice}",
            topic,
        )


def check_own_velocities(
    points: Points, positions: Positions, years: Floats | float, applied_m: Callable[[], Floats | None]
) -> None:
    """Warn if the file has velocities of its own, which would move its points otherwise than the run did.

    `years` is the time that the run spans, and `applied_m` gives the motion that it applied, east, north and up.
    """
    layout = points.layout
    if np.max(np.abs(years)) <= NOTICEABLE_YEARS:
        return
    by_how_much = ""
    with suppress(InputError):  # velocities that cannot be read are still worth the warning
        if not any({*axes} <= rate_columns(points).keys() for axes in (("east", "north"), "xyz")):
            return
        rates = read_rates(points, None)
        if (motion_m := applied_m()) is not None:
            own = (
                to_local(positions.lat_deg, positions.lon_deg, rates.m_per_year.T)
                if rates.is_geocentric
                else rates.m_per_year
            )
            gaps_m = np.sqrt(np.nansum((own * years - motion_m) ** 2, axis=0))
            if (largest_m := layout.evidence.spread("velocities", gaps_m).largest) <= _NOTICEABLE_M:
                return
            by_how_much = f", which puts them up to {largest_m * 1000:,.0f} mm from where their own would"
    layout.note(
        f"its own velocities are not applied: the points moved with the release's{by_how_much}. "
        "To use them, make a model of them with init --velocities.",
        "velocities",
    )
