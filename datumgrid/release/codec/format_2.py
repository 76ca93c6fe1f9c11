"""How format 2 stores velocities: as a transformation from a frame to itself one year later.

Its Helmert step, its grids and its stations are those of that year's motion. No other module relies on this.
"""

from dataclasses import replace

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import displaced
from datumgrid.model.observations import Observations

SPAN_YEARS = 1.0


def stored_frames(frame: Frame) -> tuple[Frame, Frame]:
    """Return the source and the target under which velocities in this frame are stored."""
    return replace(frame, epoch="t"), replace(frame, epoch="t + 1 year")


def stored_positions(sites: Observations, frame: Frame, with_heights: bool) -> dict[str, Floats]:
    """Return the source and target columns of stations.parquet, for velocities east, north and up in m a year."""
    zeros, unknown = np.zeros(len(sites)), 0 if with_heights else np.nan
    local_m = np.stack([sites.values["east"], sites.values["north"], zeros])
    later_deg = displaced(frame, sites.lat_deg, sites.lon_deg, zeros, local_m)[:2]
    columns = sites.lat_deg, sites.lon_deg, zeros + unknown, *later_deg, sites.values["up"] + unknown
    names = (f"{side}_{axis}" for side in ("source", "target") for axis in ("lat_deg", "lon_deg", "height_m"))
    return dict(zip(names, columns, strict=True))
