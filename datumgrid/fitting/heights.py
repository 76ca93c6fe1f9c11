"""The heights of a shift, as a component of their own: by whichever method predicts them best."""

from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands

BAND = "dheight"
_MOST_GLOBAL_SITES = 3_000  # beyond these, a method that solves for all at once would take most of a build's time
_BETTER_RATIO = 0.8  # of the RMSEs, for a method to give up heights of its own


@dataclass(frozen=True)
class Heights:
    """The chosen method's height residuals."""

    method: str
    rmse_m: dict[str, float]  # of each method that was tried, with each site left out in turn
    grids: NestedGrids
    bands: Bands  # at the nodes
    left_out: Bands  # at the sites
    at_excluded: Bands

    def on(self, grids: NestedGrids) -> Bands:
        """Return the bands at the nodes of any grids."""
        if grids == self.grids:
            return self.bands
        cells = self.grids.locate(*grids.nodes(slice(None)))
        return {name: cells.read(values) for name, values in self.bands.items()}

    def serve(self, sites: Sites, own_left_out: Bands) -> list[str]:
        """Return the bands that a method takes from here: the heights if it has none, or has clearly worse ones."""
        if BAND not in own_left_out:
            return [BAND]
        is_better = is_clearly_better(
            _squares_m2(sites, self.left_out), _squares_m2(sites, own_left_out), _BETTER_RATIO
        )
        return list(self.bands) if is_better else []


def fit_heights(
    sites: Sites, built: list[str], tuning: Tuning, grids: dict[str, NestedGrids], excluded: tuple[Floats, Floats]
) -> Heights | None:
    """Return the best grid of heights, or None if none is needed or none beats the Helmert step alone.

    `grids` are those of each method that grids heights, and `built` the methods that will take them.
    """
    if np.isfinite(sites.values.get(BAND, np.empty(0))).sum() < FEWEST_STATIONS:
        return None
    tried = [name for name in grids if METHODS[name].reach != "all" or len(sites) <= _MOST_GLOBAL_SITES]
    if built == tried and len(built) == 1:
        return None
    vertical = replace(sites, values={BAND: sites.values[BAND]})
    fits: dict[str, Interpolator] = {name: METHODS[name].fit(vertical, tuning) for name in tried}
    left_out = {name: fit.leave_one_out() for name, fit in fits.items()}
    rmse_m = {name: float(np.sqrt(_squares_m2(sites, bands).mean())) for name, bands in left_out.items()}
    best = min(rmse_m, key=rmse_m.__getitem__)
    if rmse_m[best] >= np.sqrt(np.nanmean(sites.values[BAND] ** 2)):
        return None
    bands = {name: values.astype(np.float32) for name, values in fits[best].on_grid(grids[best], None).items()}
    at_excluded = fits[best].predict(*excluded) if len(excluded[0]) else {}
    return Heights(best, rmse_m, grids[best], bands, left_out[best], at_excluded)


def _squares_m2(sites: Sites, left_out: Bands) -> Floats:
    errors_m = left_out[BAND] - sites.values[BAND]
    return errors_m[~np.isnan(sites.values[BAND])] ** 2
