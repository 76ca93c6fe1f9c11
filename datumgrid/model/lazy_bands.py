"""Bands whose nodes are worked out when they are first read, so that a few points need not wait for a whole grid."""

import threading
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import DTypeLike

from datumgrid.arrays import Floats, Ints, distinct
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands

_CHUNK_NODES = 65_536
_NODES_PER_POINT = 8  # with more points than this allows, working out every node is quicker
_LOCK = threading.RLock()  # not an attribute, which could not be pickled


class LazyBands:
    """Stitched bands on some grids. `at_nodes` gives a row for each name, at latitudes and longitudes."""

    def __init__(
        self,
        grids: NestedGrids,
        names: Iterable[str],
        at_nodes: Callable[[Floats, Floats], Iterable[Floats]],
        dtype: DTypeLike = np.float32,
    ) -> None:
        self.grids = grids
        self.names = list(names)
        self._at_nodes = at_nodes
        self._values = np.zeros((grids.size, len(self.names)), dtype)  # a node's values lie together, for the cache
        self._is_ready, self._is_stitched, self._is_whole = np.zeros(grids.size, bool), False, not self.names
        self._points_seen = 0

    def read(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Return every band at these points, read bilinearly."""
        if not self.names:
            return {}
        cells = self.grids.locate(lat_deg, lon_deg)
        self._points_seen += len(lat_deg)
        if _NODES_PER_POINT * self._points_seen > self.grids.size:
            self.whole()
        elif not self._is_whole:
            self._prepare(cells.touched_nodes())
        return dict(zip(self.names, cells.read(self._values), strict=True))

    def whole(self) -> Bands:
        """Return every band at every node."""
        if not self._is_whole:
            for nodes in self.grids.chunks():
                self._prepare(np.arange(nodes.start, nodes.stop))
            self._is_whole = True
        return dict(zip(self.names, self._values.T, strict=True))

    def _prepare(self, nodes: Ints) -> None:
        with _LOCK:
            if not self._is_stitched:
                self._is_ready[self.grids.seam_nodes] = True
                self._fill(np.concatenate([nodes[:0], *(donors.touched_nodes() for _, donors in self.grids.seams)]))
                self.grids.stitch(self._values)
                self._is_stitched = True
            self._fill(nodes)

    def _fill(self, nodes: Ints) -> None:
        nodes = distinct(nodes[~self._is_ready[nodes]])
        for start in range(0, len(nodes), _CHUNK_NODES):
            chunk = nodes[start : start + _CHUNK_NODES]
            self._values[chunk] = np.stack(list(self._at_nodes(*self.grids.nodes(chunk))), axis=-1)
        self._is_ready[nodes] = True
