"""A release's inputs/: the values that its build used, and a config that builds it again from them.

The builder's own files are never copied, since they may hold anything. The tables are Parquet, which keeps every bit of
a number and every letter of a name, and are read back as any other table is.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from datumgrid.files import write_text
from datumgrid.fitting.columns import AXES, column, coordinates
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.motion.observed import Observed, station_key
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.loading import is_code
from datumgrid.io.stations.files import SIGMAS
from datumgrid.model.grid_spec import GridSpec
from datumgrid.project.inputs import Inputs

_OF_A_FRAME = "name", "crs", "epoch", "epoch_year", "odd_heights"  # the other keys tell how to read the originals
_PLACE = {"name": "name", "lat_deg": "latitude [deg]", "lon_deg": "longitude [deg]"}
_SIGMAS = dict(zip(SIGMAS, ("sigma east (m)", "sigma north (m)", "sigma up (m)"), strict=True))
_POSITIONS = _PLACE | {"year": "epoch", "height_m": "ellipsoidal height [m]"} | _SIGMAS
_JUMPS = _PLACE | {"east_m": "de (m)", "north_m": "dn (m)", "up_m": "du (m)"} | _SIGMAS
_VELOCITIES = _PLACE | {"east": "ve (m/yr)", "north": "vn (m/yr)", "up": "vu (m/yr)"}
_VELOCITIES |= dict(zip(SIGMAS, ("sigma ve (m/yr)", "sigma vn (m/yr)", "sigma vu (m/yr)"), strict=True))
_EARTHQUAKES = _PLACE | {"year": "epoch", "magnitude": "magnitude", "displacements": "displacements"}

_Sections = dict[str, dict[str, Any]]  # the keys that name files, by the config's section


def keep_inputs(inputs: Inputs, folder: Path) -> None:
    """Write the tables and the config into a new folder."""
    folder.mkdir()
    settings = inputs.config.settings
    extent = settings.grid.spec
    if settings.lists:
        observed, check_sites = inputs.motion_as_read
        sections, names = _keep_motion(folder, observed, extent)
        if observed.velocities:
            sections |= _keep_points(folder, observed.velocities, check_sites, extent)
    else:
        stations, checkpoints = inputs.as_read
        sections, names = _keep_points(folder, stations, checkpoints, extent), list(stations.table["name"])

    content = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"run"})
    for section, paths in sections.items():
        content[section] = {key: value for key, value in content[section].items() if key in _OF_A_FRAME} | paths
    keys = set(map(station_key, names))
    for section, key in (("screen", "keep"), ("screen", "exclude"), ("validation", "hold_out")):
        _narrow(content, section, key, lambda name: station_key(name) in keys)
    _narrow(content, "validation", "compare", is_code)  # other people's files are not ours to publish
    write_text(folder / inputs.config.path.name, tomli_w.dumps(content))


def _narrow(content: dict[str, Any], section: str, key: str, is_kept: Callable[[str], bool]) -> None:
    if key in content.get(section, {}):
        content[section][key] = list(filter(is_kept, content[section][key]))


def _keep_points(folder: Path, stations: CommonPoints, checkpoints: CommonPoints | None, extent: GridSpec) -> _Sections:
    """Write stations in two frames, or site velocities. A check point outside the grid was not used."""
    sections: _Sections = {}
    for purpose, points in (("stations", stations), ("checkpoints", checkpoints)):
        if points is None:
            continue
        is_used = extent.contains(*coordinates(points.table, "source")[:2]) | (points is stations)
        for section, table, headings, frame in _tables_of(points) if is_used.any() else ():
            name = _write(folder, f"{section}_{purpose}", table[is_used], headings, frame)
            sections.setdefault(section, {})[purpose] = name
    return sections


def _tables_of(points: CommonPoints) -> Iterable[tuple[str, pd.DataFrame, dict[str, str], Frame]]:
    if points.sites is not None:
        yield "velocities", points.sites, _VELOCITIES, points.frames[0]
        return
    for side, frame in zip(("source", "target"), points.frames, strict=True):
        table = points.table.rename(columns={f"{side}_{axis}": axis for axis in AXES})
        # The sigmas are those of the shift, so one side holds them all.
        yield side, table if side == "source" else table.drop(columns=SIGMAS, errors="ignore"), _POSITIONS, frame


def _keep_motion(folder: Path, observed: Observed, extent: GridSpec) -> tuple[_Sections, list[str]]:
    """Write the series and the earthquakes, and return the stations' names too. A series outside the grid is unused."""
    sections: _Sections = {}
    names = [name for table in observed.tables.values() for name in table["name"]]
    names += list(observed.velocities.table["name"]) if observed.velocities else []
    if (rows := observed.series_rows) is not None:
        inside = [
            series.name
            for series in observed.series
            if extent.contains(np.array(series.lat_deg), np.array(series.lon_deg))
        ]
        keys = set(map(station_key, inside))
        rows = rows[rows["name"].map(lambda name: station_key(name) in keys).to_numpy(bool)]
        sections["series"] = {"files": [_write(folder, "series", rows, _POSITIONS, observed.frame)]}
        names += inside
    earthquakes = []
    for number, earthquake in enumerate(observed.earthquakes, 1):
        jumps = observed.tables.get(earthquake)
        name = None if jumps is None else _write(folder, f"displacements_{number}", jumps, _JUMPS, observed.frame)
        earthquakes.append(vars(earthquake) | {"displacements": name})
    if earthquakes:
        sections["events"] = {
            "files": [_write(folder, "events", pd.DataFrame(earthquakes), _EARTHQUAKES, observed.frame)]
        }
    return sections, names


def _write(folder: Path, stem: str, table: pd.DataFrame, headings: dict[str, str], frame: Frame) -> str:
    """Write those of these columns that hold anything, and return the file's name."""
    table = table.assign(name=table["name"].astype(str), lon_deg=column(table, "lon_deg") - frame.meridian_deg)
    kept = table.filter(list(headings)).dropna(axis=1, how="all").rename(columns=headings)
    kept.to_parquet(folder / f"{stem}.parquet", index=False)
    return f"{stem}.parquet"
