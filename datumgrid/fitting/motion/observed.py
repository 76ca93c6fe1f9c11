"""All that a deformation model is made from."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, list_names
from datumgrid.findings import Finding
from datumgrid.fitting.columns import coordinates
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.geodesy.frames import Frame
from datumgrid.io.stations.series import Series
from datumgrid.model.time_functions import Earthquake
from datumgrid.names import name_key

SAME_SITE_M = 200  # tables round a site's position differently


@dataclass(frozen=True)
class Observed:
    """The earthquakes, and what stations show of them and of the steady motion. `read_events` describes the tables."""

    frame: Frame
    earthquakes: list[Earthquake]
    tables: dict[Earthquake, pd.DataFrame]
    series: list[Series]
    velocities: CommonPoints | None
    findings: list[Finding]
    readings: list[dict[str, str]]
    series_rows: pd.DataFrame | None = None  # as `read_series` gives them

    def __post_init__(self) -> None:
        if not self.series and (bare := [each for each in self.earthquakes if each not in self.tables]):
            raise InputError(
                f"Nothing shows the jump of {list_names(bare)}. Name a table for it in the column displacements of the "
                "list of earthquakes, or give the stations' series."
            )

    @property
    def places(self) -> pd.DataFrame:
        """The name, lat_deg and lon_deg of every station, once for each table or series that it is in."""
        rows = [(each.name, each.lat_deg, each.lon_deg) for each in self.series]
        rows += [
            row
            for table in self.tables.values()
            for row in zip(table["name"], table["lat_deg"], table["lon_deg"], strict=True)
        ]
        if self.velocities:
            rows += zip(self.velocities.table["name"], *coordinates(self.velocities.table, "source")[:2], strict=True)
        return pd.DataFrame(rows, columns=["name", "lat_deg", "lon_deg"])

    @property
    def has_heights(self) -> bool:
        """Whether any series or table of displacements has them."""
        ups: list[Floats] = [
            *(each.local_m[2] for each in self.series),
            *(each["up_m"].to_numpy() for each in self.tables.values()),
        ]
        return any(np.isfinite(each).any() for each in ups)

    def unknown(self, names: Collection[str]) -> list[str]:
        """Return those of these names that no station has."""
        known = set(map(station_key, self.places["name"])) if names else set()
        return [name for name in names if station_key(name) not in known]

    def split(self, names: Collection[str]) -> tuple[Self, Self]:
        """Return this without the named stations, and with those alone.

        A name stands for all its monuments.
        """
        keys = set(map(station_key, names))

        def rows(table: pd.DataFrame, is_held: bool) -> pd.DataFrame:
            return table[table["name"].map(station_key).isin(keys) == is_held].reset_index(drop=True)

        kept, held = (
            replace(
                self,
                tables={each: rows(table, is_held) for each, table in self.tables.items()},
                series=[each for each in self.series if (station_key(each.name) in keys) == is_held],
                velocities=self.velocities and replace(self.velocities, table=rows(self.velocities.table, is_held)),
                series_rows=None,
                earthquakes=[] if is_held else self.earthquakes,
            )
            for is_held in (False, True)
        )
        return kept, held


def station_key(name: str) -> str:
    """Return the key of a station's name, without the number that tells its monuments apart."""
    stem, _, number = name.rpartition("#")
    return name_key(stem if stem and number.isdigit() else name)
