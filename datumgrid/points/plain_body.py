"""Arrow's CSV reader, for the rows of a large file in which nothing needs a closer look."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from datumgrid import progress
from datumgrid.points import limits
from datumgrid.points.layout import Layout
from datumgrid.points.table import Column


def read_plain_body(text: bytes, start: int, separator: str, layout: Layout) -> list[Column]:
    """The columns, if each line from `start` on is one full row of a point. Otherwise an empty list."""
    names, stop = [str(index) for index in range(len(layout.headings))], len(text)
    while stop > start + 1 and text[stop - 1] in b"\r\n" and text[stop - 2] in b"\r\n":  # empty lines at the end
        stop -= 1
    if len(names) > limits.MAX_COLUMNS or text.startswith("\ufeff".encode(), start):
        return []
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[start:stop]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return []
    columns: list[Column] = table.columns
    progress.tick("Reading rows", len(table))
    key = layout.coordinates[0]
    doubts = [
        (columns[0], r"^(?:[\pZ\pC#%/`]|[-=*_+|]{2})"),  # a comment or a rule
        (columns[key], r"^[^0-9]*$"),  # an empty row
        *((column, r"^ |[\r\n]") for column in columns),  # a quote after a space, or a row on several lines
    ]
    repeats_header = any(
        pc.any(pc.is_in(columns[key], pa.array(row[key : key + 1], pa.string()))).as_py() for row in layout.header
    )
    if repeats_header or any(pc.any(pc.match_substring_regex(*doubt)).as_py() for doubt in doubts):
        return []
    return columns
