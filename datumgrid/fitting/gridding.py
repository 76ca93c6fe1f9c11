"""Making one method's grid of residuals, and refusing an unusable one. This is written once, outside the methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.cores import Spread
from datumgrid.errors import MethodError
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.heights import Heights, fit_heights
from datumgrid.fitting.network import Network
from datumgrid.fitting.settings import Rules
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.neighbours import Neighbourhoods, search_grids
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.components import Component
from datumgrid.model.coverage import Coverage
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import column
from datumgrid.model.residual_grid import HORIZONTAL, Bands, ResidualGrid
from datumgrid.model.time_functions import TimeFunction, Velocity
from datumgrid.model.velocity_grid import components_of

_NEGLIGIBLE_M = 1e-3
_WILD_RATIO = 20
_SHORTCUT_TOLERANCE_M = 1e-4
_SIGMA_TOLERANCE = 0.25
_SPOT_CHECKS = 300
_LOSS_POINTS = 400


@dataclass(frozen=True)
class ResidualPlan:
    """A component that is a Helmert step and a grid of its residuals. Any method may make that grid."""

    network: Network
    sites: Sites
    station_sites: Ints  # the site of each kept station
    coverage: Coverage  # in the source frame
    grids: NestedGrids  # of the residuals: they cover the source grids after the Helmert step
    shifted_grids: NestedGrids  # those of collocation_local
    tuning: Tuning
    rules: Rules
    heights: Heights | None = None  # which serve every method that has none as good

    @property
    def time(self) -> TimeFunction:
        return self.network.observations.time

    def hands_out_work(self, method: str) -> bool:
        """Return whether the method spreads its own work over the cores."""
        return METHODS[method].reach == "patches"

    def shares_neighbours(self, method: str) -> bool:
        """Return whether the method can use the result of `search_neighbours`."""
        return METHODS[method].reach == "nearest"

    def with_heights(self, methods: list[str], spread: Spread) -> "ResidualPlan":
        """Return the plan with its heights fitted, for these methods to take."""
        grids = {name: self._grids_of(name) for name, method in METHODS.items() if method.grids_heights}
        heights = fit_heights(self.sites, methods, replace(self.tuning, spread=spread), grids, self._excluded_places)
        return replace(self, heights=heights)

    def search_neighbours(self) -> list[Neighbourhoods]:
        return search_grids(self.sites, self.grids, self.tuning.neighbours)

    def fit(self, method: str, spread: Spread, neighbourhoods: list[Neighbourhoods] | None = None) -> Fitted:
        """Fit one method and evaluate it on the grid."""
        try:
            return self._fit(method, spread, neighbourhoods)
        except MethodError as error:
            return Fitted(method, failure=str(error))

    def components(self, fitted: Fitted) -> tuple[Component[Any, Any], ...]:
        """Return the model's components with this grid, or with the Helmert step alone if it has none."""
        network = self.network
        grid = None
        if fitted.grids:
            grid = ResidualGrid(fitted.method, fitted.grids, fitted.bands, fitted.summary["fitted"])
        error = network.error if network.error_matters_in(self.coverage.extent) else None
        ours = HelmertGrid(network.step, network.uses_heights, self.coverage, grid, error)
        watched = Velocity.watched(self.rules.first_year, self.rules.last_year)
        return components_of(ours, self.time, watched, self.rules.moves_heights)

    def _fit(self, method: str, spread: Spread, neighbourhoods: list[Neighbourhoods] | None) -> Fitted:
        reach = METHODS[method].reach
        grids = self._grids_of(method)
        sites = self.sites if METHODS[method].grids_heights else self.sites.horizontal
        interpolator = METHODS[method].fit(sites, replace(self.tuning, spread=spread))
        left_out = interpolator.leave_one_out()
        _check_usable(self, self._at_stations(left_out))

        bands = interpolator.on_grid(grids, neighbourhoods)
        _check_tame(self.sites, grids, bands)
        gaps = {}
        if reach in ("all", "patches"):
            gaps = check_shortcut(self.sites, grids, interpolator, bands, reads_sigmas=reach == "patches")
        at_excluded = interpolator.predict(*self._excluded_places) if len(self.network.excluded) else {}
        described = interpolator.describe()
        if self.heights and (taken := self.heights.serve(self.sites, left_out)):
            theirs = self.heights.on(grids), self.heights.left_out, self.heights.at_excluded
            for own, of_heights in zip((bands, left_out, at_excluded), theirs, strict=True):
                own.update({name: of_heights[name] for name in taken if name in of_heights})
            described["heights"] = {"method": self.heights.method, "cross_validation_rmse_m": self.heights.rmse_m}
        bands = {name: values.astype(np.float32) for name, values in bands.items()}
        grids.stitch(*bands.values())

        summary = {
            "fitted": described,
            "grid_loss": _grid_loss(self.sites, interpolator, ResidualGrid(method, grids, bands)),
            "largest_gaps": gaps,
        }
        damping = self._at_stations(interpolator.damping())
        left_out = self._at_stations(left_out)
        return Fitted(method, grids, bands, summary, left_out=left_out, at_excluded=at_excluded, damping=damping)

    def _grids_of(self, method: str) -> NestedGrids:
        return self.shifted_grids if METHODS[method].reach == "patches" else self.grids

    @property
    def _excluded_places(self) -> tuple[Floats, Floats]:
        excluded = self.network.excluded
        return column(excluded, "helmert_lat_deg"), self.coverage.extent.unwrap(column(excluded, "helmert_lon_deg"))

    def _at_stations(self, at_sites: Bands) -> Bands:
        return {name: values[self.station_sites] for name, values in at_sites.items()}


def _grid_loss(sites: Sites, model: Interpolator, grid: ResidualGrid) -> dict[str, float]:
    """Measure how far the grid is from its interpolator midway between neighbouring stations, where people work."""
    rows = np.random.default_rng(0).permutation(len(sites))[:_LOSS_POINTS]
    following = np.asarray(KDTree(sites.xy).query(sites.xy[rows], 2)[1])[:, 1]
    midway = np.stack([(axis[rows] + axis[following]) / 2 for axis in (sites.lat_deg, sites.lon_deg)])
    inside = grid.grids.outer.contains(*midway)
    lat_deg, lon_deg = midway[:, inside] if inside.any() else grid.grids.outer.sample_cells()
    exact = model.predict(lat_deg, lon_deg)
    read = grid.read(lat_deg, lon_deg)
    gap_m = np.hypot(
        *np.stack([exact[name] - read[name] for name in HORIZONTAL]) * sites.frame.metres_per_arcsec(lat_deg)
    )
    return {"median_m": float(np.median(gap_m)), "rms_m": float(np.sqrt(np.mean(gap_m**2)))}


def left_out_errors_m(plan: ResidualPlan, left_out: Bands) -> tuple[Floats, Bools]:
    """Return the leave-one-out errors (rows north and east, true minus predicted), and where a prediction exists.

    Where there is none, the prediction counts as 0, as it does in the grid.
    """
    predicted = np.stack([left_out[name] for name in HORIZONTAL])
    metres = plan.sites.frame.metres_per_arcsec(plan.sites.lat_deg[plan.station_sites])
    residuals_arcsec = plan.network.kept[["dlat_arcsec", "dlon_arcsec"]].to_numpy(float).T
    return (residuals_arcsec - np.nan_to_num(predicted)) * metres, ~np.isnan(predicted.sum(axis=0))


def enough_to_compare(rows: Bools) -> Bools:
    """Return these stations, or all stations if these are under half: most of a small network lies on its hull."""
    return rows if rows.mean() >= 0.5 else np.ones_like(rows)


def _check_usable(plan: ResidualPlan, left_out: Bands) -> None:
    errors_m, predicted = left_out_errors_m(plan, left_out)
    rows = enough_to_compare(predicted)
    helmert_errors_m = plan.network.kept[["left_out_dnorth_m", "left_out_deast_m"]].to_numpy(float).T
    rmse_m = np.sqrt(np.mean(np.hypot(*errors_m)[rows] ** 2))
    helmert_m = np.sqrt(np.mean(np.hypot(*helmert_errors_m)[rows] ** 2))
    if rmse_m > max(plan.rules.unusable_ratio * helmert_m, _NEGLIGIBLE_M):
        raise MethodError(
            f"its cross-validation error, {rmse_m * 1000:,.1f} mm{plan.time.per_time}, is over "
            f"{plan.rules.unusable_ratio:g} times that of the Helmert step alone, "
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
    metres = dict(zip(HORIZONTAL, sites.frame.metres_per_arcsec(lat_deg), strict=True))
    gaps = {"exact_m": 0.0}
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
