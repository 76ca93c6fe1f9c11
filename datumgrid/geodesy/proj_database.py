"""PROJ's copy of the EPSG dataset, for the searches that pyproj does not offer."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pyproj


def query(statement: str, *parameters: object) -> list[Any]:
    """Return the rows that an SQL statement selects from proj.db."""
    path = Path(pyproj.datadir.get_data_dir().split(os.pathsep)[0], "proj.db")
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        return database.execute(statement, parameters).fetchall()
