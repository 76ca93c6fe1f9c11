"""A published grid as a model: shifts of position, geocentric shifts, or velocities."""

import shlex

import numpy as np

from datumgrid.geodesy.crs import meridian_deg
from datumgrid.geodesy.datums import datum_code, datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.io.grids.published.contents import MODELS, TRANSLATIONS, VELOCITIES
from datumgrid.io.grids.published.grid_file import GridFile, read_grid
from datumgrid.io.grids.published.known_shifts import has_own_heights
from datumgrid.io.grids.published.model_file import FileKind, Frames, ModelFile, name_the_frames, quoted
from datumgrid.io.grids.published.operation import AT_A_STEP, End, ProjOperation, proj_operation
from datumgrid.io.grids.published.rasters import area_of
from datumgrid.io.grids.published.velocities import PublishedVelocities
from datumgrid.model.components import Component
from datumgrid.model.coverage import Limits
from datumgrid.model.model import Model
from datumgrid.model.time_functions import Constant, Velocity


def load_grid(file: ModelFile, named: Frames | None) -> tuple[Model, GridFile]:
    """Load an NTv2 or GeoTIFF grid, with the operation that its tags ask for."""
    grid = read_grid(file, MODELS)
    if grid.frame and meridian_deg(grid.frame.declared):
        raise file.refusal(f"its longitudes do not count from Greenwich, as PROJ needs: it is in {grid.frame.name}.")
    if grid.content is VELOCITIES:
        return _velocities(grid, named), grid
    source, target = _frames(grid, named)
    operation = (_translations if grid.content is TRANSLATIONS else _shifts)(grid, source, target)
    _check_that_it_moves(grid, operation)
    return Model(source, target, (Component(operation, Constant()),)), grid


def _frames(grid: GridFile, named: Frames | None) -> Frames:
    source, target = grid.source, grid.target
    if grid.content is TRANSLATIONS and target is None and grid.frame != source:
        target = grid.frame  # its nodes are placed in one of its two frames
    if source and target:
        return source, target
    if named is None:
        raise grid.file.refusal(
            f"it does not name both its CRSs, or their ellipsoids. {name_the_frames(grid.file.label)}"
        )
    return source or named[0], named[1]


def _in_degrees(frame: Frame) -> End:
    return End(GisAxes(frame.geographic, frame))


def _operation(grid: GridFile, definition: str, ends: list[End], method: str, moves_heights: bool) -> ProjOperation:
    transformer = proj_operation(grid.file.label, definition)
    limits = Limits(area_of(grid.corners, grid.axes), AT_A_STEP)
    gaps = grid.gaps(is_in_target="grid_ref=output_crs" in definition)
    return ProjOperation(transformer, ends[0], ends[1], method, limits, moves_heights, gaps=gaps)


def _shifts(grid: GridFile, source: Frame, target: Frame) -> ProjOperation:
    is_projected = grid.axes.projection is not None
    if is_projected and not (source.declared.is_projected and target.declared.is_projected):
        raise grid.file.refusal(
            f"it is in {grid.axes.crs.name}, and names no projection for its result. {name_the_frames(grid.file.label)}"
        )
    is_plain = grid.method == "bilinear" and not is_projected and not grid.moves_heights
    if not is_plain and any(band.tags.get("positive_value") == "west" for band in grid.first.bands):
        raise grid.file.refusal("its longitudes count west, which PROJ heeds only in a plain bilinear grid.")
    definition = f"+proj={'hgridshift' if is_plain else 'gridshift'} +grids={quoted(grid.file.plain_path)}"
    ends = [End.of(frame) if is_projected else _in_degrees(frame) for frame in (source, target)]
    method = "an NTv2 grid" if grid.file.kind is FileKind.NTV2 else f"a {grid.method} grid"
    return _operation(grid, definition, ends, method, grid.moves_heights)


def _translations(grid: GridFile, source: Frame, target: Frame) -> ProjOperation:
    """A classical datum has no ellipsoidal heights, so with one, EPSG takes every point at height 0."""
    own = grid.frame or source
    is_in_source = own == source or datum_key(own.declared) == datum_key(source.declared) != ""
    if not own.shares_ellipsoid(source if is_in_source else target):
        raise grid.file.refusal(f"its nodes are placed in {own.name}, which is neither of its frames.")
    grid_ref = "input_crs" if is_in_source else "output_crs"
    step = f"+proj=xyzgridshift +grids={quoted(grid.file.plain_path)} +grid_ref={grid_ref} {own.proj_ellipsoid}"
    is_classical = any(datum_code(frame.declared) and not has_own_heights(frame) for frame in (source, target))
    ends = [_in_degrees(source), _in_degrees(target)]
    return _operation(grid, _geocentric(step, source, target), ends, "a grid of geocentric shifts", not is_classical)


def _velocities(grid: GridFile, named: Frames | None) -> Model:
    frame = grid.frame if grid.frame and datum_key(grid.frame.declared) else named and named[0]
    if frame is None:
        option = shlex.quote(f"{grid.file.label}=FRAME")
        raise grid.file.refusal(f"it holds velocities, and does not name their frame. Give --model {option}.")
    # With the epoch 0 as the start, a point's time is the years that it moves for.
    step = f"+proj=deformation +grids={quoted(grid.file.plain_path)} +t_epoch=0 {frame.proj_ellipsoid}"
    operation = _operation(grid, _geocentric(step, frame, frame), [_in_degrees(frame)] * 2, "a bilinear grid", True)
    _check_that_it_moves(grid, operation)
    return Model(frame, frame, (Component(PublishedVelocities(operation), Velocity()),))


def _geocentric(step: str, source: Frame, target: Frame) -> str:
    return (
        f"+proj=pipeline +step +proj=cart {source.proj_ellipsoid} +step {step} "
        f"+step +inv +proj=cart {target.proj_ellipsoid}"
    )


def _check_that_it_moves(grid: GridFile, operation: ProjOperation) -> None:
    """PROJ objects to a grid only when a point is moved, and then as it does to a point outside."""
    nodes_deg = grid.axes.to_angles(grid.samples[:2])
    count = nodes_deg.shape[1]
    if np.isnan(operation.run(np.vstack([nodes_deg, np.zeros(count)]), np.ones(count))[0]).all():
        raise grid.file.refusal("PROJ moves none of the grid's own nodes. Check its bands' names and units.")
