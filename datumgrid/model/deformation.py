"""The ground's motion as a sum of components: a velocity, earthquakes' jumps, and the decays after them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.cores import on_threads
from datumgrid.geodesy.epochs import format_date, moment_of
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.model.components import Component, Moved, Status
from datumgrid.model.coverage import Coverage
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Earthquake, Moving, Step, Velocity, Years

METHOD = "collocation_local"
OFFSET_BANDS = "north", "east", "up"
SIGMA_BANDS = "sigma_north", "sigma_east", "sigma_height"
NOTICEABLE_M = 0.001  # of a jump, on its day
NOTICEABLE_IN_SPAN_M = 0.005  # a span may last weeks, and far stations' jumps are mostly noise
_SETTLED_M = 1e-6
_MOST_ITERATIONS = 30
_CHUNK_POINTS = 50_000
_REFERENCE_YEAR = 2000


@dataclass(frozen=True, eq=False)
class DisplacementGrid:
    """Metres north, east and up, with their standard errors."""

    grids: NestedGrids
    bands: Bands  # OFFSET_BANDS and SIGMA_BANDS, less those of the height if it moves none

    def read(self, names: Iterable[str], lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return a row for each of these bands, which is zero for one that the component lacks."""
        cells = self.grids.locate(lat_deg, lon_deg)
        return np.stack(
            [cells.read(self.bands[name]) if name in self.bands else np.zeros(len(lat_deg)) for name in names]
        )


Displacement: TypeAlias = Component[DisplacementGrid, Moving]


@dataclass(frozen=True)
class Scope:
    """Where and when a sum of displacements holds, and the motion that it is known to lack."""

    coverage: Coverage
    observed: Velocity  # the years in which the ground was watched
    earthquakes: tuple[Earthquake, ...]  # those that may have moved the ground, with a component or not
    surprises: tuple[Surprise, ...] = ()


class Deformation:
    """Applied as PROJ's `defmodel` applies it: every component is read where the point was at the reference epoch."""

    method = METHOD

    def __init__(self, frame: Frame, components: Sequence[Displacement], scope: Scope) -> None:
        self.frame = frame
        self.components = components
        self.coverage = scope.coverage
        self.limits = scope.coverage.limits
        self.observed = scope.observed
        self.earthquakes = scope.earthquakes
        self.surprises = scope.surprises
        self.has_velocity = any(isinstance(component.time, Velocity) for component in components)
        self.moves_heights = any("up" in component.spatial.bands for component in components)
        # Before every earthquake, so that each adds nothing there.
        self.reference_year = min([_REFERENCE_YEAR, *(math.ceil(quake.year) - 1 for quake in self.earthquakes)])
        self._jumps = {jump.time.earthquake: jump for jump in components if isinstance(jump.time, Step)}

    def between(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> Moved:
        """Return the points moved from one epoch to another. The components' standard errors add in squares."""
        count = len(lat_deg)
        height_m = np.full(count, np.nan) if height_m is None else height_m
        given = np.broadcast_arrays(lat_deg, lon_deg, height_m, from_years, to_years)
        output = np.empty((6, count))

        def move(rows: slice) -> None:
            output[:, rows] = self._move(*(values[rows] for values in given))

        on_threads(move, [slice(start, start + _CHUNK_POINTS) for start in range(0, count, _CHUNK_POINTS)])
        is_outside = np.isnan(output[0]) | ~self.coverage.extent.contains(lat_deg, lon_deg)
        output[:, is_outside] = np.nan
        output[5, np.isnan(height_m)] = np.nan
        status = np.where(is_outside, Status.OUTSIDE, self.coverage.extrapolated(lat_deg, lon_deg)).astype(np.int8)
        bands = SIGMA_BANDS if self.moves_heights else SIGMA_BANDS[:2]
        sigmas_m = dict(zip(bands, output[3:], strict=False))
        return Moved(output[0], wrap_longitude(output[1]), output[2], status, sigmas_m)

    @property
    def unheld(self) -> list[Earthquake]:
        """The earthquakes that no component holds."""
        return [earthquake for earthquake in self.earthquakes if earthquake not in self._jumps]

    def shaken(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> dict[str, Bools]:
        """Return the points that cross motion which the model lacks, or may lie on either side of a jump."""
        found = {}
        has_height = np.zeros(len(lat_deg), bool) if height_m is None else ~np.isnan(height_m)
        for surprise in self.surprises:
            how = "dated within" if surprise.is_passing else "taken across"
            is_in_doubt = surprise.puts_in_doubt(lat_deg, lon_deg, from_years, to_years)
            reason = f"{how} {surprise.label}, which the model does not hold."
            found[reason] = is_in_doubt & has_height if surprise.is_vertical else is_in_doubt
        for earthquake in self.unheld:
            if (is_crossed := earthquake.may_lie_between(from_years, to_years)).any():
                reason = f"taken across the earthquake {earthquake}, whose jump too few stations show to model it."
                found[reason] = is_crossed & earthquake.reaches(lat_deg, lon_deg)
        for earthquake, jump in self._jumps.items():
            is_open = earthquake.is_in_its_span if earthquake.span_years else earthquake.is_on_the_day
            is_in_doubt = (is_open(from_years) | is_open(to_years)) & np.not_equal(from_years, to_years)
            if is_in_doubt.any():
                jumps_m = np.linalg.norm(jump.spatial.read(OFFSET_BANDS, lat_deg, lon_deg), axis=0)
                least_m = NOTICEABLE_IN_SPAN_M if earthquake.span_years else NOTICEABLE_M
                found[_dated_too_near(earthquake)] = is_in_doubt & (jumps_m > least_m)
        return found

    def _move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats, from_years: Floats, to_years: Floats) -> Floats:
        factors = [
            [component.time.factor(years) - component.time.factor(self.reference_year) for component in self.components]
            for years in (from_years, to_years)
        ]
        given = at = np.stack([lat_deg, lon_deg, np.nan_to_num(height_m)])
        for _ in range(_MOST_ITERATIONS):
            read = [component.spatial.read(OFFSET_BANDS, at[0], at[1]) for component in self.components]
            units_m = np.vstack([3600 * self.frame.metres_per_arcsec(at[0]), np.ones(len(lat_deg))])
            before, after = (sum(map(np.multiply, read, at_epoch)) / units_m for at_epoch in factors)
            unsettled = (np.abs(at + before - given) * units_m).max(axis=0) > _SETTLED_M
            if not unsettled.any():
                break
            at = np.where(unsettled, given - before, at)  # so that no point's result depends on the others
        variances_m2 = sum(
            (component.spatial.read(SIGMA_BANDS, at[0], at[1]) * (last - first)) ** 2
            for component, first, last in zip(self.components, *factors, strict=True)
        )
        has_result = ~unsettled & self.coverage.extent.contains(at[0], at[1])  # or PROJ has none either
        moved = np.stack([lat_deg, lon_deg, height_m]) + np.where(has_result, after - before, np.nan)
        return np.vstack([moved, np.sqrt(variances_m2) * np.where(to_years < from_years, -1, 1)])


def _dated_too_near(earthquake: Earthquake) -> str:
    if earthquake.span_years:
        first, last = map(format_date, earthquake.span_years)
        return (
            f"dated between {first} and {last}. The model holds the whole jump of the earthquake {earthquake} in that "
            "time, but not how much of it had come by each day."
        )
    return (
        f"dated on the day of the earthquake {earthquake}, which moved the ground there at "
        f"{moment_of(earthquake.year):%H:%M} UTC. Date the survey two days earlier if it came before, or two days "
        "later if it came after."
    )
