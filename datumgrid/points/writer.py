"""Writing a table of points as CSV, tab-separated text, a workbook or Parquet."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid import progress
from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.files import replacing
from datumgrid.points.cells import FORMULA_STARTS
from datumgrid.points.table import Column

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".tab": "\t"}
SUFFIXES = (*_SEPARATORS, ".xlsx", ".parquet")
_CHUNK_ROWS = 200_000
_EXCEL_ROWS, _EXCEL_CELL_CHARACTERS = 1_048_575, 32_767
_FORMULA = rf"^\s*[{re.escape(FORMULA_STARTS)}]"
_SIGNED_NUMBER = r"^\s*[+-]([0-9.,][0-9.,:°'\" ]*([eE][+-]?[0-9]+)?)?$"


@dataclass(frozen=True)
class OutputColumn:
    heading: str
    values: Column  # an Arrow array or, with `decimals`, a NumPy one in which NaN is an empty cell
    decimals: int | None = None

    def arrow(self) -> Column:
        if self.decimals is None:
            return self.values
        return pa.array(np.round(self.values, self.decimals) + 0.0, from_pandas=True)


def write_table(path: Path, columns: Sequence[OutputColumn]) -> None:
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            _write_workbook(scratch, columns)
        elif suffix == ".parquet":
            import pyarrow.parquet as pq

            pq.write_table(pa.table([c.arrow() for c in columns], names=[c.heading for c in columns]), scratch)
        else:
            with scratch.open("wb") as file:
                # Without the mark, Excel reads UTF-8 in the local code page and garbles Thai names.
                file.write(b"" if all(map(_is_ascii, columns)) else codecs.BOM_UTF8)
                write_delimited(file, columns, _SEPARATORS[suffix])


def write_delimited(stream: BinaryIO, columns: Sequence[OutputColumn], separator: str = ",") -> None:
    headings = _as_cells(pa.array([column.heading for column in columns]), separator)
    stream.write((separator.join(headings.to_pylist()) + "\n").encode())
    for rows in _chunks(len(columns[0].values), _CHUNK_ROWS):
        cells = [
            _as_cells(c.values[rows], separator) if c.decimals is None else fixed(c.values[rows], c.decimals)
            for c in columns
        ]
        lines = pc.binary_join_element_wise(*cells, separator)
        stream.write(("\n".join(lines.to_pylist()) + "\n").encode())


def _chunks(count: int, size: int) -> Iterator[slice]:
    for start in range(0, count, size):
        progress.tick("Writing rows", start, count)
        yield slice(start, start + size)


def _as_text(column: Column) -> Column:
    try:
        return pc.fill_null(pc.cast(column, pa.string()), "")
    except pa.ArrowException:  # lists, structs and raw bytes from Parquet
        return pa.array(["" if value is None else str(value) for value in column.to_pylist()], pa.string())


def _is_ascii(column: OutputColumn) -> bool:
    if not column.heading.isascii():
        return False
    return column.decimals is not None or bool(pc.all(pc.string_is_ascii(_as_text(column.values))).as_py())


def _as_cells(column: Column, separator: str) -> Column:
    """Text that a spreadsheet will not run as a formula, quoted where our own reader would stumble."""
    text = _as_text(column)
    formula = pc.match_substring_regex(text, _FORMULA)
    if pc.any(formula).as_py():
        formula = pc.and_not(formula, pc.match_substring_regex(text, _SIGNED_NUMBER))
        text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    awkward = pc.match_substring_regex(text, rf'["\r\n{separator}]|^[\s#%/`]')
    if pc.any(awkward).as_py():
        text = pc.if_else(
            awkward, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text
        )
    return text


def fixed(values: Floats, decimals: int) -> Column:
    """Numbers with a fixed count of decimals, formatted in bulk."""
    missing = np.isnan(values)
    steps = np.rint(np.abs(np.where(missing, 0, values)) * 10**decimals).astype(np.int64)
    whole, fraction = (pc.cast(pa.array(part), pa.string()) for part in np.divmod(steps, 10**decimals))
    sign = pc.if_else(pa.array((values < 0) & (steps > 0)), "-", "")
    text = pc.binary_join_element_wise(sign, whole, ".", pc.utf8_lpad(fraction, decimals, "0"), "")
    return pc.if_else(pa.array(missing), "", text)


def _write_workbook(path: Path, columns: Sequence[OutputColumn]) -> None:
    import xlsxwriter

    count = len(columns[0].values)
    if count > _EXCEL_ROWS:
        raise InputError(f"{count:,} points are more than a worksheet holds ({_EXCEL_ROWS:,}). Write .csv or .parquet.")
    arrays = [column.arrow() for column in columns]
    numeric = [pa.types.is_floating(array.type) or pa.types.is_integer(array.type) for array in arrays]
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet("points")
        sheet.freeze_panes(1, 1)
        styles = [book.add_format({"num_format": "0." + "0" * c.decimals}) if c.decimals else None for c in columns]
        for index, column in enumerate(columns):
            sheet.set_column(index, index, max(17, len(column.heading) + 2))
            sheet.write_string(0, index, column.heading)
        for rows in _chunks(count, 10_000):
            cells = [
                (a[rows] if plain else _as_text(a[rows])).to_pylist() for a, plain in zip(arrays, numeric, strict=True)
            ]
            for row, values in enumerate(zip(*cells, strict=True), rows.start + 1):
                for index, value in enumerate(values):
                    if isinstance(value, float | int) and abs(value) < 1e15:
                        sheet.write_number(row, index, value, styles[index])
                    elif value is not None and len(str(value)) > _EXCEL_CELL_CHARACTERS:
                        raise InputError(f"A cell of {columns[index].heading} is too long for Excel. Write .csv.")
                    elif value and value == value:  # NaN is an empty cell
                        sheet.write_string(row, index, str(value))
