"""Making a grid give Leica's software and PROJ the same position.

Leica interpolates the residual grid where the Helmert step has put a point. PROJ interpolates between the nodes of the
source frame. A bilinear surface bends at its nodes, so the two differ by the bend there times the share of a cell that
lies between the two sets of nodes. The cure is to lay the residual nodes where the source nodes land. On a continent
they do not all move alike, so a gap is left where the surface bends sharply. Each build measures it.
"""

from dataclasses import replace

import numpy as np

from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.total_shift import helmert_shift_arcsec

_NEGLIGIBLE_CELLS = 1e-3


def shifted_grid(extent: GridSpec, step: HelmertStep, follow: bool) -> GridSpec:
    """Return a grid spec that covers the extent after the Helmert step.

    With `follow`, its nodes move with the step too.
    """
    cells = helmert_shift_arcsec(step, *extent.sample_cells()) / extent.spacing_arcsec
    middle = (cells.min(axis=1) + cells.max(axis=1)) / 2 * follow
    north, east = (round(float(each), 3) for each in middle)
    slips = np.abs(cells - [[north], [east]]).max(axis=1)
    moved = replace(
        extent,
        south_arcsec=round(extent.south_arcsec + north * extent.spacing_arcsec, 6),
        west_arcsec=round(extent.west_arcsec + east * extent.spacing_arcsec, 6),
    )
    rows, columns = (int(np.ceil(1.1 * slip)) if slip > _NEGLIGIBLE_CELLS else 0 for slip in slips)
    return moved.padded(rows, columns)
