"""The ground's motion as a sum of components: a velocity, earthquakes' jumps, and the decays after them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.cores import on_threads
from datumgrid.geodesy.epochs import moment_of
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.model.components import Moved, Status
from datumgrid.model.coverage import Coverage
from datumgrid.model.helmert_error import AXES
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Earthquake, Moving, Step, Velocity, Years

METHOD = "collocation_local"
OFFSETS, SIGMAS = ("north", "east", "up"), tuple(f"sigma_{axis}" for axis in AXES)
_NOTICEABLE_M, _SETTLED_M = 0.001, 1e-6
_MOST_ITERATIONS, _CHUNK_POINTS = 30, 50_000
_REFERENCE_YEAR = 2000


@dataclass(frozen=True, eq=False)
class Displacement:
    """One component: a grid of metres north, east and up with their standard errors, times a time function."""

    time: Moving
    grids: NestedGrids
    bands: Bands  # OFFSETS and SIGMAS, less those of the height if it moves none

    def read(self, names: Iterable[str], lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return a row for each of these bands, which is zero for one that the component lacks."""
        cells = self.grids.locate(lat_deg, lon_deg)
        return np.stack(
            [cells.read(self.bands[name]) if name in self.bands else np.zeros(len(lat_deg)) for name in names]
        )


class Deformation:
    """Applied as PROJ's `defmodel` applies it: every component is read where the point was at the reference epoch."""

    method = METHOD

    def __init__(
        self,
        frame: Frame,
        coverage: Coverage,
        components: Sequence[Displacement],
        earthquakes: Iterable[Earthquake],
        observed: Velocity,
    ) -> None:
        self.frame, self.coverage, self.components, self.observed = frame, coverage, components, observed
        self.earthquakes, self.limits = tuple(earthquakes), coverage.limits
        self.has_velocity = any(isinstance(each.time, Velocity) for each in components)
        self.moves_heights = any("up" in each.bands for each in components)
        # Before every earthquake, so that each adds nothing there.
        self.reference_year = min([_REFERENCE_YEAR, *(math.ceil(each.year) - 1 for each in self.earthquakes)])
        self._jumps = {each.time.earthquake: each for each in components if isinstance(each.time, Step)}

    def between(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> Moved:
        """Return the points moved from one epoch to another. The components' standard errors add in squares."""
        count = len(lat_deg)
        height_m = np.full(count, np.nan) if height_m is None else height_m
        given, output = np.broadcast_arrays(lat_deg, lon_deg, height_m, from_years, to_years), np.empty((6, count))

        def move(rows: slice) -> None:
            output[:, rows] = self._move(*(each[rows] for each in given))

        on_threads(move, [slice(start, start + _CHUNK_POINTS) for start in range(0, count, _CHUNK_POINTS)])
        is_outside = np.isnan(output[0]) | ~self.coverage.extent.contains(lat_deg, lon_deg)
        output[:, is_outside], output[5, np.isnan(height_m)] = np.nan, np.nan
        status = np.where(is_outside, Status.OUTSIDE, self.coverage.extrapolated(lat_deg, lon_deg)).astype(np.int8)
        sigmas_m = dict(zip(SIGMAS[: 2 + self.moves_heights], output[3:], strict=False))
        return Moved(output[0], wrap_longitude(output[1]), output[2], status, sigmas_m)

    def doubts(self, lat_deg: Floats, lon_deg: Floats, from_years: Years, to_years: Years) -> dict[str, Bools]:
        """Return the points dated on the day of an earthquake that moved them, and those that lack one's jump."""
        found = {}
        for each in self.earthquakes:
            jump = self._jumps.get(each)
            rows = (
                each.is_on_the_day(from_years) | each.is_on_the_day(to_years)
                if jump
                else each.lies_between(from_years, to_years)
            )
            if jump and rows.any():
                remark = (
                    f"dated on the day of the earthquake {each}, which moved the ground there. An epoch from "
                    f"{moment_of(each.year):%H:%M} UTC on counts as after it. If the survey came before, date it two "
                    "days earlier."
                )
                found[remark] = rows & (np.linalg.norm(jump.read(OFFSETS, lat_deg, lon_deg), axis=0) > _NOTICEABLE_M)
            elif rows.any():
                remark = f"taken across the earthquake {each}, whose jump too few stations show to model it."
                found[remark] = rows & each.reaches(lat_deg, lon_deg)
        return found

    def _move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats, from_years: Floats, to_years: Floats) -> Floats:
        factors = [
            [each.time.factor(years) - each.time.factor(self.reference_year) for each in self.components]
            for years in (from_years, to_years)
        ]
        given = at = np.stack([lat_deg, lon_deg, np.nan_to_num(height_m)])
        for _ in range(_MOST_ITERATIONS):
            read = [each.read(OFFSETS, at[0], at[1]) for each in self.components]
            units_m = np.vstack([3600 * self.frame.metres_per_arcsec(at[0]), np.ones(len(lat_deg))])
            before, after = (sum(map(np.multiply, read, own)) / units_m for own in factors)
            unsettled = (np.abs(at + before - given) * units_m).max(axis=0) > _SETTLED_M
            if not unsettled.any():
                break
            at = np.where(unsettled, given - before, at)  # so that no point's result depends on the others
        variances_m2 = sum(
            (each.read(SIGMAS, at[0], at[1]) * (last - first)) ** 2
            for each, first, last in zip(self.components, *factors, strict=True)
        )
        moved = np.stack([lat_deg, lon_deg, height_m]) + np.where(unsettled, np.nan, after - before)
        return np.vstack([moved, np.sqrt(variances_m2) * np.where(to_years < from_years, -1, 1)])
