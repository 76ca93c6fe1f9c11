"""Matching the points of two frames' files by their names, or those of one file by their rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from datumgrid.arrays import Bools
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.points import Points
from datumgrid.io.stations.files import FrameFiles, Input, InputFrame, differ
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import (
    POSITION,
    SIGMAS,
    TARGET,
    Observations,
    column,
    places,
    targets,
    without_empty_sigmas,
)
from datumgrid.model.plausibility import LARGEST_SHIFT_M, not_the_same_points, shifts_m
from datumgrid.model.time_functions import Constant
from datumgrid.names import name_key

_SWITCHES = "enable", "enabled", "use", "used", "active", "on"
_OFF = "0", "0.0", "false", "no", "n", "off"
_READING_FLAG = re.compile(r"--(columns|packed-dms|decimal|encoding|sheet|dates)\b")


def match_files(source: FrameFiles, target: FrameFiles, area: Bounds | None) -> Measurements:
    """Return the shifts of the points that have the same name in both frames' files, in the source files' order."""
    if _share_rows(source, target):
        source = replace(source, holds_both_frames=True)
        target = replace(target, holds_both_frames=True)
    first = _read_side(source, target.frame, area)
    second = _read_side(target, source.frame, area)
    findings = list(dict.fromkeys(source.findings + target.findings))
    origin = f"{source.labels} and {target.labels}"

    pairs = first.merge(second.add_prefix("target_"), left_on="key", right_on="target_key")
    if pairs.empty:
        raise InputError(
            f"{origin} have no names in common: one has {list_names(first['name'][:3])}, the other "
            f"{list_names(second['name'][:3])}. Give each point the same name in both."
        )
    findings += _found_only_in(source, first, pairs)
    findings += _found_only_in(target, second, pairs)
    pairs = _of_one_monument(pairs, findings)

    frames = source.frame, target.frame
    shifts = Observations(_as_shifts(pairs, target.frame), Constant(), frames, origin)
    findings += _judge_sizes(shifts)
    unpaired_keys = frozenset([*first["key"], *second["key"]]).difference(pairs["key"])
    readings = source.readings + target.readings
    return Measurements(frames, [shifts], findings=findings, readings=readings, unpaired_keys=unpaired_keys)


def _share_rows(source: FrameFiles, target: FrameFiles) -> bool:
    """Return whether the two sides take different columns of the same rows."""
    if source.options.sheet != target.options.sheet or source.options.columns == target.options.columns:
        return False
    return list(map(_identity, source.files)) == list(map(_identity, target.files))


def _identity(file: Input) -> bytes | int:
    return id(file.table) if isinstance(file, InputFrame) else file.data


def _found_only_in(side: FrameFiles, table: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[Finding]:
    alone = table["name"][~table["key"].isin(pairs["key"])]
    if len(alone):
        where = list_names(file.name for file in side.files)
        text = f"Left out {counted(len(alone), 'point')} found only in {where}: {list_names(alone)}."
        yield Finding(Kind.LEFT_OUT, text)


def _of_one_monument(pairs: pd.DataFrame, findings: list[Finding]) -> pd.DataFrame:
    """Return the pairs but those whose point codes show two monuments."""
    has_codes = (pairs["monument"] != "") & (pairs["target_monument"] != "")
    is_other = has_codes & (pairs["monument"] != pairs["target_monument"])
    if is_other.any():
        names = list_names(pairs["name"][is_other])
        findings.append(Finding(Kind.LEFT_OUT, f"Left out {names}: the point codes differ, so the monuments do."))
    return pairs[~is_other].reset_index(drop=True)


def _as_shifts(pairs: pd.DataFrame, target: Frame) -> pd.DataFrame:
    """Return the table of observations. A shift's variance is the sum of its two positions'."""
    table = pairs[["name", *POSITION, *TARGET]].copy()
    lat_deg, lon_deg, height_m = targets(table, target)
    north_m, east_m = target.offset_m(*places(table), lat_deg, lon_deg)
    table = table.assign(east_m=east_m, north_m=north_m, up_m=height_m - column(table, "height_m"))
    for name in SIGMAS:
        sigmas_m = pairs[[name, f"target_{name}"]].dropna(axis=1, how="all")
        or_typical_m = sigmas_m.fillna(sigmas_m.median())
        table[name] = np.sqrt((or_typical_m**2).sum(axis=1, min_count=1))
    return without_empty_sigmas(table)


def _judge_sizes(shifts: Observations) -> Iterator[Finding]:
    distances_m = shifts_m(shifts)
    if not len(distances_m):
        return
    median_m = float(np.median(distances_m))
    if median_m > LARGEST_SHIFT_M:
        raise not_the_same_points(shifts.origin, f"most lie kilometres apart (median {median_m / 1000:,.0f} km)")
    if distances_m.max() < 1e-6:
        text = "Nothing moves: every point has the same position in both frames. Check the files and columns."
        yield Finding(Kind.NO_SHIFT, text)


def _read_side(side: FrameFiles, other: Frame, area: Bounds | None) -> pd.DataFrame:
    """Return all the stations of one frame."""
    try:
        table = side.merged(partial(_read_file, side, other, area), "coordinates", np.inf)
    except InputError as error:
        raise InputError(_for_side(side.side, str(error))) from None
    side.findings[:] = [replace(finding, text=_for_side(side.side, finding.text)) for finding in side.findings]
    for reading in side.readings:
        reading["reading"] = _for_side(side.side, reading["reading"])
    return table


def _for_side(side: str, message: str) -> str:
    """Return the reader's advice with the flags of `init` and the keys of a config."""
    if not (flags := _READING_FLAG.findall(message)):
        return message
    key = flags[0].replace("-", "_")
    return _READING_FLAG.sub(rf"--{side}-\1", message) + f" In a config, that is the key {key} under [{side}]."


def _read_file(side: FrameFiles, other: Frame, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    if "name" not in points.text:
        if not side.holds_both_frames:
            raise points.layout.refusal("the points have no names to match by. Add a column headed name.")
        stem = Path(points.layout.label).stem
        names = pa.array([f"{stem}-{number}" for number in points.names.to_pylist()])
        points = replace(points, text=points.text | {"name": names})
    table, at = side.place(points, area, other)
    if "rate x" in points.layout.found:
        points.layout.find(Kind.STATIONS, "velocities are not applied; each position stays at its own epoch.")
    table["height_m"] = np.nan if at.height_m is None else at.height_m
    table[SIGMAS] = side.sigmas_m(points, at)
    table["monument"] = points.text["monument"].to_pylist() if "monument" in points.text else ""
    table = _each_name_once(table, points)

    if side.holds_both_frames:
        is_off = _switched_off(points)[table.index]
        if is_off.all():
            raise points.layout.refusal("every row is switched off. Switch on those to use.")
        if is_off.any():
            listed = list_names(table["name"][is_off])
            points.layout.find(Kind.LEFT_OUT, f"left out the rows that are switched off: {listed}.")
        table = table[~is_off]
    return table, at.reading


def _each_name_once(table: pd.DataFrame, points: Points) -> pd.DataFrame:
    """Return the table without exact repeats. A row with no name, or a name at two positions, is refused."""
    problems = points.problems()
    for line in points.lines[table["key"] == ""]:
        problems.add(line, "the point has no name. Name it or remove the row.")
    first_rows = table.index.to_series().groupby(table["key"]).transform("first")
    repeats = table[table["key"].duplicated() & (table["key"] != "")]
    firsts = table.loc[first_rows[repeats.index]]
    for row in repeats.index[differ(firsts, repeats)]:
        where = f"{problems.place} {points.lines[first_rows[row]]}"
        text = f"{table['name'][row]!r} is also on {where}, with other coordinates. Rename or remove one."
        problems.add(points.lines[row], text)
    problems.raise_if_any()
    if len(repeats):
        names = list_names(repeats["name"].unique())
        points.layout.find(Kind.STATIONS, f"it repeats {names} exactly; each counts once.")
    return table.drop(repeats.index)


def _switched_off(points: Points) -> Bools:
    """Return which rows a georeferencer's table marks as not to be used."""
    is_off = np.zeros(len(points), bool)
    for index, (heading, _) in points.others.items():
        if name_key(heading) in _SWITCHES and not points.layout.is_passed(index):
            is_off |= [cell.casefold() in _OFF for cell in points.table.text(index).to_pylist()]
    return is_off
