"""A GeoPackage is copied whole, styles and plain tables too. Then its geometries, extents, indexes and CRSs change."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from datumgrid.io.layers.formats.geopackage.blobs import move_blobs
from datumgrid.io.layers.formats.geopackage.catalogue import has_table, key_of, movable_tables, named_rows, opened
from datumgrid.io.layers.formats.geopackage.rtree import SpatialIndex, quoted
from datumgrid.io.layers.formats.geopackage.srs import labels_in, register
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.shapes import Record, in_blocks

_WHERE = "WHERE lower(table_name) = lower(?)"


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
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


def _rewrite_layers(old: sqlite3.Connection, new: sqlite3.Connection, run: Rewriting) -> Iterator[MovingLayer]:
    labels = labels_in(old)
    for table in movable_tables(old, run):
        layer = run.start_layer(table.name, labels.get(table.srs_id, CrsLabel()))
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


def _move_table(old: sqlite3.Connection, new: sqlite3.Connection, layer: MovingLayer, column: str, srs_id: int) -> None:
    if (key := key_of(old, layer.name)) is None:
        raise layer.refusal("the table has no integer key. Export it from a GIS as a new GeoPackage.")
    table = quoted(layer.name)
    index_name = f"rtree_{layer.name}_{column}"
    index = SpatialIndex(new, index_name) if has_table(new, index_name) else None
    rows = old.execute(f"SELECT {key}, CAST(ifnull({quoted(column)}, '') AS BLOB) FROM {table} ORDER BY 1")
    for batch in in_blocks(rows.fetchmany, lambda row: row[1]):
        ids, blobs = zip(*batch, strict=True)
        packed = Packed(layer.refusal, ids, blobs)
        is_kept, bounds = move_blobs(packed, layer, srs_id, partial(_records, old, table, key, ids[0], ids[-1]))
        moved = compress(zip(packed.blobs(), ids, strict=True), blobs)
        new.executemany(f"UPDATE {table} SET {quoted(column)} = ? WHERE {key} = ?", moved)
        dropped = [ids[row] for row in np.flatnonzero(~is_kept)]
        new.executemany(f"DELETE FROM {table} WHERE {key} = ?", zip(dropped))
        if index:
            is_placed = is_kept & ~np.isnan(bounds[0, 0])
            index.add(np.array(ids)[is_placed], bounds[:, :2, is_placed])


def _records(database: sqlite3.Connection, table: str, key: str, first: int, last: int) -> Iterator[Record]:
    query = f"SELECT * FROM {table} WHERE {key} BETWEEN ? AND ? ORDER BY {key}"
    return named_rows(database.execute(query, (first, last)))
