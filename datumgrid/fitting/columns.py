"""Tables as plain columns. `check` works with these alone, so that the client needs no pandas."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from datumgrid.arrays import Floats

Columns = dict[str, NDArray[Any]]
AXES = ["lat_deg", "lon_deg", "height_m"]


class Table(Protocol):
    """Columns, or a data frame."""

    def __getitem__(self, name: str, /) -> Any: ...


def column(table: Table, name: str) -> Floats:
    """Return a column as an array of floats."""
    return np.asarray(table[name], dtype=float)


def coordinates(table: Table, side: str) -> tuple[Floats, Floats, Floats]:
    """Return latitude, longitude and height on one side: "source" or "target"."""
    lat_deg, lon_deg, height_m = (column(table, f"{side}_{axis}") for axis in AXES)
    return lat_deg, lon_deg, height_m


def rows_of(table: Columns, rows: Any) -> Columns:
    """Return the rows that a mask or some indices choose."""
    return {name: values[rows] for name, values in table.items()}


def stacked(*tables: Columns) -> Columns:
    """Return the rows of several tables that have the same columns."""
    return {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
