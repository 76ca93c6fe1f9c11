"""From a table's cells to numbers: plain ones in bulk, the rest one at a time."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid import progress
from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import InputError
from datumgrid.findings import Kind
from datumgrid.io.points.cell_text import FORMULA_STARTS, CellError, plain_numerals
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.lengths import parse_length, readings
from datumgrid.io.points.table import (
    HEAD_ROWS,
    Column,
    Table,
    as_floats,
    holds,
    holds_any_of,
    matching,
    plain_numbers,
    trimmed,
)
from datumgrid.names import INVISIBLE, visible

IN_METRES = "m ?[ENS]?$"
GROUPED_DIGITS = r",.*\.|,.*,"
_POINT_OR_THOUSANDS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
_NO_HEIGHT_WORDS = {"", "-", "--", "—", "n/a", "#n/a", "n.a.", "na", "nan", "null", "none"}
_NO_HEIGHT_VALUES = (-99999.0, -9999.0, -999999.0)
_NO_HEIGHT_NUMBERS = r"^-9{4,6}([.,]|$)"
# As in Google Earth's "662295.12 m E". It writes S after a southern northing, which is positive all the same.
_AXIS_LETTERS = {"easting": "E", "northing": "NS"}
_CHUNK_ROWS = 50_000


class Values:
    """Reads the columns of one table. A bad cell becomes NaN and an entry in the table's problems."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.layout = table.layout
        self.options = options

    def text(self, role: str) -> Column:
        """Return the column as text, without surrounding spaces, invisible marks or our own formula guard."""
        text = trimmed(self.as_text(role))
        if holds_any_of(text, "'" + INVISIBLE):
            text = trimmed(pc.replace_substring_regex(text, f"[{INVISIBLE}]", ""))
            text = pc.replace_substring_regex(text, f"^'([{re.escape(FORMULA_STARTS)}])", r"\1")
        return text

    def lengths(self, role: str) -> Floats:
        """Return the numbers as written, in the heading's unit."""
        if self.is_numeric(role):
            return self.numbers(role)
        text = trimmed(self.as_text(role))
        if role in _AXIS_LETTERS and holds_any_of(text, "EeNnSs"):
            text = pc.replace_substring_regex(text, rf"(?i)([0-9]) ?(m?) ?[{_AXIS_LETTERS[role]}]$", r"\1\2")
        values = plain_numbers(text)
        mark = self._decimal_mark(role)
        if mark != ".":
            values[matching(text, _POINT_OR_THOUSANDS)] = np.nan

        def parse(cell: str) -> float:
            missing = role == "height" and visible(cell).lower() in _NO_HEIGHT_WORDS
            return np.nan if missing else parse_length(cell, mark)

        return self.fill(role, text, values, parse)

    def unit(self, role: str) -> str:
        """Return the heading's unit, or metres where the cells say so."""
        unit = self.layout.meaning(role).unit
        if self.is_numeric(role):
            return unit
        index = self.layout.found[role]
        if not holds(self.table.overall(index), IN_METRES):
            return unit
        if unit not in ("", "m"):
            in_metres = matching(self.table.text(index), IN_METRES)
            self.refuse(role, in_metres, f"is in metres, under a heading in {unit}. Correct one of them.")
        return unit or "m"

    def heights(self) -> Floats:
        """Return the heights, with NaN for the values that stand for no height."""
        values = self.lengths("height")
        values[np.isin(np.trunc(values), _NO_HEIGHT_VALUES)] = np.nan
        return values

    def has_any_height(self) -> bool:
        """Return whether any row of the whole file has a height."""
        overall = self.table.overall(self.layout.found["height"])
        return bool((matching(overall, r"\pN") & ~matching(overall, _NO_HEIGHT_NUMBERS)).any())

    def refuse(self, role: str, bad: Bools, complaint: str) -> None:
        """Record a problem for each of these rows."""
        for row in np.flatnonzero(bad):
            self._report(role, int(row), complaint)

    def _decimal_mark(self, role: str) -> str | None:
        """Return the mark that settles 1,234 and 1.234 in this column, or None where the file leaves it open."""
        if self.options.decimal:
            return {"point": ".", "comma": ","}[self.options.decimal]
        overall = self.table.overall(self.layout.found[role])
        marks = self._marks_proven.get(role) or set().union(*self._marks_proven.values())
        if not holds(overall, ","):
            # A lone 1.234 is a thousand only in a file whose other numbers have decimal commas.
            return None if marks == {","} else "."
        if marks == {","} or (marks == {"."} and holds(overall, GROUPED_DIGITS)):
            return next(iter(marks))
        return None

    @cached_property
    def _marks_proven(self) -> dict[str, set[str]]:
        """Return, for each column of numbers, the decimal marks of its first cells that can be read one way only."""
        proven = self.table.overview.samples
        labels = "name", "parcel", "zone", "monument"
        columns = [(role, index) for role, index in self.layout.roles.items() if role not in labels]
        for role, index in set(columns) - proven.keys():
            cells = [] if self.is_numeric(role) else self.table.text(index, HEAD_ROWS).to_pylist()
            if role.startswith(("latitude", "longitude")):
                proven[role, index] = {mark for cell in cells for mark in ".," if mark in plain_numerals(cell)}
            else:
                proven[role, index] = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
        return {role: proven[role, index] for role, index in columns}

    def fill(self, role: str, text: Column, values: Floats, parse: Callable[[str], float]) -> Floats:
        """Parse the cells that the bulk reading left as NaN."""
        for row, cell in _cells_at(text, np.flatnonzero(np.isnan(values)), f"Reading {role}"):
            try:
                values[row] = parse(cell)
            except CellError as error:
                self._report(role, row, str(error), cell)
        return values

    def numbers(self, role: str) -> Floats:
        column = self.table.columns[self.layout.found[role]]
        if role != "height" and column.type in (pa.float16(), pa.float32()):
            self.layout.find(Kind.ACCURACY, f"{role} is 32-bit, good to about a metre only.")
        values = as_floats(column)
        self.refuse(
            role, np.isinf(values) if role == "height" else ~np.isfinite(values), "is not a number. Fill it in."
        )
        return np.where(np.isinf(values), np.nan, values)

    def _report(self, role: str, row: int, complaint: str, cell: str | None = None) -> None:
        index = self.layout.found[role]
        if cell is None:
            value = self.table.columns[index][row].as_py()
            cell = "" if value is None else str(value)
        message = (
            f"{role} {cell[:60]!r} {complaint}" if visible(cell) else f"{role} is empty. Fill it in or remove the row."
        )
        self.table.problems.add(self.table.lines[row], message)

    def is_numeric(self, role: str) -> bool:
        kind = self.table.columns[self.layout.found[role]].type
        return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))

    def as_text(self, role: str) -> Column:
        try:
            return pc.fill_null(pc.cast(self.table.columns[self.layout.found[role]], pa.string()), "")
        except pa.ArrowException:
            raise InputError(f"{self.table.problems.label}: the {role} column is neither text nor numbers.") from None


def _cells_at(text: Column, rows: Ints, activity: str) -> Iterator[tuple[int, str]]:
    for start in range(0, len(rows), _CHUNK_ROWS):
        progress.tick(activity, start, len(rows))
        chunk = rows[start : start + _CHUNK_ROWS]
        window = text[chunk[0] : chunk[-1] + 1]  # taking from the whole column would copy it every time
        yield from zip(chunk.tolist(), window.take(chunk - chunk[0]).to_pylist(), strict=True)
