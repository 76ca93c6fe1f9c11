"""Making a grid give Leica's software and PROJ the same position.

Leica interpolates the residual grid where the Helmert step has put a point. PROJ interpolates between the nodes of the
source frame. A bilinear surface bends at its nodes, so the two differ by the bend there times the share of a cell that
lies between the two sets of nodes. The cure is to lay the residual nodes where the source nodes land. On a continent
they do not all move alike, and a little is left. It shows only where the surface bends more sharply than its cells can
follow, and there the grid is in doubt by about that bend, so the standard error says so.
"""

from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.residual_grid import HORIZONTAL, Bands
from datumgrid.model.total_shift import helmert_shift_arcsec

_NEGLIGIBLE_CELLS = 1e-3
_ROUNDING_M = 3e-4  # the rounding of the CSCS text, with some to spare
_SIGMA_SHARE = 0.1


@dataclass(frozen=True)
class ShiftedGrid:
    """A grid spec for residuals, and the most that the source nodes miss its nodes, in cells, north and east."""

    spec: GridSpec
    slips: tuple[float, float]


def allowed_gap_m(sigma_m: Floats | float) -> Floats:
    """Return how far a grid may be from its interpolator: a share of the standard error, and at least 1 mm."""
    return np.asarray(np.maximum(_SIGMA_SHARE * sigma_m, 0.001))


def shifted_grid(extent: GridSpec, step: HelmertStep, follow: bool) -> ShiftedGrid:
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
    return ShiftedGrid(moved.padded(rows, columns), (float(slips[0]), float(slips[1])))


def raise_sigmas_at_bends(bands: Bands, where: ShiftedGrid, frame: Frame) -> int:
    """Raise the standard errors, in place, where the cells are too large for the surface. Returns at how many nodes."""
    gap_m = np.zeros(where.spec.shape, np.float32)
    metres = frame.metres_per_arcsec(where.spec.lat_deg[:, None])
    for axis, slip in enumerate(where.slips):
        inner = np.s_[1:-1, :] if axis == 0 else np.s_[:, 1:-1]
        north, east = (
            np.diff(bands[name], 2, axis) * each[inner[0]] for name, each in zip(HORIZONTAL, metres, strict=True)
        )
        gap_m[inner] += np.hypot(north, east) * min(1.1 * slip, 0.25)
    gap_m += _ROUNDING_M
    is_over = gap_m > allowed_gap_m(bands["sigma_north"])
    for name in ("sigma_north", "sigma_east"):
        bands[name][is_over] = gap_m[is_over] / _SIGMA_SHARE
    return int(is_over.sum())
