"""A route as a PROJ pipeline that gives its whole result, heights included."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyproj

from datumgrid.files import lasting_scratch
from datumgrid.geodesy.helmert import HelmertStep, in_degrees
from datumgrid.io.grids.proj import write_offsets
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.transform.export import facts
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.export.flattening import flatten
from datumgrid.transform.export.height_effect import offsets_before, step_with_height_effect
from datumgrid.transform.export.reading_back import quoted, read_back_m

SWAP_AXES = "+proj=axisswap +order=2,1"
HORIZONTAL_GRID, VERTICAL_GRID = "horizontal.tif", "vertical.tif"


@dataclass(frozen=True)
class WholeOperation:
    """Grids, and then a Helmert step that carries the effect of height."""

    grids: NestedGrids
    step: HelmertStep | None  # None for a route that is horizontal only

    def steps(self, folder: Path) -> list[str]:
        """Return PROJ's steps on radians, for when the grids are in this folder."""
        horizontal = f"+proj=hgridshift +grids={quoted(folder / HORIZONTAL_GRID)}"
        if self.step is None:
            return [horizontal]
        vertical = f"+proj=vgridshift +grids={quoted(folder / VERTICAL_GRID)} +multiplier=1"
        return [vertical, horizontal, *self.step.exact_steps]


def write_operation(route: FixedRoute, folder: Path) -> WholeOperation:
    """Write the operation's grids into a folder, and hold it to the route."""
    step = step_with_height_effect(route) if route.gives_heights else None
    flattened = flatten(route, partial(offsets_before, step, route) if step else route.shift_arcsec)
    title = f"{route.title}: for one step of a pipeline"
    write = partial(
        write_offsets, grids=flattened.grids, frame=route.source, title=title, credit=facts.credit_of(route)
    )
    write(folder / HORIZONTAL_GRID, flattened.offsets[:2])
    if step:
        write(folder / VERTICAL_GRID, flattened.offsets[2:])
    operation = WholeOperation(flattened.grids, step)
    read_back_m(route, in_degrees(operation.steps(folder)), operation.grids, has_heights=True)
    return operation


def as_pyproj(route: FixedRoute, always_xy: bool) -> pyproj.Transformer:
    """Return the route as a transformer, whose grids last as long as this program runs."""
    folder = lasting_scratch()
    operation = write_operation(route, folder)
    route.pipeline.policy.enforce(route.findings_at(*operation.grids.outer.nodes()))
    steps = operation.steps(folder)
    return pyproj.Transformer.from_pipeline(in_degrees(steps if always_xy else latitude_first(steps)))


def latitude_first(steps: Sequence[str]) -> list[str]:
    return [SWAP_AXES, *steps, SWAP_AXES]
