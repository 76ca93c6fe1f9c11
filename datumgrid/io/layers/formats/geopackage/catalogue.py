"""Opening a GeoPackage, and listing what in it has a position."""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from datumgrid.io.layers.formats.geopackage.rtree import quoted
from datumgrid.io.layers.run import Run

_WAL_MARK = 2  # in byte 18 of an SQLite file
_RASTERS = "tiles", "2d-gridded-coverage", "vector-tiles"
_GEOMETRY_TYPE = re.compile(r"(?i)geom|point|line|polygon|curve|surface|circular|\btin\b|triangle")
_MAKES_GEOMETRY = re.compile(r"(?i)(?:Point|Geom\w*|Line|Polygon)\s*\(")


@dataclass(frozen=True)
class FeatureTable:
    """A table or a view that the GeoPackage lists as a layer."""

    name: str
    column: str  # of its geometries
    srs_id: int
    is_view: bool


@contextmanager
def opened(path: Path, run: Run) -> Iterator[sqlite3.Connection]:
    """Open a GeoPackage for reading, in one transaction. SQLite's errors within the block become refusals."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            database.execute("BEGIN")  # one state of the file throughout, though a GIS may have it open
            if not has_table(database, "gpkg_contents"):
                raise run.refusal("this SQLite database is not a GeoPackage. Export its layers as one.")
            yield database
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise OSError(str(error)) from None
        raise run.refusal(f"the GeoPackage cannot be read ({error}). Copy or export it again.") from None


def snapshot(path: Path, run: Run) -> Path:
    """Return a copy of a GeoPackage in WAL mode, since even reading one writes files beside it. Else the path."""
    with path.open("rb") as file:
        if _WAL_MARK not in file.read(20)[18:]:
            return path
    path = path.resolve()
    copy = run.scratch_file(path.name)
    log = path.with_name(f"{path.name}-wal")
    if not (log.exists() and path.with_name(f"{path.name}-shm").exists()):  # so no program has it open
        idle = run.scratch_file(path.name)
        for each in filter(Path.exists, (path, log)):
            shutil.copyfile(each, idle.with_name(each.name))
        path = idle
    with opened(path, run) as database, closing(sqlite3.connect(copy)) as new:
        database.backup(new)
        new.execute("PRAGMA journal_mode = DELETE")
    return copy


def movable_tables(database: sqlite3.Connection, run: Run) -> list[FeatureTable]:
    """Return the layers that can be moved, and count everything else that has a position as unmoved."""
    for name, kind in database.execute("SELECT table_name, lower(data_type) FROM gpkg_contents"):
        run.unmoved.update([f"raster layer {name}"] if kind in _RASTERS else [])
    listed = feature_tables(database)
    moved = {(each.name.lower(), each.column.lower()) for each in listed if not each.is_view}
    unlisted = {each for each in _geometry_columns(database) if tuple(map(str.lower, each)) not in moved}
    tables = []
    for table in listed:
        if table.is_view and (why := _why_view_stays(database, table, unlisted)):
            run.unmoved[f"view {table.name}, which {why}"] += 1
        else:
            tables.append(table)
    run.unmoved.update(f"column {column} of table {name}, which is not a layer" for name, column in sorted(unlisted))
    return tables


def feature_tables(database: sqlite3.Connection) -> list[FeatureTable]:
    if not has_table(database, "gpkg_geometry_columns"):
        return []
    rows = database.execute(
        "SELECT table_name, column_name, srs_id, type = 'view' FROM gpkg_geometry_columns "
        "JOIN sqlite_master ON lower(name) = lower(table_name) AND type IN ('table', 'view')"
    )
    return [FeatureTable(*row) for row in rows]


def _geometry_columns(database: sqlite3.Connection) -> Iterator[tuple[str, str]]:
    """Yield each table and column that holds geometries, whether or not the GeoPackage lists it."""
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0 AND name NOT GLOB 'rtree_*'"
    for (table,) in database.execute(tables).fetchall():
        for column, kind in columns_of(database, table).items():
            # A copied table loses its declared types, so other columns are looked at too, in their first rows.
            rows = f"SELECT {quoted(column)} AS cell FROM {quoted(table)} LIMIT ?"
            query = f"SELECT substr(cell, 1, 3) FROM ({rows}) WHERE cell NOT NULL LIMIT 1"
            if database.execute(query, (-1 if _GEOMETRY_TYPE.search(kind) else 1000,)).fetchone() == (b"GP\0",):
                yield table, column


def _why_view_stays(database: sqlite3.Connection, view: FeatureTable, unlisted: set[tuple[str, str]]) -> str:
    (sql,) = database.execute("SELECT sql FROM sqlite_master WHERE name = ? COLLATE NOCASE", (view.name,)).fetchone()
    if _MAKES_GEOMETRY.search(sql):
        return "computes its geometry"
    read: set[tuple[str | None, str | None]] = set()

    def record(action: int, table: str | None, column: str | None, *_: Any) -> int:
        read.update([(table, column)] if action == sqlite3.SQLITE_READ else [])
        return sqlite3.SQLITE_OK

    database.set_authorizer(record)
    try:
        database.execute(f"SELECT {quoted(view.column)} FROM {quoted(view.name)} LIMIT 0")
    except sqlite3.OperationalError:  # it calls a function that only a GIS has, such as ST_Area
        read = {each for each in unlisted if each[0].lower() in sql.lower()}
    finally:
        database.set_authorizer(None)
    return "shows a table that is not a layer" if read & unlisted else ""


def columns_of(database: sqlite3.Connection, table: str) -> dict[str, str]:
    """Return each column's declared type, in capitals, by its name."""
    return dict(database.execute("SELECT name, upper(type) FROM pragma_table_info(?)", (table,)))


def key_of(database: sqlite3.Connection, table: str) -> str | None:
    """Return, as SQL, the table's integer key, or else a name for SQLite's own row id that no column hides."""
    keys = database.execute("SELECT name, upper(type) FROM pragma_table_info(?) WHERE pk", (table,)).fetchall()
    if len(keys) == 1 and keys[0][1] == "INTEGER":
        return quoted(keys[0][0])
    taken = set(map(str.lower, columns_of(database, table)))
    return next((name for name in ("rowid", "_rowid_", "oid") if name not in taken), None)


def named_rows(rows: sqlite3.Cursor) -> Iterator[dict[str, Any]]:
    names = [column[0] for column in rows.description]
    return (dict(zip(names, row, strict=True)) for row in rows)


def has_table(database: sqlite3.Connection, name: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE", (name,)).fetchone())


def add_extension(database: sqlite3.Connection, table: str, column: str | None, name: str, definition: str) -> None:
    """List an extension that a table or a column uses."""
    database.execute(
        "CREATE TABLE IF NOT EXISTS gpkg_extensions (table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, "
        "definition TEXT NOT NULL, scope TEXT NOT NULL, CONSTRAINT ge_tce UNIQUE (table_name, column_name, "
        "extension_name))"
    )
    names = "table_name, column_name, extension_name, definition, scope"
    row = table, column, name, definition
    database.execute(f"INSERT INTO gpkg_extensions ({names}) VALUES (?, ?, ?, ?, 'read-write')", row)
