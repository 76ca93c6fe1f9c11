"""stations.parquet, which also says where a release holds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from datumgrid.geodesy.frames import Frame
from datumgrid.model.coverage import Coverage
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import OFFSETS, POSITION, TARGET, targets
from datumgrid.release.layout import STATIONS

_STORED_NAMES = {name: f"source_{name}" for name in POSITION}


def write_stations(folder: Path, stations: pd.DataFrame, frame: Frame) -> None:
    """Write the stations. Values are stored as the positions that they lead to: for a velocity, a year later."""
    table = stations.rename(columns={"up_m": "undulation_m"})  # a benchmark leads nowhere
    if OFFSETS[0] in stations:
        ends = dict(zip(TARGET, targets(stations, frame), strict=True))
        first = ["name", *POSITION, *TARGET]
        rest = stations.columns.drop([*first, *OFFSETS], errors="ignore")
        table = stations.assign(**ends)[[*first, *rest]]
    table.rename(columns=_STORED_NAMES).to_parquet(folder / STATIONS, index=False)


def stored_stations(path_of: Callable[[str], Path]) -> pd.DataFrame:
    """Return a release's stations, with their positions under the names that observations have."""
    return pd.read_parquet(path_of(STATIONS)).rename(columns={stored: name for name, stored in _STORED_NAMES.items()})


def coverage_of(described: dict[str, Any], path_of: Callable[[str], Path]) -> Coverage:
    """Return the grids that a release describes, with the stations that it kept."""
    with pq.ParquetFile(path_of(STATIONS)) as file:
        table = file.read(["source_lat_deg", "source_lon_deg", "excluded"], use_threads=False)
    lat_deg, lon_deg, excluded = (np.array(column.to_pylist()) for column in table.columns)
    grids = NestedGrids.from_description(described)
    return Coverage(grids, lat_deg[~excluded], lon_deg[~excluded], described["extrapolation_distance_m"])
