"""Writing a first config from two point files."""

import json
import math
import os
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from datumgrid.arrays import Floats
from datumgrid.building.config_file import CONFIG_NAME
from datumgrid.building.costs import describe_cost, nodes_that_fit
from datumgrid.building.planning import group_positions, nearest_distances_m
from datumgrid.building.settings import FrameSettings, MethodSettings
from datumgrid.errors import InputError
from datumgrid.files import read_bytes, replacing, write_text
from datumgrid.fitting.common_points import CommonPoints, InputFile, coordinates, match_files
from datumgrid.fitting.network import fit_network
from datumgrid.fitting.settings import HelmertSettings, ScreenSettings
from datumgrid.geodesy.crs import frame_name
from datumgrid.geodesy.frames import METRES_PER_DEGREE, wrap_longitude
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.total_shift import sag_m
from datumgrid.interpolation import METHODS

# Each divides a degree.
_ROUND_SPACINGS_ARCSEC = (
    0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 24, 30, 36, 45, 60, 75, 90, 120, 150, 180, 240, 300, 360, 450, 600,
    720, 900, 1200, 1800, 3600,
)  # fmt: skip
# Up to this many stations, all the methods are built to be compared. Beyond it, the nodes are spent on a few.
_COMPARED_STATIONS = 3_000
_NATIONAL_STATIONS = 20_000  # beyond these, even IDW would double the time of a build
_RECOMMENDED, _FEW_METHODS = "collocation_local", ["idw_2", "collocation_local"]
_MOST_NODES, _MOST_NODES_OF_FEW = 1_250_000, 8_000_000
_MARGIN_SHARE = 0.05
_LARGEST_SAG_M = 2e-4
_NEAREST_POLE_ARCSEC = 89.9 * 3600


@dataclass(frozen=True)
class Side:
    stations: Path
    crs: str
    checkpoints: Path | None
    reading: dict[str, Any] = field(default_factory=dict)  # the fields of ReadOptions


@dataclass(frozen=True)
class NewConfig:
    path: Path
    readings: list[str]
    choices: list[str]
    warnings: list[str]


def write_config(folder: Path, source: Side, target: Side) -> NewConfig:
    path = folder / CONFIG_NAME
    if path.exists() or folder.is_file():
        raise InputError(f"{path if path.exists() else folder} exists already. Remove it, or name another folder.")
    frames = [_frame_settings(folder, side) for side in (source, target)]
    stations = _match(source.stations, target.stations, frames)
    readings = stations.readings
    if source.checkpoints and target.checkpoints:  # read only to find faults now: they shape nothing
        readings = readings + _match(source.checkpoints, target.checkpoints, frames).readings
    network = fit_network(stations, HelmertSettings(), ScreenSettings())

    defaults = MethodSettings()
    lat_deg, lon_deg, _ = coordinates(network.kept, "source")
    distinct = np.unique(group_positions(lat_deg, lon_deg, defaults.merge_distance_m), return_index=True)[1]
    gap_m = float(np.median(nearest_distances_m(lat_deg[distinct], lon_deg[distinct])))
    few = _FEW_METHODS if len(distinct) > _COMPARED_STATIONS else None
    few = [_RECOMMENDED] if len(distinct) > _NATIONAL_STATIONS else few
    most_nodes = min(_MOST_NODES_OF_FEW if few else _MOST_NODES, nodes_that_fit())
    lattice, reason = choose_lattice(lat_deg, lon_deg, gap_m, network.step, most_nodes)
    cost = describe_cost(len(distinct), lattice.size, few or list(METHODS), network.uses_heights)

    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string((files(__package__) / "config.toml.jinja").read_text(encoding="utf-8"))
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        write_text(
            scratch, template.render(frames=frames, lattice=lattice, reason=reason, recommended=_RECOMMENDED, few=few)
        )
    others = " and ".join(few[:-1]) if few else f"{len(METHODS) - 1} others"
    choices = [
        f"Stations: {len(network.kept):,}, typically {gap_m / 1000:,.2f} km from the nearest other.",
        f"Extent:   {lattice.describe()}, which is the stations with a margin.",
        f"Spacing:  {lattice.spacing_arcsec:g} arc-seconds, {reason}; {lattice.rows:,} x {lattice.columns:,} nodes.",
        f"Methods:  {_RECOMMENDED}" + (f", which is recommended, and {others} to compare." if others else "."),
        f"Cost:     {cost}.",
    ]
    return NewConfig(path, [f"{each['file']}: {each['reading']}" for each in readings], choices, network.warnings)


def choose_lattice(
    lat_deg: Floats, lon_deg: Floats, gap_m: float, step: HelmertStep, most_nodes: int
) -> tuple[Lattice, str]:
    """The lattice for stations typically `gap_m` apart, and the reason for its spacing."""
    # The network starts after its widest empty stretch of longitude, which may put 180° inside it.
    around = np.sort(lon_deg % 360)
    stretches = np.diff(around, append=around[0] + 360)
    west_deg = float(wrap_longitude(np.roll(around, -1))[stretches.argmax()])
    east_deg, south_deg, north_deg = west_deg + 360 - stretches.max(), lat_deg.min(), lat_deg.max()
    narrowing, gap_deg = math.cos(math.radians((south_deg + north_deg) / 2)), gap_m / METRES_PER_DEGREE
    margin_deg = max(gap_deg, _MARGIN_SHARE * max(north_deg - south_deg, (east_deg - west_deg) * narrowing))

    def lattice_at(spacing: float) -> Lattice:
        pole = int(_NEAREST_POLE_ARCSEC / spacing)
        south = max(math.floor(max(south_deg - margin_deg, (south_deg - 90) / 2) * 3600 / spacing), -pole)
        north = min(math.ceil(min(north_deg + margin_deg, (north_deg + 90) / 2) * 3600 / spacing), pole)
        west = math.floor((west_deg - margin_deg / narrowing) * 3600 / spacing)
        east = math.ceil((east_deg + margin_deg / narrowing) * 3600 / spacing)
        turn = round(360 * 3600 / spacing)
        start = -turn // 2 if east - west >= turn else (west + turn // 2) % turn - turn // 2
        return Lattice(start * spacing, south * spacing, spacing, north - south + 1, min(east - west, turn) + 1)

    affordable = [lattice for lattice in map(lattice_at, _ROUND_SPACINGS_ARCSEC) if lattice.size <= most_nodes]
    fine = [lattice for lattice in affordable if lattice.spacing_arcsec <= 0.55 * gap_deg * 3600]
    if not fine:
        return affordable[0], f"coarser than the stations call for, to stay under {most_nodes / 1e6:.3g} million nodes"
    chosen = next((lattice for lattice in reversed(fine) if sag_m(step, lattice) <= _LARGEST_SAG_M), fine[0])
    if chosen is fine[-1]:
        return chosen, "about half the distance between stations"
    return chosen, "finer than the stations call for, so that NTv2 and GeoTIFF follow the Helmert shift"


def _frame_settings(folder: Path, side: Side) -> FrameSettings:
    def from_folder(path: Path) -> str:
        return Path(os.path.relpath(path.parent.resolve(), folder.resolve()), path.name).as_posix()

    return FrameSettings(
        name=frame_name(side.crs),
        crs=side.crs,
        stations=from_folder(side.stations),
        checkpoints=from_folder(side.checkpoints) if side.checkpoints else None,
        **side.reading,
    )


def _match(source: Path, target: Path, frames: list[FrameSettings]) -> CommonPoints:
    first, second = ([InputFile(str(path), path.name, read_bytes(path))] for path in (source, target))
    points = match_files(frames[0].with_files("source", first), frames[1].with_files("target", second), None)
    same_columns = len({each["reading"].split(" (")[0] for each in points.readings}) == 1
    if source.samefile(target) and same_columns and frames[0].sheet == frames[1].sheet:
        raise InputError(
            f"{source}: the same columns would serve both frames, so nothing would move. Name each side's, as in "
            "--source-columns lat=2,lon=3 --target-columns lat=4,lon=5."
        )
    return points
