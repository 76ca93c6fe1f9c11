"""What every interpolation method gives back."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.interpolation.neighbours import Blend, Neighbourhoods, search_grids
from datumgrid.interpolation.site_sets import query
from datumgrid.interpolation.sites import ON_SITE_DEG, Sites, Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands


class Interpolator(ABC):
    """A fitted interpolation method. Its constructor does the fit, and raises MethodError if that is impossible."""

    @abstractmethod
    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Return exact values at scattered points."""

    def values_at(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Return what `predict` does, though perhaps without standard errors, where those are most of the work."""
        return self.predict(lat_deg, lon_deg)

    @abstractmethod
    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        """Return the values of `predict` at every node, to within 0.1 mm."""

    @abstractmethod
    def leave_one_out(self) -> Bands:
        """Predict each site from the others, with the fitted settings held. NaN where that is impossible."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the fitted settings, as JSON."""

    def damping(self) -> Bands:
        """Return by how much each site's variance was multiplied as an outlier's: "horizontal", and any others."""
        return {}


class NearestSites(Interpolator):
    """A method that looks only at each point's nearest sites."""

    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self.sites = sites
        self.count = min(tuning.neighbours, len(sites))

    @abstractmethod
    def blend(self, sets: Ints) -> Blend:
        """Do what depends only on the sets, and return what is left to do for each point."""

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        points = self.sites.plane(lat_deg, lon_deg)
        distances, sets = query(KDTree(self.sites.xy), points, self.count)
        return self.sites.named(self._evaluate(_one_set_each(points, distances, sets)))

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        neighbourhoods = neighbourhoods or search_grids(self.sites, grids, self.count)
        return self.sites.named(grids.join(self._evaluate(each)[:, None] for each in neighbourhoods))

    def leave_one_out(self) -> Bands:
        xy = self.sites.xy
        distances, sets = query(KDTree(xy), xy, min(self.count + 1, len(xy)))
        return self.sites.named(self._evaluate(_one_set_each(xy, distances[:, 1:], sets[:, 1:])))

    def _evaluate(self, neighbourhoods: Neighbourhoods) -> Floats:
        return neighbourhoods.evaluate(self.sites, self.blend(neighbourhoods.sets))


def _one_set_each(points: Floats, distances: Floats, sets: Ints) -> Neighbourhoods:
    each = np.arange(len(points))
    on_site = distances[:, 0] < ON_SITE_DEG
    return Neighbourhoods(sets, points, each, np.zeros((2, len(points), 1)), each, (each[on_site], sets[on_site, 0]))
