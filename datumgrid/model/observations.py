"""What a component is fitted from."""

from dataclasses import dataclass, field

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.model.residual_grid import Bands

# The floors that are tried under stated variances: from a sixteenth of the typical one to so much that all count alike.
FLOOR_STEPS = range(-2, 9)


@dataclass(frozen=True)
class Observations:
    """Values at positions, by name. A value is NaN where it is not known, and a sigma is in its value's unit."""

    lat_deg: Floats
    lon_deg: Floats
    values: Bands
    sigmas: Bands = field(default_factory=dict, kw_only=True)  # of those values that have them

    def __len__(self) -> int:
        return len(self.lat_deg)


def relative_variances(variances: Floats) -> Floats:
    """Return variances as multiples of their median, since only the data can give their scale. An unknown one is 1."""
    stated = variances[variances > 0]
    return np.nan_to_num(variances / np.median(stated), nan=1.0) if len(stated) else np.ones(len(variances))


def with_floor(shares: Floats, step: float) -> Floats:
    """Return relative variances with 4 to the power `step` added, scaled so that the typical one stays 1."""
    return np.asarray((shares + 4.0**step) / (1 + 4.0**step))
