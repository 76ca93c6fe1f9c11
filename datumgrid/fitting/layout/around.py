"""Fitting planned sub-grids around those that a config lists."""

from collections.abc import Iterator
from math import inf

from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids


def around(planned: NestedGrids, listed: NestedGrids) -> NestedGrids:
    """Return the listed grids, with those parts of the planned ones that lie outside the listed sub-grids.

    Every planned grid has the lines of the listed outer grid, on which the listed sub-grids' edges lie.
    """
    pieces = [spec for spec in planned.specs if spec.spacing_arcsec < listed.outer.spacing_arcsec]
    for hole, parent in zip(listed.specs, listed.parents, strict=True):
        if parent == 0:
            pieces = [part for piece in pieces for part in _outside(piece, hole)]
    return NestedGrids.of(listed.outer, [*listed.specs[1:], *pieces])


def _outside(spec: GridSpec, hole: GridSpec) -> Iterator[GridSpec]:
    """Yield a grid's parts to the south, north, west and east of a hole.

    All the grids are cut on the same lines, so each part of a sub-grid lies in one part of its parent.
    """
    south = hole.south_arcsec
    north = hole.north_arcsec
    for bounds_arcsec in (
        (-inf, south, -inf, inf),
        (north, inf, -inf, inf),
        (south, north, -inf, hole.west_arcsec),
        (south, north, hole.east_arcsec, inf),
    ):
        rows = _nodes_between(*bounds_arcsec[:2], spec.south_arcsec, spec.spacing_arcsec, spec.rows)
        columns = _nodes_between(*bounds_arcsec[2:], spec.west_arcsec, spec.spacing_arcsec, spec.columns)
        if rows.stop - rows.start > 1 and columns.stop - columns.start > 1:
            yield spec.part(rows, columns)


def _nodes_between(low_arcsec: float, high_arcsec: float, first_arcsec: float, spacing: float, count: int) -> slice:
    start = max((low_arcsec - first_arcsec) / spacing, 0)
    last = min((high_arcsec - first_arcsec) / spacing, count - 1)
    return slice(round(start), round(last) + 1)
