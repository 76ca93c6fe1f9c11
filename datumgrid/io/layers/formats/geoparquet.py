"""GeoParquet, through Arrow. The GDAL that pyogrio ships cannot read it, so Arrow is the check's reader too."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from datumgrid.arrays import Bools, Floats
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import BATCH_FEATURES, ID_FIELD, WKB_FIELD, Box, Dataset, LayerInfo, ReadError, Survey
from datumgrid.io.layers.formats import geoarrow
from datumgrid.io.layers.formats.wkt_csv import has_coordinate_columns
from datumgrid.io.layers.layer_crs import DEGREES, CrsLabel
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import outwards_as_float32
from datumgrid.io.layers.wkb import move_wkb, type_of_wkb

_GEO, _VERSION = b"geo", "1.1.0"
_STAMP = b"datumgrid"
_SIDES = {"xmin": (0, 0), "ymin": (0, 1), "zmin": (0, 2), "xmax": (1, 0), "ymax": (1, 1), "zmax": (1, 2)}
_ERRORS = pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError
_ROW_GROUP_FEATURES = 65_536


def is_layer(path: Path, output_suffix: str, wants_layer: bool) -> bool:
    """Return whether it has geometries that are meant. Points with columns of coordinates stay a table, as Parquet."""
    try:
        with pq.ParquetFile(path) as file:
            columns = _metadata(file)["columns"]
            others = [name for name in file.schema_arrow.names if name not in columns]
            has_only_points = all(_holds_points(file, name, each) for name, each in columns.items())
    except _ERRORS:
        return False
    is_meant = wants_layer or (output_suffix == ".parquet" and not has_only_points)
    return bool(columns) and (is_meant or not has_coordinate_columns(others))


def _holds_points(file: pq.ParquetFile, name: str, column: Mapping[str, Any]) -> bool:
    """Return whether the column's first geometries are all points."""
    if column["encoding"] != "WKB":
        return bool(column["encoding"] == "point")
    first = [
        blob for batch in islice(file.iter_batches(100, columns=[name]), 1) for blob in batch[0].to_pylist() if blob
    ]
    return all(type_of_wkb(blob)[0] == 1 for blob in first)


def _metadata(file: pq.ParquetFile) -> dict[str, Any]:
    """Return the file's "geo" metadata, or its like for a file that has only Parquet's own geometry type."""
    if text := (file.metadata.metadata or {}).get(_GEO):
        return dict(json.loads(text))
    columns = {}
    for name, own in _typed_columns(file).items():
        crs = {"crs": own["crs"]} if own.get("crs") else {}
        edges = {"edges": "spherical"} if own["Type"] == "Geography" else {}
        columns[name] = {"encoding": "WKB", "geometry_types": [], **crs, **edges}
    return {"version": _VERSION, "primary_column": next(iter(columns), None), "columns": columns}


def _typed_columns(file: pq.ParquetFile) -> dict[str, dict[str, Any]]:
    """Return the columns that have one of Parquet's own types for geometries, each with that type."""
    columns = (file.schema.column(index) for index in range(len(file.schema)))
    types = {column.path: json.loads(column.logical_type.to_json()) for column in columns}
    return {name: own for name, own in types.items() if own["Type"] in ("Geometry", "Geography")}


def _label(column: Mapping[str, Any]) -> CrsLabel:
    crs = column.get("crs")
    text = json.dumps(crs) if isinstance(crs, dict) else crs and crs.replace("srid:", "EPSG:")
    return CrsLabel(
        text,
        column.get("epoch"),
        None if "crs" in column else DEGREES,
        "" if "crs" in column else "GeoParquet with no crs",
    )


def _covering(column: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return, for each side of the features' boxes, the column and the field in it that hold it."""
    return dict((column.get("covering") or {}).get("bbox") or {})


class _GeoParquet:
    """A GeoParquet file, opened as a dataset."""

    reader = "Arrow and GEOS"

    def __init__(self, path: Path) -> None:
        self._path = path

    @contextmanager
    def _opened(self) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
        try:
            with pq.ParquetFile(self._path, buffer_size=1 << 20) as file:
                geo = _metadata(file)
                yield file, dict(sorted(geo["columns"].items(), key=lambda each: each[0] != geo["primary_column"]))
        except (pa.ArrowException, OSError) as error:
            raise ReadError(str(error)) from None

    def layers(self) -> list[LayerInfo]:
        with self._opened() as (_, columns):
            primary = next(iter(columns.values()))
        box = primary.get("bbox")
        extent = (box[0], box[1], box[len(box) // 2], box[len(box) // 2 + 1]) if box else None
        return [LayerInfo(self._path.stem, _label(primary), True, extent=extent)]

    @contextmanager
    def read(self, layer: str, **selection: Any) -> Iterator[pa.RecordBatchReader]:
        with self._opened() as (file, columns):
            boxes = {path[0] for each in columns.values() for path in _covering(each).values()}
            plain = [each.remove_metadata() for each in file.schema_arrow if each.name not in {*columns, *boxes}]
            plain = [each for each in plain if each.name in selection.get("columns", [each.name])]
            geometries = [pa.field(name, pa.binary(), metadata=WKB_FIELD) for name in columns]
            schema = pa.schema([pa.field(ID_FIELD, pa.int64()), *plain, *geometries])

            def batches() -> Iterator[pa.RecordBatch]:
                done = 0
                for batch in file.iter_batches(BATCH_FEATURES, columns=schema.names[1:]):
                    ids = pa.array(np.arange(done, done := done + len(batch)))
                    shapes = [geoarrow.as_wkb(batch[name], each["encoding"]) for name, each in columns.items()]
                    yield pa.RecordBatch.from_arrays(
                        [ids, *(batch[each.name] for each in plain), *shapes], schema=schema
                    )

            yield pa.RecordBatchReader.from_batches(schema, batches())

    def index_fault(self, layer: str, probes: Mapping[int, Box]) -> str | None:
        with self._opened() as (file, columns):
            if not (paths := _covering(next(iter(columns.values())))):
                return None
            done = 0
            for batch in file.iter_batches(BATCH_FEATURES, columns=[paths["xmin"][0]]):
                for id_, (west, south, east, north) in probes.items():
                    if done <= id_ < done + len(batch):
                        own = {side: batch[0][id_ - done][path[1]].as_py() for side, path in paths.items()}
                        if own["xmin"] > east or own["xmax"] < west or own["ymin"] > north or own["ymax"] < south:
                            return f"the box of feature {id_} does not hold it"
                done += len(batch)
        return ""


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    return _GeoParquet(path)


def survey(path: Path, run: Run) -> Survey:
    with pq.ParquetFile(path) as file:
        return Survey(census=Census(features=file.metadata.num_rows))


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    try:
        with pq.ParquetFile(source, buffer_size=1 << 20) as file:
            geo = _metadata(file)
            names = sorted(geo["columns"], key=lambda name: name != geo["primary_column"])
            layers = {name: run.start_layer(name * (len(names) > 1), _label(geo["columns"][name])) for name in names}
            typed = _typed_columns(file)
            fields = (
                _relabelled(each, layers[each.name], typed.get(each.name)) if each.name in layers else each
                for each in file.schema_arrow
            )
            metadata = {key: value for key, value in (file.schema_arrow.metadata or {}).items() if key != _STAMP}
            schema = _with_geo(pa.schema(fields, metadata), geo, layers)
            codec = file.metadata.row_group(0).column(0).compression if file.num_row_groups else "SNAPPY"
            with pq.ParquetWriter(destination, schema, compression=codec.replace("UNCOMPRESSED", "NONE")) as writer:
                done = 0
                for batch in file.iter_batches(_ROW_GROUP_FEATURES):
                    writer.write_batch(_moved(batch, range(done, done := done + len(batch)), geo, layers, schema))
                writer.add_key_value_metadata(_with_geo(schema, geo, layers).metadata | {_STAMP: run.record})
    except _ERRORS as error:
        if getattr(error, "errno", None):
            raise
        raise run.refusal(f"this is not a readable GeoParquet file ({error}). Export it again.") from None
    return list(layers.values())


def write_layer(stream: pa.RecordBatchReader, path: Path, geometry: str, layer: MovingLayer, run: Rewriting) -> None:
    """Write a new file from batches whose field `geometry` holds WKB."""
    column = {"encoding": "WKB", "geometry_types": []}
    geo = {"version": _VERSION, "primary_column": geometry, "columns": {geometry: column}}
    schema = _with_geo(pa.schema(each.remove_metadata() for each in stream.schema), geo, {geometry: layer})
    with pq.ParquetWriter(path, schema) as writer:
        for batch in stream:
            writer.write_batch(pa.RecordBatch.from_arrays(batch.columns, schema=schema))
        writer.add_key_value_metadata(_with_geo(schema, geo, {geometry: layer}).metadata | {_STAMP: run.record})


def stamp(path: Path, run: Rewriting) -> None:
    """Do nothing more: Parquet takes metadata only as it is written, so the two writers above have put it in."""


def stamps(path: Path, run: Run) -> list[str]:
    with pq.ParquetFile(path) as file:
        return [(file.metadata.metadata or {}).get(_STAMP, b"").decode(errors="replace")]


def _with_geo(schema: pa.Schema, geo: dict[str, Any], layers: dict[str, MovingLayer]) -> pa.Schema:
    """Return the schema with the output's "geo" metadata. That has an extent once the features are written."""
    columns = {name: _described(column, layers[name]) for name, column in geo["columns"].items()}
    return schema.with_metadata((schema.metadata or {}) | {_GEO: json.dumps(geo | {"columns": columns})})


def _moved(
    batch: pa.RecordBatch, ids: range, geo: dict[str, Any], layers: dict[str, MovingLayer], schema: pa.Schema
) -> pa.RecordBatch:
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    is_kept = np.ones(len(batch), bool)
    for name, layer in layers.items():
        own = geo["columns"][name]
        values = getattr(columns[name], "storage", columns[name])
        move = _move_wkb if own["encoding"] == "WKB" else partial(geoarrow.move, own["encoding"])
        columns[name], kept, bounds = move(layer, ids, values, batch.to_pylist)
        is_kept &= kept
        if paths := _covering(own):
            columns[paths["xmin"][0]] = _boxes(columns[paths["xmin"][0]], paths, bounds)
    return pa.RecordBatch.from_arrays(list(columns.values()), schema=schema).filter(is_kept)


def _move_wkb(layer: MovingLayer, ids: range, values: pa.Array, records: Any) -> tuple[pa.Array, Bools, Floats]:
    blobs, is_kept, bounds = move_wkb(layer, ids, values.to_pylist(), records)
    return pa.array(blobs, values.type), is_kept, bounds


def _boxes(old: pa.StructArray, paths: dict[str, list[str]], bounds: Floats) -> pa.StructArray:
    fields = {each.name: old.field(each.name) for each in old.type}
    for side, (_, name) in paths.items():
        values = bounds[_SIDES[side]]
        values = outwards_as_float32(values, 2 * _SIDES[side][0] - 1) if fields[name].type == pa.float32() else values
        fields[name] = pc.if_else(np.isnan(values), fields[name], pa.array(values, fields[name].type))
    return pa.StructArray.from_arrays(list(fields.values()), fields=list(old.type), mask=old.is_null())


def _relabelled(field: pa.Field, layer: MovingLayer, own_type: dict[str, Any] | None) -> pa.Field:
    """Return a geometry's field with the new CRS in GeoArrow's metadata, and in Parquet's type if it has `own_type`."""
    metadata = dict(field.metadata or {})
    key = b"ARROW:extension:metadata"
    storage = getattr(field.type, "storage_type", field.type)
    described = json.loads(metadata.get(key) or "{}") | {"crs": layer.crs.to_json_dict(), "crs_type": "projjson"}
    if own_type and own_type["Type"] == "Geography":
        described["edges"] = own_type.get("algorithm", "spherical")
    if layer.target.projection:
        described.pop("edges", None)
    if own_type:
        others = {name: value for name, value in metadata.items() if not name.startswith(b"ARROW:extension:")}
        return pa.field(field.name, geoarrow.WkbType(storage, json.dumps(described)), field.nullable, others or None)
    if metadata.get(key):
        metadata[key] = json.dumps(described).encode()
    return pa.field(field.name, storage, field.nullable, metadata or None)


def _described(column: dict[str, Any], layer: MovingLayer) -> dict[str, Any]:
    """Return a geometry column's metadata with the new CRS, epoch and extent."""
    axes = 3 if len(column.get("bbox") or ()) == 6 and not np.isnan(layer.extent[0, 2]) else 2
    changes = {
        "epoch": layer.epoch_year,
        "bbox": layer.extent[:, :axes].ravel().tolist() if layer.summary.vertices else None,
        "edges": None if layer.target.projection else column.get("edges"),  # on a map they are straight
        "orientation": None if layer.is_mirrored else column.get("orientation"),
    }
    kept = {key: value for key, value in (column | changes).items() if value is not None}
    return kept | {"crs": layer.crs.to_json_dict()}
