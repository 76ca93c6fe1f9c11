"""Where a release holds, which every format stores alike."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from datumgrid.model.coverage import Coverage
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.release.layout import STATIONS


def coverage_of(described: dict[str, Any], path_of: Callable[[str], Path]) -> Coverage:
    """Return the grids that a release describes, with the stations that it kept."""
    with pq.ParquetFile(path_of(STATIONS)) as file:
        table = file.read(["source_lat_deg", "source_lon_deg", "excluded"], use_threads=False)
    lat_deg, lon_deg, excluded = (np.array(column.to_pylist()) for column in table.columns)
    grids = NestedGrids.from_description(described)
    return Coverage(grids, lat_deg[~excluded], lon_deg[~excluded], described["extrapolation_distance_m"])
