"""A table as found in a file: cells still text, each row knowing its line."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.geodesy.dates import DateColumn
from datumgrid.io.points import limits
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.problems import Problems

Column: TypeAlias = Any  # an Arrow array, chunked or not
SAMPLE_ROWS = 1_000
HEAD_ROWS = 2_000
_CHUNK_ROWS = 2_000  # holding more rows at once only slows the garbage collector
_TOTALS = ("total", "sum", "average", "mean", "รวม")


@dataclass
class Overview:
    """What is known of a whole file before any of its blocks is parsed, so that all of them are read alike.

    A file of one block needs none, since its table is the whole of it.
    """

    head: list[Column] = field(default_factory=list)  # its first rows
    telling_cells: list[Column] = field(default_factory=list)  # of each column
    remarks: tuple[str, ...] = ()
    dates: dict[int, DateColumn] = field(default_factory=dict)  # how each column of dates is written
    samples: dict[Any, Any] = field(default_factory=dict)  # what has been worked out from the first rows


@dataclass
class Table:
    """A file's cells in columns, with their layout and the line of each row."""

    layout: Layout
    columns: list[Column]  # text, except where a Parquet file or a data frame had another type
    lines: Ints
    problems: Problems
    typed: dict[int, Column] = field(default_factory=dict)  # a workbook's numeric columns, to pass through as such
    breaks: list[int] = field(default_factory=list)  # lines after which a second table may start
    may_have_slid: bool = False  # whether a separator within a value could pass unseen
    overview: Overview = field(default_factory=Overview)
    before: int = 0  # the file's rows in earlier blocks

    def text(self, index: int, rows: int | None = None) -> Column:
        """Return a column, or the file's first rows of it, as trimmed text. A column with no text form is empty."""
        head = self.overview.head
        return as_text((head if rows and index < len(head) else self.columns)[index][:rows])

    def overall(self, index: int) -> Column:
        """Return the cells by which to judge a column as a whole: all of it, or what stands for it in a large file."""
        telling = self.overview.telling_cells
        return telling[index] if index < len(telling) else self.text(index)

    def sample(self, index: int) -> list[str]:
        """Return the first cells of a column, with ASCII digits and signs."""
        if index not in self.overview.samples:
            self.overview.samples[index] = [plain_numerals(cell) for cell in self.text(index, SAMPLE_ROWS).to_pylist()]
        return list(self.overview.samples[index])

    def matches(self, index: int, pattern: re.Pattern[str]) -> list[re.Match[str] | None]:
        """Return whether each cell of the sample that is not empty matches the pattern."""
        if (index, pattern) not in self.overview.samples:
            self.overview.samples[index, pattern] = [pattern.fullmatch(cell) for cell in self.sample(index) if cell]
        return list(self.overview.samples[index, pattern])


def collect_rows(layout: Layout, rows: Iterable[tuple[int, list[str]]], problems: Problems) -> Table:
    """Gather the numbered rows of a whole file, each as wide as the header, into columns."""
    table = Table(layout, *in_columns(layout, rows), problems)
    check_no_totals(table)
    return table


def in_columns(layout: Layout, rows: Iterable[tuple[int, list[str]]]) -> tuple[list[Column], Ints]:
    """Return the columns, and each row's line."""
    if len(layout.headings) > limits.MAX_COLUMNS:
        raise layout.refusal(f"it has over {limits.MAX_COLUMNS:,} columns. Remove those not needed.")
    chunks: list[list[Column]] = [[] for _ in layout.headings]
    lines: list[Ints] = [np.empty(0, np.int64)]
    remaining = iter(rows)
    while batch := list(islice(remaining, _CHUNK_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers, np.int64))
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines)


def check_no_totals(table: Table, is_alone: bool = True) -> None:
    """Refuse a last row that is a spreadsheet's totals."""
    if len(table.lines) > is_alone and (label := table.columns[0][-1].as_py()).strip(" :").lower() in _TOTALS:
        table.problems.add(table.lines[-1], f"a row headed {label!r} is not a point. Remove it.")


def as_text(column: Column) -> Column:
    """Return a column as trimmed text. One with no text form is empty."""
    try:
        return trimmed(pc.fill_null(pc.cast(column, pa.string()), ""))
    except pa.ArrowException:
        return pa.repeat("", len(column))


def trimmed(text: Column) -> Column:
    return pc.utf8_trim_whitespace(text)


def holds(text: Column, pattern: str) -> bool:
    """Return whether any cell matches a regular expression."""
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def as_floats(column: Column) -> Floats:
    return np.array(pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=float)


def matching(text: Column, pattern: str) -> Bools:
    """Return whether each cell matches a regular expression."""
    return np.asarray(pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False), dtype=bool)


def plain_numbers(text: Column) -> Floats:
    """Return the cells that are plain decimal numbers, and NaN for the rest."""
    if not joined(text).translate(None, delete=b"-.0123456789"):
        with suppress(pa.ArrowInvalid):
            return as_floats(text)
    plain = pc.match_substring_regex(text, r"^-?[0-9]{1,15}(\.[0-9]{1,30})?$")
    return as_floats(pc.if_else(plain, text, None))


def joined(text: Column, separator: str = "") -> bytes:
    """Return the bytes of all the cells, none of which may be null."""
    cells = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return bytes(pc.binary_join(pa.ListArray.from_arrays([0, len(cells)], cells), separator)[0].as_buffer())


def holds_any_of(text: Column, letters: str) -> bool:
    """Return whether any cell holds one of these letters. This is many times quicker than `holds`."""
    whole = joined(text).decode()
    return any(letter in whole for letter in letters)
