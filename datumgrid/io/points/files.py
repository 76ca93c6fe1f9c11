"""Reading a point file: whole, or in blocks so that memory does not grow with it."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

from datumgrid import progress
from datumgrid.errors import InputError, ReadAgain
from datumgrid.files import STANDARD_INPUT, check_bytes, opened, read_bytes, read_up_to_limit
from datumgrid.findings import Finding
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import finder_for
from datumgrid.io.points.evidence import Evidence
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.extract.kinds import FILE_KINDS
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points, points_of
from datumgrid.io.points.table import HEAD_ROWS, Table

_T = TypeVar("_T")


def read_points(path: str | Path, options: ReadOptions, crs: str | None = None) -> Points:
    return parse_points(_label(path), read_bytes(path), options, crs)


def parse_points(label: str, data: bytes, options: ReadOptions, crs: str | None = None) -> Points:
    """Read the points in a file's bytes. `crs` is the one that the user has named for the file, if any."""
    with _unpacked(label, io.BytesIO(data)) as file:
        content = Content(label, _all_of(label, file), options, finder_for(label, options, crs))
    (points,) = _points_in(content, iter([_kind_of(content).read(content)]), crs)
    return points


def with_blocks(
    path: str | Path, options: ReadOptions, crs: str | None, use: Callable[[Iterator[Points], Evidence], _T]
) -> _T:
    """Pass a file's points to `use`, a block at a time.

    If a later block changes how the file must be read, which is rare, `use` is called afresh.
    """
    label, evidence = _label(path), Evidence()
    with opened(path) as packed, _unpacked(label, packed) as file:
        while True:
            file.seek(0)
            content = Content(label, file.read(limits.BLOCK_BYTES), options, finder_for(label, options, crs), evidence)
            content.rest = file if len(content.data) == limits.BLOCK_BYTES else None
            evidence.has_more_blocks = content.rest is not None
            try:
                return use(_points_in(content, _tables_in(content), crs), evidence)
            except ReadAgain:
                progress.step("Reading the file again, as a later row changes how the first ones are read")
                evidence.start_again()


def _tables_in(content: Content) -> Iterator[Table]:
    kind = _kind_of(content)
    if hasattr(kind, "read_blocks"):
        yield from kind.read_blocks(content)
        return
    if file := content.rest:
        file.seek(0)
        content = replace(content, data=_all_of(content.label, file), rest=None)
    yield _kind_of(content).read(content)


def _points_in(content: Content, tables: Iterator[Table], crs: str | None) -> Iterator[Points]:
    before, first, findings = 0, None, list[Finding]()
    for table in tables:
        if not len(table.lines):
            table.problems.raise_if_any()
            findings += table.layout.findings
            continue
        if first is None:
            table.head = [column[:HEAD_ROWS] for column in table.columns]
            first = table.head, table.samples
        table.head, table.samples = first
        table.layout = replace(
            table.layout, findings=[*content.findings, *table.layout.findings], evidence=content.evidence
        )
        content.evidence.block += before > 0
        yield replace(points_of(table, content.options, crs), before=before)
        before += len(table.lines)
    if not before:
        raise InputError(
            " ".join([f"{content.label}: the file holds no points. Export it again.", *map(str, findings)])
        )
    for refusal in content.evidence.carried.refusals.values():
        raise refusal
    content.evidence.gather(findings)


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
