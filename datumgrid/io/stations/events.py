"""Reading a list of earthquakes, and the tables of their displacements."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted, list_names, suggest
from datumgrid.files import InputFile, read_bytes
from datumgrid.findings import Kind
from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, moment_of
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.files import NoPointsError, read_points
from datumgrid.io.points.georeference.epochs import read_epochs, used_columns
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.other_columns import read_displacements, small_numbers
from datumgrid.io.points.parse.points import Points
from datumgrid.io.stations.files import FrameFiles, Input, InputFrame
from datumgrid.model.observations import OFFSETS, SIGMAS, Observations
from datumgrid.model.time_functions import Earthquake, Step
from datumgrid.names import name_key

_DISPLACEMENTS = re.compile(r"(?i)displacements?(?:[\W_]*(?:file|table))?")
_ID = re.compile(r"(?i)\W*(?:event|public|ev|quake)[\W_]*id|event")
_DEPTH = re.compile(r"(?i)depth(?:[\W_]*km\W*)?")
_TIME_HEADINGS = "", "time", "origintime", "origin time", "origin_time"  # the first stands for any that names a date
_LEAST_MAGNITUDE = 4.5
_LARGEST_MAGNITUDE = 10
_DEEPEST_KM = 800


def table_names(path: Path, options: ReadOptions) -> dict[str, str]:
    """Return the paths of displacements that a list of earthquakes gives, by the names that they are kept under."""
    with suppress(InputError):  # reading the list names the fault
        written = filter(None, _named_tables(read_points(path, options)))
        return {_kept_as(name): name.replace("\\", "/") for name in written}
    return {}


def tables_beside(path: Path, options: ReadOptions) -> dict[str, Path]:
    """Return those of a list's tables that exist, likewise."""
    places = {name: (path.parent / written, path.parent / name) for name, written in table_names(path, options).items()}
    return {name: found for name, both in places.items() if (found := next(filter(Path.is_file, both), None))}


def _kept_as(written: str) -> str:
    """Return a table's path from its list in a release, which cannot lead out of the list's folder."""
    parts = PurePosixPath(written.replace("\\", "/").replace(":", "")).parts
    return "/".join(part.replace("..", "up") for part in parts if part != "/")


def read_events(
    side: FrameFiles, displacements: Mapping[str, Input], area: Bounds | None
) -> tuple[list[Earthquake], list[Observations]]:
    """Return the earthquakes of all the files in order of time, and the jumps that their tables give.

    `displacements` holds more tables, by the names of their earthquakes.
    """
    earthquakes: dict[str, Earthquake] = {}
    jumps: list[Observations] = []
    given = {name_key(name): table for name, table in displacements.items()}
    for file in side.files:
        try:
            table = side.table_of(file, partial(_read_list, side, area, given.keys()))
        except NoPointsError:
            side.readings.append({"side": side.side, "file": file.name, "reading": "Read no earthquakes"})
            continue
        for row in table.to_dict("records"):
            earthquake = _earthquake(row)
            twin = earthquakes.get(row["key"])
            if twin and (abs(twin.year - earthquake.year) > DAY_YEARS or Step(twin) in (jump.time for jump in jumps)):
                raise InputError(f"{file.label}: two earthquakes are called {row['name']!r}. Rename or remove one.")
            earthquakes[row["key"]] = earthquake  # two searches of one catalogue may overlap

            source = given.get(row["key"])
            if source is None and row["displacements"]:
                source = _table_file(file, row["displacements"])
            if source is not None:
                jumps.append(read_jumps(side, earthquake, source, area))
    if unlisted := [name for name in displacements if name_key(name) not in earthquakes]:
        names = [earthquake.name for earthquake in earthquakes.values()]
        raise InputError(f"{side.labels} lists no earthquake {unlisted[0]!r}. {suggest(unlisted[0], names)}")
    return sorted(earthquakes.values(), key=lambda earthquake: earthquake.year), jumps


def _earthquake(row: Mapping[Any, Any]) -> Earthquake:
    magnitude, depth_km = (None if np.isnan(row[key]) else row[key] for key in ("magnitude", "depth_km"))
    year = decimal_year(moment_of(row["year"]))
    return Earthquake(row["name"], year, row["lat_deg"], row["lon_deg"], magnitude, depth_km=depth_km)


def read_jumps(side: FrameFiles, earthquake: Earthquake, source: Input, area: Bounds | None) -> Observations:
    """Read a table of an earthquake's displacements. The columns and the sheet that `side` names are its list's."""
    side = replace(side, options=replace(side.options, columns=None, sheet=None))
    table = side.table_of(source, partial(_read_table, side, area))
    return Observations(table, Step(earthquake), (side.frame, side.frame), source.label)


def _table_file(file: Input, written: str) -> InputFile:
    if isinstance(file, InputFrame):  # it has no folder of its own
        return InputFile(written, Path(written).name, read_bytes(written))
    if (name := _kept_as(written)) not in file.parts:
        raise InputError(
            f"{file.label}: there is no file {written!r}. Put it there or correct the path, which counts from this "
            "file's folder."
        )
    return InputFile(str(Path(file.label).parent / written), PurePosixPath(name).name, file.parts[name])


def _column_headed(points: Points, pattern: re.Pattern[str]) -> int | None:
    return next((index for index, (heading, _) in points.others.items() if pattern.fullmatch(heading.strip())), None)


def _named_tables(points: Points) -> list[str]:
    """Return the path of each earthquake's displacements, which is empty if it has none."""
    index = _column_headed(points, _DISPLACEMENTS)
    return [""] * len(points) if index is None else list(points.table.text(index).to_pylist())


def _read_list(
    side: FrameFiles, area: Bounds | None, with_tables: Collection[str], points: Points
) -> tuple[pd.DataFrame, str]:
    """Return the earthquakes of a list or a catalogue, less those that are too small to move the ground."""
    table, at = side.place(points, area, side.frame)
    layout = points.layout
    when = next((heading for heading in _TIME_HEADINGS if used_columns(points, heading)), None)
    if when is None:
        raise layout.refusal("the earthquakes have no dates. Add a column headed date.")
    table["year"] = read_epochs(points, when)
    magnitudes = next((index for index in points.others if parse_heading(layout.stated_as(index)).is_magnitude), None)
    depths = _column_headed(points, _DEPTH)
    table["magnitude"] = np.nan if magnitudes is None else small_numbers(points, magnitudes, "a magnitude like 7.1")
    table["depth_km"] = np.nan if depths is None else _depths_km(points, depths)
    table["displacements"] = _named_tables(points)
    if "name" not in points.text:
        ids = _column_headed(points, _ID)
        times = [f"{moment_of(year):%Y%m%dT%H%M%S}" for year in table["year"]]
        table["name"] = times if ids is None else points.table.text(ids).to_pylist()
        table["key"] = table["name"].map(name_key)

    problems = points.problems()
    for line in points.lines[table["magnitude"] > _LARGEST_MAGNITUDE]:
        problems.add(line, f"the magnitude is over {_LARGEST_MAGNITUDE}. Correct or empty it.")
    for line in points.lines[table["key"] == ""]:
        problems.add(line, "the earthquake has no name. Name it or remove the row.")
    problems.raise_if_any()

    is_small = table["magnitude"] < _LEAST_MAGNITUDE
    if magnitudes is not None and depths is not None:  # a catalogue gives a magnitude to all but the smallest
        is_small |= table["magnitude"].isna()
    is_small &= (table["displacements"] == "") & ~table["key"].isin(list(with_tables))
    if is_small.any():
        count = counted(int(is_small.sum()), "earthquake")
        layout.find(Kind.LEFT_OUT, f"left out {count} under magnitude {_LEAST_MAGNITUDE}, too small to move a station.")
    return table[~is_small], at.reading.replace("point", "earthquake", 1)


def _depths_km(points: Points, index: int) -> Floats:
    """Return the depths. They only say how little an earthquake can have done, so any that is in doubt is not taken."""
    cells = pd.Series(points.table.text(index).to_pylist(), dtype=str).str.replace(",", ".")
    depths_km = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.full(len(cells), np.nan) if (depths_km > _DEEPEST_KM).any() else depths_km


def _read_table(side: FrameFiles, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    offsets_m, unit_m, reading = read_displacements(points)
    table, at = side.place(points, area, side.frame)
    table["height_m"] = 0.0
    table[OFFSETS] = offsets_m.T
    table[SIGMAS] = side.sigmas_m(points, at, unit_m)
    if (is_empty := table[OFFSETS[:2]].isna().any(axis=1)).any():
        names = table["name"][is_empty]
        text = f"left out {counted(len(names), 'site')} with no displacement: {list_names(names)}."
        points.layout.find(Kind.LEFT_OUT, text)
    return table[~is_empty].drop(columns="key").reset_index(drop=True), f"{at.reading}; {reading}"
