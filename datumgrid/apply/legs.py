"""The three kinds of step in a route: a whole release, a change of ITRF, and motion at a steady velocity."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from datumgrid.apply.stops import Stop, Years, format_years
from datumgrid.arrays import Floats
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, format_year
from datumgrid.geodesy.itrf import change_frame
from datumgrid.geodesy.transformation import Moved, Status, Transformation
from datumgrid.geodesy.velocities import VelocityField

# How many points each remark is true of. A remark follows "3 points".
Tally = Counter[str]


@dataclass(frozen=True, eq=False)
class Model:
    """One release, with one of its methods."""

    label: str  # empty where it is the only one
    transformation: Transformation
    ends: tuple[Stop, Stop]
    velocities: VelocityField | None

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, inverse: bool, tally: Tally) -> Moved:
        moved = self.transformation.apply(lat_deg, lon_deg, height_m, inverse)
        coverage, whose = self.transformation.coverage, f" of {self.label}" if self.label else ""
        distance_km = coverage.extrapolation_distance_m / 1000
        far = int((moved.status == Status.EXTRAPOLATED).sum())
        tally[f"extrapolated: over {distance_km:,.1f} km from every station{whose}."] += far
        if (outside := (moved.status == Status.OUTSIDE) & ~np.isnan(lat_deg)).any():
            swapped = coverage.extent.contains(lon_deg[outside], lat_deg[outside]).all()
            hint = " The latitude and longitude look swapped." if swapped else ""
            remark = f"outside the grid{whose} ({coverage.extent.describe()}), and not transformed.{hint}"
            tally[remark] += int(outside.sum())
        return moved


@dataclass(frozen=True, eq=False)
class Whole:
    model: Model
    inverse: bool

    @property
    def begin(self) -> Stop:
        return self.model.ends[self.inverse]

    @property
    def end(self) -> Stop:
        return self.model.ends[not self.inverse]

    @property
    def share(self) -> float:
        """How many times the model's own shift, and so its error, this leg adds."""
        return -1.0 if self.inverse else 1.0

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        return self.model.apply(lat_deg, lon_deg, height_m, self.inverse, tally)

    def describe(self) -> str:
        way = ", backwards" if self.inverse else ""
        return (
            f"{self.begin} to {self.end}: the release {self.model.label}{way}, with {self.model.transformation.method}"
        )


@dataclass(frozen=True, eq=False)
class FrameChange:
    begin: Stop
    end: Stop

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        assert self.begin.years is not None
        xyz_m = self.begin.frame.to_xyz(lat_deg, lon_deg, _on_ellipsoid_if_none(lat_deg, height_m))
        position = self.end.frame.from_xyz(change_frame(xyz_m, self.begin.key, self.end.key, self.begin.years))
        status = np.where(np.isnan(position[0]), Status.OUTSIDE, Status.OK).astype(np.int8)
        return Moved(*position[:2], _none_if_none(position[2], height_m), status, {})

    def describe(self) -> str:
        return f"{self.begin} to {self.end}: the IERS's parameters, from PROJ"


@dataclass(frozen=True, eq=False)
class Motion:
    model: Model
    field: VelocityField
    from_years: Years
    to_years: Years

    @property
    def share(self) -> Years:
        return (self.to_years - self.from_years) / self.field.span_years

    def apply(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, tally: Tally) -> Moved:
        field, years = self.field, self.to_years - self.from_years
        # The model's own result says where it holds, and how well.
        there = self.model.apply(lat_deg, lon_deg, height_m if field.moves_heights else None, False, tally)
        inside = field.extent.contains(lat_deg, lon_deg)
        if beyond := int((~inside & (there.status != Status.OUTSIDE)).sum()):  # the Helmert step alone has no edge
            tally[f"outside the velocity grid of {self.model.label}, and not transformed."] += beyond
        position = np.where(
            inside, field.move(lat_deg, lon_deg, _on_ellipsoid_if_none(lat_deg, height_m), years), np.nan
        )
        is_early = np.minimum(self.from_years, self.to_years) < field.first_year - SAME_EPOCH_YEARS
        is_late = np.maximum(self.from_years, self.to_years) > field.last_year + SAME_EPOCH_YEARS
        for rows, side, year in ((is_early, "before", field.first_year), (is_late, "after", field.last_year)):
            remark = f"extrapolated in time: {self.model.label} saw no motion {side} {format_year(year)}."
            tally[remark] += int((rows & inside).sum())
        status = np.where(inside, np.maximum(there.status, is_early | is_late), Status.OUTSIDE).astype(np.int8)
        sigmas_m = {name: each for name, each in there.sigmas_m.items() if field.moves_heights or "height" not in name}
        return Moved(position[0], position[1], _none_if_none(position[2], height_m), status, sigmas_m)

    def describe(self) -> str:
        begin = replace(self.model.ends[1], years=self.from_years)
        heights = "heights too" if self.field.moves_heights else "heights stay"
        method = self.model.transformation.method
        return (
            f"{begin} to {format_years(self.to_years)}: the velocities of {self.model.label}, with {method}; {heights}"
        )


Leg = Whole | FrameChange | Motion


def _on_ellipsoid_if_none(lat_deg: Floats, height_m: Floats | None) -> Floats:
    return np.zeros_like(lat_deg) if height_m is None else np.nan_to_num(height_m)


def _none_if_none(result_m: Floats, height_m: Floats | None) -> Floats:
    return np.where(True if height_m is None else np.isnan(height_m), np.nan, result_m)
