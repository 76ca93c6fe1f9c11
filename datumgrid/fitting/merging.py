"""From stations to the sites that an interpolator takes: at distinct positions, with any sigmas as weights."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import column, coordinates
from datumgrid.fitting.common_points import stated_shares
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.fitting.network import Network
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.interpolation.sites import Sites
from datumgrid.io.stations.files import SIGMAS
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.observations import FLOOR_STEPS, Observations, relative_variances, with_floor
from datumgrid.model.residual_grid import HORIZONTAL, Bands, sigma_band

_NEIGHBOURS, _EQUAL_IS_BETTER = 8, 0.95


def sites_of(
    network: Network, extent: GridSpec, merge_distance_m: float, distance: str, findings: list[Finding]
) -> tuple[Sites, Ints]:
    """Return the kept stations' residuals at distinct positions, and the site of each station."""
    stations = network.kept
    lat_deg, lon_deg = column(stations, "helmert_lat_deg"), extent.unwrap(column(stations, "helmert_lon_deg"))
    residuals = {name: column(stations, f"{name}_arcsec") for name in HORIZONTAL}
    residuals |= {"dheight": column(stations, "dheight_m")} if network.uses_heights else {}
    sigmas = _stated_sigmas(stations, network.step.target)
    is_hiding = bool(sigmas) and _sigmas_hide_motion(stations)
    observed = Observations(lat_deg, lon_deg, residuals, sigmas={} if is_hiding else sigmas)
    middle_deg = (extent.south_arcsec + extent.north_arcsec) / 7200
    lon_scale = float(np.cos(np.radians(middle_deg))) if distance == "isotropic" else 1.0
    sites, groups = merged(observed, network.step.target, merge_distance_m, lon_scale)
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


def merged(observed: Observations, frame: Frame, within_m: float, lon_scale: float = 1.0) -> tuple[Sites, Ints]:
    """Return one site for the observations that lie this near each other, and the site of each observation."""
    groups, sigmas = group_positions(observed.lat_deg, observed.lon_deg, within_m), observed.sigmas
    weights = {name: 1 / with_floor(relative_variances(each**2), FLOOR_STEPS[0]) for name, each in sigmas.items()}
    sites = Sites(
        lat_deg=_means(groups, observed.lat_deg),
        lon_deg=_means(groups, observed.lon_deg),
        values={name: _means(groups, row, weights.get(name, 1.0)) for name, row in observed.values.items()},
        sigmas={
            name: np.sqrt(_means(groups, each**2, weights[name]))
            for name, each in sigmas.items()
            if name in observed.values
        },
        frame=frame,
        lon_scale=lon_scale,
    )
    return sites, groups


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
