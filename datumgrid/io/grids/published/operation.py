"""A PROJ operation as a spatial model."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyproj

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.cores import on_threads
from datumgrid.errors import InputError
from datumgrid.geodesy.frames import METRES_PER_DEGREE, Frame, run_proj, wrap_longitude
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.io.grids.published.nodes import Gaps
from datumgrid.model.components import Moved, Status, has_no_result
from datumgrid.model.coverage import Limits
from datumgrid.model.time_functions import Years

_SETTLED_M, _MOST_ITERATIONS = 1e-6, 10
_CLOSES_M = 1e-4
_PART_POINTS, _SQUARES = 25_000, 32
AT_A_STEP = "at a step in the surface"

Test = Callable[[Floats, Floats], Bools]  # of latitudes and longitudes in the source frame


def proj_operation(label: str, definition: str) -> pyproj.Transformer:
    """Return the operation that a PROJ string defines, or refuse the model that it was made for."""
    try:
        return pyproj.Transformer.from_pipeline(definition)
    except pyproj.exceptions.ProjError as error:
        reason = re.sub(r".*(?:Internal Proj Error: |Error \d+ )", "", str(error), flags=re.S).removesuffix(")")
        raise InputError(
            f"{label}: PROJ cannot use it: {reason[:200]}. Download it again, or ask its publisher."
        ) from None


def run_in_parts(transformer: pyproj.Transformer, given: Floats, inverse: bool = False) -> Floats:
    """Run an operation on rows of coordinates, on all cores, with NaN where it fails.

    Near points go together, since PROJ keeps only a few tiles of a grid unpacked.
    """
    order = _by_place(given[:2])
    values = given.take(order, axis=1)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))

    def run(start: int) -> None:
        part = values[:, start : start + _PART_POINTS]
        part[:] = run_proj(transformer, *part, inverse=inverse)

    on_threads(run, range(0, len(order), _PART_POINTS))
    return values.take(places, axis=1)


def _by_place(xy: Floats) -> Ints:
    """Return the order of the points by the squares of a coarse grid over them."""
    low, high = (extreme.reduce(xy, axis=1, keepdims=True, initial=np.nan) for extreme in (np.fmin, np.fmax))
    column, row = np.fmax((xy - low) * (_SQUARES / (high - low + 1e-6)), 0).astype(np.uint16)  # fmax turns NaN into 0
    return np.argsort(row * _SQUARES + column, kind="stable")


@dataclass(frozen=True)
class End:
    """The coordinates that an operation takes or gives: those of a CRS, in its own order or with x first."""

    axes: GisAxes
    has_own_order: bool = False

    @classmethod
    def of(cls, frame: Frame, has_own_order: bool = False) -> "End":
        return cls(GisAxes(frame.declared, frame), has_own_order)

    @property
    def _order(self) -> slice:
        return slice(None, None, -1 if self.has_own_order and self.axes.is_y_first else 1)

    def from_positions(self, points: Floats, centre_lon_deg: float) -> list[Floats]:
        """Return the three coordinates of rows of latitude, longitude and height. Longitudes stay near the centre."""
        if self.axes.crs.is_geocentric:
            return list(self.axes.frame.to_xyz(*points).T)
        projection = self.axes.projection
        lon_deg = wrap_longitude(points[1], projection.central_meridian_deg if projection else centre_lon_deg)
        return [*self.axes.from_angles(points[0], lon_deg)[self._order], points[2]]

    def to_positions(self, given: list[Floats]) -> Floats:
        """Return rows of latitude, longitude and height."""
        if self.axes.crs.is_geocentric:
            return np.stack(self.axes.frame.from_xyz(np.stack(given[:3]).T))
        return np.vstack([self.axes.to_angles(np.stack(given[:2])[self._order]), given[2]])


@dataclass
class ProjOperation:
    """A point for which PROJ gives no number is outside. A horizontal operation neither reads nor gives heights."""

    transformer: pyproj.Transformer
    source: End
    target: End
    method: str
    limits: Limits
    moves_heights: bool = False
    is_extrapolated: Test | None = None
    gaps: Sequence[Gaps] = ()  # where PROJ would give a number that means nothing

    def displace(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, factor: Years, years: Years | None = None
    ) -> Moved:
        """Apply the operation forwards for a factor of 1, and backwards for −1. It cannot be taken in part."""
        if height_m is None or not self.moves_heights:
            height_m = np.full(len(lat_deg), np.nan)
        given = np.stack([lat_deg, lon_deg, np.nan_to_num(height_m)])
        no_height = np.isnan(height_m)
        each_year = None if years is None else np.broadcast_to(years, len(lat_deg)).astype(float)
        if factor > 0:
            moved = self.run(given, each_year)
            is_doubtful = np.zeros(len(lat_deg), bool)
        else:
            moved, is_doubtful = self._inverse(given, each_year, no_height)
        source_deg, target_deg = (given[:2], moved[:2]) if factor > 0 else (moved[:2], given[:2])
        is_outside = np.isnan(moved[0] + moved[1])
        for gaps in self.gaps:
            is_outside |= has_no_result(gaps.status(*(target_deg if gaps.is_in_target else source_deg)))
        is_doubtful |= self.is_extrapolated(*source_deg) if self.is_extrapolated else False
        moved[:, is_outside] = np.nan
        status = np.where(is_outside, Status.OUTSIDE, is_doubtful).astype(np.int8)
        return Moved(moved[0], wrap_longitude(moved[1]), np.where(no_height, np.nan, moved[2]), status, {})

    def run(self, points: Floats, years: Floats | None, inverse: bool = False) -> Floats:
        """Return PROJ's own result for rows of latitude, longitude and height."""
        first, second = (self.target, self.source) if inverse else (self.source, self.target)
        given = [*first.from_positions(points, self.limits.area.centre_lon_deg), *([] if years is None else [years])]
        return second.to_positions(list(run_in_parts(self.transformer, np.stack(given), inverse)))

    def gives_nothing(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        """Return whether PROJ fails at each point of the source frame."""
        return np.asarray(np.isnan(self.run(np.stack([lat_deg, lon_deg, np.zeros(len(lat_deg))]), None)[0]))

    def _inverse(self, wanted: Floats, years: Floats | None, no_height: Bools) -> tuple[Floats, Bools]:
        """Return the points that the operation takes to these, and which of them it misses.

        PROJ's inverse is the first guess. Alone, it can miss by millimetres: it does not iterate on a biquadratic
        grid, and it puts a point without a height on the other ellipsoid.
        """
        guess = self.run(wanted, years, inverse=True)
        rows = np.arange(wanted.shape[1])
        guess[2, no_height] = 0
        miss_m = np.zeros(len(rows))
        for _ in range(_MOST_ITERATIONS):
            miss = wanted[:, rows] - self.run(guess[:, rows], None if years is None else years[rows])
            miss[1], miss[2] = wrap_longitude(miss[1]), np.where(no_height[rows], 0, miss[2])
            guess[:, rows] += miss
            miss_m[rows] = np.hypot(miss[0], miss[1]) * METRES_PER_DEGREE + np.abs(miss[2])
            if not len(rows := rows[miss_m[rows] > _SETTLED_M]):
                break
        return guess, miss_m > _CLOSES_M
