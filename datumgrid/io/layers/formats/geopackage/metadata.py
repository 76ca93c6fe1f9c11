"""The record of each layer's frame, in a GeoPackage's extension gpkg_metadata. GDAL shows it with the layer."""

import sqlite3
from contextlib import closing
from pathlib import Path

from datumgrid.io.layers.formats.geopackage.catalogue import add_extension, feature_tables, has_table, opened
from datumgrid.io.layers.rewriting import Rewriting
from datumgrid.io.layers.run import Run

_STANDARD = "urn:datumgrid:frame"
_EXTENSION = "http://www.geopackage.org/spec/#extension_metadata"
_OURS = "SELECT id FROM gpkg_metadata WHERE md_standard_uri = ?"
# The columns are those that the GeoPackage standard prescribes.
_TABLES = {
    "gpkg_metadata": """
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
        md_scope TEXT NOT NULL DEFAULT 'dataset',
        md_standard_uri TEXT NOT NULL,
        mime_type TEXT NOT NULL DEFAULT 'text/xml',
        metadata TEXT NOT NULL DEFAULT ''""",
    "gpkg_metadata_reference": """
        reference_scope TEXT NOT NULL,
        table_name TEXT,
        column_name TEXT,
        row_id_value INTEGER,
        timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
        md_file_id INTEGER NOT NULL REFERENCES gpkg_metadata(id),
        md_parent_id INTEGER REFERENCES gpkg_metadata(id)""",
}


def stamp(path: Path, run: Rewriting) -> None:
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA synchronous = OFF")  # the file is flushed once it is whole
        for table, columns in _TABLES.items():
            if not has_table(database, table):
                database.execute(f"CREATE TABLE {table} ({columns})")
                add_extension(database, table, None, "gpkg_metadata", _EXTENSION)
        database.execute(f"DELETE FROM gpkg_metadata_reference WHERE md_file_id IN ({_OURS})", (_STANDARD,))
        database.execute("DELETE FROM gpkg_metadata WHERE md_standard_uri = ?", (_STANDARD,))
        for layer in feature_tables(database):
            added = database.execute(
                "INSERT INTO gpkg_metadata (md_scope, md_standard_uri, mime_type, metadata) "
                "VALUES ('dataset', ?, 'text/plain', ?)",
                (_STANDARD, run.record),
            )
            database.execute(
                "INSERT INTO gpkg_metadata_reference (reference_scope, table_name, timestamp, md_file_id) "
                "VALUES ('table', ?, strftime('%Y-%m-%dT%H:%M:%fZ', 'now'), ?)",
                (layer.name, added.lastrowid),
            )


def stamps(path: Path, run: Run) -> list[str]:
    """Return the records of the layers that are still there."""
    with opened(path, run) as database:
        if not all(has_table(database, table) for table in _TABLES):
            return []
        rows = database.execute(
            "SELECT metadata FROM gpkg_metadata JOIN gpkg_metadata_reference ON md_file_id = id "
            "WHERE md_standard_uri = ? AND table_name IN (SELECT table_name FROM gpkg_contents)",
            (_STANDARD,),
        )
        return [str(text) for (text,) in rows]
