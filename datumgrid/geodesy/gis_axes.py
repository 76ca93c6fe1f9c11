"""Positions as the x and y of a CRS, in its own units and in the order of GIS files."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.geodesy.crs import meridian_deg
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection


@dataclass(frozen=True)
class GisAxes:
    """A projected or geographic CRS, set on a frame."""

    crs: pyproj.CRS
    frame: Frame

    @cached_property
    def projection(self) -> Projection | None:
        return Projection(self.crs, wraps=False) if self.crs.is_projected else None

    @cached_property
    def _order(self) -> slice:
        """GDAL puts an easting before a northing, and leaves other pairs, such as Krovak's, in the CRS's order."""
        is_swapped = [axis.direction for axis in self.crs.axis_info[:2]] in (["south", "west"], ["north", "west"])
        return slice(None, None, -1 if is_swapped else 1)

    @property
    def is_y_first(self) -> bool:
        """Whether the CRS's own order is the reverse of this one. Around a pole, only the axes' names can tell."""
        first, second = self.crs.axis_info[:2]
        is_polar = first.direction == second.direction
        return (
            first.name.lower() == "northing" if is_polar else (first.direction, second.direction) == ("north", "east")
        )

    @cached_property
    def unit_deg(self) -> float:
        return round(math.degrees(self.crs.axis_info[0].unit_conversion_factor), 12)

    def to_angles(self, xy: Floats) -> Floats:
        """Return two rows: latitude, and longitude from Greenwich."""
        if self.projection:
            return self.projection.unproject(self.frame, *xy[self._order])
        return np.stack([xy[1] * self.unit_deg, xy[0] * self.unit_deg + meridian_deg(self.crs)])

    def from_angles(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return two rows: x and y."""
        if self.projection:
            return self.projection.project(self.frame, lat_deg, lon_deg)[self._order]
        return np.stack([lon_deg - meridian_deg(self.crs), lat_deg]) / self.unit_deg
