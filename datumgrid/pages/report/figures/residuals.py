"""The report's figures of a Helmert step and its residuals."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from datumgrid import progress
from datumgrid.arrays import Floats
from datumgrid.evaluate.accuracy import UNTRANSFORMED, inside_ellipse
from datumgrid.evaluate.evaluation import Evaluation
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.interpolation.variogram import Variogram
from datumgrid.io.grids import velocity
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.observations import column, places
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid
from datumgrid.pages.report.figures import charts
from datumgrid.pages.report.figures.maps import Arrows, Maps, Markers, round_up
from datumgrid.pages.report.figures.picture import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, Picture
from datumgrid.release.layout import VELOCITY_NETCDF

_MOST_ROWS = 100


class ResidualFigures:
    """Draws the figures for each section of the report."""

    def __init__(self, folder: Path, plan: ResidualPlan, evaluation: Evaluation, maps: Maps) -> None:
        self._folder = folder
        self._plan = plan
        self._network = plan.network
        self._evaluation = evaluation
        self._accuracy = evaluation.accuracy
        self._shown_case = evaluation.shown_case
        self._per_time = plan.time.per_time
        self._mm = f"mm{self._per_time}"
        self._coverage = plan.coverage
        self._maps = maps

        cross_table = self._accuracy.cross_table
        with_sigmas = cross_table["case"][cross_table["inside_95_share"].notna()].tolist()
        self.error_bar_case: str = self._shown_case if self._shown_case in with_sigmas else "".join(with_sigmas[-1:])
        residuals_m = np.abs(self._network.kept[["dnorth_m", "deast_m"]].to_numpy()).max(axis=1)
        self.limit_mm = round_up(max(1000 * float(np.percentile(residuals_m, 97)), 1.0))

    def stations(self) -> dict[str, Picture]:
        kept = self._network.kept
        everyone = self._network.stations
        rejected = everyone["rejected_round"].notna()
        source = places(kept)
        shifts = Arrows(*source, column(kept, "north_m"), column(kept, "east_m"))
        residuals = Arrows(*source, column(kept, "dnorth_m"), column(kept, "deast_m"))
        markers = [
            Markers("station", *source, "o", INK),
            Markers("rejected from the fit", *places(everyone[rejected]), "o", ORANGE, True),
            Markers("excluded", *places(self._network.excluded), "x", VERMILION, True),
        ]
        checked = self._case(UNTRANSFORMED) if self._accuracy.has_checkpoints else self._accuracy.errors[:0]
        checks = Markers("check point", *places(checked), "s", GREEN)
        return {
            "shifts": self._maps.vectors(shifts, shifts.key_m, self._per_time, [*markers, checks]),
            "residuals": self._maps.vectors(residuals, residuals.key_m, self._per_time, markers[:2]),
            **({"subgrids": self._maps.subgrids()} if self._coverage.grids.is_nested else {}),
        }

    def methods(self) -> dict[str, dict[str, Picture]]:
        sites = self._plan.sites
        pictures = dict[str, dict[str, Picture]]()
        paint = self._maps.surfaces(f"residual ({self._mm})", self.limit_mm, diverging=True)
        for method in self._evaluation.methods:
            progress.count("Drawing grids", len(pictures), len(self._evaluation.methods))
            ours = self._evaluation.models[method].helmert_grid
            assert ours is not None and ours.grid is not None
            grid = ours.grid
            mm_per_arcsec = 1000 * sites.frame.metres_per_arcsec(grid.grids.outer.lat_deg)
            figures = {name: paint(grid.grids, self._in_millimetres(grid, name)) for name in HORIZONTAL}
            if "variograms" in grid.fitted:
                fitted = [Variogram(**grid.fitted["variograms"][name]) for name in HORIZONTAL]
                empirical = sites.horizontal.variogram(self._plan.tuning.lag_deg)
                figures["variogram"] = charts.variogram_chart(empirical, fitted, mm_per_arcsec.mean(axis=1))
            if "sigma_north" in grid.bands:
                sigma_mm = 1000 * np.hypot(grid.bands["sigma_north"], grid.bands["sigma_east"])
                limit_mm = round_up(
                    max(float(np.median(sigma_mm[: grid.grids.outer.size])) * 1.1, 2 * float(sigma_mm.min()), 1.0)
                )
                figures["sigma"] = self._maps.surfaces(f"standard error ({self._mm})", limit_mm, diverging=False)(
                    grid.grids, sigma_mm
                )
            pictures[method] = figures
        return pictures

    def _in_millimetres(self, grid: ResidualGrid, name: str) -> Floats:
        parts = zip(grid.grids.specs, grid.grids.split(grid.bands[name]), strict=True)
        metres = self._plan.sites.metres_per_unit
        return grid.grids.join(part * np.float32(1000 * metres(name, spec.lat_deg[:, None])) for spec, part in parts)

    def velocities(self) -> dict[str, Any] | None:
        """Draw the velocity grid as written: arrows where there are stations, and each component about its median."""
        field = self._evaluation.model.velocity_grid
        if field is None or self._shown_case == HELMERT_ONLY:
            return None
        bands = velocity.read_netcdf(self._folder / VELOCITY_NETCDF)
        grids = self._coverage.grids
        at_deg = np.stack([self._coverage.station_lat_deg, self._coverage.station_lon_deg])
        at_deg = at_deg[:, grids.outer.contains(*at_deg)]
        at_stations = np.stack([grids.locate(*at_deg).read(band) for band in bands])
        arrows = Arrows(at_deg[0], at_deg[1], at_stations[1] / 1000, at_stations[0] / 1000)
        medians = np.median(at_stations, axis=1)
        limit_mm = round_up(max(float(np.percentile(np.abs(at_stations.T - medians).max(axis=1), 97)), 0.1))
        paint = self._maps.surfaces("from the median (mm/yr)", limit_mm, diverging=True)
        axes = ("east", "north", "up")[: 2 + field.moves_heights]
        return {
            "field": field,
            "observed": field.observed,
            "arrows": self._maps.vectors(arrows, arrows.key_m, "/yr"),
            "axes": {axis: (medians[row], paint(grids, bands[row] - medians[row])) for row, axis in enumerate(axes)},
        }

    def validation(self) -> dict[str, Picture]:
        accuracy = self._accuracy
        table = accuracy.table.set_index("case").drop(UNTRANSFORMED)
        baselines = [baseline.name for baseline in self._evaluation.baselines]
        table = table.drop(baselines)  # one that is metres out would hide the rest
        grids = table.drop(HELMERT_ONLY)
        if table["rmse_m"][HELMERT_ONLY] > 2.5 * grids["rmse_high_m"].max():  # it would squeeze the grids together
            table = grids
        cross_m = accuracy.cross_table.set_index("case")["rmse_m"] if accuracy.has_checkpoints else None
        before, after = (
            Arrows(
                *(column(self._case(case), name) for name in ("lat_deg", "lon_deg", "error_north_m", "error_east_m"))
            )
            for case in (UNTRANSFORMED, self._shown_case)
        )
        return {
            **({"error_bars": self._error_bars()} if self.error_bar_case else {}),
            "rmse": charts.rmse_chart(table, cross_m, self._shown_case, self._mm),
            "before": self._maps.vectors(before, before.key_m, self._per_time),
            "after": self._maps.vectors(after, after.key_m, self._per_time, numbered=self.worst().index.tolist()),
        }

    def _error_bars(self) -> Picture:
        """Map where the standard errors hold.

        Points are pooled in squares, larger where points are few, and each square's misses are tested.
        """
        extent = self._coverage.extent
        errors = self._accuracy.errors if self._accuracy.has_checkpoints else self._accuracy.station_errors
        assert errors is not None
        errors = errors[errors["case"] == self.error_bar_case]
        west, south, east, north = extent.bounds_deg
        narrowing = np.cos(np.radians((south + north) / 2))
        side_deg = max(north - south, (east - west) * narrowing) / np.clip(len(errors) ** 0.5 / 1.5, 12, 60)
        origin = np.array([south, west])
        sides_deg = np.array([side_deg, side_deg / narrowing])
        places_deg = np.column_stack([column(errors, "lat_deg"), extent.unwrap(column(errors, "lon_deg"))])
        squares, which, counts = np.unique(
            (places_deg - origin) // sides_deg, axis=0, return_inverse=True, return_counts=True
        )
        inside = np.bincount(which, np.nan_to_num(inside_ellipse(errors)))
        too_few = bdtr(inside, counts, 0.95) < 0.025
        too_many = bdtrc(inside - 1, counts, 0.95) < 0.025
        groups = {("hold", BLUE): ~too_few & ~too_many, ("too wide", GREY): too_many, ("fail", VERMILION): too_few}
        return self._maps.squares(sides_deg, {key: origin + squares[rows] * sides_deg for key, rows in groups.items()})

    def doubts(self) -> dict[str, dict[str, Any]]:
        """Return, for each kind of thing that was distrusted, its count, its map and its largest rows."""
        assert self._evaluation.distrusted is not None
        return {
            str(kind): {
                "count": len(rows),
                "method": rows["method"].iloc[0],
                "map": self.places(*(column(rows, name) for name in ("lat_deg", "lon_deg", "size_m"))),
                "rows": rows[:_MOST_ROWS].to_dict("records"),
            }
            for kind, rows in self._evaluation.distrusted.groupby("kind")
        }

    def places(self, *rows: Floats) -> Picture | None:
        """Map rows of latitude, longitude and metres, if there are any."""
        return self._maps.places(rows[0], rows[1], rows[2], self._per_time) if len(rows[0]) else None

    def worst(self) -> pd.DataFrame:
        """Return the ten points with the largest errors."""
        return self._case(self._shown_case).nlargest(10, "error_m")

    def _case(self, case: str) -> pd.DataFrame:
        errors = self._accuracy.errors
        return errors[errors["case"] == case].reset_index(drop=True)
