"""What a run takes coordinates to be, and holding a file's claims to that. Tables and layers both come through here."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import counted
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy import itrf
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, format_year
from datumgrid.geodesy.frame_record import EACH_ITS_OWN, FrameRecord, name_in_records
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.georeference.claims import Claim, Source
from datumgrid.io.points.georeference.epochs import differs
from datumgrid.io.points.totals import Spread
from datumgrid.names import name_key

IN_ONE_FRAME = "velocities", "series", "events"
_NEAR_ZONES = 2
_ONE_CAMPAIGN_YEARS = 0.1
_LONG_BEFORE_YEARS = 1.0
# GAGE and GLOBK name such a frame by its plate and its ITRF, as in NAM14 and EURA08.
_FIXED_TO_A_PLATE = re.compile(
    r"(?<![A-Za-z0-9])(?:(?:NO?AM|SO?AM|EURA?|ANTA?|AUST?|PCFC|CARB|NUBI|SOMA|ARAB|INDI|AMUR|NAZC|SUND)_?I?(?:05|08|14|20)"
    r"|SNARF)(?![A-Za-z0-9])"
    r"|(?i:(?:plate|eurasia|america|pacific|australia|sunda(?:land)?|nubia|africa|india|arabia)n?[ _-]fixed"
    r"|(?:fixed|relative) to (?:the )?(?:\w+ ){0,3}plate)"
)
_ABOUT_A_MAP = re.compile(r"(?i)utm|mga|coord|grid|พิกัด")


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
    heeds_dates: bool = False  # a day of survey may be the epoch only if the user's epoch is no model's own
    holds_both_frames: bool = False  # whether the file gives each point in the other frame too
    converted: frozenset[str] = frozenset()  # the ITRFs from which its rows are converted

    @property
    def frames(self) -> tuple[Frame, Frame]:
        return self.frame, self.other

    @property
    def has_one_real_epoch(self) -> bool:
        """Whether all the points are taken to be at one epoch, in a frame where the epoch matters."""
        return self.years is None and bool(self.frame.epoch_year or itrf.realisation(self.frame.declared))

    def advice_for_frame(self, name: str, crs: str) -> str:
        if name.startswith(("the ellipsoid", "a datum")):
            return "Find out which datum the file is in."
        if self.side:
            flag = "--crs" if self.side in IN_ONE_FRAME else f"--{self.side}-crs"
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

    def agrees_with(self, claim: Claim) -> bool:
        """Return whether a claim names the frame itself, and not only something that it could be."""
        if claim.record and _is_named(claim.record, self.frame):
            return True
        return any(datum.fit(self.frame) >= max(Fit.FAMILY, datum.fit(self.other)) for datum in claim.datums)

    def contradiction(self, where: str, datum: Mention) -> Finding | None:
        """Return the finding, if a datum that is named somewhere cannot be the frame."""
        fit = datum.fit(self.frame)
        if datum.fit(self.other) > max(fit, Fit.SAYS_NOTHING):
            return self.names_the_other(where)
        if fit is not Fit.NONE or itrf.realisation_named(datum.name) in self.converted:
            return None
        are_itrfs = itrf.realisation_named(datum.name) and itrf.realisation(self.frame.declared)
        advice = self.advice_for_frame(datum.name, datum.crs_texts[0])
        text = f"{where} names {datum.name}, but the points are read as {self.frame.name}. {advice}"
        return Finding(Kind.ITRF if are_itrfs else Kind.DATUM, text)

    def names_the_other(self, where: str) -> Finding:
        text = f"{where} names {self.other.name}, but the points are read as {self.frame.name}. {self.if_other}"
        return Finding(Kind.SWAPPED_FILES if self.side else Kind.TARGET_FRAME, text)


def _is_named(record: FrameRecord, frame: Frame) -> bool:
    return name_key(record.frame) == name_key(name_in_records(frame))


def against_frame(claims: Sequence[Claim], assumed: Assumed) -> Iterator[tuple[str, Finding]]:
    """Yield a finding for each claim of another frame, after the name of what it claims."""
    agreeing = {claim.source for claim in claims if assumed.agrees_with(claim)}

    def is_excused(claim: Claim, datum: Mention) -> bool:
        # The heading of a coordinate is nearer to it than a title is. And processing notes name many ITRFs in passing.
        is_in_passing = not claim.is_explicit and bool(itrf.realisation_named(datum.name))
        return claim.source is Source.TITLE and (Source.HEADING in agreeing or (is_in_passing and bool(agreeing)))

    for claim in claims:
        if claim.record and _is_named(claim.record, assumed.other) and not _is_named(claim.record, assumed.frame):
            yield assumed.other.name, assumed.names_the_other(str(claim))
            continue
        if assumed.agrees_with(claim):
            continue
        for datum in claim.datums:
            finding = assumed.contradiction(str(claim), datum)
            if finding and (claim.record or not is_excused(claim, datum)):
                yield datum.name, finding
                break


def against_plate(claims: Sequence[Claim], assumed: Assumed) -> Iterator[tuple[str, Finding]]:
    """Yield a finding if positions that are read as the ITRF's are said to be fixed to a plate."""
    if assumed.side in ("velocities", "events") or not itrf.realisation(assumed.frame.declared):
        return  # the plates themselves witness velocities
    for claim in claims:
        if (claim.is_explicit or assumed.side == "series") and _FIXED_TO_A_PLATE.search(claim.text):
            text = (
                f"{claim} says that the positions are fixed to a plate, but they are read as {assumed.frame.name}, in "
                "which the plate moves centimetres a year. Give the producer's files in an IGS frame."
            )
            yield "a plate", Finding(Kind.PLATE, text)


def against_epoch(claims: Sequence[Claim], assumed: Assumed) -> Iterator[tuple[str, Finding]]:
    """Yield a finding for each claim of another epoch, after that epoch."""
    frame = assumed.frame
    years = frame.epoch_year if assumed.years is None else assumed.years
    if years is None:
        return
    taken = f"{frame.name} at {format_year(years)}" if isinstance(years, float) else "each at its own date"
    for claim in claims:
        epochs = claim.epochs
        if claim.record and assumed.agrees_with(claim):
            epoch = _other_epoch(claim.record, assumed, years)
        elif epochs and all(differs(text, year, years, frame) for text, year in epochs):
            epoch = format_year(epochs[0][1])
        else:
            continue
        if not epoch:
            continue
        given = "each point its own epoch" if epoch == EACH_ITS_OWN else f"the epoch {epoch}"
        text = (
            f"{claim} gives {given}, but the points are read as {taken}. The ground moves centimetres a year. "
            f"{assumed.advice_for_epoch(epoch)}"
        )
        yield epoch, Finding(Kind.EPOCH, text)


def _other_epoch(record: FrameRecord, assumed: Assumed, years: Floats | float) -> str:
    """Return the epoch that datumgrid has recorded, if it is not the assumed one."""
    if record.epoch == EACH_ITS_OWN:
        return EACH_ITS_OWN if assumed.years is None else ""
    is_other = record.epoch and np.any(np.abs(years - float(record.epoch)) > SAME_EPOCH_YEARS)
    return record.epoch if is_other else ""


def against_own_epochs(other_years: Spread, column: str, assumed: Assumed, are_dates: bool = False) -> Finding | None:
    """Return the finding, if some points' epochs are not the frame's. `column` is how --from would name them."""
    frame = assumed.frame
    if not other_years.count:
        return None
    if frame.epoch_year is None and other_years.largest - other_years.least < _ONE_CAMPAIGN_YEARS:
        return None
    span = " to ".join(dict.fromkeys(map(format_year, (other_years.least, other_years.largest))))
    taken = f"at {format_year(frame.epoch_year)}" if frame.epoch_year else "at one epoch"
    given = f"{counted(other_years.count, 'point')} the {'date' if are_dates else 'epoch'} {span}"
    fact = f"it gives {given}, but they are read as {frame.name} {taken}."
    advice = assumed.advice_for_epoch(span if assumed.side and " " not in span else column)
    # A network RTK fix is at the epoch of its base stations, which were fixed before the survey.
    if are_dates and other_years.least > (frame.epoch_year or 0) - _LONG_BEFORE_YEARS:
        return Finding(Kind.ROUTE, f"{fact} That is right for network RTK, and wrong for PPP. {advice}")
    return Finding(Kind.EPOCH, f"{fact} The ground moves centimetres a year. {advice}")


def against_projection(claims: Sequence[Claim], projection: Projection) -> Iterator[tuple[str, Finding]]:
    """Yield a finding for each claim of another zone or projected CRS, after the name of what it claims."""
    zone = projection.utm_zone
    for claim in claims:
        codes = [code for code, named in claim.projections if not _is_same_map(named, projection)]
        zones = [_signed(number, letter, zone) for number, letter in claim.zones] if zone else []
        if codes and len(codes) == len(claim.projections):
            name = parse_crs(codes[0]).name
            option = codes[0]
        elif zone and zones and zone not in zones and _is_of_a_map(claim, zones[0], zone):
            name = f"zone {abs(zones[0])}" + (" south" if zones[0] < 0 else "")
            option = f"EPSG:{(32600 if zones[0] > 0 else 32700) + abs(zones[0])}"
        else:
            continue
        text = (
            f"{claim} names {name}, but the projection is {projection.name}. "
            f"To follow the file, name {option} as its projection."
        )
        yield name, Finding(Kind.ZONE, text)


def _is_of_a_map(claim: Claim, named_zone: int, own_zone: int) -> bool:
    """Return whether a zone is one of UTM's. A work site has its "zone 3" too."""
    is_near = abs(abs(named_zone) - abs(own_zone)) <= _NEAR_ZONES
    return is_near or claim.is_explicit or bool(claim.datums) or _ABOUT_A_MAP.search(claim.text) is not None


def _is_same_map(first: Projection, second: Projection) -> bool:
    if first.utm_zone or second.utm_zone:
        return first.utm_zone == second.utm_zone and first.unit_m == second.unit_m
    return bool(first.crs.coordinate_operation == second.crs.coordinate_operation) and first.unit_m == second.unit_m


def _signed(number: int, letter: str, own_zone: int | None) -> int:
    """Return a zone, negative in the south. S is the south to some and a northern band to others."""
    is_south = (own_zone or 0) < 0 if letter in ("", "S") else letter in ("SOUTH", "ใต้") or letter < "N"
    return -number if is_south else number
