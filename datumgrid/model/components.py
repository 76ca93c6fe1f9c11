"""A component, in the manner of PROJ's and OGC's deformation models, and what it does to points."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.model.coverage import Limits
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Constant, Earthquake, TimeFunction, Velocity, Years


class Status(IntEnum):
    """How far a point's result can be trusted. A pipeline gives a point the worst status of its steps."""

    OK = 0
    EXTRAPOLATED = 1
    OUTSIDE = 2
    EARTHQUAKE = 3  # the model does not know how far one moved the point


STATUS_NAMES = tuple(status.name.lower() for status in Status)


def has_no_result(status: Ints) -> Bools:
    """Return whether each point gets no coordinates."""
    return np.asarray(status >= Status.OUTSIDE)


@dataclass(frozen=True)
class Moved:
    """Transformed points. Every number of a point with no result is NaN, and so is a height that cannot be given."""

    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    status: Ints
    sigmas_m: Bands  # those of sigma_north, sigma_east and sigma_height that the method has
    orthometric_height_m: Floats | None = None  # where the run has a geoid for its output

    def with_status(self, status: Ints) -> "Moved":
        """Return the points with these statuses, and without the numbers of those that have no result."""

        def known(values: Floats) -> Floats:
            return np.where(has_no_result(status), np.nan, values)

        sigmas_m = {name: known(values) for name, values in self.sigmas_m.items()}
        position = known(self.lat_deg), known(self.lon_deg), known(self.height_m)
        return Moved(*position, status.astype(np.int8), sigmas_m, self.orthometric_height_m)


class SpatialModel(Protocol):
    """A displacement and its standard error, as functions of position."""

    limits: Limits
    method: str
    moves_heights: bool

    def displace(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, factor: Years, years: Years | None = None
    ) -> Moved:
        """Return the points moved by `factor` times the displacement. The standard errors take the factor's sign.

        `years` is the points' epoch, which only a model with a time of its own reads.
        """


_Spatial = TypeVar("_Spatial")
_Time = TypeVar("_Time", bound=TimeFunction)


@dataclass(frozen=True, eq=False)
class Component(Generic[_Spatial, _Time]):
    """A function of position times a function of time.

    The first is a Helmert step with its residuals, a grid, or a PROJ operation.
    """

    spatial: _Spatial
    time: _Time


Shift: TypeAlias = Component[SpatialModel, Constant]


class Motion(Protocol):
    """What takes positions from one epoch to another within a frame: a velocity, or a sum of several components."""

    limits: Limits
    method: str
    moves_heights: bool
    observed: Velocity  # the years in which the ground was watched
    has_velocity: bool
    earthquakes: tuple[Earthquake, ...]

    def between(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> Moved:
        """Return the points moved. The standard errors are negative for a move back in time."""

    def shaken(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> dict[str, Bools]:
        """Return the points that an earthquake moved by an unknown amount, by a reason that follows "3 points"."""
