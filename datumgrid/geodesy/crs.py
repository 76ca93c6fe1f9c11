"""What a CRS says beyond its ellipsoid: its meridian, its heights and its datum."""

import math
from dataclasses import dataclass
from functools import lru_cache

import pyproj

from datumgrid.errors import InputError


@dataclass(frozen=True)
class Vertical:
    """The height axis of a CRS."""

    name: str
    unit_name: str
    unit_m: float
    is_ellipsoidal: bool


@lru_cache(maxsize=64)
def _whole_crs(text: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, UnicodeError, ValueError):
        raise InputError(
            f"{text[:80]!r} is not a CRS that PROJ knows. Give an EPSG code such as EPSG:32647, WKT or a PROJ string."
        ) from None
    return _unbound(crs)


def _unbound(crs: pyproj.CRS) -> pyproj.CRS:
    return pyproj.CRS(crs.source_crs) if crs.is_bound else crs


def parse_crs(text: str) -> pyproj.CRS:
    """Return the horizontal CRS that an EPSG code, WKT or PROJ string names, without any attached datum shift."""
    crs = _whole_crs(text)
    crs = _unbound(crs.sub_crs_list[0]) if crs.is_compound else crs
    if crs.ellipsoid is None or crs.geodetic_crs is None:
        raise InputError(f"{crs.name} has no ellipsoid. Give a geographic, geocentric or projected CRS.")
    is_derived = crs.is_geographic and crs.is_derived
    if is_derived or (crs.is_geographic and {axis.direction for axis in crs.axis_info[:2]} != {"north", "east"}):
        raise InputError(f"{crs.name} does not count north and east from the equator. Give its ordinary form.")
    return crs


def vertical_part(text: str) -> pyproj.CRS | None:
    """Return the vertical CRS within a compound one."""
    crs = _whole_crs(text)
    return crs.sub_crs_list[1] if crs.is_compound else None


def vertical_of(text: str) -> Vertical | None:
    """Return the third axis of a compound or 3D CRS."""
    crs = _whole_crs(text)
    if len(crs.axis_info) < 3 or crs.is_geocentric:
        return None
    axis = crs.axis_info[2]
    name = crs.sub_crs_list[1].name if crs.is_compound else "ellipsoidal height"
    return Vertical(name, axis.unit_name, axis.unit_conversion_factor, not crs.is_compound)


def meridian_deg(crs: pyproj.CRS) -> float:
    """Return how far east of Greenwich the CRS starts counting longitude."""
    meridian = crs.prime_meridian
    return 0.0 if meridian is None else math.degrees(meridian.longitude * float(meridian.unit_conversion_factor))


def frame_name(crs_text: str) -> str:
    """Return a name for a frame that the user has not named. A PROJ string has only its ellipsoid's."""
    crs = parse_crs(crs_text)
    assert crs.geodetic_crs is not None and crs.ellipsoid is not None
    return crs.ellipsoid.name if crs.geodetic_crs.name == "unknown" else crs.geodetic_crs.name
