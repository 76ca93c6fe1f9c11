"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from datumgrid.errors import InputError
from datumgrid.files import check_bytes
from datumgrid.io.points import limits
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table


def recognises(content: Content) -> bool:
    return content.data.startswith(b"PAR1\x15")


def read(content: Content) -> Table:
    with _readable(content):
        file = pq.ParquetFile(pa.BufferReader(content.data))
        metadata = file.metadata
        limits.check_rows(content.label, metadata.num_rows)
        groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
        check_bytes(content.label, sum(group.total_byte_size for group in groups))
        return _table(content, file.read(), 0)


def read_blocks(content: Content) -> Iterator[Table]:
    with _readable(content):
        file = pq.ParquetFile(content.file or pa.BufferReader(content.data), buffer_size=1 << 20)
        before = 0
        for batch in file.iter_batches(limits.BLOCK_ROWS):
            yield _table(content, pa.table(batch), before)
            before += len(batch)


def _table(content: Content, table: pa.Table, before: int) -> Table:
    table.validate(full=True)
    layout = content.finder.match_names(table.column_names)
    return Table(layout, list(table.columns), before + np.arange(1, len(table) + 1), Problems(content.label, "row"))


@contextmanager
def _readable(content: Content) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{content.label}: not a readable Parquet file ({error}). Export it again.") from None
