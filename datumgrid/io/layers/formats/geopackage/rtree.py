"""A GeoPackage's spatial index."""

import sqlite3

from datumgrid.arrays import Floats, Ints


def quoted(name: str) -> str:
    """Return a table's or a column's name as SQL."""
    return '"' + name.replace('"', '""') + '"'


class SpatialIndex:
    """An R*Tree that is emptied and filled again, which is quicker than changing each of its boxes."""

    def __init__(self, database: sqlite3.Connection, name: str) -> None:
        self._database = database
        self._name = quoted(name)
        (definition,) = database.execute(
            "SELECT sql FROM sqlite_master WHERE lower(name) = lower(?)", (name,)
        ).fetchone()
        database.execute(f"DROP TABLE {self._name}")
        database.execute(definition)

    def add(self, ids: Ints, bounds: Floats) -> None:
        """Add features. `bounds` holds their least and their largest x and y, which SQLite rounds outwards."""
        (least_x, least_y), (largest_x, largest_y) = bounds.tolist()
        rows = zip(ids.tolist(), least_x, largest_x, least_y, largest_y, strict=True)
        self._database.executemany(f"INSERT INTO {self._name} VALUES (?, ?, ?, ?, ?)", rows)
