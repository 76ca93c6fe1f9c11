"""The stations that a build fits, as a data frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.stations.files import SIGMAS, FrameFiles
from datumgrid.io.stations.matching import match_files
from datumgrid.model.observations import relative_variances
from datumgrid.model.time_functions import Constant, TimeFunction
from datumgrid.names import name_key


@dataclass(frozen=True)
class CommonPoints:
    """Stations known in both frames, in the source files' order.

    `table` has `name`, and source_ and target_ lat_deg, lon_deg and height_m. If stated sigmas are to be used,
    it also has those of the shift, as sigma_east_m, sigma_north_m and sigma_height_m.
    """

    table: pd.DataFrame
    frames: tuple[Frame, Frame]
    files: str  # both sides' files, for messages
    findings: list[Finding] = field(default_factory=list)
    readings: list[dict[str, str]] = field(default_factory=list)  # how each file was read
    time: TimeFunction = field(default_factory=Constant)  # of the shifts from source to target
    testimonies: list[Testimony] = field(default_factory=list)  # of the witnesses that need no fit
    keys_read: frozenset[str] = frozenset()  # of all the names in the files, matched or not
    sites: pd.DataFrame | None = None  # the velocities as they were read, where the shifts stand for those


def common_points_of(source: FrameFiles, target: FrameFiles, area: Bounds | None) -> CommonPoints:
    """Return the points that have the same name in both frames' files."""
    found = match_files(source, target, area)
    return CommonPoints(
        pd.DataFrame(found.table),
        (source.frame, target.frame),
        found.files,
        found.findings,
        found.readings,
        keys_read=found.keys_read,
    )


def stated_shares(table: pd.DataFrame) -> Floats:
    """Return each station's stated variance as a multiple of the typical one. They are all 1 without sigmas."""
    known = table.filter(SIGMAS).dropna(axis=1, how="all")
    return relative_variances(np.square(known.to_numpy(float)).sum(axis=1))


def every_nth_name(points: CommonPoints, count: int) -> list[str]:
    """Return every so many of the names, in their own order, so that the order of the rows plays no part."""
    return sorted({name_key(name): name for name in points.table["name"]}.values(), key=name_key)[count - 1 :: count]


def hold_out(
    stations: CommonPoints, checkpoints: CommonPoints | None, names: Sequence[str]
) -> tuple[CommonPoints, CommonPoints | None]:
    """Return the stations without those named, and the check points with them."""
    if not names:
        return stations, checkpoints
    keys, table = stations.table["name"].map(name_key), stations.table
    is_held, known = keys.isin(set(map(name_key, names))), set(keys)
    if gone := [name for name in names if name_key(name) not in known]:
        stations.findings.append(Finding(Kind.STATIONS, f"validation.hold_out names no station: {list_names(gone)}."))
    checkpoints = checkpoints or replace(stations, table=table[:0], findings=[], readings=[])
    held = pd.concat([checkpoints.table, table[is_held]], ignore_index=True)
    return replace(stations, table=table[~is_held].reset_index(drop=True)), replace(checkpoints, table=held)
