"""Data frames, read and written like files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from datumgrid.errors import InputError
from datumgrid.points.headers import HeaderFinder
from datumgrid.points.options import ReadOptions
from datumgrid.points.reader import Points, points_of
from datumgrid.points.table import Column, Problems, Table
from datumgrid.points.writer import OutputColumn

_LABEL = "the data frame"


def read_frame(frame: pd.DataFrame, prefer_projected: bool) -> Points:
    headings = [str(heading) for heading in frame.columns]
    layout = HeaderFinder(_LABEL, None, prefer_projected).match(headings, 0)
    if layout is None:
        raise InputError(
            f"{_LABEL} has no coordinates among {', '.join(headings)}. "
            "Name its columns latitude and longitude, easting and northing, or x, y and z."
        )
    series = [frame.iloc[:, index] for index in range(len(headings))]
    # Columns that only pass through never become Arrow, so they keep their types exactly.
    columns = [
        _to_arrow(each) if index in layout.roles.values() else pa.nulls(len(frame)) for index, each in enumerate(series)
    ]
    table = Table(layout, columns, np.arange(len(frame)), Problems(_LABEL, "row at position"), dict(enumerate(series)))
    return points_of(table, ReadOptions(), [])


def to_frame(columns: Sequence[OutputColumn], original: pd.DataFrame, has_names: bool) -> pd.DataFrame:
    parts = [
        (column.values if isinstance(column.values, pd.Series) else pd.Series(np.asarray(column.values)))
        .reset_index(drop=True)
        .rename(column.heading)
        for column in columns[0 if has_names else 1 :]
    ]
    return pd.concat(parts, axis=1).set_axis(original.index)


def _to_arrow(series: "pd.Series[float]") -> Column:
    try:
        return pa.array(series, from_pandas=True)
    except pa.ArrowException:  # numbers and text in one column
        return pa.array([None if pd.isna(value) else str(value) for value in series], pa.string())
