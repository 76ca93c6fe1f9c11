"""Making a grid give Leica's software and PROJ the same position.

Leica interpolates the residual grid where the Helmert step has put a point. PROJ interpolates between the nodes of the
source frame. A bilinear surface bends at its nodes, so the two differ by the bend there times the share of a cell that
lies between the two sets of nodes. The cure is to lay the residual nodes where the source nodes land. On a continent
they do not all move alike, so a gap is left where the surface bends sharply. Each build measures it.
"""

from dataclasses import replace

import numpy as np

from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.total_shift import helmert_shift_arcsec

_NEGLIGIBLE_CELLS = 1e-3


def shifted_grids(grids: NestedGrids, step: HelmertStep, follow: bool) -> NestedGrids:
    """Return grids that cover these after the Helmert step.

    With `follow`, their nodes move with the step too: all by one amount, so that they still nest.
    """
    finest_arcsec = grids.specs[-1].spacing_arcsec
    cells = helmert_shift_arcsec(step, *grids.outer.sample_cells()) / finest_arcsec
    middle = (cells.min(axis=1) + cells.max(axis=1)) / 2 * follow
    north, east = (round(float(each), 3) for each in middle)
    slips = np.abs(cells - [[north], [east]]).max(axis=1)
    outer, *subgrids = (
        replace(
            spec,
            south_arcsec=round(spec.south_arcsec + north * finest_arcsec, 6),
            west_arcsec=round(spec.west_arcsec + east * finest_arcsec, 6),
        )
        for spec in grids.specs
    )
    share = finest_arcsec / outer.spacing_arcsec
    rows, columns = (int(np.ceil(1.1 * slip * share)) if slip > _NEGLIGIBLE_CELLS else 0 for slip in slips)
    return replace(grids, specs=(outer.padded(rows, columns), *subgrids))
