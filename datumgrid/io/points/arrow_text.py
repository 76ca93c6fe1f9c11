"""Arrow's columns of text, through their bytes: a look at those spares most columns a search of every cell."""

from typing import Any

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Ints

# Bytes that start a letter or a digit: in ASCII, or in the block of scripts that holds Thai.
IS_ORDINARY = np.array([chr(code).isalnum() if code < 128 else code == 0xE0 for code in range(256)])


def layout_of(text: Any) -> tuple[Ints, Ints]:
    """Return the bytes of all the cells, and where in them each starts, with the end of the last."""
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    _, offsets, data = text.buffers()
    if not len(text) or not data:
        return np.zeros(0, np.uint8), np.zeros(len(text) + 1, np.int32)
    edges = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data, np.uint8)[edges[0] : edges[-1]], edges - edges[0]


def first_bytes(text: Any) -> Ints:
    """Return the first byte of each cell, or 0 for an empty one."""
    data, edges = layout_of(text)
    return np.asarray(np.append(data, np.uint8(0)).take(edges[:-1]) * (edges[:-1] < edges[1:]))


def holds_any(text: Any, characters: str) -> bool:
    """Return whether any cell holds any of these characters."""
    data = layout_of(text)[0].tobytes()
    return any(each.encode() in data for each in characters)


def between(data: Ints, starts: Ints, ends: Ints) -> Any:
    """Return the column whose cells are these stretches of the bytes, which must be in order."""
    edges = np.zeros(2 * len(starts) + 1, np.int32)
    edges[:-1:2], edges[1::2], edges[-1] = starts, ends, data.size
    with_gaps = pa.StringArray.from_buffers(len(edges) - 1, pa.py_buffer(edges), pa.py_buffer(data))
    return with_gaps.take(np.arange(0, len(edges) - 1, 2, dtype=np.int32))
