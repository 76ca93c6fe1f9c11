"""From a fitted network to the plan for its grids: the sites, the grid spec and the methods."""

from dataclasses import replace

import numpy as np

from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import column, coordinates
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.layout.shifted_grid import shifted_grids
from datumgrid.fitting.merging import nearest_distances_m, sites_of
from datumgrid.fitting.network import Network
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL
from datumgrid.model.total_shift import helmert_shift_arcsec
from datumgrid.project.settings import Settings

_STAND_INS = "collocation_local", "collocation", "kriging_spherical"


def plan_grids(network: Network, settings: Settings) -> GridPlan:
    """Choose the sites, the grid spec and the methods for a fitted network."""
    stations, extent, findings = network.kept, settings.grid.spec, list[Finding]()
    inside = extent.contains(*coordinates(stations, "source")[:2])
    if not inside.any():
        raise InputError(
            f"No station lies in the grid ({extent.bounds_deg.describe()}). Correct the extent under [grid]."
        )
    if not inside.all():
        names = list_names(stations["name"][~inside])
        findings.append(Finding(Kind.STATIONS, f"Outside the grid, though they still shape it: {names}."))

    sites, groups = sites_of(network, extent, settings.methods.merge_distance_m, settings.grid.distance, findings)
    if len(sites) < FEWEST_STATIONS:
        raise InputError(f"Merging leaves {counted(len(sites), 'position')}. Lower methods.merge_distance_m.")
    methods, recommended = _affordable_methods(len(sites), settings, findings)
    spacing_m = np.percentile(
        nearest_distances_m(sites.lat_deg, sites.lon_deg), settings.validation.extrapolation_percentile
    )
    chosen, excluded = settings.methods, network.stations[network.stations["excluded"]]
    grids = with_collar(settings.grid.grids, network)
    return GridPlan(
        sites=sites,
        station_sites=groups,
        station_residuals_arcsec=np.stack([column(stations, f"{name}_arcsec") for name in HORIZONTAL]),
        helmert_errors_m=np.hypot(column(stations, "left_out_dnorth_m"), column(stations, "left_out_deast_m")),
        source_grids=grids,
        grids=shifted_grids(grids, network.step, follow=False),
        shifted_grids=shifted_grids(grids, network.step, follow=True),
        tuning=Tuning(
            chosen.neighbours,
            extent.spacing_arcsec / 3600,
            chosen.spline_weight,
            chosen.stray_sigmas,
            chosen.stray_strength,
        ),
        excluded_at_deg=np.stack(
            [column(excluded, "helmert_lat_deg"), extent.unwrap(column(excluded, "helmert_lon_deg"))]
        ),
        methods=methods,
        recommended=recommended,
        unusable_ratio=settings.validation.unusable_ratio,
        extrapolation_distance_m=settings.validation.extrapolation_factor * float(spacing_m),
        findings=findings,
        time=network.time,
    )


def with_collar(grids: NestedGrids, network: Network) -> NestedGrids:
    """Return the grids with a collar as wide as the largest shift."""
    helmert_arcsec = np.abs(helmert_shift_arcsec(network.step, *grids.outer.sample_cells())).max(axis=1)
    north, east = helmert_arcsec + np.abs(network.kept[["dlat_arcsec", "dlon_arcsec"]].to_numpy(float)).max(axis=0)
    return replace(grids, collar_arcsec=(round(float(north), 4), round(float(east), 4))) if grids.is_nested else grids


def _affordable_methods(sites: int, settings: Settings, findings: list[Finding]) -> tuple[list[str], str]:
    wanted, limit = [name for name in METHODS if name in settings.methods.use], settings.methods.global_station_limit
    methods = [name for name in wanted if METHODS[name].reach != "all" or sites <= limit]
    chosen = settings.methods
    recommended = chosen.recommended if chosen.is_pinned else chosen.preferred
    if skipped := [name for name in wanted if name not in methods]:
        message = (
            f"{sites:,} stations are over the limit of {limit:,} for global methods (methods.global_station_limit)"
        )
        if not methods:
            raise InputError(f"{message}. Add a local method to methods.use.")
        findings.append(Finding(Kind.METHODS, f"Skipped {list_names(skipped)}: {message}."))
    if recommended in methods:
        return methods, recommended
    stand_ins = ("kriging_spherical",) if chosen.is_pinned else _STAND_INS
    stand_in = next((name for name in stand_ins if name in methods), methods[0])
    if chosen.is_pinned:
        findings.append(
            Finding(Kind.METHODS, f"{stand_in} is recommended in place of {recommended}, which was skipped.")
        )
    return methods, stand_in
