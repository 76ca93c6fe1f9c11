"""Putting a transformation together from a release's files."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from datumgrid.errors import InputError, suggest
from datumgrid.formats import grid_file, netcdf
from datumgrid.geodesy.coverage import Coverage
from datumgrid.geodesy.epochs import Timing
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.transformation import HELMERT_ONLY, Transformation
from datumgrid.release.layout import HELMERT, STATIONS
from datumgrid.release.reading import Release


def load_method(release: Release, method: str | None) -> Transformation:
    """A method of a finished release, the recommended one by default. Each file must pass its checksum."""
    manifest = release.manifest
    method = manifest["recommended"] if method is None else method
    if manifest.get("rejected"):
        raise InputError(f"{release.folder} is a rejected build, kept only for inspection. Use a release.")
    if method != HELMERT_ONLY and method not in manifest["methods"]:
        reason = manifest.get("left_out", {}).get(method)
        advice = f"It was left out: {reason}." if reason else suggest(method, [*manifest["methods"], HELMERT_ONLY])
        raise InputError(f"{release.folder} has no method '{method}'. {advice}")
    return load_transformation(release.checked, method)


def load_transformation(path_of: Callable[[str], Path], method: str) -> Transformation:
    model = json.loads(path_of(HELMERT).read_bytes())
    helmert = Helmert.from_description(model["applied"]["molodensky_badekas"])
    years = model.get("epoch_years", {})
    source, target = (Frame(**model[side], epoch_year=years.get(side)) for side in ("source", "target"))
    with pq.ParquetFile(path_of(STATIONS)) as file:
        table = file.read(["source_lat_deg", "source_lon_deg", "excluded"], use_threads=False)
    lat_deg, lon_deg, excluded = (np.array(column.to_pylist()) for column in table.columns)
    coverage = Coverage(
        Lattice(**model["extent"]), lat_deg[~excluded], lon_deg[~excluded], model["extrapolation_distance_m"]
    )
    timing = Timing(*(model.get("time", {}).get(each.name, each.default) for each in fields(Timing)))
    grid = None if method == HELMERT_ONLY else netcdf.read(path_of(grid_file("netcdf", method)))
    return Transformation(HelmertStep(source, target, helmert), model["uses_heights"], coverage, grid, timing)
