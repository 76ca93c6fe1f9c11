"""A Shapefile's geometries are changed in place. Its .dbf is copied as it is, in whatever code page."""

import shutil
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.apply.layers.mover import Layer, Mover
from datumgrid.apply.layers.packed import Packed
from datumgrid.apply.layers.shapes import Record, Role, in_batches, in_blocks, places_in
from datumgrid.arrays import Floats, Ints
from datumgrid.points.decoding import encoding_of, to_utf8

_COPIED = ".cpg", ".qml", ".sld", ".lyr", ".shp.xml"
# With those that hold the old positions or the old CRS, and so are left behind. A GIS makes them again.
PARTS = (".shp", ".shx", ".dbf", ".prj", *_COPIED, ".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".qpj", ".qmd")
_HEADER_BYTES = 100
_POINTS, _MULTIPOINTS, _LINES, _POLYGONS, _MULTIPATCH = (1, 11, 21), (8, 18, 28), (3, 13, 23), (5, 15, 25), 31
_WITH_Z = 11, 13, 15, 18, _MULTIPATCH


def parts_of(path: Path) -> dict[str, Path]:
    """The files of a Shapefile that are there, by their suffix in lower case."""
    names = {f"{path.stem}{suffix}".lower(): suffix for suffix in PARTS}
    found = sorted((each for each in path.parent.iterdir() if each.name.lower() in names), reverse=True)
    return {names[each.name.lower()]: each for each in sorted(found, key=lambda each: each.name.startswith(path.stem))}


def text_encoding(path: Path, mover: Mover) -> str | None:
    """The code page of the attributes, where the user names it or the Shapefile does not."""
    parts = parts_of(path)
    if mover.options.encoding or ".cpg" in parts or ".dbf" not in parts:
        return mover.options.encoding
    with parts[".dbf"].open("rb") as file:
        table = _Table(file, mover)
        cells = (cell for row in range(table.count) for cell in table.cells(row).values())
        sample = next(in_batches((cell for cell in cells if not cell.isascii()), len), [])
    notes: list[str] = []
    encoding = encoding_of(parts[".dbf"].name, b"\n".join(sample), notes)
    mover.note(*notes)
    return encoding


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    parts = parts_of(source)
    if ".shx" not in parts:
        raise mover.refusal(f"{source.stem}.shx is missing. A Shapefile is several files: keep them together.")
    layer = mover.layer(source.stem, parts[".prj"].read_text("utf-8-sig", "replace") if ".prj" in parts else None)
    with (
        source.open("rb") as old,
        parts[".shx"].open("rb") as entries,
        parts.get(".dbf", source).open("rb") as attributes,
        destination.open("wb") as new,
        destination.with_suffix(".shx").open("wb") as index,
    ):
        table = _Table(attributes, mover) if ".dbf" in parts else None
        header, left_out = old.read(_HEADER_BYTES), set[int]()
        if 2 * int.from_bytes(entries.read(_HEADER_BYTES)[24:28]) != max(parts[".shx"].stat().st_size, _HEADER_BYTES):
            raise layer.refusal("the .shx file is cut short or damaged. Copy the Shapefile again.")
        new.write(header)
        index.write(header)
        for batch in in_blocks(partial(_fetch, old, entries, layer), lambda row: row[1]):
            ids, blobs = zip(*batch, strict=True)
            packed = Packed(layer, ids, blobs)
            boxes = _read_geometries(packed)
            is_kept, bounds = packed.move(partial(_records, table, ids))
            _rewrite_boxes(packed, *boxes, bounds)
            sizes, numbers = np.diff(packed.edges), ids[0] - len(left_out) + np.cumsum(is_kept)
            packed.put("u4", packed.edges[:-1], numbers, is_little=False)
            starts, sizes = new.tell() + np.cumsum(sizes * is_kept) - sizes, sizes - 8
            index.write((np.column_stack([starts, sizes])[is_kept] // 2).astype(">u4").tobytes())  # in 16-bit words
            new.write(b"".join(compress(packed.blobs(), is_kept)))
            left_out.update(compress(ids, ~is_kept))
        for file in (new, index):
            _finish_header(file, layer.extent)
        if table:
            table.copy_to(destination.with_suffix(".dbf"), left_out)
    for suffix in parts.keys() & _COPIED:
        shutil.copyfile(parts[suffix], destination.with_name(destination.stem + suffix))
    destination.with_suffix(".prj").write_text(layer.crs.to_wkt("WKT1_ESRI"), encoding="utf-8")


def _fetch(file: BinaryIO, entries: BinaryIO, layer: Layer, count: int) -> list[tuple[int, bytes]]:
    """The next records, with their ids. They are found by the index, since an edited file keeps its dead ones."""
    first, blobs = (entries.tell() - _HEADER_BYTES) // 8, []
    places = np.frombuffer(entries.read(8 * count), ">u4").reshape(-1, 2).astype(int) * 2 + (0, 8)
    if (places < (_HEADER_BYTES, 12)).any() or (places.sum(axis=1) > file.seek(0, 2)).any():
        raise layer.refusal("the .shp file is cut short or damaged. Copy the Shapefile again.")
    for start, size in places.tolist():
        file.seek(start)
        blobs.append(file.read(size))
    return list(enumerate(blobs, first))


def _read_geometries(packed: Packed) -> tuple[Ints, Ints]:
    """Returns the place of each record's box and of its range of Z, or -1."""
    start, features = packed.edges[:-1] + 8, packed.present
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

    own, place = np.repeat(features, parts), places_in(parts)
    begin = np.where(place > 0, packed.get("u4", start[own] + 44 + 4 * place), 0)
    lengths = np.where(place + 1 < parts[own], np.roll(begin, -1), count[own]) - begin
    packed.require(own, lengths >= 0, end[own])
    role, z = np.where(np.isin(kind, _POLYGONS), Role.WOUND, Role.OPEN), np.where(has_z[own], z_at[own] + 8 * begin, -1)
    packed.add_runs(slice(None), lengths, own, role[own], (at[own] + 16 * begin, 16), (z, 8))
    has_box = ~is_point & (count > 0)
    return np.where(has_box, start + 4, -1), np.where(has_box & has_z, z_at - 16, -1)


def _rewrite_boxes(packed: Packed, box_at: Ints, z_at: Ints, bounds: Floats) -> None:
    for side in range(2):
        packed.put("f8", z_at[z_at >= 0] + 8 * side, bounds[side, 2, z_at >= 0])
        for axis in range(2):
            packed.put("f8", box_at[box_at >= 0] + 16 * side + 8 * axis, bounds[side, axis, box_at >= 0])


def _finish_header(file: BinaryIO, extent: Floats) -> None:
    words, extent = file.tell() // 2, np.nan_to_num(extent)
    file.seek(24)
    file.write(struct.pack(">I", words))
    file.seek(36)
    file.write(struct.pack("<6d", *extent[:, :2].ravel(), *extent[:, 2]))


def _records(table: "_Table | None", ids: Sequence[int]) -> Iterator[Record]:
    for id_ in ids:
        cells = table.cells(id_) if table else {}
        yield {table.name(key): value.decode("latin-1") or None for key, value in cells.items() if table}


class _Table:
    """A .dbf file: rows of one length, after a header that lists the fields."""

    def __init__(self, file: BinaryIO, mover: Mover) -> None:
        self._file, self._mover, start = file, mover, file.read(32).ljust(32, b"\0")
        self.count, self._header_bytes, self._row_bytes = struct.unpack_from("<IHH", start, 4)
        if not 32 < self._header_bytes <= file.seek(0, 2) - self.count * self._row_bytes:
            raise mover.refusal("the .dbf file is cut short or damaged. Copy the Shapefile again.")
        file.seek(0)
        self._header, self._fields, at = file.read(self._header_bytes), dict[bytes, slice](), 1
        for start_at in range(32, self._header_bytes - 32, 32):
            field = self._header[start_at : start_at + 32]
            self._fields[field[:11].partition(b"\0")[0]] = slice(at, at := at + field[16])

    def name(self, key: bytes) -> str:
        return key.decode() if key.isascii() else to_utf8(".dbf", key, self._mover.options.encoding, []).decode()

    def cells(self, number: int) -> dict[bytes, bytes]:
        row = self._row(number)
        return {name: row[place].strip(b" \0") for name, place in self._fields.items()}

    def copy_to(self, path: Path, left_out: set[int]) -> None:
        with path.open("wb") as file:
            file.write(self._header[:4] + struct.pack("<I", self.count - len(left_out)) + self._header[8:])
            if left_out:
                file.writelines(self._row(number) for number in range(self.count) if number not in left_out)
            self._file.seek(self._header_bytes + (self.count * self._row_bytes if left_out else 0))
            shutil.copyfileobj(self._file, file)

    def _row(self, number: int) -> bytes:
        self._file.seek(self._header_bytes + number * self._row_bytes)
        return self._file.read(self._row_bytes)
