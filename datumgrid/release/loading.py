"""Putting a transformation together from a release's files."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from datumgrid.errors import InputError, suggest
from datumgrid.formats import grid_file, netcdf
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.model.components import Component, Model
from datumgrid.model.coverage import Coverage
from datumgrid.model.helmert_error import HelmertError
from datumgrid.model.helmert_grid import HELMERT_ONLY, HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.time_functions import Constant, Velocity
from datumgrid.model.velocity_grid import VelocityGrid, years_between
from datumgrid.release import format_2
from datumgrid.release.layout import HELMERT, STATIONS
from datumgrid.release.reading import Release


def load_method(release: Release, method: str | None) -> HelmertGrid:
    """Load a method of a finished release, the recommended one by default. Each file must pass its checksum."""
    manifest = release.manifest
    method = manifest["recommended"] if method is None else method
    if manifest.get("rejected"):
        raise InputError(f"{release.folder} is a rejected build, kept only for inspection. Use a release.")
    if method != HELMERT_ONLY and method not in manifest["methods"]:
        reason = manifest.get("left_out", {}).get(method)
        advice = f"It was left out: {reason}." if reason else suggest(method, [*manifest["methods"], HELMERT_ONLY])
        raise InputError(f"{release.folder} has no method '{method}'. {advice}")
    return load_helmert_grid(release.checked, method)


def load_helmert_grid(path_of: Callable[[str], Path], method: str) -> HelmertGrid:
    """Load the Helmert step and one method's grid from the files that `path_of` gives."""
    model = json.loads(path_of(HELMERT).read_bytes())
    helmert = Helmert.from_description(model["applied"]["molodensky_badekas"])
    years = model.get("epoch_years", {})
    source, target = (Frame(**model[side], epoch_year=years.get(side)) for side in ("source", "target"))
    with pq.ParquetFile(path_of(STATIONS)) as file:
        table = file.read(["source_lat_deg", "source_lon_deg", "excluded"], use_threads=False)
    lat_deg, lon_deg, excluded = (np.array(column.to_pylist()) for column in table.columns)
    coverage = Coverage(
        NestedGrids.from_description(model), lat_deg[~excluded], lon_deg[~excluded], model["extrapolation_distance_m"]
    )
    grid = None if method == HELMERT_ONLY else netcdf.read(path_of(grid_file("netcdf", method)))
    error = HelmertError.from_description(model["own_error"]) if model.get("own_error") else None
    return HelmertGrid(HelmertStep(source, target, helmert), model["uses_heights"], coverage, grid, error)


def model_of(path_of: Callable[[str], Path], stored: HelmertGrid, label: str = "") -> Model:
    """Return the components that a release's Helmert step and grid stand for.

    In format 1 they are a shift and, between two dated ITRF frames, the velocity that it implies. In format 2 they are
    a velocity alone.
    """
    time = json.loads(path_of(HELMERT).read_bytes()).get("time", {})
    source, target = stored.step.source, stored.step.target
    components: list[Component[Any]] = [Component(stored, Constant())]
    span_years = years_between(source, target)
    if time.get("is_velocity_model"):
        components, span_years = [], format_2.SPAN_YEARS
        source = target = replace(target, epoch="")
    if span_years:
        ends = sorted(each.epoch_year for each in (source, target) if each.epoch_year) or [-np.inf, np.inf]
        observed = Velocity(time.get("first_year") or ends[0], time.get("last_year") or ends[-1])
        components.append(Component(VelocityGrid(stored, span_years, time.get("moves_heights", False)), observed))
    return Model(source, target, tuple(components), label)


def velocities_of(model: Model) -> tuple[VelocityGrid, Velocity] | None:
    """Return a release's velocity grid and its years, for the code that writes and checks their files."""
    motion = model.motion
    return (motion.spatial, motion.time) if motion and isinstance(motion.spatial, VelocityGrid) else None
