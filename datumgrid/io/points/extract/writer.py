"""Writing a table of points as CSV, tab-separated text, a workbook or Parquet."""

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from datumgrid.arrays import Floats
from datumgrid.cores import one_ahead
from datumgrid.errors import InputError
from datumgrid.files import replacing, spool, start_flushing
from datumgrid.io.points.cell_text import FORMULA_STARTS
from datumgrid.io.points.table import Column, holds, holds_any_of, joined

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".tab": "\t"}
SUFFIXES = (*_SEPARATORS, ".xlsx", ".parquet")
_CHUNK_ROWS = 50_000
_EXCEL_ROWS = 1_048_575
_EXCEL_CELL_CHARACTERS = 32_767
_FORMULA = rf"^\s*[{re.escape(FORMULA_STARTS)}]"
_SIGNED_NUMBER = r"^\s*[+-]([0-9.,][0-9.,:°'\" ]*([eE][+-]?[0-9]+)?)?$"


@dataclass(frozen=True)
class OutputColumn:
    """A column to write, with the decimals of its numbers."""

    heading: str
    values: Column  # an Arrow array or, with `decimals`, a NumPy one in which NaN is an empty cell
    decimals: int | None = None

    def arrow(self) -> Column:
        if self.decimals is None:
            return self.values
        return pa.array(np.round(self.values, self.decimals) + 0.0, from_pandas=True)


Blocks = Iterable[Sequence[OutputColumn]]  # the same columns, some rows at a time


def write_table(path: Path, blocks: Blocks) -> None:
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            _write_workbook(scratch, blocks)
        elif suffix == ".parquet":
            _write_parquet(scratch, blocks)
        else:
            with scratch.open("w+b") as file, closing(one_ahead(delimited(blocks, _SEPARATORS[suffix]))) as texts:
                write_marked(file, texts)


def write_stream(stream: BinaryIO, blocks: Blocks) -> None:
    """Write blocks to a stream as CSV. Nothing goes out until the last block has been made."""
    with spool() as held:
        for text in delimited(blocks, ","):
            held.write(text)
        held.seek(0)
        shutil.copyfileobj(held, stream)
    stream.flush()


def write_marked(file: BinaryIO, texts: Iterator[bytes]) -> None:
    """Write CSV, with a byte-order mark if it is not ASCII. Without the mark, Excel garbles Thai names."""
    is_marked = False
    for text in texts:
        if not (is_marked or text.isascii()):
            is_marked = True
            with spool() as earlier:
                file.seek(0)
                shutil.copyfileobj(file, earlier)
                file.seek(earlier.seek(0))
                file.write(codecs.BOM_UTF8)
                shutil.copyfileobj(earlier, file)
        file.write(text)
        start_flushing(file)


def delimited(blocks: Blocks, separator: str) -> Iterator[bytes]:
    for number, columns in enumerate(blocks):
        if number == 0:
            headings = _as_cells(pa.array([column.heading for column in columns]), separator)
            yield (separator.join(headings.to_pylist()) + "\n").encode()
        for rows in _chunks(len(columns[0].values), _CHUNK_ROWS):
            cells = [
                _as_cells(c.values[rows], separator) if c.decimals is None else fixed(c.values[rows], c.decimals)
                for c in columns
            ]
            yield _lines(cells, separator)


def _lines(cells: list[Column], separator: str) -> bytes:
    """Join columns of finished cells into lines."""
    table = pa.table(cells, names=[""] * len(cells))
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    text = pa.BufferOutputStream()
    try:
        pyarrow.csv.write_csv(table, text, options)
    except pa.ArrowInvalid:  # Arrow quotes all text or none, and some of these cells have their own quotes
        return joined(pc.binary_join_element_wise(*cells, separator), "\n") + b"\n"
    return bytes(text.getvalue())


def _chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


def _as_text(column: Column) -> Column:
    try:
        return pc.fill_null(pc.cast(column, pa.string()), "")
    except pa.ArrowException:  # lists, structs and raw bytes from Parquet
        return pa.array(["" if value is None else str(value) for value in column.to_pylist()], pa.string())


def _as_cells(column: Column, separator: str) -> Column:
    """Return text that a spreadsheet will not run as a formula, quoted where our own reader would need that."""
    text = _as_text(column)
    first_letters = pc.unique(pc.utf8_slice_codeunits(text, 0, 1))
    starts_oddly = holds(first_letters, rf"[\s#%/`{re.escape(FORMULA_STARTS)}]")
    if not starts_oddly and not holds_any_of(text, f'"\r\n{separator}'):
        return text
    formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _SIGNED_NUMBER))
    text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    awkward = pc.match_substring_regex(text, rf'["\r\n{separator}]|^[\s#%/`]')
    if pc.any(awkward).as_py():
        text = pc.if_else(
            awkward, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text
        )
    return text


def fixed(values: Floats, decimals: int) -> Column:
    """Format numbers with a fixed count of decimals. NaN is an empty cell."""
    is_missing = np.isnan(values)
    steps = np.rint(np.abs(np.where(is_missing, 0, values)) * 10**decimals).astype(np.int64)
    digits = pc.ascii_lpad(pa.array(steps).cast(pa.string()), decimals + 1, "0")
    text = pc.binary_replace_slice(digits, -decimals, -decimals, ".")
    is_negative = (values < 0) & (steps > 0)
    if is_negative.any():
        text = pc.if_else(is_negative, pc.binary_replace_slice(text, 0, 0, "-"), text)
    return pc.if_else(is_missing, "", text) if is_missing.any() else text


def _write_parquet(path: Path, blocks: Blocks) -> None:
    import pyarrow.parquet as pq

    tables = (pa.table([c.arrow() for c in columns], names=[c.heading for c in columns]) for columns in blocks)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as file:
        for table in chain([first], tables):
            file.write_table(table)


def _write_workbook(path: Path, blocks: Blocks) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet("points")
        written = 0
        sheet.freeze_panes(1, 1)
        for columns in blocks:
            if written + len(columns[0].values) > _EXCEL_ROWS:
                raise InputError(
                    f"The points are more than a worksheet holds ({_EXCEL_ROWS:,}). Write .csv or .parquet."
                )
            for index, column in enumerate([] if written else columns):
                style = book.add_format({"num_format": "0." + "0" * column.decimals}) if column.decimals else None
                sheet.set_column(index, index, max(17, len(column.heading) + 2), style)
                sheet.write_string(0, index, column.heading)
            _write_rows(sheet, columns, written + 1)
            written += len(columns[0].values)


def _write_rows(sheet: Any, columns: Sequence[OutputColumn], first_row: int) -> None:
    arrays = [column.arrow() for column in columns]
    numeric = [pa.types.is_floating(array.type) or pa.types.is_integer(array.type) for array in arrays]
    for rows in _chunks(len(arrays[0]), 10_000):
        cells = [
            (a[rows] if plain else _as_text(a[rows])).to_pylist() for a, plain in zip(arrays, numeric, strict=True)
        ]
        for row, values in enumerate(zip(*cells, strict=True), first_row + rows.start):
            for index, value in enumerate(values):
                if isinstance(value, float | int) and abs(value) < 1e15:
                    sheet.write_number(row, index, value)
                elif value is not None and len(str(value)) > _EXCEL_CELL_CHARACTERS:
                    raise InputError(f"A cell of {columns[index].heading} is too long for Excel. Write .csv.")
                elif value and value == value:  # NaN is an empty cell
                    sheet.write_string(row, index, str(value))
