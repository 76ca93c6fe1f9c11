"""Points known in both frames, matched by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError, counted, list_names
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.points.cells import name_key
from datumgrid.points.epochs import note_own_epochs
from datumgrid.points.files import parse_points
from datumgrid.points.frame_names import note_named_frame
from datumgrid.points.options import ReadOptions
from datumgrid.points.placing import Bounds, place

# The largest real datum shifts, of islands fixed by the stars, are two or three kilometres.
LARGEST_SHIFT_M = 10_000
_READING_FLAG = re.compile(r"--(columns|packed-dms|decimal|encoding|sheet)\b")
_AXES = ["lat_deg", "lon_deg", "height_m"]


@dataclass(frozen=True)
class InputFile:
    label: str  # how messages name it
    name: str
    data: bytes


@dataclass(frozen=True)
class FrameFiles:
    side: str  # "source" or "target"
    frame: Frame
    files: Sequence[InputFile]
    options: ReadOptions


@dataclass(frozen=True)
class CommonPoints:
    """`table` has `name` and source_ and target_ lat_deg, lon_deg and height_m, in the source files' order."""

    table: pd.DataFrame
    frames: tuple[Frame, Frame]
    files: str  # both sides' files, for messages
    warnings: list[str] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)  # how each file was read
    per_time: str = ""  # "/yr" where the shifts are velocities


def column(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(dtype=float)


def coordinates(table: pd.DataFrame, side: str) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and height on one side: "source" or "target"."""
    lat_deg, lon_deg, height_m = (column(table, f"{side}_{axis}") for axis in _AXES)
    return lat_deg, lon_deg, height_m


def shifts_m(table: pd.DataFrame) -> Floats:
    """How far each point's two positions are apart."""
    source, target = (on_sphere_m(*coordinates(table, side)[:2]) for side in ("source", "target"))
    return np.asarray(np.linalg.norm(target - source, axis=1))


def match_files(source: FrameFiles, target: FrameFiles, area: Bounds | None) -> CommonPoints:
    readers = _SideReader(source, target.frame, area), _SideReader(target, source.frame, area)
    first, second = (reader.read() for reader in readers)
    warnings, readings = readers[0].warnings + readers[1].warnings, readers[0].readings + readers[1].readings
    files = " and ".join(list_names(file.label for file in side.files) for side in (source, target))
    shared = first.index.intersection(second.index, sort=False)
    if shared.empty:
        raise InputError(
            f"{files} have no names in common: one has {list_names(first['name'][:3])}, the other "
            f"{list_names(second['name'][:3])}. Give each point the same name in both."
        )
    for table, side in ((first, source), (second, target)):
        if len(alone := table["name"].drop(shared)):
            where = list_names(file.name for file in side.files)
            warnings.append(f"Left out {counted(len(alone), 'point')} found only in {where}: {list_names(alone)}.")
    codes = first["monument"][shared], second["monument"][shared]
    if (differ := (codes[0] != codes[1]) & (codes[0] != "") & (codes[1] != "")).any():
        warnings.append(
            f"Left out {list_names(first['name'][shared][differ])}: the point codes differ, so the monuments do."
        )
        shared = shared[~differ.to_numpy()]
    parts = first[["name"]], first[_AXES].add_prefix("source_"), second[_AXES].add_prefix("target_")
    table = pd.concat([part.loc[shared] for part in parts], axis=1).reset_index(drop=True)
    distances_m = shifts_m(table)
    median_m = float(np.median(distances_m)) if len(table) else 0.0
    if len(table) and distances_m.max() < 1e-6:
        warnings.append("Nothing moves: every point has the same position in both frames. Check the files and columns.")
    if median_m > LARGEST_SHIFT_M:
        raise not_the_same_points(files, f"most lie kilometres apart (median {median_m / 1000:,.0f} km)")
    return CommonPoints(table, (source.frame, target.frame), files, warnings, readings)


def not_the_same_points(files: str, evidence: str) -> InputError:
    return InputError(
        f"{files} cannot be the same points: {evidence}. "
        "Look for swapped columns, a wrong unit, sign or CRS, or packed angles read as decimal degrees."
    )


class _SideReader:
    def __init__(self, side: FrameFiles, other: Frame, area: Bounds | None) -> None:
        self._side, self._other, self._area = side, other, area
        self.warnings: list[str] = []
        self.readings: list[dict[str, str]] = []

    def read(self) -> pd.DataFrame:
        """All the files of one frame, indexed by name key. A later file replaces an earlier one's coordinates."""
        try:
            merged, *later = map(self._read_file, self._side.files)
        except InputError as error:
            raise InputError(self._for_this_side(str(error))) from None
        for file, table in zip(self._side.files[1:], later, strict=True):
            known = table.index.intersection(merged.index, sort=False)
            replaced = table["name"][known][_differ(merged.loc[known], table.loc[known])]
            if len(replaced):
                self.warnings.append(f"{file.name} replaces the earlier coordinates of {list_names(replaced)}.")
            merged.loc[known, [*_AXES, "monument"]] = table.loc[known, [*_AXES, "monument"]]
            merged = pd.concat([merged, table.drop(known)])
        return merged

    def _for_this_side(self, message: str) -> str:
        """The reader's advice, with the flags of `init` and the keys of a config."""
        side = self._side.side
        if not (flags := _READING_FLAG.findall(message)):
            return message
        key = flags[0].replace("-", "_")
        return _READING_FLAG.sub(rf"--{side}-\1", message) + f" In a config, that is the key {key} under [{side}]."

    def _read_file(self, file: InputFile) -> pd.DataFrame:
        frame = self._side.frame
        points = parse_points(file.label, file.data, self._side.options, frame.crs)
        if "name" not in points.text:
            raise InputError(f"{file.label}: the points have no names to match by. Add a column headed name.")
        positions = place(
            points, frame, Projection(frame.declared) if frame.declared.is_projected else None, self._area
        )
        note_named_frame(points, frame, self._other, "The source and target files look swapped.")
        note_own_epochs(points, frame, f"Check epoch_year under [{self._side.side}].")
        # These go into the release, which holds no path.
        self.warnings += [self._for_this_side(note.replace(file.label, file.name)) for note in points.notes]
        self.readings.append({"side": self._side.side, "file": file.name, "reading": positions.reading})
        names = points.names.to_pylist()
        content = {
            "name": names,
            "lat_deg": positions.lat_deg,
            "lon_deg": positions.lon_deg,
            "height_m": np.nan if positions.height_m is None else positions.height_m,
            "monument": points.text["monument"].to_pylist() if "monument" in points.text else "",
            "line": points.lines,
        }
        table = pd.DataFrame(content, index=pd.Index([name_key(name) for name in names]))

        problems, repeated = points.problems(), table.index.duplicated()
        for line in points.lines[table.index == ""]:
            problems.add(line, "the point has no name. Name it or remove the row.")
        distinct, repeats = table[~repeated], table[repeated & (table.index != "")]
        firsts = distinct.loc[repeats.index]
        differ = _differ(firsts, repeats)
        for name, line, first in zip(
            repeats["name"][differ], repeats["line"][differ], firsts["line"][differ], strict=True
        ):
            problems.add(
                line, f"{name!r} is also on {problems.place} {first}, with other coordinates. Rename or remove one."
            )
        problems.raise_if_any()
        if len(repeats):
            self.warnings.append(
                f"{file.name} repeats {list_names(repeats['name'].unique())} exactly; each counts once."
            )
        return distinct


def _differ(first: pd.DataFrame, second: pd.DataFrame) -> Bools:
    same = np.isclose(first[_AXES].to_numpy(float), second[_AXES].to_numpy(float), rtol=0, atol=1e-11, equal_nan=True)
    return np.asarray(~same.all(axis=1))
