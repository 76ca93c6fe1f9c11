"""What stations show of one component, in the same form for a shift, a velocity, a jump and a decay."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import displaced
from datumgrid.model.time_functions import TimeFunction

POSITION = ["lat_deg", "lon_deg", "height_m"]
TARGET = ["target_lat_deg", "target_lon_deg", "target_height_m"]
OFFSETS = ["east_m", "north_m", "up_m"]
SIGMAS = ["sigma_east_m", "sigma_north_m", "sigma_height_m"]
PLACE = ["name", "lat_deg", "lon_deg"]


@dataclass(frozen=True)
class Observations:
    """A table with a row for each station, and the time function that its values go with.

    The table has `name`, POSITION and OFFSETS, and SIGMAS where those are to be used. What is not known is NaN.
    A shift also has TARGET, since its two frames may lie on different ellipsoids.
    """

    table: pd.DataFrame
    time: TimeFunction
    frames: tuple[Frame, Frame]
    origin: str  # where they came from, for messages
    was_geocentric: bool = False  # whether the values were given along X, Y and Z

    @property
    def unit(self) -> str:
        """The unit of the values and the sigmas."""
        return f"m{self.time.per_time}"

    def with_table(self, table: pd.DataFrame) -> Self:
        return replace(self, table=table.reset_index(drop=True))

    def horizontal(self) -> Self:
        """Return the observations without anything that is vertical."""
        vertical = self.table.columns.intersection(["height_m", "target_height_m", "up_m", "sigma_height_m"])
        table = self.table.assign(**dict.fromkeys(vertical, np.nan))
        return self.with_table(without_empty_sigmas(table))


def without_empty_sigmas(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table without its columns of sigmas, if none of them holds a value."""
    if table.filter(SIGMAS).notna().to_numpy().any():
        return table
    return table.drop(columns=SIGMAS, errors="ignore")


def column(table: pd.DataFrame, name: str) -> Floats:
    """Return a column as an array of floats."""
    return np.asarray(table[name], dtype=float)


def places(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the stations' latitudes and longitudes."""
    return column(table, "lat_deg"), column(table, "lon_deg")


def positions(table: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Return the stations' latitudes, longitudes and heights."""
    return *places(table), column(table, "height_m")


def targets(table: pd.DataFrame, frame: Frame) -> tuple[Floats, Floats, Floats]:
    """Return the latitudes, longitudes and heights to which the values take the stations, in the target frame."""
    if TARGET[0] in table:
        return column(table, "target_lat_deg"), column(table, "target_lon_deg"), column(table, "target_height_m")
    zeros = np.zeros(len(table))
    across_m = np.stack([column(table, "east_m"), column(table, "north_m"), zeros])
    lat_deg, lon_deg, _ = displaced(frame, *places(table), zeros, across_m)
    return lat_deg, lon_deg, column(table, "height_m") + column(table, "up_m")
