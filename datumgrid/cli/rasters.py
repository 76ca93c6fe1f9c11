"""The commands that move a raster, which `transform` does not do itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from datumgrid.cli.console import command_line
from datumgrid.cli.pipelines import pipeline_of
from datumgrid.errors import InputError
from datumgrid.installs import needed_by
from datumgrid.io.grids import grid_file
from datumgrid.release.reading import open_release
from datumgrid.transform.export.warping import warp_of
from datumgrid.transform.routes.pipeline import Pipeline


def how_to_warp(raster: Path, output: Path | None, given: dict[str, Any]) -> str:
    """Return a message that ends in the commands for this raster, or says why there are none."""
    opening = f"{raster}: this is a raster, and datumgrid moves only vectors."
    pipeline = pipeline_of(given)
    try:
        with needed_by("Reading it"):
            warp = warp_of(raster, pipeline, given["projection"], given["out_projection"])
    except InputError as error:
        return f"{opening} {error}"
    if output is None or output.suffix.lower() not in (".tif", ".tiff") or output.exists():
        output = _unused(raster.with_name(f"{raster.stem}_moved.tif"))  # gdalwarp would paint into a file that is there
    commands = []
    grid = _own_grid(pipeline)
    inverse = bool(grid and given["inverse"])
    if grid is None:
        grid = output.with_name(f"{output.stem}_shift.tif")
        area = ",".join(f"{edge_deg:.4f}" for edge_deg in warp.area)
        commands.append(command_line("datumgrid", "export", *_route_flags(given), f"--area={area}", f"--output={grid}"))
    files = str(raster.absolute()), str(output.absolute())
    commands.append(command_line("gdalwarp", *warp.arguments(grid, inverse), *files))
    return "\n".join([f"{opening} This moves it {pipeline.describe()}:", *commands])


def _own_grid(pipeline: Pipeline) -> Path | None:
    """Return the release's GeoTIFF, where one release is all that is applied and it has that file."""
    model = pipeline.models[0] if pipeline.release_step else None
    if model is None or model.folder is None:
        return None
    release = open_release(model.folder)
    name = grid_file("geotiff", model.main.method)
    return None if release.fault(name) else release.folder / name


def _route_flags(given: dict[str, Any]) -> Iterator[str]:
    for flag, key in (("release", "releases"), ("model", "models"), ("accept", "accept")):
        yield from (f"--{flag}={value}" for value in given[key])
    for flag, key in (("method", "method"), ("from", "start"), ("to", "goal")):
        if given[key]:
            yield f"--{flag}={given[key]}"
    if given["inverse"]:
        yield "--inverse"


def _unused(path: Path) -> Path:
    while path.exists():
        path = path.with_stem(f"{path.stem}_2")
    return path
