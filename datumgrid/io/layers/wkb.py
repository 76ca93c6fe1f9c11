"""Finding the vertices in well-known binary. All the features of a batch are walked in step."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import InputError
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.rewriting import MovingLayer
from datumgrid.io.layers.shapes import Record, Role

CURVES = range(8, 13)
_POINT, _LINE, _POLYGON, _ARCS, _COMPOUND, _CURVE_POLYGON, _TRIANGLE = 1, 2, 3, 8, 9, 10, 17
_KINDS = (*range(1, 13), 15, 16, 17)


def wkb_type(code: Any) -> tuple[Any, Any, Any]:
    """Return the kind of geometry, whether it has a Z, and whether an M, from an ISO code or the older flags."""
    extra, kind = divmod(code & 0x3FFFFFFF, 1000)
    return kind, (extra | code >> 31) & 1 == 1, (extra >> 1 | code >> 30) & 1 == 1


def type_of_wkb(blob: bytes) -> tuple[int, bool, bool]:
    """Return the same for one geometry, from its first five bytes."""
    return wkb_type(int.from_bytes(blob[1:5], "little" if blob[0] else "big"))


def move_wkb(
    layer: MovingLayer,
    ids: Sequence[object],
    blobs: Sequence[bytes | None],
    records: Callable[[], Iterable[Record]],
) -> tuple[list[bytes | None], Bools, Floats]:
    """Return the transformed geometries, which of them are kept, and their bounds."""
    packed = Packed(layer.refusal, ids, [each or b"" for each in blobs])
    read_wkb(packed, packed.edges[packed.present])
    is_kept, bounds = packed.move(layer, records)
    return [each or None for each in packed.blobs()], is_kept, bounds


def vertex_counts(blobs: Sequence[bytes | None], refusal: Callable[[str], InputError], ids: Sequence[object]) -> Ints:
    """Return how many vertices each geometry has."""
    packed = Packed(refusal, ids, [each or b"" for each in blobs])
    read_wkb(packed, packed.edges[packed.present])
    return packed.vertex_counts()


def read_wkb(packed: Packed, at: Ints) -> None:
    """Record the runs of vertices of the geometries that start at `at`. Each turn reads one header or ring of each."""
    features = packed.present
    # What is left: of all, of the rings of the polygon at hand, and of the parts of the compound curve at hand.
    left = np.ones(len(at), int)
    rings, parts, code, is_little, role = np.zeros((5, len(at)), int)
    while len(features):
        is_ring = (rings > 0) & np.isin(wkb_type(code)[0], (_POLYGON, _TRIANGLE))  # which has no header
        is_little = np.where(is_ring, is_little, packed.get("u1", at))
        code = np.where(is_ring, code, packed.get("u4", at + 1, is_little))
        kind, has_z, has_m = wkb_type(code)
        at = at + 5 * ~is_ring
        count = np.where(kind == _POINT, 1, packed.get("u4", at, is_little))
        at = at + 4 * (kind != _POINT)
        is_run = is_ring | np.isin(kind, (_POINT, _LINE, _ARCS))
        step = 16 + 8 * has_z + 8 * has_m
        z = np.where(has_z, at + 16, -1), step
        packed.add_runs(is_run, count, features, role, (at, step), z, (is_little, kind == _ARCS))
        at = at + is_run * count * step
        packed.require(features, np.isin(kind, _KINDS) & (is_little < 2), at)

        opens_area = ~is_run & np.isin(kind, (_POLYGON, _TRIANGLE, _CURVE_POLYGON))
        opens_curve = kind == _COMPOUND
        left = left - 1 + ~is_run * count
        rings = np.where(opens_area, count, np.maximum(rings - (parts == 0), 0))
        parts = np.where(opens_curve, count, np.maximum(parts - 1, 0))
        role = np.select(
            [opens_curve & (parts > 0), parts > 0, opens_area & (rings > 0), rings > 0],
            [role, Role.CONTINUED, Role.OUTER, Role.HOLE],
            Role.OPEN,
        )
        state = np.array([features, at, left, rings, parts, code, is_little, role])
        features, at, left, rings, parts, code, is_little, role = state[:, left > 0]
