"""Reading a GeoPackage through GDAL."""

import sqlite3
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import Box, Dataset, Survey
from datumgrid.io.layers.formats.geopackage.blobs import read_blobs
from datumgrid.io.layers.formats.geopackage.catalogue import (
    FeatureTable,
    columns_of,
    feature_tables,
    has_table,
    key_of,
    movable_tables,
    opened,
)
from datumgrid.io.layers.formats.geopackage.rtree import quoted
from datumgrid.io.layers.formats.geopackage.srs import labels_in
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import in_blocks

if TYPE_CHECKING:
    from datumgrid.io.layers.gdal import GdalDataset

# SQLite lets any column hold any value. For each declared type: SQL that is true of a value that GDAL would change.
_NOT_AN_INTEGER = "typeof({0}) != 'integer'"
_MISFITS = {
    "DATE": "date({0}, '+0 days') IS NOT {0}",
    "DATETIME": "date(substr({0}, 1, 10), '+0 days') IS NOT substr({0}, 1, 10) OR {0} GLOB '*.[0-9][0-9][0-9][1-9]*'",
    "BOOLEAN": "{0} NOT IN (0, 1)",
    **dict.fromkeys(("TINYINT", "SMALLINT"), _NOT_AN_INTEGER + " OR {0} NOT BETWEEN -32768 AND 32767"),
    "MEDIUMINT": _NOT_AN_INTEGER + " OR {0} NOT BETWEEN -2147483648 AND 2147483647",
    **dict.fromkeys(("INT", "INTEGER"), _NOT_AN_INTEGER),
    **dict.fromkeys(("REAL", "DOUBLE", "FLOAT"), "typeof({0}) != 'real'"),
}


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    from datumgrid.io.layers.gdal import GdalDataset, readable_path

    with opened(path, run) as database:
        has_views = database.execute("SELECT 1 FROM sqlite_master WHERE type = 'view'").fetchone()
    # Only a view can call SpatiaLite's functions, and loading those takes longer than opening a small file.
    config = {"OGR_TABLE_LIMIT": "0"} | ({} if has_views else {"SPATIALITE_LOAD": "NO"})
    return GdalDataset(readable_path(path, ".gpkg", run), config, {}, partial(_index_fault, run))


def _index_fault(run: Run, dataset: "GdalDataset", layer: str, probes: Mapping[int, Box]) -> str | None:
    """SQLite checks the tree, and GDAL that each feature's box in it holds the feature's envelope."""
    with opened(dataset.path, run) as database:
        table = next(each for each in feature_tables(database) if each.name.lower() == layer.lower())
        index = f"rtree_{table.name}_{table.column}"
        key = key_of(database, table.name)
        if table.is_view or not has_table(database, index):
            return None
        if (damage := database.execute("SELECT rtreecheck(?)", (index,)).fetchone()[0]) != "ok":
            return str(damage).splitlines()[0]
    shape = f"t.{quoted(table.column)}"
    holds = " AND ".join(f"r.min{a} <= ST_Min{a}({shape}) AND r.max{a} >= ST_Max{a}({shape})" for a in "xy")
    query = (
        f"SELECT CAST(t.{key} AS TEXT) AS missed FROM {quoted(table.name)} t LEFT JOIN {quoted(index)} r "
        f"ON r.id = t.{key} WHERE NOT ifnull({holds}, 0) AND ST_MinX({shape}) NOT NULL LIMIT 1"
    )
    with dataset.read(None, sql=query, return_fids=False) as stream:
        missed = stream.read_all()["missed"].to_pylist()
    return f"it has no box around feature {missed[0]}" if missed else dataset.search_fault(layer, probes)


def survey(path: Path, run: Run) -> Survey:
    with opened(path, run) as database:
        known = labels_in(database)
        movable = movable_tables(database, run)
        census = Census()
        labels = {each.name: known.get(each.srs_id, CrsLabel()) for each in movable}
        for each in movable:
            _count(database, each, census, run)
        tables = "SELECT name FROM sqlite_master JOIN gpkg_contents ON name = table_name WHERE type = 'table'"
        verbatim = {
            table: {name: partial(_as_text, path, table, name, run) for name in _misfit_columns(database, table)}
            for (table,) in database.execute(tables).fetchall()
        }
    return Survey(labels, verbatim, census)


def _count(database: sqlite3.Connection, table: FeatureTable, census: Census, run: Run) -> None:
    key = key_of(database, table.name)
    source = quoted(table.name)
    rows = database.execute(f"SELECT {key or 0}, CAST(ifnull({quoted(table.column)}, '') AS BLOB) FROM {source}")
    for batch in in_blocks(rows.fetchmany, lambda row: row[1]):
        packed = Packed(run.refusal, *zip(*batch, strict=True))
        read_blobs(packed)
        census.add_features(packed.vertex_counts())
    if key:  # without a key, GDAL may take any column for one
        for name in columns_of(database, table.name):
            if name.lower() != table.column.lower() and quoted(name) != key:
                query = f"SELECT count(*) FROM {source} WHERE length(trim({quoted(name)})) > 0"
                census.values[name] += database.execute(query).fetchone()[0]


def _misfit_columns(database: sqlite3.Connection, table: str) -> Iterator[str]:
    for name, kind in columns_of(database, table).items():
        if test := _MISFITS.get(kind, "").format(quoted(name)):
            query = f"SELECT 1 FROM {quoted(table)} WHERE {quoted(name)} NOT NULL AND ({test}) LIMIT 1"
            yield from [name] if database.execute(query).fetchone() else []


def _as_text(path: Path, table: str, column: str, run: Run) -> Iterator[str | None]:
    with opened(path, run) as database:
        query = f"SELECT {quoted(column)} FROM {quoted(table)} ORDER BY {key_of(database, table) or 'NULL'}"
        yield from (None if value is None else str(value) for (value,) in database.execute(query))
