"""Matching the points of two frames' files by their names, or those of one file by their rows."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import AXES, Columns, Table, coordinates, rows_of
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.points import Points
from datumgrid.io.stations.files import SIGMAS, FrameFiles, differ
from datumgrid.names import name_key

# The largest real datum shifts, of islands fixed by the stars, are two or three kilometres.
LARGEST_SHIFT_M = 10_000
_SWITCHES = "enable", "enabled", "use", "used", "active", "on"
_OFF = "0", "0.0", "false", "no", "n", "off"
_READING_FLAG = re.compile(r"--(columns|packed-dms|decimal|encoding|sheet|dates)\b")


@dataclass(frozen=True)
class Matched:
    """Points known in both frames, in the source files' order. `CommonPoints` describes the fields."""

    table: Columns
    files: str
    findings: list[Finding]
    readings: list[dict[str, str]]
    keys_read: frozenset[str]

    @property
    def unmatched(self) -> int:
        """The number of names that were read, and have no pair."""
        return len(self.keys_read) - len(self.table["name"])


def match_files(source: FrameFiles, target: FrameFiles, area: Bounds | None) -> Matched:
    """Return the points that have the same name in both frames' files."""
    if [file.data for file in source.files] == [file.data for file in target.files] and _share_rows(source, target):
        source, target = (replace(side, holds_both_frames=True) for side in (source, target))
    first, second = _read_side(source, target.frame, area), _read_side(target, source.frame, area)
    findings, readings = list(dict.fromkeys(source.findings + target.findings)), source.readings + target.readings
    files = " and ".join(list_names(file.label for file in side.files) for side in (source, target))
    keys_read = frozenset([*first["key"], *second["key"]])
    others = {key: row for row, key in enumerate(second["key"])}
    pairs = np.array([(row, others[key]) for row, key in enumerate(first["key"]) if key in others], int)
    if not len(pairs):
        raise InputError(
            f"{files} have no names in common: one has {list_names(first['name'][:3])}, the other "
            f"{list_names(second['name'][:3])}. Give each point the same name in both."
        )
    for own, rows, side in zip((first, second), pairs.T, (source, target), strict=True):
        if len(alone := np.delete(own["name"], rows)):
            where = list_names(file.name for file in side.files)
            findings.append(
                Finding(
                    Kind.LEFT_OUT,
                    f"Left out {counted(len(alone), 'point')} found only in {where}: {list_names(alone)}.",
                )
            )
    codes = first["monument"][pairs[:, 0]], second["monument"][pairs[:, 1]]
    if (is_other := (codes[0] != codes[1]) & (codes[0] != "") & (codes[1] != "")).any():
        names = list_names(first["name"][pairs[is_other, 0]])
        findings.append(Finding(Kind.LEFT_OUT, f"Left out {names}: the point codes differ, so the monuments do."))
    first, second = map(rows_of, (first, second), pairs[~is_other].T)
    table = {"name": first["name"]}
    table |= {f"{side}_{axis}": own[axis] for side, own in (("source", first), ("target", second)) for axis in AXES}
    variances = [np.column_stack([_or_typical(each[name]) for name in SIGMAS]) ** 2 for each in (first, second)]
    table |= sigma_columns(np.sqrt(np.where(np.isnan(variances).all(axis=0), np.nan, np.nansum(variances, axis=0))))
    distances_m = shifts_m(table)
    median_m = float(np.median(distances_m)) if len(distances_m) else 0.0
    if len(distances_m) and distances_m.max() < 1e-6:
        text = "Nothing moves: every point has the same position in both frames. Check the files and columns."
        findings.append(Finding(Kind.NO_SHIFT, text))
    if median_m > LARGEST_SHIFT_M:
        raise not_the_same_points(files, f"most lie kilometres apart (median {median_m / 1000:,.0f} km)")
    return Matched(table, files, findings, readings, keys_read)


def _share_rows(source: FrameFiles, target: FrameFiles) -> bool:
    """Return whether two readings of one file take other columns of the same rows."""
    return source.options.sheet == target.options.sheet and source.options.columns != target.options.columns


def _or_typical(sigmas_m: Floats) -> Floats:
    """Return a file's sigmas, with its median for a station that has none."""
    is_unknown = np.isnan(sigmas_m)
    return sigmas_m if is_unknown.all() else np.where(is_unknown, np.nanmedian(sigmas_m), sigmas_m)


def sigma_columns(sigmas_m: Floats) -> Columns:
    """Return the columns SIGMAS, unless none is known."""
    return {} if np.isnan(sigmas_m).all() else dict(zip(SIGMAS, sigmas_m.T, strict=True))


def shifts_m(table: Table) -> Floats:
    """Return how far each point's two positions are apart."""
    source, target = (on_sphere_m(*coordinates(table, side)[:2]) for side in ("source", "target"))
    return np.asarray(np.linalg.norm(target - source, axis=1))


def not_the_same_points(files: str, evidence: str) -> InputError:
    """Return the error for two files whose points are too far apart to be the same stations."""
    return InputError(
        f"{files} cannot be the same points: {evidence}. "
        "Look for swapped columns, a wrong unit, sign or CRS, or packed angles read as decimal degrees."
    )


def _read_side(side: FrameFiles, other: Frame, area: Bounds | None) -> Columns:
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


def _read_file(side: FrameFiles, other: Frame, area: Bounds | None, points: Points) -> tuple[Columns, str]:
    if "name" not in points.text:
        if not side.holds_both_frames:
            raise points.layout.refusal("the points have no names to match by. Add a column headed name.")
        stem = Path(points.layout.label).stem
        names = pa.array([f"{stem}-{number}" for number in points.names.to_pylist()])
        points = replace(points, text=points.text | {"name": names})
    table, at = side.place(points, area, other)
    if "rate x" in points.layout.found:
        points.layout.find(Kind.STATIONS, "velocities are not applied; each position stays at its own epoch.")
    table["height_m"] = np.full(len(points), np.nan) if at.height_m is None else at.height_m
    table |= dict(zip(SIGMAS, side.sigmas_m(points, at).T, strict=True))
    codes = points.text["monument"].to_pylist() if "monument" in points.text else [""] * len(points)
    table["monument"] = np.array(codes, object)

    problems, seen, lines = points.problems(), dict[str, int](), points.lines
    for line in lines[table["key"] == ""]:
        problems.add(line, "the point has no name. Name it or remove the row.")
    firsts = np.array([seen.setdefault(key, row) for row, key in enumerate(table["key"])])
    repeats = np.flatnonzero((firsts != np.arange(len(points))) & (table["key"] != ""))
    for row in repeats[differ(rows_of(table, firsts[repeats]), rows_of(table, repeats))]:
        where = f"{problems.place} {lines[firsts[row]]}"
        problems.add(
            lines[row], f"{table['name'][row]!r} is also on {where}, with other coordinates. Rename or remove one."
        )
    problems.raise_if_any()
    if len(repeats):
        names = list_names(dict.fromkeys(table["name"][repeats]))
        points.layout.find(Kind.STATIONS, f"it repeats {names} exactly; each counts once.")
    rows = np.array(list(seen.values()))
    if side.holds_both_frames and (is_off := _switched_off(points)[rows]).any():
        names = list_names(table["name"][rows[is_off]])
        points.layout.find(Kind.LEFT_OUT, f"left out the rows that are switched off: {names}.")
        rows = rows[~is_off]
        if not len(rows):
            raise points.layout.refusal("every row is switched off. Switch on those to use.")
    return rows_of(table, rows), at.reading


def _switched_off(points: Points) -> Bools:
    """Return which rows a georeferencer's table marks as not to be used."""
    is_off = np.zeros(len(points), bool)
    for index, (heading, _) in points.others.items():
        if name_key(heading) in _SWITCHES and not points.layout.is_passed(index):
            is_off |= [cell.casefold() in _OFF for cell in points.table.text(index).to_pylist()]
    return is_off
