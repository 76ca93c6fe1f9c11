"""Putting a model together from a release's files, in any of the formats."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from datumgrid.errors import InputError, suggest
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.io.grids import geoid, grid_file, netcdf
from datumgrid.model.components import Component
from datumgrid.model.deformation import OFFSET_BANDS, SIGMA_BANDS, DisplacementGrid, Scope
from datumgrid.model.geoid_grid import SIGMA, UNDULATION, GeoidGrid
from datumgrid.model.helmert_error import HelmertError
from datumgrid.model.helmert_grid import HELMERT_ONLY, HelmertGrid
from datumgrid.model.model import Model
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Constant, Decay, Earthquake, Moving, Step, TimeFunction, Undulation, Velocity
from datumgrid.model.velocity_grid import components_of
from datumgrid.release.codec import format_2
from datumgrid.release.codec.stations import coverage_of
from datumgrid.release.layout import COMPONENTS, DEFORMATION_FORMATS, GEOID, GEOID_FORMAT, HELMERT, SPAN_FORMAT
from datumgrid.release.reading import Release
from datumgrid.release.stored_findings import findings_for_users, odd_heights_of

_PathOf = Callable[[str], Path]  # from a file's name in the release
_UNSEEN_YEARS = 0.5
_TWO_WEEKS_YEARS = 0.04
_ONE_JUMP_YEARS = 0.06


def load_model(release: Release, method: str | None, label: str = "", built_year: float | None = None) -> Model:
    """Load a method of a finished release, the recommended one by default. Each file must pass its checksum.

    Velocities that state no years end with `built_year`, which is the release's own by default.
    """
    manifest = release.manifest
    method = _checked_method(release, method)
    model = load_files(release.checked, manifest["format_version"], method, manifest.get("surprises", []))
    findings, height_findings = findings_for_users(release)
    return replace(
        model.known_by(built_year or release.built_year),
        label=label,
        noun="release",
        origin=f"release {release.id}",
        folder=release.folder,
        findings=findings,
        height_findings=height_findings,
        odd_heights=odd_heights_of(release),
    )


def load_files(path_of: _PathOf, format_version: int, method: str, in_manifest: Sequence[dict[str, Any]] = ()) -> Model:
    """Load a method from the files that `path_of` gives. `in_manifest` are the manifest's surprises."""
    if format_version == GEOID_FORMAT:
        return _load_geoid(path_of, method)
    if format_version in DEFORMATION_FORMATS:
        return _load_sum(path_of, format_version, in_manifest)
    return _load_helmert_grid(path_of, method)


def kind_of(release: Release) -> Literal["shift", "velocity", "deformation", "geoid"]:
    """Return what a release holds, from its manifest alone."""
    if release.manifest["format_version"] == GEOID_FORMAT:
        return "geoid"
    if release.manifest["format_version"] in DEFORMATION_FORMATS:
        return "deformation"
    return "velocity" if release.manifest.get("settings", {}).get("velocities") else "shift"


def _checked_method(release: Release, method: str | None) -> str:
    manifest = release.manifest
    method = manifest["recommended"] if method is None else method
    if manifest.get("rejected"):
        raise InputError(f"{release.folder} is a rejected build, kept only for inspection. Use a release.")
    if method == HELMERT_ONLY and (kind := kind_of(release)) in ("deformation", "geoid"):
        raise InputError(f"{release.folder} is a {kind} model, which has no Helmert step. Leave out --method.")
    if method != HELMERT_ONLY and method not in manifest["methods"]:
        reason = manifest.get("left_out", {}).get(method)
        advice = f"It was left out: {reason}." if reason else suggest(method, [*manifest["methods"], HELMERT_ONLY])
        raise InputError(
            f"{release.folder} has no method '{method}'. {advice} Its default is {manifest['recommended']}."
        )
    return str(method)


def _load_helmert_grid(path_of: _PathOf, method: str) -> Model:
    """Load formats 1 to 3."""
    content = json.loads(path_of(HELMERT).read_bytes())
    years = content.get("epoch_years", {})
    source = Frame(**content["source"], epoch_year=years.get("source"))
    target = Frame(**content["target"], epoch_year=years.get("target"))
    settings = content.get("time", {})
    time: TimeFunction = Constant()
    if settings.get("is_velocity_model"):
        time = Velocity()
        source = target = format_2.frame_of(target)

    step = HelmertStep(source, target, Helmert.from_description(content["applied"]["molodensky_badekas"]))
    coverage = coverage_of(content, path_of)
    grid = None if method == HELMERT_ONLY else netcdf.read(path_of(grid_file("netcdf", method)))
    error = HelmertError.from_description(content["own_error"]) if content.get("own_error") else None
    ours = HelmertGrid(step, content["uses_heights"], coverage, grid, error)
    watched = Velocity.watched(settings.get("first_year"), settings.get("last_year"))
    return Model(source, target, components_of(ours, time, watched, settings.get("moves_heights", False)))


def _load_sum(path_of: _PathOf, format_version: int, in_manifest: Sequence[dict[str, Any]]) -> Model:
    """Load formats 4 to 6."""
    content = json.loads(path_of(COMPONENTS).read_bytes())
    by_number = dict(enumerate(map(_earthquake, content["earthquakes"])))
    functions = [stored["time_function"] for stored in content["components"]]
    if format_version < SPAN_FORMAT:
        by_number = _with_spans(by_number, [stored["earthquake"] for stored in functions if stored["type"] == "step"])
    earthquakes = tuple(by_number.values())
    components = []
    for stored, time in zip(content["components"], _time_functions(functions, by_number), strict=True):
        with netcdf.opened(path_of(stored["file"])) as file:
            grid = DisplacementGrid(*netcdf.read_bands(file, [*OFFSET_BANDS, *SIGMA_BANDS]))
        components.append(Component(grid, time))
    surprises = tuple(map(_surprise, content.get("surprises", in_manifest)))
    scope = Scope(coverage_of(content, path_of), Velocity(**content["years"]), earthquakes, surprises)
    frame = Frame(**content["frame"])
    return Model(frame, frame, tuple(components), scope)


def _load_geoid(path_of: _PathOf, method: str) -> Model:
    """Load format 7."""
    content = json.loads(path_of(GEOID).read_bytes())
    with netcdf.opened(path_of(geoid.NETCDF)) as file:
        _, bands = netcdf.read_bands(file, [UNDULATION, SIGMA])
    frame = Frame(**content["frame"])
    return Model(frame, frame, (Component(GeoidGrid(coverage_of(content, path_of), bands, method), Undulation()),))


def _surprise(stored: dict[str, Any]) -> Surprise:
    """Version 1.4.0 stored neither how far one reached nor when it began, so the most that it allowed for is taken."""
    lead_years = _UNSEEN_YEARS if stored["is_newest"] else _TWO_WEEKS_YEARS
    bounds = {"first_year": stored["before_year"] - lead_years, "last_year": stored["after_year"] + _TWO_WEEKS_YEARS}
    fields: dict[str, Any] = {**bounds, "reach_km": None, **stored}
    return Surprise(**fields)


def _earthquake(stored: dict[str, Any]) -> Earthquake:
    earthquake = Earthquake(**stored)
    return replace(earthquake, span_years=tuple(stored["span_years"])) if earthquake.span_years else earthquake


def _with_spans(earthquakes: Mapping[int, Earthquake], with_jumps: Sequence[int]) -> dict[int, Earthquake]:
    """Return the earthquakes of formats 4 and 5, in which a jump also held any nearby one that had none of its own."""
    merged = dict(earthquakes)
    for number, earthquake in earthquakes.items():
        holders = [
            other
            for other in with_jumps
            if abs(earthquakes[other].year - earthquake.year) < _ONE_JUMP_YEARS
            and earthquakes[other].reaches(np.array(earthquake.lat_deg), np.array(earthquake.lon_deg))
        ]
        if holders and number not in with_jumps:
            holder = merged[holders[0]]
            years = *holder.bounds, merged.pop(number).year
            merged[holders[0]] = replace(holder, span_years=(min(years), max(years)))
    return merged


def _time_functions(functions: Sequence[dict[str, Any]], earthquakes: Mapping[int, Earthquake]) -> Iterator[Moving]:
    decayed = set()
    for stored in functions:
        if stored["type"] == "velocity":
            yield Velocity()
        elif stored["type"] == "step":
            yield Step(earthquakes[stored["earthquake"]])
        else:
            number = stored["earthquake"]
            yield Decay(earthquakes[number], stored["type"], stored["constant_years"], is_second=number in decayed)
            decayed.add(number)
