"""Reading the files of stations or sites in one frame, and merging them into one table."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import counted, list_names
from datumgrid.files import InputFile
from datumgrid.findings import Finding, Kind, not_followed, with_followed, without
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.local_axes import local_axes
from datumgrid.geodesy.projection import Projection
from datumgrid.io.layers.inputs.as_points import read_stations
from datumgrid.io.points.data_frame import read_frame
from datumgrid.io.points.files import NoPointsError, parse_points
from datumgrid.io.points.georeference.assumptions import Assumed
from datumgrid.io.points.georeference.placing import Bounds, Positions, place
from datumgrid.io.points.georeference.table_checks import check_claims
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.parse.sigmas import read_sigmas
from datumgrid.model.observations import SIGMAS, places
from datumgrid.names import name_key

_T = TypeVar("_T")
_LABELS = ["name", "key", "monument", "is_geocentric", *SIGMAS]  # the columns that are not measured
_FEW_FILES = 5
UNUSED_SIGMAS = Finding(
    Kind.WEIGHTS,
    "The files state sigmas, which were not used: all stations count alike. To weight them, put use_sigmas = true at "
    "the top of the config.",
)


@dataclass(frozen=True, eq=False)
class InputFrame:
    """A data frame in the place of a file."""

    name: str
    table: pd.DataFrame

    @property
    def label(self) -> str:
        return self.name


Input: TypeAlias = InputFile | InputFrame


@dataclass(frozen=True)
class FrameFiles:
    """The files of one frame, and what reading them has shown."""

    side: str  # "source", "target", "velocity", "series", "events" or "benchmarks"
    frame: Frame
    files: Sequence[Input]
    options: ReadOptions
    use_sigmas: bool | None = False  # None where the config does not say, which is noted if a file has some
    holds_both_frames: bool = False  # whether each row gives its point in the other frame too
    findings: list[Finding] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)

    @property
    def labels(self) -> str:
        return list_names(file.label for file in self.files)

    def place(
        self, points: Points, area: Bounds | None, other: Frame, converted: Collection[str] = ()
    ) -> tuple[pd.DataFrame, Positions]:
        """Return a table of the points' names, their keys and horizontal positions, and their positions in full.

        `other` is the build's other frame, which a file in the wrong place would name. The file may name the ITRFs
        that its rows will be `converted` from.
        """
        declared = self.frame.declared
        at = place(points, self.frame, Projection(declared) if declared.is_projected else None, area)
        section = self.side.replace("velocity", "velocities")
        assumed = Assumed(self.frame, other, "The source and target files look swapped.", section)
        assumed = replace(assumed, holds_both_frames=self.holds_both_frames, converted=frozenset(converted))
        check_claims(points, at, assumed)
        names = points.names.to_pylist()
        keys = list(map(cache(name_key), names))  # a series names each station many times
        return pd.DataFrame({"name": names, "key": keys, "lat_deg": at.lat_deg, "lon_deg": at.lon_deg}), at

    def sigmas_m(self, points: Points, at: Positions, rate_unit_m: float | None = None) -> Floats:
        """Return a column for each of SIGMAS: NaN unless the file states them and they are to be used."""
        sigmas = None if self.use_sigmas is False else read_sigmas(points, rate_unit_m)
        if sigmas and self.use_sigmas is None:
            self.findings.append(UNUSED_SIGMAS)
        if not (sigmas and self.use_sigmas):
            return np.full((len(points), len(SIGMAS)), np.nan)
        if sigmas.unreadable:
            cells = f"{counted(sigmas.unreadable, 'sigma')} under {', '.join(sigmas.headings)}"
            points.layout.find(Kind.WEIGHTS, f"could not read {cells}. Each counts as a typical one.")
        return sigmas.local_m(local_axes(at.lat_deg, at.lon_deg)).T

    def table_of(self, file: Input, read: Callable[[Points], tuple[_T, str]]) -> _T:
        """Return the table that `read` makes of one file, and keep its findings and how it was read."""
        points = self._points_in(file)
        table, reading = read(points)
        # These go into the release, which holds no path.
        found = [
            Finding(finding.kind, finding.text.replace(file.label, file.name), file.name)
            for finding in without(points.findings, Kind.LOST_VALUES)  # no other column is written anywhere
        ]
        self.findings.extend(not_followed(found))
        self.readings.append({"side": self.side, "file": file.name, "reading": with_followed(reading, found)})
        return table

    def merged(self, read: Callable[[Points], tuple[pd.DataFrame, str]], what: str, within_m: float) -> pd.DataFrame:
        """Return one table of all the files. `read` gives a file's table, and says how it was read.

        A row of a later file replaces those of the same name within `within_m` of it, and takes the first one's place.
        """
        merged = self.table_of(self.files[0], read).reset_index(drop=True)
        for file in self.files[1:]:
            later = self.table_of(file, read)
            merged = self._updated(merged, later, f"{file.name} replaces the earlier {what}", within_m)
        return merged

    def with_own_names(self, sites: pd.DataFrame) -> pd.DataFrame:
        """Return the sites with a repeated row counted once, and with a number after a name that others have too."""
        is_repeated = sites.drop(columns=[*SIGMAS, "is_geocentric"], errors="ignore").duplicated()
        if is_repeated.any():
            text = f"Listed twice alike, and counted once: {list_names(sites['name'][is_repeated])}."
            self.findings.append(Finding(Kind.STATIONS, text))
            sites = sites[~is_repeated].reset_index(drop=True)
        turn = sites.groupby("key").cumcount() + 1
        names = sites["name"].where(turn == 1, sites["name"] + "#" + turn.astype(str))
        if (turn > 1).any():
            text = f"Sites that share a name are all kept, and numbered: {list_names(names[turn > 1])}."
            self.findings.append(Finding(Kind.STATIONS, text))
        return sites.assign(name=names)

    def _points_in(self, file: Input) -> Points:
        if isinstance(file, InputFrame):
            if file.table.empty:
                raise NoPointsError(f"{file.label}: the data frame holds no points.")
            return read_frame(file.table, self.options, self.frame.crs, file.label)
        if self.side in ("series", "events"):  # these are never GIS layers, and there may be thousands
            return parse_points(file.label, file.data, self.options, self.frame.crs)
        return read_stations(file, self.options, self.frame)

    def _updated(self, old: pd.DataFrame, new: pd.DataFrame, remark: str, within_m: float) -> pd.DataFrame:
        both = pd.concat([old, new], ignore_index=True)
        keys = both[["key"]].reset_index(names="row")
        pairs = keys[: len(old)].merge(keys[len(old) :], on="key", suffixes=("_old", "_new"))
        positions_m = on_sphere_m(*places(both))
        apart_m = np.linalg.norm(positions_m[pairs["row_new"]] - positions_m[pairs["row_old"]], axis=1)
        pairs = pairs[apart_m < within_m]

        replaced = both.loc[pairs["row_old"]]
        is_changed = differ(replaced, both.loc[pairs["row_new"]])
        if is_changed.any():
            names = replaced["name"][is_changed].groupby(level=0).first()
            self.findings.append(Finding(Kind.STATIONS, f"{remark} of {list_names(names)}."))

        order = both.index.to_series()
        order.update(pairs.groupby("row_new")["row_old"].min())
        both["name"] = both["name"].to_numpy()[order]  # the first spelling stays
        kept = order.drop(pairs["row_old"]).sort_values(kind="stable")
        return both.loc[kept.index].reset_index(drop=True)


def rows_with_values(table: pd.DataFrame, columns: list[str], points: Points, noun: str, what: str) -> pd.DataFrame:
    """Return the rows that have all these columns, and note the others. A file that has none is refused."""
    is_empty = table[columns].isna().any(axis=1)
    if is_empty.all():
        raise points.layout.refusal(f"no {noun} has {what}.")
    if is_empty.any():
        names = table["name"][is_empty]
        points.layout.find(Kind.LEFT_OUT, f"left out {counted(len(names), noun)} without {what}: {list_names(names)}.")
    return table[~is_empty]


def differ(first: pd.DataFrame, second: pd.DataFrame) -> Bools:
    """Return, row by row, whether two tables differ in anything that was measured."""
    measured = first.columns.difference(_LABELS)
    is_same = np.isclose(
        first[measured].to_numpy(float), second[measured].to_numpy(float), rtol=0, atol=1e-11, equal_nan=True
    )
    return np.asarray(~is_same.all(axis=1))


def described_briefly(readings: Sequence[dict[str, str]]) -> list[str]:
    """Return a line on how each file was read. Of a series of many files, only the first and the last get one."""
    of_series = [row for row, reading in enumerate(readings) if reading["side"] == "series"]
    hidden = set(of_series[1:-1]) if len(of_series) > _FEW_FILES else set()
    lines = [f"{reading['file']}: {reading['reading']}" for row, reading in enumerate(readings) if row not in hidden]
    if hidden:
        lines.append(f"And {len(hidden):,} files between those. The manifest says how each was read.")
    return lines
