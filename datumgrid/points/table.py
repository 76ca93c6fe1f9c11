"""A table as found in a file: cells still text, each row knowing its line."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from datumgrid import progress
from datumgrid.arrays import Ints
from datumgrid.errors import MOST_LISTED, InputError, list_problems
from datumgrid.points import limits
from datumgrid.points.headers import Layout

Column: TypeAlias = Any  # an Arrow array, chunked or not
_CHUNK_ROWS = 20_000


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
    first = [row for row in islice(remaining, 1) if not layout.take_units(row[1])]
    remaining = chain(first, remaining)
    while batch := list(islice(remaining, _CHUNK_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers, np.int32))
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
        count += len(batch)
        last_line, last_cells = batch[-1]
        if len(batch) == _CHUNK_ROWS:
            progress.tick("Reading rows", count)
    if count > 1 and last_cells[0].strip(" :").lower() in ("total", "sum", "average", "mean", "รวม"):
        problems.add(last_line, f"a row headed {last_cells[0]!r} is not a point. Remove it.")
    return Table(layout, [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.concatenate(lines), problems)
