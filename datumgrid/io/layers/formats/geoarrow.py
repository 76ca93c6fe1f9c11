"""GeoParquet's native encodings, in which a geometry is nested lists of points with an x, a y and perhaps a z."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Bools, Floats
from datumgrid.io.layers.rewriting import MovingLayer
from datumgrid.io.layers.shapes import Record, Role, Shapes, bounds_of, places_in


def _levels(values: pa.Array) -> list[pa.Array]:
    """Return the array, the items of its lists, and so on down to the points."""
    levels = [values]
    while not pa.types.is_struct(levels[-1].type):
        levels.append(levels[-1].flatten())
    return levels


def _lengths(lists: pa.Array) -> np.ndarray:
    return np.asarray(lists.value_lengths().fill_null(0))


def _coordinates(points: pa.StructArray) -> dict[str, Floats]:
    return {
        each.name: own.to_numpy(zero_copy_only=False) for each, own in zip(points.type, points.flatten(), strict=True)
    }


def move(
    encoding: str, layer: MovingLayer, ids: range, values: pa.Array, records: Callable[[], Iterable[Record]]
) -> tuple[pa.Array, Bools, Floats]:
    """Return the transformed geometries, which of them are kept, and their bounds."""
    *lists, points = _levels(values)
    features = np.arange(len(values))
    places = np.zeros(len(values), int)
    for each in lists[:-1]:
        features = np.repeat(features, _lengths(each))
        places = places_in(_lengths(each))
    counts = _lengths(lists[-1]) if lists else np.ones(len(values), int)
    roles = np.where(places > 0, Role.HOLE, Role.OUTER) if "polygon" in encoding else np.zeros_like(places)
    axes = _coordinates(points)
    shapes = Shapes(
        ids, records, np.array([axes.get(name, axes["x"] * np.nan) for name in "xyz"]), counts, features, roles
    )
    xyz, is_kept = layer.move(shapes)
    bounds = bounds_of(xyz, shapes.owners, len(ids))
    layer.extend(bounds[:, :, is_kept])

    axes |= {name: row for name, row in zip("xyz", xyz, strict=True) if name in axes}
    moved = pa.StructArray.from_arrays(list(axes.values()), fields=list(points.type), mask=points.is_null())
    for each in reversed(lists):
        offsets = np.concatenate([[0], np.cumsum(_lengths(each))])
        moved = type(each).from_arrays(offsets, moved, each.type, mask=each.is_null())
    return moved, is_kept, bounds


def as_wkb(values: pa.Array, encoding: str) -> pa.Array:
    """Return geometries of any of GeoParquet's encodings as WKB."""
    values = getattr(values, "storage", values)
    if encoding == "WKB":
        return values.cast(pa.binary())
    import shapely

    levels = _levels(values)
    offsets = [np.concatenate([[0], np.cumsum(_lengths(each))]) for each, _ in pairwise(levels)]
    coordinates = np.column_stack([own for name, own in _coordinates(levels[-1]).items() if name in "xyz"])
    shapes = shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], coordinates, offsets[::-1] or None)
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary(), mask=np.asarray(values.is_null()))


class WkbType(pa.ExtensionType):  # type: ignore[misc]
    """GeoArrow's type for WKB, which Arrow writes as Parquet's own GEOMETRY or GEOGRAPHY."""

    def __init__(self, storage: pa.DataType, description: str) -> None:
        self._description = description
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self._description.encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, serialized: bytes) -> "WkbType":
        return cls(storage, serialized.decode())
