"""A GeoPackage is copied whole, styles and plain tables too. Then its geometries, extents, indexes and CRSs change."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import compress, product
from pathlib import Path

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.vector.formats.geopackage.catalogue import has_table, key_of, movable_tables, named_rows, opened
from datumgrid.vector.formats.geopackage.rtree import SpatialIndex, quoted
from datumgrid.vector.formats.geopackage.srs import labels_in, register
from datumgrid.vector.layer_crs import CrsLabel
from datumgrid.vector.layer_transformer import LayerTransformer
from datumgrid.vector.packed import Packed
from datumgrid.vector.run import Run
from datumgrid.vector.shapes import Record, in_blocks
from datumgrid.vector.wkb import read_wkb

_MARK, _HEADER_BYTES = int.from_bytes(b"GP", "little"), 8
_ENVELOPE_BYTES = 0, 32, 48, 48, 64  # none, xy, xyz, xym, xyzm
_WHERE = "WHERE lower(table_name) = lower(?)"


def rewrite(source: Path, destination: Path, run: Run) -> list[LayerTransformer]:
    with opened(source, run) as old, closing(sqlite3.connect(destination)) as new:
        new.execute("PRAGMA synchronous = OFF")
        old.backup(new)
        new.execute("PRAGMA journal_mode = OFF")
        # A trigger would call functions that only a GIS has, or stamp each row as edited.
        triggers = old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'").fetchall()
        for name, _ in triggers:
            new.execute(f"DROP TRIGGER {quoted(name)}")
        layers = list(_rewrite_layers(old, new, run))
        for _, sql in triggers:
            new.execute(sql)
        new.commit()
    return layers


def _rewrite_layers(old: sqlite3.Connection, new: sqlite3.Connection, run: Run) -> Iterator[LayerTransformer]:
    labels = labels_in(old)
    for table in movable_tables(old, run):
        layer = LayerTransformer(run, table.name, labels.get(table.srs_id, CrsLabel()))
        srs_id = register(new, layer.crs, layer.epoch_year)
        if table.is_view:  # it shows a table's geometries, which are counted there
            run.summaries.remove(layer.summary)
        else:
            _move_table(old, new, layer, table.column, srs_id)
        new.execute(f"UPDATE gpkg_geometry_columns SET srs_id = ? {_WHERE}", (srs_id, table.name))
        new.execute(
            "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now'), "
            f"srs_id = ?, min_x = ?, min_y = ?, max_x = ?, max_y = ? {_WHERE}",
            (srs_id, *layer.extent[:, :2].ravel().tolist(), table.name),
        )
        if layer.summary.left_out and has_table(new, "gpkg_ogr_contents"):
            new.execute(
                f"UPDATE gpkg_ogr_contents SET feature_count = ? {_WHERE}", (layer.summary.features, table.name)
            )
        yield layer


def _move_table(
    old: sqlite3.Connection, new: sqlite3.Connection, layer: LayerTransformer, column: str, srs_id: int
) -> None:
    if (key := key_of(old, layer.name)) is None:
        raise layer.refusal("the table has no integer key. Export it from a GIS as a new GeoPackage.")
    table, index_name = quoted(layer.name), f"rtree_{layer.name}_{column}"
    index = SpatialIndex(new, index_name) if has_table(new, index_name) else None
    rows = old.execute(f"SELECT {key}, CAST(ifnull({quoted(column)}, '') AS BLOB) FROM {table} ORDER BY 1")
    for batch in in_blocks(rows.fetchmany, lambda row: row[1]):
        ids, blobs = zip(*batch, strict=True)
        packed = Packed(layer, ids, blobs)
        is_kept, bounds = _move_blobs(packed, srs_id, partial(_records, old, table, key, ids[0], ids[-1]))
        moved = compress(zip(packed.blobs(), ids, strict=True), blobs)
        new.executemany(f"UPDATE {table} SET {quoted(column)} = ? WHERE {key} = ?", moved)
        dropped = [ids[row] for row in np.flatnonzero(~is_kept)]
        new.executemany(f"DELETE FROM {table} WHERE {key} = ?", zip(dropped))
        if index:
            is_placed = is_kept & ~np.isnan(bounds[0, 0])
            index.drop(dropped)
            index.change(np.array(ids)[is_placed], bounds[:, :2, is_placed])
    if index:
        index.finish()


def _move_blobs(packed: Packed, srs_id: int, records: "partial[Iterator[Record]]") -> tuple[Bools, Floats]:
    """Transform GeoPackage geometries, and bring the CRS and the envelope in their headers up to date."""
    at = packed.edges[packed.present]
    flags = packed.get("u1", at + 3)
    envelope, is_little = flags >> 1 & 7, flags & 1
    packed.require(packed.present, (packed.get("u2", at) == _MARK) & (envelope < len(_ENVELOPE_BYTES)), at)
    read_wkb(packed, at + _HEADER_BYTES + np.take(_ENVELOPE_BYTES, envelope))
    is_kept, bounds = packed.move(records)
    packed.put("i4", at + 4, srs_id, is_little)
    for side, axis in product(range(2), range(3)):
        values = bounds[side, axis, packed.present]
        has = (envelope > 0 if axis < 2 else np.isin(envelope, (2, 4))) & ~np.isnan(values)
        packed.put("f8", at[has] + _HEADER_BYTES + 16 * axis + 8 * side, values[has], is_little[has])
    return is_kept, bounds


def _records(database: sqlite3.Connection, table: str, key: str, first: int, last: int) -> Iterator[Record]:
    query = f"SELECT * FROM {table} WHERE {key} BETWEEN ? AND ? ORDER BY {key}"
    return named_rows(database.execute(query, (first, last)))
