"""A geoid as a component: what it is fitted to, and its grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.cores import Spread
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.geoid.correction import BAND, SIGMA_BAND, Prediction
from datumgrid.fitting.geoid.marks import Marks, fit_marks
from datumgrid.fitting.gridding import check_shortcut
from datumgrid.fitting.merging import nearest_distances_m
from datumgrid.fitting.residuals import stations_inside
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.model.components import Component
from datumgrid.model.coverage import Coverage
from datumgrid.model.geoid_grid import SIGMA, UNDULATION, GeoidGrid, GeoidSurface
from datumgrid.model.measurements import Measurements
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places
from datumgrid.model.time_functions import Undulation


@dataclass(frozen=True)
class GeoidPlan:
    """The marks with their correction, and the base at every node."""

    marks: Marks
    coverage: Coverage
    base_m: Floats | None
    time = Undulation()
    network = None  # it has no Helmert step

    @cached_property
    def left_out(self) -> tuple[Prediction, float]:
        """The correction at each site as the others predict it, and the factor on the standard errors."""
        return self.marks.correction.left_out()

    def hands_out_work(self, method: str) -> bool:
        return False

    def shares_neighbours(self, method: str) -> bool:
        return False

    def base_at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the base as the grid holds it. With no base, that is 0."""
        return (
            np.zeros(len(lat_deg)) if self.base_m is None else _read(self.coverage.grids, self.base_m, lat_deg, lon_deg)
        )

    def fit(self, method: str, spread: Spread, neighbourhoods: list[Neighbourhoods] | None = None) -> Fitted:
        """Add the correction to the base at every node."""
        grids = self.coverage.grids
        correction = self.marks.correction
        rest = correction.collocation.on_grid(grids, None)
        gaps = check_shortcut(correction.rest, grids, correction.collocation, rest, reads_sigmas=True)
        whole_m = rest[BAND] + correction.plane.at(*grids.nodes(slice(None)))
        if self.base_m is not None:
            whole_m += self.base_m
        sigma_factor = self.left_out[1]
        bands = {UNDULATION: whole_m.astype(np.float32), SIGMA: (sigma_factor * rest[SIGMA_BAND]).astype(np.float32)}
        grids.stitch(*bands.values())
        fitted = correction.describe() | {"sigma_factor": sigma_factor}
        return Fitted(method, grids, bands, {"fitted": fitted, "largest_gaps": gaps})

    def components(self, fitted: Fitted) -> tuple[Component[Any, Any], ...]:
        return (Component(GeoidGrid(self.coverage, fitted.bands, fitted.method), self.time),)


def plan_geoid(measurements: Measurements, grids: NestedGrids, rules: Rules) -> GeoidPlan:
    """Fit the marks against the base as these grids hold it, so that the marks make up for what reading it loses."""
    assert measurements.benchmarks is not None
    table = measurements.benchmarks.table
    stations_inside(table, grids.outer)
    base = measurements.base_geoid
    at_nodes_m = None if base is None else base_on(grids, base)
    at_marks_m = None if at_nodes_m is None else _read(grids, at_nodes_m, *places(table))
    marks = fit_marks(measurements, at_marks_m, grids.outer.bounds_deg.centre_lon_deg, rules)
    sites = marks.correction.sites
    reach_m = rules.extrapolation_distance_m(nearest_distances_m(sites.lat_deg, sites.lon_deg))
    return GeoidPlan(marks, Coverage(grids, *places(marks.kept), reach_m), at_nodes_m)


def base_on(grids: NestedGrids, base: GeoidSurface) -> Floats:
    """Return a base geoid at every node, with NaN where it has no value."""
    nodes = (grids.nodes(chunk) for chunk in grids.chunks())
    parts = [base.undulations(lat_deg, wrap_longitude(lon_deg)).values_m for lat_deg, lon_deg in nodes]
    return np.concatenate(parts).astype(np.float32)


def _read(grids: NestedGrids, values_m: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
    return np.where(grids.outer.contains(lat_deg, lon_deg), grids.locate(lat_deg, lon_deg).read(values_m), np.nan)
