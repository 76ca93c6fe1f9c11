"""How a component's displacement depends on the year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, format_date, moment_of
from datumgrid.geodesy.frames import on_sphere_km

Years = Floats | float  # one epoch, or one for each point
_FIRST_GNSS_YEAR = 1994.0  # when the International GNSS Service began
DecayShape = Literal["logarithmic", "exponential"]


@dataclass(frozen=True)
class Constant:
    """The whole displacement, at any epoch."""

    name: ClassVar[str] = "shift"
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

    name: ClassVar[str] = "velocity"
    per_time: ClassVar[str] = "/yr"
    first_year: float = -math.inf
    last_year: float = math.inf

    def factor(self, year: Years) -> Years:
        """Return the years since year 0. Only differences of it are applied."""
        return year

    @classmethod
    def watched(cls, first_year: float | None, last_year: float | None) -> "Velocity":
        """Return a velocity that was observed in these years. One that is None stays open."""
        return cls(first_year or -math.inf, last_year or math.inf)

    def or_between(self, years: Sequence[float]) -> "Velocity":
        """Return it with the years that are not given set to the first and the last of these, if there are any."""
        if not years:
            return self
        first_year = self.first_year if math.isfinite(self.first_year) else min(years)
        last_year = self.last_year if math.isfinite(self.last_year) else max(years)
        return Velocity(first_year, last_year)

    def known_by(self, built_year: float) -> "Velocity":
        """Return it with the years that are not given set to the most that anyone could have watched."""
        if math.isinf(built_year):
            return self
        last_year = self.last_year if math.isfinite(self.last_year) else built_year
        first_year = self.first_year if math.isfinite(self.first_year) else min(_FIRST_GNSS_YEAR, last_year)
        return Velocity(first_year, max(first_year, last_year))


@dataclass(frozen=True)
class Earthquake:
    """A listed earthquake. One that has a date and no time of day struck as that day began, in UTC."""

    name: str
    year: float
    lat_deg: float
    lon_deg: float
    magnitude: float | None = None

    def __str__(self) -> str:
        return f"{self.name} ({format_date(self.year)})"

    @property
    def reach_km(self) -> float:
        """How far off it could have moved a station: twice the radius that the Nevada Geodetic Laboratory allows."""
        return math.inf if self.magnitude is None else float(2 * 10 ** (self.magnitude / 2 - 0.79))

    @property
    def day_year(self) -> float:
        """When its day began."""
        return decimal_year(moment_of(self.year).replace(hour=0, minute=0, second=0))

    def reaches(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        return self.distances_km(lat_deg, lon_deg) <= self.reach_km

    def distances_km(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        epicentre_km = on_sphere_km(np.array(self.lat_deg), np.array(self.lon_deg))
        return np.asarray(np.linalg.norm(on_sphere_km(lat_deg, lon_deg) - epicentre_km, axis=-1))

    def lies_between(self, from_years: Years, to_years: Years) -> Bools:
        return np.asarray((np.asarray(from_years) >= self.year) != (np.asarray(to_years) >= self.year))

    def is_on_the_day(self, years: Years) -> Bools:
        """Return whether each epoch is on its day. Half a day before counts too, for decimal years and time zones."""
        days = (np.asarray(years) - self.day_year) / DAY_YEARS
        return np.asarray((days > -0.5) & (days < 0.997))


@dataclass(frozen=True)
class Step:
    """An earthquake's jump."""

    earthquake: Earthquake
    per_time: ClassVar[str] = ""

    @property
    def name(self) -> str:
        return self.earthquake.name

    def factor(self, year: Years) -> Years:
        return np.greater_equal(year, self.earthquake.year).astype(float)


@dataclass(frozen=True)
class Decay:
    """The ground's settling after an earthquake: ln(1 + t / τ), or 1 − exp(−t / τ)."""

    earthquake: Earthquake
    shape: DecayShape
    constant_years: float
    per_time: ClassVar[str] = ""

    @property
    def name(self) -> str:
        return f"{self.earthquake.name} decay"

    def factor(self, year: Years) -> Years:
        since = np.maximum(np.subtract(year, self.earthquake.year), 0) / self.constant_years
        return np.asarray(np.log1p(since) if self.shape == "logarithmic" else -np.expm1(-since))


Moving = Velocity | Step | Decay
TimeFunction = Constant | Moving
