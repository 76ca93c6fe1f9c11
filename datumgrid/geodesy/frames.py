"""Reference frames, and conversions within one frame."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
from pyproj.crs.coordinate_system import Ellipsoidal2DCS

from datumgrid.arrays import Floats
from datumgrid.geodesy.crs import meridian_deg, parse_crs
from datumgrid.geodesy.epochs import format_year

EARTH_RADIUS_M = 6_371_000.0
METRES_PER_DEGREE = EARTH_RADIUS_M * np.pi / 180


@dataclass(frozen=True)
class Frame:
    """One end of a transformation. `epoch` is only a label, and `epoch_year` is what is computed with."""

    name: str
    crs: str
    epoch: str = ""
    epoch_year: float | None = None

    @property
    def label(self) -> str:
        """The frame as it is shown. A real epoch goes before a label, such as 2008.11 for November."""
        epoch = format_year(self.epoch_year) if self.epoch_year else self.epoch
        return f"{self.name} (epoch {epoch})" if epoch else self.name

    @property
    def own_label(self) -> str:
        """The frame with the config's label for its epoch, by which a user may also name it."""
        return f"{self.name} (epoch {self.epoch})" if self.epoch else self.label

    @cached_property
    def declared(self) -> pyproj.CRS:
        return parse_crs(self.crs)

    @cached_property
    def geographic(self) -> pyproj.CRS:
        """The frame as a 2D CRS of latitude and longitude in degrees from Greenwich."""
        base = self.declared.geodetic_crs
        assert base is not None
        if base.is_geographic and base.axis_info[0].unit_name == "degree" and not meridian_deg(base):
            return base.to_2d()
        datum = {key: value for key, value in base.to_json_dict().items() if key.startswith("datum")}
        if meridian_deg(base):
            datum = {
                "datum": {key: datum["datum"][key] for key in ("type", "ellipsoid")}
                | {"name": f"{base.name}, from Greenwich"}
            }
        axes = Ellipsoidal2DCS(axis="LATITUDE_LONGITUDE").to_json_dict()
        return pyproj.CRS({"type": "GeographicCRS", "name": base.name, "coordinate_system": axes, **datum})

    @property
    def meridian_deg(self) -> float:
        """Where longitudes in this frame's files start. Beside a projected CRS, that is Greenwich."""
        return meridian_deg(self.declared) if self.declared.is_geographic else 0.0

    @cached_property
    def axes_m(self) -> tuple[float, float]:
        """The ellipsoid's semi-major and semi-minor axes."""
        ellipsoid = self.declared.ellipsoid
        assert ellipsoid is not None
        return ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre

    def shares_ellipsoid(self, other: "Frame") -> bool:
        """Return whether both axes agree within a metre, since some files round them."""
        return bool(np.abs(np.subtract(self.axes_m, other.axes_m)).max() < 1)

    @property
    def proj_ellipsoid(self) -> str:
        return "+a={!r} +b={!r}".format(*self.axes_m)

    @property
    def _eccentricity_squared(self) -> float:
        major_m, minor_m = self.axes_m
        return 1 - (minor_m / major_m) ** 2

    def _w_squared(self, sin_lat: Floats) -> Floats:
        """Return W² = 1 − e² sin² φ, which both radii of curvature need."""
        return 1 - self._eccentricity_squared * sin_lat**2

    def to_xyz(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> Floats:
        """Return geocentric X, Y and Z. With `from_xyz`, it does what PROJ's `cart` does in half the time."""
        lat_rad, lon_rad = np.radians(lat_deg, dtype=float), np.radians(lon_deg, dtype=float)
        sin_lat = np.sin(lat_rad)
        normal_m = self.axes_m[0] / np.sqrt(self._w_squared(sin_lat))
        ring_m = (normal_m + height_m) * np.cos(lat_rad)
        z_m = (normal_m * (1 - self._eccentricity_squared) + height_m) * sin_lat
        return np.stack([ring_m * np.cos(lon_rad), ring_m * np.sin(lon_rad), z_m]).T

    def from_xyz(self, xyz_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return latitude, longitude and height by Bowring's formula (Survey Review 23, 1976).

        It is good to a micrometre within 10 km of the ground.
        """
        (major_m, minor_m), (x_m, y_m, z_m) = self.axes_m, xyz_m.T
        focus_m2 = major_m**2 - minor_m**2
        ring_m = np.sqrt(x_m**2 + y_m**2)
        sin_reduced, cos_reduced = _unit(z_m * major_m, ring_m * minor_m)
        sin_lat, cos_lat = _unit(
            z_m + focus_m2 / minor_m * sin_reduced**2 * sin_reduced,
            np.maximum(ring_m - focus_m2 / major_m * cos_reduced**2 * cos_reduced, 0),
        )
        height_m = ring_m * cos_lat + z_m * sin_lat - np.sqrt((major_m * cos_lat) ** 2 + (minor_m * sin_lat) ** 2)
        return np.degrees(np.arctan2(sin_lat, cos_lat)), np.degrees(np.arctan2(y_m, x_m)), height_m

    def metres_per_arcsec(self, lat_deg: Floats) -> Floats:
        """Return the length of one arc-second of latitude, and of longitude, as two rows."""
        lat_rad = np.radians(lat_deg)
        w_squared = self._w_squared(np.sin(lat_rad))
        normal_m = self.axes_m[0] / np.sqrt(w_squared)
        meridian_m = normal_m * (1 - self._eccentricity_squared) / w_squared
        return np.asarray(np.stack([meridian_m, normal_m * np.cos(lat_rad)]) * (np.pi / 648_000))

    def offset_m(self, lat_deg: Floats, lon_deg: Floats, to_lat_deg: Floats, to_lon_deg: Floats) -> Floats:
        """Return the metres north and east from each point to a nearby one, as two rows."""
        return offset_arcsec(lat_deg, lon_deg, to_lat_deg, to_lon_deg) * self.metres_per_arcsec(lat_deg)

    def describe(self) -> dict[str, Any]:
        """Return the frame as JSON. No key may be added, since version 1.0 refuses others."""
        return {"name": self.name, "crs": self.crs, "epoch": self.epoch}


WGS_84 = Frame("WGS 84", "EPSG:4326")


def _unit(rise: Floats, run: Floats) -> tuple[Floats, Floats]:
    """Return the sine and cosine of a direction. With none, as at the Earth's centre, it is north."""
    length = np.sqrt(rise**2 + run**2)
    none = length == 0
    return (rise + none) / (length + none), run / (length + none)


def run_proj(operation: pyproj.Transformer, *columns: Floats, inverse: bool = False) -> list[Floats]:
    """Run a PROJ operation on arrays. A failure gives NaN, where PROJ gives infinity."""
    # pyproj reads a one-element array as a scalar, so such a point goes in as a list.
    given = [column.tolist() if column.size == 1 else column for column in columns]
    transform: Any = operation.transform  # its overloads allow no starred arguments
    output = transform(*given, direction="INVERSE" if inverse else "FORWARD")
    results = [np.asarray(column, dtype=float) for column in output]
    for result in results:
        result[np.isinf(result)] = np.nan
    return results


def wrap_longitude(lon_deg: Floats, centre_deg: Floats | float = 0.0) -> Floats:
    """Return the same longitudes within 180° of the centre. Those already there keep every bit."""
    return np.asarray(lon_deg - 360 * np.rint((lon_deg - centre_deg) / 360))


def offset_arcsec(lat_deg: Floats, lon_deg: Floats, to_lat_deg: Floats, to_lon_deg: Floats) -> Floats:
    """Return the arc-seconds north and east from each point to another, the short way round, as two rows."""
    return np.stack([to_lat_deg - lat_deg, wrap_longitude(to_lon_deg - lon_deg)]) * 3600


def on_sphere_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return positions on the mean Earth sphere, (..., 3). Chords between them serve as distances between stations."""
    lat_rad, lon_rad = np.radians(lat_deg), np.radians(lon_deg)
    ring_m = EARTH_RADIUS_M * np.cos(lat_rad)
    parts = ring_m * np.cos(lon_rad), ring_m * np.sin(lon_rad), EARTH_RADIUS_M * np.sin(lat_rad)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def on_sphere_km(lat_deg: Floats, lon_deg: Floats) -> Floats:
    return on_sphere_m(lat_deg, lon_deg) / 1000
