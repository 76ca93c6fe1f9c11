"""The one reader of point files, behind build, init, transform and parcel."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.files import STANDARD_INPUT, read_bytes
from datumgrid.points.content import Content
from datumgrid.points.headers import KINDS, HeaderFinder
from datumgrid.points.kinds import FILE_KINDS
from datumgrid.points.options import ReadOptions
from datumgrid.points.table import Column, Problems, Table
from datumgrid.points.values import Values

_LARGEST_HEIGHT_M = 50_000
_SURFACE_RADII_M = (6_300_000, 6_440_000)


@dataclass(frozen=True)
class Points:
    """The points of one file, in the coordinates that it gives."""

    label: str
    place: str  # what `lines` counts: "line" or "row"
    lines: Ints
    kind: str  # a key of KINDS
    coordinates: Floats  # one row for each axis of that kind
    unit_m: float | None  # of eastings and northings, where a heading says
    height_m: Floats | None  # NaN where a point has none
    text: dict[str, Column]  # those of name, zone and parcel that the file has
    others: list[tuple[str, Column]]  # the columns to pass through, zone and parcel among them
    zone_heading: str | None
    notes: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> Column:
        """The names, or the row numbers where the file has none."""
        return self.text["name"] if "name" in self.text else pc.cast(pa.array(np.arange(1, len(self) + 1)), pa.string())

    def problems(self) -> Problems:
        return Problems(self.label, self.place)


def read_points(path: str | Path, options: ReadOptions, prefer_projected: bool = False) -> Points:
    label = "standard input" if path == STANDARD_INPUT else str(path)
    return parse_points(label, read_bytes(path), options, prefer_projected)


def parse_points(label: str, data: bytes, options: ReadOptions, prefer_projected: bool = False) -> Points:
    content = Content(label, data, options, HeaderFinder(label, options.columns, prefer_projected))
    table = next(kind for kind in FILE_KINDS if kind.recognises(content)).read(content)
    if len(table.lines) == 0:
        table.problems.raise_if_any()
        raise InputError(" ".join([f"{label}: the file holds no points. Export it again.", *table.layout.notes]))
    return points_of(table, options, content.notes)


def points_of(table: Table, options: ReadOptions, notes: list[str]) -> Points:
    layout, values = table.layout, Values(table, options)
    read = {"geographic": _geographic, "projected": _projected, "geocentric": _geocentric}[layout.kind]
    coordinates = read(values)
    height_m = values.heights_m() if "height" in layout.roles else None
    if height_m is not None:
        values.refuse("height", np.abs(height_m) > _LARGEST_HEIGHT_M, "is not a height in metres. Correct or empty it.")
    text: dict[str, Column] = {role: values.text(role) for role in ("name", "zone", "parcel") if role in layout.roles}
    _check_no_hemisphere_column(table)
    table.problems.raise_if_any()
    if layout.kind == "geographic" and not options.packed_dms and values.looks_packed():
        notes.append(
            f"{table.problems.label}: every angle also reads as DDD.MMSS. If they are packed, add --packed-dms."
        )

    consumed = {index for role, index in layout.roles.items() if role not in ("zone", "parcel")}
    others = [
        (heading or f"column_{index + 1}", table.typed.get(index, column))
        for index, (heading, column) in enumerate(zip(layout.headings, table.columns, strict=True))
        if index not in consumed and (heading or pc.any(pc.not_equal(pc.cast(column, pa.string()), "")).as_py())
    ]
    return Points(
        label=table.problems.label,
        place=table.problems.place,
        lines=table.lines,
        kind=layout.kind,
        coordinates=coordinates,
        unit_m=values.unit_m("easting") or values.unit_m("northing") if layout.kind == "projected" else None,
        height_m=height_m,
        text=text,
        others=others,
        zone_heading=layout.headings[layout.roles["zone"]] if "zone" in text else None,
        notes=notes + layout.notes,
    )


def _geographic(values: Values) -> Floats:
    lat_deg, lon_deg = values.angles("latitude"), values.angles("longitude")
    beyond, metres = np.abs(lat_deg) > 90, np.abs(lat_deg) > 360
    swapped = beyond & ~metres & (np.abs(lon_deg) <= 90)
    values.refuse("latitude", swapped, "is beyond 90°. The latitude and longitude columns look swapped.")
    values.refuse("latitude", beyond & ~swapped, "is beyond 90°. Correct it; if it is a northing, head it so.")
    values.refuse(
        "longitude", ~metres & ((lon_deg < -180) | (lon_deg > 360)), "is not within −180° to 360°. Correct it."
    )
    return np.stack([lat_deg, lon_deg])


def _projected(values: Values) -> Floats:
    east_unit_m, north_unit_m = values.unit_m("easting"), values.unit_m("northing")
    to_east_unit = north_unit_m / east_unit_m if east_unit_m and north_unit_m else 1.0
    return np.stack([values.lengths("easting"), values.lengths("northing") * to_east_unit])


def _geocentric(values: Values) -> Floats:
    xyz_m = np.stack([values.lengths(axis) * (values.unit_m(axis) or 1.0) for axis in KINDS["geocentric"]])
    radius_m = np.hypot(np.hypot(xyz_m[0], xyz_m[1]), xyz_m[2])
    values.refuse(
        "x",
        (radius_m < _SURFACE_RADII_M[0]) | (radius_m > _SURFACE_RADII_M[1]),
        "with its Y and Z is not a geocentric position in metres. For map coordinates, say which column is which, "
        "for example --columns easting=X,northing=Y.",
    )
    return xyz_m


def _check_no_hemisphere_column(table: Table) -> None:
    """Hemisphere letters in a column of their own would be passed through, and the sign lost."""
    for axis, letters in (("latitude", "NS"), ("longitude", "EW")):
        index = table.layout.roles.get(axis)
        for beside in table.columns[max(index - 1, 0) : index + 2] if index is not None else []:
            if (
                pa.types.is_string(beside.type)
                and beside is not table.columns[table.layout.roles.get("name", index or 0)]
            ):
                found = set(pc.unique(pc.utf8_trim_whitespace(beside[:1000])).to_pylist())
                if letters[1] in found and found <= set(letters):
                    raise InputError(
                        f"{table.problems.label}: the hemisphere of the {axis} has a column of its own. "
                        f"Join the two, as in 13.75 {letters[1]}."
                    )
