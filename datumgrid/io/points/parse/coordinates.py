"""One kind of coordinate of a table, as numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from datumgrid.arrays import Floats
from datumgrid.io.points.columns.layout import KINDS, Layout, letters
from datumgrid.io.points.columns.units import METRES_PER_UNIT, UNIT_NAMES
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.angle_columns import find_angle_columns
from datumgrid.io.points.parse.angle_values import AXES, AngleValues
from datumgrid.io.points.parse.cell_values import Values
from datumgrid.io.points.table import Column, Table, plain_numbers

_SURFACE_RADII_M = (6_300_000, 6_440_000)


@dataclass(frozen=True)
class Coordinates:
    """A table's coordinates as written, with their unit and form."""

    layout: Layout
    values: Floats  # a row for each axis: degrees, geocentric metres, or eastings and northings in `unit`
    unit: str  # empty where the file does not say
    form: str  # in words
    angles: AngleValues | None = None
    whole_index: int | None = None  # the one column, of WKT or of grid references, that they were taken from

    @property
    def kind(self) -> str:
        return self.layout.kind

    @property
    def columns(self) -> list[int]:
        own = [index for role, index in self.layout.found.items() if role.split()[0] in KINDS[self.kind]]
        return sorted(set(own)) if self.whole_index is None else [self.whole_index]

    @property
    def headings(self) -> str:
        return ", ".join(map(self.layout.quote, self.layout.coordinates if self.whole_index is None else self.columns))

    def describe(self) -> str:
        *others, last = map(letters, self.columns)
        if len(others) > 1 and self.columns[-1] - self.columns[0] == len(others):
            where = f"columns {others[0]} to {last}"
        else:
            where = f"columns {', '.join(others)} and {last}" if others else f"column {last}"
        # The message names the axes in order, so that a swapped order can be seen.
        roles = sorted(KINDS[self.kind], key=self.layout.found.__getitem__)
        return f"{'X, Y and Z' if self.kind == 'geocentric' else ' and '.join(roles)} from {where} ({self.form})"


def read_coordinates(table: Table, options: ReadOptions, has_projection: bool) -> Coordinates:
    """Read the coordinates of the layout's kind. A bad value becomes NaN and an entry in the table's problems."""
    layout = table.layout
    if layout.kind == "projected" and not has_projection and _is_x_and_y_in_degrees(table):
        angles_at = {"longitude": layout.found["easting"], "latitude": layout.found["northing"]}
        layout = replace(layout.with_roles(angles_at, without=KINDS["projected"]), kind="geographic")
    roles = KINDS[layout.kind]
    for role in roles:
        if unknown := layout.meaning(role).unknown:
            usual, rest = ("deg", "gon, rad, arcsec") if layout.kind == "geographic" else ("m", "km, ft, US ft")
            raise layout.refusal(
                f"we do not understand {unknown!r} in the heading {layout.quote(layout.found[role])}. Correct it, or "
                f"name the unit, as in {layout.with_unit(usual, *roles)}. Others that we know: {rest}."
            )
    if layout.kind == "geographic":
        layout = find_angle_columns(replace(table, layout=layout))
        angles = AngleValues(Values(replace(table, layout=layout), options))
        return Coordinates(
            layout, angles.read(), angles.units[AXES[0]] or angles.units[AXES[1]], angles.describe(), angles
        )

    values = Values(table, options)
    units = [values.unit(role) for role in roles]
    unit = next(filter(None, units), "")
    unit_m = METRES_PER_UNIT.get(unit, 1.0)
    lengths = np.stack(
        [
            values.lengths(role) * (METRES_PER_UNIT[own] / unit_m if own else 1)
            for role, own in zip(roles, units, strict=True)
        ]
    )
    if layout.kind == "projected":
        return Coordinates(layout, lengths, unit, UNIT_NAMES.get(unit, unit) or "the projection's unit")
    radius_m = np.hypot(np.hypot(lengths[0], lengths[1]), lengths[2]) * unit_m
    option = layout.option({layout.found["x"]: "easting", layout.found["y"]: "northing"})
    off = (radius_m < _SURFACE_RADII_M[0]) | (radius_m > _SURFACE_RADII_M[1])
    values.refuse(
        "x",
        off,
        f"with its Y and Z is not a geocentric position in metres. For map coordinates, say which is which: {option}.",
    )
    xyz_m = np.where(off, np.nan, lengths * unit_m)
    return Coordinates(layout, xyz_m, "m", f"geocentric, {UNIT_NAMES.get(unit, unit) or 'm'}")


def as_kind(table: Table, kind: str, found: dict[str, int] | None = None) -> Table:
    """Return the table set up to read another of its kinds of coordinate.

    Faults in those are not reported as the file's.
    """
    layout = replace(table.layout.with_roles(found or {}), kind=kind, findings=[])
    return replace(table, layout=layout, problems=replace(table.problems, causes={}))


def may_be_degrees(layout: Layout) -> bool:
    """Return whether the columns are X and Y. A GIS writes longitude and latitude under those headings too."""
    if "easting" not in layout.found or "zone" in layout.found:
        return False
    return layout.meaning("easting").spelling == "pointx" and not layout.meaning("easting").unit


def numbers_with_any_mark(text: Column) -> Floats:
    return plain_numbers(pc.replace_substring(text, ",", "."))


def _is_x_and_y_in_degrees(table: Table) -> bool:
    if not may_be_degrees(table.layout):
        return False
    x, y = (numbers_with_any_mark(table.overall(index)) for index in table.layout.coordinates)
    return not ((np.abs(x) > 360).any() or (np.abs(y) > 90).any())
