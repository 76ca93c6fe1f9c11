"""From a fitted network to residual grids, each cross-validated. This is written once, outside the methods."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.common_points import column, coordinates
from datumgrid.config_file import Config
from datumgrid.errors import InputError, MethodError, counted, list_names
from datumgrid.frames import on_sphere_m
from datumgrid.helmert import HelmertStep
from datumgrid.helmert_fit import FEWEST_STATIONS
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.contract import Interpolator, Sites, Tuning
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.lattice import Lattice
from datumgrid.network import Network
from datumgrid.residual_grid import HORIZONTAL, Layers, ResidualGrid
from datumgrid.settings import Settings
from datumgrid.total_shift import helmert_shift_arcsec

_BYTES_PER_NODE = 600
_NEGLIGIBLE_CELLS = 1e-3
_NEGLIGIBLE_M = 1e-3
_WILD_RATIO = 20
_SHORTCUT_TOLERANCE_M = 1e-4
_SPOT_CHECKS = 300


@dataclass(frozen=True)
class GridPlan:
    """All that the grid tasks need, and small enough to send to another machine."""

    sites: Sites
    station_sites: Ints  # the site of each kept station
    station_residuals_arcsec: Floats
    helmert_errors_m: Floats  # each kept station's leave-one-out error under the Helmert step alone
    lattice: Lattice
    tuning: Tuning
    methods: list[str]
    recommended: str
    unusable_ratio: float
    extrapolation_distance_m: float
    warnings: list[str]


@dataclass(frozen=True)
class Gridded:
    """A method's grid and its leave-one-out predictions at the kept stations, or why it has none."""

    method: str
    grid: ResidualGrid | None
    left_out: Layers
    failure: str = ""


def check_memory(config: Config) -> None:
    lattice = config.settings.grid.lattice
    limit_file = Path("/sys/fs/cgroup/memory.max")
    limit = limit_file.read_text().strip() if limit_file.exists() else ""
    memory = min(psutil.virtual_memory().total, int(limit) if limit.isdigit() else 2**63)
    if lattice.size * _BYTES_PER_NODE > memory:
        raise InputError(
            f"{config.locate('grid', 'spacing_arcsec')}: a grid of {lattice.rows:,} x {lattice.columns:,} nodes is too "
            f"large: it needs about {lattice.size * _BYTES_PER_NODE / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory / 1e9:.0f} GB. Raise spacing_arcsec or shrink the extent."
        )


def plan_grids(network: Network, settings: Settings) -> GridPlan:
    stations, extent, warnings = network.kept, settings.grid.lattice, list[str]()
    inside = extent.contains(*coordinates(stations, "source")[:2])
    if not inside.any():
        raise InputError(f"No station lies in the grid ({extent.describe()}). Correct the extent under [grid].")
    if not inside.all():
        warnings.append(f"Outside the grid, though they still shape it: {list_names(stations['name'][~inside])}.")

    lat_deg, lon_deg = column(stations, "helmert_lat_deg"), extent.unwrap(column(stations, "helmert_lon_deg"))
    groups = group_positions(lat_deg, lon_deg, settings.methods.merge_distance_m)
    if (shared := np.bincount(groups)[groups] > 1).any():
        merged = stations["name"][shared].groupby(groups[shared]).agg(" + ".join)
        warnings.append(f"Merged for the grids, as they share a position: {list_names(merged)}.")
    residuals_arcsec = np.stack([column(stations, "dlat_arcsec"), column(stations, "dlon_arcsec")])
    middle_deg = (settings.grid.south_deg + settings.grid.north_deg) / 2
    sites = Sites(
        lat_deg=_means(groups, lat_deg),
        lon_deg=_means(groups, lon_deg),
        residuals_arcsec=np.stack([_means(groups, row) for row in residuals_arcsec]),
        height_residuals_m=_means(groups, column(stations, "dheight_m")) if network.uses_heights else None,
        frame=network.step.target,
        lon_scale=float(np.cos(np.radians(middle_deg))) if settings.grid.distance == "isotropic" else 1.0,
    )
    if len(sites) < FEWEST_STATIONS:
        raise InputError(f"Merging leaves {counted(len(sites), 'position')}. Lower methods.merge_distance_m.")
    methods, recommended = _affordable_methods(len(sites), settings, warnings)
    spacing_m = np.percentile(
        nearest_distances_m(sites.lat_deg, sites.lon_deg), settings.validation.extrapolation_percentile
    )
    return GridPlan(
        sites=sites,
        station_sites=groups,
        station_residuals_arcsec=residuals_arcsec,
        helmert_errors_m=np.hypot(column(stations, "left_out_dnorth_m"), column(stations, "left_out_deast_m")),
        lattice=_covering_moved_edge(extent, network.step),
        tuning=Tuning(settings.methods.neighbours, extent.spacing_arcsec / 3600, settings.methods.spline_weight),
        methods=methods,
        recommended=recommended,
        unusable_ratio=settings.validation.unusable_ratio,
        extrapolation_distance_m=settings.validation.extrapolation_factor * float(spacing_m),
        warnings=warnings,
    )


def make_grid(plan: GridPlan, method: str, neighbourhoods: Neighbourhoods | None) -> Gridded:
    try:
        model = METHODS[method].fit(plan.sites, plan.tuning)
        left_out = {name: values[plan.station_sites] for name, values in model.leave_one_out().items()}
        _check_usable(plan, left_out)
        layers = model.on_lattice(plan.lattice, neighbourhoods)
        _check_tame(plan, layers)
        if METHODS[method].reach == "all":
            _check_shortcut(plan, model, layers)
    except MethodError as error:
        return Gridded(method, None, {}, str(error))
    stored: Layers = {name: values.astype(np.float32) for name, values in layers.items()}
    return Gridded(method, ResidualGrid(method, plan.lattice, stored, model.describe()), left_out)


def left_out_errors_m(plan: GridPlan, left_out: Layers) -> tuple[Floats, Bools]:
    """Rows: north and east, true minus predicted; and where a prediction exists. Elsewhere the grid's 0 stands."""
    predicted = np.stack([left_out[name] for name in HORIZONTAL])
    metres = plan.sites.frame.metres_per_arcsec(plan.sites.lat_deg[plan.station_sites])
    return (plan.station_residuals_arcsec - np.nan_to_num(predicted)) * metres, ~np.isnan(predicted.sum(axis=0))


def enough_to_compare(rows: Bools) -> Bools:
    """These stations or, if they are under half, all: most of a small network is its hull."""
    return rows if rows.mean() >= 0.5 else np.ones_like(rows)


def group_positions(lat_deg: Floats, lon_deg: Floats, within_m: float) -> Ints:
    """A number for each point, shared by those that a chain of steps this short joins."""
    first, second = KDTree(on_sphere_m(lat_deg, lon_deg)).query_pairs(within_m, output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(lat_deg), len(lat_deg)))
    return np.asarray(connected_components(links.tocsr(), directed=False)[1])


def nearest_distances_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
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


def _covering_moved_edge(extent: Lattice, step: HelmertStep) -> Lattice:
    """Residuals are read after the Helmert step, so their lattice must reach as far as that moves the extent."""
    cells = np.abs(helmert_shift_arcsec(step, *extent.sample_cells())).max(axis=1) / extent.spacing_arcsec
    rows, columns = (int(np.ceil(1.1 * count)) if count > _NEGLIGIBLE_CELLS else 0 for count in cells)
    return extent.padded(rows, columns)


def _check_usable(plan: GridPlan, left_out: Layers) -> None:
    errors_m, predicted = left_out_errors_m(plan, left_out)
    rows = enough_to_compare(predicted)
    rmse_m, helmert_m = (np.sqrt(np.mean(each[rows] ** 2)) for each in (np.hypot(*errors_m), plan.helmert_errors_m))
    if rmse_m > max(plan.unusable_ratio * helmert_m, _NEGLIGIBLE_M):
        raise MethodError(
            f"its cross-validation error, {rmse_m * 1000:,.1f} mm, is over {plan.unusable_ratio:g} times that of "
            f"the Helmert step alone, {helmert_m * 1000:,.1f} mm"
        )


def _check_tame(plan: GridPlan, layers: Layers) -> None:
    if not all(np.isfinite(values).all() for values in layers.values()):
        raise MethodError("it gives no number at some nodes")
    sites = plan.sites
    largest_m = np.abs(sites.residuals_arcsec * sites.frame.metres_per_arcsec(sites.lat_deg)).max()
    by_row = np.stack([np.abs(layers[name]).max(axis=1) for name in HORIZONTAL])
    reached_m = (by_row * sites.frame.metres_per_arcsec(plan.lattice.lat_deg)).max()
    if reached_m > _WILD_RATIO * max(largest_m, _NEGLIGIBLE_M):
        raise MethodError(f"it swings to {reached_m:,.2f} m, where the largest station residual is {largest_m:,.3f} m")


def _check_shortcut(plan: GridPlan, model: Interpolator, layers: Layers) -> None:
    """Hold the fast evaluation to the exact one: beside the sites, where it is hardest, and at random nodes."""
    lattice, random = plan.lattice, np.random.default_rng(0)
    beside = random.permutation(lattice.locate(plan.sites.lat_deg, plan.sites.lon_deg).corner)[:_SPOT_CHECKS]
    nodes = np.concatenate([beside, random.integers(lattice.size, size=_SPOT_CHECKS)])
    lat_deg, lon_deg = lattice.nodes(nodes)
    metres = dict(zip(HORIZONTAL, plan.sites.frame.metres_per_arcsec(lat_deg), strict=True))
    for name, exact in model.predict(lat_deg, lon_deg).items():
        gap_m = np.abs((layers[name].ravel()[nodes] - exact) * metres.get(name, 1.0)).max()
        if gap_m > _SHORTCUT_TOLERANCE_M:
            raise MethodError(
                f"it is too ill-conditioned to evaluate to 0.1 mm ({name} is off by {gap_m * 1000:.2f} mm)"
            )
