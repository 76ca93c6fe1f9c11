"""Map projections, set on a frame's own ellipsoid so that no datum shift hides in them."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np
import pyproj

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.geodesy.crs import meridian_deg, parse_crs
from datumgrid.geodesy.frames import WGS_84, Frame, run_proj, wrap_longitude

SOUTHERN_FALSE_NORTHING_M = 10_000_000
BANDS = "CDEFGHJKLMNPQRSTUVWX"  # UTM's bands of latitude, from the south
BAND_EDGES_DEG = np.array([*range(-80, 80, 8), 84.0])
_CLOSES_M, _REFINEMENTS = 2e-5, 3
# EPSG's codes for the parameters of a transverse Mercator.
_ORIGIN_LAT, _ORIGIN_LON, _SCALE, _FALSE_EASTING, _FALSE_NORTHING = "8801", "8802", "8805", "8806", "8807"
_CENTRAL_MERIDIANS = _ORIGIN_LON, "8812", "8822", "8833"  # with the codes that other projections use


@dataclass(frozen=True)
class Projection:
    """One projected CRS or, with `zones`, its like in a UTM zone for each point (negative in the south).

    The easting is the CRS's east-west axis and the northing its north-south one, whichever comes first in the CRS,
    and each has the CRS's own sign and unit.
    """

    crs: pyproj.CRS
    zones: Ints | None = None
    wraps: bool = True  # if not, longitudes run on past the map's edge, as with PROJ's +over

    @classmethod
    def named(cls, text: str) -> Self:
        """Return the projection that an EPSG code, WKT or PROJ string names."""
        crs = parse_crs(text)
        if not crs.is_projected:
            raise InputError(f"{crs.name} is not a map projection. Give a projected CRS, such as EPSG:32647.")
        return cls(crs)

    @classmethod
    def utm(cls, zones: Ints | None = None) -> Self:
        """Return UTM with a zone for each point. Southern zones are negative."""
        return cls(parse_crs("EPSG:32631"), zones)

    @classmethod
    def utm_at(cls, lat_deg: Floats, lon_deg: Floats) -> Self:
        """Return UTM with each point in the zone in which it lies."""
        number = np.floor((wrap_longitude(lon_deg) + 180) / 6).astype(int) % 60 + 1
        return cls.utm(np.where(lat_deg < 0, -number, number))

    @property
    def name(self) -> str:
        return "each point's UTM zone" if self.zones is not None else self.crs.name

    @property
    def unit_m(self) -> float:
        return float(self.crs.axis_info[0].unit_conversion_factor)

    @property
    def directions(self) -> tuple[str, str]:
        """The directions in which the easting and the northing grow. Around a pole, they count as east and north."""
        ways = {axis.direction for axis in self.crs.axis_info[:2]}
        return "west" if "west" in ways else "east", "south" if "south" in ways and len(ways) > 1 else "north"

    @property
    def headings(self) -> tuple[str, str]:
        east, north = self.directions
        easting = "easting (westing)" if east == "west" else "easting"
        northing = "northing (southing)" if north == "south" else "northing"
        return easting, northing

    @cached_property
    def central_meridian_deg(self) -> float:
        """The longitude of the map's middle, from Greenwich."""
        parameters = self.crs.coordinate_operation.params if self.crs.coordinate_operation else []
        found = [each for each in parameters if each.code in _CENTRAL_MERIDIANS]
        own_deg = math.degrees(float(found[0].value) * found[0].unit_conversion_factor) if found else 0.0
        return own_deg + meridian_deg(self.crs)

    @cached_property
    def utm_zone(self) -> int | None:
        """The zone, if this is UTM under any name and in any unit."""
        values = _transverse_mercator(self.crs)
        if not values or values[_ORIGIN_LAT] or abs(values[_SCALE] - 0.9996) > 1e-9 or meridian_deg(self.crs):
            return None
        zone = (math.degrees(values[_ORIGIN_LON]) + 183) / 6
        fits = [abs(values[_FALSE_EASTING] - 1e6 * (self.prefix or 0) - 5e5) < 0.01, abs(zone - round(zone)) < 1e-9]
        if not all(fits) or round(values[_FALSE_NORTHING]) not in (0, SOUTHERN_FALSE_NORTHING_M):
            return None
        return -round(zone) if values[_FALSE_NORTHING] else round(zone)

    @cached_property
    def prefix(self) -> int | None:
        """The zone number that stands before each easting, in a CRS that puts it there."""
        values = _transverse_mercator(self.crs)
        if not values or abs(values[_FALSE_EASTING] % 1e6 - 5e5) > 0.01:
            return None
        number = int(values[_FALSE_EASTING] // 1e6)
        lon_deg = math.degrees(values[_ORIGIN_LON]) % 360
        # Zones of 3° and 6° from Greenwich, and UTM's from 180°.
        meridians_deg = 3 * number, 6 * number - 3, (6 * number - 183) % 360
        return number if number and any(abs(lon_deg - each) < 1e-6 for each in meridians_deg) else None

    def project(self, frame: Frame, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return easting and northing as rows, in the projection's unit."""
        return self._run(frame, np.stack([lat_deg, lon_deg]), inverse=False)

    def unproject(self, frame: Frame, easting: Floats, northing: Floats) -> Floats:
        """Return latitude and longitude as rows, in degrees.

        A point that does not project back to where it was is NaN.
        """
        given = aim = np.stack([easting, northing])
        for _ in range(_REFINEMENTS + 1):  # some of PROJ's inverses are good to a millimetre only
            angles = self._run(frame, aim, inverse=True)
            miss = given - self._run(frame, angles, inverse=False)
            is_open = np.hypot(*miss) * self.unit_m > _CLOSES_M
            if not is_open.any():
                break
            aim = aim + np.where(is_open, miss, 0)
        return np.where(is_open | np.isnan(miss[0]), np.nan, angles)

    def _run(self, frame: Frame, given: Floats, inverse: bool) -> Floats:
        order = slice(None, None, -1 if _northing_is_first(self.crs) else 1)
        meridian = np.array([[0.0], [meridian_deg(self.crs)]])
        given, result = given[order] if inverse else given - meridian, np.empty(given.shape)
        for zone in [None] if self.zones is None else np.unique(self.zones).tolist():
            rows = slice(None) if zone is None else self.zones == zone
            result[:, rows] = run_proj(_on_frame(self.crs, frame, zone, self.wraps), *given[:, rows], inverse=inverse)
        if not inverse:
            return result[order]
        lon_deg = result[1] + meridian[1]
        return np.stack([result[0], wrap_longitude(lon_deg) if self.wraps else lon_deg])


@cache
def band_northings_m() -> Floats:
    """Return the least and the largest UTM northing in each band, as two rows."""
    edges_deg = np.stack([BAND_EDGES_DEG[:-1], BAND_EDGES_DEG[1:]])
    frame = WGS_84
    utm = Projection.utm(np.tile(np.where(edges_deg[0] < 0, -31, 31), 2))
    # At the central meridian, and as far from it as Svalbard's wide zones reach.
    both = [utm.project(frame, edges_deg.ravel(), np.full(edges_deg.size, lon_deg))[1] for lon_deg in (3.0, 9.0)]
    northings_m = np.reshape(both, (4, -1))
    return np.stack([northings_m.min(axis=0), northings_m.max(axis=0)])


def _northing_is_first(crs: pyproj.CRS) -> bool:
    first, second = crs.axis_info[:2]
    if first.direction == second.direction:  # around a pole
        return first.name.lower().startswith("north")
    return first.direction in ("north", "south")


def _transverse_mercator(crs: pyproj.CRS) -> dict[str, float]:
    """Return the parameters of a transverse Mercator in metres and radians, or nothing for any other projection."""
    conversion = crs.coordinate_operation
    if (
        conversion is None
        or not conversion.method_name.startswith("Transverse Mercator")
        or "(S" in conversion.method_name
    ):
        return {}
    values = {each.code: float(each.value) * each.unit_conversion_factor for each in conversion.params}
    return values if {_ORIGIN_LAT, _ORIGIN_LON, _SCALE, _FALSE_EASTING, _FALSE_NORTHING} <= values.keys() else {}


@lru_cache(maxsize=256)
def _on_frame(crs: pyproj.CRS, frame: Frame, zone: int | None, wraps: bool) -> pyproj.Transformer:
    """Return the conversion from latitude and longitude, counted from the CRS's own meridian, to the CRS's axes."""
    base = frame.geographic.to_json_dict()
    base["coordinate_system"] = parse_crs("EPSG:4326").to_json_dict()["coordinate_system"]
    definition = crs.to_2d().to_json_dict() | {"base_crs": base}
    for part in (base, definition, definition["conversion"]):
        part.pop("id", None)
        part.pop("ids", None)
    if zone is not None:
        prefix_m = 0 if (prefix := Projection(crs).prefix) is None else 1e6 * (abs(zone) - prefix)
        changes = {
            _ORIGIN_LON: {"value": 6 * abs(zone) - 183, "unit": "degree"},
            _FALSE_EASTING: {"value": _transverse_mercator(crs)[_FALSE_EASTING] + prefix_m, "unit": "metre"},
            _FALSE_NORTHING: {"value": SOUTHERN_FALSE_NORTHING_M * (zone < 0), "unit": "metre"},
        }
        definition["conversion"]["name"] = "each zone"  # PROJ believes a name such as "UTM zone 31N" over the values
        for parameter in definition["conversion"]["parameters"]:
            parameter |= changes.get(str(parameter["id"]["code"]), {})
    try:
        return pyproj.Transformer.from_crs(
            pyproj.CRS(base), pyproj.CRS(definition), allow_ballpark=False, force_over=not wraps
        )
    except (pyproj.exceptions.ProjError, pyproj.exceptions.CRSError):
        raise InputError(f"PROJ cannot compute the projection {crs.name}. If it has zones, name one.") from None
