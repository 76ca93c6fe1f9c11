"""A made-up network whose true motion is known: a steady drift, one earthquake, and the decay after it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj

GEOD = pyproj.Geod(ellps="GRS80")
QUAKE_DATE, QUAKE_YEAR, DECAY_YEARS = "2013-07-02", 2013 + 182 / 365, 0.3


def years_of(dates):
    return (dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()


@dataclass(frozen=True)
class Ground:
    """The stations fill a square of 4°, and the epicentre lies 1° west of it."""

    lat: float = 10.0
    lon: float = 100.0

    def places(self, count, seed=0, half_deg=2.0):
        lat, lon = np.random.default_rng(seed).uniform(-half_deg, half_deg, (2, count))
        return self.lat + lat, (self.lon + lon + 180) % 360 - 180

    def jump_m(self, lat, lon):
        """Rows east, north and up: towards the epicentre, and less with the distance."""
        azimuth, _, distance_m = GEOD.inv(lon, lat, np.full_like(lon, self.lon - 3), np.full_like(lat, self.lat))
        way = [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), -0.2 + 0 * azimuth]
        return 0.8 / (1 + (distance_m / 200_000) ** 2) * np.array(way)

    def velocity_m(self, lat):
        return np.array([0.03 + 0.001 * (lat - self.lat), -0.01 + 0 * lat, 0.002 + 0 * lat])

    def offset_m(self, lat, lon, year):
        since = np.maximum(year - QUAKE_YEAR, 0)
        after = (year >= QUAKE_YEAR) + 0.2 * np.log1p(since / DECAY_YEARS)
        return self.velocity_m(lat) * (year - 2010) + self.jump_m(lat, lon) * after

    def weeks(self, stations=30, first="2010-01-06", count=416):
        """Rows of name, lat, lon, year and date, and of the offsets east, north and up with seasons and noise."""
        random, dates = np.random.default_rng(1), pd.date_range(first, periods=count, freq="7D")
        lat, lon = (np.repeat(each, count) for each in self.places(stations))
        years = np.tile(years_of(dates), stations)
        seasons_m = 0.002 * np.sin(2 * np.pi * years + np.repeat(random.uniform(0, 7, (3, stations)), count, axis=1))
        noise_m = random.normal(0, [[0.0015], [0.0015], [0.004]], (3, len(years)))
        offsets_m = dict(
            zip(("east", "north", "up"), self.offset_m(lat, lon, years) + seasons_m + noise_m, strict=True)
        )
        names = np.repeat([f"S{number:03}" for number in range(stations)], count)
        dated = {"year": years, "date": np.tile(dates.strftime("%Y-%m-%d"), stations)}
        return pd.DataFrame({"name": names, "lat": lat, "lon": lon, **dated, **offsets_m})

    def write_events(self, path, displacements=""):
        lon = (self.lon - 3 + 180) % 360 - 180
        path.write_text(
            f"name,date,latitude,longitude,magnitude,displacements\nmade up,{QUAKE_DATE},{self.lat},{lon},8.2,"
            f"{displacements}\n"
        )
        return path

    def write_jumps(self, folder, count=80):
        """Writes a table of displacements, and returns the list of earthquakes that names it."""
        lat, lon = self.places(count)
        jumps_m = self.jump_m(lat, lon) + np.random.default_rng(2).normal(0, 0.001, (3, count))
        offsets = dict(zip(("de (mm)", "dn (mm)", "du (mm)"), 1000 * jumps_m, strict=True))
        table = pd.DataFrame({"name": [f"S{number:03}" for number in range(count)], "lat": lat, "lon": lon, **offsets})
        table.to_csv(folder / "jumps.csv", index=False, float_format="%.6f")
        return self.write_events(folder / "events.csv", "jumps.csv")


def positions(weeks):
    """Returns the table that a network would publish."""
    east, north = weeks["east"].to_numpy(), weeks["north"].to_numpy()
    lon, lat, _ = GEOD.fwd(weeks["lon"], weeks["lat"], np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return weeks[["name", "date"]].assign(latitude=lat, longitude=lon, height=100 + weeks["up"])


def write_weeks(weeks, path):
    path.parent.mkdir(exist_ok=True)
    positions(weeks).to_csv(path, index=False, float_format="%.10f")
    return path
