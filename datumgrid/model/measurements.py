"""All that a model is made from, and all that it is checked with."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from datumgrid.findings import Finding
from datumgrid.geodesy.frames import Frame
from datumgrid.model.geoid_grid import GeoidSurface
from datumgrid.model.observations import PLACE, Observations
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Earthquake, Step, Undulation
from datumgrid.names import name_key

EVERY_STATION = "*"  # in a table of changes


@dataclass(frozen=True)
class Measurements:
    """What some stations show: components that were observed as such, and series that have yet to give theirs."""

    frames: tuple[Frame, Frame]  # the same twice, for motion within one
    observations: list[Observations] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    earthquakes: list[Earthquake] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)  # how each file was read
    unpaired_keys: frozenset[str] = frozenset()  # of the names that only one frame's files have
    series_rows: pd.DataFrame | None = None  # the positions that the series were made from
    changes: pd.DataFrame | None = None  # the agency's table of changes, which the series have taken in
    base_geoid: GeoidSurface | None = None  # that benchmarks are to correct

    @property
    def is_deformation(self) -> bool:
        """Whether the model is a sum of displacements, as it must be to hold an earthquake."""
        return bool(self.series or self.earthquakes)

    @property
    def steady(self) -> Observations | None:
        """The shift or the velocities, if either was observed."""
        return next((given for given in self.observations if not isinstance(given.time, Step | Undulation)), None)

    @property
    def benchmarks(self) -> Observations | None:
        """The marks that have both heights. Their `up_m` is the ellipsoidal height less the levelled one."""
        return next((given for given in self.observations if isinstance(given.time, Undulation)), None)

    @property
    def jumps(self) -> dict[Earthquake, Observations]:
        return {given.time.earthquake: given for given in self.observations if isinstance(given.time, Step)}

    @property
    def places(self) -> pd.DataFrame:
        """The name, lat_deg and lon_deg of every station, once for each series or table that it is in."""
        of_series = pd.DataFrame(
            [(series.name, series.lat_deg, series.lon_deg) for series in self.series], columns=PLACE
        )
        tables = [of_series, *(given.table[PLACE] for given in self.observations)]
        return pd.concat([table for table in tables if len(table)] or [of_series], ignore_index=True)

    @property
    def shows_height_changes(self) -> bool:
        """Whether any series or table of jumps has heights."""
        in_series = any(np.isfinite(series.local_m[2]).any() for series in self.series)
        return in_series or any(jumps.table["up_m"].notna().any() for jumps in self.jumps.values())

    def key_of(self, name: str) -> str:
        """Return the key by which a config's name finds a station. Over time, a name stands for all its monuments."""
        return station_key(name) if self.is_deformation else name_key(name)

    def unknown(self, names: Collection[str]) -> list[str]:
        """Return those of these names that no station has."""
        if not names:
            return []
        known = set(map(self.key_of, self.places["name"]))
        return [name for name in names if self.key_of(name) not in known]

    def every_nth_name(self, count: int) -> list[str]:
        """Return every so many of the names, in their own order, so that the order of the rows plays no part."""
        names_by_key: dict[str, str] = {}
        for name in self.places["name"]:
            names_by_key.setdefault(self.key_of(name), name)
        names = [names_by_key[key] for key in sorted(names_by_key)]
        return names[count - 1 :: count]

    def without(self, names: Collection[str]) -> Self:
        """Return the measurements of all but the named stations."""
        keys = set(map(self.key_of, names))
        return self._where(lambda name: self.key_of(name) not in keys) if keys else self

    def only(self, names: Collection[str]) -> Self:
        """Return the measurements of the named stations."""
        keys = set(map(self.key_of, names))
        return self._where(lambda name: self.key_of(name) in keys)

    def _where(self, is_wanted: Callable[[str], bool]) -> Self:
        return replace(
            self,
            observations=[
                given.with_table(given.table[given.table["name"].map(is_wanted).to_numpy(bool)])
                for given in self.observations
            ],
            series=[series for series in self.series if is_wanted(series.name)],
            series_rows=None,
        )


@dataclass(frozen=True)
class StationData:
    """The stations and the check points as they were read, and the names of the stations that are held out."""

    stations: Measurements
    checkpoints: Measurements
    hold_out: Sequence[str] = ()

    @cached_property
    def fitted(self) -> Measurements:
        """What the model is fitted to."""
        return self.stations.without(self.hold_out)

    @cached_property
    def held(self) -> Measurements:
        """What the model is checked with: the check points, and then the stations that are held out."""
        if not self.hold_out:
            return self.checkpoints
        held = self.stations.only(self.hold_out)
        by_time = {given.time: given for given in held.observations}
        for given in self.checkpoints.observations:
            both = pd.concat([given.table, by_time[given.time].table])
            by_time[given.time] = given.with_table(both)
        return replace(self.checkpoints, observations=list(by_time.values()), series=held.series)

    @property
    def readings(self) -> list[dict[str, str]]:
        """How each file was read, and for what."""
        of_stations = [{"purpose": "stations", **reading} for reading in self.stations.readings]
        return of_stations + [{"purpose": "checkpoints", **reading} for reading in self.checkpoints.readings]


def station_key(name: str) -> str:
    """Return the key of a station's name, without the number that tells its monuments apart."""
    stem, _, number = name.rpartition("#")
    return name_key(stem if stem and number.isdigit() else name)
