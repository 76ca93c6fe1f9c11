"""Advice for a table whose headings we do not know: the --columns that its values suggest."""

import math
import re

from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.layout import holds_values
from datumgrid.names import visible

_EARTH_RADII_M = 6_300_000, 6_440_000


def unknown_headings(cells: list[str], below: list[list[str]]) -> str:
    """Return a message if the row looks like headings over rows of coordinates, and otherwise an empty string."""
    rows = [row for row in below if len(row) == len(cells)]
    if not rows or rows[0] is not below[0]:
        return ""
    numeric = [index for index in range(len(cells)) if all(holds_values(row, [index]) for row in rows[:3])]
    if len(numeric) < 2 or any(holds_values(cells, [at]) for at in numeric) or not all(cells[at] for at in numeric[:2]):
        return ""
    sizes = {index: _size(rows[0][index]) for index in numeric}
    fine = [index for index in numeric if sizes[index] > 1e4 or not all(row[index].strip().isdigit() for row in rows)]
    roles, doubt = _roles(fine if len(fine) > 1 else numeric[-2:], sizes)
    known = {parse_heading(visible(cell)).role for cell in cells}
    if "name" not in known and 0 not in roles:
        roles[0] = "name"
    option = ",".join(f"{role}={index + 1}" for index, role in sorted(roles.items()))
    shown = ", ".join(repr(visible(cell)[:30]) for cell in cells[:12])
    if len(cells) > 12:
        shown += ", …"
    return (
        f"the headings {shown} do not say which columns are the coordinates. "
        f"By their values, --columns '{option}' would read it{doubt}."
    )


def _size(cell: str) -> float:
    """Return the size of a cell's whole part."""
    digits = re.search(r"[0-9]{1,3}(?:,[0-9]{3})+(?=\.)|[0-9]+", plain_numerals(cell))
    return float(digits[0].replace(",", "")) if digits else 0.0


def _roles(columns: list[int], sizes: dict[int, float]) -> tuple[dict[int, str], str]:
    """Return a role for the columns that look like coordinates, and the end of a sentence on what is in doubt."""
    first, second, *_ = columns
    three = [sizes[at] for at in columns[:3]]
    if len(three) == 3 and three[2] > 1e4 and _EARTH_RADII_M[0] < math.hypot(*three) < _EARTH_RADII_M[1]:
        return dict(zip(columns, "xyz", strict=False)), ""
    if max(sizes[first], sizes[second]) <= 360:
        order = (second, first) if sizes[first] > 90 else (first, second)
        is_sure = max(sizes[first], sizes[second]) > 90
        return dict(zip(order, ("lat", "lon"), strict=True)), "" if is_sure else ", if the latitude comes first"
    order = (second, first) if sizes[first] > 1e6 > sizes[second] else (first, second)
    return dict(
        zip(order, ("easting", "northing"), strict=True)
    ), ", if the easting and the northing are that way round"
