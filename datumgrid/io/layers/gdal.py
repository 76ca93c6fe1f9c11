"""GDAL, through pyogrio. No other module imports pyogrio."""

import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyogrio
from pyogrio._geometry import GEOMETRY_TYPE_CODES, GEOMETRY_TYPES
from pyogrio.errors import DataLayerError, DataSourceError

from datumgrid.io.layers.dataset import BATCH_FEATURES, ID_FIELD, WKB_FIELD, Box, LayerInfo, ReadError, distinct_names
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.run import Run, is_plain_path
from datumgrid.io.layers.wkb import CURVES

# pyogrio has no public names for curves, nor for a mixture with Z or M, and so refuses or flattens such layers. This
# gives it GDAL's codes. pyproject.toml bounds pyogrio's version for it, and the check would see a flattened geometry.
for _kind, _extra in product(range(18), range(4)):
    _code = _kind | 1 << 31 if _extra == 1 and _kind < CURVES[0] else _kind + 1000 * _extra
    GEOMETRY_TYPE_CODES[str(_kind + 1000 * _extra)] = _code
    for _each in (_code, _code - (1 << 32)):
        GEOMETRY_TYPES.setdefault(_each, str(_code))

_OPTIONS_SET: set[str] = set()  # by the datasets that are being read
_ERRORS = DataSourceError, DataLayerError, pa.ArrowException, UnicodeError, OSError, ValueError
_UNTRUE_WARNINGS = (
    "Measured (M)",  # pyogrio's Arrow interface keeps M values
    "has been modified to fit into range [-180,180]",  # a shape across 180° gets its longitudes back afterwards
)


class GdalDataset:
    """A file as GDAL reads it.

    `config` holds GDAL's configuration options, and `options` the driver's open options. `check_index` is given the
    dataset and the arguments of `index_fault`, for a format that has an index.
    """

    reader = "GDAL"

    def __init__(
        self,
        path: Path,
        config: Mapping[str, str] | None = None,
        options: Mapping[str, str] | None = None,
        check_index: Callable[["GdalDataset", str, Mapping[int, Box]], str | None] | None = None,
    ) -> None:
        self._layers: list[LayerInfo] = []
        self.path = path.absolute()
        self._config = config or {}
        self._options = options or {}
        self._check_index = check_index

    def layers(self) -> list[LayerInfo]:
        with self._reading():
            self._layers = self._layers or [self._info(name) for name in self.layer_names()]
        return self._layers

    def layer_names(self) -> list[str]:
        with self._reading():
            return [name for name, _ in pyogrio.list_layers(self.path)]

    def _info(self, name: str) -> LayerInfo:
        info = pyogrio.read_info(self.path, name, **self._options)
        key = "" if info["fid_column"] in info["fields"] else info["fid_column"]
        label, has_geometry = CrsLabel(info["crs"]), bool(info["geometry_type"])
        pads_z = info["driver"] in ("GeoJSON", "GPX")
        return LayerInfo(name, label, has_geometry, key, info["total_bounds"], info["layer_metadata"], pads_z)

    @contextmanager
    def read(self, layer: str | None, **selection: Any) -> Iterator[pa.RecordBatchReader]:
        """`selection` holds further arguments of pyogrio's `open_arrow`, such as `columns` or `where`."""
        arguments = {"batch_size": BATCH_FEATURES, "return_fids": True, **self._options, **selection}
        with (
            self._reading(),
            pyogrio.open_arrow(self.path, layer, use_pyarrow=True, datetime_as_string=True, **arguments) as (_, stream),
        ):
            names = [ID_FIELD, *stream.schema.names[1:]] if arguments["return_fids"] else stream.schema.names
            schema = pa.schema(map(_plain_field, stream.schema, distinct_names(names)))
            yield pa.RecordBatchReader.from_batches(schema, (_plain_batch(batch, schema) for batch in stream))

    def index_fault(self, layer: str, probes: Mapping[int, Box]) -> str | None:
        return self._check_index(self, layer, probes) if self._check_index else None

    def search_fault(self, layer: str, probes: Mapping[int, Box]) -> str:
        """Return which feature a search by its box does not find, or "" if each is found."""
        for id_, box in probes.items():
            with self.read(layer, bbox=box, columns=[], batch_size=1) as stream:
                if not any(id_ in batch[0].to_pylist() for batch in stream):
                    return f"a search at one of its vertices does not find feature {id_}"
        return ""

    @contextmanager
    def _reading(self) -> Iterator[None]:
        # An option that is set already stays untouched, since an open layer may hold a pointer to its value.
        changes = {name: value for name, value in self._config.items() if name not in _OPTIONS_SET}
        earlier = {name: pyogrio.get_gdal_config_option(name) for name in changes}
        pyogrio.set_gdal_config_options(changes)
        _OPTIONS_SET.update(changes)
        try:
            yield
        except _ERRORS as error:
            if getattr(error, "errno", None):
                raise
            raise ReadError(str(error).replace(f"{self.path.parent}{os.sep}", "")) from None
        finally:
            pyogrio.set_gdal_config_options(earlier)
            _OPTIONS_SET.difference_update(changes)


def _plain_field(field: pa.Field, name: str) -> pa.Field:
    """Return the field with a coded domain as its codes, and with no extension type but that of geometries."""
    metadata = dict(field.metadata or {})
    kind = field.type
    if isinstance(kind, pa.BaseExtensionType):
        metadata[b"ARROW:extension:name"] = kind.extension_name.encode()
        kind = kind.storage_type
    if metadata.get(b"ARROW:extension:name", b"").endswith(b".wkb"):
        metadata = dict(WKB_FIELD)
    elif metadata.pop(b"ARROW:extension:name", None) == b"arrow.json":
        metadata[b"GDAL:OGR:subtype"] = b"JSON"
    metadata.pop(b"GDAL:OGR:domain_name", None)
    return pa.field(name, kind.index_type if pa.types.is_dictionary(kind) else kind, metadata=metadata)


def _plain_batch(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    columns = [getattr(each, "storage", getattr(each, "indices", each)) for each in batch.columns]
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def readable_path(
    path: Path, suffix: str, run: Run, companions: Mapping[str, Path] | None = None, *, must_copy: bool = False
) -> Path:
    """Return the path itself if GDAL can open it by that name, or else a copy with a plain name and this suffix.

    `companions` holds, by their suffixes, the files that belong to it.
    """
    companions = companions or {}
    is_named_alike = all(each.name in (path.stem + end, path.stem + end.upper()) for end, each in companions.items())
    if path.suffix.lower() == suffix and is_plain_path(path) and is_named_alike and not must_copy:
        return path
    copy = run.scratch_file((path.stem if is_plain_path(Path(path.name), False) else "layer") + suffix)
    for end, each in {**companions, suffix: path}.items():
        (shutil.copytree if each.is_dir() else shutil.copyfile)(each, copy.with_name(copy.stem + end))
    return copy


def write_layer(stream: pa.RecordBatchReader, path: Path, **arguments: Any) -> None:
    """Write one layer. `arguments` are those of pyogrio's `write_arrow`."""
    try:
        pyogrio.write_arrow(stream, path.absolute(), **arguments)
    except _ERRORS as error:
        if getattr(error, "errno", None):
            raise
        raise ReadError(str(error)) from None


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that holds GDAL's warnings once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    texts = [str(warning.message) for warning in caught]
    messages += [text for text in texts if not any(words in text for words in _UNTRUE_WARNINGS)]
