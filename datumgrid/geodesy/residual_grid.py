"""What a method leaves to be added after the Helmert step, node by node."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from datumgrid.arrays import Floats
from datumgrid.geodesy.lattice import Lattice

Layers: TypeAlias = dict[str, Floats]

HORIZONTAL = ("dlat", "dlon")
# name: (unit, description). Only the first two are in every grid.
LAYERS = {
    "dlat": ("arc_second", "latitude residual, north positive"),
    "dlon": ("arc_second", "longitude residual, east positive"),
    "dheight": ("m", "ellipsoidal height residual, up positive"),
    "sigma_north": ("m", "standard error northwards"),
    "sigma_east": ("m", "standard error eastwards"),
    "sigma_height": ("m", "standard error in height"),
}


@dataclass(frozen=True)
class ResidualGrid:
    method: str
    lattice: Lattice
    layers: Layers
    fitted: dict[str, Any] = field(default_factory=dict)

    def read(self, lat_deg: Floats, lon_deg: Floats) -> Layers:
        """Every layer at positions that the Helmert step has already moved."""
        cells = self.lattice.locate(lat_deg, lon_deg)
        return {name: cells.read(values) for name, values in self.layers.items()}

    def add_to(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        """Finish the transformation of such positions as Leica's software does, from this grid's own cells."""
        layers = self.read(lat_deg, lon_deg)
        return lat_deg + layers["dlat"] / 3600, lon_deg + layers["dlon"] / 3600


def horizontal(values: Floats) -> Layers:
    return dict(zip(HORIZONTAL, values, strict=True))
