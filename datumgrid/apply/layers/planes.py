"""What a layer's x and y mean, and the CRS that the moved layer is labelled with."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.crs import meridian_deg, parse_crs
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.geodesy.projection import Projection

# What defines a CRS, without the codes and the area of the one that it was made from.
_KEPT = ("type", "name", "base_crs", "datum", "datum_ensemble", "conversion", "coordinate_system")


@dataclass(frozen=True)
class Plane:
    """A projected or geographic CRS, set on a frame, with its axes in the order of GIS files."""

    crs: pyproj.CRS
    frame: Frame

    @cached_property
    def projection(self) -> Projection | None:
        return Projection(self.crs) if self.crs.is_projected else None

    @cached_property
    def _order(self) -> slice:
        """GDAL puts an easting before a northing, and leaves other pairs, such as Krovak's, in the CRS's order."""
        is_swapped = [axis.direction for axis in self.crs.axis_info[:2]] in (["south", "west"], ["north", "west"])
        return slice(None, None, -1 if is_swapped else 1)

    @cached_property
    def unit_deg(self) -> float:
        return round(math.degrees(self.crs.axis_info[0].unit_conversion_factor), 12)

    def to_angles(self, xy: Floats) -> Floats:
        """Rows: latitude, and longitude from Greenwich."""
        if self.projection:
            return self.projection.unproject(self.frame, *xy[self._order])
        return np.stack([xy[1] * self.unit_deg, xy[0] * self.unit_deg + meridian_deg(self.crs)])

    def from_angles(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        if self.projection:
            return self.projection.project(self.frame, lat_deg, lon_deg)[self._order]
        return np.stack([lon_deg - meridian_deg(self.crs), lat_deg]) / self.unit_deg

    def agrees_with(self, other: "Plane", xy: Floats) -> bool:
        lat_gap_deg, lon_gap_deg = self.to_angles(xy) - other.to_angles(xy)
        return bool((np.hypot(lat_gap_deg, wrap_longitude(lon_gap_deg)) < 1e-9).all())


@lru_cache(maxsize=64)
def label_of(plane: Plane, vertical: pyproj.CRS | None) -> pyproj.CRS:
    """The plane's projection on its frame's datum, by its EPSG code if it has one."""
    base = plane.frame.geographic
    crs = plane.crs.to_2d()
    if crs.is_projected or plane.unit_deg != 1 or meridian_deg(crs):
        definition = _on_datum(crs, base)
        crs = pyproj.CRS({key: value for key, value in definition.items() if key in _KEPT})
    else:
        crs = base
    code = crs.to_epsg(min_confidence=90)
    crs = parse_crs(f"EPSG:{code}") if code else crs
    return crs if vertical is None else pyproj.crs.CompoundCRS(f"{crs.name} + {vertical.name}", [crs, vertical])


def epsg_code(label: pyproj.CRS) -> int | None:
    """The code that a label was made from. Asking PROJ for one would search its whole database again."""
    return label.to_json_dict().get("id", {}).get("code")  # type: ignore[no-any-return]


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
