"""Updating a GeoPackage's spatial index.

The boxes are changed in the nodes' own bytes, since filling the index again through SQL would almost double the time
of a run. The nodes' layout is documented in SQLite's rtree.c, and cannot change without breaking every stored index.
The check reads the result through SQL and `rtreecheck`.
"""

import json
import sqlite3
from typing import Any

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.io.layers.shapes import outwards_as_float32

_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])  # least x, largest x, least y, largest y
_ROOT = 1
_LISTED = "SELECT value FROM json_each(?)"


def quoted(name: str) -> str:
    """Return a table's or a column's name as SQL."""
    return '"' + name.replace('"', '""') + '"'


class SpatialIndex:
    """One R*Tree. Call `change` for each batch of features, and then `finish`."""

    def __init__(self, database: sqlite3.Connection, name: str) -> None:
        self._database = database
        self._name, self._nodes, self._leaves = (quoted(name + part) for part in ("", "_node", "_rowid"))

    def change(self, ids: Ints, bounds: Floats) -> None:
        """Give these features their new boxes. `ids` ascend, and `bounds` holds their least and largest x and y."""
        if not len(ids):
            return
        boxes = outwards_as_float32(bounds.transpose(2, 1, 0).reshape(-1, 4), np.array([-1, 1] * 2))
        leaves = f"SELECT nodeno FROM {self._leaves} WHERE rowid BETWEEN ? AND ?"
        numbers, nodes, cells = self._read(leaves, int(ids[0]), int(ids[-1]))
        places = np.minimum(np.searchsorted(ids, cells["id"]), len(ids) - 1)
        is_changed = (ids[places] == cells["id"]) & _is_used(nodes, cells)
        cells["box"][is_changed] = boxes[places[is_changed]]
        self._write(numbers, nodes)
        is_missing = np.bincount(places[is_changed], minlength=len(ids)) == 0  # as after an edit that ran no trigger
        rows = [(id_, *box) for id_, box in zip(ids[is_missing].tolist(), boxes[is_missing].tolist(), strict=True)]
        self._database.executemany(f"INSERT OR REPLACE INTO {self._name} VALUES (?, ?, ?, ?, ?)", rows)

    def drop(self, ids: list[int]) -> None:
        self._database.executemany(f"DELETE FROM {self._name} WHERE id = ?", zip(ids))

    def finish(self) -> None:
        """Make each inner node's boxes hold those below it."""
        _, root, _ = self._read(_LISTED, json.dumps([_ROOT]))
        self._refit([_ROOT], int(root[0, :2].view(">u2")[0]))

    def _refit(self, wanted: list[int], depth: int) -> Floats:
        """Return the box of each of these nodes, after bringing those of the nodes below it up to date."""
        numbers, nodes, cells = self._read(_LISTED, json.dumps(wanted))
        is_used = _is_used(nodes, cells)
        if depth:
            for own, used in zip(cells, is_used, strict=True):
                own["box"][used] = self._refit(own["id"][used].tolist(), depth - 1)
            self._write(numbers, nodes)
        signs = np.array([-1, 1] * 2)
        boxes = np.where(is_used[..., None], cells["box"] * signs, -np.inf).max(axis=1) * signs
        return np.asarray(boxes[np.searchsorted(numbers, wanted)])

    def _read(self, which: str, *values: object) -> tuple[list[int], Any, Any]:
        """Return the numbers of the nodes that the query `which` gives, their bytes, and a view of their cells."""
        query = f"SELECT nodeno, data FROM {self._nodes} WHERE nodeno IN ({which}) ORDER BY nodeno"
        rows = self._database.execute(query, values).fetchall()
        size = len(rows[0][1]) if rows else 4 + _CELL.itemsize
        nodes = np.frombuffer(bytearray().join(row[1] for row in rows), np.uint8).reshape(-1, size)
        return [row[0] for row in rows], nodes, nodes[:, 4 : size - (size - 4) % _CELL.itemsize].view(_CELL)

    def _write(self, numbers: list[int], nodes: Any) -> None:
        rows = zip(map(bytes, nodes), numbers, strict=True)
        self._database.executemany(f"UPDATE {self._nodes} SET data = ? WHERE nodeno = ?", rows)


def _is_used(nodes: Any, cells: Any) -> Any:
    return np.arange(cells.shape[1]) < nodes[:, 2:4].view(">u2")
