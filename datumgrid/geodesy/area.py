"""A box of latitude and longitude."""

from typing import NamedTuple

import numpy as np

from datumgrid.arrays import Bools, Floats


class Area(NamedTuple):
    """Its edges, in degrees. Across 180°, the east edge may run on past it or start again at −180°."""

    west_deg: float
    south_deg: float
    east_deg: float
    north_deg: float

    @property
    def width_deg(self) -> float:
        return (self.east_deg - self.west_deg) % 360 or 360

    @property
    def centre_lon_deg(self) -> float:
        return self.west_deg + self.width_deg / 2

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        in_latitude = (lat_deg >= self.south_deg) & (lat_deg <= self.north_deg)
        return np.asarray(in_latitude & ((lon_deg - self.west_deg) % 360 <= self.width_deg))

    def describe(self) -> str:
        west, south, east, north = self
        return f"latitude {south:g}° to {north:g}°, longitude {west:g}° to {east:g}°"


WORLD = Area(-180, -90, 180, 90)
