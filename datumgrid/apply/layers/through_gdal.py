"""FlatGeobuf, and any change of format, through GDAL. Features pass as Arrow batches, with geometries as WKB."""

import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyogrio
from pyogrio._geometry import GEOMETRY_TYPE_CODES, GEOMETRY_TYPES
from pyogrio.errors import DataLayerError, DataSourceError

from datumgrid.apply.layers import KINDS, SHAPEFILE, Kind, kind_of
from datumgrid.apply.layers.mover import DEGREES, Layer, Mover
from datumgrid.apply.layers.packed import Packed
from datumgrid.apply.layers.planes import epsg_code
from datumgrid.apply.layers.shapefile import text_encoding
from datumgrid.apply.layers.wkb import CURVES, read_wkb, wkb_type

_Types = Counter[tuple[int, bool, bool] | None]  # how many features have each type of geometry
_BATCH_FEATURES = 10_000
# FlatGeobuf's index would sort the features, and so change their ids.
_LAYER_OPTIONS = {"FlatGeobuf": {"SPATIAL_INDEX": "NO"}, "ESRI Shapefile": {"ENCODING": "UTF-8"}}

# pyogrio has no names for curves, nor for a mixture with Z or M, and so refuses or flattens them. Give it GDAL's codes.
for _kind, _extra in product(range(18), range(4)):
    _code = _kind | 1 << 31 if _extra == 1 and _kind < CURVES[0] else _kind + 1000 * _extra
    GEOMETRY_TYPE_CODES[str(_kind + 1000 * _extra)] = _code
    for _each in (_code, _code - (1 << 32)):
        GEOMETRY_TYPES.setdefault(_each, str(_code))


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    kind = next(kind for kind in KINDS if destination.suffix.lower() in kind.suffixes)
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            _convert(source, destination, kind, mover)
    except (DataSourceError, DataLayerError, pa.ArrowException, UnicodeError, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise mover.refusal(f"GDAL cannot make a {kind.name} of it: {error}") from None
    # pyogrio warns of losing M values, which is untrue of its Arrow interface.
    mover.note(*(f"GDAL: {each.message}" for each in said if "Measured (M)" not in str(each.message)))


def _convert(source: Path, destination: Path, kind: Kind, mover: Mover) -> None:
    reading = {"encoding": text_encoding(source, mover)} if kind_of(source) is SHAPEFILE else {}
    layers = [pyogrio.read_info(source, name, **reading) for name, _ in pyogrio.list_layers(source)]
    layers = [each for each in layers if each["features"]] or layers[:1]
    if kind.driver != "GPKG" and (len(layers) > 1 or destination.exists()):
        raise mover.refusal(f"it has several layers or tables, and a {kind.name} holds one. Write a .gpkg.")
    for info in layers:
        name, writing = info["layer_name"], _LAYER_OPTIONS.get(kind.driver, {})
        types = _types_in(source, name) if info["geometry_type"] else None
        # Ids that mean something are kept: as ids in a GeoPackage, and as an attribute elsewhere.
        has_ids = (info["fid_column"] or kind.driver == "GPKG") and info["fid_column"] not in info["fields"]
        with _open(source, name, return_fids=True, datetime_as_string=True, **reading) as (meta, reader):
            layer, geometry = None, meta["geometry_name"] or "wkb_geometry"
            if types is not None:
                is_usual = info["driver"] == "GeoJSON" and info["crs"] in (DEGREES, "EPSG:4979")
                crs, holds = None if is_usual else info["crs"], "KML" * (kind.driver == "KML")
                layer = mover.layer(name, crs, usual=DEGREES if is_usual else None, holds=holds)
            failure: list[Exception] = []
            batches = _moved(reader, layer, geometry, bool(has_ids), failure)
            schema = reader.schema if has_ids else reader.schema.remove(0)
            try:
                pyogrio.write_arrow(
                    pa.RecordBatchReader.from_batches(schema, batches),
                    destination,
                    layer=name,
                    driver=kind.driver,
                    geometry_name=geometry if layer else None,
                    geometry_type=None if types is None else _type_name(types),
                    crs=layer and _label(layer, kind),
                    layer_metadata=info["layer_metadata"] if kind.driver in ("GPKG", "FlatGeobuf") else None,
                    layer_options=writing | ({"FID": schema[0].name} if has_ids and kind.driver == "GPKG" else {}),
                )
            finally:
                if failure:
                    raise failure[0]
        if layer and types is not None:
            _check_nothing_lost(layer, types, _types_in(destination, name if kind.driver == "GPKG" else 0), kind)


def _open(path: Path, layer: str | int, **options: Any) -> Any:
    return pyogrio.open_arrow(path, layer, batch_size=_BATCH_FEATURES, use_pyarrow=True, **options)


def _moved(reader: Any, layer: Layer | None, geometry: str, has_ids: bool, failure: list[Exception]) -> Iterator[Any]:
    """An error is kept in `failure`, since it would cross GDAL only as text."""
    try:
        for batch in reader:
            if layer:
                index = batch.schema.get_field_index(geometry)
                packed = Packed(layer, batch[0].to_pylist(), [each or b"" for each in batch[index].to_pylist()])
                read_wkb(packed, packed.edges[packed.present])
                is_kept, _ = packed.move(batch.to_pylist)
                column = pa.array([each or None for each in packed.blobs()], batch[index].type)
                batch = batch.set_column(index, batch.schema[index], column).filter(is_kept)
            yield batch if has_ids else batch.remove_column(0)
    except Exception as error:
        failure.append(error)


def _label(layer: Layer, kind: Kind) -> str:
    """GDAL would shift KML to WGS 84 by its own lights, and names a CRS in GeoJSON only by a code."""
    code = epsg_code(layer.crs)
    if kind.driver == "KML" or (kind.driver == "GeoJSON" and not code):
        layer.note_no_label(f"A {kind.name}")
        plain = layer.target.crs if layer.target.projection else None
        if plain and not plain.to_epsg():
            raise layer.refusal("GeoJSON cannot name this projection. Write a .gpkg, or add --out-projection.")
        return f"EPSG:{plain.to_epsg()}" if plain else DEGREES
    return f"EPSG:{code}" if code else layer.crs.to_wkt()


def _types_in(path: Path, layer: str | int) -> _Types:
    with _open(path, layer, columns=[]) as (_, reader):
        starts = Counter(each and each[:5] for batch in reader for each in batch[-1].to_pylist())
    types = _Types()
    for start, count in starts.items():
        types[wkb_type(int.from_bytes(start[1:], "little" if start[0] else "big")) if start else None] += count
    return types


def _type_name(types: _Types) -> str:
    kinds, has_z, has_m = map(set, zip(*filter(None, types), strict=True)) if any(types) else (set(), set(), set())
    return str((kinds.pop() if len(kinds) == 1 else 0) + 1000 * any(has_z) + 2000 * any(has_m))


def _check_nothing_lost(layer: Layer, before: _Types, after: _Types, kind: Kind) -> None:
    def traits(types: _Types) -> set[str]:
        names = "curves", "Z values", "M values"
        found = [(each[0] in CURVES, *each[1:]) for each in types if each]
        return {name for name, *has in zip(names, *found, strict=True) if any(has)} if found else set()

    lost = sorted(traits(before) - traits(after)) if not layer.account.left_out or after.total() else []
    if after.total() != layer.account.features or after[None] > before[None]:
        lost.append("features")
    if lost:
        raise layer.refusal(f"GDAL would lose {' and '.join(lost)} in a {kind.name}. Write a .gpkg.")
