"""The whole shift at the nodes of the source frame: the Helmert step at height 0, plus the residual."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.cores import on_threads
from datumgrid.geodesy.frames import offset_arcsec
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.lazy_bands import LazyBands
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid

_CHUNK_NODES = 65_536


@dataclass(frozen=True)
class TotalShift:
    """The Helmert shift and the residuals as one grid, as NTv2 and GeoTIFF files hold them."""

    grids: NestedGrids
    shift_arcsec: Floats  # (2, nodes): north and east
    accuracy_m: Floats | None  # the same shape


def helmert_shift_arcsec(step: HelmertStep, lat_deg: Floats, lon_deg: Floats, height_m: float = 0.0) -> Floats:
    """Return the Helmert step's shift north and east at these points, all at one height."""
    return offset_arcsec(lat_deg, lon_deg, *step.forward(lat_deg, lon_deg, np.full(len(lat_deg), height_m))[:2])


@lru_cache(maxsize=1)
def helmert_shift_grid(step: HelmertStep, grids: NestedGrids) -> TotalShift:
    """Return the Helmert step's shift at every node. It is worked out once, for all the methods."""
    return TotalShift(
        grids, np.hstack([helmert_shift_arcsec(step, *grids.nodes(each)) for each in grids.chunks()]), None
    )


def add_residuals(helmert: TotalShift, grid: ResidualGrid) -> TotalShift:
    """Return the total shift: the Helmert shift plus one method's residuals."""
    grids = helmert.grids
    names = [*HORIZONTAL, *(name for name in ("sigma_north", "sigma_east") if name in grid.bands)]
    total = np.empty((len(names), grids.size), np.float32)
    shifts = grids.split(helmert.shift_arcsec)
    outputs = grids.split(total)

    def add(strip: tuple[int, slice]) -> None:
        number, rows = strip
        spec = grids.specs[number]
        shift = shifts[number][:, rows]
        cells = grid.grids.locate(spec.lat_deg[rows, None] + shift[0] / 3600, spec.lon_deg + shift[1] / 3600)
        for index, name in enumerate(names):
            outputs[number][index, rows] = cells.read(grid.bands[name]) + (shift[index] if name in HORIZONTAL else 0)

    strips = []
    for number, spec in enumerate(grids.specs):
        height = max(1, _CHUNK_NODES // spec.columns)
        strips += [(number, slice(start, start + height)) for start in range(0, spec.rows, height)]
    on_threads(add, strips)
    grids.stitch(*total)
    return TotalShift(grids, total[:2], total[2:] if len(names) > 2 else None)


def height_effect_m(step: HelmertStep, extent: GridSpec) -> float:
    """Return the most that 1,000 m of height changes a point's horizontal shift, which a 2D grid cannot carry."""
    lat_deg, lon_deg = extent.sample_cells()
    change = helmert_shift_arcsec(step, lat_deg, lon_deg, 1000.0) - helmert_shift_arcsec(step, lat_deg, lon_deg)
    return float(np.hypot(*change * step.source.metres_per_arcsec(lat_deg)).max())


def interpolation_error_arcsec(step: HelmertStep, grids: NestedGrids, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the error of reading the Helmert shift between nodes at these points, since it is slightly curved."""
    read = LazyBands(grids, HORIZONTAL, partial(helmert_shift_arcsec, step), float).read(lat_deg, lon_deg)
    return np.stack(list(read.values())) - helmert_shift_arcsec(step, lat_deg, lon_deg)


def interpolation_error_m(step: HelmertStep, extent: GridSpec) -> float:
    """Return the largest error of reading the Helmert shift between nodes.

    It is sought midway along the sides too, since a saddle has none at a cell's centre.
    """
    lat_deg, lon_deg = extent.sample_cells()
    half_deg = extent.spacing_arcsec / 7200
    lat_deg = np.concatenate([lat_deg, lat_deg - half_deg, lat_deg])
    lon_deg = np.concatenate([lon_deg, lon_deg, lon_deg - half_deg])
    return float(
        np.hypot(
            *interpolation_error_arcsec(step, NestedGrids.of(extent), lat_deg, lon_deg)
            * step.source.metres_per_arcsec(lat_deg)
        ).max()
    )
