"""From a table to points. Every kind of file gives one, and all that it shows is weighed here alike."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.crs import Vertical, parse_crs, vertical_of
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.heights import settle_height, settle_sea_level_height
from datumgrid.io.points.columns.layout import KINDS, Layout, letters
from datumgrid.io.points.columns.stated_units import stated_units
from datumgrid.io.points.columns.units import METRES_PER_UNIT, UNIT_NAMES
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.cell_values import Values
from datumgrid.io.points.parse.coordinates import Coordinates, as_kind, read_coordinates
from datumgrid.io.points.parse.mgrs import split_mgrs
from datumgrid.io.points.parse.wkt import WktColumn, split_wkt
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Column, Table, holds

_LARGEST_HEIGHT_M = 50_000
_ON_THE_EARTH = "geographic", "projected", "mgrs"  # X, Y and Z may be a site's own axes, with Z a level
# Columns whose few values say what a title might of units and heights.
_ABOUT_THE_FILE = re.compile(r"(?i)datum|frame|crs|units?\b|(?:height|h|alt|vert\w*)[ _]?(?:type|ref|sys)")


@dataclass(frozen=True)
class Points:
    """The points of one file, or of one block of it, in the coordinates that it gives."""

    table: Table
    given: Coordinates
    redundant: list[Coordinates]  # its other kinds of coordinate, with NaN where they cannot be read
    height_m: Floats | None  # NaN where a point has none
    height_unit: str  # empty where nothing says
    text: dict[str, Column]  # those of name, zone, parcel and monument that the file has
    others: dict[int, tuple[str, Column]]  # the columns to pass through, zone, parcel and a sea-level height among them
    wkt: WktColumn | None
    options: ReadOptions

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def before(self) -> int:
        """The file's points in earlier blocks."""
        return self.table.before

    @property
    def has_any_height(self) -> bool:
        """Whether any point of the whole file has a height."""
        if self.height_m is None:
            return self.kind == "geocentric"
        return Values(self.table, self.options).has_any_height()

    @property
    def layout(self) -> Layout:
        return self.table.layout

    @property
    def lines(self) -> Ints:
        return self.table.lines

    @property
    def kind(self) -> str:
        return self.given.kind

    @property
    def coordinates(self) -> Floats:
        return self.given.values

    @property
    def findings(self) -> list[Finding]:
        return self.layout.findings

    @property
    def names(self) -> Column:
        """The names, or the row numbers where the file has none."""
        return (
            self.text["name"]
            if "name" in self.text
            else pc.cast(self.before + np.arange(1, len(self) + 1), pa.string())
        )

    def problems(self) -> Problems:
        """Return an empty list of problems that names this file's rows."""
        return Problems(self.layout.label, self.table.problems.place)

    def describe(self, form: str = "") -> str:
        """Return how the file was read, in one line. `form` is for a unit that only the CRS has settled."""
        found = self.layout.roles
        parts = [replace(self.given, form=form or self.given.form).describe()]
        if "zone" in found and self.layout.meanings[self.given.columns[0]].role != "mgrs":
            parts.append(f"zone from {letters(found['zone'])}")
        if "height" in found:
            unit = UNIT_NAMES.get(self.height_unit, self.height_unit) or "m"
            kind = "height above sea level" if self.options.has_geoid else "ellipsoidal height"
            parts.append(f"{kind} from {letters(found['height'])} ({unit})")
        elif self.kind != "geocentric":
            parts.append("no height")
        return f"Read {counted(self.before + len(self), 'point')}: {'; '.join(parts)}"


def points_of(table: Table, options: ReadOptions, crs: str | None) -> Points:
    """Parse a table's cells into points."""
    references = table.layout.found["mgrs"] if table.layout.kind == "mgrs" else None
    table = table if references is None else split_mgrs(table)
    width = len(table.columns)
    vertical = vertical_of(crs) if crs else None
    has_projection = crs is not None and parse_crs(crs).is_projected
    table, wkt, of_wkt = split_wkt(
        replace(table, layout=replace(table.layout, said_in_columns=tuple(_remarks_in_columns(table))))
    )
    if of_wkt and table.layout.kind == "wkt":
        table = of_wkt
        of_wkt = None
    settle = settle_sea_level_height if options.has_geoid else partial(settle_height, vertical=vertical)
    table = replace(table, layout=settle(table.layout, _columns_of_text(table)))
    given = read_coordinates(table, options, has_projection)
    table = replace(table, layout=given.layout)
    layout = table.layout
    values = Values(table, options)
    given = replace(given, whole_index=wkt.index) if wkt and not of_wkt else given
    if references is not None:
        given = replace(
            given, whole_index=references, unit="m", form="MGRS references, each the south-west corner of its square"
        )
    height_m, height_unit = _heights(values, vertical) if "height" in layout.roles else (None, "")
    text: dict[str, Column] = {
        role: values.text(role) for role in ("name", "zone", "parcel", "monument") if role in layout.roles
    }
    table.problems.raise_if_any()
    if given.angles and not table.before:
        given.angles.find_if_packed()

    redundant = _redundant(table, options, has_projection)
    if wkt and of_wkt:
        redundant.append(
            replace(read_coordinates(as_kind(of_wkt, "projected"), ReadOptions(), False), whole_index=wkt.index)
        )
    of_other_kinds = (layout.found[role] for kind in layout.kinds if kind in _ON_THE_EARTH for role in KINDS[kind])
    of_other_sets = (index for each in redundant if each.whole_index is None for index in each.columns)
    table = replace(table, layout=layout.with_unmoved([*of_other_kinds, *of_other_sets]))
    also_passed = ["zone", "parcel"]
    if options.has_geoid:
        also_passed.append("height")
    consumed = {index for role, index in layout.roles.items() if role.split()[0] not in also_passed}
    others = {
        index: (heading or f"column_{index + 1}", table.typed.get(index, table.columns[index]))
        for index, heading in enumerate(layout.headings[:width])
        if index not in consumed and (heading or holds(table.overall(index), "."))
    }
    return Points(table, given, redundant, height_m, height_unit, text, others, wkt, options)


def heights_in(points: Points, index: int) -> tuple[Floats, str]:
    """Read another column as heights of any kind. Returns them in metres, and the unit that they were in."""
    layout = points.layout
    meanings = list(layout.meanings)
    own, stated = (parse_heading(text, "height") for text in (layout.headings[index], layout.stated_as(index)))
    meanings[index] = stated if stated.unit else own
    table = replace(points.table, layout=replace(layout, meanings=meanings).with_roles({"height": index}))
    heights = _heights(Values(table, points.options), None)
    table.problems.raise_if_any()
    return heights


def _columns_of_text(table: Table) -> set[int]:
    """Return the columns whose first cells hold words, and no numbers."""
    free = filter(table.layout.is_free, range(len(table.columns)))
    starts = {index: {cell.lstrip("+-.")[:1] for cell in table.sample(index) if cell} for index in free}
    return {index for index, each in starts.items() if each and not any(map(str.isdigit, each))}


def _remarks_in_columns(table: Table) -> Iterator[str]:
    for index, heading in enumerate(table.layout.headings):
        if table.layout.is_free(index) and _ABOUT_THE_FILE.search(heading):
            yield from (f"{heading}: {cell}" for cell in pc.unique(table.overall(index))[:20].to_pylist() if cell)


def _heights(values: Values, vertical: Vertical | None) -> tuple[Floats, str]:
    unit = values.unit("height") or ("" if vertical else _stated_height_unit(values.layout))
    default_unit_m = vertical.unit_m if vertical else 1.0
    unit_m = METRES_PER_UNIT[unit] if unit else default_unit_m
    height_m = values.heights() * unit_m
    values.refuse("height", np.abs(height_m) > _LARGEST_HEIGHT_M, "is not a height in metres. Correct or empty it.")
    return height_m, unit or (vertical.unit_name if vertical else "")


def _stated_height_unit(layout: Layout) -> str:
    """Return the unit that the titles plainly give the heights. One that they only may give is a finding."""
    stated = [each for each in stated_units(layout) if each.of_heights and each.unit in ("m", "ft", "usft", "ift")]
    stated = [each for each in stated if not each.of_positions] or stated
    if not stated:
        return ""
    first = next((each for each in stated if each.unit != "m"), stated[0])
    is_sure = first.is_plain and all(each.unit == first.unit for each in stated)
    if first.unit == "m":
        return "m" if is_sure else ""
    if is_sure:
        layout.find(Kind.STATED_UNIT, f"the heights' unit is from {first.remark[:80]!r}.")
        return first.unit
    layout.find(
        Kind.HEIGHT_UNIT,
        f"it says {first.remark[:80]!r}, which may be the unit of its heights. Say which they are in: "
        f"{layout.with_unit(first.unit, 'height')} or {layout.with_unit('m', 'height')}.",
    )
    return ""


def _redundant(table: Table, options: ReadOptions, has_projection: bool) -> list[Coordinates]:
    layout = table.layout
    found = list[Coordinates]()
    tables = [as_kind(table, kind) for kind in layout.kinds if kind not in (layout.kind, "wkt", "mgrs")]
    if {"x", "y"} <= layout.found.keys() and "projected" not in layout.kinds and layout.kind == "geographic":
        tables.append(as_kind(table, "projected", {"easting": layout.found["x"], "northing": layout.found["y"]}))
    for other in tables:
        with suppress(InputError):  # what cannot be read is passed through like any other column
            coordinates = read_coordinates(other, options, has_projection)
            usable = np.isfinite(coordinates.values).all(axis=0).any()
            if usable and not any({*each.columns} & {*coordinates.columns} for each in found):
                found.append(coordinates)
    return found
