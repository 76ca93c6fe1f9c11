"""A station's positions over time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.model.grid_spec import GridSpec


@dataclass(frozen=True)
class Series:
    """One monument's positions in order of time."""

    name: str
    lat_deg: float
    lon_deg: float
    years: Floats
    local_m: Floats  # rows east, north and up, from its middle row. Up is NaN throughout if it has no heights
    shares: Floats  # each row's stated variance, as a multiple of the typical one

    def only(self, rows: Bools) -> Self:
        return replace(self, years=self.years[rows], local_m=self.local_m[:, rows], shares=self.shares[rows])

    def lies_in(self, extent: GridSpec) -> bool:
        return bool(extent.contains(np.array(self.lat_deg), np.array(self.lon_deg)))

    @property
    def interval_years(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.diff(self.years))) if len(self.years) > 1 else np.inf
