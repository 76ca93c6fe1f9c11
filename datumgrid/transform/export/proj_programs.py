"""The copies of PROJ on this machine, each asked as its users ask it: with two EPSG codes and nothing else."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pyproj

Point = Sequence[float]  # longitude, latitude and height
_TIMEOUT_SECONDS = 120
_WITH_PYPROJ = """
import json, sys, pyproj
source, target, points = json.load(sys.stdin)
transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
for point in points:
    print(*transformer.transform(*point))
"""
_WITH_RASTERIO = """
import json, sys, rasterio.warp
source, target, points = json.load(sys.stdin)
for point in points:
    print(*(axis[0] for axis in rasterio.warp.transform(source, target, *([value] for value in point))), flush=True)
"""


@dataclass(frozen=True)
class Program:
    """A program that transforms points. It gives a result for each, up to the first that it cannot transform."""

    name: str
    ask: Callable[[str, str, Sequence[Point], Path], list[Point]]  # the two CRSs, the points and the database


def find_programs() -> list[Program]:
    """Return the programs that can be tried here."""
    programs = [
        Program(f"pyproj (PROJ {pyproj.proj_version_str})", partial(_ask_python, _WITH_PYPROJ)),
        Program("rasterio", partial(_ask_python, _WITH_RASTERIO)),
    ]
    commands = Program("cs2cs", _ask_cs2cs), Program("gdaltransform", _ask_gdal)
    return [*programs, *(command for command in commands if shutil.which(command.name))]


def find_databases() -> list[Path]:
    """Return the proj.db of pyproj, of the wheels that bring their own, and of the system."""
    folders = [Path(folder) for folder in pyproj.datadir.get_data_dir().split(os.pathsep)]
    for package in ("rasterio", "pyogrio", "fiona"):
        if (spec := find_spec(package)) and spec.origin:
            folders.append(Path(spec.origin).with_name("proj_data"))
    for command in filter(None, map(shutil.which, ("cs2cs", "gdaltransform"))):
        folders.append(Path(command).resolve().parent.parent / "share" / "proj")
    return [folder / "proj.db" for folder in dict.fromkeys(folders) if (folder / "proj.db").is_file()]


def _ask_python(script: str, source: str, target: str, points: Sequence[Point], database: Path) -> list[Point]:
    return _results([sys.executable, "-c", script], json.dumps([source, target, points]), database)


def _ask_gdal(source: str, target: str, points: Sequence[Point], database: Path) -> list[Point]:
    return _results(["gdaltransform", "-s_srs", source, "-t_srs", target], _lines(points), database)


def _ask_cs2cs(source: str, target: str, points: Sequence[Point], database: Path) -> list[Point]:
    given = [(lat_deg, lon_deg, height_m) for lon_deg, lat_deg, height_m in points]
    results = _results(["cs2cs", "-d", "10", source, target], _lines(given), database)
    return [(lon_deg, lat_deg, height_m) for lat_deg, lon_deg, height_m in results]


def _lines(points: Sequence[Point]) -> str:
    return "".join(" ".join(f"{value:.12f}" for value in point) + "\n" for point in points)


def _results(command: list[str], text: str, database: Path) -> list[Point]:
    environment = os.environ | {"PROJ_AUX_DB": str(database), "PROJ_NETWORK": "OFF"}
    done = subprocess.run(
        command, input=text.encode(), env=environment, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False
    )
    results: list[Point] = []
    for line in done.stdout.splitlines():
        try:
            x, y, z = map(float, line.split())
        except ValueError:  # each program has its own words for a failure
            break
        if not abs(x) <= 360:
            break
        results.append((x, y, z))
    return results
