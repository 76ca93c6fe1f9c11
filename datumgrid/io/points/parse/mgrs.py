"""MGRS grid references, taken apart into UTM zones, eastings and northings. The lettering is that of WGS 84's maps."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Ints
from datumgrid.findings import Kind
from datumgrid.geodesy.projection import BANDS, band_northings_m
from datumgrid.io.points.columns.layout import GRID_REFERENCE
from datumgrid.io.points.table import Column, Table, as_floats

_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_SQUARE_M, _COLUMNS_IN_A_ZONE, _ROWS_IN_A_CYCLE = 100_000, 8, 20


def split_mgrs(table: Table) -> Table:
    """Return the table with a zone, an easting and a northing: those of the south-west corner of each reference."""
    layout = table.layout
    text = table.text(table.layout.found["mgrs"])
    parts = pc.extract_regex(pc.ascii_upper(text), f"^(?:{GRID_REFERENCE.pattern.removeprefix('(?i)')})$")
    zone_text, band_text, square, digits = (
        pc.fill_null(pc.struct_field(parts, name), blank)
        for name, blank in (("zone", "0"), ("band", "N"), ("square", "AA"), ("digits", "0"))
    )
    halves = pc.split_pattern(digits, " ")
    digits = pc.replace_substring(digits, " ", "")
    zone = as_floats(zone_text)
    value = as_floats(digits)
    count = as_floats(pc.utf8_length(digits))
    first_count = as_floats(pc.utf8_length(pc.list_element(halves, 0)))
    column, row = (_place_in(_LETTERS, pc.utf8_slice_codeunits(square, at, at + 1)) for at in (0, 1))
    column = column - _COLUMNS_IN_A_ZONE * ((zone.astype(int) - 1) % 3)
    size_m = _SQUARE_M / 10 ** np.minimum(count / 2, 8)
    east, north = np.divmod(value, _SQUARE_M / size_m)
    easting_m = (column + 1) * _SQUARE_M + east * size_m
    # The rows' letters repeat every 2,000 km, and the band tells which repeat is meant.
    least_m, largest_m = band_northings_m()[:, _place_in(BANDS, band_text)]
    lowest_row = least_m // _SQUARE_M
    row = lowest_row + (row - 5 * (zone % 2 == 0) - lowest_row) % _ROWS_IN_A_CYCLE
    northing_m = row * _SQUARE_M + north * size_m

    is_whole = (zone >= 1) & (zone <= 60) & (count % 2 == 0) & (count <= 14) & np.isin(count / first_count, (1, 2))
    is_there = (column >= 0) & (column < _COLUMNS_IN_A_ZONE) & (row * _SQUARE_M <= largest_m)
    for at in np.flatnonzero(~(is_whole & is_there)):
        fault = "names a square that its zone and band do not have" if is_whole[at] else "is not an MGRS reference"
        table.problems.add(table.lines[at], f"{text[at].as_py()[:40]!r} {fault}. Write it like 47PPR6229520700.")
    table.problems.raise_if_any()
    coarsest_m = layout.totals.spread("grid references", size_m).largest
    if coarsest_m > 1:
        layout.find(
            Kind.LAYOUT,
            f"its MGRS references name squares of up to {coarsest_m:,.0f} m, each read as its south-west corner.",
            "grid references",
        )
    width = len(layout.headings)
    own = layout.with_columns("zone", "easting", "northing")
    own = own.with_roles({"zone": width, "easting": width + 1, "northing": width + 2}, without=["mgrs"])
    zones = pc.binary_join_element_wise(zone_text, pc.replace_substring(band_text, "S", " north"), "")
    columns = [*table.columns, zones, pa.array(easting_m), pa.array(northing_m)]
    return replace(table, layout=replace(own, kind="projected"), columns=columns)


def _place_in(letters: str, cells: Column) -> Ints:
    return np.array(pc.index_in(cells, pa.array(list(letters))).to_numpy(zero_copy_only=False), dtype=np.int64)
