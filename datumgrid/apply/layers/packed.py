"""Geometries in binary form, whose coordinates are changed where they lie so that no other byte is."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from datumgrid.apply.layers.mover import Layer
from datumgrid.apply.layers.shapes import Record, Shapes, bounds_of, places_in
from datumgrid.arrays import Bools, Floats, Ints


class Packed:
    """Some features' bytes, end to end. A format's reader says where the runs of vertices are in them."""

    def __init__(self, layer: Layer, ids: Sequence[object], blobs: Sequence[bytes]) -> None:
        self._layer, self._ids, self._runs = layer, ids, [np.empty((9, 0), np.int64)]
        self._data = bytearray().join([*blobs, bytes(8)])
        self.edges = np.cumsum([0, *map(len, blobs)])
        self.present = np.flatnonzero(np.diff(self.edges))  # the features that have a geometry

    def get(self, kind: str, at: Ints, is_little: Any = True) -> Any:
        """The numbers, of a kind such as "u4", at these places. A place beyond the end gives one of no meaning."""
        values = self._view(kind)[np.minimum(at, len(self._data) - 8)]
        return _ordered(values, is_little).astype(float if kind == "f8" else np.int64)

    def put(self, kind: str, at: Ints, values: Any, is_little: Any = True) -> None:
        self._view(kind)[at] = _ordered(np.asarray(values, f"<{kind}"), is_little)

    def _view(self, kind: str) -> Any:
        """A number at every byte, since nothing here is aligned."""
        return np.ndarray(len(self._data) - 7, f"<{kind}", self._data, strides=(1,))

    def require(self, features: Ints, is_sound: Bools, end: Ints) -> None:
        """`end` is where what has been read of each feature ends."""
        if len(damaged := features[~is_sound | (end > self.edges[features + 1])]):
            raise self._layer.refusal(f"the geometry of feature {self._ids[damaged[0]]} is damaged.")

    def add_runs(
        self, rows: Any, counts: Ints, features: Ints, roles: Any, xy: Any, z: Any, form: Any = (1, 0)
    ) -> None:
        """`xy` and `z` hold the place of the first and the bytes to the next, with a place of -1 where there is no Z.

        `form` holds whether the numbers are little-endian, and whether the run is of arcs.
        """
        self._runs.append(np.array(np.broadcast_arrays(counts, features, roles, *xy, *z, *form))[:, rows])

    def move(self, records: Callable[[], Iterable[Record]]) -> tuple[Bools, Floats]:
        """Which features are kept, and their new bounds."""
        runs = np.concatenate(self._runs, axis=1)
        runs = runs[:, np.argsort(runs[3], kind="stable")]
        places = places_in(runs[0])
        x_at, step, z_at, z_step, is_little, is_arcs = np.repeat(runs[3:], runs[0], axis=1)
        has_z, x_at, z_at = z_at >= 0, x_at + places * step, z_at + places * z_step
        fields = (0, slice(None), x_at), (1, slice(None), x_at + 8), (2, has_z, z_at[has_z])
        xyz = np.full((3, len(places)), np.nan)
        for axis, rows, at in fields:
            xyz[axis, rows] = self.get("f8", at, is_little[rows])
        shapes = Shapes(self._ids, records, xyz, *runs[:3])
        xyz, is_kept = self._layer.move(shapes)
        for axis, rows, at in fields:
            self.put("f8", at, xyz[axis, rows], is_little[rows])

        bounds = bounds_of(xyz, shapes.owners, len(is_kept))
        middles = np.flatnonzero(is_arcs[:-1] & places[:-1] & 1)
        for bulge in _bulges(*(xyz[0, middles + side] + 1j * xyz[1, middles + side] for side in (-1, 0, 1))):
            for extreme, bound in zip((np.fmin, np.fmax), bounds, strict=True):
                extreme.at(bound[:2].T, shapes.owners[middles], np.column_stack([bulge.real, bulge.imag]))
        self._layer.extend(bounds[:, :, is_kept])
        return is_kept, bounds

    def blobs(self) -> list[bytes]:
        data = bytes(self._data)
        return [data[start:end] for start, end in pairwise(self.edges.tolist())]


def _ordered(values: Any, is_little: Any) -> Any:
    return values if np.all(is_little) else np.where(is_little, values, values.byteswap())


def _bulges(start: Floats, middle: Floats, end: Floats) -> list[Floats]:
    """Where arcs through three points, given as complex numbers, reach furthest in each direction. Else NaN."""
    to_middle, chord = middle - start, end - start
    with np.errstate(all="ignore"):
        turn = (to_middle.conj() * chord).imag
        centre = np.where(
            chord == 0, to_middle / 2, 1j * (to_middle * abs(chord) ** 2 - chord * abs(to_middle) ** 2) / (2 * turn)
        )
        extremes = [centre + abs(centre) * way for way in (1, 1j, -1, -1j)]
        return [
            np.where((chord == 0) | ((at.conj() * chord).imag * turn > 0), start + at, np.nan * 1j) for at in extremes
        ]
