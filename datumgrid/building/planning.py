"""From a fitted network to the plan for its grids: the sites, the grid spec and the methods."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.building.settings import Settings
from datumgrid.errors import InputError, counted, list_names
from datumgrid.fitting.common_points import column, coordinates, stated_shares
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.network import Network
from datumgrid.fitting.screening import nearest_others
from datumgrid.fitting.shifted_grid import shifted_grids
from datumgrid.fitting.station_files import SIGMAS
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import FLOOR_STEPS, relative_variances, with_floor
from datumgrid.model.residual_grid import HORIZONTAL, Bands, sigma_band
from datumgrid.model.total_shift import helmert_shift_arcsec

_NEIGHBOURS, _EQUAL_IS_BETTER = 8, 0.95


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

    sites, groups = sites_of(network, extent, settings.methods.merge_distance_m, settings.grid.distance, warnings)
    if len(sites) < FEWEST_STATIONS:
        raise InputError(f"Merging leaves {counted(len(sites), 'position')}. Lower methods.merge_distance_m.")
    methods, recommended = _affordable_methods(len(sites), settings, warnings)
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
        warnings=warnings,
        time=network.time,
    )


def with_collar(grids: NestedGrids, network: Network) -> NestedGrids:
    """Return the grids with a collar as wide as the largest shift."""
    helmert_arcsec = np.abs(helmert_shift_arcsec(network.step, *grids.outer.sample_cells())).max(axis=1)
    north, east = helmert_arcsec + np.abs(network.kept[["dlat_arcsec", "dlon_arcsec"]].to_numpy(float)).max(axis=0)
    return replace(grids, collar_arcsec=(round(float(north), 4), round(float(east), 4))) if grids.is_nested else grids


def sites_of(
    network: Network, extent: GridSpec, merge_distance_m: float, distance: str, warnings: list[str]
) -> tuple[Sites, Ints]:
    """Return the kept stations' residuals at distinct positions, and the site of each station."""
    stations = network.kept
    lat_deg, lon_deg = column(stations, "helmert_lat_deg"), extent.unwrap(column(stations, "helmert_lon_deg"))
    groups = group_positions(lat_deg, lon_deg, merge_distance_m)
    if (shared := np.bincount(groups)[groups] > 1).any():
        merged = stations["name"][shared].groupby(groups[shared]).agg(" + ".join)
        warnings.append(f"Merged for the grids, as they share a position: {list_names(merged)}.")
    residuals = {name: column(stations, f"{name}_arcsec") for name in HORIZONTAL}
    residuals |= {"dheight": column(stations, "dheight_m")} if network.uses_heights else {}
    middle_deg = (extent.south_arcsec + extent.north_arcsec) / 7200
    sigmas = _stated_sigmas(stations, network.step.target)
    if sigmas and _sigmas_hide_motion(stations):
        sigmas = {}
        warnings.append(
            "The stations' sigmas do not weight the grids, since equal weights predict the stations clearly better. "
            "Those with large sigmas agree with each other, as they do where the ground has really moved."
        )
    weights = {name: 1 / with_floor(relative_variances(each**2), FLOOR_STEPS[0]) for name, each in sigmas.items()}
    sites = Sites(
        lat_deg=_means(groups, lat_deg),
        lon_deg=_means(groups, lon_deg),
        values={name: _means(groups, row, weights.get(name, 1.0)) for name, row in residuals.items()},
        sigmas={
            name: np.sqrt(_means(groups, each**2, weights[name])) for name, each in sigmas.items() if name in residuals
        },
        frame=network.step.target,
        lon_scale=float(np.cos(np.radians(middle_deg))) if distance == "isotropic" else 1.0,
    )
    return sites, groups


def group_positions(lat_deg: Floats, lon_deg: Floats, within_m: float) -> Ints:
    """Return a group number for each point. Points that a chain of steps within this distance joins share a number."""
    first, second = KDTree(on_sphere_m(lat_deg, lon_deg)).query_pairs(within_m, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(lat_deg), len(lat_deg)))
    return np.asarray(connected_components(links.tocsr(), directed=False)[1])


def nearest_distances_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the distance from each point to its nearest neighbour."""
    positions = on_sphere_m(lat_deg, lon_deg)
    return np.asarray(KDTree(positions).query(positions, 2)[0])[:, 1]


def _stated_sigmas(stations: pd.DataFrame, frame: Frame) -> Bands:
    """Return the stations' sigmas, by their residuals' names and in their units."""
    if SIGMAS[0] not in stations:
        return {}
    north, east = frame.metres_per_arcsec(column(stations, "helmert_lat_deg"))
    units_m = {"dlat": north, "dlon": east, "dheight": 1.0}
    return {name: column(stations, f"{sigma_band(name)}_m") / unit_m for name, unit_m in units_m.items()}


def _sigmas_hide_motion(stations: pd.DataFrame) -> bool:
    """Return whether a weighted mean of each station's neighbours predicts it clearly worse than a plain one.

    Sigmas are scaled by the data, so motion that only the poorer stations show could pass for their noise.
    """
    residuals_m, shares = (
        stations[["dnorth_m", "deast_m"]].to_numpy(float),
        with_floor(stated_shares(stations), FLOOR_STEPS[0]),
    )
    distances_m, nearest = nearest_others(on_sphere_m(*coordinates(stations, "source")[:2]), _NEIGHBOURS)

    def squares_m2(weights: Floats) -> Floats:
        predicted_m = (weights[..., None] * residuals_m[nearest]).sum(axis=1) / weights.sum(axis=1)[:, None]
        return np.asarray(np.square(predicted_m - residuals_m).sum(axis=1))

    by_distance = np.maximum(distances_m, 1) ** -2
    return is_clearly_better(squares_m2(by_distance), squares_m2(by_distance / shares[nearest]), _EQUAL_IS_BETTER)


def _means(groups: Ints, values: Floats, weights: Floats | float = 1.0) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.nan_to_num(values) * weights) / np.bincount(groups, ~np.isnan(values) * weights)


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
