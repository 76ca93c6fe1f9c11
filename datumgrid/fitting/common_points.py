"""Points known in both frames, matched by name."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError, counted, list_names
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.points.cells import name_key
from datumgrid.points.options import ReadOptions
from datumgrid.points.placing import place
from datumgrid.points.reader import parse_points

# The largest real datum shifts, of islands fixed by the stars, are two or three kilometres.
LARGEST_SHIFT_M = 10_000
_AXES = ["lat_deg", "lon_deg", "height_m"]


@dataclass(frozen=True)
class InputFile:
    label: str  # how messages name it
    name: str
    data: bytes


@dataclass(frozen=True)
class FrameFiles:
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


def match_files(source: FrameFiles, target: FrameFiles, latitudes_deg: tuple[float, float] | None) -> CommonPoints:
    warnings: list[str] = []
    first, second = (_read_side(side, latitudes_deg, warnings) for side in (source, target))
    files = " and ".join(list_names(file.label for file in side.files) for side in (source, target))
    shared = first.index[first.index.isin(second.index)]
    if shared.empty:
        raise InputError(
            f"{files} have no names in common: one has {list_names(first['name'][:3])}, the other "
            f"{list_names(second['name'][:3])}. Give each point the same name in both."
        )
    for table, side in ((first, source), (second, target)):
        if len(alone := table["name"].drop(shared)):
            where = list_names(file.name for file in side.files)
            warnings.append(f"Left out {counted(len(alone), 'point')} found only in {where}: {list_names(alone)}.")
    parts = first[["name"]], first[_AXES].add_prefix("source_"), second[_AXES].add_prefix("target_")
    table = pd.concat([part.loc[shared] for part in parts], axis=1).reset_index(drop=True)
    median_m = float(np.median(shifts_m(table)))
    if median_m > LARGEST_SHIFT_M:
        raise not_the_same_points(files, f"most lie kilometres apart (median {median_m / 1000:,.0f} km)")
    return CommonPoints(table, (source.frame, target.frame), files, warnings)


def not_the_same_points(files: str, evidence: str) -> InputError:
    return InputError(
        f"{files} cannot be the same points: {evidence}. "
        "Look for swapped columns, a wrong unit, sign or CRS, or packed angles read as decimal degrees."
    )


def _read_side(side: FrameFiles, latitudes_deg: tuple[float, float] | None, warnings: list[str]) -> pd.DataFrame:
    """All the files of one frame, indexed by name key. A later file replaces an earlier one's coordinates."""
    merged, *later = (_read_file(file, side, latitudes_deg, warnings) for file in side.files)
    for file, table in zip(side.files[1:], later, strict=True):
        known = table.index[table.index.isin(merged.index)]
        replaced = table["name"][known][_differ(merged.loc[known], table.loc[known])]
        if len(replaced):
            warnings.append(f"{file.name} replaces the earlier coordinates of {list_names(replaced)}.")
        merged.loc[known, _AXES] = table.loc[known, _AXES]
        merged = pd.concat([merged, table.drop(known)])
    return merged


def _read_file(
    file: InputFile, side: FrameFiles, latitudes_deg: tuple[float, float] | None, warnings: list[str]
) -> pd.DataFrame:
    frame = side.frame
    projection = Projection(frame.declared) if frame.declared.is_projected else None
    points = parse_points(file.label, file.data, side.options, prefer_projected=projection is not None)
    if "name" not in points.text:
        raise InputError(f"{file.label}: the points have no names to match by. Add a column headed name.")
    positions = place(points, frame, projection, latitudes_deg)
    # Warnings go into the release, which holds no path.
    warnings += [note.replace(file.label, file.name) for note in points.notes + positions.notes]
    names = points.names.to_pylist()
    height_m = np.nan if positions.height_m is None else positions.height_m
    content = {"name": names, "lat_deg": positions.lat_deg, "lon_deg": positions.lon_deg, "height_m": height_m}
    table = pd.DataFrame(content, index=pd.Index([name_key(name) for name in names])).assign(line=points.lines)

    problems, repeated = points.problems(), table.index.duplicated()
    for line in points.lines[table.index == ""]:
        problems.add(line, "the point has no name. Name it or remove the row.")
    distinct, repeats = table[~repeated], table[repeated & (table.index != "")]
    firsts = distinct.loc[repeats.index]
    differ = _differ(firsts, repeats)
    for name, line, first in zip(repeats["name"][differ], repeats["line"][differ], firsts["line"][differ], strict=True):
        problems.add(line, f"{name!r} is also on {points.place} {first}, with other coordinates. Rename or remove one.")
    problems.raise_if_any()
    if len(repeats):
        warnings.append(f"{file.name} repeats {list_names(repeats['name'].unique())} exactly; each counts once.")
    return distinct


def _differ(first: pd.DataFrame, second: pd.DataFrame) -> Bools:
    same = np.isclose(first[_AXES].to_numpy(float), second[_AXES].to_numpy(float), rtol=0, atol=1e-11, equal_nan=True)
    return np.asarray(~same.all(axis=1))
