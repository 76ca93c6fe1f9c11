"""Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from datumgrid.errors import InputError
from datumgrid.files import check_bytes
from datumgrid.points import limits
from datumgrid.points.content import Content
from datumgrid.points.table import Problems, Table


def recognises(content: Content) -> bool:
    return content.data.startswith(b"PAR1\x15")


def read(content: Content) -> Table:
    finder = content.finder
    try:
        file = pq.ParquetFile(pa.BufferReader(content.data))
        metadata = file.metadata
        limits.check_rows(finder.label, metadata.num_rows)
        groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
        check_bytes(finder.label, sum(group.total_byte_size for group in groups))
        table = file.read()
        table.validate(full=True)
        headings = table.column_names
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{finder.label}: not a readable Parquet file ({error}). Export it again.") from None
    layout = finder.match_names(headings)
    return Table(layout, list(table.columns), np.arange(1, table.num_rows + 1), Problems(finder.label, "row"))
