"""What fitting one component by one method gives."""

from dataclasses import dataclass, field
from typing import Any

from datumgrid.interpolation.contract import Interpolator
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands


@dataclass(frozen=True)
class Fitted:
    """A component's grid by one method, or why it has none."""

    method: str
    grids: NestedGrids | None = None
    bands: Bands = field(default_factory=dict)
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)  # its part of the manifest's `methods`
    failure: str = ""
    left_out: Bands = field(default_factory=dict)  # at each kept station, as the others predict it
    at_excluded: Bands = field(default_factory=dict)
    damping: Bands = field(default_factory=dict)  # as the interpolator gives it, at the kept stations
    interpolator: Interpolator | None = None  # only where trials read it, since it may hold a large matrix
