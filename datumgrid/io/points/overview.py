"""Looking through a large file before it is parsed, since a late row can decide how the first ones are read."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid import progress
from datumgrid.arrays import Bools
from datumgrid.io.points.parse.cell_values import GROUPED_DIGITS, IN_METRES
from datumgrid.io.points.parse.coordinates import may_be_degrees, numbers_with_any_mark
from datumgrid.io.points.parse.wkt import WKT_POINT, wkt_column_of
from datumgrid.io.points.table import HEAD_ROWS, Column, Overview, Table, holds_any_of, matching

_DISTINCT_CELLS = 200
_MOST_REMARKS = 1_000


def overview_of(tables: Iterable[Table]) -> Overview:
    """Return the overview of a file's blocks."""
    head: list[Column] = []
    wkt_index = None
    distinct: dict[int, dict[str, None]] = defaultdict(dict)
    unusual: dict[int, list[str]] = defaultdict(list)
    remarks: dict[str, None] = {}
    count = 0
    for table in tables:
        if not count:
            head = [column[:HEAD_ROWS] for column in table.columns]
            wkt_index = wkt_column_of(table)
        count += len(table.lines)
        progress.tick("Looking through the rows", count)
        if len(remarks) < _MOST_REMARKS:
            remarks |= dict.fromkeys(table.layout.remarks)
        for index in range(len(table.columns)):
            if len(distinct[index]) < _DISTINCT_CELLS:
                distinct[index] |= dict.fromkeys(pc.unique(table.text(index))[:_DISTINCT_CELLS].to_pylist())
            unusual[index] += _unusual_cells(table, index, index == wkt_index)

    telling = [pa.array([*distinct[index], *unusual[index]], pa.string()) for index in distinct]
    return Overview(head, telling, tuple(remarks))


def _unusual_cells(table: Table, index: int, is_wkt: bool) -> list[str]:
    """Return a block's first cell of each kind that decides how its whole column is read."""
    layout = table.layout
    if is_wkt:
        text = table.text(index)
        is_point = matching(text, WKT_POINT)
        return _first_of_each(text, is_point, ~is_point & matching(text, "."))
    if index == layout.found.get("name"):
        return []

    text = table.text(index)
    kinds = []
    if holds_any_of(text, ",m"):
        kinds += [matching(text, pattern) for pattern in (",", GROUPED_DIGITS, IN_METRES)]
    if may_be_degrees(layout) and index in (layout.found["easting"], layout.found.get("northing")):
        sizes = np.abs(numbers_with_any_mark(text))
        kinds.append(sizes == np.nanmax(sizes, initial=0))
    return _first_of_each(text, *kinds)


def _first_of_each(text: Column, *kinds: Bools) -> list[str]:
    return [text[int(is_of_kind.argmax())].as_py() for is_of_kind in kinds if is_of_kind.any()]
