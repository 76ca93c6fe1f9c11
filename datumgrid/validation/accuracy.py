"""Errors at points whose true position is known, and their statistics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.fitting.common_points import column, coordinates
from datumgrid.fitting.gridding import Gridded, GridPlan, enough_to_compare, left_out_errors_m
from datumgrid.fitting.network import Network
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.geodesy.residual_grid import Layers
from datumgrid.geodesy.transformation import HELMERT_ONLY, Moved
from datumgrid.validation.settings import ValidationSettings

UNTRANSFORMED = "untransformed"
_CHI_SQUARED_95 = 5.991465  # two degrees of freedom
_LEAST_SIGMA_M = 1e-6


@dataclass(frozen=True)
class Errors:
    """One case's result minus the truth, point by point."""

    north_m: Floats
    east_m: Floats
    horizontal_m: Floats
    height_m: Floats
    sigmas_m: Layers


def errors_at(points: pd.DataFrame, frame: Frame, moved: Moved) -> Errors:
    """The horizontal error is measured in each point's UTM zone."""
    lat_deg, lon_deg, height_m = coordinates(points, "target")
    utm = Projection.utm_at(lat_deg, lon_deg)
    gap_m = utm.project(frame, moved.lat_deg, moved.lon_deg) - utm.project(frame, lat_deg, lon_deg)
    north_m, east_m = frame.offset_m(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)
    return Errors(north_m, east_m, np.hypot(*gap_m), moved.height_m - height_m, moved.sigmas_m)


def untransformed_errors(points: pd.DataFrame, frame: Frame) -> Errors:
    return errors_at(points, frame, Moved(*coordinates(points, "source"), np.zeros(len(points), int), {}))


def cross_validation_errors(network: Network, plan: GridPlan, methods: list[Gridded]) -> pd.DataFrame:
    """Leave-one-out errors of every case, at the stations that all of them can predict."""
    stations = network.kept
    north_m, east_m, height_m = (-column(stations, f"left_out_d{axis}_m") for axis in ("north", "east", "height"))
    cases = {
        UNTRANSFORMED: untransformed_errors(stations, network.step.target),
        HELMERT_ONLY: Errors(north_m, east_m, np.hypot(north_m, east_m), height_m, {}),
    }
    shared = np.ones(len(stations), bool)
    for method in methods:
        missed_m, predicted = left_out_errors_m(plan, method.left_out)
        shared &= predicted
        rise_m = (
            method.left_out["dheight"] - column(stations, "dheight_m") if "dheight" in method.left_out else height_m
        )
        sigmas_m = {name: values for name, values in method.left_out.items() if name.startswith("sigma")}
        cases[method.method] = Errors(-missed_m[0], -missed_m[1], np.hypot(*missed_m), rise_m, sigmas_m)
    return error_table(stations, cases)[np.tile(enough_to_compare(shared), len(cases))]


def error_table(points: pd.DataFrame, cases: dict[str, Errors]) -> pd.DataFrame:
    """A row for each point under each case."""
    lat_deg, lon_deg, _ = coordinates(points, "source")
    parts = [
        pd.DataFrame(
            {
                "case": case,
                "name": points["name"].to_numpy(),
                "lat_deg": lat_deg,
                "lon_deg": lon_deg,
                "error_m": errors.horizontal_m,
                "error_north_m": errors.north_m,
                "error_east_m": errors.east_m,
                "error_height_m": errors.height_m,
                **{
                    f"sigma_{axis}_m": errors.sigmas_m.get(f"sigma_{axis}", np.nan)
                    for axis in ("north", "east", "height")
                },
            }
        )
        for case, errors in cases.items()
    ]
    return pd.concat(parts, ignore_index=True)


def summarise(errors: pd.DataFrame, basis: str, settings: ValidationSettings) -> pd.DataFrame:
    """A row for each case of an `error_table`."""
    cases = {str(case): rows for case, rows in errors.groupby("case", sort=False)}
    distances_m = {case: column(rows, "error_m") for case, rows in cases.items()}
    resampled_m = _bootstrap_rmse_m(distances_m, settings.bootstrap_samples)
    summary = []
    for case, rows in cases.items():
        error_m, rmse_m = distances_m[case], _rms(distances_m[case])
        gain_m, same_m = distances_m[UNTRANSFORMED] - error_m, settings.same_within_m
        low_m, high_m = np.percentile(resampled_m[case], [2.5, 97.5])
        height_m = rows["error_height_m"].dropna().to_numpy()
        summary.append(
            {
                "case": case,
                "min_m": error_m.min(),
                "max_m": error_m.max(),
                "mean_m": error_m.mean(),
                "sd_m": rows["error_m"].std(),
                "rmse_m": rmse_m,
                "better": int((gain_m >= same_m).sum()),
                "worse": int((gain_m <= -same_m).sum()),
                "same": int((np.abs(gain_m) < same_m).sum()),
                "mean_gain_m": gain_m.mean(),
                "max_gain_m": gain_m.max(),
                "level_95_m": 1.96 * rmse_m,
                "level_997_m": 3 * rmse_m,
                "percentile_95_m": np.percentile(error_m, 95),
                "rmse_low_m": low_m,
                "rmse_high_m": high_m,
                "height_rmse_m": _rms(height_m),
                "height_mean_m": height_m.mean() if len(height_m) else np.nan,
                "height_points": len(height_m),
                "inside_95_share": _share_inside_ellipse(rows),
                "points": len(rows),
                "basis": basis,
            }
        )
    return pd.DataFrame(summary)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def _share_inside_ellipse(rows: pd.DataFrame) -> float:
    if rows["sigma_north_m"].isna().all():
        return np.nan
    north, east = (
        column(rows, f"error_{axis}_m") / np.maximum(column(rows, f"sigma_{axis}_m"), _LEAST_SIGMA_M)
        for axis in ("north", "east")
    )
    return float(np.mean(north**2 + east**2 <= _CHI_SQUARED_95))


def _bootstrap_rmse_m(distances_m: dict[str, Floats], samples: int) -> dict[str, Floats]:
    """Every case is resampled on the same points, so that their intervals can be compared."""
    squares, random = np.array(list(distances_m.values())) ** 2, np.random.default_rng(0)
    count = squares.shape[1]
    sums = [squares @ np.bincount(random.integers(count, size=count), minlength=count) for _ in range(samples)]
    return dict(zip(distances_m, np.sqrt(np.array(sums).T / count), strict=True))
