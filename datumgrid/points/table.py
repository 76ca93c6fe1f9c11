"""A table as found in a file: cells still text, each row knowing its line."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from datumgrid import progress
from datumgrid.arrays import Ints
from datumgrid.errors import MOST_LISTED, InputError, list_problems
from datumgrid.points import limits
from datumgrid.points.headers import Layout

Column: TypeAlias = Any  # an Arrow array, chunked or not
_CHUNK_ROWS = 2_000  # more rows alive at once only feed the garbage collector
_TOTALS = ("total", "sum", "average", "mean", "รวม")


@dataclass
class Problems:
    """The bad rows of one file, so that they can be reported together."""

    label: str
    place: str = "line"
    found: list[tuple[int, str]] = field(default_factory=list)
    total: int = 0

    def add(self, line: int, message: str) -> None:
        self.total += 1
        if len(self.found) < 10 * MOST_LISTED:
            self.found.append((int(line), message))

    def raise_if_any(self) -> None:
        if self.found:
            ordered = sorted(self.found, key=lambda problem: problem[0])
            lines = [f"{self.label}, {self.place} {line}: {message}" for line, message in ordered]
            raise InputError(list_problems(lines, self.total))


@dataclass
class Table:
    layout: Layout
    columns: list[Column]  # text, except where a Parquet file or a data frame had another type
    lines: Ints
    problems: Problems
    typed: dict[int, Column] = field(default_factory=dict)  # a workbook's numeric columns, to pass through as such


def collect_rows(layout: Layout, rows: Iterable[tuple[int, list[str]]], problems: Problems) -> Table:
    """Gather numbered rows, each as wide as the header, into columns."""
    if len(layout.headings) > limits.MAX_COLUMNS:
        raise InputError(f"{problems.label}: it has over {limits.MAX_COLUMNS:,} columns. Remove those not needed.")
    chunks: list[list[Column]] = [[] for _ in layout.headings]
    lines: list[Ints] = [np.empty(0, np.int32)]
    remaining, count = iter(rows), 0
    while batch := list(islice(remaining, _CHUNK_ROWS)):
        progress.tick("Reading rows", count)
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers, np.int32))
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
        count += len(batch)
    return text_table(
        layout, [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines), problems
    )


def text_table(layout: Layout, columns: list[Column], lines: Ints, problems: Problems) -> Table:
    """A table of these columns, minding the two rows that are no points: units at the top and totals at the foot."""
    if len(lines) and layout.take_units([column[0].as_py() for column in columns]):
        columns, lines = [column[1:] for column in columns], lines[1:]
    if len(lines) > 1 and (label := columns[0][-1].as_py()).strip(" :").lower() in _TOTALS:
        problems.add(lines[-1], f"a row headed {label!r} is not a point. Remove it.")
    return Table(layout, columns, lines, problems)
