"""A component of a deformation model: a velocity, a jump or a decay, whose grid holds the whole of it in metres."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, Ints
from datumgrid.cores import Spread
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.anchoring import anchor
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.gridding import check_shortcut
from datumgrid.fitting.layout import nesting
from datumgrid.fitting.layout.around import around
from datumgrid.fitting.layout.costs import nodes_for_converter
from datumgrid.fitting.merging import merged, nearest_distances_m, sites_of
from datumgrid.fitting.network import Network, fit_network
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation.collocation.fading import FadingCollocation
from datumgrid.interpolation.collocation.local import LocalCollocation
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.components import Component
from datumgrid.model.deformation import SIGMA_BANDS, DisplacementGrid
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import PLACE, Observations, column, places
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Constant, Moving, Undulation, Velocity

_RESIDUAL_BANDS = {"north": "dlat", "east": "dlon", "up": "dheight"}
_MOST_NODES = 200_000  # of one component
_BANDS = 6
_FINEST_SHARE = 0.25  # of the distance between the closer stations
_MOST_LEVELS = 6


@dataclass(frozen=True)
class DisplacementPlan:
    """What one such component is fitted to. A velocity has a network, whose Helmert step is the plate's motion."""

    time: Moving
    stations: pd.DataFrame  # the observations that shape it, each with its `site`
    sites: Sites
    network: Network | None
    grids: NestedGrids  # the config's
    tuning: Tuning
    components_in_all: int = 1  # they share the converter's nodes
    anchors: pd.DataFrame | None = None  # the values with which the components together follow each station's series

    def hands_out_work(self, method: str) -> bool:
        return False

    def shares_neighbours(self, method: str) -> bool:
        return False

    def surface(self) -> "Surface":
        """Fit a velocity as any velocity model is fitted, and a jump or a decay by collocation that fades."""
        if isinstance(self.time, Velocity):
            return Surface(self, LocalCollocation(self.sites, self.tuning))
        return Surface(self, FadingCollocation(self.sites, self.time.earthquake))

    def fit(self, method: str, spread: Spread, neighbourhoods: list[Neighbourhoods] | None = None) -> Fitted:
        """Fit the component, and evaluate it on its grids.

        PROJ takes a component as zero beyond its grid. So it falls to zero in a ring of cells outside the model's
        extent, and no inverse meets a step.
        """
        surface = self.surface()
        grids = self._grids_for(surface.interpolator)
        residuals = surface.interpolator.on_grid(grids, None)
        check_shortcut(self.sites, grids, surface.interpolator, residuals, reads_sigmas=True)

        lat_deg, lon_deg = grids.nodes(slice(None))
        is_inside = self.grids.outer.contains(lat_deg, lon_deg)
        in_metres = surface.in_metres(residuals, lat_deg, lon_deg)
        bands = {name: values_m.astype(np.float32) for name, values_m in in_metres.items()}
        grids.stitch(*bands.values())
        if self.anchors is not None:
            anchor(grids, bands, self.anchors)
        for name in bands.keys() - set(SIGMA_BANDS):
            bands[name] *= is_inside
        grids.stitch(*bands.values())
        summary = {"fitted": {self.time.name: surface.interpolator.describe()}}
        return Fitted(method, grids, bands, summary, interpolator=surface.interpolator)

    def components(self, fitted: Fitted) -> tuple[Component[Any, Any], ...]:
        assert fitted.grids is not None
        return (Component(DisplacementGrid(fitted.grids, fitted.bands), self.time),)

    def _grids_for(self, interpolator: Interpolator) -> NestedGrids:
        """Return the config's sub-grids and, around them, more where the component bends, as it does near a fault."""
        outer = self.grids.outer.padded(1, 1)
        sites = self.sites
        close_m = np.percentile(nearest_distances_m(sites.lat_deg, sites.lon_deg), 10)
        finest_arcsec = _FINEST_SHARE * close_m / METRES_PER_DEGREE * 3600
        count = int(np.clip(math.log(outer.spacing_arcsec / finest_arcsec, 2.5) + 1, 1, _MOST_LEVELS))
        levels = nesting.finer_grids(outer, count)
        allowed = min(_MOST_NODES, nodes_for_converter(_BANDS * self.components_in_all, len(sites)))
        planned = nesting.nest_within(levels, nesting.measure_losses(sites, interpolator, levels), allowed)
        return around(planned, NestedGrids.of(outer, self.grids.specs[1:])) if self.grids.is_nested else planned


@dataclass(frozen=True)
class Surface:
    """One component as a function of position, with no grid."""

    plan: DisplacementPlan
    interpolator: Interpolator

    def in_metres(self, bands: Bands, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Turn the interpolator's bands at these places into the component's."""
        sites = self.plan.sites
        offsets_m = {
            name: bands[residual] * sites.metres_per_unit(residual, lat_deg)
            for name, residual in _RESIDUAL_BANDS.items()
            if residual in bands
        }
        if network := self.plan.network:
            *moved_deg, rise_m = network.step.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))
            north_m, east_m = sites.frame.offset_m(lat_deg, lon_deg, *moved_deg)
            plate_m = {"north": north_m, "east": east_m, "up": rise_m}
            offsets_m = {name: values + plate_m[name] for name, values in offsets_m.items()}
        return offsets_m | {name: bands[name] for name in SIGMA_BANDS if name in bands}

    def at(self, stations: pd.DataFrame) -> Bands:
        """Return the component at each station."""
        return self.in_metres(self._predict(stations), *places(stations))

    def without_each(self, stations: pd.DataFrame) -> Bands:
        """Return the component at each station, as the others predict it."""
        bands = self._predict(stations)
        left_out = self.interpolator.leave_one_out()
        known = self.plan.stations.drop_duplicates(PLACE)
        sites = stations[PLACE].merge(known, "left", PLACE)["site"].fillna(-1).to_numpy(int)
        for name, values in bands.items():
            is_site = (sites >= 0) & ~np.isnan(left_out[name][sites])
            values[is_site] = left_out[name][sites[is_site]]
        return self.in_metres(bands, *places(stations))

    def _predict(self, stations: pd.DataFrame) -> Bands:
        lat_deg, lon_deg = places(stations)
        return self.interpolator.predict(lat_deg, self.plan.grids.outer.unwrap(lon_deg))


def plan_displacement(
    observations: Observations, grids: NestedGrids, rules: Rules, findings: list[Finding], is_screened: bool = False
) -> DisplacementPlan:
    """Return the plan of one component. Once its stations are screened, none is damped."""
    chosen = rules.methods
    strength = 0.0 if is_screened else chosen.stray_strength
    tuning = Tuning(outlier_sigmas=chosen.stray_sigmas, outlier_strength=strength, spread=map)
    time = observations.time
    assert not isinstance(time, Constant | Undulation)
    if isinstance(time, Velocity):
        network = fit_network(observations, rules)
        findings += network.findings
        stations = network.observations.table[~network.stations["excluded"]]
        sites, groups = sites_of(network, grids.outer, chosen.merge_distance_m, "isotropic", findings)
    else:
        network = None
        stations = observations.table
        sites, groups = _sites_of(observations, grids.outer, rules, findings)
    return DisplacementPlan(time, stations.assign(site=groups), sites, network, grids, tuning)


def _sites_of(
    observations: Observations, extent: GridSpec, rules: Rules, findings: list[Finding]
) -> tuple[Sites, Ints]:
    """Return the sites of a jump or a decay, and the site of each station."""
    table = observations.table
    frame = observations.frames[0]
    lat_deg, lon_deg = places(table)
    north_m, east_m = frame.metres_per_arcsec(lat_deg)
    values = {"dlat": column(table, "north_m") / north_m, "dlon": column(table, "east_m") / east_m}
    sigmas = {"dlat": column(table, "sigma_north_m") / north_m, "dlon": column(table, "sigma_east_m") / east_m}
    if rules.moves_heights:
        values["dheight"] = column(table, "up_m")
        sigmas["dheight"] = column(table, "sigma_height_m")
    unmerged = Sites(lat_deg, extent.unwrap(lon_deg), values, frame, sigmas=sigmas)
    sites, groups = merged(unmerged, rules.methods.merge_distance_m)
    if rules.moves_heights and "height" not in sites.band_groups():
        name = observations.time.name
        text = f"'{name}' moves no heights, though the model does: under {FEWEST_STATIONS} sites have one."
        findings.append(Finding(Kind.HEIGHTS, text))
    return sites, groups
