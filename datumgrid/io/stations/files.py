"""Reading the files of stations or sites in one frame, and merging them into one table."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeVar

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import counted, list_names
from datumgrid.files import InputFile
from datumgrid.findings import Finding, Kind, not_followed, with_followed, without
from datumgrid.fitting.columns import Columns, rows_of, stacked
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.local_axes import local_axes
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.georeference.assumptions import Assumed
from datumgrid.io.points.georeference.placing import Bounds, Positions, place
from datumgrid.io.points.georeference.table_checks import check_claims
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.parse.sigmas import read_sigmas
from datumgrid.names import name_key

_T = TypeVar("_T")

SIGMAS = ["sigma_east_m", "sigma_north_m", "sigma_height_m"]
_LABELS = ["name", "key", "monument", "is_geocentric", *SIGMAS]  # the columns that are not measured
_FEW_FILES = 5
UNUSED_SIGMAS = Finding(
    Kind.WEIGHTS,
    "The files state sigmas, which were not used: all stations count alike. To weight them, put use_sigmas = true at "
    "the top of the config.",
)


@dataclass(frozen=True)
class FrameFiles:
    """The files of one frame, and what reading them has shown."""

    side: str  # "source", "target", "velocity", "series" or "events"
    frame: Frame
    files: Sequence[InputFile]
    options: ReadOptions
    parse: Callable[[InputFile, ReadOptions, Frame], Points]
    use_sigmas: bool | None = False  # None where the config does not say, which is noted if a file has some
    holds_both_frames: bool = False  # whether each row gives its point in the other frame too
    findings: list[Finding] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)

    def place(self, points: Points, area: Bounds | None, other: Frame) -> tuple[Columns, Positions]:
        """Return a table of the points' names, their keys and horizontal positions, and their positions in full.

        `other` is the build's other frame, which a file in the wrong place would name.
        """
        declared = self.frame.declared
        at = place(points, self.frame, Projection(declared) if declared.is_projected else None, area)
        section = self.side.replace("velocity", "velocities")
        assumed = Assumed(self.frame, other, "The source and target files look swapped.", section)
        check_claims(points, at, replace(assumed, holds_both_frames=self.holds_both_frames))
        names = points.names.to_pylist()
        labels = {"name": np.array(names, object), "key": np.array(list(map(cache(name_key), names)), object)}
        return labels | {"lat_deg": at.lat_deg, "lon_deg": at.lon_deg}, at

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

    def table_of(self, file: InputFile, read: Callable[[Points], tuple[_T, str]]) -> _T:
        """Return the table that `read` makes of one file, and keep its findings and how it was read."""
        points = self.parse(file, self.options, self.frame)
        table, reading = read(points)
        # These go into the release, which holds no path.
        found = [
            Finding(finding.kind, finding.text.replace(file.label, file.name), file.name)
            for finding in without(points.findings, Kind.LOST_VALUES)  # no other column is written anywhere
        ]
        self.findings.extend(not_followed(found))
        self.readings.append({"side": self.side, "file": file.name, "reading": with_followed(reading, found)})
        return table

    def merged(self, read: Callable[[Points], tuple[Columns, str]], what: str, within_m: float) -> Columns:
        """Return one table of all the files. `read` gives a file's table, and says how it was read.

        A row of a later file replaces those of the same name within `within_m` of it, and takes the first one's place.
        """
        merged = self.table_of(self.files[0], read)
        for file in self.files[1:]:
            merged = self._updated(
                merged, self.table_of(file, read), f"{file.name} replaces the earlier {what}", within_m
            )
        return merged

    def _updated(self, old: Columns, new: Columns, remark: str, within_m: float) -> Columns:
        rows_by_key = defaultdict[str, list[int]](list)
        for row, key in enumerate(new["key"]):
            rows_by_key[key].append(row)
        pairs = [(row, other) for row, key in enumerate(old["key"]) for other in rows_by_key.get(key, ())]
        was, now = np.array(pairs, int).reshape(-1, 2).T
        before_m, after_m = (on_sphere_m(each["lat_deg"], each["lon_deg"]) for each in (old, new))
        was, now = np.stack([was, now])[:, np.linalg.norm(after_m[now] - before_m[was], axis=1) < within_m]
        if (changed := differ(rows_of(old, was), rows_of(new, now))).any():
            self.findings.append(
                Finding(Kind.STATIONS, f"{remark} of {list_names(old['name'][np.unique(was[changed])])}.")
            )
        both = stacked(old, new)
        places = np.arange(len(both["key"]))
        np.minimum.at(places, len(old["key"]) + now, was)
        both["name"], kept = both["name"][places], np.delete(np.arange(len(places)), was)
        return rows_of(both, kept[np.argsort(places[kept], kind="stable")])


def differ(first: Columns, second: Columns) -> Bools:
    """Return, row by row, whether two tables differ in anything that was measured."""
    values = ([each[name] for name in first if name not in _LABELS] for each in (first, second))
    return np.asarray(~np.isclose(next(values), next(values), rtol=0, atol=1e-11, equal_nan=True).all(axis=0))


def described_briefly(readings: Sequence[dict[str, str]]) -> list[str]:
    """Return a line on how each file was read. Of a series of many files, only the first and the last get one."""
    series = [at for at, each in enumerate(readings) if each["side"] == "series"]
    hidden = set(series[1:-1] if len(series) > _FEW_FILES else [])
    lines = [f"{each['file']}: {each['reading']}" for at, each in enumerate(readings) if at not in hidden]
    return lines + [f"And {len(hidden):,} files between those. The manifest says how each was read."] * bool(hidden)
