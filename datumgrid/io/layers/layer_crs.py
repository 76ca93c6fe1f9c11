"""What a layer's x and y mean, and the CRS that the transformed layer is labelled with."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.crs import meridian_deg, parse_crs
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.geodesy.gis_axes import GisAxes

DEGREES = "EPSG:4326"
# What defines a CRS, without the codes and the area of the one that it was made from.
_KEPT = ("type", "name", "base_crs", "datum", "datum_ensemble", "conversion", "coordinate_system")


@dataclass(frozen=True)
class CrsLabel:
    """What a file says of one layer's CRS."""

    crs: str | None = None
    epoch_year: float | None = None  # the coordinate epoch
    default: str | None = None  # the CRS that the format prescribes where the file names none
    wgs_84_by: str = ""  # the format's name, where it is its standard that makes the layer WGS 84
    titles: tuple[str, ...] = ()

    @property
    def own_crs(self) -> str | None:
        """The CRS, unless it is one of the placeholders that GIS programs write when they know of none."""
        text = (self.crs or "").strip()
        return None if not text or text.upper().startswith(("LOCAL_CS", "ENGCRS", "UNDEFINED")) else text


@dataclass(frozen=True)
class LayerCrs(GisAxes):
    """The CRS of a layer, set on a frame."""

    @property
    def is_left_handed(self) -> bool:
        """Whether x and y draw the ground as in a mirror."""
        if not self.projection:
            return False
        east, north = self.projection.directions
        return (east == "west") ^ (north == "south") ^ bool(self._order.step < 0)

    def on_the_map(self, lon_deg: Floats) -> Floats:
        """Return the same longitudes within 180° of the map's middle. One on the map's edge stays on its own side."""
        middle_deg = self.projection.central_meridian_deg if self.projection else meridian_deg(self.crs)
        return np.where(np.abs(lon_deg - middle_deg) <= 180 + 1e-9, lon_deg, wrap_longitude(lon_deg, middle_deg))

    def agrees_with(self, other: "LayerCrs", xy: Floats) -> bool:
        """Return whether both CRSs put these coordinates at the same place."""
        lat_gap_deg, lon_gap_deg = self.to_angles(xy) - other.to_angles(xy)
        return bool((np.hypot(lat_gap_deg, wrap_longitude(lon_gap_deg)) < 1e-9).all())


@lru_cache(maxsize=64)
def crs_on_frame(layer_crs: LayerCrs, vertical: pyproj.CRS | None) -> pyproj.CRS:
    """Return the layer's projection on its frame's datum, by its EPSG code if it has one."""
    base = layer_crs.frame.geographic
    crs = layer_crs.crs.to_2d()
    if crs.is_projected or layer_crs.unit_deg != 1 or meridian_deg(crs):
        definition = _on_datum(crs, base)
        crs = pyproj.CRS({key: value for key, value in definition.items() if key in _KEPT})
    else:
        crs = base
    code = crs.to_epsg(min_confidence=90)
    crs = parse_crs(f"EPSG:{code}") if code else crs
    return crs if vertical is None else pyproj.crs.CompoundCRS(f"{crs.name} + {vertical.name}", [crs, vertical])


def epsg_code(crs: pyproj.CRS) -> int | None:
    """Return the EPSG code that a CRS was made from. Asking PROJ for one would search its whole database again."""
    return crs.to_json_dict().get("id", {}).get("code")  # type: ignore[no-any-return]


def is_dynamic(crs: pyproj.CRS) -> bool:
    """Return whether the ground moves in the CRS's frame, as in an ITRF, so that coordinates need an epoch."""
    return "DYNAMIC[" in crs.to_wkt()


@lru_cache(maxsize=64)
def wkt1(crs: pyproj.CRS, dialect: str = "WKT1_GDAL") -> str | None:
    """Return the CRS in the older form of WKT, or None for one that it cannot express, such as Equal Earth."""
    try:
        return crs.to_wkt(dialect)
    except pyproj.exceptions.CRSError:
        return None


def _on_datum(crs: pyproj.CRS, base: pyproj.CRS) -> dict[str, object]:
    assert crs.geodetic_crs is not None and base.datum is not None and base.ellipsoid is not None
    definition, geographic = crs.to_json_dict(), base.to_json_dict()
    if meridian_deg(crs) and crs.prime_meridian:  # a projection's longitudes count from it
        datum = {
            "type": "GeodeticReferenceFrame",
            "name": f"{base.datum.name} ({crs.prime_meridian.name})",
            "ellipsoid": base.ellipsoid.to_json_dict(),
            "prime_meridian": crs.prime_meridian.to_json_dict(),
        }
        geographic = {"type": "GeographicCRS", "name": base.name, "datum": datum}
        geographic["coordinate_system"] = crs.geodetic_crs.to_json_dict()["coordinate_system"]
    if not crs.is_projected:
        return geographic | {"coordinate_system": definition["coordinate_system"]}
    name = f"{base.name} / {crs.name.partition(' / ')[2] or definition['conversion']['name']}"
    return definition | {"name": name, "base_crs": geographic}
