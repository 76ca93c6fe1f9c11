"""Making one method's grid, and refusing an unusable one. This is written once, outside the methods."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.cores import Spread, on_all_cores
from datumgrid.errors import MethodError
from datumgrid.findings import Finding
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.neighbours import Neighbourhoods
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL, Bands, ResidualGrid
from datumgrid.model.time_functions import TimeFunction

_NEGLIGIBLE_M = 1e-3
_WILD_RATIO = 20
_SHORTCUT_TOLERANCE_M = 1e-4
_SIGMA_TOLERANCE = 0.25
_SPOT_CHECKS = 300
_LOSS_POINTS = 400


@dataclass(frozen=True)
class GridPlan:
    """All that the grid tasks need, and small enough to send to another machine."""

    sites: Sites
    station_sites: Ints  # the site of each kept station
    station_residuals_arcsec: Floats
    helmert_errors_m: Floats  # each kept station's leave-one-out error under the Helmert step alone
    source_grids: NestedGrids
    grids: NestedGrids  # of the residuals: they cover the source grids after the Helmert step
    shifted_grids: NestedGrids  # those of collocation_local
    tuning: Tuning
    excluded_at_deg: Floats  # rows: the excluded stations' latitudes and longitudes after the Helmert step
    methods: list[str]
    recommended: str  # or only preferred, until cross-validation has spoken
    unusable_ratio: float
    extrapolation_distance_m: float
    findings: list[Finding]
    time: TimeFunction


@dataclass(frozen=True)
class Gridded:
    """A method's grid and its leave-one-out predictions at the kept stations, or why it has none."""

    method: str
    grid: ResidualGrid | None  # once it is on disk, only its summary stays in memory
    left_out: Bands
    failure: str = ""
    at_excluded: Bands = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    damping: Bands = field(default_factory=dict)  # as the interpolator gives it, at the kept stations


def make_grid(
    plan: GridPlan, method: str, neighbourhoods: list[Neighbourhoods] | None, spread: Spread = on_all_cores
) -> Gridded:
    """Fit one method and evaluate it on the grid."""
    reach = METHODS[method].reach
    grids = plan.shifted_grids if reach == "patches" else plan.grids
    try:
        sites = plan.sites if METHODS[method].grids_heights else plan.sites.horizontal
        model = METHODS[method].fit(sites, replace(plan.tuning, spread=spread))
        left_out = {name: values[plan.station_sites] for name, values in model.leave_one_out().items()}
        _check_usable(plan, left_out)
        bands, fitted = model.on_grid(grids, neighbourhoods), model.describe()
        _check_tame(plan.sites, grids, bands)
        gaps = (
            check_shortcut(plan.sites, grids, model, bands, reach == "patches") if reach in ("all", "patches") else {}
        )
    except MethodError as error:
        return Gridded(method, None, {}, str(error))
    grid = ResidualGrid(method, grids, {name: values.astype(np.float32) for name, values in bands.items()}, fitted)
    del bands
    grids.stitch(*grid.bands.values())
    at_excluded = model.predict(*plan.excluded_at_deg) if plan.excluded_at_deg.size else {}
    summary = {"grid_loss": _grid_loss(plan.sites, model, grid), "largest_gaps": gaps}
    damping = {what: values[plan.station_sites] for what, values in model.damping().items()}
    return Gridded(method, grid, left_out, "", at_excluded, summary, damping)


def _grid_loss(sites: Sites, model: Interpolator, grid: ResidualGrid) -> dict[str, float]:
    """Measure how far the grid is from its interpolator midway between neighbouring stations, where people work."""
    rows = np.random.default_rng(0).permutation(len(sites))[:_LOSS_POINTS]
    following = np.asarray(KDTree(sites.xy).query(sites.xy[rows], 2)[1])[:, 1]
    midway = np.stack([(axis[rows] + axis[following]) / 2 for axis in (sites.lat_deg, sites.lon_deg)])
    inside = grid.grids.outer.contains(*midway)
    lat_deg, lon_deg = midway[:, inside] if inside.any() else grid.grids.outer.sample_cells()
    exact, read = model.predict(lat_deg, lon_deg), grid.read(lat_deg, lon_deg)
    gap_m = np.hypot(
        *np.stack([exact[name] - read[name] for name in HORIZONTAL]) * sites.frame.metres_per_arcsec(lat_deg)
    )
    return {"median_m": float(np.median(gap_m)), "rms_m": float(np.sqrt(np.mean(gap_m**2)))}


def left_out_errors_m(plan: GridPlan, left_out: Bands) -> tuple[Floats, Bools]:
    """Return the leave-one-out errors (rows north and east, true minus predicted), and where a prediction exists.

    Where there is none, the prediction counts as 0, as it does in the grid.
    """
    predicted = np.stack([left_out[name] for name in HORIZONTAL])
    metres = plan.sites.frame.metres_per_arcsec(plan.sites.lat_deg[plan.station_sites])
    return (plan.station_residuals_arcsec - np.nan_to_num(predicted)) * metres, ~np.isnan(predicted.sum(axis=0))


def enough_to_compare(rows: Bools) -> Bools:
    """Return these stations, or all stations if these are under half: most of a small network lies on its hull."""
    return rows if rows.mean() >= 0.5 else np.ones_like(rows)


def _check_usable(plan: GridPlan, left_out: Bands) -> None:
    errors_m, predicted = left_out_errors_m(plan, left_out)
    rows = enough_to_compare(predicted)
    rmse_m, helmert_m = (np.sqrt(np.mean(each[rows] ** 2)) for each in (np.hypot(*errors_m), plan.helmert_errors_m))
    if rmse_m > max(plan.unusable_ratio * helmert_m, _NEGLIGIBLE_M):
        raise MethodError(
            f"its cross-validation error, {rmse_m * 1000:,.1f} mm{plan.time.per_time}, is over "
            f"{plan.unusable_ratio:g} times that of the Helmert step alone, "
            f"{helmert_m * 1000:,.1f} mm{plan.time.per_time}"
        )


def _check_tame(sites: Sites, grids: NestedGrids, bands: Bands) -> None:
    if not all(np.isfinite(values).all() for values in bands.values()):
        raise MethodError("it gives no number at some nodes")
    largest_m = np.abs(sites.horizontal.rows * sites.frame.metres_per_arcsec(sites.lat_deg)).max()
    by_row = [np.concatenate([np.abs(part).max(axis=1) for part in grids.split(bands[name])]) for name in HORIZONTAL]
    reached_m = (by_row * sites.frame.metres_per_arcsec(np.concatenate([spec.lat_deg for spec in grids.specs]))).max()
    if reached_m > _WILD_RATIO * max(largest_m, _NEGLIGIBLE_M):
        raise MethodError(f"it swings to {reached_m:,.2f} m, where the largest station residual is {largest_m:,.3f} m")


def check_shortcut(
    sites: Sites, grids: NestedGrids, model: Interpolator, bands: Bands, reads_sigmas: bool
) -> dict[str, float]:
    """Hold the fast evaluation to the exact one, and return the largest gap.

    If the method `reads_sigmas` between a few exact ones, those are held to a share of themselves instead: few may be
    too small by more, and no more than half too large.
    """
    nodes = sites.nodes_to_check(grids, _SPOT_CHECKS)
    lat_deg, lon_deg = grids.nodes(nodes)
    metres, gaps = dict(zip(HORIZONTAL, sites.frame.metres_per_arcsec(lat_deg), strict=True)), {"exact_m": 0.0}
    for name, exact in model.predict(lat_deg, lon_deg).items():
        gaps_m = np.abs((bands[name][nodes] - exact) * metres.get(name, 1.0))
        if reads_sigmas and name.startswith("sigma"):
            ratios = np.maximum(bands[name][nodes], _SHORTCUT_TOLERANCE_M) / np.maximum(exact, _SHORTCUT_TOLERANCE_M)
            low, middle = np.percentile(ratios, [5, 50])
            gaps["sigma_share"] = max(float(max(1 - low, middle - 1)), gaps.get("sigma_share", 0.0))
            if not gaps["sigma_share"] <= _SIGMA_TOLERANCE:
                raise MethodError(f"its grid of {name} is {gaps['sigma_share']:.0%} from the exact values")
        elif (gap_m := float(gaps_m.max())) <= _SHORTCUT_TOLERANCE_M:
            gaps["exact_m"] = max(gap_m, gaps["exact_m"])
        else:
            raise MethodError(
                f"it cannot be evaluated to 0.1 mm ({name} is {gap_m * 1000:.2f} mm from its exact value)"
            )
    return gaps
