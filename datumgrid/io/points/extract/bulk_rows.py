"""Splitting a block of text into cells all at once. The lines that need a closer look are set apart."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Bools, Ints
from datumgrid.io.points.arrow_text import IS_ORDINARY, between, first_bytes
from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.extract.text_rows import SPACES
from datumgrid.io.points.table import Column, matching

_NEWLINE, _RETURN, _SPACE, _TAB, _QUOTE = b'\n\r \t"'
_COMMENT_OR_RULE = r"^(?:[\s\pZ\pC]*(?:[#%/`]|[-=*_+|]{2})|[\s\pZ\pC]*$| *[^\PC\t])"
_ANOTHER_SPACE = r"[^\PZ ]|\x{85}"


@dataclass(frozen=True)
class Bulk:
    """A block of text split into columns, and which of its lines were plain enough for that."""

    columns: list[Column]  # of the plain lines
    is_plain: Bools
    lines: Column  # all of them


def split_block(text: bytes, separator: str, layout: Layout, filled: int) -> Bulk | None:
    """Split a block into cells at once.

    Returns None if its lines or cells may end at unusual bytes. `filled` is how many cells a whole row has.
    """
    data = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", np.uint8)
    if b"\r" in text and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
        return None
    if separator == SPACES and not np.isin(data[data < _SPACE], (_NEWLINE, _RETURN, _TAB)).all():
        return None
    starts, ends, firsts, line_ends = (_words if separator == SPACES else _cells)(data, ord(separator))
    line_starts, counts = np.append(0, line_ends[:-1] + 1), np.diff(firsts, append=len(starts))
    lines = pa.StringArray.from_buffers(
        len(counts), pa.py_buffer(np.append(line_starts, len(data)).astype(np.int32)), pa.py_buffer(data)
    )

    least = filled if separator == SPACES else max(layout.coordinates) + 1
    is_plain = (counts >= least) & (counts <= filled)
    is_plain[-1] &= text.endswith(b"\n")  # it may be cut short
    doubtful = np.flatnonzero(~IS_ORDINARY[data[line_starts]])
    is_plain[doubtful] &= ~matching(lines.take(doubtful), _COMMENT_OR_RULE)
    if separator == SPACES and not text.isascii():
        is_plain &= ~matching(lines, _ANOTHER_SPACE)
    if _QUOTE in text:
        is_plain[np.searchsorted(firsts, _unquote(data, starts, ends, separator), "right") - 1] = False

    rows, columns = np.flatnonzero(is_plain), []
    firsts, counts, line_ends = firsts[rows], counts[rows], line_ends[rows]
    for index in range(len(layout.headings)):
        if (has := counts > index).all():
            columns.append(between(data, starts[firsts + index], ends[firsts + index]))
        else:
            cells = np.where(has, firsts + index, 0)
            columns.append(between(data, *(np.where(has, each[cells], line_ends) for each in (starts, ends))))
    if (is_odd := _is_no_point(columns, layout, separator)).any():
        is_plain[rows[is_odd]] = False
        columns = [column.filter(~is_odd) for column in columns]
    return Bulk(columns, is_plain, lines)


def _cells(data: Ints, separator: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Return where each cell starts and ends, each line's first cell, and where each line ends."""
    ends = np.flatnonzero((data == separator) | (data == _NEWLINE))
    starts, lasts = np.append(0, ends[:-1] + 1), np.flatnonzero(data[ends] == _NEWLINE)
    line_ends, spaced = ends[lasts], np.flatnonzero(data[starts] == _SPACE)
    ends[lasts] -= data[line_ends - 1] == _RETURN
    while len(spaced):
        starts[spaced] += 1
        spaced = spaced[data[starts[spaced]] == _SPACE]
    return starts, ends, np.append(0, lasts[:-1] + 1), line_ends


def _words(data: Ints, _: int) -> tuple[Ints, Ints, Ints, Ints]:
    edges, line_ends = np.flatnonzero(np.diff(data > _SPACE, prepend=False)), np.flatnonzero(data == _NEWLINE)
    starts, ends = edges.reshape(-1, 2).T.copy()
    return starts, ends, np.searchsorted(starts, np.append(0, line_ends[:-1] + 1)), line_ends


def _unquote(data: Ints, starts: Ints, ends: Ints, separator: str) -> Ints:
    """Take the quotes off the cells that have one at each end and no more.

    Returns the other cells that start with one.
    """
    quotes, cells = np.flatnonzero(data == _QUOTE), np.flatnonzero(data[starts] == _QUOTE)
    second = np.append(quotes, -1)[np.searchsorted(quotes, starts[cells]) + 1]
    # Among spaces, a quoted cell counts differently from a bare one.
    is_simple = (second == ends[cells] - 1) & (separator != SPACES)
    starts[cells[is_simple]] += 1
    ends[cells[is_simple]] -= 1
    return np.asarray(cells[~is_simple])


def _is_no_point(columns: list[Column], layout: Layout, separator: str) -> Bools:
    """Find the rows that are empty, repeat the header or, where there is no header, hold an angle in several words."""
    key = layout.coordinates[0]
    if separator == SPACES and not layout.header:
        return ~np.asarray(pc.match_substring(columns[key], "."))
    unusual = ["", *(row[key] for row in layout.header if key < len(row))]
    is_odd, first = np.zeros(len(columns[key]), bool), first_bytes(columns[key])
    doubtful = np.flatnonzero((first < ord("-")) | (first > ord("9")) | any(each[:1] < ":" for each in unusual[1:]))
    is_odd[doubtful] = ~matching(columns[key].take(doubtful), "[0-9]") | np.asarray(
        pc.is_in(pc.utf8_trim_whitespace(columns[key].take(doubtful)), pa.array(unusual))
    )
    return is_odd
