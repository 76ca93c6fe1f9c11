"""Choosing what each of a report's figures shows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from datumgrid import progress
from datumgrid.arrays import Floats
from datumgrid.evaluate.accuracy import UNTRANSFORMED, inside_ellipse
from datumgrid.evaluate.verdict import Verdict
from datumgrid.fitting.columns import column, coordinates
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.network import Network
from datumgrid.interpolation.variogram import Variogram
from datumgrid.io.grids import grid_file, netcdf, velocity
from datumgrid.model.coverage import Coverage
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid
from datumgrid.pages.report.figures import charts
from datumgrid.pages.report.figures.maps import Arrows, Maps, Markers, round_up
from datumgrid.pages.report.figures.picture import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, Picture
from datumgrid.release.codec.helmert_grids import load_helmert_grid, model_of, velocities_of
from datumgrid.release.layout import VELOCITY_NETCDF

_MOST_ROWS = 100


class Figures:
    """Draws the figures for each section of the report."""

    def __init__(self, folder: Path, network: Network, plan: GridPlan, verdict: Verdict) -> None:
        self._folder, self._network, self._plan, self._verdict = folder, network, plan, verdict
        self.coverage: Coverage = load_helmert_grid(folder.joinpath, HELMERT_ONLY).coverage
        self.maps, self._mm = Maps(self.coverage), f"mm{network.time.per_time}"
        residuals_m = np.abs(network.kept[["dnorth_m", "deast_m"]].to_numpy()).max(axis=1)
        with_sigmas = verdict.cross_table["case"][verdict.cross_table["inside_95_share"].notna()].tolist()
        self.error_bar_case: str = plan.recommended if plan.recommended in with_sigmas else "".join(with_sigmas[-1:])
        self.limit_mm = round_up(max(1000 * float(np.percentile(residuals_m, 97)), 1.0))

    def stations(self) -> dict[str, Picture]:
        network, kept = self._network, self._network.kept
        everyone, rejected = network.stations, network.stations["rejected_round"].notna()
        source, target = (coordinates(kept, side)[:2] for side in ("source", "target"))
        shifts = Arrows(*source, *network.step.target.offset_m(*source, *target))
        residuals = Arrows(*source, column(kept, "dnorth_m"), column(kept, "deast_m"))
        markers = [
            Markers("station", *source, "o", INK),
            Markers("rejected from the fit", *coordinates(everyone[rejected], "source")[:2], "o", ORANGE, True),
            Markers("excluded", *coordinates(everyone[everyone["excluded"]], "source")[:2], "x", VERMILION, True),
        ]
        checked = self._case(UNTRANSFORMED) if self._verdict.has_checkpoints else self._verdict.errors[:0]
        checks = Markers("check point", column(checked, "lat_deg"), column(checked, "lon_deg"), "s", GREEN)
        return {
            "shifts": self.maps.vectors(shifts, shifts.key_m, network.time.per_time, [*markers, checks]),
            "residuals": self.maps.vectors(residuals, residuals.key_m, network.time.per_time, markers[:2]),
            **({"subgrids": self.maps.subgrids()} if self.coverage.grids.is_nested else {}),
        }

    def methods(self) -> dict[str, dict[str, Picture]]:
        sites, pictures = self._plan.sites, dict[str, dict[str, Picture]]()
        paint = self.maps.surfaces(f"residual ({self._mm})", self.limit_mm, diverging=True)
        for method in self._verdict.methods:
            progress.count("Drawing grids", len(pictures), len(self._verdict.methods))
            ours = self._verdict.recommended if method == self._plan.recommended else None
            grid = (ours and ours.grid) or netcdf.read(self._folder / grid_file("netcdf", method))
            mm_per_arcsec = 1000 * sites.frame.metres_per_arcsec(grid.grids.outer.lat_deg)
            own = {name: paint(grid.grids, self._in_millimetres(grid, name)) for name in HORIZONTAL}
            if "variograms" in grid.fitted:
                fitted = [Variogram(**grid.fitted["variograms"][name]) for name in HORIZONTAL]
                empirical = sites.horizontal.variogram(self._plan.tuning.lag_deg)
                own["variogram"] = charts.variogram_chart(empirical, fitted, mm_per_arcsec.mean(axis=1))
            if "sigma_north" in grid.bands:
                sigma_mm = 1000 * np.hypot(grid.bands["sigma_north"], grid.bands["sigma_east"])
                limit_mm = round_up(
                    max(float(np.median(sigma_mm[: grid.grids.outer.size])) * 1.1, 2 * float(sigma_mm.min()), 1.0)
                )
                own["sigma"] = self.maps.surfaces(f"standard error ({self._mm})", limit_mm, diverging=False)(
                    grid.grids, sigma_mm
                )
            pictures[method] = own
        return pictures

    def _in_millimetres(self, grid: ResidualGrid, name: str) -> Floats:
        parts = zip(grid.grids.specs, grid.grids.split(grid.bands[name]), strict=True)
        metres = self._plan.sites.metres_per_unit
        return grid.grids.join(part * np.float32(1000 * metres(name, spec.lat_deg[:, None])) for spec, part in parts)

    def velocities(self) -> dict[str, Any] | None:
        """Draw the velocity grid as written: arrows where there are stations, and each component about its median."""
        path_of = self._folder.joinpath
        field = velocities_of(model_of(path_of, load_helmert_grid(path_of, HELMERT_ONLY)))
        if field is None or not path_of(VELOCITY_NETCDF).exists():
            return None
        bands, grids = velocity.read_netcdf(self._folder / VELOCITY_NETCDF), self.coverage.grids
        at_deg = np.stack([self.coverage.station_lat_deg, self.coverage.station_lon_deg])
        at_deg = at_deg[:, grids.outer.contains(*at_deg)]
        at_stations = np.stack([grids.locate(*at_deg).read(band) for band in bands])
        arrows = Arrows(at_deg[0], at_deg[1], at_stations[1] / 1000, at_stations[0] / 1000)
        medians = np.median(at_stations, axis=1)
        limit_mm = round_up(max(float(np.percentile(np.abs(at_stations.T - medians).max(axis=1), 97)), 0.1))
        paint = self.maps.surfaces("from the median (mm/yr)", limit_mm, diverging=True)
        axes = ("east", "north", "up")[: 2 + field.moves_heights]
        return {
            "field": field,
            "observed": field.observed,
            "arrows": self.maps.vectors(arrows, arrows.key_m, "/yr"),
            "axes": {axis: (medians[row], paint(grids, bands[row] - medians[row])) for row, axis in enumerate(axes)},
        }

    def validation(self, shown_case: str) -> dict[str, Picture]:
        verdict = self._verdict
        table = verdict.table.set_index("case").drop(UNTRANSFORMED)
        table = table.drop([each.name for each in verdict.baselines])  # one that is metres out would hide the rest
        grids = table.drop(HELMERT_ONLY)
        if table["rmse_m"][HELMERT_ONLY] > 2.5 * grids["rmse_high_m"].max():  # it would squeeze the grids together
            table = grids
        cross_m = verdict.cross_table.set_index("case")["rmse_m"] if verdict.has_checkpoints else None
        before, after = (
            Arrows(
                *(column(self._case(case), name) for name in ("lat_deg", "lon_deg", "error_north_m", "error_east_m"))
            )
            for case in (UNTRANSFORMED, shown_case)
        )
        return {
            **({"error_bars": self._error_bars()} if self.error_bar_case else {}),
            "rmse": charts.rmse_chart(table, cross_m, self._plan.recommended, self._mm),
            "before": self.maps.vectors(before, before.key_m, self._network.time.per_time),
            "after": self.maps.vectors(
                after, after.key_m, self._network.time.per_time, numbered=self.worst(shown_case).index.tolist()
            ),
        }

    def _error_bars(self) -> Picture:
        """Map where the standard errors hold.

        Points are pooled in squares, larger where points are few, and each square's misses are tested.
        """
        verdict, extent = self._verdict, self.coverage.extent
        errors = verdict.errors if verdict.has_checkpoints else verdict.station_errors
        errors = errors[errors["case"] == self.error_bar_case]
        west, south, east, north = extent.bounds_deg
        narrowing = np.cos(np.radians((south + north) / 2))
        side_deg = max(north - south, (east - west) * narrowing) / np.clip(len(errors) ** 0.5 / 1.5, 12, 60)
        origin, sides_deg = np.array([south, west]), np.array([side_deg, side_deg / narrowing])
        places = np.column_stack([column(errors, "lat_deg"), extent.unwrap(column(errors, "lon_deg"))])
        squares, which, counts = np.unique(
            (places - origin) // sides_deg, axis=0, return_inverse=True, return_counts=True
        )
        inside = np.bincount(which, np.nan_to_num(inside_ellipse(errors)))
        too_few, too_many = bdtr(inside, counts, 0.95) < 0.025, bdtrc(inside - 1, counts, 0.95) < 0.025
        groups = {("hold", BLUE): ~too_few & ~too_many, ("too wide", GREY): too_many, ("fail", VERMILION): too_few}
        return self.maps.squares(sides_deg, {key: origin + squares[rows] * sides_deg for key, rows in groups.items()})

    def doubts(self) -> dict[str, dict[str, Any]]:
        """Return, for each kind of thing that was distrusted, its count, its map and its largest rows."""
        return {
            str(kind): {
                "count": len(rows),
                "method": rows["method"].iloc[0],
                "map": self.places(*(column(rows, name) for name in ("lat_deg", "lon_deg", "size_m"))),
                "rows": rows[:_MOST_ROWS].to_dict("records"),
            }
            for kind, rows in self._verdict.distrusted.groupby("kind")
        }

    def places(self, *rows: Floats) -> Picture | None:
        """Map rows of latitude, longitude and metres, if there are any."""
        return self.maps.places(rows[0], rows[1], rows[2], self._network.time.per_time) if len(rows[0]) else None

    def worst(self, case: str) -> pd.DataFrame:
        """Return the ten points with the largest errors under a case."""
        return self._case(case).nlargest(10, "error_m")

    def _case(self, case: str) -> pd.DataFrame:
        errors = self._verdict.errors
        return errors[errors["case"] == case].reset_index(drop=True)
