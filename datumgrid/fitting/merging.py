"""From stations to the sites that an interpolator takes: at distinct positions, with any sigmas as weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.fitting.network import Network
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.interpolation.sites import Sites
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.observations import SIGMAS, column, places
from datumgrid.model.residual_grid import HORIZONTAL, Bands, sigma_band
from datumgrid.model.weights import FLOOR_STEPS, relative_variances, stated_shares, with_floor

_NEIGHBOURS, _EQUAL_IS_BETTER = 8, 0.95


def sites_of(
    network: Network, extent: GridSpec, merge_distance_m: float, distance: str, findings: list[Finding]
) -> tuple[Sites, Ints]:
    """Return the kept stations' residuals at distinct positions, and the site of each station."""
    stations = network.kept
    lat_deg = column(stations, "helmert_lat_deg")
    lon_deg = extent.unwrap(column(stations, "helmert_lon_deg"))
    residuals = {name: column(stations, f"{name}_arcsec") for name in HORIZONTAL}
    if network.uses_heights:
        residuals["dheight"] = column(stations, "dheight_m")
    sigmas = _stated_sigmas(stations, network.step.target)
    is_hiding = bool(sigmas) and _sigmas_hide_motion(stations)
    middle_deg = (extent.south_arcsec + extent.north_arcsec) / 7200
    lon_scale = float(np.cos(np.radians(middle_deg))) if distance == "isotropic" else 1.0
    unmerged = Sites(lat_deg, lon_deg, residuals, network.step.target, lon_scale, sigmas={} if is_hiding else sigmas)
    sites, groups = merged(unmerged, merge_distance_m)
    if (shared := np.bincount(groups)[groups] > 1).any():
        names = stations["name"][shared].groupby(groups[shared]).agg(" + ".join)
        findings.append(Finding(Kind.STATIONS, f"Merged for the grids, as they share a position: {list_names(names)}."))
    if is_hiding:
        text = (
            "The stations' sigmas do not weight the grids, since equal weights predict the stations clearly better. "
            "Those with large sigmas agree with each other, as they do where the ground has really moved."
        )
        findings.append(Finding(Kind.WEIGHTS, text))
    return sites, groups


def merged(stations: Sites, within_m: float) -> tuple[Sites, Ints]:
    """Return one site for the stations that lie this near each other, and the site of each station."""
    groups = group_positions(stations.lat_deg, stations.lon_deg, within_m)
    variances = {name: sigmas**2 for name, sigmas in stations.sigmas.items() if name in stations.values}
    weights = {name: 1 / with_floor(relative_variances(stated), FLOOR_STEPS[0]) for name, stated in variances.items()}
    sites = replace(
        stations,
        lat_deg=_means(groups, stations.lat_deg),
        lon_deg=_means(groups, stations.lon_deg),
        values={name: _means(groups, values, weights.get(name, 1.0)) for name, values in stations.values.items()},
        sigmas={name: np.sqrt(_means(groups, stated, weights[name])) for name, stated in variances.items()},
    )
    return sites, groups


def distinct_places(lat_deg: Floats, lon_deg: Floats, within_m: float) -> tuple[Floats, Floats]:
    """Return the first of each group of points that lie this near each other."""
    _, rows = np.unique(group_positions(lat_deg, lon_deg, within_m), return_index=True)
    return lat_deg[rows], lon_deg[rows]


def group_positions(lat_deg: Floats, lon_deg: Floats, within_m: float) -> Ints:
    """Return a group number for each point. Points that a chain of steps within this distance joins share a number."""
    first, second = KDTree(on_sphere_m(lat_deg, lon_deg)).query_pairs(within_m, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(lat_deg), len(lat_deg)))
    return np.asarray(connected_components(links.tocsr(), directed=False)[1])


def nearest_distances_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the distance from each point to its nearest neighbour."""
    return nearest_others(on_sphere_m(lat_deg, lon_deg), 1)[0][:, 0]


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
    residuals_m = stations[["dnorth_m", "deast_m"]].to_numpy(float)
    shares = with_floor(stated_shares(stations), FLOOR_STEPS[0])
    distances_m, nearest = nearest_others(on_sphere_m(*places(stations)), _NEIGHBOURS)

    def squares_m2(weights: Floats) -> Floats:
        predicted_m = (weights[..., None] * residuals_m[nearest]).sum(axis=1) / weights.sum(axis=1)[:, None]
        return np.asarray(np.square(predicted_m - residuals_m).sum(axis=1))

    by_distance = np.maximum(distances_m, 1) ** -2
    return is_clearly_better(squares_m2(by_distance), squares_m2(by_distance / shares[nearest]), _EQUAL_IS_BETTER)


def _means(groups: Ints, values: Floats, weights: Floats | float = 1.0) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.nan_to_num(values) * weights) / np.bincount(groups, ~np.isnan(values) * weights)
