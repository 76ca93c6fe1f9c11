"""A GeoPackage is copied whole, styles and plain tables too. Then its geometries, extents, indexes and CRSs change."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import compress, product
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from datumgrid.apply.layers.mover import Layer, Mover
from datumgrid.apply.layers.packed import Packed
from datumgrid.apply.layers.planes import epsg_code
from datumgrid.apply.layers.rtree import SpatialIndex, quoted
from datumgrid.apply.layers.shapes import Record, in_blocks
from datumgrid.apply.layers.wkb import read_wkb

_MARK, _HEADER_BYTES = int.from_bytes(b"GP", "little"), 8
_ENVELOPE_BYTES = 0, 32, 48, 48, 64  # none, xy, xyz, xym, xyzm
_NO_CRS = -1, 0
_FIRST_OWN_SRS_ID = 100_000


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    try:
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as old,
            closing(sqlite3.connect(destination)) as new,
        ):
            old.execute("BEGIN")  # one state of the file throughout, though a GIS may have it open
            if not _has_table(old, "gpkg_contents"):
                raise mover.refusal("this SQLite database is not a GeoPackage. Export its layers as one.")
            new.execute("PRAGMA synchronous = OFF")
            old.backup(new)
            new.execute("PRAGMA journal_mode = OFF")
            _rewrite_tables(old, new, mover)
            new.commit()
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise OSError(str(error)) from None
        raise mover.refusal(f"the GeoPackage cannot be read ({error}). Copy or export it again.") from None


def _rewrite_tables(old: sqlite3.Connection, new: sqlite3.Connection, mover: Mover) -> None:
    rasters = "SELECT 1 FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage', 'vector-tiles')"
    mover.unmoved.update("raster layer" for _ in old.execute(rasters))
    if not _has_table(old, "gpkg_geometry_columns"):
        return
    # A trigger would call functions that only a GIS has, or stamp each row as edited.
    triggers = old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'").fetchall()
    for name, _ in triggers:
        new.execute(f"DROP TRIGGER {quoted(name)}")
    tables = old.execute(
        "SELECT table_name, column_name, srs_id, type = 'view', sql FROM gpkg_geometry_columns "
        "JOIN sqlite_master ON lower(name) = lower(table_name) AND type IN ('table', 'view')"
    )
    for table, column, srs_id, is_view, sql in tables.fetchall():
        if is_view and re.search(r"(?i)(?:Point|Geom\w*|Line|Polygon)\s*\(", sql):
            mover.unmoved["view that computes its geometry"] += 1
            continue
        layer = mover.layer(table, _crs_of(old, srs_id))
        srs_id = _register(new, layer.crs)
        if is_view:  # it shows a table's geometries
            mover.layers.remove(layer)
        else:
            _move_table(old, new, layer, column, srs_id)
        where = "WHERE lower(table_name) = lower(?)"
        new.execute(f"UPDATE gpkg_geometry_columns SET srs_id = ? {where}", (srs_id, table))
        new.execute(
            f"UPDATE gpkg_contents SET srs_id = ?, min_x = ?, min_y = ?, max_x = ?, max_y = ? {where}",
            (srs_id, *layer.extent[:, :2].ravel().tolist(), table),
        )
        if layer.account.left_out and _has_table(new, "gpkg_ogr_contents"):
            new.execute(f"UPDATE gpkg_ogr_contents SET feature_count = ? {where}", (layer.account.features, table))
    for _, sql in triggers:
        new.execute(sql)


def _move_table(old: sqlite3.Connection, new: sqlite3.Connection, layer: Layer, column: str, srs_id: int) -> None:
    table, index_name = quoted(layer.name), f"rtree_{layer.name}_{column}"
    index = SpatialIndex(new, index_name) if _has_table(new, index_name) else None
    rows = old.execute(f"SELECT rowid, CAST(ifnull({quoted(column)}, '') AS BLOB) FROM {table} ORDER BY rowid")
    for batch in in_blocks(rows.fetchmany, lambda row: row[1]):
        ids, blobs = zip(*batch, strict=True)
        packed = Packed(layer, ids, blobs)
        at = packed.edges[packed.present]
        flags = packed.get("u1", at + 3)
        envelope, is_little = flags >> 1 & 7, flags & 1
        packed.require(packed.present, (packed.get("u2", at) == _MARK) & (envelope < len(_ENVELOPE_BYTES)), at)
        read_wkb(packed, at + _HEADER_BYTES + np.take(_ENVELOPE_BYTES, envelope))
        is_kept, bounds = packed.move(partial(_records, old, table, ids[0], ids[-1]))

        packed.put("i4", at + 4, srs_id, is_little)
        for side, axis in product(range(2), range(3)):
            values = bounds[side, axis, packed.present]
            has = (envelope > 0 if axis < 2 else np.isin(envelope, (2, 4))) & ~np.isnan(values)
            packed.put("f8", at[has] + _HEADER_BYTES + 16 * axis + 8 * side, values[has], is_little[has])
        moved = compress(zip(packed.blobs(), ids, strict=True), blobs)
        new.executemany(f"UPDATE {table} SET {quoted(column)} = ? WHERE rowid = ?", moved)
        dropped = [ids[row] for row in np.flatnonzero(~is_kept)]
        new.executemany(f"DELETE FROM {table} WHERE rowid = ?", zip(dropped))
        if index:
            is_placed = is_kept & ~np.isnan(bounds[0, 0])
            index.change(np.array(ids)[is_placed], bounds[:, :2, is_placed], dropped)
    if index:
        index.finish()


def _records(database: sqlite3.Connection, table: str, first: int, last: int) -> Iterator[Record]:
    return _named(database.execute(f"SELECT * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid", (first, last)))


def _named(rows: sqlite3.Cursor) -> Iterator[dict[str, Any]]:
    names = [column[0] for column in rows.description]
    return (dict(zip(names, row, strict=True)) for row in rows)


def _crs_of(database: sqlite3.Connection, srs_id: int) -> str | None:
    row = next(_named(database.execute("SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?", (srs_id,))), None)
    if row is None or srs_id in _NO_CRS:
        return None
    if str(row["organization"]).upper() == "EPSG":
        return f"EPSG:{row['organization_coordsys_id']}"
    return next(
        (row[key] for key in ("definition_12_063", "definition") if row.get(key, "undefined") != "undefined"), None
    )


def _register(database: sqlite3.Connection, crs: pyproj.CRS) -> int:
    """The CRS's number in this file. It is added if it is not there."""
    rows = database.execute("SELECT * FROM gpkg_spatial_ref_sys")
    columns, known = [column[0] for column in rows.description], [row["srs_id"] for row in _named(rows)]
    code = epsg_code(crs)
    for srs_id in known:
        if _crs_of(database, srs_id) in (f"EPSG:{code}", crs.to_wkt(), crs.to_wkt("WKT1_GDAL")):
            return int(srs_id)
    srs_id = code if code and code not in known else max([*known, _FIRST_OWN_SRS_ID - 1]) + 1
    row = {
        "srs_name": crs.name,
        "srs_id": srs_id,
        "organization": "EPSG" if code else "NONE",
        "organization_coordsys_id": code or srs_id,
        "definition": crs.to_wkt("WKT1_GDAL"),
    } | ({"definition_12_063": crs.to_wkt()} if "definition_12_063" in columns else {})
    database.execute(
        f"INSERT INTO gpkg_spatial_ref_sys ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()]
    )
    return int(srs_id)


def _has_table(database: sqlite3.Connection, name: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE", (name,)).fetchone())
