"""How a component's displacement depends on the year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, format_date, moment_of
from datumgrid.geodesy.frames import on_sphere_km

Years = Floats | float  # one epoch, or one for each point
_FIRST_GNSS_YEAR = 1994.0  # when the International GNSS Service began
_RIGIDITY_PA = 3e10
_SOURCE_DEPTH_KM = 10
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
class Undulation:
    """No displacement at all: the height of sea level above the ellipsoid, which is the same at any epoch."""

    name: ClassVar[str] = "geoid"
    per_time: ClassVar[str] = ""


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
    """An earthquake, listed or found. One that has a date and no time of day struck as that day began, in UTC."""

    name: str
    year: float
    lat_deg: float
    lon_deg: float
    magnitude: float | None = None
    span_years: tuple[float, float] | None = None  # if its jump is known only to have come between these two
    is_found: bool = False  # whether the series gave its date
    seen_reach_km: float | None = field(default=None, compare=False)  # where the stations show how far it reached
    depth_km: float | None = field(default=None, compare=False)

    def __str__(self) -> str:
        when = format_date(self.year)
        return f"{self.name} (about {when})" if self.is_found else f"{self.name} ({when})"

    @property
    def reach_km(self) -> float:
        """How far off it could have moved a station.

        Unless the stations show that, it is twice the radius that the Nevada Geodetic Laboratory allows.
        """
        if self.seen_reach_km is not None:
            return self.seen_reach_km
        return math.inf if self.magnitude is None else float(2 * 10 ** (self.magnitude / 2 - 0.79))

    @property
    def bounds(self) -> tuple[float, float]:
        """The first and the last year in which the ground may have jumped."""
        return self.span_years or (self.year, self.year)

    def likely_jumps_m(self, distances_km: Floats) -> Floats:
        """Return roughly how far a point source of its magnitude moves the ground: M₀ / (4π μ r²)."""
        if self.magnitude is None:
            return np.full(np.shape(distances_km), np.inf)
        moment_nm = 10 ** (1.5 * self.magnitude + 9.1)
        squares_m2 = 1e6 * (distances_km**2 + max(self.depth_km or 0, _SOURCE_DEPTH_KM) ** 2)
        return np.asarray(moment_nm / (4 * math.pi * _RIGIDITY_PA * squares_m2))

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

    def is_in_its_span(self, years: Years) -> Bools:
        """Return whether each epoch lies in its span, or within a day of that. Without a span, none does."""
        if self.span_years is None:
            return np.zeros(np.shape(years), bool)
        first_year, last_year = self.span_years
        return np.asarray(np.greater(years, first_year - DAY_YEARS) & np.less(years, last_year + 0.997 * DAY_YEARS))

    def may_lie_between(self, from_years: Years, to_years: Years) -> Bools:
        """Return whether it struck between each two epochs, or may have."""
        is_open = self.is_on_the_day(from_years) | self.is_on_the_day(to_years)
        is_open |= self.is_in_its_span(from_years) | self.is_in_its_span(to_years)
        return np.asarray(self.lies_between(from_years, to_years) | (is_open & np.not_equal(from_years, to_years)))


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
    is_second: bool = False  # of two after one earthquake, and so the slower
    per_time: ClassVar[str] = ""

    @property
    def name(self) -> str:
        return f"{self.earthquake.name} {'slow decay' if self.is_second else 'decay'}"

    def factor(self, year: Years) -> Years:
        since = np.maximum(np.subtract(year, self.earthquake.year), 0) / self.constant_years
        return np.asarray(np.log1p(since) if self.shape == "logarithmic" else -np.expm1(-since))


Moving = Velocity | Step | Decay
TimeFunction = Constant | Moving | Undulation
