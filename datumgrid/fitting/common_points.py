"""Points known in both frames, matched by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import Harmless, InputError, counted, list_names
from datumgrid.fitting.station_files import SIGMAS, FrameFiles, differ
from datumgrid.fitting.witnesses.findings import Finding
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.model.observations import relative_variances
from datumgrid.model.time_functions import Constant, TimeFunction
from datumgrid.names import name_key
from datumgrid.points.georeference.placing import Bounds
from datumgrid.points.parse.points import Points

# The largest real datum shifts, of islands fixed by the stars, are two or three kilometres.
LARGEST_SHIFT_M = 10_000
_READING_FLAG = re.compile(r"--(columns|packed-dms|decimal|encoding|sheet|dates)\b")
_AXES = ["lat_deg", "lon_deg", "height_m"]


@dataclass(frozen=True)
class CommonPoints:
    """Stations known in both frames, in the source files' order.

    `table` has `name`, and source_ and target_ lat_deg, lon_deg and height_m. If stated sigmas are to be used,
    it also has those of the shift, as sigma_east_m, sigma_north_m and sigma_height_m.
    """

    table: pd.DataFrame
    frames: tuple[Frame, Frame]
    files: str  # both sides' files, for messages
    warnings: list[str] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)  # how each file was read
    time: TimeFunction = field(default_factory=Constant)  # of the shifts from source to target
    findings: list[Finding] = field(default_factory=list)  # of the witnesses that need no fit


def column(table: pd.DataFrame, name: str) -> Floats:
    """Return a column as an array of floats."""
    return table[name].to_numpy(dtype=float)


def coordinates(table: pd.DataFrame, side: str) -> tuple[Floats, Floats, Floats]:
    """Return latitude, longitude and height on one side: "source" or "target"."""
    lat_deg, lon_deg, height_m = (column(table, f"{side}_{axis}") for axis in _AXES)
    return lat_deg, lon_deg, height_m


def shifts_m(table: pd.DataFrame) -> Floats:
    """Return how far each point's two positions are apart."""
    source, target = (on_sphere_m(*coordinates(table, side)[:2]) for side in ("source", "target"))
    return np.asarray(np.linalg.norm(target - source, axis=1))


def match_files(source: FrameFiles, target: FrameFiles, area: Bounds | None) -> CommonPoints:
    """Return the points that have the same name in both frames' files."""
    first, second = _read_side(source, target.frame, area), _read_side(target, source.frame, area)
    warnings, readings = list(dict.fromkeys(source.warnings + target.warnings)), source.readings + target.readings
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
            warnings.append(
                Harmless(f"Left out {counted(len(alone), 'point')} found only in {where}: {list_names(alone)}.")
            )
    codes = first["monument"][shared], second["monument"][shared]
    if (is_other := (codes[0] != codes[1]) & (codes[0] != "") & (codes[1] != "")).any():
        warnings.append(
            Harmless(
                f"Left out {list_names(first['name'][shared][is_other])}: the point codes differ, so the monuments do."
            )
        )
        shared = shared[~is_other.to_numpy()]
    parts = first[["name"]], first[_AXES].add_prefix("source_"), second[_AXES].add_prefix("target_")
    table = pd.concat([part.loc[shared] for part in parts], axis=1).reset_index(drop=True)
    variances = [_or_typical(each.loc[shared, SIGMAS]) ** 2 for each in (first, second)]
    table = with_sigmas(table, np.sqrt(np.where(np.isnan(variances).all(axis=0), np.nan, np.nansum(variances, axis=0))))
    distances_m = shifts_m(table)
    median_m = float(np.median(distances_m)) if len(table) else 0.0
    if len(table) and distances_m.max() < 1e-6:
        warnings.append("Nothing moves: every point has the same position in both frames. Check the files and columns.")
    if median_m > LARGEST_SHIFT_M:
        raise not_the_same_points(files, f"most lie kilometres apart (median {median_m / 1000:,.0f} km)")
    return CommonPoints(table, (source.frame, target.frame), files, warnings, readings)


def _or_typical(sigmas: pd.DataFrame) -> Floats:
    """Return a file's sigmas, with its median for a station that has none."""
    return sigmas.fillna(sigmas.dropna(axis=1, how="all").median()).to_numpy(float)


def with_sigmas(table: pd.DataFrame, sigmas_m: Floats) -> pd.DataFrame:
    """Return the table with the columns SIGMAS, unless none is known."""
    return table if np.isnan(sigmas_m).all() else table.assign(**dict(zip(SIGMAS, sigmas_m.T, strict=True)))


def stated_shares(table: pd.DataFrame) -> Floats:
    """Return each station's stated variance as a multiple of the typical one. They are all 1 without sigmas."""
    known = table.filter(SIGMAS).dropna(axis=1, how="all")
    return relative_variances(np.square(known.to_numpy(float)).sum(axis=1))


def every_nth_name(points: CommonPoints, count: int) -> list[str]:
    """Return every so many of the names, in their own order, so that the order of the rows plays no part."""
    return sorted({name_key(name): name for name in points.table["name"]}.values(), key=name_key)[count - 1 :: count]


def hold_out(
    stations: CommonPoints, checkpoints: CommonPoints | None, names: Sequence[str]
) -> tuple[CommonPoints, CommonPoints | None]:
    """Return the stations without those named, and the check points with them."""
    if not names:
        return stations, checkpoints
    keys, table = stations.table["name"].map(name_key), stations.table
    is_held, known = keys.isin(set(map(name_key, names))), set(keys)
    if gone := [name for name in names if name_key(name) not in known]:
        stations.warnings.append(Harmless(f"validation.hold_out names no station: {list_names(gone)}."))
    checkpoints = checkpoints or replace(stations, table=table[:0], warnings=[], readings=[])
    held = pd.concat([checkpoints.table, table[is_held]], ignore_index=True)
    return replace(stations, table=table[~is_held].reset_index(drop=True)), replace(checkpoints, table=held)


def not_the_same_points(files: str, evidence: str) -> InputError:
    """Return the error for two files whose points are too far apart to be the same stations."""
    return InputError(
        f"{files} cannot be the same points: {evidence}. "
        "Look for swapped columns, a wrong unit, sign or CRS, or packed angles read as decimal degrees."
    )


def _read_side(side: FrameFiles, other: Frame, area: Bounds | None) -> pd.DataFrame:
    """Return all the stations of one frame, indexed by name key."""
    try:
        table = side.merged(partial(_read_file, side, other, area), "coordinates", np.inf)
    except InputError as error:
        raise InputError(_for_side(side.side, str(error))) from None
    side.warnings[:] = [type(each)(_for_side(side.side, each)) for each in side.warnings]
    return table.set_index("key")


def _for_side(side: str, message: str) -> str:
    """Return the reader's advice with the flags of `init` and the keys of a config."""
    if not (flags := _READING_FLAG.findall(message)):
        return message
    key = flags[0].replace("-", "_")
    return _READING_FLAG.sub(rf"--{side}-\1", message) + f" In a config, that is the key {key} under [{side}]."


def _read_file(side: FrameFiles, other: Frame, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    if "name" not in points.text:
        raise points.layout.refusal("the points have no names to match by. Add a column headed name.")
    table, at = side.place(points, area, other)
    if "rate x" in points.layout.found:
        points.layout.note("velocities are not applied; each position stays at its own epoch.", is_harmless=True)
    table["height_m"], table["line"] = np.nan if at.height_m is None else at.height_m, points.lines
    table[SIGMAS] = side.sigmas_m(points, at)
    table["monument"] = points.text["monument"].to_pylist() if "monument" in points.text else ""
    table.index = pd.Index(table["key"].array)

    problems, repeated = points.problems(), table.index.duplicated()
    for line in points.lines[table.index == ""]:
        problems.add(line, "the point has no name. Name it or remove the row.")
    distinct, repeats = table[~repeated], table[repeated & (table.index != "")]
    firsts = distinct.loc[repeats.index]
    rows = differ(firsts, repeats)
    for name, line, first in zip(repeats["name"][rows], repeats["line"][rows], firsts["line"][rows], strict=True):
        problems.add(
            line, f"{name!r} is also on {problems.place} {first}, with other coordinates. Rename or remove one."
        )
    problems.raise_if_any()
    if len(repeats):
        points.notes.append(
            Harmless(f"{points.layout.label} repeats {list_names(repeats['name'].unique())} exactly; each counts once.")
        )
    return distinct, at.reading
