"""Putting a transformation together from a release's files."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from datumgrid.errors import InputError, suggest
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.io.grids import grid_file, netcdf
from datumgrid.model.components import Component, Model
from datumgrid.model.helmert_error import HelmertError
from datumgrid.model.helmert_grid import HELMERT_ONLY, HelmertGrid
from datumgrid.model.time_functions import Constant, Velocity
from datumgrid.model.velocity_grid import VelocityGrid, years_between
from datumgrid.release.codec import components as format_4
from datumgrid.release.codec import format_2
from datumgrid.release.codec.stations import coverage_of
from datumgrid.release.layout import DEFORMATION_FORMATS, HELMERT
from datumgrid.release.reading import Release
from datumgrid.release.stored_findings import findings_for_users, odd_heights_of


def load_model(release: Release, method: str | None, label: str = "", built_year: float | None = None) -> Model:
    """Load a method of a finished release, the recommended one by default. Each file must pass its checksum.

    Velocities that state no years end with `built_year`, which is the release's own by default.
    """
    built_year = built_year or release.built_year
    manifest = release.manifest
    if manifest["format_version"] not in DEFORMATION_FORMATS:
        model = model_of(release.checked, load_method(release, method), built_year)
    elif _checked_method(release, method) == HELMERT_ONLY:
        raise InputError(f"{release.folder} is a deformation model, which has no Helmert step. Leave out --method.")
    else:
        motion = format_4.load(release.checked, built_year, manifest.get("surprises", []))
        model = Model(motion.frame, motion.frame, None, motion)
    findings, height_findings = findings_for_users(release)
    return replace(
        model,
        label=label,
        origin=f"release {release.id}",
        findings=findings,
        height_findings=height_findings,
        odd_heights=odd_heights_of(release),
    )


def load_method(release: Release, method: str | None) -> HelmertGrid:
    """Load the Helmert step and a grid of a finished release of formats 1 to 3."""
    return load_helmert_grid(release.checked, _checked_method(release, method))


def _checked_method(release: Release, method: str | None) -> str:
    manifest = release.manifest
    method = manifest["recommended"] if method is None else method
    if manifest.get("rejected"):
        raise InputError(f"{release.folder} is a rejected build, kept only for inspection. Use a release.")
    if method != HELMERT_ONLY and method not in manifest["methods"]:
        reason = manifest.get("left_out", {}).get(method)
        advice = f"It was left out: {reason}." if reason else suggest(method, [*manifest["methods"], HELMERT_ONLY])
        raise InputError(f"{release.folder} has no method '{method}'. {advice}")
    return str(method)


def load_helmert_grid(path_of: Callable[[str], Path], method: str) -> HelmertGrid:
    """Load the Helmert step and one method's grid from the files that `path_of` gives."""
    model = json.loads(path_of(HELMERT).read_bytes())
    helmert = Helmert.from_description(model["applied"]["molodensky_badekas"])
    years = model.get("epoch_years", {})
    source, target = (Frame(**model[side], epoch_year=years.get(side)) for side in ("source", "target"))
    coverage = coverage_of(model, path_of)
    grid = None if method == HELMERT_ONLY else netcdf.read(path_of(grid_file("netcdf", method)))
    error = HelmertError.from_description(model["own_error"]) if model.get("own_error") else None
    return HelmertGrid(HelmertStep(source, target, helmert), model["uses_heights"], coverage, grid, error)


def model_of(path_of: Callable[[str], Path], stored: HelmertGrid, built_year: float = math.inf) -> Model:
    """Return the components that a release's Helmert step and grid stand for.

    In format 1 they are a shift and, between two dated ITRF frames, the velocity that it implies. In format 2 they are
    a velocity alone, whose years end with `built_year` unless the release gives them.
    """
    time = json.loads(path_of(HELMERT).read_bytes()).get("time", {})
    source, target = stored.step.source, stored.step.target
    shift: Component[Constant] | None = Component(stored, Constant())
    span_years, motion = years_between(source, target), None
    if time.get("is_velocity_model"):
        shift, span_years = None, format_2.SPAN_YEARS
        source = target = replace(target, epoch="")
    if span_years:
        ends = sorted(each.epoch_year for each in (source, target) if each.epoch_year) or [-np.inf, np.inf]
        observed = Velocity(time.get("first_year") or ends[0], time.get("last_year") or ends[-1]).known_by(built_year)
        motion = VelocityGrid(stored, span_years, time.get("moves_heights", False), observed)
    return Model(source, target, shift, motion)


def velocities_of(model: Model) -> VelocityGrid | None:
    """Return a release's velocity grid, for the code that writes and checks its files."""
    return model.motion if isinstance(model.motion, VelocityGrid) else None
