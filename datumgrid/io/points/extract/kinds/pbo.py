"""A station's series as the Plate Boundary Observatory laid it out. EarthScope, GLOBK and Ginan write it."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import pyproj

from datumgrid.errors import InputError
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_TITLE = re.compile(rb"(?m)^\W*PBO Station Position Time Series")
_NAME = re.compile(r"(?im)^\W*[49]-character ID[ \t\"]*[:,;\t][ \t\"]*([^\s,;\"]+)")
_FRAME = re.compile(r"(?i)Reference Frame[ \t\"]*[:,;\t][ \t\"]*([^\r\n,;\"]+)")
# Version 1.0 has no headings, and its rows follow the reference position.
_POS_HEADER = re.compile(r"(?m)^[ \t]*\*YYYY.*|^NEU Reference position.*(?=\s+[0-9]{8} +[0-9]{6} )")
_USUAL_HEADINGS = "*YYYYMMDD HHMMSS MJD X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height dN dE dU Sn Se Su Rne Rnu Reu Soln"
_CSV_HEADER = re.compile(r"(?im)^\W*Date\W+North \(mm\)\W+East \(mm\)\W+Vertical \(mm\).*")
_NUMBER = r"([-+]?[0-9]+(?:\.[0-9]*)?)"
_PLACE = re.compile(rf"Reference position\W*?{_NUMBER} North Latitude\W*?{_NUMBER} East Longitude\W*?{_NUMBER} meters")
_OFFSET = re.compile(rf"Offset from source file\W*?{_NUMBER} mm North\W*?{_NUMBER} mm East\W*?{_NUMBER} mm Vertical")
_SIGMAS = [f"sigma {axis} (m)" for axis in ("north", "east", "up")]
_POS_COLUMNS = "X", "Y", "Z", "Sn", "Se", "Su"
_WGS_84 = pyproj.Geod(ellps="WGS84")

_Rows = Iterator[tuple[int, list[str]]]


def recognises(content: Content) -> bool:
    return _TITLE.search(content.text[:1000]) is not None


def read(content: Content) -> Table:
    text = content.text.decode().replace("\r\n", "\n").replace("\r", "\n")
    problems = Problems(content.label)
    if header := _POS_HEADER.search(text):
        layout = fixed_layout(content.label, ["name", "date", "x", "y", "z", *_SIGMAS], "geocentric")
        rows = _pos_rows(content.label, header, problems)
    elif header := _CSV_HEADER.search(text):
        headings = ["name", "date", "latitude", "longitude", "ellipsoidal height (m)", *_SIGMAS]
        layout = fixed_layout(content.label, headings, "geographic")
        rows = _csv_rows(content.label, header, problems)
    else:
        raise InputError(f"{content.label}: this PBO series has no line of headings. Use the file as it was written.")
    titles = text[: header.start()]
    if not (name := _NAME.search(titles)):
        raise InputError(f"{content.label}: this PBO series names no station. Add the line '4-character ID: NAME'.")
    layout = layout.with_remarks(f"Reference frame: {frame.strip()}" for frame in _FRAME.findall(titles)[:1])
    layout = replace(layout, header=[list(layout.headings)])
    return collect_rows(layout, ((number, [name[1], *cells]) for number, cells in rows), problems)


def _lines_below(header: re.Match[str]) -> Iterator[tuple[int, str]]:
    first_number = header.string.count("\n", 0, header.start()) + 1
    for number, line in enumerate(header.string[header.end() :].split("\n"), first_number):
        if line.strip(" \t,;\x1a") and not line.lstrip().startswith(("*", "#")):
            yield number, line


def _pos_rows(label: str, header: re.Match[str], problems: Problems) -> _Rows:
    headings = (header[0] if "*YYYY" in header[0] else _USUAL_HEADINGS).split()
    if not {*_POS_COLUMNS} <= {*headings}:
        raise InputError(f"{label}: this PBO series lacks some of {', '.join(_POS_COLUMNS)}. Use it as it was written.")
    columns = list(map(headings.index, _POS_COLUMNS))
    has_time_apart = headings[1] == "HHMMSS"  # Ginan writes one ISO date
    for number, line in _lines_below(header):
        cells = line.split()
        if not len(headings) - 1 <= len(cells) <= len(headings) + 1:  # the kind of solution may be blank, or two words
            problems.add(number, f"{len(cells)} values stand under {len(headings)} headings. Copy the file again.")
            continue
        day = cells[0]
        time = cells[1].zfill(6)
        date = f"{day[:4]}-{day[4:6]}-{day[6:]} {time[:2]}:{time[2:4]}:{time[4:]}" if has_time_apart else day
        yield number, [date, *(cells[column] for column in columns)]


def _csv_rows(label: str, header: re.Match[str], problems: Problems) -> _Rows:
    """Yield positions. The file has offsets from a reference position, to which a constant may have been added."""
    titles = header.string[: header.start()]
    if not (place := _PLACE.search(titles)):
        raise InputError(f"{label}: this PBO series has no line 'Reference position'. Use the file as it was written.")
    lat_deg, lon_deg, height_m = map(float, place.groups())
    offset = _OFFSET.search(titles)
    added_mm = list(map(float, offset.groups())) if offset else [0.0] * 3
    separator = next((mark for mark in ";\t" if mark in header[0]), ",")
    for number, line in _lines_below(header):
        date, *cells = (cell.strip(' "').replace(",", ".") for cell in line.split(separator))
        try:
            north_m, east_m, up_m = ((float(cells[axis]) - added_mm[axis]) / 1000 for axis in range(3))
            sigmas = [f"{float(cells[axis]) / 1000:.6f}" for axis in range(3, 6)]
        except (ValueError, IndexError):
            problems.add(number, "this is not a date and six numbers. Use the file as it was written.")
            continue
        azimuth_deg = math.degrees(math.atan2(east_m, north_m))
        lon, lat, _ = _WGS_84.fwd(lon_deg, lat_deg, azimuth_deg, math.hypot(east_m, north_m))
        noon = date if ":" in date else f"{date} 12:00:00"
        yield number, [noon, f"{lat:.11f}", f"{lon:.11f}", f"{height_m + up_m:.6f}", *sigmas]
