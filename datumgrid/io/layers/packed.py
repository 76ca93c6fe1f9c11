"""Geometries in binary form, whose coordinates are changed where they lie so that no other byte is."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import InputError
from datumgrid.io.layers import limits
from datumgrid.io.layers.rewriting import MovingLayer
from datumgrid.io.layers.shapes import Record, Shapes, arc_extremes, bounds_of, places_in


class Packed:
    """Some features' bytes, end to end. A format's reader says where the runs of vertices are in them."""

    def __init__(self, refusal: Callable[[str], InputError], ids: Sequence[object], blobs: Sequence[bytes]) -> None:
        self.refusal = refusal
        self._ids = ids
        self._runs = [np.empty((9, 0), np.int64)]
        self.edges = np.cumsum([0, *map(len, blobs)])
        if np.diff(self.edges).max(initial=0) > limits.MAX_FEATURE_BYTES:
            raise refusal(limits.feature_too_large())
        self._data = bytearray().join([*blobs, bytes(8)])
        self.present = np.flatnonzero(np.diff(self.edges))  # the features that have a geometry

    def get(self, kind: str, at: Ints, is_little: Any = True) -> Any:
        """Return the numbers, of a kind such as "u4", at these offsets. Beyond the end they are arbitrary."""
        values = self._view(kind)[np.clip(at, 0, len(self._data) - 8)]
        return _ordered(values, is_little).astype(float if kind == "f8" else np.int64)

    def put(self, kind: str, at: Ints, values: Any, is_little: Any = True) -> None:
        self._view(kind)[at] = _ordered(np.asarray(values, f"<{kind}"), is_little)

    def _view(self, kind: str) -> Any:
        """Return a view with a number starting at every byte, since nothing here is aligned."""
        return np.ndarray(len(self._data) - 7, f"<{kind}", self._data, strides=(1,))

    def require(self, features: Ints, is_sound: Bools, end: Ints) -> None:
        """Refuse the first feature that is not sound, or whose `end` lies beyond its bytes."""
        if len(damaged := features[~is_sound | (end > self.edges[features + 1])]):
            raise self.refusal(f"the geometry of feature {self._ids[damaged[0]]} is damaged.")

    def add_runs(
        self, rows: Any, counts: Ints, features: Ints, roles: Any, xy: Any, z: Any, form: Any = (1, 0)
    ) -> None:
        """Record where some runs of vertices lie.

        `xy` and `z` hold the offset of the first and the bytes to the next, with an offset of -1 where there is no Z.
        `form` holds whether the numbers are little-endian, and whether the run is of arcs.
        """
        self._runs.append(np.array(np.broadcast_arrays(counts, features, roles, *xy, *z, *form))[:, rows])

    def vertex_counts(self) -> Ints:
        """Return how many vertices each feature has. An empty point, which is NaN, has none."""
        counts, features, _, x_at, _, _, _, is_little, _ = np.concatenate(self._runs, axis=1)
        is_there = ~np.isnan(self.get("f8", x_at, is_little))
        return np.bincount(features, counts * is_there, len(self._ids)).astype(int)

    def move(self, layer: MovingLayer, records: Callable[[], Iterable[Record]]) -> tuple[Bools, Floats]:
        """Transform the vertices in place. Returns which features are kept, and their new bounds."""
        runs = np.concatenate(self._runs, axis=1)
        runs = runs[:, np.argsort(runs[1], kind="stable")]
        places = places_in(runs[0])
        x_at, step, z_at, z_step, is_little, is_arcs = np.repeat(runs[3:], runs[0], axis=1)
        has_z = z_at >= 0
        x_at = x_at + places * step
        z_at = z_at + places * z_step
        fields = (0, slice(None), x_at), (1, slice(None), x_at + 8), (2, has_z, z_at[has_z])
        xyz = np.full((3, len(places)), np.nan)
        for axis, rows, at in fields:
            xyz[axis, rows] = self.get("f8", at, is_little[rows])
        shapes = Shapes(self._ids, records, xyz, *runs[:3])
        xyz, is_kept = layer.move(shapes)
        for axis, rows, at in fields:
            self.put("f8", at, xyz[axis, rows], is_little[rows])

        bounds = bounds_of(xyz, shapes.owners, len(is_kept))
        middles = np.flatnonzero(is_arcs[:-1] & places[:-1] & 1)
        for bulge in arc_extremes(*(xyz[0, middles + side] + 1j * xyz[1, middles + side] for side in (-1, 0, 1))):
            for extreme, bound in zip((np.fmin, np.fmax), bounds, strict=True):
                extreme.at(bound[:2].T, shapes.owners[middles], np.column_stack([bulge.real, bulge.imag]))
        layer.extend(bounds[:, :, is_kept])
        return is_kept, bounds

    def joined(self, is_kept: Bools) -> bytes:
        """Return the kept features' bytes, end to end."""
        return bytes(self._data[:-8]) if is_kept.all() else b"".join(compress(self.blobs(), is_kept))

    def blobs(self) -> list[bytes]:
        """Return each feature's bytes."""
        data = bytes(self._data)
        return [data[start:end] for start, end in pairwise(self.edges.tolist())]


def _ordered(values: Any, is_little: Any) -> Any:
    return values if np.all(is_little) else np.where(is_little, values, values.byteswap())
