"""Comparing geometries. GEOS parses them, and what it refuses, such as curves, is read by a plain reader here."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import shapely

from datumgrid.arrays import Floats, Ints
from datumgrid.findings import Finding, Kind
from datumgrid.io.layer_formats import FLATGEOBUF, KML, SHAPEFILE, LayerFormat
from datumgrid.transform.layers.check.compared import DifferenceError
from datumgrid.transform.layers.layer_transformer import LayerTransformer

_NAMES = (
    *("nothing", "Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    *("GeometryCollection", "CircularString", "CompoundCurve", "CurvePolygon", "MultiCurve", "MultiSurface"),
    *("Curve", "Surface", "PolyhedralSurface", "TIN", "Triangle"),
)
_POINT, _LINE, _POLYGON, _ARCS, _TRIANGLE = 1, 2, 3, 8, 17
_MULTIPLE = {4: _POINT, 5: _LINE, 6: _POLYGON}
_Z_WRITTEN_AS_TEXT = 1e-4


@dataclass(frozen=True)
class Tolerance:
    """How far a vertex may be from its place, in the layer's own units: no more than text is rounded by."""

    horizontal: float
    vertical: float
    metres_per_unit: float

    @classmethod
    def of(cls, layer: LayerTransformer, moves_z: bool = False) -> Self:
        unit_m = layer.target.projection.unit_m if layer.target.projection else 111_000 * layer.target.unit_deg
        return cls(10.0**-layer.decimals, _Z_WRITTEN_AS_TEXT if moves_z else 0.0, unit_m)


@dataclass(frozen=True)
class _Run:
    """A point, a line or a ring."""

    kind: int  # of the geometry that it belongs to
    place: int  # among that geometry's rings
    xyzm: Floats


@dataclass(frozen=True)
class Geometries:
    """One column of a batch."""

    source: Any  # each feature's geometry, as WKB or from GEOS
    xyzm: Floats  # (4, vertices), with NaN for a Z or an M that is not there
    owners: Ints  # each vertex's feature
    forms: Ints  # a row for each feature, alike for two that have the same type and parts

    @classmethod
    def read(cls, column: pa.Array, is_converted: bool) -> Self:
        """`is_converted` turns all rings one way, since formats differ in that, and takes one part for the whole."""
        blobs = column.to_numpy(zero_copy_only=False)
        try:
            shapes = shapely.from_wkb(blobs)
            kinds = shapely.get_type_id(shapes)
            if kinds.max(initial=0) > shapely.GeometryType.GEOMETRYCOLLECTION:
                raise NotImplementedError
        except (shapely.errors.ShapelyError, NotImplementedError):
            return cls._read_plainly(blobs)
        shapes = shapely.orient_polygons(shapes) if is_converted else shapes
        counts = shapely.get_num_coordinates(shapes)
        has_more = bool((shapely.has_z(shapes) | shapely.has_m(shapes)).any())
        xyzm = np.full((4, counts.sum()), np.nan)
        xyzm[: 4 if has_more else 2] = shapely.get_coordinates(shapes, include_z=has_more, include_m=has_more).T
        parts, rings = shapely.get_num_geometries(shapes), shapely.get_num_interior_rings(shapes)
        forms = np.column_stack([kinds, counts, parts, rings, np.zeros_like(kinds)])
        if len(several := np.flatnonzero((kinds > shapely.GeometryType.POLYGON) | (rings > 0))):
            forms[several, -1] = _layout_of_parts(shapes[several])
        return cls(shapes if is_converted else blobs, xyzm, np.repeat(np.arange(len(blobs)), counts), forms)

    @classmethod
    def _read_plainly(cls, blobs: Any) -> Self:
        read = [_read_wkb(each) for each in blobs]
        counts = [sum(each.xyzm.shape[1] for each in runs) for _, runs in read]
        layouts = [hash((kind, *((each.kind, each.place, each.xyzm.shape) for each in runs))) for kind, runs in read]
        xyzm = np.hstack([np.empty((4, 0)), *(each.xyzm for _, runs in read for each in runs)])
        forms = np.column_stack([np.full((len(blobs), 3), -2), counts, layouts]).astype(int)
        return cls(blobs, xyzm, np.repeat(np.arange(len(blobs)), counts), forms)

    def with_vertices(self, xyzm: Floats) -> Self:
        return replace(self, xyzm=xyzm)

    def runs_of(self, row: int) -> tuple[int, list[_Run]]:
        """Return one feature's type, and its runs of vertices."""
        own = self.source[row]
        kind, runs = _read_wkb(shapely.to_wkb(own, flavor="iso") if isinstance(own, shapely.Geometry) else own)
        ends = np.searchsorted(self.owners, row) + np.cumsum([0, *(each.xyzm.shape[1] for each in runs)])
        return kind, [replace(run, xyzm=self.xyzm[:, a:b]) for run, a, b in zip(runs, ends, ends[1:], strict=False)]


def _layout_of_parts(shapes: Any) -> Ints:
    """Return a number for each geometry that changes when a vertex passes from one part or ring to another."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    sizes = [shapely.get_num_coordinates(each).astype(float) ** 2 for each in (parts, rings)]
    own = sizes[0] * (2 + shapely.get_type_id(parts)) + np.bincount(of_part, sizes[1], len(parts))
    return np.asarray(np.bincount(owners, own, len(shapes)) % 2**31, int)


def first_difference(
    wanted: Geometries, found: Geometries, tolerance: Tolerance, new_format: LayerFormat | None, losses: list[Finding]
) -> tuple[int, str] | None:
    """Return the first row whose geometry is wrong, and how. A change that the new format forces goes to `losses`."""
    is_alike = (wanted.forms == found.forms).all(axis=1)
    rows = [slice(None) if is_alike.all() else is_alike[each.owners] for each in (wanted, found)]
    is_off = _are_off(wanted.xyzm[:, rows[0]], found.xyzm[:, rows[1]], tolerance)
    is_alike[wanted.owners[rows[0]][is_off]] = False
    for row in np.flatnonzero(~is_alike).tolist():
        if why := _difference(*wanted.runs_of(row), *found.runs_of(row), tolerance, new_format, losses):
            return row, why
    return None


def _are_off(wanted: Floats, found: Floats, tolerance: Tolerance) -> Any:
    is_off = np.zeros(wanted.shape[1], bool)
    for old, new, allowed in zip(wanted, found, (*[tolerance.horizontal] * 2, tolerance.vertical, 0), strict=True):
        is_off |= (np.abs(old - new) > allowed) | (np.isnan(old) != np.isnan(new))
    return is_off


def _difference(
    old_kind: int,
    wanted: list[_Run],
    new_kind: int,
    found: list[_Run],
    tolerance: Tolerance,
    new_format: LayerFormat | None,
    losses: list[Finding],
) -> str:
    """Return how one feature's geometry is wrong, or an empty string if the formats account for the difference."""
    counts = [sum(each.xyzm.shape[1] for each in runs) for runs in (wanted, found)]
    if new_format and not any(counts):
        if bool(old_kind) != bool(new_kind):
            losses.append(Finding(Kind.FORMAT, f"A {new_format.name} cannot tell an empty geometry from none."))
        return ""
    kinds = [_MULTIPLE.get(each, each) if new_format else each for each in (old_kind, new_kind)]
    if kinds[0] != kinds[1] and not (new_format is KML and old_kind == _NAMES.index("GeometryCollection")):
        return f"is {_NAMES[new_kind]} in the output, and {_NAMES[old_kind]} in the input"
    if counts[0] != counts[1] or len(wanted) != len(found):
        return f"has {counts[1]} vertices in {len(found)} parts, where the input has {counts[0]} in {len(wanted)}"
    left = found.copy()
    for run in wanted:
        # A new format may turn rings round, and a Shapefile's reader sorts them.
        choices = left if new_format else left[:1]
        match = next((each for each in choices if _matches(run, each, tolerance, new_format, losses)), None)
        if match is None:
            return _how_far(run, left[0], tolerance)
        left = [each for each in left if each is not match]
    return ""


def _matches(
    wanted: _Run, found: _Run, tolerance: Tolerance, new_format: LayerFormat | None, losses: list[Finding]
) -> bool:
    if wanted.xyzm.shape != found.xyzm.shape or wanted.kind != found.kind:
        return False
    if (wanted.place > 0) != (found.place > 0):
        return False
    old = wanted.xyzm
    new = found.xyzm.copy()
    if new_format in (SHAPEFILE, FLATGEOBUF, KML):  # in which all of a layer's vertices have a Z or an M, or none has
        is_filled = np.isnan(old[2:]) & ((new[2:] == 0) | (new[2:] < -1e38))
        if is_filled.any() and new_format is not KML:
            text = f"A {new_format.name} cannot mix vertices with and without Z or M, so some get a 0. Write a .gpkg."
            losses.append(Finding(Kind.LOST_VALUES, text))
        new[2:][is_filled] = np.nan
    if new_format is KML:  # which counts longitudes from -180° to 180°
        new[0] += 360 * np.round((old[0, 0] - new[0, 0]) / 360)
    own = replace(tolerance, vertical=max(tolerance.vertical, 1e-9)) if new_format else tolerance
    ways = (new, new[:, ::-1]) if new_format and wanted.kind == _POLYGON else (new,)
    return any(not _are_off(old, each, own).any() for each in ways)


def _how_far(wanted: _Run, found: _Run, tolerance: Tolerance) -> str:
    if (wanted.xyzm.shape, wanted.kind, wanted.place > 0) != (found.xyzm.shape, found.kind, found.place > 0):
        return "has parts or rings that are not those of the input"
    gaps = np.hypot(*(wanted.xyzm - found.xyzm)[:2])
    if np.isnan(gaps).any():
        return "has a vertex that the pipeline does not cover"
    if gaps.max() > tolerance.horizontal:
        return f"has a vertex {gaps.max() * tolerance.metres_per_unit:,.5f} m from where the pipeline puts it"
    is_m_alike = np.array_equal(wanted.xyzm[3], found.xyzm[3], equal_nan=True)
    return f"has a wrong {'Z' if is_m_alike else 'M'} value"


def _read_wkb(blob: bytes | None) -> tuple[int, list[_Run]]:
    """Return a geometry's type, or 0 for none, and its runs of vertices."""
    if not blob:
        return 0, []
    at = 0
    kinds = list[int]()

    def take(form: str) -> Any:
        nonlocal at
        values = struct.unpack_from(form, blob, at)
        at = at + struct.calcsize(form)
        return values

    def geometry() -> Iterator[_Run]:
        order = "<" if take("B")[0] else ">"
        (code,) = take(f"{order}I")
        take(f"{order}I" if code & 0x20000000 else "")  # PostGIS's SRID
        extra, kind = divmod(code & 0xFFFF, 1000)
        axes = [0, 1]
        if extra & 1 or code & 0x80000000:  # Z, in ISO's form or the extended one
            axes.append(2)
        if extra & 2 or code & 0x40000000:  # M
            axes.append(3)
        kinds.append(kind)

        def run(count: int, place: int) -> Iterator[_Run]:
            xyzm = np.full((4, count), np.nan)
            xyzm[axes] = np.reshape(take(f"{order}{count * len(axes)}d"), (count, len(axes))).T
            yield from [_Run(kind, place, xyzm)] if not np.isnan(xyzm[:2]).all() else []

        if kind == _POINT:
            yield from run(1, 0)
        elif kind in (_LINE, _ARCS):
            yield from run(take(f"{order}I")[0], 0)
        else:
            for place in range(take(f"{order}I")[0]):
                yield from run(take(f"{order}I")[0], place) if kind in (_POLYGON, _TRIANGLE) else geometry()

    try:
        runs = list(geometry())
    except (struct.error, RecursionError):
        raise DifferenceError("a geometry is read as damaged") from None
    return kinds[0], runs
