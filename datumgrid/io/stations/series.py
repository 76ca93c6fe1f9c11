"""Sorting the rows of stations' time series into monuments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.epochs import DAY_YEARS, format_date
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.stations.files import FrameFiles
from datumgrid.io.stations.series_rows import read_rows
from datumgrid.model.observations import SIGMAS
from datumgrid.model.series import Series
from datumgrid.model.weights import relative_variances, with_floor

_SIGMAS = SIGMAS[:2]
_SAME_MONUMENT_M = 30  # no earthquake has moved dry land as far
_SAME_SOLUTION_YEARS = DAY_YEARS / 24


def read_series(side: FrameFiles, area: Bounds | None) -> tuple[list[Series], pd.DataFrame]:
    """Return every monument's series, by name, and the rows that they are made from.

    Of two rows for one station and time, the later one counts.
    """
    rows = read_rows(side, area).reset_index(drop=True)
    is_used = np.zeros(len(rows), bool)
    series: list[Series] = []
    split: list[str] = []
    twice: dict[str, int] = {}
    heightless: list[str] = []
    for _, station in rows.groupby("key"):
        name = station["name"].iloc[0]
        monuments = list(_monuments(station.sort_values("year", kind="stable")))
        for number, monument in enumerate(monuments, 1):
            is_replaced = np.diff(monument["year"].to_numpy(), append=np.inf) < _SAME_SOLUTION_YEARS
            if is_replaced.any():
                twice[name] = int(is_replaced.sum())
            is_used[monument.index[~is_replaced]] = True
            numbered_name = name if number == 1 else f"{name}#{number}"
            series.append(_as_series(numbered_name, monument[~is_replaced], side.frame))
            if monument["height_m"].isna().any() and monument["height_m"].notna().any():
                heightless.append(name)
            if number > 1:
                split.append(_how_far(series[-number], series[-1], side.frame))
    for names, text in (
        (split, "These names pass to another monument, so their series were split"),
        (
            [f"{name} ({count:,})" for name, count in twice.items()],
            "These stations have several rows for one date, and the later file's counts",
        ),
        (heightless, "These stations lack a height on some rows, which count only for their horizontal motion"),
    ):
        if names:
            side.findings.append(Finding(Kind.STATIONS, f"{text}: {list_names(names)}."))
    rows["name"] = rows.groupby("key")["name"].transform("first").astype("category")
    return series, rows.loc[is_used, ["name", "year", "lat_deg", "lon_deg", "height_m", *_SIGMAS]]


def _monuments(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the rows of one name, in a group for each place, the earliest first."""
    while len(rows):
        positions_m = on_sphere_m(rows["lat_deg"].to_numpy(), rows["lon_deg"].to_numpy())
        is_near = np.linalg.norm(positions_m - positions_m[0], axis=1) < _SAME_MONUMENT_M
        yield rows[is_near]
        rows = rows[~is_near]


def _as_series(name: str, rows: pd.DataFrame, frame: Frame) -> Series:
    lat_deg, lon_deg, height_m, years = rows[["lat_deg", "lon_deg", "height_m", "year"]].to_numpy(float).T
    variances = np.square(rows[_SIGMAS].to_numpy(float)).sum(axis=1)
    middle = len(rows) // 2
    north_m, east_m = frame.offset_m(lat_deg[middle : middle + 1], lon_deg[middle], lat_deg, lon_deg)
    local_m = np.stack([east_m, north_m, height_m - np.nan_to_num(rows["height_m"].median())])
    return Series(
        name,
        float(lat_deg[middle]),
        float(lon_deg[middle]),
        years.copy(),
        local_m,
        with_floor(relative_variances(variances), 0),
        np.zeros(len(years), np.int8),
    )


def _how_far(first: Series, other: Series, frame: Frame) -> str:
    lat_deg, lon_deg = np.array([[each.lat_deg, each.lon_deg] for each in (first, other)]).T
    apart_m = float(np.linalg.norm(np.diff(frame.to_xyz(lat_deg, lon_deg, np.zeros(2)), axis=0)))
    distance = f"{apart_m:,.0f} m" if apart_m < 1000 else f"{apart_m / 1000:,.0f} km"
    return f"{other.name} ({distance} away, from {format_date(other.years[0])})"
