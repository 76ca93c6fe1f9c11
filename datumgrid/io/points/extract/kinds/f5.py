"""The daily coordinates of GEONET, as Japan's Geospatial Information Authority writes its solutions F3 and F5."""

import re
from dataclasses import replace

from datumgrid.errors import InputError
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_START = b"+SITE/INF"
_HEADINGS = ["name", "date", "x", "y", "z"]
_VALUES = 10  # the date in four, X, Y, Z, and the same position as latitude, longitude and height


def recognises(content: Content) -> bool:
    return _START in _bytes_of(content)[:1000]


def read(content: Content) -> Table:
    lines = [line.decode("ascii", "replace").strip() for line in _bytes_of(content).splitlines()]
    name = _value_of("ID", lines)
    if not name or "+DATA" not in lines or "-DATA" not in lines:
        raise InputError(f"{content.label}: this GEONET series lacks its ID, +DATA or -DATA. Copy the file again.")
    layout = replace(fixed_layout(content.label, _HEADINGS, "geocentric"), header=[_HEADINGS])
    layout = layout.with_remarks([f"Reference frame: {_value_of('COORDINATE', lines)}"])
    problems = Problems(content.label)
    rows = []
    is_inside = False
    for number, line in enumerate(lines, 1):
        if line == _START.decode():  # the files of several years, or stations, may have been joined
            name = _value_of("ID", lines[number:])
        if line in ("+DATA", "-DATA"):
            is_inside = line == "+DATA"
        elif is_inside and line and not line.startswith("*"):
            try:
                rows.append((number, [name, *_dated_position(line.split())]))
            except ValueError:
                problems.add(number, "this is not a date, a time and six numbers. Use the file as it was written.")
    return collect_rows(layout, rows, problems)


def _bytes_of(content: Content) -> bytes:
    """Return the file undecoded if it can be read so, since the station's Japanese name is in Shift JIS."""
    return content.data if _START in content.data[:1000] else content.text


def _value_of(key: str, lines: list[str]) -> str:
    return next((found[1] for line in lines if (found := re.match(rf"{key}\s+(\S+)", line))), "")


def _dated_position(cells: list[str]) -> list[str]:
    if len(cells) != _VALUES:
        raise ValueError
    year, month, day = map(int, cells[:3])
    return [f"{year}-{month:02}-{day:02} {cells[3]}", *(f"{float(cell):.5f}" for cell in cells[4:7])]
