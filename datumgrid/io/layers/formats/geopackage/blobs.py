"""A GeoPackage's geometries: well-known binary after a header that holds the CRS and an envelope."""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.rewriting import MovingLayer
from datumgrid.io.layers.shapes import Record
from datumgrid.io.layers.wkb import read_wkb

_MARK, _HEADER_BYTES = int.from_bytes(b"GP", "little"), 8
_ENVELOPE_BYTES = 0, 32, 48, 48, 64  # none, xy, xyz, xym, xyzm


def read_blobs(packed: Packed) -> tuple[Ints, Ints]:
    """Record the runs of vertices. Returns each header's kind of envelope, and whether it is little-endian."""
    at = packed.edges[packed.present]
    flags = packed.get("u1", at + 3)
    envelope = flags >> 1 & 7
    is_little = flags & 1
    packed.require(packed.present, (packed.get("u2", at) == _MARK) & (envelope < len(_ENVELOPE_BYTES)), at)
    read_wkb(packed, at + _HEADER_BYTES + np.take(_ENVELOPE_BYTES, envelope))
    return envelope, is_little


def move_blobs(
    packed: Packed, layer: MovingLayer, srs_id: int, records: Callable[[], Iterable[Record]]
) -> tuple[Bools, Floats]:
    """Transform the geometries, and bring the CRS and the envelope in their headers up to date."""
    at = packed.edges[packed.present]
    envelope, is_little = read_blobs(packed)
    is_kept, bounds = packed.move(layer, records)
    packed.put("i4", at + 4, srs_id, is_little)
    for side, axis in product(range(2), range(3)):
        values = bounds[side, axis, packed.present]
        has = (envelope > 0 if axis < 2 else np.isin(envelope, (2, 4))) & ~np.isnan(values)
        packed.put("f8", at[has] + _HEADER_BYTES + 16 * axis + 8 * side, values[has], is_little[has])
    return is_kept, bounds
