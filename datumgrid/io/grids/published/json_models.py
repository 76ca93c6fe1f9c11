"""The models that PROJ reads from JSON: a triangulation (tinshift) and a deformation model (defmodel)."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.files import lasting_scratch, write_text
from datumgrid.geodesy.crs import vertical_of
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.io.grids.published.contents import DEFORMATION
from datumgrid.io.grids.published.grid_file import GridFile, read_grid
from datumgrid.io.grids.published.model_file import FileKind, Frames, ModelFile, name_the_frames, quoted
from datumgrid.io.grids.published.nodes import Gaps
from datumgrid.io.grids.published.operation import AT_A_STEP, End, ProjOperation, proj_operation
from datumgrid.io.grids.published.rasters import area_of
from datumgrid.model.components import Component
from datumgrid.model.coverage import Limits
from datumgrid.model.model import Model
from datumgrid.model.time_functions import AtOwnEpoch, Constant

_TRIANGULATION, _DEFORMATION = "triangulation_file", "deformation_model_master_file"
_MALFORMED = KeyError, TypeError, ValueError, IndexError, AttributeError


def load_json(file: ModelFile, named: Frames | None) -> Model:
    """Load a triangulation or a deformation model."""
    content = file.json()
    if content.get("file_type") not in (_TRIANGULATION, _DEFORMATION):
        raise file.refusal(f"this JSON is no model: its file_type is neither {_TRIANGULATION} nor {_DEFORMATION}.")
    try:
        if content["file_type"] == _TRIANGULATION:
            return _triangulation(file, content, named)
        return _deformation_model(file, content)
    except _MALFORMED as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else "a value is not of the kind that PROJ expects"
        raise file.refusal(f"{fault}. Ask its publisher for a whole file.") from None


def _written(content: dict[str, Any]) -> str:
    """Return the quoted path of a copy for PROJ to read."""
    write_text(path := lasting_scratch() / "model.json", json.dumps(content, ensure_ascii=False))
    return quoted(path)


def _triangulation(file: ModelFile, content: dict[str, Any], named: Frames | None) -> Model:
    if "horizontal" not in content["transformed_components"]:
        raise file.refusal(
            "this triangulation changes only heights, between two vertical datums, and moves no position."
        )
    source, target = _frames_of_triangulation(file, content, named)
    area = area_of(_vertices(content, "source"), GisAxes(source.declared, source))
    heights = [vertical_of(frame.crs) for frame in (source, target)]
    moves_heights = "vertical" in content["transformed_components"] and all(
        each and each.is_ellipsoidal for each in heights
    )

    def operation(own: dict[str, Any]) -> ProjOperation:
        transformer = proj_operation(file.label, f"+proj=tinshift +file={_written(own)}")
        limits = Limits(area, "beyond the triangles")
        return ProjOperation(transformer, End.of(source), End.of(target), "a triangulation", limits, moves_heights)

    whole = operation(content)
    if content.get("fallback_strategy", "none") != "none":  # it then moves any point on Earth
        whole = replace(whole, is_extrapolated=operation(content | {"fallback_strategy": "none"}).gives_nothing)
    return Model(source, target, (Component(whole, Constant()),))


def _vertices(content: dict[str, Any], side: str) -> Floats:
    columns = [content["vertices_columns"].index(f"{side}_{axis}") for axis in "xy"]
    return np.array(content["vertices"], float)[:, columns].T


def _frames_of_triangulation(file: ModelFile, content: dict[str, Any], named: Frames | None) -> Frames:
    """Return its two CRSs. They are optional, and then the user's must be those that its vertices are in."""
    frames = []
    for place, (key, side) in enumerate((("input_crs", "source"), ("output_crs", "target"))):
        frame = file.frame(content[key]) if content.get(key) else named and named[place]
        if frame is None:
            raise file.refusal(f"it does not name both its CRSs. {name_the_frames(file.label)}")
        x, y = np.abs(_vertices(content, side)).max(axis=1)
        if (x <= 400 and y <= 100) == frame.declared.is_projected and not content.get(key):
            kind = "degrees" if frame.declared.is_projected else "a map projection"
            raise file.refusal(f"its {side} vertices are in {kind}, and {frame.declared.name} is not. Name their CRS.")
        frames.append(frame)
    return frames[0], frames[1]


def _deformation_model(file: ModelFile, content: dict[str, Any]) -> Model:
    source, target, own = (file.frame(content[f"{side}_crs"]) for side in ("source", "target", "definition"))
    grids = _grids_beside(file, content)
    for spatial in _spatial_models(content):
        spatial["filename"] = str(grids[spatial["filename"]].file.plain_path)  # PROJ would look on its own search path
    if datum_key(source.declared) == datum_key(target.declared):  # its positions are at no epoch of that frame
        source = Frame(f"{source.name} before deformation", f"+proj=longlat {source.proj_ellipsoid}")
    step = f"+proj=defmodel +model={_written(content)} {own.proj_ellipsoid}"
    is_projected = own.declared.is_projected
    end = End(GisAxes(own.declared if is_projected else own.geographic, own))
    area = area_of(np.array(content["extent"]["parameters"]["bbox"], float).reshape(2, 2).T, end.axes)
    years = " to ".join(content["time_extent"][key][:10] for key in ("first", "last"))
    transformer = proj_operation(file.label, step)
    gaps = [replace(each, axes=end.axes) for grid in grids.values() for each in grid.gaps()]
    limits = Limits(area, AT_A_STEP, years)
    operation = ProjOperation(transformer, end, end, "a deformation model", limits, moves_heights=True, gaps=gaps)
    return Model(source, target, (Component(operation, AtOwnEpoch(is_source_static=True)),))


def gaps_of_json(file: ModelFile) -> list[Gaps]:
    """Return the gaps in a deformation model's grids. A triangulation has none."""
    content = file.json()
    grids = _grids_beside(file, content) if content.get("file_type") == _DEFORMATION else {}
    return [gaps for grid in grids.values() for gaps in grid.gaps()]


def _grids_beside(file: ModelFile, content: dict[str, Any]) -> dict[str, GridFile]:
    checksums = {spatial["filename"]: spatial.get("md5_checksum") for spatial in _spatial_models(content)}
    return {name: _checked_grid(file, name, md5) for name, md5 in checksums.items()}


def _spatial_models(content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return (component["spatial_model"] for component in content["components"])


def _name_beside(path: Path, filename: str) -> str:
    """Return the path of a model's grid from the model's folder. Only that folder and those in it are looked in."""
    written = PurePosixPath(filename.replace("\\", "/"))
    is_within = not written.is_absolute() and ".." not in written.parts and ":" not in filename
    return str(written) if is_within and (path.parent / written).is_file() else written.name


def _checked_grid(file: ModelFile, filename: str, md5: str | None) -> GridFile:
    name = _name_beside(file.path, filename)
    grid = ModelFile(file.path.parent / name, f"{file.label}, its grid {name}")
    if not grid.path.is_file():
        raise file.refusal(
            f"its grid {name} is not beside it. A deformation model is several files: keep them together."
        )
    if grid.kind is not FileKind.GEOTIFF:
        raise grid.damage("it is no GeoTIFF file")
    if md5 and hashlib.md5(grid.path.read_bytes(), usedforsecurity=False).hexdigest() != md5.lower():
        raise grid.damage("its checksum is not the one that the model gives")
    return read_grid(grid, [DEFORMATION])


def grids_of(path: Path) -> dict[str, Path]:
    """Return the grids that lie beside a deformation model, by their paths from its folder. Other files have none."""
    with suppress(InputError, *_MALFORMED):  # loading it names the fault
        if (file := ModelFile(path, "")).kind is FileKind.JSON:
            names = (_name_beside(path, each["filename"]) for each in _spatial_models(file.json()))
            return {name: path.parent / name for name in names if (path.parent / name).is_file()}
    return {}
