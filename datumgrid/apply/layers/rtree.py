"""A GeoPackage's spatial index. Its boxes are changed where they lie, as filling it again takes longer than all else.

The layout of a node is that of SQLite's R*Tree module, and is part of SQLite's stable file format.
"""

import json
import sqlite3
from typing import Any

import numpy as np

from datumgrid.arrays import Floats, Ints

_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])  # least x, largest x, least y, largest y
_ROOT = 1


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class SpatialIndex:
    def __init__(self, database: sqlite3.Connection, name: str) -> None:
        self._database, self._dropped = database, list[int]()
        self._name, self._nodes, self._leaves = (quoted(name + part) for part in ("", "_node", "_rowid"))

    def change(self, ids: Ints, bounds: Floats, dropped: list[int]) -> None:
        """`ids` ascend, and `bounds` holds their least and largest x and y."""
        self._dropped += dropped
        if not len(ids):
            return
        exact = bounds.transpose(2, 1, 0).reshape(-1, 4)
        boxes, outwards = exact.astype(np.float32), np.array([-np.inf, np.inf] * 2, np.float32)
        boxes = np.where((boxes - exact) * np.sign(outwards) < 0, np.nextafter(boxes, outwards), boxes)
        leaves = f"SELECT nodeno FROM {self._leaves} WHERE rowid BETWEEN {ids[0]} AND {ids[-1]}"
        numbers, nodes, cells = self._read(leaves)
        places = np.minimum(np.searchsorted(ids, cells["id"]), len(ids) - 1)
        is_changed = (ids[places] == cells["id"]) & _is_used(nodes, cells)
        cells["box"][is_changed] = boxes[places[is_changed]]
        self._write(numbers, nodes)

    def finish(self) -> None:
        _, root, _ = self._read(str(_ROOT))
        self._refit([_ROOT], int(root[0, :2].view(">u2")[0]))
        self._database.executemany(f"DELETE FROM {self._name} WHERE id = ?", zip(self._dropped))

    def _refit(self, wanted: list[int], depth: int) -> Floats:
        """The box of each of these nodes, once those of the nodes below it have been mended."""
        numbers, nodes, cells = self._read(json.dumps(wanted)[1:-1])
        is_used = _is_used(nodes, cells)
        if depth:
            for own, used in zip(cells, is_used, strict=True):
                own["box"][used] = self._refit(own["id"][used].tolist(), depth - 1)
            self._write(numbers, nodes)
        signs = np.array([-1, 1] * 2)
        boxes = np.where(is_used[..., None], cells["box"] * signs, -np.inf).max(axis=1) * signs
        return np.asarray(boxes[np.searchsorted(numbers, wanted)])

    def _read(self, which: str) -> tuple[list[int], Any, Any]:
        """The nodes' numbers, their bytes, and their cells as a view of those."""
        query = f"SELECT nodeno, data FROM {self._nodes} WHERE nodeno IN ({which}) ORDER BY nodeno"
        rows = self._database.execute(query).fetchall()
        size = len(rows[0][1]) if rows else 4 + _CELL.itemsize
        nodes = np.frombuffer(bytearray().join(row[1] for row in rows), np.uint8).reshape(-1, size)
        return [row[0] for row in rows], nodes, nodes[:, 4 : size - (size - 4) % _CELL.itemsize].view(_CELL)

    def _write(self, numbers: list[int], nodes: Any) -> None:
        rows = zip(map(bytes, nodes), numbers, strict=True)
        self._database.executemany(f"UPDATE {self._nodes} SET data = ? WHERE nodeno = ?", rows)


def _is_used(nodes: Any, cells: Any) -> Any:
    return np.arange(cells.shape[1]) < nodes[:, 2:4].view(">u2")
