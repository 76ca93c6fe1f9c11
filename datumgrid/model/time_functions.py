"""How a component's displacement depends on the year."""

import math
from dataclasses import dataclass
from typing import ClassVar

from datumgrid.arrays import Floats

Years = Floats | float  # one epoch, or one for each point


@dataclass(frozen=True)
class Constant:
    """The whole displacement, at any epoch."""

    per_time: ClassVar[str] = ""  # what follows the unit of the spatial model's values and errors

    def factor(self, year: Years | None) -> Years:
        return 1.0

    @property
    def dated_ends(self) -> tuple[bool, bool]:
        """Whether positions in the source frame, and in the target frame, are at the points' own epoch."""
        return False, False


@dataclass(frozen=True)
class AtOwnEpoch(Constant):
    """The whole displacement that the spatial model itself gives for the points' epoch.

    A time-dependent Helmert keeps that epoch. A deformation model's source is static, and only its target has one.
    """

    is_source_static: bool

    @property
    def dated_ends(self) -> tuple[bool, bool]:
        return not self.is_source_static, True


@dataclass(frozen=True)
class Velocity:
    """A displacement that grows steadily. It is extrapolated outside the years in which it was observed."""

    per_time: ClassVar[str] = "/yr"
    first_year: float = -math.inf
    last_year: float = math.inf

    def factor(self, year: Years) -> Years:
        """Return the years since year 0. Only differences of it are applied."""
        return year


TimeFunction = Constant | Velocity
