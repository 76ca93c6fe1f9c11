"""Where a route starts, ends and changes: a frame at an epoch, as users and releases name it."""

import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from datumgrid.errors import InputError, suggest
from datumgrid.findings import Finding
from datumgrid.geodesy import itrf
from datumgrid.geodesy.crs import frame_name, parse_crs
from datumgrid.geodesy.dates import parse_epoch
from datumgrid.geodesy.datums import WGS_84_KEY, datum_key
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, format_year
from datumgrid.geodesy.frames import Frame
from datumgrid.model.model import Model
from datumgrid.model.time_functions import Years
from datumgrid.names import frame_name_key


@dataclass(frozen=True, eq=False)
class FrameAtEpoch:
    """A reference frame, and the epoch of coordinates in it: one year, a year for each point, or none."""

    frame: Frame
    key: str  # equal exactly when two are in one frame, whatever their epochs
    years: Years | None
    column: str | None = None  # where each point has its own epoch: the column's heading, or empty for the usual ones
    igs_name: str = ""  # where the user has named the IGS's realisation of the frame

    def __str__(self) -> str:
        return self.frame.name if self.years is None else f"{self.frame.name}@{format_years(self.years)}"

    @property
    def as_argument(self) -> str:
        """The text that names this after --from or --to, quoted for a shell."""
        if self.column is None:
            return shlex.quote(str(self))
        heading = f":{self.column}" if self.column else ""
        return shlex.quote(f"{self.frame.name}@column{heading}")

    @property
    def is_itrf(self) -> bool:
        return self.key in itrf.CODES

    @property
    def typical_year(self) -> float | None:
        return None if self.years is None else float(np.mean(self.years))

    def is_at_the_time_of(self, other: "FrameAtEpoch") -> bool:
        """Return whether both have one epoch, or neither has any."""
        return self.column == other.column and self.typical_year == other.typical_year

    def meets(self, other: "FrameAtEpoch") -> bool:
        """Return whether coordinates at one are also at the other.

        An ITRF position without an epoch is at no known time; in a national frame it is at the frame's own.
        """
        ours, theirs = self.typical_year, other.typical_year
        if ours is None or theirs is None:
            return self.key == other.key and (ours == theirs or not self.is_itrf)
        return self.key == other.key and abs(ours - theirs) <= SAME_EPOCH_YEARS


def format_years(years: Years) -> str:
    """Return one year, or the range of many, as text."""
    low, high = format_year(float(np.min(years))), format_year(float(np.max(years)))
    return low if low == high else f"{low}…{high}"


@lru_cache(maxsize=32)
def _ends(source: Frame, target: Frame, has_shift: bool) -> tuple[FrameAtEpoch, FrameAtEpoch]:
    first, second = (FrameAtEpoch(frame, _key(frame), frame.epoch_year) for frame in (source, target))
    if has_shift and first.meets(second):  # two adjustments under one code
        first, second = (replace(at, key=frame_name_key(at.frame.own_label)) for at in (first, second))
    return first, second


def ends_of(model: Model) -> tuple[FrameAtEpoch, FrameAtEpoch]:
    """Return a model's source and target."""
    return _ends(model.source, model.target, model.shift is not None)


def parse_ends(start: str, goal: str, ends: Sequence[FrameAtEpoch], findings: list[Finding]) -> list[FrameAtEpoch]:
    """Parse --from and --to. One frame to itself needs no epoch, since nothing moves."""
    stays = "@" not in start + goal and len({_frame_named(text.strip(), ends).key for text in (start, goal)}) == 1
    return [parse_frame_at_epoch(text, ends, findings, needs_epoch=not stays) for text in (start, goal)]


def parse_frame_at_epoch(
    text: str, ends: Sequence[FrameAtEpoch], findings: list[Finding], *, needs_epoch: bool
) -> FrameAtEpoch:
    """Parse FRAME@EPOCH, FRAME@column or FRAME@column:HEADING. `ends` are the frames of the models at hand."""
    name, _, when = (part.strip() for part in text.partition("@"))
    at = _frame_named(name, ends)
    if match := re.fullmatch(r"(?i)column(?::(.+))?", when):
        return FrameAtEpoch(
            replace(at.frame, epoch="", epoch_year=None), at.key, None, match[1] or "", itrf.igs_named(name)
        )
    same = [end for end in ends if end.key == at.key]
    known = {end.typical_year for end in same}
    if when:
        try:
            year: float | None = parse_epoch(when, findings)
        except ValueError as error:
            raise InputError(f"In {text!r}, {when!r} {error}") from None
        for end in same:
            if end.frame.epoch != when:
                continue
            if end.years is not None and not end.meets(replace(end, years=year)):
                raise InputError(
                    f"{when} is a release's label for {end}. Write that or, for the decimal year itself, {when}0."
                )
    elif len(known) == 1 and not at.is_itrf:
        year = known.pop()
    elif None in known or not (needs_epoch and (known or at.is_itrf)):
        year = None
    else:
        example = format_year(max((each for each in known if each), default=2026.5))
        raise InputError(f"{name} needs an epoch, since the ground moves in it. Write it as in {name}@{example}.")
    label = next((end.frame.epoch for end in same if year is not None and end.years == year), "")
    return FrameAtEpoch(replace(at.frame, epoch=label, epoch_year=year), at.key, year, None, itrf.igs_named(name))


def parse_frame_of_model(text: str, ends: Sequence[FrameAtEpoch], findings: list[Finding]) -> Frame:
    """Parse one of the frames after a model's name. It may be a map projection, for a model that is in one."""
    with suppress(InputError):
        if ":" in text and parse_crs(text).is_projected:
            return Frame(frame_name(text), text)
    at = parse_frame_at_epoch(text, ends, findings, needs_epoch=False)
    if at.column is not None:
        raise InputError(f"{text}: a model's frames take no @column. Give that after --from or --to.")
    return at.frame


def aligned_itrf(at: FrameAtEpoch, ends: Sequence[FrameAtEpoch]) -> FrameAtEpoch:
    """Return the ITRF in place of a realisation of WGS 84 that no release is in. Any other frame is returned itself."""
    if not itrf.wgs_84_code(frame_name(at.frame.crs)) or any(end.frame.crs == at.frame.crs for end in ends):
        return at
    return replace(at, frame=Frame(at.key, f"EPSG:{itrf.CODES[at.key]}", epoch_year=at.frame.epoch_year))


def _frame_named(name: str, ends: Sequence[FrameAtEpoch]) -> FrameAtEpoch:
    wanted = frame_name_key(name)
    found = [
        end
        for end in ends
        if wanted in map(frame_name_key, (end.frame.name, end.frame.label, end.frame.own_label, end.frame.crs))
    ]
    if not found:
        frame = _public_frame(name, ends)
        key = _key(frame)
        datum = datum_key(frame.declared)
        found = [end for end in ends if end.key == key and not itrf.wgs_84_code(frame.name)]
        found = found or [end for end in ends if datum and datum_key(end.frame.declared) == datum]
        found = found or [replace(end, frame=frame) for end in ends if _is_label_for(end.frame, frame)]
        found = found or [FrameAtEpoch(frame, key, None)]
    if len({end.key for end in found}) > 1:
        labels = " or ".join(dict.fromkeys(repr(end.frame.own_label) for end in found))
        raise InputError(f"{name} could be {labels}. Name one of them.")
    return found[0]


def _is_label_for(vague: Frame, frame: Frame) -> bool:
    """Return whether a frame with no datum, as in an NTv2 file, has the name and the ellipsoid of this one."""
    return (
        not datum_key(vague.declared)
        and frame_name_key(vague.name) == frame_name_key(frame.name)
        and vague.shares_ellipsoid(frame)
    )


def _public_frame(name: str, ends: Sequence[FrameAtEpoch]) -> Frame:
    if code := itrf.wgs_84_code(name):
        name = f"EPSG:{code}"
    elif realisation := itrf.realisation_named(name):
        return Frame(realisation, f"EPSG:{itrf.CODES[realisation]}")
    crs = None
    with suppress(InputError):
        crs = parse_crs(f"EPSG:{name}" if name.isdigit() else name)
    # Given a name, PROJ takes the nearest that it knows.
    if crs is None or not (re.search(r"^[0-9]+$|[:=\[]", name) or frame_name_key(crs.name) == frame_name_key(name)):
        names = dict.fromkeys([*(end.frame.name for end in ends), *list(itrf.CODES)[-5:]])
        raise InputError(f"{name!r} is not the name of a frame, or an EPSG code. {suggest(name, names)}")
    if crs.is_projected:
        raise InputError(
            f"{name} is a map projection. Name its frame here, and it in --projection or --out-projection."
        )
    return Frame(frame_name(crs.srs), crs.srs)


def _key(frame: Frame) -> str:
    """Return what identifies a frame: its datum, or its name where the datum says nothing.

    WGS 84 is a label put on anything.
    """
    datum = datum_key(frame.declared)
    is_vague = not datum or datum == WGS_84_KEY
    return itrf.realisation(frame.declared) or (frame_name_key(frame.name) if is_vague else datum)
