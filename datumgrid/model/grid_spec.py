"""A regular grid of latitude and longitude, and bilinear reading from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import wrap_longitude

# 0.2 mm: a point on the edge is still on it after being written to a file and read back.
EDGE_TOLERANCE_DEG = 2e-9
SAME_LINE_ARCSEC = 1e-5


def divides(fine_arcsec: float, coarse_arcsec: float) -> bool:
    """Return whether one spacing is a whole number of the other."""
    ratio = coarse_arcsec / fine_arcsec
    return abs(ratio - round(ratio)) < 1e-6 * ratio


@dataclass(frozen=True)
class GridSpec:
    """The nodes of a regular grid.

    Nodes lie on the edges, rows run from south to north, and longitudes run on past 180°.
    """

    west_arcsec: float
    south_arcsec: float
    spacing_arcsec: float
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def east_arcsec(self) -> float:
        return self.west_arcsec + (self.columns - 1) * self.spacing_arcsec

    @property
    def north_arcsec(self) -> float:
        return self.south_arcsec + (self.rows - 1) * self.spacing_arcsec

    @property
    def bounds_deg(self) -> Area:
        """The west, south, east and north edges."""
        return Area(
            *(edge / 3600 for edge in (self.west_arcsec, self.south_arcsec, self.east_arcsec, self.north_arcsec))
        )

    @property
    def lat_deg(self) -> Floats:
        return (self.south_arcsec + np.arange(self.rows) * self.spacing_arcsec) / 3600

    @property
    def lon_deg(self) -> Floats:
        return (self.west_arcsec + np.arange(self.columns) * self.spacing_arcsec) / 3600

    def nodes(self, index: Ints | None = None) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of all nodes, or of those with the given flat indices."""
        if index is None:
            return np.repeat(self.lat_deg, self.columns), np.tile(self.lon_deg, self.rows)
        row, column = np.divmod(index, self.columns)
        return self.lat_deg[row], self.lon_deg[column]

    def sample_cells(self, across: int = 40) -> tuple[Floats, Floats]:
        """Return the centres of evenly spread cells, up to so many each way, the outermost among them."""
        picks = (np.unique(np.linspace(0, count - 2, across).round()).astype(int) for count in self.shape)
        rows, columns = np.meshgrid(*picks)
        half_deg = self.spacing_arcsec / 7200
        return self.lat_deg[rows.ravel()] + half_deg, self.lon_deg[columns.ravel()] + half_deg

    def unwrap(self, lon_deg: Floats) -> Floats:
        """Return longitudes within 180° of the grid's centre."""
        return wrap_longitude(lon_deg, (self.west_arcsec + self.east_arcsec) / 7200)

    def contains(self, lat_deg: Floats, lon_deg: Floats) -> Bools:
        west, south, east, north = self.bounds_deg
        lon_deg = self.unwrap(lon_deg)
        slack = EDGE_TOLERANCE_DEG
        in_latitude = (lat_deg >= south - slack) & (lat_deg <= north + slack)
        return in_latitude & (lon_deg >= west - slack) & (lon_deg <= east + slack)

    def padded(self, rows: int, columns: int) -> "GridSpec":
        """Return the spec with more nodes on each side, as far as the poles and one turn of the globe allow."""
        step = self.spacing_arcsec
        below = min(rows, int((324_000 + self.south_arcsec) / step))
        above = min(rows, int((324_000 - self.north_arcsec) / step))
        aside = min(columns, int((1_296_000 - self.east_arcsec + self.west_arcsec) / step / 2))
        west, south = self.west_arcsec - aside * step, self.south_arcsec - below * step
        return GridSpec(west, south, step, self.rows + below + above, self.columns + 2 * aside)

    def refined(self, spacing_arcsec: float) -> "GridSpec":
        """Return the spec of the same area with a spacing that divides this one's."""
        rows, columns = (round((count - 1) * self.spacing_arcsec / spacing_arcsec) + 1 for count in self.shape)
        return GridSpec(self.west_arcsec, self.south_arcsec, spacing_arcsec, rows, columns)

    def part(self, rows: slice, columns: slice) -> "GridSpec":
        """Return the spec of these rows and columns."""
        step = self.spacing_arcsec
        corner = self.west_arcsec + columns.start * step, self.south_arcsec + rows.start * step
        return GridSpec(*corner, step, rows.stop - rows.start, columns.stop - columns.start)

    def locate(self, lat_deg: Floats, lon_deg: Floats) -> "Cells":
        """Return the cell of each point. A point off the grid is held at its edge, so ask `contains` first."""
        per_deg = 3600 / self.spacing_arcsec
        north = (lat_deg - self.south_arcsec / 3600) * per_deg
        return Cells.at(north, (self.unwrap(lon_deg) - self.west_arcsec / 3600) * per_deg, *self.shape)


@dataclass(frozen=True)
class Cells:
    """Points placed on a grid: the flat indices of their cells' western corners, and the fractions of a cell beyond."""

    corner: Ints  # to the south-west
    above: Ints  # to the north-west
    north: Floats
    east: Floats

    @classmethod
    def at(cls, north: Floats, east: Floats, rows: Ints | int, columns: Ints | int, first_node: Ints | int = 0) -> Self:
        """Place points that are so many cells north and east of a grid's first node."""
        # fmax also turns NaN into a valid index.
        north, east = np.fmin(np.fmax(north, 0), rows - 1), np.fmin(np.fmax(east, 0), columns - 1)
        row, column = np.minimum(north.astype(np.intp), rows - 2), np.minimum(east.astype(np.intp), columns - 2)
        corner = np.asarray(row * columns + column + first_node, np.intp)
        return cls(corner, corner + columns, north - row, east - column)

    def touched_nodes(self) -> Ints:
        """Return the flat indices of the corners of these cells, cell by cell for each corner in turn."""
        return np.concatenate([self.corner, self.corner + 1, self.above, self.above + 1])

    def read(self, values: Floats) -> Floats:
        """Interpolate a flat band bilinearly. Several bands, as columns, give a row each."""
        corners = [each.take(nodes, axis=0) for nodes in (self.corner, self.above) for each in (values, values[1:])]
        if values.ndim == 1:
            return self._between(*corners)
        return np.stack([self._between(*(each[..., band] for each in corners)) for band in range(values.shape[1])])

    def _between(self, below: Floats, beside_below: Floats, above: Floats, beside_above: Floats) -> Floats:
        lower, upper = below + self.east * (beside_below - below), above + self.east * (beside_above - above)
        return lower + self.north * (upper - lower)
