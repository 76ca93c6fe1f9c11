"""The three kinds of step in a pipeline: a model's shift, a change of ITRF, and motion between two epochs."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, format_year
from datumgrid.geodesy.itrf import change_frame
from datumgrid.model.components import Motion, Moved, Shift, Status, has_no_result
from datumgrid.model.coverage import Limits
from datumgrid.model.model import Model
from datumgrid.model.time_functions import Earthquake, Years
from datumgrid.transform.routes.frame_at_epoch import FrameAtEpoch, ends_of, format_years

# How many points each finding is true of. Its text follows "3 points".
Tally = Counter[Finding]
_UNDATED_YEAR = 2010.0  # for ITRFs without an epoch: their parameters change by a few millimetres a decade


@dataclass(frozen=True, eq=False)
class ReleaseStep:
    """The shift of a release or a published model, from its source frame to its target frame, or back."""

    model: Model
    component: Shift
    inverse: bool
    years: Years | None = None  # the points' epoch, for a shift that depends on it

    @property
    def needs_years(self) -> bool:
        return any(self.component.time.dated_ends)

    @cached_property
    def _ends(self) -> list[FrameAtEpoch]:
        pairs = zip(ends_of(self.model), self.component.time.dated_ends, strict=True)
        return [replace(at, years=self.years) if is_dated else at for at, is_dated in pairs]

    @property
    def begin(self) -> FrameAtEpoch:
        return self._ends[self.inverse]

    @property
    def end(self) -> FrameAtEpoch:
        return self._ends[not self.inverse]

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        spatial = self.component.spatial
        factor = self.component.time.factor(self.years) * (-1 if self.inverse else 1)
        moved = spatial.displace(lat_deg, lon_deg, height_m, factor, self.years)
        count_doubts(moved.status, lat_deg, lon_deg, spatial.limits, self.model.label, tally)
        return moved

    def describe(self) -> str:
        name = f"the {self.model.noun} {self.model.label}".strip()
        if self.inverse:
            name += ", backwards"
        return f"{self.begin} to {self.end}: {name}, with {self.component.spatial.method}"


@dataclass(frozen=True, eq=False)
class ItrfStep:
    """A change from one realisation of the ITRF to another at one epoch, or between an ITRF and its WGS 84."""

    begin: FrameAtEpoch
    end: FrameAtEpoch

    @property
    def _names(self) -> tuple[str, str]:
        begin, end = self.begin, self.end
        return (begin.igs_name, end.igs_name) if begin.igs_name and end.igs_name else (begin.key, end.key)

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        height_m = np.full(len(lat_deg), np.nan) if height_m is None else height_m
        xyz_m = self.begin.frame.to_xyz(lat_deg, lon_deg, np.nan_to_num(height_m))
        years = _UNDATED_YEAR if self.begin.years is None else self.begin.years
        lat_deg, lon_deg, moved_m = self.end.frame.from_xyz(change_frame(xyz_m, *self._names, years))
        status = np.where(np.isnan(lat_deg), Status.OUTSIDE, Status.OK).astype(np.int8)
        return Moved(lat_deg, lon_deg, np.where(np.isnan(height_m), np.nan, moved_m), status, {})

    def describe(self) -> str:
        first, second = self._names
        if first == second:
            return f"{self.begin} to {self.end}: no shift, as that realisation of WGS 84 is aligned with {first}"
        whose = f"the IGS's parameters from {first} to {second}" if "IG" in first else "the IERS's parameters"
        return f"{self.begin} to {self.end}: {whose}, from PROJ"


@dataclass(frozen=True, eq=False)
class MotionStep:
    """The ground's motion from one epoch to another, within a model's target frame."""

    model: Model
    motion: Motion
    from_years: Years
    to_years: Years
    crosses_earthquakes: bool = False  # whether a point keeps its coordinates across one that the model does not hold

    def crossed(self, motion: Motion) -> list[Earthquake]:
        """Return those of a model's earthquakes that lie between the two epochs, for any of the points."""
        return [each for each in motion.earthquakes if each.lies_between(self.from_years, self.to_years).any()]

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        motion = self.motion
        time = self.motion.observed
        moved = motion.between(lat_deg, lon_deg, height_m, self.from_years, self.to_years)
        count_doubts(moved.status, lat_deg, lon_deg, motion.limits, self.model.label, tally)
        has_result = ~has_no_result(moved.status)
        status = moved.status
        for reason, is_shaken in motion.shaken(lat_deg, lon_deg, height_m, self.from_years, self.to_years).items():
            is_shaken = is_shaken & has_result
            if self.crosses_earthquakes:
                finding = Finding(Kind.EXTRAPOLATED, f"extrapolated: {reason}")
                mark = Status.EXTRAPOLATED
            else:
                text = f"given no coordinates: {reason} To go on all the same, add --accept {Kind.EARTHQUAKE.label}."
                finding = Finding(Kind.EARTHQUAKE, text)
                mark = Status.EARTHQUAKE
            tally[finding] += int(is_shaken.sum())
            status = np.where(is_shaken, mark, status)
        is_early = np.minimum(self.from_years, self.to_years) < time.first_year - SAME_EPOCH_YEARS
        is_late = np.maximum(self.from_years, self.to_years) > time.last_year + SAME_EPOCH_YEARS
        for rows, side, year in ((is_early, "before", time.first_year), (is_late, "after", time.last_year)):
            text = f"extrapolated in time: {self.model.label} saw no motion {side} {format_year(year)}."
            tally[Finding(Kind.EXTRAPOLATED, text)] += int((rows & ~has_no_result(status)).sum())
        return moved.with_status(np.maximum(status, is_early | is_late))

    def describe(self) -> str:
        begin = replace(ends_of(self.model)[1], years=self.from_years)
        motion = self.motion
        what = "velocities" if motion.has_velocity else "jumps"
        crossed = list(map(str, self.crossed(motion)))
        how = f"with {motion.method}; {'heights too' if motion.moves_heights else 'heights stay'}"
        noun = "earthquakes" if len(crossed) > 1 else "earthquake"
        across = f"; across the {noun} {', '.join(crossed)}" if crossed else ""
        return f"{begin} to {format_years(self.to_years)}: the {what} of {self.model.label}, {how}{across}"


Step = ReleaseStep | ItrfStep | MotionStep


def ground_motion_m(begin: FrameAtEpoch, end: FrameAtEpoch, before: Floats, after: Floats) -> Floats | None:
    """Return how far points have moved east, north and up, beyond what the change of frame alone would move them.

    The points are rows of latitude, longitude and height. It is None unless the frames are one, or both are ITRFs.
    """
    if begin.key != end.key and not (begin.is_itrf and end.is_itrf):
        return None
    still = ItrfStep(replace(begin, igs_name=""), end).apply(before[0], before[1], before[2], Tally())
    north_m, east_m = end.frame.offset_m(still.lat_deg, still.lon_deg, after[0], after[1])
    return np.stack([east_m, north_m, after[2] - still.height_m])


def count_doubts(status: Ints, lat_deg: Floats, lon_deg: Floats, limits: Limits, label: str, tally: Tally) -> None:
    """Count the points that a model or a geoid extrapolates to, and those outside it."""
    whose = f" of {label}" if label else ""
    tally[Finding(Kind.EXTRAPOLATED, f"extrapolated: {limits.why_extrapolated}{whose}.")] += int(
        (status == Status.EXTRAPOLATED).sum()
    )
    if (outside := (status == Status.OUTSIDE) & ~np.isnan(lat_deg)).any():
        given = lat_deg[outside], lon_deg[outside]
        swapped = (limits.area.contains(*given[::-1]) & ~limits.area.contains(*given)).all()
        hint = " The latitude and longitude look swapped." if swapped else ""
        remark = f"outside the grid{whose} ({limits.describe()}), and not transformed.{hint}"
        tally[Finding(Kind.OUTSIDE, remark)] += int(outside.sum())
