"""An agency's table of equipment changes, and of spans of the series to leave out."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.dates import DateColumn
from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, moment_of
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.header_finder import HeaderFinder, Rows
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.columns.picks import Picks
from datumgrid.io.points.data_frame import table_of_frame
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.files import content_of, read_table
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.table import Table
from datumgrid.io.stations.files import FrameFiles, Input, InputFrame
from datumgrid.model.measurements import EVERY_STATION, station_key
from datumgrid.model.series import Fate, Series
from datumgrid.names import name_key, visible

COLUMNS = ["name", "start_year", "end_year"]  # a change of equipment has no end
_ADVICE = "A table of changes needs the headings name and date, and for a span to leave out also until."
_START = re.compile(r"(?:date)?(?:from|start|begin|since|first|installed|changed?)(?:date|day|epoch|on)?|ตั้งแต่")
_END = re.compile(r"(?:date)?(?:to|until|till|end|stop|last|through)(?:date|day|epoch)?|ถึง")
_NEVADA_STEP = re.compile(r"(?m)^(\w{4}) +([0-9]{2}[A-Z]{3}[0-9]{2}) +([0-9]) ")
_NEVADA_EQUIPMENT = "1"  # its other steps are earthquakes
_MOST_LEFT_OUT = 0.9  # of all the rows


class _Finder(HeaderFinder):
    """Finds the header of a table that has stations' names and dates."""

    def match(self, cells: list[str], line: int, above: Rows = (), below: Rows = ()) -> Layout | None:
        headings = list(map(visible, cells))
        meanings = list(map(parse_heading, headings))
        found: dict[str, int] = {}
        for index in sorted(range(len(headings)), key=lambda index: meanings[index].rank):
            word = name_key(re.sub(r"\(.*\)|\[.*\]", "", headings[index]), letters_only=True)
            if _END.fullmatch(word):
                found.setdefault("end", index)
            elif _START.fullmatch(word) or meanings[index].when:
                found.setdefault("start", index)
            elif meanings[index].role == "name":
                found.setdefault("name", index)
        if not {"name", "start"} <= found.keys():
            return None
        return Layout(self.label, headings, meanings, found, "dated", header=[headings])

    def match_names(self, names: list[str]) -> Layout:
        if layout := self.match(names, 0):
            return layout
        raise InputError(f"{self.label}: found no names and dates among {', '.join(names)}. {_ADVICE}")


def read_changes(side: FrameFiles, files: Sequence[Input]) -> pd.DataFrame:
    """Return the rows of all the files, with COLUMNS."""
    options = ReadOptions(side.options.encoding, dates=side.options.dates)
    tables = []
    for file in files:
        finder = _Finder(file.label, Picks.parse(None), advice=_ADVICE)
        if isinstance(file, InputFrame):
            table = _rows_of(table_of_frame(file.table, finder), options)
        else:
            table = _read_file(content_of(file.label, file.data, options, finder))
        spans = int(table["end_year"].notna().sum())
        reading = f"Read {counted(len(table) - spans, 'change')} of equipment and {counted(spans, 'span')} to leave out"
        side.readings.append({"side": "changes", "file": file.name, "reading": reading})
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def with_changes(stations: list[Series], changes: pd.DataFrame, findings: list[Finding]) -> list[Series]:
    """Return the series with their changes of equipment, and without the spans that are to be left out."""
    keys = changes["name"].map(station_key)
    is_for_all = changes["name"] == EVERY_STATION
    by_key = dict(iter(changes.groupby(keys)))
    changed = []
    for series in stations:
        rows = pd.concat([changes[is_for_all], by_key.get(station_key(series.name))])
        is_span = rows["end_year"].notna()
        for start_year, end_year in rows.loc[is_span, COLUMNS[1:]].to_numpy():
            series = series.dropping((series.years >= start_year) & (series.years <= end_year), Fate.LISTED)
        changed.append(replace(series, change_years=tuple(sorted(rows.loc[~is_span, "start_year"]))))

    is_unknown = ~is_for_all & ~keys.isin([station_key(series.name) for series in stations])
    if is_unknown.any():
        names = changes["name"][is_unknown].unique()
        text = f"The table of changes names stations with no series: {list_names(names)}."
        findings.append(Finding(Kind.STATIONS, text))
    if np.mean(np.concatenate([series.fates for series in changed]) == Fate.LISTED) > _MOST_LEFT_OUT:
        raise InputError(
            "The table of changes leaves out nearly all the rows. A row with an end is a span to leave out: for a "
            "change of equipment, give only its date."
        )
    return changed


def _read_file(content: Content) -> pd.DataFrame:
    if not _NEVADA_STEP.match(content.data[:100].decode("ascii", "replace")):
        return _rows_of(read_table(content), content.options)
    steps = [step for step in _NEVADA_STEP.findall(content.text.decode()) if step[2] == _NEVADA_EQUIPMENT]
    try:
        rows = [(name, decimal_year(datetime.strptime(day, "%y%b%d")), np.nan) for name, day, _ in steps]
    except ValueError as error:
        raise InputError(f"{content.label}: a step has no true date ({error}). Copy the file again.") from None
    return pd.DataFrame(rows, columns=COLUMNS)


def _rows_of(table: Table, options: ReadOptions) -> pd.DataFrame:
    layout = table.layout
    if layout.kind != "dated":
        raise layout.refusal(f"it holds positions. {_ADVICE}")
    table.problems.raise_if_any()
    names = list(map(visible, table.text(layout.found["name"]).to_pylist()))
    start_years, end_years = _years_in(table, options)
    # A span takes in the whole of its last day.
    is_a_day = [not np.isnan(year) and f"{moment_of(year):%X}" == "00:00:00" for year in end_years]
    end_years = end_years + 0.999 * DAY_YEARS * np.array(is_a_day)
    for line, name, start_year, end_year in zip(table.lines, names, start_years, end_years, strict=True):
        if not name:
            table.problems.add(line, f"the row has no station's name. Name it, or write {EVERY_STATION} for all.")
        elif np.isnan(start_year):
            table.problems.add(line, "the row has no date. Give it one, or remove it.")
        elif end_year < start_year:
            table.problems.add(line, "the span ends before it begins. Correct its dates.")
    table.problems.raise_if_any()
    return pd.DataFrame({"name": pd.Series(names, dtype=str), "start_year": start_years, "end_year": end_years})


def _years_in(table: Table, options: ReadOptions) -> Floats:
    """Return the starts and the ends as two rows. They are read together, so that any date settles how all are."""
    layout = table.layout
    count = len(table.lines)
    cells: list[str] = []
    for role in ("start", "end"):
        cells += table.text(layout.found[role]).to_pylist() if role in layout.found else [""] * count
    filled = [place for place, cell in enumerate(cells) if cell.strip("- ")]
    column = DateColumn(layout.headings[layout.found["start"]], options.dates)
    years = np.full(2 * count, np.nan)
    years[filled], complaints = column.years([plain_numerals(cells[place]) for place in filled])
    for number, complaint in complaints.items():
        table.problems.add(table.lines[filled[number] % count], f"{cells[filled[number]][:60]!r} {complaint}")
    table.problems.raise_if_any()
    if column.doubt:
        raise layout.refusal(column.doubt)
    return years.reshape(2, count)
