"""FlatGeobuf. The coordinates are changed in place, so the features keep their order, their index and every value.

A file is a signature, a header, a packed R-tree if it has one, and the features. The header and each feature are
FlatBuffers tables, whose fields are numbered as in the format's header.fbs and feature.fbs.
"""

import json
import re
import shutil
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.io.layers import limits
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import Dataset, Survey, loses_digits
from datumgrid.io.layers.formats.flatbuffers import Table, fields_at, vectors_at, with_fields_replaced
from datumgrid.io.layers.layer_crs import CrsLabel, epsg_code
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Record, Role, in_blocks, places_in

_ENVELOPE, _GEOMETRY_TYPE, _COLUMNS, _COUNT, _NODE_SIZE, _CRS = 1, 2, 7, 8, 9, 10  # fields of the header
_METADATA, _STAMP = 13, "datumgrid"  # a field of the header that holds JSON, and our key in it
_HEADER_FIELDS = "@@BBBBB@QH@@@@"  # as `struct` names them, with @ for a reference
_ORGANISATION, _CODE, _WKT = 0, 1, 4  # of a CRS
_GEOMETRY, _PROPERTIES = 0, 1  # of a feature
_ENDS, _XY, _Z, _TYPE, _PARTS = 0, 1, 2, 6, 7  # of a geometry
_POLYGON, _MULTIPOLYGON, _ARCS, _COMPOUND, _CURVE_POLYGON, _TIN, _TRIANGLE = 3, 6, 8, 9, 10, 16, 17
_VALUE_TYPES = "bB?hHiIqQfd"  # those that follow are text or bytes, after their length
_UNSIGNED_LONG, _DATE_TIME = 8, 13
_NODE = np.dtype([("box", "<f8", 4), ("offset", "<u8")])
_DEFAULT_NODE_SIZE, _NODES_AT_ONCE = 16, 1 << 16
_FINER_THAN_MS = re.compile(r"\.\d{3}0*[1-9]")
_WITH_EPOCH = re.compile(r"(?s)\s*COORDINATEMETADATA\[(.*),\s*EPOCH\[([\d.]+)\]\s*\]\s*")


@dataclass(frozen=True)
class _Header:
    """The parts of a FlatGeobuf header that a transformation reads or changes."""

    signature: bytes
    table: Table
    count: int  # 0 where it is not known
    node_size: int  # 0 where there is no index
    columns: list[tuple[str, int]]  # each one's name and type
    label: CrsLabel


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    from datumgrid.io.layers.gdal import GdalDataset, readable_path

    with path.open("rb") as file:
        check_index = GdalDataset.search_fault if _read_header(file, run).node_size else None
    config = {"OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES"}  # the driver's own way to Arrow reads a signed byte as unsigned
    return GdalDataset(readable_path(path, ".fgb", run), config, {}, check_index)


def survey(path: Path, run: Run) -> Survey:
    def as_text(name: str) -> Iterator[str | None]:
        with path.open("rb") as file:
            _read_header(file, run)
            while blobs := _fetch(file, run, 100):
                values = (record.get(name) for record in _records(header, blobs, run))
                yield from (None if value is None else str(value) for value in values)

    census = Census()
    with path.open("rb") as file:
        header = _read_header(file, run)
        for blobs in in_blocks(partial(_fetch, file, run), lambda blob: blob):
            packed = Packed(run.refusal, range(census.features, census.features + len(blobs)), blobs)
            _read_geometries(packed, header.table.number(_GEOMETRY_TYPE, "B"))
            census.add_features(packed.vertex_counts())
            for record in _records(header, blobs, run):
                census.add_record(record)
    _check_count(header, census.features, run)
    # GDAL reads an unsigned long as a double, and a time to the millisecond.
    tests: dict[int, Callable[[str], object]] = {_UNSIGNED_LONG: loses_digits, _DATE_TIME: _FINER_THAN_MS.search}
    misfits = [
        name for name, kind in header.columns if kind in tests and any(map(tests[kind], filter(None, as_text(name))))
    ]
    verbatim = {name: partial(as_text, name) for name in misfits}
    return Survey({"": header.label}, {"": verbatim}, census)


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    features, leaves = run.scratch_file("features"), run.scratch_file("leaves")
    with source.open("rb") as old, features.open("w+b") as body, leaves.open("w+b") as nodes:
        header = _read_header(old, run)
        count = 0
        layer = run.start_layer(header.table.text(0) or "", header.label)
        for blobs in in_blocks(partial(_fetch, old, run), lambda blob: blob):
            packed = Packed(layer.refusal, range(count, count := count + len(blobs)), blobs)
            _read_geometries(packed, header.table.number(_GEOMETRY_TYPE, "B"))
            is_kept, bounds = packed.move(layer, partial(_records, header, blobs, run))
            sizes = np.diff(packed.edges) * is_kept
            nodes.write(
                _nodes(bounds[:, :2].reshape(4, -1).T, body.tell() + np.cumsum(sizes) - sizes)[is_kept].tobytes()
            )
            body.write(packed.joined(is_kept))
        _check_count(header, count, run)
        with destination.open("w+b") as new:
            new.write(_new_header(header, layer))
            if header.node_size and layer.summary.features:
                _write_index(new, nodes, _level_sizes(layer.summary.features, header.node_size), header.node_size)
            body.seek(0)
            shutil.copyfileobj(body, new)
    return [layer]


def _check_count(header: _Header, count: int, run: Run) -> None:
    if header.count not in (0, count):
        raise run.refusal(f"it has {count:,} of the {header.count:,} features that it lists. Copy it again.")


def stamp(path: Path, run: Rewriting) -> None:
    """Add the record to the header's metadata. No offset in the rest of the file counts from its start."""
    stamped = run.scratch_file("stamped")
    with path.open("rb") as old, stamped.open("wb") as new:
        header = _read_header(old, run)
        old.seek(len(header.signature))
        _fetch(old, run, 1)
        metadata = json.dumps(_metadata(header) | {_STAMP: run.record})
        new.write(header.signature + with_fields_replaced(header.table, _HEADER_FIELDS, {_METADATA: metadata}))
        shutil.copyfileobj(old, new)
    stamped.replace(path)


def stamps(path: Path, run: Run) -> list[str]:
    with path.open("rb") as file:
        return [str(_metadata(_read_header(file, run)).get(_STAMP))]


def _metadata(header: _Header) -> dict[str, object]:
    """Return the header's metadata as an object. Text that is none is kept under a key."""
    text = header.table.text(_METADATA) or "{}"
    with suppress(ValueError):
        if isinstance(members := json.loads(text), dict):
            return members
    return {"metadata": text}


def _read_header(file: BinaryIO, run: Run) -> _Header:
    """Read the header, and leave the file at its first feature."""
    signature = file.read(8)
    try:
        table = Table.root(_fetch(file, run, 1)[0])
        count = table.number(_COUNT, "Q")
        node_size = table.number(_NODE_SIZE, "H", _DEFAULT_NODE_SIZE) if count else 0
        columns = [(each.text(0) or "", each.number(1, "B")) for each in table.tables(_COLUMNS)]
        header = _Header(signature, table, count, node_size, columns, _label(table.table(_CRS)))
        file.seek(_NODE.itemsize * sum(_level_sizes(count, node_size)) if node_size else 0, 1)
    except (struct.error, IndexError, OverflowError, ValueError):
        raise run.refusal("its header is damaged. Copy or export it again.") from None
    return header


def _label(crs: Table | None) -> CrsLabel:
    if crs is None:
        return CrsLabel()
    text = crs.text(_WKT)
    code = crs.number(_CODE, "i")
    epoch_year = None
    if found := _WITH_EPOCH.fullmatch(text or ""):
        text = found[1]
        epoch_year = float(found[2])
    is_epsg = code and (crs.text(_ORGANISATION) or "EPSG").upper() == "EPSG"
    return CrsLabel(
        f"EPSG:{code}" if is_epsg else text or (f"{crs.text(_ORGANISATION)}:{code}" if code else None), epoch_year
    )


def _new_header(header: _Header, layer: MovingLayer) -> bytes:
    code = epsg_code(layer.crs)
    wkt = layer.crs.to_wkt()
    wkt = f"COORDINATEMETADATA[{wkt},EPOCH[{layer.epoch_year}]]" if layer.epoch_year else wkt
    crs = [("EPSG" if code else None), ("i", code or 0), layer.crs.name, None, wkt]
    features = layer.summary.features
    extent = layer.extent[:, :2].ravel()
    changes = {
        _ENVELOPE: extent if layer.summary.vertices else None,
        _COUNT: ("Q", features),
        _NODE_SIZE: ("H", header.node_size if features else 0),
        _CRS: crs,
    }
    return header.signature + with_fields_replaced(header.table, _HEADER_FIELDS, changes)


def _fetch(file: BinaryIO, run: Run, count: int) -> list[bytes]:
    """Return the next tables, each with the length that precedes it."""
    blobs: list[bytes] = []
    while len(blobs) < count and (prefix := file.read(4)):
        size = int.from_bytes(prefix, "little")
        blobs.append(prefix + file.read(min(size, limits.MAX_FEATURE_BYTES)))
        if len(blobs[-1]) != 4 + size or size < 8:
            is_large = len(blobs[-1]) > limits.MAX_FEATURE_BYTES
            raise run.refusal(limits.feature_too_large() if is_large else "it is cut short or damaged. Copy it again.")
    return blobs


def _read_geometries(packed: Packed, layer_type: int) -> None:
    """Record the runs of vertices. Each turn of the loop reads one level of parts of all the features."""

    def followed(at: Ints) -> Ints:
        return np.asarray(at + packed.get("u4", at))

    reference = fields_at(packed, followed(packed.edges[:-1] + 4), _GEOMETRY)
    features = np.flatnonzero(reference)
    tables = followed(reference[features])
    kinds = np.full(len(features), layer_type)
    roles = np.zeros_like(features)
    for _ in range(limits.MAX_NESTING):
        own_type = fields_at(packed, tables, _TYPE)
        kinds = np.where(own_type > 0, packed.get("u1", own_type), kinds)
        (ends_at, rings), (xy_at, numbers), (z_at, heights), (parts_at, parts) = (
            vectors_at(packed, tables, field) for field in (_ENDS, _XY, _Z, _PARTS)
        )
        last = np.max([tables, ends_at + 4 * rings, xy_at + 8 * numbers, z_at + 8 * heights, parts_at + 4 * parts], 0)
        packed.require(features, (heights == 0) | (2 * heights == numbers), last)

        runs = np.maximum(rings, numbers > 0)
        own = np.repeat(np.arange(len(tables)), runs)
        place = places_in(runs)
        end = np.where(place + 1 < runs[own], packed.get("u4", ends_at[own] + 4 * place), numbers[own] // 2)
        begin = np.where(place > 0, np.roll(end, 1), 0)
        packed.require(features[own], end >= begin, last[own])
        is_area = np.isin(kinds[own], (_POLYGON, _TIN, _TRIANGLE))
        role = np.where(is_area, np.where((place > 0) & (kinds[own] == _POLYGON), Role.HOLE, Role.OUTER), roles[own])
        xy = (xy_at[own] + 16 * begin, 16)
        z = (np.where(heights[own] > 0, z_at[own] + 8 * begin, -1), 8)
        packed.add_runs(slice(None), end - begin, features[own], role, xy, z, (1, kinds[own] == _ARCS))
        if not parts.any():
            return
        own = np.repeat(np.arange(len(tables)), parts)
        place = places_in(parts)
        in_area = np.where(place > 0, Role.HOLE, Role.OUTER)
        in_curve = np.where(place > 0, Role.CONTINUED, roles[own])
        roles = np.select([kinds[own] == _CURVE_POLYGON, kinds[own] == _COMPOUND], [in_area, in_curve], Role.OPEN)
        features = features[own]
        tables = followed(parts_at[own] + 4 * place)
        kinds = np.where(kinds[own] == _MULTIPOLYGON, _POLYGON, 0)
        packed.require(features, np.bincount(features)[features] < np.diff(packed.edges)[features], tables)
    raise packed.refusal(f"{limits.nested_too_deep('geometries')}.")


def _records(header: _Header, blobs: list[bytes], run: Run) -> Iterator[Record]:
    for blob in blobs:
        data = Table.root(blob).raw(_PROPERTIES)
        at = 0
        record = dict[str, object]()
        try:
            while at + 2 < len(data):
                name, kind = header.columns[struct.unpack_from("<H", data, at)[0]]
                form = "<" + (_VALUE_TYPES[kind] if kind < len(_VALUE_TYPES) else "I")
                (value,) = struct.unpack_from(form, data, at + 2)
                at = at + 2 + struct.calcsize(form)
                length = value if kind >= len(_VALUE_TYPES) else None
                record[name] = value if length is None else data[at : at + length].decode(errors="replace")
                at += length or 0
        except (struct.error, IndexError):
            raise run.refusal("a feature's attributes are damaged. Export it again.") from None
        yield record


def _level_sizes(count: int, node_size: int) -> list[int]:
    """Return the number of nodes in each level of the index, from its leaves to its root."""
    sizes = [count]
    while len(sizes) == 1 or sizes[-1] > 1:
        sizes.append(-(-sizes[-1] // max(node_size, 2)))
    return sizes


def _nodes(boxes: Floats, offsets: Ints) -> np.ndarray:
    """A feature with no vertex gets a box that holds nothing."""
    nodes = np.empty(len(boxes), _NODE)
    nodes["box"] = np.where(np.isnan(boxes), [np.inf, np.inf, -np.inf, -np.inf], boxes)
    nodes["offset"] = offsets
    return nodes


def _write_index(file: BinaryIO, leaves: BinaryIO, sizes: list[int], node_size: int) -> None:
    """Write the packed R-tree. Its root comes first, and each inner node holds the number of its first child."""
    start = file.tell()
    firsts = [sum(sizes[level + 1 :]) for level in range(len(sizes))]
    file.seek(start + firsts[0] * _NODE.itemsize)
    leaves.seek(0)
    shutil.copyfileobj(leaves, file)
    step = node_size * (1 + _NODES_AT_ONCE // node_size)
    for size, first, parents_first in zip(sizes, firsts, firsts[1:], strict=False):
        for done in range(0, size, step):
            file.seek(start + (first + done) * _NODE.itemsize)
            boxes = np.frombuffer(file.read(min(step, size - done) * _NODE.itemsize), _NODE)["box"]
            heads = np.arange(0, len(boxes), node_size)
            joined = np.hstack([np.minimum.reduceat(boxes[:, :2], heads), np.maximum.reduceat(boxes[:, 2:], heads)])
            file.seek(start + (parents_first + done // node_size) * _NODE.itemsize)
            file.write(_nodes(joined, first + done + heads).tobytes())
    file.seek(0, 2)
