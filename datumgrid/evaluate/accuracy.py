"""Errors at points whose true position is known, and their statistics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.model.components import Moved
from datumgrid.model.coverage import Coverage
from datumgrid.model.deformation import SIGMA_BANDS
from datumgrid.model.observations import PLACE, column, places, positions, targets
from datumgrid.model.residual_grid import Bands

UNTRANSFORMED = "untransformed"
# What errors are based on.
CHECKPOINTS = "checkpoints"
LEFT_OUT = "cross_validation"
LAST_YEARS = "last_years"
BLOCKS = "blocks"
_CHI_SQUARED_95 = 5.991465  # two degrees of freedom
_SIGMAS_95 = 1.96  # in one dimension
_MOST_DRAWS = 5_000
_LEAST_SIGMA_M = 1e-6
_COUNTS = "better", "worse", "same", "height_points", "points"


@dataclass(frozen=True)
class Statistics:
    """The settings that summing up errors takes."""

    same_within_m: float = 0.0001
    bootstrap_samples: int = 2000


@dataclass(frozen=True)
class Trial:
    """One way of testing a model on what it was not fitted to, and the errors that it has shown."""

    basis: str
    title: str
    errors: pd.DataFrame  # an `error_table`; of motions, with each one's from_year and to_year
    is_per_year: bool = False  # whether it is of a year's motion, among trials of longer ones
    everywhere: pd.DataFrame | None = None  # the same at all the stations, if only some could be compared


@dataclass(frozen=True)
class Errors:
    """One case's result minus the truth, point by point."""

    north_m: Floats
    east_m: Floats
    distance_m: Floats  # horizontal or, for a geoid, vertical
    height_m: Floats
    sigmas_m: Bands


def flattery(points: pd.DataFrame, coverage: Coverage) -> Iterator[Finding]:
    """Find check points that are also stations."""
    names = points["name"][coverage.nearest_station_m(*places(points)) < 0.01]
    if len(names):
        text = f"These check points are also stations, so they flatter the grids: {list_names(names)}."
        yield Finding(Kind.ACCURACY, text)


def errors_at(points: pd.DataFrame, frame: Frame, moved: Moved) -> Errors:
    """Return the errors of moved points against their known targets.

    The horizontal error is measured in each point's UTM zone.
    """
    lat_deg, lon_deg, height_m = targets(points, frame)
    utm = Projection.utm_at(lat_deg, lon_deg)
    gap_m = utm.project(frame, moved.lat_deg, moved.lon_deg) - utm.project(frame, lat_deg, lon_deg)
    north_m, east_m = frame.offset_m(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)
    return Errors(north_m, east_m, np.hypot(*gap_m), moved.height_m - height_m, moved.sigmas_m)


def height_errors(marks: pd.DataFrame, undulations_m: Floats, sigmas_m: Floats | None = None) -> Errors:
    """Return the errors of the levelled heights that these undulations give some benchmarks."""
    error_m = column(marks, "up_m") - undulations_m
    none = np.full(len(marks), np.nan)
    return Errors(none, none, np.abs(error_m), error_m, {} if sigmas_m is None else {"sigma_height": sigmas_m})


def untransformed_errors(points: pd.DataFrame, frame: Frame) -> Errors:
    """Return the errors that the points have with no transformation."""
    return errors_at(points, frame, Moved(*positions(points), np.zeros(len(points["name"]), int), {}))


def error_table(points: pd.DataFrame, cases: Mapping[str, Errors]) -> pd.DataFrame:
    """Return a row for each point under each case."""
    tables = []
    for case, errors in cases.items():
        table = points[PLACE].assign(
            error_m=errors.distance_m,
            error_north_m=errors.north_m,
            error_east_m=errors.east_m,
            error_height_m=errors.height_m,
            **{f"{band}_m": errors.sigmas_m.get(band, np.nan) for band in SIGMA_BANDS},
        )
        table.insert(0, "case", case)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def summarise(errors: pd.DataFrame, basis: str, settings: Statistics) -> pd.DataFrame:
    """Return a row for each case of an `error_table`, over the points that it covers.

    The rows of one name count as one draw for the RMSE's interval.
    """
    cases = {str(case): rows for case, rows in errors.groupby("case", sort=False)}
    before = cases[UNTRANSFORMED]
    groups = None if before["name"].is_unique else pd.factorize(before["name"])[0]
    complete_m = {case: column(rows, "error_m") for case, rows in cases.items() if rows["error_m"].notna().all()}
    resampled_m = _bootstrap_rmse_m(complete_m, settings.bootstrap_samples, groups)

    summaries = []
    for case, rows in cases.items():
        is_covered = rows["error_m"].notna().to_numpy()
        if not is_covered.any():
            summaries.append({"case": case, "points": 0, "basis": basis})
            continue
        covered = rows[is_covered]
        if case not in complete_m:
            resampled_m |= _bootstrap_rmse_m({case: column(covered, "error_m")}, settings.bootstrap_samples)
        before_m = column(before, "error_m")[is_covered]
        summaries.append({"case": case, **_statistics(covered, before_m, resampled_m[case], basis, settings)})
    return pd.DataFrame(summaries).astype(dict.fromkeys(_COUNTS, "Int64"))


def _statistics(
    rows: pd.DataFrame, before_m: Floats, resampled_m: Floats, basis: str, settings: Statistics
) -> dict[str, Any]:
    """Return one case's row of validation.csv. `before_m` are the same points' errors with no transformation."""
    error_m = column(rows, "error_m")
    gain_m = before_m - error_m
    rmse_m = rms(error_m)
    low_m, high_m = np.percentile(resampled_m, [2.5, 97.5])
    height_m = rows["error_height_m"].dropna().to_numpy(float)
    return {
        "min_m": error_m.min(),
        "max_m": error_m.max(),
        "mean_m": error_m.mean(),
        "sd_m": error_m.std(ddof=1) if len(error_m) > 1 else np.nan,
        "rmse_m": rmse_m,
        "better": int((gain_m >= settings.same_within_m).sum()),
        "worse": int((gain_m <= -settings.same_within_m).sum()),
        "same": int((np.abs(gain_m) < settings.same_within_m).sum()),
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


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def inside_ellipse(rows: pd.DataFrame) -> Floats:
    """Return 1 for each point inside its 95 % ellipse, 0 for one outside it, and NaN for one that has none.

    An error that is only vertical has an interval in its place.
    """
    north, east, up = (
        column(rows, f"error_{axis}_m") / np.maximum(column(rows, f"sigma_{axis}_m"), _LEAST_SIGMA_M)
        for axis in ("north", "east", "height")
    )
    across = np.where(np.isnan(north + east), np.nan, north**2 + east**2 <= _CHI_SQUARED_95)
    return np.where(rows["error_north_m"].isna() & ~np.isnan(up), np.abs(up) <= _SIGMAS_95, across)


def _bootstrap_rmse_m(distances_m: dict[str, Floats], samples: int, groups: Ints | None = None) -> dict[str, Floats]:
    """Bootstrap each case's RMSE. All are resampled on the same points, so that their intervals can be compared."""
    squares = np.array(list(distances_m.values())) ** 2
    random = np.random.default_rng(0)
    count = squares.shape[1]
    if groups is None:  # resampling random groups of many points gives the same spread as resampling the points
        groups = random.permutation(count) % _MOST_DRAWS if count > _MOST_DRAWS else np.arange(count)
    squares = np.array([np.bincount(groups, of_case) for of_case in squares])
    sizes = np.bincount(groups)
    draws = (np.bincount(random.integers(len(sizes), size=len(sizes)), minlength=len(sizes)) for _ in range(samples))
    means = [squares @ counts / (sizes @ counts) for counts in draws]
    return dict(zip(distances_m, np.sqrt(np.array(means).T), strict=True))


def to_csv(table: pd.DataFrame) -> str:
    """Return a table of errors as text, to a micrometre."""
    return table.to_csv(index=False, float_format="%.6f", lineterminator="\n")
