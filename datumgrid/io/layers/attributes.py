"""Carrying attributes from one format to another without changing their values."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time
from itertools import chain, islice, repeat
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.findings import Kind
from datumgrid.io.layer_formats import FLATGEOBUF, GEOJSON, GEOPACKAGE, GEOPARQUET, KML, SHAPEFILE, LayerFormat
from datumgrid.io.layers.dataset import Box, Dataset, LayerInfo, Survey, TextColumn, distinct_names
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.text import chosen_encoding, guess_encoding, is_utf8

_DBF_NAME_BYTES = 10


class FaithfulDataset:
    """A dataset with its text in UTF-8, and with the fields that GDAL would change read as text by our own parser."""

    def __init__(self, dataset: Dataset, survey: Survey, run: Run) -> None:
        self.reader = dataset.reader
        self._dataset = dataset
        self._survey = survey
        self._run = run
        self._encoding = chosen_encoding(run)

    def layers(self) -> list[LayerInfo]:
        return self._dataset.layers()

    def index_fault(self, layer: str, probes: Mapping[int, Box]) -> str | None:
        return self._dataset.index_fault(layer, probes)

    @contextmanager
    def read(self, layer: str, **selection: Any) -> Iterator[pa.RecordBatchReader]:
        verbatim: Mapping[str, TextColumn] = self._survey.verbatim.get(layer) or self._survey.verbatim.get("") or {}
        with self._dataset.read(layer, **selection) as stream:
            fields = {each.name: each for each in stream.schema}
            for name in verbatim.keys() & fields.keys():
                if fields[name].type != pa.string() or fields[name].metadata:
                    self._run.find(
                        Kind.FORMAT, f"The field {name} is written as text, as its type would change some values."
                    )
            schema = pa.schema((fields | {name: pa.field(name, pa.string()) for name in verbatim}).values())
            texts = {name: chain(values(), repeat(None)) for name, values in verbatim.items()}

            def mended(batch: pa.RecordBatch) -> pa.RecordBatch:
                own = {name: pa.array(islice(each, len(batch)), pa.string()) for name, each in texts.items()}
                columns = [own[name] if name in own else self._in_utf8(name, batch[name]) for name in schema.names]
                return pa.RecordBatch.from_arrays(columns, schema=schema)

            yield pa.RecordBatchReader.from_batches(schema, map(mended, stream))

    def _in_utf8(self, name: str, column: pa.Array) -> pa.Array:
        try:
            column.validate(full=column.type == pa.string())
        except pa.ArrowInvalid:
            cells = column.view(pa.binary()).to_pylist()
            # A value that is UTF-8 but for its end was cut short by its field's width.
            foreign = [each for each in cells if each and not any(is_utf8([each[:end]]) for end in (None, -1, -2, -3))]
            self._encoding = self._encoding or (
                guess_encoding(self._run.label, foreign, self._run) if foreign else None
            )
            texts = [each and each.decode(self._encoding or "utf-8", "replace") for each in cells]
            if any(each and "\ufffd" in each for each in texts):
                self._run.find(
                    Kind.LOST_VALUES if foreign else Kind.FORMAT,
                    f"The field {name} has bytes that are no letters, and become \ufffd. Try --encoding.",
                )
            return pa.array([each if each != b"" else "" for each in texts], pa.string())
        return column


def names_in(target: LayerFormat, names: list[str], run: Run) -> dict[str, str]:
    """Return each field's name in the target format, and note those that must change."""
    most_bytes = _DBF_NAME_BYTES if target is SHAPEFILE else 1000
    key = str if target in (GEOJSON, GEOPARQUET) else str.lower
    barred = {SHAPEFILE: r"^\s+|\s+$|:", KML: r"[\"<>&\x00-\x1f]"}.get(
        target, "(?!)"
    )  # GDAL's KML does not escape these
    wanted = [re.sub(barred, "_", name) or "field" for name in names]
    wanted = [name.lower() if name == "OGC_FID" else name for name in wanted]  # which GDAL would take for the id
    new_names = dict(zip(names, distinct_names(wanted, most_bytes, key), strict=True))
    if changed := ", ".join(f"{old} to {new}" for old, new in new_names.items() if old != new):
        rule = f"holds {_DBF_NAME_BYTES} bytes of a name" if target is SHAPEFILE else "cannot hold every name"
        run.find(Kind.FORMAT, f"A {target.name} {rule}, so fields were renamed: {changed}.")
    return new_names


def field_in(target: LayerFormat, field: pa.Field, run: Run) -> pa.Field:
    """Return the field as the target format can hold it. A type that it lacks becomes text."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if target is GEOPARQUET:
        return field
    if target is KML and (pa.types.is_temporal(kind) or kind == pa.string()):  # GDAL would write a date as 2020/02/29
        return pa.field(field.name, pa.string())
    if target is FLATGEOBUF and kind == pa.date32():
        run.find(
            Kind.FORMAT,
            f"A {target.name} has no plain dates, so those of the field {field.name} have a time of midnight.",
        )
    if pa.types.is_timestamp(kind) and kind.unit in ("s", "ms") and target is not SHAPEFILE:
        return pa.field(field.name, pa.string(), metadata={"GDAL:OGR:type": "DateTime"})
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        if target in (GEOPACKAGE, FLATGEOBUF):
            return field.with_type(pa.binary())
        run.find(
            Kind.FORMAT, f"A {target.name} cannot hold bytes, so the field {field.name} is written as hexadecimal text."
        )
    elif pa.types.is_nested(kind):
        return pa.field(
            field.name, pa.string(), metadata={"GDAL:OGR:subtype": "JSON"} if target is not SHAPEFILE else None
        )
    elif pa.types.is_integer(kind) and kind != pa.uint64():
        return field.with_type(kind if kind in (pa.int16(), pa.int32()) else pa.int64())
    elif pa.types.is_floating(kind):
        return field.with_type(kind if target in (GEOPACKAGE, FLATGEOBUF) and kind == pa.float32() else pa.float64())
    elif kind in (pa.string(), pa.bool_(), pa.date32()):
        return field.with_type(kind)
    return pa.field(field.name, pa.string(), metadata=field.metadata if target is GEOJSON else None)


def column_as(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Return the column with the type that `field_in` chose for it."""
    if column.type == kind or kind != pa.string():
        return column.cast(kind)
    return pa.array([None if each is None else as_text(each) for each in values_of(column)], kind)


def values_of(column: pa.Array) -> list[Any]:
    """Return a column's values. Times that are finer than Python's come as text."""
    if getattr(column.type, "unit", "") == "ns":
        column = pc.replace_substring(column.cast(pa.string()), " ", "T")
    return list(column.to_pylist())


def as_text(value: Any) -> str:
    if isinstance(value, list | dict | tuple):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if isinstance(value, date | datetime | time) else str(value)
