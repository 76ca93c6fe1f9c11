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
from datumgrid.points.angles import Axis, parse_angle
from datumgrid.points.cells import FORMULA_STARTS, INVISIBLE, CellError, plain_numerals, visible
from datumgrid.points.headers import UNITS_M
from datumgrid.points.numbers import parse_length, readings
from datumgrid.points.options import ReadOptions
from datumgrid.points.table import Column, Table

_PLAIN = r"^-?[0-9]{1,15}(\.[0-9]{1,30})?$"
_POINT_OR_THOUSANDS = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
_PLAIN_DMS = r"^(?P<sign>-?)(?P<d>[0-9]{1,3}) (?P<m>[0-5]?[0-9]) (?P<s>[0-5]?[0-9](?:\.[0-9]{1,12})?)$"
_NO_HEIGHT_WORDS = {"", "-", "--", "—", "n/a", "#n/a", "n.a.", "na", "nan", "null", "none"}
_NO_HEIGHT_VALUES = (-99999.0, -9999.0, -999999.0)
_CHUNK_ROWS = 50_000


class Values:
    """Reads the columns of one table. A bad cell becomes NaN and an entry in the table's problems."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._layout, self._options = table, table.layout, options

    def text(self, role: str) -> Column:
        """The column as text, without surrounding spaces, invisible marks or our own formula guard."""
        text = pc.utf8_trim_whitespace(self._as_text(role))
        if not pc.all(pc.ascii_is_printable(text)).as_py():
            text = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, f"[{INVISIBLE}]", ""))
        if pc.any(pc.starts_with(text, "'")).as_py():
            text = pc.replace_substring_regex(text, f"^'([{re.escape(FORMULA_STARTS)}])", r"\1")
        return text

    def angles(self, axis: Axis) -> Floats:
        packed = self._options.packed_dms
        self._check_angle_unit(axis)
        if self._is_numeric(axis) and not packed:
            return self._numbers(axis)
        text = pc.utf8_trim_whitespace(self._as_text(axis))
        values = np.full(len(text), np.nan) if packed else _where_plain(text)
        if np.isnan(values).any():
            parts = pc.extract_regex(text, _PLAIN_DMS)
            d, m, s = (_floats(pc.struct_field(parts, key)) for key in "dms")
            sign = np.where(_flags(pc.equal(pc.struct_field(parts, "sign"), "-")), -1, 1)
            values = np.where(np.isnan(values), sign * (d + m / 60 + s / 3600), values)
        return self._fill(axis, values, lambda cell: parse_angle(cell, axis, packed))

    def lengths(self, role: str) -> Floats:
        """The numbers as written, in the heading's unit."""
        if self._is_numeric(role):
            return self._numbers(role)
        text = pc.utf8_trim_whitespace(self._as_text(role))
        values, mark = _where_plain(text), self._decimal_mark(role)
        if mark != ".":
            values[_flags(pc.match_substring_regex(text, _POINT_OR_THOUSANDS))] = np.nan

        def parse(cell: str) -> float:
            missing = role == "height" and visible(cell).lower() in _NO_HEIGHT_WORDS
            return np.nan if missing else parse_length(cell, mark)

        return self._fill(role, values, parse)

    def heights_m(self) -> Floats:
        values = self.lengths("height")
        values[np.isin(np.trunc(values), _NO_HEIGHT_VALUES)] = np.nan
        return values * (self.unit_m("height") or 1.0)

    def unit_m(self, role: str) -> float | None:
        return UNITS_M.get(self._layout.unit(role))

    def refuse(self, role: str, bad: Bools, complaint: str) -> None:
        for row in np.flatnonzero(bad):
            self._report(role, int(row), complaint)

    def looks_packed(self) -> bool:
        """Whether so many decimal angles also read as DDD.MMSS that chance is no explanation."""
        cells = [cell for axis in ("latitude", "longitude") for cell in self._as_text(axis)[:200].to_pylist()]
        fractions = {match[1] for cell in cells if (match := re.search(r"^\S+[.,]([0-9]{4,}[1-9])0*$", cell))}
        return len(fractions) >= 14 and all(digits[0] < "6" and digits[2] < "6" for digits in fractions)

    def _check_angle_unit(self, axis: Axis) -> None:
        unit, heading = self._layout.unit(axis), self._layout.headings[self._layout.roles[axis]]
        where = f"{self._table.problems.label}: the heading {heading!r}"
        if re.search("gon|grad|rad|^(s|w|south|west)$|positivewest|westpositive", unit):
            raise InputError(f"{where} is not in degrees north or east. Convert the column, and its heading.")
        packed = "mmss" in unit or "packed" in heading.lower()
        if (packed or unit == "dms") and not self._options.packed_dms:
            bare = pc.match_substring_regex(self._as_text(axis), r"^\s*-?[0-9]+[.,][0-9]+\s*$")
            if pc.any(bare).as_py():
                raise InputError(f"{where} suggests packed angles. Add --packed-dms, or correct the heading.")

    def _decimal_mark(self, role: str) -> str | None:
        """The mark that settles 1,234 and 1.234 in this column, or None where the file leaves it open."""
        if self._options.decimal:
            return {"point": ".", "comma": ","}[self._options.decimal]
        text = self._as_text(role)
        marks = self._marks_proven.get(role) or set().union(*self._marks_proven.values())
        if not pc.any(pc.match_substring(text, ",")).as_py():
            # A lone 1.234 is a thousand only in a file whose other numbers have decimal commas.
            return None if marks == {","} else "."
        grouped = pc.match_substring_regex(text, r",.*\.|,.*,")
        if marks == {","} or (marks == {"."} and pc.any(grouped).as_py()):
            return next(iter(marks))
        return None

    @cached_property
    def _marks_proven(self) -> dict[str, set[str]]:
        """For each column of numbers, the decimal marks of its first cells that can be read one way only."""
        proven: dict[str, set[str]] = {}
        for role in self._layout.roles.keys() - {"name", "parcel", "zone"}:
            cells = [] if self._is_numeric(role) else self._as_text(role)[:2000].to_pylist()
            if role in ("latitude", "longitude"):
                proven[role] = {mark for cell in cells for mark in ".," if mark in plain_numerals(cell)}
            else:
                proven[role] = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
        return proven

    def _fill(self, role: str, values: Floats, parse: Callable[[str], float]) -> Floats:
        """Parse the cells that the bulk reading left as NaN."""
        for row, cell in _cells_at(self._as_text(role), np.flatnonzero(np.isnan(values)), f"Reading {role}"):
            try:
                values[row] = parse(cell)
            except CellError as error:
                self._report(role, row, str(error), cell)
        progress.tick(f"Reading {role}", len(values), len(values))
        return values

    def _numbers(self, role: str) -> Floats:
        column = self._table.columns[self._layout.roles[role]]
        if role != "height" and column.type in (pa.float16(), pa.float32()):
            self._layout.notes.append(f"{self._table.problems.label}: {role} is 32-bit, good to about a metre only.")
        values = _floats(column)
        self.refuse(
            role, np.isinf(values) if role == "height" else ~np.isfinite(values), "is not a number. Fill it in."
        )
        return np.where(np.isinf(values), np.nan, values)

    def _report(self, role: str, row: int, complaint: str, cell: str | None = None) -> None:
        index = self._layout.roles[role]
        if cell is None:
            value = self._table.columns[index][row].as_py()
            cell = "" if value is None else str(value)
        message = (
            f"{role} {cell[:60]!r} {complaint}" if visible(cell) else f"{role} is empty. Fill it in or remove the row."
        )
        self._table.problems.add(self._table.lines[row], message)

    def _is_numeric(self, role: str) -> bool:
        kind = self._table.columns[self._layout.roles[role]].type
        return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))

    def _as_text(self, role: str) -> Column:
        try:
            return pc.fill_null(pc.cast(self._table.columns[self._layout.roles[role]], pa.string()), "")
        except pa.ArrowException:
            raise InputError(f"{self._table.problems.label}: the {role} column is neither text nor numbers.") from None


def _cells_at(text: Column, rows: Ints, activity: str) -> Iterator[tuple[int, str]]:
    for start in range(0, len(rows), _CHUNK_ROWS):
        progress.tick(activity, start, len(rows))
        chunk = rows[start : start + _CHUNK_ROWS]
        window = text[chunk[0] : chunk[-1] + 1]  # taking from the whole column would copy it every time
        yield from zip(chunk.tolist(), window.take(chunk - chunk[0]).to_pylist(), strict=True)


def _where_plain(text: Column) -> Floats:
    return _floats(pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None))


def _floats(column: Column) -> Floats:
    return np.array(pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=float)


def _flags(column: Column) -> Bools:
    return np.asarray(pc.fill_null(column, False).to_numpy(zero_copy_only=False), dtype=bool)
