"""Reading a file's layers as Arrow batches, with a reader that shares none of the writers' parsing."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from datumgrid.io.layers.census import Census
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Record
from datumgrid.io.layers.wkb import vertex_counts

BATCH_FEATURES = 10_000
ID_FIELD = "datumgrid:id"
WKB_FIELD = {b"ARROW:extension:name": b"ogc.wkb"}
_LONG_NUMBER = 1e11  # below it, a double is right to five decimals

Box = tuple[float, float, float, float]  # west, south, east and north
TextColumn = Callable[[], Iterator[str | None]]  # one field's values, in the order of the features


class ReadError(Exception):
    """The reader cannot make sense of the file."""


@dataclass(frozen=True)
class LayerInfo:
    """What a file says of one layer before its features are read."""

    name: str
    label: CrsLabel
    has_geometry: bool
    key: str = ""  # the name of the column of ids, where they are more than row numbers
    extent: Box | None = None  # where the file stores one
    metadata: Mapping[str, str] | None = None
    pads_z: bool = False  # whether the reader shows a Z of 0 for a vertex that has none, as in text it may not
    time_fields: tuple[str, ...] = ()  # what the format calls a feature's date


@dataclass(frozen=True)
class Survey:
    """What our own parser finds in a file that GDAL would change or miss on the way to another format."""

    labels: Mapping[str, CrsLabel] = field(default_factory=dict)  # by layer, or under "" for the only one
    verbatim: Mapping[str, Mapping[str, TextColumn]] = field(default_factory=dict)  # by layer, and then by field
    census: Census = field(default_factory=Census)
    has_ids: bool = False  # whether GDAL's feature ids are the file's own, though it names no column for them


class Dataset(Protocol):
    """A file of layers. In each batch the ids come first, and each geometry is WKB in a field marked as `WKB_FIELD`."""

    reader: str  # its name, for the summary

    def layers(self) -> list[LayerInfo]: ...

    def read(self, layer: str, **selection: Any) -> AbstractContextManager[pa.RecordBatchReader]: ...

    def index_fault(self, layer: str, probes: Mapping[int, Box]) -> str | None:
        """Return what is wrong with the spatial index, or "" if nothing is, or None if the layer has none.

        `probes` holds, by feature id, a box in which a search must find that feature.
        """


def geometry_fields(schema: pa.Schema) -> list[str]:
    """Return the names of the fields that hold geometries."""
    return [each.name for each in schema if WKB_FIELD.items() <= (each.metadata or {}).items()]


def attribute_fields(schema: pa.Schema) -> list[str]:
    """Return the names of the fields that are neither the id nor a geometry."""
    geometries = geometry_fields(schema)
    return [name for name in schema.names[1:] if name not in geometries]


def count_batch(batch: pa.RecordBatch, census: Census, run: Run) -> None:
    """Add what a reader has given to a census."""
    ids = batch[0].to_pylist()
    counts = np.zeros(len(batch), int)
    for name in geometry_fields(batch.schema):
        counts += vertex_counts(batch[name].to_pylist(), run.refusal, ids)
    census.add_features(counts)
    census.add_columns(batch, attribute_fields(batch.schema))


def distinct_names(names: Iterable[str], most_bytes: int = 1000, key: Callable[[str], str] = str) -> list[str]:
    """Return the names cut to a length in UTF-8, with a number added to each whose `key` is that of an earlier one."""
    names = list(names)
    taken = set[str]()
    result = []
    wanted = set(map(key, names))
    for name in names:
        for number in count():
            ending = f"_{number}" if number else ""
            own = name.encode()[: most_bytes - len(ending)].decode(errors="ignore") + ending
            if key(own) not in taken and (own == name or key(own) not in wanted):
                break
        taken.add(key(own))
        result.append(own)
    return result


def loses_digits(number: str) -> bool:
    """Return whether a double would change this number by more than the rounding of its sixth decimal."""
    try:
        return abs(value := float(number)) >= _LONG_NUMBER and Decimal(number) not in (
            Decimal(value),
            Decimal(repr(value)),
        )
    except (ValueError, ArithmeticError):
        return False


def records_of(batch: pa.RecordBatch, info: LayerInfo) -> list[Record]:
    """Return each feature's attributes, with the format's own field of times under the name "date"."""
    names = attribute_fields(batch.schema)
    rows = batch.select(names).to_pylist()
    return [
        {
            "date" if name in info.time_fields and row[name] else name: row[name]
            for name in names
            if row[name] is not None
        }
        for row in rows
    ]
