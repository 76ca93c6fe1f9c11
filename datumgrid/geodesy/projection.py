"""Map projections, set on a frame's own ellipsoid so that no datum shift hides in them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyproj

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.geodesy.frames import Frame, parse_crs, run_proj, wrap_longitude


@dataclass(frozen=True)
class Projection:
    """One projected CRS or, where `crs` is None, UTM with a zone for each point (negative in the south)."""

    crs: pyproj.CRS | None = None
    zones: Ints | None = None

    @classmethod
    def named(cls, text: str) -> Self:
        crs = parse_crs(text)
        if not crs.is_projected:
            raise InputError(f"{crs.name} is not a map projection. Give a projected CRS, such as EPSG:32647.")
        return cls(crs)

    @classmethod
    def utm_at(cls, lat_deg: Floats, lon_deg: Floats) -> Self:
        number = np.floor((wrap_longitude(lon_deg) + 180) / 6).astype(int) % 60 + 1
        return cls(zones=np.where(lat_deg < 0, -number, number))

    @property
    def unit_m(self) -> float:
        return 1.0 if self.crs is None else float(self.crs.axis_info[0].unit_conversion_factor)

    def project(self, frame: Frame, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Rows: easting and northing, in the projection's unit."""
        return self._run(frame, lon_deg, lat_deg, inverse=False)

    def unproject(self, frame: Frame, easting: Floats, northing: Floats) -> Floats:
        """Rows: latitude and longitude in degrees."""
        return self._run(frame, easting, northing, inverse=True)[::-1]

    def _run(self, frame: Frame, x: Floats, y: Floats, inverse: bool) -> Floats:
        if self.crs is not None:
            return np.stack(run_proj(_on_frame(self.crs, frame), x, y, inverse=inverse))
        assert self.zones is not None
        result = np.empty((2, len(x)))
        for zone in np.unique(self.zones):
            south = "+south" if zone < 0 else ""
            utm = pyproj.Transformer.from_pipeline(f"+proj=utm +zone={abs(zone)} {south} {frame.proj_ellipsoid}")
            rows = self.zones == zone
            result[:, rows] = run_proj(utm, x[rows], y[rows], inverse=inverse)
        return result


def _on_frame(crs: pyproj.CRS, frame: Frame) -> pyproj.Transformer:
    definition = crs.to_2d().to_json_dict()
    for key in ("id", "ids"):
        definition.pop(key, None)
    definition["base_crs"] = frame.geographic.to_json_dict()
    try:
        return pyproj.Transformer.from_crs(frame.geographic, pyproj.CRS(definition), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"PROJ cannot compute the projection {crs.name}. Name one zone of it.") from None
