"""A release's inputs/: the values that its build used, and a config that builds it again from them.

The builder's own files are never copied, since they may hold anything. The tables are Parquet, which keeps every bit of
a number and every letter of a name, and are read back as any other table is.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from datumgrid.files import write_text
from datumgrid.fitting.geoid.planning import base_on
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.geoid import write_geotiff
from datumgrid.io.grids.published.loading import is_code
from datumgrid.model.measurements import EVERY_STATION, Measurements, StationData, station_key
from datumgrid.model.observations import POSITION, SIGMAS, TARGET, Observations, column, places
from datumgrid.model.time_functions import Velocity
from datumgrid.project.config_file import Config
from datumgrid.project.settings import OF_RUNNING

_OF_A_FRAME = "name", "crs", "epoch", "epoch_year", "odd_heights"  # the other keys tell how to read the originals
_PLACE = {"name": "name", "lat_deg": "latitude [deg]", "lon_deg": "longitude [deg]"}
_SIGMAS = dict(zip(SIGMAS, ("sigma east (m)", "sigma north (m)", "sigma up (m)"), strict=True))
_POSITIONS = _PLACE | {"year": "epoch", "height_m": "ellipsoidal height [m]"} | _SIGMAS
_JUMPS = _PLACE | {"east_m": "de (m)", "north_m": "dn (m)", "up_m": "du (m)"} | _SIGMAS
_VELOCITIES = _PLACE | {"east_m": "ve (m/yr)", "north_m": "vn (m/yr)", "up_m": "vu (m/yr)"}
_VELOCITIES |= dict(zip(SIGMAS, ("sigma ve (m/yr)", "sigma vn (m/yr)", "sigma vu (m/yr)"), strict=True))
_EARTHQUAKES = _PLACE | {
    "year": "epoch",
    "magnitude": "magnitude",
    "depth_km": "depth (km)",
    "displacements": "displacements",
}
_BENCHMARKS = _PLACE | {"height_m": "ellipsoidal height [m]", "up_m": "undulation (m)"} | _SIGMAS
_CHANGES, _BASE = "changes.parquet", "base.tif"

_Sections = dict[str, dict[str, Any]]  # the keys that name files, by the config's section


def keep_inputs(config: Config, data: StationData, folder: Path) -> None:
    """Write the tables and the config into a new folder. A check point or a series outside the grid was not used."""
    folder.mkdir()
    settings = config.settings
    extent = settings.grid.spec
    stations = replace(data.stations, series=[series for series in data.stations.series if series.lies_in(extent)])
    sections: _Sections = defaultdict(dict)
    for section, name in _write_steady(folder, stations.steady, "stations"):
        sections[section]["stations"] = name
    if checks := data.checkpoints.steady:
        inside = checks.with_table(checks.table[extent.contains(*places(checks.table))])
        for section, name in _write_steady(folder, inside, "checkpoints"):
            sections[section]["checkpoints"] = name
    for purpose, marks in (("stations", stations.benchmarks), ("checkpoints", data.checkpoints.benchmarks)):
        if marks:
            name = _write(folder, f"benchmarks_{purpose}", marks.table, _BENCHMARKS, marks.frames[0])
            sections["benchmarks"][purpose] = name
    if stations.base_geoid:
        grids = settings.grid.grids
        title = "The base geoid, at the nodes of the geoid that was fitted on it"
        write_geotiff(
            folder / _BASE, grids, base_on(grids, stations.base_geoid), stations.frames[0], title, settings.credit
        )
        sections["benchmarks"]["geoid"] = _BASE
    if stations.series_rows is not None:
        sections["series"]["files"] = [_write_series(folder, stations.series_rows, stations)]
    if stations.changes is not None and (name := _write_changes(folder, stations.changes, stations)):
        sections["series"]["changes"] = name
    if stations.earthquakes:
        sections["events"]["files"] = [_write_earthquakes(folder, stations)]

    content = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude=OF_RUNNING)
    if not stations.earthquakes:
        content.pop("events", None)
    for section, paths in sections.items():
        content[section] = {key: value for key, value in content[section].items() if key in _OF_A_FRAME} | paths
    keys = set(map(station_key, stations.places["name"]))
    for section, key in (("screen", "keep"), ("screen", "exclude"), ("validation", "hold_out")):
        _narrow(content, section, key, lambda name: station_key(name) in keys)
    _narrow(content, "validation", "compare", is_code)  # other people's files are not ours to publish
    write_text(folder / config.path.name, tomli_w.dumps(content))


def _narrow(content: dict[str, Any], section: str, key: str, is_kept: Callable[[str], bool]) -> None:
    if key in content.get(section, {}):
        content[section][key] = list(filter(is_kept, content[section][key]))


def _write_steady(folder: Path, steady: Observations | None, purpose: str) -> Iterator[tuple[str, str]]:
    """Write stations in two frames, or site velocities, and yield each file's section and name."""
    if steady is None or steady.table.empty:
        return
    source, target = steady.frames
    if isinstance(steady.time, Velocity):
        yield "velocities", _write(folder, f"velocities_{purpose}", steady.table, _VELOCITIES, source)
        return
    # The sigmas are those of the shift, so one side holds them all.
    yield "source", _write(folder, f"source_{purpose}", steady.table, _POSITIONS, source)
    in_target = steady.table[["name", *TARGET]].set_axis(["name", *POSITION], axis=1)
    yield "target", _write(folder, f"target_{purpose}", in_target, _POSITIONS, target)


def _write_series(folder: Path, rows: pd.DataFrame, stations: Measurements) -> str:
    keys = {station_key(series.name) for series in stations.series}
    is_used = rows["name"].map(lambda name: station_key(name) in keys).to_numpy(bool)
    return _write(folder, "series", rows[is_used], _POSITIONS, stations.frames[0])


def _write_changes(folder: Path, changes: pd.DataFrame, stations: Measurements) -> str:
    """Write the changes that bear on these stations, and return the file's name; or nothing, if none does."""
    keys = [station_key(series.name) for series in stations.series]
    used = changes[changes["name"].map(station_key).isin(keys) | (changes["name"] == EVERY_STATION)]
    if used.empty:
        return ""
    used.rename(columns={"start_year": "epoch", "end_year": "until"}).to_parquet(folder / _CHANGES, index=False)
    return _CHANGES


def _write_earthquakes(folder: Path, stations: Measurements) -> str:
    frame = stations.frames[0]
    rows = []
    for number, earthquake in enumerate(stations.earthquakes, 1):
        jumps = stations.jumps.get(earthquake)
        name = None if jumps is None else _write(folder, f"displacements_{number}", jumps.table, _JUMPS, frame)
        rows.append(asdict(earthquake) | {"displacements": name})
    return _write(folder, "events", pd.DataFrame(rows), _EARTHQUAKES, frame)


def _write(folder: Path, stem: str, table: pd.DataFrame, headings: dict[str, str], frame: Frame) -> str:
    """Write those of these columns that hold anything, and return the file's name."""
    table = table.assign(name=table["name"].astype(str), lon_deg=column(table, "lon_deg") - frame.meridian_deg)
    kept = table.filter(list(headings)).dropna(axis=1, how="all").rename(columns=headings)
    kept.to_parquet(folder / f"{stem}.parquet", index=False)
    return f"{stem}.parquet"
