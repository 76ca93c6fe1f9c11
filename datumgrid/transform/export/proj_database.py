"""An auxiliary database, from which PROJ takes operations as if they were in its own."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from datumgrid.geodesy.area import Area

_Row = dict[str, object]
_AUTHORITY = "PROJ"  # PROJ passes over the operations of an authority that it does not know
_OPERATIONS, _VIEW = "other_transformation", "coordinate_operation_view"
_TABLES = "metadata", _OPERATIONS, _VIEW, "usage", "extent", "supersession"
_WORLD, _UNKNOWN_SCOPE = 1262, 1024  # EPSG's codes
# Each way, they set a latitude that no projection takes. PROJ would drop two steps that undo each other.
_FAILING_STEPS = "+proj=set +v_2=1000", "+proj=merc +R=1", "+inv +proj=eqc +R=1", "+proj=set +v_2=1000"


@dataclass(frozen=True)
class Entry:
    """The operation between two EPSG codes."""

    source_code: int
    target_code: int
    entering: Sequence[str]  # from the source's axes to longitude and latitude in radians
    steps: Sequence[str] | None  # None where there is to be no result
    leaving: Sequence[str]

    def pipeline(self, steps: Sequence[str]) -> str:
        return " +step ".join(["+proj=pipeline", *self.entering, *steps, *self.leaving])


def write_database(
    path: Path, entries: Sequence[Entry], name: str, area: Area, accuracy_m: float | None, mains: Sequence[Path]
) -> None:
    """Write the database. `mains` are the proj.db files of the PROJs that are to read it.

    Off the area, or without its grid, PROJ would go on with EPSG's operation or with none. So each entry has a
    world-wide second that always fails, and EPSG's are marked as superseded.
    """
    with closing(sqlite3.connect(path)) as database, database:
        # PROJ ignores a table that lacks a column of its own, and refuses a database that states another layout.
        for table in _TABLES:
            columns = {row[1]: row[2] for main in mains for row in _select(main, f"PRAGMA table_info({table})")}
            definitions = ", ".join(f'"{column}" {kind}' for column, kind in columns.items())
            database.execute(f"CREATE TABLE {table} ({definitions})")
        rows = [("extent", _extent(area))]
        for entry in entries:
            rows += _rows_of(entry, name, accuracy_m, mains)
        for table, row in rows:
            marks = ", ".join("?" * len(row))
            database.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})", list(row.values()))


def _select(main: Path, statement: str, *parameters: object) -> list[tuple[str, ...]]:
    with closing(sqlite3.connect(f"{main.absolute().as_uri()}?mode=ro", uri=True)) as database:
        return database.execute(statement, parameters).fetchall()


def _extent(area: Area) -> _Row:
    west_deg = (area.west_deg + 180) % 360 - 180
    east_deg = 180 - (180 - area.east_deg) % 360
    edges = {"west_lon": west_deg, "south_lat": area.south_deg, "east_lon": east_deg, "north_lat": area.north_deg}
    names = {"name": "The grid", "description": "The grid"}
    return {"auth_name": _AUTHORITY, "code": "DATUMGRID", **names, **edges, "deprecated": 0}


def _rows_of(entry: Entry, name: str, accuracy_m: float | None, mains: Sequence[Path]) -> Iterator[tuple[str, _Row]]:
    code = f"DATUMGRID_{entry.source_code}_{entry.target_code}"
    if entry.steps:
        yield from _operation(entry, code, name, entry.steps, accuracy_m, (_AUTHORITY, "DATUMGRID"))
    guard_name = f"No result off the grid of {name}"
    yield from _operation(entry, f"{code}_NO_RESULT", guard_name, _FAILING_STEPS, None, ("EPSG", _WORLD))
    statement = (
        f"SELECT table_name, auth_name, code FROM {_VIEW} WHERE source_crs_auth_name = 'EPSG' "
        "AND target_crs_auth_name = 'EPSG' AND source_crs_code IN (?1, ?2) AND target_crs_code IN (?1, ?2)"
    )
    rivals = {row for main in mains for row in _select(main, statement, entry.source_code, entry.target_code)}
    for table, authority, rival in sorted(rivals, key=str):
        superseded = {"superseded_table_name": table, "superseded_auth_name": authority, "superseded_code": rival}
        # PROJ looks for the replacement within one authority, so each replaces itself.
        replacement = {"replacement_table_name": table, "replacement_auth_name": authority, "replacement_code": rival}
        yield "supersession", {**superseded, **replacement, "source": _AUTHORITY, "same_source_target_crs": 1}


def _operation(
    entry: Entry, code: str, name: str, steps: Sequence[str], accuracy_m: float | None, extent: tuple[str, object]
) -> Iterator[tuple[str, _Row]]:
    key: _Row = {"auth_name": _AUTHORITY, "code": code}
    operation = key | {
        "name": name,
        "method_auth_name": _AUTHORITY,
        "method_code": "PROJString",
        "method_name": entry.pipeline(steps),
        "source_crs_auth_name": "EPSG",
        "source_crs_code": entry.source_code,
        "target_crs_auth_name": "EPSG",
        "target_crs_code": entry.target_code,
        "accuracy": accuracy_m,
        "deprecated": 0,
    }
    usage = key | {
        "object_table_name": _OPERATIONS,
        "object_auth_name": _AUTHORITY,
        "object_code": code,
        "extent_auth_name": extent[0],
        "extent_code": extent[1],
        "scope_auth_name": "EPSG",
        "scope_code": _UNKNOWN_SCOPE,
    }
    yield _OPERATIONS, operation
    yield _VIEW, operation | {"table_name": _OPERATIONS}
    yield "usage", usage
