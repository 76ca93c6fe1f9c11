"""The daily time series of the Nevada Geodetic Laboratory."""

import math
import re
from dataclasses import replace
from datetime import date, timedelta

import pyproj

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
_MJD_0 = date(1858, 11, 17)
_WGS_84 = pyproj.Geod(ellps="WGS84")


def recognises(content: Content) -> bool:
    return _FIRST_ROW.match(content.text[:2000].lstrip()) is not None


def read(content: Content) -> Table:
    """Read the positions from the eastings and northings, which both the older and the newer files have."""
    layout, problems, rows = fixed_layout(content.label, _HEADINGS, "geographic"), Problems(content.label), []
    for number, line in enumerate(content.text.decode().splitlines(), 1):
        if not (cells := line.split()) or cells[0] == "site":
            continue
        try:
            if len(cells) not in (20, 23):
                raise ValueError
            rows.append((number, _row(cells)))
        except (ValueError, OverflowError):
            problems.add(
                number, "this is not a row of a tenv3 file, with 20 or 23 values. Use the file as it was written."
            )
    return collect_rows(replace(layout, header=[_HEADINGS]), rows, problems)


def _row(cells: list[str]) -> list[str]:
    east_m, north_m, up_m = (float(cells[at]) + float(cells[at + 1]) for at in (7, 9, 11))
    lat_deg = _WGS_84.fwd(0, 0, 0, north_m)[1]
    radius_m = (
        _WGS_84.a * math.cos(math.radians(lat_deg)) / math.sqrt(1 - _WGS_84.es * math.sin(math.radians(lat_deg)) ** 2)
    )
    lon_deg = float(cells[6]) + math.degrees(east_m / radius_m)
    day = _MJD_0 + timedelta(int(cells[3]))
    return [cells[0], f"{lat_deg:.11f}", f"{lon_deg:.11f}", f"{up_m:.6f}", f"{day} 12:00:00", *cells[14:17]]
