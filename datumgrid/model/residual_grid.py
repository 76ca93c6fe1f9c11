"""What a method leaves to be added after the Helmert step, node by node."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from datumgrid.arrays import Floats
from datumgrid.model.nested_grids import NestedGrids

Bands: TypeAlias = dict[str, Floats]

HORIZONTAL = ("dlat", "dlon")
# name: (unit, description). Only the first two are in every grid.
BANDS = {
    "dlat": ("arc_second", "latitude residual, north positive"),
    "dlon": ("arc_second", "longitude residual, east positive"),
    "dheight": ("m", "ellipsoidal height residual, up positive"),
    "sigma_north": ("m", "standard error northwards"),
    "sigma_east": ("m", "standard error eastwards"),
    "sigma_height": ("m", "standard error in height"),
}


@dataclass(frozen=True)
class ResidualGrid:
    """One method's grid of the residuals that the Helmert step leaves, with its fitted settings."""

    method: str
    grids: NestedGrids
    bands: Bands  # flat
    fitted: dict[str, Any] = field(default_factory=dict)

    def read(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Return every band at positions that the Helmert step has already moved."""
        cells = self.grids.locate(lat_deg, lon_deg)
        return {name: cells.read(values) for name, values in self.bands.items()}

    def add_to(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        """Finish the transformation of such positions as Leica's software does, from this grid's own cells."""
        bands = self.read(lat_deg, lon_deg)
        return lat_deg + bands["dlat"] / 3600, lon_deg + bands["dlon"] / 3600


def sigma_band(name: str) -> str:
    """Return the name of the band that holds this one's standard errors."""
    return "sigma_" + {"dlat": "north", "dlon": "east", "dheight": "height"}.get(name, name)
