"""A million points through nested grids, beside PROJ with the same file."""

import warnings

import numpy as np
import pandas as pd
import pyproj

from benchmarks.measure import measure
from datumgrid import Transformer


def million_points_nested(release):
    """The points lie about the stations, where the sub-grids are, in no order."""
    random = np.random.default_rng(0)
    stations = pd.read_parquet(release / "stations.parquet")[["source_lat_deg", "source_lon_deg"]].to_numpy()
    lat, lon = (random.choice(stations, 10**6) + random.uniform(-0.05, 0.05, (10**6, 2))).T.copy()
    transformer = Transformer.from_release(release)
    warnings.filterwarnings("ignore", ".* points extrapolated")
    ours, peers = measure(lambda: transformer.transform(lat, lon)), {}
    for file in (f"ntv2/{transformer.method}.gsb", f"geotiff/{transformer.method}.tif"):
        operation = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={release / file}")
        peers[file] = measure(lambda operation=operation: operation.transform(lon, lat), repeats=2)
        gap_m = (
            pyproj.Geod(ellps="GRS80").inv(ours.result.longitude, ours.result.latitude, *peers[file].result)[2].max()
        )
        assert gap_m < 5e-4, f"{file} is {gap_m} m from our result"
    return ours, peers
