"""Made-up networks on which any motion and any fault can be put, and the truth to hold their models to."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import datumgrid
from tests.motion.made_up import GEOD, positions, years_of

CORNER = np.array([[12], [99.5]])
EVENT_COLUMNS = ["name", "date", "latitude", "longitude", "magnitude"]


def year_of(date):
    return float(years_of(pd.DatetimeIndex([date]))[0])


def bearings(lat, lon, place):
    """Unit vectors east and north towards a place, and the kilometres to it."""
    azimuth, _, distance_m = GEOD.inv(lon, lat, np.full_like(lon, place[1]), np.full_like(lat, place[0]))
    return np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]), distance_m / 1000


@dataclass(frozen=True)
class Quake:
    """A jump that fades with distance, and is followed by a logarithm and an exponential of the same shape."""

    date: str = "2020-07-01"
    place: tuple = (13.1, 98.7)
    size_m: float = 0.6
    fading_km: float = 100
    fast: float = 0.0
    slow: float = 0.0
    constant_years: float = 0.1
    days: float = 0.0  # that a slow slip takes

    def __call__(self, lat, lon, years):
        since = np.maximum(years - year_of(self.date), 0)
        jump = np.minimum(since * 365 / self.days, 1) if self.days else years >= year_of(self.date)
        factor = jump + self.fast * np.log1p(since / self.constant_years) - self.slow * np.expm1(-since / 1.5)
        towards, km = bearings(lat, lon, self.place)
        # Mostly one way, as on one side of a fault, and partly towards the source.
        way = np.vstack([[[-0.8], [-0.4]] + 0.3 * towards * km / np.hypot(km, self.fading_km), np.full(len(km), -0.2)])
        return way * self.size_m * factor / (1 + (km / self.fading_km) ** 2)

    @property
    def magnitude(self):
        """That of a point source which moves far stations a third as much."""
        moment_nm = 4 * np.pi * 3e10 * self.size_m * (1000 * self.fading_km) ** 2 / 3
        return round((np.log10(moment_nm) - 9.1) / 1.5, 1)

    def listed(self, name="main", date=None):
        return name, date or self.date, *self.place, self.magnitude


@dataclass(frozen=True)
class Bowl:
    """Steady subsidence."""

    place: tuple = (12.75, 100.25)
    rate_m: float = 0.08
    radius_km: float = 30

    def __call__(self, lat, lon, years):
        depth = np.exp(-((bearings(lat, lon, self.place)[1] / self.radius_km) ** 2))
        return np.outer([0, 0, -self.rate_m], depth * (years - 2020))


@dataclass
class Network:
    """Stations in a square, north and east of 12° N, 99.5° E, on a steady plate with these motions on top."""

    motions: list = field(default_factory=list)
    side: int = 5
    gap_deg: float = 0.5
    first: str = "2018-01-03"
    last: str = "2022-12-28"
    days: int = 7
    noise_m: float = 0.002
    seed: int = 0

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        cells = np.divmod(np.arange(self.side**2), self.side) + random.uniform(-0.25, 0.25, (2, self.side**2))
        self.places = cells * self.gap_deg + CORNER
        dates = pd.date_range(self.first, self.last, freq=f"{self.days}D")
        lat, lon = np.repeat(self.places, len(dates), axis=1)
        years = np.tile(years_of(dates), self.side**2)
        phases = np.repeat(random.uniform(0, 7, (3, self.side**2)), len(dates), axis=1)
        errors_m = self.noise_m * random.normal(size=(3, len(years))) + 0.001 * np.sin(2 * np.pi * years + phases)
        east, north, up = self.truth_m(lat, lon, years) + errors_m * [[1], [1], [3]]
        names = np.repeat([f"S{number:02}" for number in range(self.side**2)], len(dates))
        columns = {"name": names, "date": np.tile(dates, self.side**2), "lat": lat, "lon": lon}
        self.rows = pd.DataFrame({**columns, "east": east, "north": north, "up": up})

    def truth_m(self, lat, lon, years):
        years = np.broadcast_to(years, len(lat))
        return np.outer([0.03, -0.01, 0], years - 2020) + sum(motion(lat, lon, years) for motion in self.motions)

    def during(self, first=None, last=None, stations=None):
        """Which rows lie in these days, at these stations."""
        is_then = self.rows["date"].between(pd.Timestamp(first or "1900"), pd.Timestamp(last or "2100"))
        return is_then if stations is None else is_then & self.rows["name"].isin([f"S{each:02}" for each in stations])

    def shift(self, rows, east=0.0, north=0.0, up=0.0):
        self.rows.loc[rows, ["east", "north", "up"]] += [east, north, up]

    def drop(self, rows):
        self.rows = self.rows[~rows].reset_index(drop=True)

    @property
    def table(self):
        return positions(self.rows)

    def fit(self, *events, table=None, **options):
        listed = pd.DataFrame(events, columns=EVENT_COLUMNS) if events else None
        with warnings.catch_warnings(action="ignore"):
            series = self.table if table is None else table
            return datumgrid.fit_motion(crs=9000, series=series, events=listed, **options)

    @property
    def between_stations(self):
        cells = np.array(np.divmod(np.arange((self.side - 1) ** 2), self.side - 1))
        return (cells + 0.5) * self.gap_deg + CORNER

    def judged(self, model, first=2019.0, last=2022.0, places=None, has_heights=True):
        """The status, the errors and the standard errors of points that a model takes from one epoch to another."""
        lat, lon = self.between_stations if places is None else places
        first, last = (year_of(epoch) if isinstance(epoch, str) else epoch for epoch in (first, last))
        with warnings.catch_warnings(action="ignore"):
            transformer = model.transformer(from_epoch=first, to_epoch=last)
            moved = transformer.transform(lat, lon, np.zeros(len(lat)) if has_heights else None)
        truth_m = self.truth_m(lat, lon, last) - self.truth_m(lat, lon, first)
        azimuth = np.degrees(np.arctan2(*truth_m[:2]))
        true_lon, true_lat, _ = GEOD.fwd(lon, lat, azimuth, np.hypot(*truth_m[:2]))
        columns = {
            "status": moved.status,
            "error_m": GEOD.inv(moved.longitude, moved.latitude, true_lon, true_lat)[2],
            "sigma_m": np.hypot(moved.sigma_east_m, moved.sigma_north_m),
            "height_error_m": np.abs(moved.height - truth_m[2]),
            "height_sigma_m": moved.sigma_height_m,
        }
        return pd.DataFrame(columns)

    def worst_m(self, model, *arguments, **options):
        """The largest horizontal error. It is infinite unless every point is `ok`."""
        points = self.judged(model, *arguments, **options)
        return points["error_m"].max() if (points["status"] == "ok").all() else np.inf


def texts(model, name=None):
    return [finding.text for finding in model.findings if name in (None, finding.name)]
