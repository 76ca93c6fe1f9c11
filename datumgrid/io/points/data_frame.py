"""Data frames, read and written like files."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj

from datumgrid.geodesy.datum_names import Mention
from datumgrid.io.points.columns.header_finder import HeaderFinder, finder_for
from datumgrid.io.points.extract.writer import OutputColumn
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points, points_of
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Column, Table


def read_frame(frame: pd.DataFrame, options: ReadOptions, crs: str | None, label: str = "the data frame") -> Points:
    """Read the points of a DataFrame, by the same rules as a file's."""
    return points_of(table_of_frame(frame, finder_for(label, options, crs)), options, crs)


def table_of_frame(frame: pd.DataFrame, finder: HeaderFinder) -> Table:
    """Return a DataFrame's cells, as a file's are returned."""
    layout = finder.match_names([str(heading) for heading in frame.columns])
    layout = layout.with_remarks(_own_crs(frame))
    series = [frame.iloc[:, index] for index in range(frame.shape[1])]
    problems = Problems(finder.label, "row at position")
    # Columns that pass through are handed back as they came, so they keep their types exactly.
    return Table(layout, list(map(_to_arrow, series)), np.arange(len(frame)), problems, dict(enumerate(series)))


def _own_crs(frame: pd.DataFrame) -> Iterator[str]:
    """Yield what the CRS of a GeoDataFrame says, as a title would."""
    crs = getattr(frame, "crs", None)
    if not isinstance(crs, pyproj.CRS) or crs.geodetic_crs is None:
        return
    code = crs.to_epsg()
    yield f"CRS of the data frame: {f'EPSG:{code}' if code else Mention.of_crs(crs.to_wkt()).name}"


def to_frame(columns: Sequence[OutputColumn], original: pd.DataFrame, has_names: bool) -> pd.DataFrame:
    """Return output columns as a DataFrame with the original's index."""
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
    except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column, or objects
        return pa.array(
            [None if gone else str(value) for value, gone in zip(series, series.isna(), strict=True)], pa.string()
        )
