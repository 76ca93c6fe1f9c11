"""The daily time series of the Nevada Geodetic Laboratory."""

import math
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyproj

from datumgrid.findings import Kind
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_FIRST_ROW = re.compile(
    rb"(?:site +YYMMMDD[^\n]*\n)?"
    rb"\s*\S+ +[0-9]{2}[A-Z]{3}[0-9]{2} +[0-9]{4}\.[0-9]+ +[0-9]{5} +[0-9]+ +[0-6] +(?:\S+ +){13}"
)
_HEADINGS = [
    "name",
    "latitude",
    "longitude",
    "ellipsoidal height (m)",
    "date",
    *(f"sigma {axis} (m)" for axis in ("east", "north", "up")),
]
_PLATE_IN_NAME = re.compile(r"(?i)(?:^|[/\\])\w{4}\.([a-z]{2})\.tenv3[^/\\]*$")
_SAME_PLACE_M = 0.003
_FARTHEST_DRIFT_M = 10
_MJD_0 = date(1858, 11, 17)
_WGS_84 = pyproj.Geod(ellps="WGS84")


def recognises(content: Content) -> bool:
    return _FIRST_ROW.match(content.text[:2000].lstrip()) is not None


def read(content: Content) -> Table:
    """Read the positions from the eastings and northings, which both the older and the newer files have.

    In a series that is fixed to a plate, those have lost its motion, and only the newer files' last columns keep it.
    """
    layout = replace(fixed_layout(content.label, _HEADINGS, "geographic"), header=[_HEADINGS])
    problems = Problems(content.label)
    rows = []
    last_columns = []
    for number, line in enumerate(content.text.decode().splitlines(), 1):
        if not (cells := line.split()) or cells[0] == "site":
            continue
        try:
            if len(cells) not in (20, 23):
                raise ValueError
            if cells[20:]:
                last_columns.append(list(map(float, cells[20:])))
            rows.append((number, _row(cells)))
        except (ValueError, OverflowError):
            problems.add(
                number, "this is not a row of a tenv3 file, with 20 or 23 values. Use the file as it was written."
            )
    problems.raise_if_any()
    if len(last_columns) == len(rows) and _keep_the_plates_motion(last_columns, [row for _, row in rows]):
        for (_, row), (lat_deg, lon_deg, height_m) in zip(rows, last_columns, strict=True):
            row[1:4] = f"{lat_deg:.11f}", f"{math.remainder(lon_deg, 360):.11f}", f"{height_m:.6f}"
        text = "its eastings and northings are fixed to a plate, so the positions are from its last columns."
        layout.find(Kind.EXACT_COLUMNS, text)
    elif plate := _PLATE_IN_NAME.search(content.label):
        layout = layout.with_remarks([f"Reference frame, by the file's name: fixed to the plate {plate[1]}"])
    return collect_rows(layout, rows, problems)


def _keep_the_plates_motion(last_columns: list[list[float]], rows: list[list[str]]) -> bool:
    """Return whether the last columns are positions of their own days, and drift away from the others."""
    lat_deg, lon_deg, _ = np.array(last_columns).T
    if len(rows) > 1 and np.ptp(lat_deg) + np.ptp(lon_deg) == 0:
        return False  # one nominal place
    own_lat_deg, own_lon_deg = np.array([row[1:3] for row in rows], float).T
    apart_m = _WGS_84.inv(own_lon_deg, own_lat_deg, lon_deg, lat_deg)[2]
    return bool(_SAME_PLACE_M < apart_m.max() < _FARTHEST_DRIFT_M)


def _row(cells: list[str]) -> list[str]:
    east_m, north_m, up_m = (float(cells[at]) + float(cells[at + 1]) for at in (7, 9, 11))
    lat_deg = _WGS_84.fwd(0, 0, 0, north_m)[1]
    radius_m = (
        _WGS_84.a * math.cos(math.radians(lat_deg)) / math.sqrt(1 - _WGS_84.es * math.sin(math.radians(lat_deg)) ** 2)
    )
    lon_deg = float(cells[6]) + math.degrees(east_m / radius_m)
    day = _MJD_0 + timedelta(int(cells[3]))
    return [cells[0], f"{lat_deg:.11f}", f"{lon_deg:.11f}", f"{up_m:.6f}", f"{day} 12:00:00", *cells[14:17]]
