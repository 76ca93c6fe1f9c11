"""Splitting a block of text in which every line is a plain row of points, all at once."""

import codecs
import string

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.extract.text_rows import SPACES
from datumgrid.io.points.limits import count_lines
from datumgrid.io.points.table import Column, holds, holds_any_of, trimmed
from datumgrid.names import INVISIBLE

_COMMENT_OR_RULE = r"^[\s\pZ\pC]*(?:[#%/`]|[-=*_+|]{2})"
_ORDINARY = (string.ascii_letters + string.digits + "+-._ \t\r\n").encode()  # text of only these needs no search
_UNUSUAL_SPACE = r'["\x00-\x08\x0b\x0c\x0e-\x1f\x{85}]|[^\PZ ]'


def plain_columns(text: bytes, separator: str, layout: Layout, width: int) -> list[Column] | None:
    """Return a block's columns, or None if any of its lines needs a closer look. A whole row has `width` cells."""
    has_odd_line_end = not text.endswith(b"\n") or (b"\r" in text and text.count(b"\r") != text.count(b"\r\n"))
    if has_odd_line_end or text.startswith(codecs.BOM_UTF8):
        return None
    columns = _between_spaces(text, width) if separator == SPACES else _between_separators(text, separator, width)
    if columns is None or not _holds_only_points(columns, separator, layout):
        return None
    return columns + [pa.repeat("", len(columns[0]))] * (len(layout.headings) - width)


def _between_separators(text: bytes, separator: str, width: int) -> list[Column] | None:
    has_spaces = b" " in text and (text.startswith(b" ") or b"\n " in text or f"{separator} ".encode() in text)
    if has_spaces and b'"' in text:  # Arrow takes a quote after a space for text
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text)),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if len(table) != count_lines(text) or "\n" in columns[-1][-1].as_py():  # a quoted cell runs over its line's end
        return None
    return [pc.utf8_ltrim(column, " ") for column in columns] if has_spaces else columns


def _between_spaces(text: bytes, width: int) -> list[Column] | None:
    block = pa.array([text[:-1]]).cast(pa.string())
    if text.translate(None, delete=_ORDINARY) and holds(block, _UNUSUAL_SPACE):
        return None
    rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(pc.split_pattern(block, "\n").flatten()))
    if not pc.all(pc.equal(pc.list_value_length(rows), width)).as_py():
        return None
    cells = rows.flatten()
    return [cells.take(np.arange(index, len(cells), width)) for index in range(width)]


def _holds_only_points(columns: list[Column], separator: str, layout: Layout) -> bool:
    """Return whether no row is a comment, is empty, repeats the header, or may have an angle in several words."""
    if not pc.all(pc.ascii_is_alnum(columns[0])).as_py() and holds(columns[0], _COMMENT_OR_RULE):
        return False
    key = layout.coordinates[0]
    if separator == SPACES and not layout.header:
        return bool(pc.all(pc.match_substring(columns[key], ".")).as_py())
    headings = pa.array(["", *(row[key] for row in layout.header if key < len(row))])
    if pc.any(pc.is_in(trimmed(columns[key]), headings)).as_py():
        return False
    return not holds_any_of(columns[key], INVISIBLE)
