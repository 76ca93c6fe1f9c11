"""A column of points in well-known text, which GDAL and QGIS would take over the coordinates beside it."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from datumgrid.findings import Kind
from datumgrid.io.points.table import Column, Table, matching

_NUMBER = r"[-+]?[0-9.]+(?:e[-+]?[0-9]+)?"
WKT_POINT = (
    rf"(?i)^(?:srid=[0-9]+;)?\s*(?P<before>(?:multi)?point\s*(?:zm|z|m)?\s*\(\s*\(?)\s*(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})"
    rf"(?P<after>(?:\s+{_NUMBER}){{0,2}}\s*\)?\s*\))$"
)
_ANY_GEOMETRY = re.compile(r"(?i)(?:srid=[0-9]+;)?(?:multi)?(?:point|linestring|polygon) ?[zm]{0,2} ?\(")


@dataclass(frozen=True)
class WktColumn:
    """A column of WKT points, as the text before and after each point's coordinates."""

    index: int
    before: Column  # each cell's text up to its first number
    after: Column  # and from its second on: a Z or an M stays as it is

    def rewritten(self, x: Column, y: Column) -> Column:
        """Return the column with new coordinates in place of the old."""
        text = pc.binary_join_element_wise(self.before, x, " ", y, self.after, "")
        return pc.fill_null(pc.if_else(pc.equal(x, ""), "", text), "")


def wkt_column_of(table: Table) -> int | None:
    """Return the column that is headed as WKT, or that starts with some."""
    layout = table.layout
    if layout.kind == "wkt":
        return layout.found["wkt"]
    free = filter(layout.is_free, range(len(layout.headings)))
    held = (index for index in free if any(map(_ANY_GEOMETRY.match, table.text(index, 5).to_pylist())))
    return next(held, layout.found.get("wkt"))


def split_wkt(table: Table) -> tuple[Table, WktColumn | None, Table | None]:
    """Return the table, its column of WKT points if it has one, and a copy with those as its eastings and northings."""
    layout = table.layout
    index = wkt_column_of(table)
    if index is None or layout.is_passed(index):
        return table, None, None
    text = table.text(index)
    overall = table.overall(index)
    is_point = matching(overall, WKT_POINT)
    has_points = is_point.any()
    has_others = (~is_point & matching(overall, ".")).any()
    if layout.kind == "wkt":
        for row in np.flatnonzero(~matching(text, WKT_POINT)):
            table.problems.add(table.lines[row], f"{text[row].as_py()[:40]!r} is not a POINT. Give one point a row.")
        table.problems.raise_if_any()
    elif not has_points or has_others:
        if has_points or any(map(_ANY_GEOMETRY.match, table.sample(index))) or not has_others:
            layout.find(
                Kind.OLD_VALUES,
                f"{layout.quote(index)} does not hold one WKT point a row, so it keeps the old positions.",
            )
            table = replace(table, layout=layout.with_unmoved([index]))
        return table, None, None
    parts = pc.extract_regex(text, WKT_POINT)
    before, x, y, after = (pc.struct_field(parts, name) for name in ("before", "x", "y", "after"))
    srids = {srid[1] for cell in table.sample(index) if (srid := re.match(r"SRID=(\d+)", cell))}
    layout = layout.with_remarks(f"CRS EPSG:{srid}" for srid in srids)
    width = len(layout.headings)
    found = {role: index for role, index in layout.found.items() if role in ("name", "parcel", "height", "zone")}
    widened = replace(
        layout.with_columns("POINT_X", "POINT_Y"),
        found=found | {"easting": width, "northing": width + 1},
        kind="projected",
    )
    overview = table.overview
    if overview.telling_cells:  # the new columns are judged as wholes too
        told = pc.extract_regex(overall.filter(is_point), WKT_POINT)
        telling = [*overview.telling_cells, pc.struct_field(told, "x"), pc.struct_field(told, "y")]
        overview = replace(overview, telling_cells=telling)
    return (
        replace(table, layout=layout),
        WktColumn(index, before, after),
        replace(table, layout=widened, columns=[*table.columns, x, y], overview=overview),
    )
