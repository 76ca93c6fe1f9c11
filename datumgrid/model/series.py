"""A station's positions over time."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.model.grid_spec import GridSpec


class Fate(IntEnum):
    """What became of a row."""

    USED = 0
    OUTLIER = 1
    STRADDLES = 2  # its solution may span an earthquake
    LISTED = 3  # it lies in a span that the agency leaves out
    MISDATED = 4


FATE_NAMES = tuple(fate.name.lower() for fate in Fate)


@dataclass(frozen=True)
class Series:
    """One monument's positions in order of time."""

    name: str
    lat_deg: float
    lon_deg: float
    years: Floats
    local_m: Floats  # rows east, north and up, from its middle row. Up is NaN where a row has no height
    shares: Floats  # each row's stated variance, as a multiple of the typical one
    fates: Ints
    change_years: tuple[float, ...] = ()  # when its equipment is known to have changed

    def only(self, rows: Bools) -> Self:
        return replace(
            self,
            years=self.years[rows],
            local_m=self.local_m[:, rows],
            shares=self.shares[rows],
            fates=self.fates[rows],
        )

    def dropping(self, rows: Bools, fate: Fate) -> Self:
        """Return the series with this fate for those of the rows that were still in use."""
        return replace(self, fates=np.where(rows & (self.fates == Fate.USED), np.int8(fate), self.fates))

    @property
    def used(self) -> Self:
        """The rows that nothing has dropped."""
        return self.only(self.fates == Fate.USED) if self.fates.any() else self

    def lies_in(self, extent: GridSpec) -> bool:
        return bool(extent.contains(np.array(self.lat_deg), np.array(self.lon_deg)))

    @property
    def interval_years(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.diff(self.years))) if len(self.years) > 1 else np.inf


def places_of(stations: list[Series]) -> tuple[Floats, Floats]:
    """Return the stations' latitudes and longitudes."""
    return np.array([series.lat_deg for series in stations]), np.array([series.lon_deg for series in stations])


def distances_km(stations: list[Series], lat_deg: float, lon_deg: float) -> Floats:
    """Return each station's distance from a place."""
    place_km = on_sphere_km(np.array(lat_deg), np.array(lon_deg))
    return np.asarray(np.linalg.norm(on_sphere_km(*places_of(stations)) - place_km, axis=-1))
