"""A grid and its sub-grids. A sub-grid replaces its parent inside its edges, as in NTv2."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from datumgrid.arrays import Floats, Intervals, Ints
from datumgrid.errors import counted
from datumgrid.model.grid_spec import SAME_LINE_ARCSEC, Cells, GridSpec, divides

_NEGLIGIBLE_CELLS = 1e-3
_CHUNK_NODES = 65_536


@dataclass(frozen=True)
class NestedGrids:
    """The nodes of one or more grids, numbered grid by grid. A band is one flat array of them all.

    The grids come from coarse to fine, so each follows its parent. A sub-grid's edges lie on its parent's lines, its
    spacing divides its parent's, and it overlaps no sibling.
    """

    specs: tuple[GridSpec, ...]
    collar_arcsec: tuple[float, float] = (0.0, 0.0)  # north and east: the largest shift, see `seams`

    @classmethod
    def of(cls, outer: GridSpec, subgrids: Iterable[GridSpec] = ()) -> Self:
        return cls((outer, *sorted(subgrids, key=lambda spec: -spec.spacing_arcsec)))

    @classmethod
    def from_description(cls, content: dict[str, Any]) -> Self:
        specs = (GridSpec(**each) for each in (content["extent"], *content.get("subgrids", ())))
        return cls(tuple(specs), tuple(content.get("collar_arcsec", (0.0, 0.0))))

    def describe(self) -> dict[str, Any]:
        subgrids = {"subgrids": list(map(asdict, self.specs[1:])), "collar_arcsec": self.collar_arcsec}
        return {"extent": asdict(self.outer), **(subgrids if self.is_nested else {})}

    def describe_size(self) -> str:
        outer = f"{self.outer.rows:,} x {self.outer.columns:,} nodes"
        if not self.is_nested:
            return outer
        return f"{outer}, and {self.size - self.outer.size:,} more in {counted(len(self.specs) - 1, 'sub-grid')}"

    @property
    def outer(self) -> GridSpec:
        return self.specs[0]

    @property
    def is_nested(self) -> bool:
        return len(self.specs) > 1

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def starts(self) -> Ints:
        """The number of each grid's first node, and then the count of all nodes."""
        return np.cumsum([0, *(spec.size for spec in self.specs)])

    @cached_property
    def names(self) -> list[str]:
        """What the files call each grid. NTv2 allows eight letters."""
        return ["GRID", *(f"SUB{number:03}" for number in range(1, len(self.specs)))]

    @cached_property
    def parents(self) -> list[int | None]:
        return [None, *(int(np.flatnonzero(row[:index])[-1]) for index, row in enumerate(self._lies_in) if index)]

    def split(self, values: Floats) -> list[Floats]:
        """Return each grid's part of an array whose last axis is the nodes, as a view of rows and columns."""
        parts = np.split(values, self.starts[1:-1], axis=-1)
        return [part.reshape(*part.shape[:-1], *spec.shape) for part, spec in zip(parts, self.specs, strict=True)]

    def join(self, parts: Iterable[Floats]) -> Floats:
        """Undo `split`."""
        flat = [part.reshape(*part.shape[:-2], -1) for part in parts]
        return np.concatenate(flat, axis=-1) if self.is_nested else flat[0]

    def chunks(self) -> list[slice]:
        """Return all the nodes, in runs that are small enough to work on at once."""
        return [slice(start, min(start + _CHUNK_NODES, self.size)) for start in range(0, self.size, _CHUNK_NODES)]

    def nodes(self, index: Ints | slice) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of these nodes."""
        index = np.arange(*index.indices(self.size)) if isinstance(index, slice) else index
        grid = np.searchsorted(self.starts, index, "right") - 1 if self.is_nested else 0
        south, west, spacing, _, columns = self._geometry(grid)
        row, column = np.divmod(index - self.starts[grid], columns)
        return (south + row * spacing) / 3600, (west + column * spacing) / 3600

    def grid_at(self, lat_deg: Floats, lon_deg: Floats) -> Ints:
        """Return the index of the finest grid at each point."""
        parallels, meridians = self._intervals
        finest = self._map[2]
        rows = parallels.of(lat_deg * 3600)
        columns = meridians.of(self.outer.unwrap(lon_deg) * 3600)
        return np.asarray(finest.take(rows * finest.shape[1] + columns), np.intp)

    def locate(self, lat_deg: Floats, lon_deg: Floats) -> Cells:
        """Return the cell of each point, in the finest grid there. A point off the grids is held at their edge."""
        if not self.is_nested:
            return self.outer.locate(lat_deg, lon_deg)
        return self._cells(self.grid_at(lat_deg, lon_deg), lat_deg, self.outer.unwrap(lon_deg))

    def stitch(self, *bands: Floats) -> None:
        """Give the nodes of every seam their values, in place, so that the surface has no step."""
        for nodes, donors in self.seams:
            for values in bands:
                values[nodes] = donors.read(values).T

    @cached_property
    def seams(self) -> list[tuple[Ints, Cells]]:
        """For each sub-grid, the nodes that take their values from another grid, and their cells in it.

        A node on an edge takes those of its parent, or of a coarser sibling there. A node in the collar takes its
        parent's: going backwards, PROJ chooses the grid at the shifted position, and never moves on into a sub-grid.
        """
        seams = []
        for index, spec in enumerate(self.specs[1:], 1):
            own = np.int16(index)
            cells = np.divide(self.collar_arcsec, spec.spacing_arcsec)
            ancestors = np.where(self._lies_in[index], np.arange(len(self.specs), dtype=np.int16), own)
            collar = self._first_within(spec, np.ceil(cells - _NEGLIGIBLE_CELLS) * spec.spacing_arcsec, ancestors)
            edge = self._first_within(spec, np.zeros(2), self._neighbours_as(index))
            donors = np.where(edge < own, edge, collar).ravel()
            nodes = np.flatnonzero(donors < own)
            seams.append((nodes + self.starts[index], self._cells(donors[nodes].astype(np.intp), *spec.nodes(nodes))))
        return seams

    @property
    def seam_nodes(self) -> Ints:
        return np.concatenate([np.empty(0, np.intp), *(nodes for nodes, _ in self.seams)])

    def edge_points(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield points along each side of each sub-grid, and a cell's step outwards: rows of latitude and longitude."""
        shares = np.array([0.013, 0.29, 0.53, 0.81, 0.987])  # uneven, so that few fall on a node
        for spec in self.specs[1:]:
            west, south, east, north = spec.bounds_deg
            lat_deg, lon_deg = south + shares * (north - south), west + shares * (east - west)
            for points, way in (
                ((south, lon_deg), (-1, 0)),
                ((north, lon_deg), (1, 0)),
                ((lat_deg, west), (0, -1)),
                ((lat_deg, east), (0, 1)),
            ):
                yield np.stack(np.broadcast_arrays(*points)), np.array(way)[:, None] * (spec.spacing_arcsec / 3600)

    def _geometry(self, grid: Ints | int) -> list[Any]:
        return [column.take(grid) for column in self._columns]

    @cached_property
    def _columns(self) -> list[Any]:
        keys = "south_arcsec", "west_arcsec", "spacing_arcsec", "rows", "columns"
        return [np.array([getattr(spec, key) for spec in self.specs]) for key in keys]

    def _cells(self, grid: Ints, lat_deg: Floats, lon_deg: Floats) -> Cells:
        south, west, spacing, rows, columns = self._geometry(grid)
        north, east = (lat_deg * 3600 - south) / spacing, (lon_deg * 3600 - west) / spacing
        return Cells.at(north, east, rows, columns, self.starts.take(grid))

    @cached_property
    def _edges_arcsec(self) -> Floats:
        """Rows south, north, west and east, rounded so that the edges of two grids on one line are equal."""
        edges = [(each.south_arcsec, each.north_arcsec, each.west_arcsec, each.east_arcsec) for each in self.specs]
        return np.round(edges, 7).T

    @cached_property
    def _lies_in(self) -> Any:
        """Whether each grid, by row, lies in each grid, by column. It lies in itself and in its ancestors."""
        inwards = self._edges_arcsec * [[1], [-1], [1], [-1]]
        return np.tril((inwards[:, :, None] >= inwards[:, None] - SAME_LINE_ARCSEC).all(axis=0))

    @cached_property
    def _map(self) -> tuple[Floats, Floats, Ints]:
        """The lines on which sub-grids have an edge, and the finest grid in each box between them."""
        lines, spans = [], []
        for ends in (self._edges_arcsec[:2], self._edges_arcsec[2:]):
            lines.append(np.unique(ends))
            lines[-1] = lines[-1][np.diff(lines[-1], append=np.inf) > SAME_LINE_ARCSEC]
            spans.append(lines[-1].searchsorted(ends).T)
        finest = np.zeros([len(each) - 1 for each in lines], np.int16)
        for index, (rows, columns) in enumerate(zip(*spans, strict=True)):
            finest[slice(*rows), slice(*columns)] = index
        return lines[0][1:-1], lines[1][1:-1], finest

    @cached_property
    def _intervals(self) -> list[Intervals]:
        return [Intervals(lines) for lines in self._map[:2]]

    def _first_within(self, spec: GridSpec, reach_arcsec: Floats, counts_as: Ints) -> Ints:
        """Return, at each node, the first grid that is the finest somewhere within reach, north and east."""
        *lines, finest = self._map
        windows = [
            [own.searchsorted(axis_deg * 3600 + way * (reach + 10 * SAME_LINE_ARCSEC)) for way in (-1, 1)]
            for own, axis_deg, reach in zip(lines, (spec.lat_deg, spec.lon_deg), reach_arcsec, strict=True)
        ]
        first = counts_as[finest[tuple(slice(low[0], high[-1] + 1) for low, high in windows)]]
        for axis, (low, high) in enumerate(windows):
            steps = range((high - low).max() + 1)
            first = np.min([first.take(np.minimum(low + step, high) - low[0], axis) for step in steps], axis=0)
        return np.asarray(first)

    def _neighbours_as(self, index: int) -> Ints:
        """Return, for each grid, the one whose values this sub-grid takes along an edge with it, if that comes first.

        That is a sibling if the nodes of one are among the other's, as they are not at 10″ and 15″. Along its
        parent's own edge it is the parent, which PROJ reads for some centimetres beyond that edge.
        """
        parent = self.parents[index]
        spacing = self.specs[index].spacing_arcsec
        counts_as = np.full(len(self.specs), parent, np.int16)
        for other, spec in enumerate(self.specs):
            if self.parents[other] == parent and divides(*sorted([spacing, spec.spacing_arcsec])):
                counts_as[self._lies_in[:, other]] = other
        return counts_as
