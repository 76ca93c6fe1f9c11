"""From a fitted network to the plan for the grids of its residuals: the sites, the nodes and the methods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.fitting.layout.costs import check_global_methods_fit
from datumgrid.fitting.layout.shifted_grid import shifted_grids
from datumgrid.fitting.merging import nearest_distances_m, sites_of
from datumgrid.fitting.network import Network
from datumgrid.fitting.settings import MethodSettings, Rules
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Tuning
from datumgrid.model.coverage import Coverage
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import places
from datumgrid.model.total_shift import helmert_shift_arcsec

_STAND_INS = "collocation_local", "collocation", "kriging_spherical"


def plan_residuals(network: Network, grids: NestedGrids, rules: Rules, findings: list[Finding]) -> ResidualPlan:
    """Choose the sites and the nodes for a fitted network."""
    stations = network.kept
    extent = grids.outer
    is_inside = stations_inside(stations, extent)
    if not is_inside.all():
        names = list_names(stations["name"][~is_inside])
        findings.append(Finding(Kind.STATIONS, f"Outside the grid, though they still shape it: {names}."))

    chosen = rules.methods
    sites, groups = sites_of(network, extent, chosen.merge_distance_m, rules.distance, findings)
    if len(sites) < FEWEST_STATIONS:
        raise InputError(f"Merging leaves {counted(len(sites), 'position')}. Lower methods.merge_distance_m.")

    grids = with_collar(grids, network)
    reach_m = rules.extrapolation_distance_m(nearest_distances_m(sites.lat_deg, sites.lon_deg))
    lag_deg = extent.spacing_arcsec / 3600
    return ResidualPlan(
        network=network,
        sites=sites,
        station_sites=groups,
        coverage=Coverage(grids, *places(stations), reach_m),
        grids=shifted_grids(grids, network.step, follow=False),
        shifted_grids=shifted_grids(grids, network.step, follow=True),
        tuning=Tuning(chosen.neighbours, lag_deg, chosen.spline_weight, chosen.stray_sigmas, chosen.stray_strength),
        rules=rules,
    )


def stations_inside(stations: pd.DataFrame, extent: GridSpec) -> Bools:
    """Return whether each station lies in the grid. A grid that holds none is refused."""
    is_inside = extent.contains(*places(stations))
    if not is_inside.any():
        area = extent.bounds_deg.describe()
        raise InputError(f"No station lies in the grid ({area}). Correct the extent under [grid].")
    return is_inside


def with_collar(grids: NestedGrids, network: Network) -> NestedGrids:
    """Return the grids with a collar as wide as the largest shift."""
    helmert_arcsec = np.abs(helmert_shift_arcsec(network.step, *grids.outer.sample_cells())).max(axis=1)
    north, east = helmert_arcsec + np.abs(network.kept[["dlat_arcsec", "dlon_arcsec"]].to_numpy(float)).max(axis=0)
    return replace(grids, collar_arcsec=(round(float(north), 4), round(float(east), 4))) if grids.is_nested else grids


def affordable_methods(sites: int, chosen: MethodSettings, findings: list[Finding]) -> tuple[list[str], str]:
    """Return the methods to build for so many sites, and the one that is preferred among them."""
    wanted = [name for name in METHODS if name in chosen.use]
    limit = chosen.global_station_limit
    methods = [name for name in wanted if METHODS[name].reach != "all" or sites <= limit]
    recommended = chosen.recommended if chosen.is_pinned else chosen.preferred
    if skipped := [name for name in wanted if name not in methods]:
        message = (
            f"{sites:,} stations are over the limit of {limit:,} for global methods (methods.global_station_limit)"
        )
        if not methods:
            raise InputError(f"{message}. Add a local method to methods.use.")
        findings.append(Finding(Kind.METHODS, f"Skipped {list_names(skipped)}: {message}."))
    if any(METHODS[name].reach == "all" for name in methods):
        check_global_methods_fit(sites)
    if recommended in methods:
        return methods, recommended
    stand_ins = ("kriging_spherical",) if chosen.is_pinned else _STAND_INS
    stand_in = next((name for name in stand_ins if name in methods), methods[0])
    if chosen.is_pinned:
        findings.append(
            Finding(Kind.METHODS, f"{stand_in} is recommended in place of {recommended}, which was skipped.")
        )
    return methods, stand_in
