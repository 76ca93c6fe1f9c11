"""A Shapefile's geometries are changed in place. Its .dbf is copied as it is, in whatever code page."""

import shutil
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain, compress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.files import names_by_lower_case
from datumgrid.findings import Kind
from datumgrid.io.layers import limits
from datumgrid.io.layers.census import ANY_FIELD, Census
from datumgrid.io.layers.dataset import Box, Dataset, Survey
from datumgrid.io.layers.formats.dbf import DbfTable, Field
from datumgrid.io.layers.layer_crs import CrsLabel, wkt1
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Record, Role, in_batches, in_blocks, places_in
from datumgrid.io.layers.text import chosen_encoding, codec_named, guess_encoding, is_utf8

_COPIED = ".cpg", ".qml", ".sld", ".lyr", ".shp.xml"
# With those that hold the old positions or the old CRS, and so are left behind. A GIS makes them again.
PARTS = (".shp", ".shx", ".dbf", ".prj", *_COPIED, ".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".qpj", ".qmd")
_HEADER_BYTES = 100
_POINTS, _MULTIPOINTS, _LINES, _POLYGONS, _MULTIPATCH = (1, 11, 21), (8, 18, 28), (3, 13, 23), (5, 15, 25), 31
_WITH_Z = 11, 13, 15, 18, _MULTIPATCH
_DAMAGED = "the .shp file is cut short or damaged. Copy the Shapefile again."
_NULL_RECORD = struct.pack(">III", 0, 2, 0)
_NO_LANGUAGE, _SYSTEM_LANGUAGE = 0, 0x57  # in a .dbf; the second means the code page of whichever machine wrote it


def parts_of(path: Path) -> dict[str, Path]:
    """Return the files of a Shapefile that are there, by their suffix in lower case."""
    names = {f"{path.stem}{suffix}".lower(): suffix for suffix in PARTS}
    beside = names_by_lower_case(path.parent)
    # Of names that differ only in case, the one that is spelled as the main file is taken.
    return {
        suffix: path.with_name(min(beside[name], key=lambda own: (not own.startswith(path.stem), own)))
        for name, suffix in names.items()
        if name in beside
    }


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    """`is_copied` says that the text only has to be compared byte for byte, so its code page does not matter."""
    from datumgrid.io.layers.gdal import GdalDataset, readable_path

    def check_boxes(dataset: GdalDataset, layer: str, probes: Mapping[int, Box]) -> str:
        """Each record's box stands in for an index. Finding any but the first would take a scan of the file."""
        return dataset.search_fault(layer, dict(list(probes.items())[:1]))

    _check_parts(path, run)
    encoding = "iso8859-1" if is_copied and not run.reads_dates else _text_encoding(path, run)
    options = {"encoding": encoding.upper().replace("ISO8859", "ISO-8859").replace("_", "-")} if encoding else {}
    options |= {} if is_copied else {"ADJUST_TYPE": "YES"}  # or a wide field of whole numbers is read as doubles
    config = {"USE_OSR_FIND_MATCHES": "NO"}  # a search of all EPSG for the .prj, each time that it is opened
    return GdalDataset(readable_path(path, ".shp", run, parts_of(path)), config, options, check_boxes)


def survey(path: Path, run: Run) -> Survey:
    def as_text(field: Field) -> Iterator[str | None]:
        with _attributes(path, run) as table:
            yield from (each.decode("latin-1") or None for each in (table.cells(field) if table else ()))

    with _attributes(path, run) as table:
        misfits = [field for field in (table.fields if table else ()) if table and table.has_misfits(field)]
    encoding = _text_encoding(path, run) or "latin-1"
    verbatim = {field.name.decode(encoding, "replace"): partial(as_text, field) for field in misfits}
    return Survey({"": _label(path)}, {"": verbatim}, _census(path, run))


def _census(path: Path, run: Run) -> Census:
    census = Census()
    with _attributes(path, run) as table:
        for ids, blobs in _record_blocks(path, run):
            packed = Packed(run.refusal, ids, blobs)
            _read_geometries(packed)
            is_deleted = table.are_deleted(ids[0], len(ids)) if table else np.zeros(len(ids), bool)
            census.add_features(packed.vertex_counts()[~is_deleted])
        census.values[ANY_FIELD] = table.value_count() if table else 0
    return census


def _text_encoding(path: Path, run: Run) -> str | None:
    """Return the code page of the attributes, or None where GDAL is to follow the language byte of the .dbf."""
    if chosen := chosen_encoding(run):
        return chosen
    parts = parts_of(path)
    named = codec_named(parts[".cpg"].read_text("utf-8", "replace")[:100]) if ".cpg" in parts else None
    if named and named != "utf-8":
        return named
    with _attributes(path, run) as table:
        if table is None:
            return None
        cells = chain(
            *([each.name] for each in table.fields), *(table.cells(each) for each in table.fields if each.kind == "C")
        )
        sample = next(in_batches((cell for cell in cells if not cell.isascii()), len), [])
    # A field's width may have cut a value's last letter short, so only whole values show the code page.
    whole = [each for each in sample if is_utf8([each])]
    if len(whole) >= len(sample) / 2:
        return "utf-8"
    if table.language not in (_NO_LANGUAGE, _SYSTEM_LANGUAGE) and ".cpg" not in parts:
        return None
    try:
        return guess_encoding(parts[".dbf"].name, sample, run)
    except InputError:
        if named:
            return named
        raise


def _encoding_of_records(path: Path, run: Run) -> str:
    """Return the code page for attributes that are only looked at. It must be right only where they give dates."""
    try:
        return _text_encoding(path, run) or "latin-1"
    except InputError:
        if not run.reads_dates:
            return "latin-1"
        raise


@contextmanager
def _attributes(path: Path, run: Run) -> Iterator[DbfTable | None]:
    if (own := parts_of(path).get(".dbf")) is None:
        yield None
        return
    with own.open("rb") as file:
        yield DbfTable(file, run)


def _label(path: Path) -> CrsLabel:
    own = parts_of(path).get(".prj")
    return CrsLabel(own.read_text("utf-8-sig", "replace") if own else None)


def _check_parts(path: Path, run: Run) -> None:
    if ".shx" not in parts_of(path):
        raise run.refusal(f"{path.stem}.shx is missing. A Shapefile is several files: keep them together.")


def esri_wkt(layer: MovingLayer) -> str:
    """Return the text of the output's .prj file."""
    if (text := wkt1(layer.crs, "WKT1_ESRI")) is None:
        raise layer.refusal(f"a Shapefile cannot name {layer.crs.name}. Write a .gpkg.")
    return text


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    _check_parts(source, run)
    parts = parts_of(source)
    layer = run.start_layer(source.stem, _label(source))
    destination.with_suffix(".prj").write_text(esri_wkt(layer), encoding="utf-8")
    encoding = cache(partial(_encoding_of_records, source, run))
    with (
        source.open("rb") as old,
        _attributes(source, run) as table,
        destination.open("wb") as new,
        destination.with_suffix(".shx").open("wb") as index,
    ):
        header = old.read(_HEADER_BYTES)
        left_out = set[int]()
        if layer.is_mirrored and int.from_bytes(header[32:36], "little") in _POLYGONS:
            raise layer.refusal("these projections mirror each other, so rings would turn into holes. Write a .gpkg.")
        new.write(header)
        index.write(header)
        for ids, blobs in _record_blocks(source, run):
            if table:
                for row in np.flatnonzero(table.are_deleted(ids[0], len(ids))):
                    run.find(
                        Kind.FORMAT,
                        f"Records that {parts['.dbf'].name} marks as deleted stay deleted, and now have no geometry.",
                    )
                    blobs[row] = _NULL_RECORD
                    layer.summary.features -= 1
            packed = Packed(layer.refusal, ids, blobs)
            boxes = _read_geometries(packed)
            is_kept, bounds = packed.move(layer, partial(_records, table, ids, encoding))
            _rewrite_boxes(packed, *boxes, bounds)
            sizes = np.diff(packed.edges)
            numbers = ids[0] - len(left_out) + np.cumsum(is_kept)
            packed.put("u4", packed.edges[:-1], numbers, is_little=False)
            starts = new.tell() + np.cumsum(sizes * is_kept) - sizes
            sizes = sizes - 8
            index.write((np.column_stack([starts, sizes])[is_kept] // 2).astype(">u4").tobytes())  # in 16-bit words
            new.write(packed.joined(is_kept))
            left_out.update(compress(ids, ~is_kept))
        for file in (new, index):
            _finish_header(file, layer.extent)
        if table:
            table.copy_to(destination.with_suffix(".dbf"), left_out)
    for suffix in parts.keys() & _COPIED:
        shutil.copyfile(parts[suffix], destination.with_name(destination.stem + suffix))
    return [layer]


def _record_blocks(path: Path, run: Run) -> Iterator[tuple[list[int], list[bytes]]]:
    """Yield the records with their ids, some at a time."""
    _check_parts(path, run)
    index = parts_of(path)[".shx"]
    with path.open("rb") as file, index.open("rb") as entries:
        header = file.read(_HEADER_BYTES)
        # The header's length counts: a program that wrote over a longer file may have left its tail.
        index_bytes = 2 * int.from_bytes(entries.read(_HEADER_BYTES)[24:28])
        if not _HEADER_BYTES <= index_bytes <= index.stat().st_size:
            raise run.refusal("the .shx file is cut short or damaged. Copy the Shapefile again.")
        fetch = partial(_fetch, file, entries, (index_bytes - _HEADER_BYTES) // 8, run)
        for batch in in_blocks(fetch, lambda row: row[1]):
            ids, blobs = map(list, zip(*batch, strict=True))
            if _ends_in_padding(blobs[-1], header):
                raise run.refusal(_DAMAGED)
            yield ids, blobs


def _ends_in_padding(record: bytes, header: bytes) -> bool:
    """Return whether a record runs into the zeros that an interrupted copy leaves."""
    if not any(record[:8]):
        return True
    kind = int.from_bytes(record[8:12], "little")
    south, _, north = struct.unpack_from("<3d", header, 44)
    ends_in_y = 0 < kind < min(_WITH_Z)
    return ends_in_y and not any(record[-2:]) and not south <= 0 <= north


def _fetch(file: BinaryIO, entries: BinaryIO, total: int, run: Run, count: int) -> list[tuple[int, bytes]]:
    """Return the next records, with their ids. They are found by the index, since an edited file keeps dead ones."""
    first = (entries.tell() - _HEADER_BYTES) // 8
    places = np.frombuffer(entries.read(8 * min(count, total - first)), ">u4").reshape(-1, 2).astype(int) * 2 + (0, 8)
    starts = places[:, 0]
    ends = places.sum(axis=1)
    if (places < (_HEADER_BYTES, 12)).any():
        raise run.refusal(_DAMAGED)
    if places[:, 1].max(initial=0) > limits.MAX_FEATURE_BYTES:
        is_cut = (ends > file.seek(0, 2)).any()
        raise run.refusal(_DAMAGED if is_cut else limits.feature_too_large())
    if not len(places):
        return []
    blobs: list[bytes] = []
    for stretch in np.split(places, np.flatnonzero(starts[1:] != ends[:-1]) + 1):
        file.seek(stretch[0, 0])
        blobs += map(file.read, stretch[:, 1].tolist())
        # Some programs count a record's header into its length in the index. Such a record ends a stretch.
        listed_bytes = stretch[-1, 1]
        own_bytes = 8 + 2 * int.from_bytes(blobs[-1][4:8])
        wanted_bytes = own_bytes if own_bytes == listed_bytes - 8 else listed_bytes
        blobs[-1] = blobs[-1][:wanted_bytes]
        if len(blobs[-1]) < wanted_bytes:
            raise run.refusal(_DAMAGED)
    return list(enumerate(blobs, first))


def _read_geometries(packed: Packed) -> tuple[Ints, Ints]:
    """Record the runs of vertices. Returns the offset of each record's box and of its range of Z, or -1."""
    start = packed.edges[:-1] + 8
    features = packed.present
    kind = packed.get("u4", start)
    is_point, is_multipoint, has_z = (np.isin(kind, each) for each in (_POINTS, _MULTIPOINTS, _WITH_Z))
    has_parts = np.isin(kind, (*_LINES, *_POLYGONS, _MULTIPATCH))
    first, second = packed.get("u4", start + 36), packed.get("u4", start + 40)
    parts = np.where(has_parts, first, kind > 0)
    count = np.select([is_point, is_multipoint, has_parts], [1, first, second])
    at = start + np.select([is_multipoint, has_parts], [40, 44 + parts * np.where(kind == _MULTIPATCH, 8, 4)], 4)
    z_at = at + 16 * count + 16 * ~is_point
    end = np.where(has_z, z_at + 8 * count, at + 16 * count)
    packed.require(features, is_point | is_multipoint | has_parts | (kind == 0), end)

    own = np.repeat(features, parts)
    place = places_in(parts)
    begin = np.where(place > 0, packed.get("u4", start[own] + 44 + 4 * place), 0)
    lengths = np.where(place + 1 < parts[own], np.roll(begin, -1), count[own]) - begin
    packed.require(own, lengths >= 0, end[own])
    role = np.where(np.isin(kind, _POLYGONS), Role.WOUND, Role.OPEN)
    z = np.where(has_z[own], z_at[own] + 8 * begin, -1)
    packed.add_runs(slice(None), lengths, own, role[own], (at[own] + 16 * begin, 16), (z, 8))
    has_box = ~is_point & (count > 0)
    return np.where(has_box, start + 4, -1), np.where(has_box & has_z, z_at - 16, -1)


def _rewrite_boxes(packed: Packed, box_at: Ints, z_at: Ints, bounds: Floats) -> None:
    for side in range(2):
        packed.put("f8", z_at[z_at >= 0] + 8 * side, bounds[side, 2, z_at >= 0])
        for axis in range(2):
            packed.put("f8", box_at[box_at >= 0] + 16 * side + 8 * axis, bounds[side, axis, box_at >= 0])


def _finish_header(file: BinaryIO, extent: Floats) -> None:
    words = file.tell() // 2
    extent = np.nan_to_num(extent)
    file.seek(24)
    file.write(struct.pack(">I", words))
    file.seek(36)
    file.write(struct.pack("<6d", *extent[:, :2].ravel(), *extent[:, 2]))


def _records(table: DbfTable | None, ids: Sequence[int], encoding: Callable[[], str]) -> Iterator[Record]:
    def decoded(cell: bytes) -> str:
        return cell.decode("ascii" if cell.isascii() else encoding(), "replace")

    places = {decoded(each.name): each.place for each in (table.fields if table else ())}
    for id_ in ids:
        row = table.rows(id_, 1) if table else b""
        yield {name: decoded(row[place].strip(b" \0")) or None for name, place in places.items()}
