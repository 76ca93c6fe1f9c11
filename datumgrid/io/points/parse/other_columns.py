"""Numbers in the columns that hold no coordinate, such as displacements and magnitudes."""

import re

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.io.points.cell_text import CellError
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.layout import letters
from datumgrid.io.points.columns.units import METRES_PER_UNIT, name_units
from datumgrid.io.points.parse.lengths import parse_length
from datumgrid.io.points.parse.points import Points

_LARGEST_JUMP_M = 60  # the sea floor moved 50 m in 2011


def small_numbers(points: Points, index: int, example: str) -> Floats:
    """Return a column's numbers, with NaN for an empty cell.

    No value is in the thousands, so a point or a comma is a decimal mark.
    """
    cells = points.table.text(index).to_pylist()
    problems = points.problems()
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            mark = {"point": ".", "comma": ","}.get(points.options.decimal or "", "," if "," in cell else ".")
            values[row] = np.nan if cell.casefold() in ("", "nan", "-") else parse_length(cell, mark)
        except CellError:
            problems.add(points.lines[row], f"{points.layout.quote(index)} is {cell!r}. Write {example}.")
    problems.raise_if_any()
    return values


def length_unit(points: Points, index: int) -> str:
    """Return the unit of length that a column's heading gives, if any."""
    words = (word for text in points.layout.labels(index) for word in re.split(r"[\W_]+", name_units(text.casefold())))
    return next((word for word in words if word in METRES_PER_UNIT), "")


def read_displacements(points: Points) -> tuple[Floats, float, str]:
    """Return displacements in metres, as rows east, north and up; their unit in metres; and how they were read."""
    layout = points.layout
    columns = dict[str, int]()
    for index in points.others:
        if layout.is_passed(index):
            continue
        if (axis := parse_heading(layout.stated_as(index)).offset_axis) and columns.setdefault(axis, index) != index:
            raise layout.refusal(
                f"both {layout.quote(columns[axis])} and {layout.quote(index)} could be the {axis} displacement. "
                "Rename one."
            )
    if not {"east", "north"} <= columns.keys():
        raise layout.refusal("found no east and north displacements. Head them as in 'de (m)', 'dn (m)' and 'du (m)'.")
    values_m = np.full((3, len(points)), np.nan)
    units = {}
    for row, axis in enumerate(("east", "north", "up")):
        if axis in columns:
            units[axis] = length_unit(points, columns[axis])
            if not units[axis]:
                raise layout.refusal(
                    f"{layout.quote(columns[axis])} has no unit, and mm and m differ a thousandfold. Head it as in "
                    f"'d{axis[0]} (mm)'."
                )
            values_m[row] = (
                small_numbers(points, columns[axis], "a displacement like -12.34") * METRES_PER_UNIT[units[axis]]
            )
    if (largest_m := np.fmax.reduce(np.abs(values_m), axis=None)) > _LARGEST_JUMP_M:
        raise layout.refusal(
            f"a site moves {largest_m:,.0f} m, which none does in an earthquake. Correct it, or the unit."
        )
    places = ", ".join(f"{axis} from {letters(columns[axis])} ({unit})" for axis, unit in units.items())
    return values_m, METRES_PER_UNIT[units["east"]], f"displacements: {places}"
