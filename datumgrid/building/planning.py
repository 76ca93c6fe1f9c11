"""From a fitted network to the plan for its grids: the sites, the grid spec and the methods."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.building.settings import Settings
from datumgrid.errors import InputError, counted, list_names
from datumgrid.fitting.common_points import column, coordinates
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.network import Network
from datumgrid.fitting.shifted_grid import shifted_grid
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.residual_grid import HORIZONTAL


def plan_grids(network: Network, settings: Settings) -> GridPlan:
    """Choose the sites, the grid spec and the methods for a fitted network."""
    stations, extent, warnings = network.kept, settings.grid.spec, list[str]()
    inside = extent.contains(*coordinates(stations, "source")[:2])
    if not inside.any():
        raise InputError(
            f"No station lies in the grid ({extent.bounds_deg.describe()}). Correct the extent under [grid]."
        )
    if not inside.all():
        warnings.append(f"Outside the grid, though they still shape it: {list_names(stations['name'][~inside])}.")

    lat_deg, lon_deg = column(stations, "helmert_lat_deg"), extent.unwrap(column(stations, "helmert_lon_deg"))
    groups = group_positions(lat_deg, lon_deg, settings.methods.merge_distance_m)
    if (shared := np.bincount(groups)[groups] > 1).any():
        merged = stations["name"][shared].groupby(groups[shared]).agg(" + ".join)
        warnings.append(f"Merged for the grids, as they share a position: {list_names(merged)}.")
    residuals_arcsec = np.stack([column(stations, "dlat_arcsec"), column(stations, "dlon_arcsec")])
    residuals = dict(zip(HORIZONTAL, residuals_arcsec, strict=True))
    residuals |= {"dheight": column(stations, "dheight_m")} if network.uses_heights else {}
    middle_deg = (settings.grid.south_deg + settings.grid.north_deg) / 2
    sites = Sites(
        lat_deg=_means(groups, lat_deg),
        lon_deg=_means(groups, lon_deg),
        values={name: _means(groups, row) for name, row in residuals.items()},
        frame=network.step.target,
        lon_scale=float(np.cos(np.radians(middle_deg))) if settings.grid.distance == "isotropic" else 1.0,
    )
    if len(sites) < FEWEST_STATIONS:
        raise InputError(f"Merging leaves {counted(len(sites), 'position')}. Lower methods.merge_distance_m.")
    methods, recommended = _affordable_methods(len(sites), settings, warnings)
    spacing_m = np.percentile(
        nearest_distances_m(sites.lat_deg, sites.lon_deg), settings.validation.extrapolation_percentile
    )
    chosen, excluded = settings.methods, network.stations[network.stations["excluded"]]
    return GridPlan(
        sites=sites,
        station_sites=groups,
        station_residuals_arcsec=residuals_arcsec,
        helmert_errors_m=np.hypot(column(stations, "left_out_dnorth_m"), column(stations, "left_out_deast_m")),
        spec=shifted_grid(extent, network.step, follow=False).spec,
        shifted_grid=shifted_grid(extent, network.step, follow=True),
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
        warnings=warnings,
        time=network.time,
    )


def group_positions(lat_deg: Floats, lon_deg: Floats, within_m: float) -> Ints:
    """Return a group number for each point. Points that a chain of steps within this distance joins share a number."""
    first, second = KDTree(on_sphere_m(lat_deg, lon_deg)).query_pairs(within_m, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(lat_deg), len(lat_deg)))
    return np.asarray(connected_components(links.tocsr(), directed=False)[1])


def nearest_distances_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the distance from each point to its nearest neighbour."""
    positions = on_sphere_m(lat_deg, lon_deg)
    return np.asarray(KDTree(positions).query(positions, 2)[0])[:, 1]


def _means(groups: Ints, values: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.nan_to_num(values)) / np.bincount(groups, ~np.isnan(values))


def _affordable_methods(sites: int, settings: Settings, warnings: list[str]) -> tuple[list[str], str]:
    wanted, limit = [name for name in METHODS if name in settings.methods.use], settings.methods.global_station_limit
    methods = [name for name in wanted if METHODS[name].reach != "all" or sites <= limit]
    recommended = settings.methods.recommended
    if skipped := [name for name in wanted if name not in methods]:
        message = (
            f"{sites:,} stations are over the limit of {limit:,} for global methods (methods.global_station_limit)"
        )
        if not methods:
            raise InputError(f"{message}. Add a local method to methods.use.")
        warnings.append(f"Skipped {list_names(skipped)}: {message}.")
    if recommended not in methods:
        recommended = "kriging_spherical" if "kriging_spherical" in methods else methods[0]
        warnings.append(f"{recommended} is recommended in place of {settings.methods.recommended}, which was skipped.")
    return methods, recommended
