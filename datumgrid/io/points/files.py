"""Reading a point file: whole, or in blocks so that memory does not grow with it."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, cast

from datumgrid.cores import one_ahead
from datumgrid.errors import InputError
from datumgrid.files import STANDARD_INPUT, check_bytes, opened, read_bytes, read_up_to_limit
from datumgrid.findings import Finding
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import HeaderFinder, finder_for
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.extract.kinds import FILE_KINDS
from datumgrid.io.points.extract.slid_rows import check_nothing_slid
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.overview import overview_of
from datumgrid.io.points.parse.points import Points, points_of
from datumgrid.io.points.table import Overview, Table
from datumgrid.io.points.totals import Totals


class NoPointsError(InputError):
    """A table has its headings, and no rows."""


def read_points(path: str | Path, options: ReadOptions, crs: str | None = None) -> Points:
    return parse_points(_label(path), read_bytes(path), options, crs)


def parse_points(label: str, data: bytes, options: ReadOptions, crs: str | None = None) -> Points:
    """Read the points in a file's bytes. `crs` is the one that the user has named for the file, if any."""
    content = content_of(label, data, options, finder_for(label, options, crs))
    (points,) = PointFile(content, crs, is_whole=True).blocks(Totals())
    return points


def content_of(label: str, data: bytes, options: ReadOptions, finder: HeaderFinder) -> Content:
    """Return a whole file, unpacked."""
    with _unpacked(label, io.BytesIO(data)) as file:
        return Content(label, _all_of(label, file), options, finder)


def read_table(content: Content) -> Table:
    """Return the cells of a whole file, of whatever kind it is."""
    return cast(Table, _kind_of(content).read(content))


@contextmanager
def open_points(path: str | Path, options: ReadOptions, crs: str | None) -> Iterator["PointFile"]:
    """Open a file of any size, to be read in blocks."""
    label = _label(path)
    with opened(path) as packed, _unpacked(label, packed) as file:
        start = file.read(limits.BLOCK_BYTES)
        is_large = len(start) == limits.BLOCK_BYTES
        content = Content(label, start, options, finder_for(label, options, crs), file if is_large else None)
        if is_large and not hasattr(_kind_of(content), "read_blocks"):
            file.seek(0)
            content = replace(content, data=_all_of(label, file), file=None)
        yield PointFile(content, crs, is_whole=not hasattr(_kind_of(content), "read_blocks"))


class PointFile:
    """A file of points. If it has several blocks, it is looked through first, to decide how all of them are read."""

    def __init__(self, content: Content, crs: str | None, is_whole: bool) -> None:
        self._content = content
        self._crs = crs
        self._kind = _kind_of(content)
        tables = iter([self._kind.read(content)]) if is_whole else self._kind.read_blocks(content)
        first_two = list(islice(tables, 2))
        self.is_one_block = len(first_two) < 2
        self._only_table = first_two if self.is_one_block else None
        self._overview = Overview() if self.is_one_block else overview_of(chain(first_two, one_ahead(tables)))

    def blocks(self, totals: Totals) -> Iterator[Points]:
        """Yield the points, a block at a time. What their checks add up goes into `totals`."""
        content = self._content
        before = 0
        of_empty_blocks: list[Finding] = []
        for table in self._kind.read_blocks(content) if self._only_table is None else self._only_table:
            layout = table.layout
            if table.may_have_slid:
                check_nothing_slid(table)
            if not len(table.lines):
                table.problems.raise_if_any()
                of_empty_blocks += layout.findings
                continue
            findings = [*content.findings, *layout.findings]
            layout = replace(layout, findings=findings, totals=totals, remarks=self._overview.remarks or layout.remarks)
            table = replace(table, layout=layout, overview=self._overview, before=before)
            yield points_of(table, content.options, self._crs)
            before += len(table.lines)
        if not before:
            refusal = f"{content.label}: the file holds no points. Export it again."
            raise NoPointsError(" ".join([refusal, *map(str, of_empty_blocks)]))
        totals.gather(of_empty_blocks)


def _kind_of(content: Content) -> Any:
    return next(kind for kind in FILE_KINDS if kind.recognises(content))


def _label(path: str | Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def _all_of(label: str, file: BinaryIO) -> bytes:
    data = read_up_to_limit(file)
    check_bytes(label, len(data))
    return data


@contextmanager
def _unpacked(label: str, file: BinaryIO) -> Iterator[BinaryIO]:
    is_packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{label}: the gzip file is damaged ({error}). Copy it again.") from None
