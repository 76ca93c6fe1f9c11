"""The interpolation methods, by name. A new method is one module and one line here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from datumgrid.interpolation.collocation.local import LocalCollocation
from datumgrid.interpolation.collocation.whole import Collocation
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.idw import InverseDistance
from datumgrid.interpolation.kriging import Kriging
from datumgrid.interpolation.natural_neighbour import NaturalNeighbour
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.interpolation.spline import Spline


@dataclass(frozen=True)
class Method:
    """An interpolation method: how it is fitted, how far it reaches, and whether it grids heights."""

    fit: Callable[[Sites, Tuning], Interpolator]
    # "nearest" shares the one neighbour search; "all" solves for every station at once, and so has a station limit.
    reach: Literal["nearest", "adjacent", "patches", "all"]
    grids_heights: bool = False  # which takes a method that allows for noise and for gaps


METHODS = {
    "idw_1": Method(partial(InverseDistance, power=1), "nearest"),
    "idw_2": Method(partial(InverseDistance, power=2), "nearest"),
    "idw_3": Method(partial(InverseDistance, power=3), "nearest"),
    "kriging_spherical": Method(partial(Kriging, model="spherical"), "nearest"),
    "kriging_circular": Method(partial(Kriging, model="circular"), "nearest"),
    "kriging_exponential": Method(partial(Kriging, model="exponential"), "nearest"),
    "kriging_gaussian": Method(partial(Kriging, model="gaussian"), "nearest"),
    "kriging_linear": Method(partial(Kriging, model="linear"), "nearest"),
    "natural_neighbor": Method(NaturalNeighbour, "adjacent"),
    "spline_regularized": Method(partial(Spline, kind="regularized"), "all"),
    "spline_tension": Method(partial(Spline, kind="tension"), "all"),
    "collocation": Method(Collocation, "all", grids_heights=True),
    "collocation_local": Method(LocalCollocation, "patches", grids_heights=True),
}
