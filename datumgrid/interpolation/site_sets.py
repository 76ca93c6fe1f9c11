"""Telling quickly, and exactly, which set of sites is nearest to each of many nodes."""

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints

_TILE = 16
_SPARE_CANDIDATES = 12
_CHUNK_NODES = 2048


def query(tree: KDTree, points: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances and indices of the nearest sites, (points, count), even for a count of 1."""
    distances, sets = tree.query(points, count)
    return np.reshape(distances, (-1, count)), np.reshape(sets, (-1, count))


class SiteSets:
    """Names each set of sites by the sum of its members' random 64-bit keys.

    Each tile of nodes has a short list of candidates, and ranking those is several times quicker than a search of the
    tree. The tree is still asked wherever the list may be too short, or two sites nearly tie.
    """

    def __init__(self, xy: Floats, count: int, x: Floats, y: Floats) -> None:
        self._tree = KDTree(xy)
        self._count = count
        self._x = x
        self._y = y
        self._site_keys = np.random.default_rng(0).integers(0, 2**64, len(xy), dtype=np.uint64)
        self._seen: list[tuple[Ints, Ints, Ints]] = []
        middles = [axis[np.minimum(np.arange(0, len(axis), _TILE) + _TILE // 2, len(axis) - 1)] for axis in (x, y)]
        self._tile_columns = len(middles[0])
        self._centres = np.stack([mesh.ravel() for mesh in np.meshgrid(*middles)])
        distances, candidates = query(self._tree, self._centres.T, min(count + _SPARE_CANDIDATES, len(xy)))
        self._reach = distances[:, -1]
        self._candidate_x = xy[candidates, 0]
        self._candidate_y = xy[candidates, 1]
        self._candidate_keys = self._site_keys[candidates]

    def keys_at(self, rows: Ints, columns: Ints) -> Ints:
        keys = np.empty(len(rows), np.uint64)
        sure = np.zeros(len(rows), bool)
        for start in range(0, len(rows) if self._count < self._tree.n else 0, _CHUNK_NODES):
            chunk = slice(start, start + _CHUNK_NODES)
            x, y = self._x[columns[chunk]], self._y[rows[chunk]]
            tiles = rows[chunk] // _TILE * self._tile_columns + columns[chunk] // _TILE
            squared = (self._candidate_x.take(tiles, 0) - x[:, None]) ** 2
            squared += (self._candidate_y.take(tiles, 0) - y[:, None]) ** 2
            last, following = np.sort(squared)[:, self._count - 1 : self._count + 1].T
            keys[chunk] = np.einsum("ij,ij->i", self._candidate_keys.take(tiles, 0), squared <= last[:, None])
            # Any other site is at least as far as the last candidate, less the distance to the tile's centre.
            off_centre = np.sqrt((x - self._centres[0, tiles]) ** 2 + (y - self._centres[1, tiles]) ** 2)
            sure[chunk] = np.sqrt(last) + 1e-11 < np.minimum(np.sqrt(following), self._reach[tiles] - off_centre)
        keys[~sure] = self._site_keys[self._search(rows[~sure], columns[~sure])].sum(axis=1)
        self._seen.append((keys, rows, columns))
        return keys

    def members(self, wanted: Ints) -> Ints:
        """Return the sites of each set, in order, from one node at which its key was found."""
        keys, rows, columns = (np.concatenate(parts) for parts in zip(*self._seen, strict=True))
        order = np.argsort(keys)
        witnesses = order[np.searchsorted(keys[order], wanted)]
        return np.sort(self._search(rows[witnesses], columns[witnesses]), axis=1)

    def _search(self, rows: Ints, columns: Ints) -> Ints:
        return query(self._tree, np.column_stack([self._x[columns], self._y[rows]]), self._count)[1]
