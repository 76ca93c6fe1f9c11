"""Reading a list of earthquakes, and the tables of their displacements."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted, list_names, suggest
from datumgrid.files import InputFile, read_bytes
from datumgrid.findings import Kind
from datumgrid.geodesy.epochs import decimal_year, moment_of
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.files import read_points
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
_MAGNITUDES = 3, 10


def tables_beside(path: Path, options: ReadOptions) -> dict[str, Path]:
    """Return the tables of displacements that a list of earthquakes names, by the names that they are kept under."""
    with suppress(InputError):  # reading the list names the fault
        written = filter(None, _named_tables(read_points(path, options)))
        places = {
            _kept_as(name): (path.parent / name.replace("\\", "/"), path.parent / _kept_as(name)) for name in written
        }
        return {name: found for name, both in places.items() if (found := next(filter(Path.is_file, both), None))}
    return {}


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
    jumps = []
    given = {name_key(name): table for name, table in displacements.items()}
    for file in side.files:
        for row in side.table_of(file, partial(_read_list, side, area)).to_dict("records"):
            if row["key"] in earthquakes:
                raise InputError(f"{file.label}: two earthquakes are called {row['name']!r}. Rename or remove one.")
            magnitude = None if np.isnan(row["magnitude"]) else row["magnitude"]
            year = decimal_year(moment_of(row["year"]))
            earthquake = Earthquake(row["name"], year, row["lat_deg"], row["lon_deg"], magnitude)
            earthquakes[row["key"]] = earthquake

            source = given.get(row["key"])
            if source is None and row["displacements"]:
                source = _table_file(file, row["displacements"])
            if source is not None:
                jumps.append(read_jumps(side, earthquake, source, area))
    if unlisted := [name for name in displacements if name_key(name) not in earthquakes]:
        names = [earthquake.name for earthquake in earthquakes.values()]
        raise InputError(f"{side.labels} lists no earthquake {unlisted[0]!r}. {suggest(unlisted[0], names)}")
    return sorted(earthquakes.values(), key=lambda earthquake: earthquake.year), jumps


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


def _named_tables(points: Points) -> list[str]:
    """Return the path of each earthquake's displacements, which is empty if it has none."""
    index = next(
        (index for index, (heading, _) in points.others.items() if _DISPLACEMENTS.fullmatch(heading.strip())), None
    )
    return [""] * len(points) if index is None else list(points.table.text(index).to_pylist())


def _read_list(side: FrameFiles, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    table, at = side.place(points, area, side.frame)
    layout = points.layout
    problems = points.problems()
    index = next((index for index in points.others if parse_heading(layout.stated_as(index)).is_magnitude), None)
    if not (used_columns(points, "") or used_columns(points, "time")):
        raise layout.refusal("the earthquakes have no dates. Add a column headed date.")
    table["year"] = read_epochs(points, "" if used_columns(points, "") else "time")
    table["magnitude"] = np.nan if index is None else small_numbers(points, index, "a magnitude like 7.1")
    table["displacements"] = _named_tables(points)
    for line in points.lines[(table["magnitude"] < _MAGNITUDES[0]) | (table["magnitude"] > _MAGNITUDES[1])]:
        problems.add(line, "the magnitude is not from {} to {}. Correct or empty it.".format(*_MAGNITUDES))
    for line in points.lines[table["key"] == ""]:
        problems.add(line, "the earthquake has no name. Name it or remove the row.")
    problems.raise_if_any()
    return table, at.reading.replace("point", "earthquake", 1)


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
