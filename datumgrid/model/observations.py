"""What a component is fitted from."""

from dataclasses import dataclass, field

from datumgrid.arrays import Floats
from datumgrid.model.residual_grid import Bands


@dataclass(frozen=True)
class Observations:
    """Values at positions, by name. A value is NaN where it is not known, and a sigma is in its value's unit."""

    lat_deg: Floats
    lon_deg: Floats
    values: Bands
    sigmas: Bands = field(default_factory=dict, kw_only=True)  # of those values that have them

    def __len__(self) -> int:
        return len(self.lat_deg)
