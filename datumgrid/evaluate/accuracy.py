"""Errors at points whose true position is known, and their statistics."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import Columns, Table, column, coordinates, rows_of, stacked
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.model.components import Moved
from datumgrid.model.nearest import nearest_m
from datumgrid.model.residual_grid import Bands

UNTRANSFORMED = "untransformed"
_CHI_SQUARED_95 = 5.991465  # two degrees of freedom
_MOST_DRAWS = 5_000
_LEAST_SIGMA_M = 1e-6
_SUMMED_UP = (
    "case",
    "name",
    "error_m",
    "error_north_m",
    "error_east_m",
    "error_height_m",
    "sigma_north_m",
    "sigma_east_m",
)


@dataclass(frozen=True)
class Statistics:
    """The settings that summing up errors takes."""

    same_within_m: float = 0.0001
    bootstrap_samples: int = 2000


@dataclass(frozen=True)
class Errors:
    """One case's result minus the truth, point by point."""

    north_m: Floats
    east_m: Floats
    horizontal_m: Floats
    height_m: Floats
    sigmas_m: Bands


def flattery(points: Table, station_lat_deg: Floats, station_lon_deg: Floats) -> Iterator[Finding]:
    """Find check points that are also stations."""
    stations, places = on_sphere_m(station_lat_deg, station_lon_deg), on_sphere_m(*coordinates(points, "source")[:2])
    names = np.asarray(points["name"])[nearest_m(places, stations) < 0.01]
    if len(names):
        yield Finding(
            Kind.ACCURACY, f"These check points are also stations, so they flatter the grids: {list_names(names)}."
        )


def errors_at(points: Table, frame: Frame, moved: Moved) -> Errors:
    """Return the errors of moved points against their known targets.

    The horizontal error is measured in each point's UTM zone.
    """
    lat_deg, lon_deg, height_m = coordinates(points, "target")
    utm = Projection.utm_at(lat_deg, lon_deg)
    gap_m = utm.project(frame, moved.lat_deg, moved.lon_deg) - utm.project(frame, lat_deg, lon_deg)
    north_m, east_m = frame.offset_m(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)
    return Errors(north_m, east_m, np.hypot(*gap_m), moved.height_m - height_m, moved.sigmas_m)


def untransformed_errors(points: Table, frame: Frame) -> Errors:
    """Return the errors that the points have with no transformation."""
    return errors_at(points, frame, Moved(*coordinates(points, "source"), np.zeros(len(points["name"]), int), {}))


def error_table(points: Table, cases: dict[str, Errors]) -> Columns:
    """Return a row for each point under each case."""
    names, (lat_deg, lon_deg, _) = np.asarray(points["name"], object), coordinates(points, "source")
    unknown = np.full(len(names), np.nan)
    parts = (
        {
            "case": np.full(len(names), case, object),
            "name": names,
            "lat_deg": lat_deg,
            "lon_deg": lon_deg,
            "error_m": errors.horizontal_m,
            "error_north_m": errors.north_m,
            "error_east_m": errors.east_m,
            "error_height_m": errors.height_m,
            **{
                f"sigma_{axis}_m": errors.sigmas_m.get(f"sigma_{axis}", unknown) for axis in ("north", "east", "height")
            },
        }
        for case, errors in cases.items()
    )
    return stacked(*parts)


def summarise(errors: Table, basis: str, settings: Statistics, by_name: bool = False) -> list[dict[str, Any]]:
    """Return a row for each case of an `error_table`, over the points that it covers.

    With `by_name`, the rows of one name count as one draw for the RMSE's interval.
    """
    table = {name: np.asarray(errors[name]) for name in _SUMMED_UP}
    cases = {case: rows_of(table, table["case"] == case) for case in dict.fromkeys(table["case"])}
    distances_m = {case: column(rows, "error_m") for case, rows in cases.items()}
    whole_m = {case: each for case, each in distances_m.items() if not np.isnan(each).any()}
    numbers = dict[str, int]()
    groups = (
        np.array([numbers.setdefault(each, len(numbers)) for each in cases[UNTRANSFORMED]["name"]]) if by_name else None
    )
    resampled_m, summary = _bootstrap_rmse_m(whole_m, settings.bootstrap_samples, groups), []
    for case, every_row in cases.items():
        if not (is_covered := ~np.isnan(distances_m[case])).any():
            summary.append({"case": case, "points": 0, "basis": basis})
            continue
        rows, error_m = rows_of(every_row, is_covered), distances_m[case][is_covered]
        gain_m, same_m, rmse_m = distances_m[UNTRANSFORMED][is_covered] - error_m, settings.same_within_m, rms(error_m)
        resampled_m |= {} if case in whole_m else _bootstrap_rmse_m({case: error_m}, settings.bootstrap_samples)
        low_m, high_m = np.percentile(resampled_m[case], [2.5, 97.5])
        height_m = rows["error_height_m"][~np.isnan(rows["error_height_m"])]
        summary.append(
            {
                "case": case,
                "min_m": error_m.min(),
                "max_m": error_m.max(),
                "mean_m": error_m.mean(),
                "sd_m": error_m.std(ddof=1) if len(error_m) > 1 else np.nan,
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
                "height_rmse_m": rms(height_m),
                "height_mean_m": height_m.mean() if len(height_m) else np.nan,
                "height_points": len(height_m),
                "inside_95_share": inside_ellipse(rows).mean(),
                "points": len(error_m),
                "basis": basis,
                "median_m": np.median(error_m),
            }
        )
    return summary


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def inside_ellipse(rows: Table) -> Floats:
    """Return 1 for each point inside its 95 % ellipse, 0 for one outside it, and NaN for one that has none."""
    north, east = (
        column(rows, f"error_{axis}_m") / np.maximum(column(rows, f"sigma_{axis}_m"), _LEAST_SIGMA_M)
        for axis in ("north", "east")
    )
    return np.where(np.isnan(north + east), np.nan, north**2 + east**2 <= _CHI_SQUARED_95)


def _bootstrap_rmse_m(distances_m: dict[str, Floats], samples: int, groups: Ints | None = None) -> dict[str, Floats]:
    """Bootstrap each case's RMSE. All are resampled on the same points, so that their intervals can be compared."""
    squares, random = np.array(list(distances_m.values())) ** 2, np.random.default_rng(0)
    count = squares.shape[1]
    if groups is None:  # resampling random groups of many points gives the same spread as resampling the points
        groups = random.permutation(count) % _MOST_DRAWS if count > _MOST_DRAWS else np.arange(count)
    squares, sizes = np.array([np.bincount(groups, each) for each in squares]), np.bincount(groups)
    draws = (np.bincount(random.integers(len(sizes), size=len(sizes)), minlength=len(sizes)) for _ in range(samples))
    means = [squares @ each / (sizes @ each) for each in draws]
    return dict(zip(distances_m, np.sqrt(np.array(means).T), strict=True))


def to_csv(rows: Sequence[Mapping[Any, Any]]) -> str:
    """Return a table of errors as text, to a micrometre."""

    def shown(value: object) -> object:
        return value if not isinstance(value, float | np.floating) else "" if np.isnan(value) else f"{value:.6f}"

    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: shown(value) for name, value in row.items()} for row in rows)
    return text.getvalue()
