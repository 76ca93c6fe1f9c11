"""Making a grid give Leica's software and PROJ the same position.

Leica interpolates the residual grid where the Helmert step has put a point. PROJ interpolates between the nodes of the
source frame. A bilinear surface bends at its nodes, so the two differ by the bend there times the share of a cell that
lies between the two sets of nodes. The cure is to lay the residual nodes where the source nodes land and, since they
do not all move alike, to ease the few bends that are still too sharp.
"""

from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.residual_grid import HORIZONTAL, Layers
from datumgrid.geodesy.total_shift import helmert_shift_arcsec

_NEGLIGIBLE_CELLS = 1e-3
_ROUNDING_M = 3e-4  # of the CSCS text, with some to spare
_MOST_PASSES = 400
_CHUNK_NODES = 500_000


@dataclass(frozen=True)
class Landing:
    """A lattice for residuals, and the most that the source nodes miss its nodes, in cells, north and east."""

    lattice: Lattice
    slips: tuple[float, float]


def allowed_gap_m(sigma_m: Floats | float) -> Floats:
    return np.asarray(np.maximum(0.1 * sigma_m, 0.001))


def landing(extent: Lattice, step: HelmertStep, follow: bool) -> Landing:
    """It reaches as far as the Helmert step moves the extent. With `follow`, its nodes move along."""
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
    return Landing(moved.padded(rows, columns), (float(slips[0]), float(slips[1])))


def ease_bends(layers: Layers, where: Landing, frame: Frame) -> int:
    """Move each such node towards its neighbours, in place. Returns how many nodes were moved."""
    lattice, sigma_m = where.lattice, layers["sigma_north"].ravel()
    values = [layers[name].reshape(-1) for name in HORIZONTAL]
    metres = frame.metres_per_arcsec(lattice.lat_deg)
    shares = np.array([min(1.1 * slip, 0.25) for slip in where.slips])[:, None]
    strides, moved = np.array([[lattice.columns], [1]]), np.zeros(lattice.size, bool)

    def corrections(nodes: Ints) -> tuple[Ints, Floats]:
        row, column = np.divmod(nodes, lattice.columns)
        inner = np.stack([(row > 0) & (row < lattice.rows - 1), (column > 0) & (column < lattice.columns - 1)])
        before, after = nodes - strides * inner, nodes + strides * inner
        bends = np.stack([each[before] + each[after] - 2 * each[nodes] for each in values]) * shares
        gap_m = np.hypot(*bends * metres[:, None, row]).sum(axis=0)
        over = gap_m > 0.95 * allowed_gap_m(sigma_m[nodes]) - _ROUNDING_M
        return nodes[over], bends[..., over].sum(axis=1) / (4 * shares.sum())

    nodes: Ints = np.arange(lattice.size)
    for _ in range(_MOST_PASSES):
        found = [corrections(chunk) for chunk in np.array_split(nodes, len(nodes) // _CHUNK_NODES + 1)]
        nodes, changes = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
        if not len(nodes):
            break
        for each, change in zip(values, changes, strict=True):
            each[nodes] += change
        moved[nodes] = True
        nodes = np.unique(np.clip([nodes, *(nodes - strides), *(nodes + strides)], 0, lattice.size - 1))
    return int(moved.sum())
