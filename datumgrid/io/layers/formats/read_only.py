"""The formats that are read through GDAL alone, and written as another: MapInfo, GML and the File Geodatabase."""

import csv
import re
import struct
from itertools import takewhile
from pathlib import Path

import numpy as np

from datumgrid.io.layer_formats import GML, MAPINFO_TAB, SIGNATURE_BYTES, LayerFormat, format_by_signature
from datumgrid.io.layers.census import ANY_FIELD, Census
from datumgrid.io.layers.dataset import Dataset, Survey
from datumgrid.io.layers.formats import gml
from datumgrid.io.layers.formats.dbf import DbfTable
from datumgrid.io.layers.gdal import GdalDataset, readable_path
from datumgrid.io.layers.run import Run

# With no schema, GDAL would guess types, and turn the deed number 0012 into 12.
_GML_CONFIG = {
    "GML_FIELDTYPES": "ALWAYS_STRING",
    "GML_ATTRIBUTES_TO_OGR_FIELDS": "YES",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    **dict.fromkeys(("GML_DOWNLOAD_SCHEMA", "GML_DOWNLOAD_WFS_SCHEMA"), "NO"),
}
_GML_OPTIONS = {"EXPOSE_GML_ID": "YES", "EMPTY_AS_NULL": "NO"}
_COMPANIONS = {".tab": (".dat", ".map", ".id"), ".mif": (".mid",), ".gml": ()}
_OPTIONAL = ".ind", ".dbf", ".xsd", ".gfs"
_LAST_SYSTEM_TABLE = "a00000008"
_DELIMITER = re.compile(r'(?i)\s*delimiter\s+"(.)"')
_MIF_VERTEX = re.compile(r"(?i)\s*(?:point\s+)?[-+.0-9][-+.0-9e]*\s+[-+.0-9][-+.0-9e]*\s*")
_MIF_NO_VALUE = re.compile(r"[\s\x1a]*|0{8,}")  # an empty date is written as zeros


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    if path.is_dir():
        return GdalDataset(readable_path(path, ".gdb", run))
    layer_format, companions = _parts(path, run)
    is_gml = layer_format is GML  # GDAL writes a .gfs beside it
    readable = readable_path(path, layer_format.suffixes[0], run, companions, must_copy=is_gml)
    if not is_gml:
        return GdalDataset(readable)
    gml.copy_for_gdal(path, readable, run)
    return GdalDataset(readable, _GML_CONFIG, _GML_OPTIONS)


def _parts(path: Path, run: Run) -> tuple[LayerFormat, dict[str, Path]]:
    """Return a file's format, and the files that belong to it by their suffixes."""
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    if (layer_format := format_by_signature(start)) is None or layer_format.is_rewritten:
        raise run.refusal(f"{path.name} is not what its name says. Export it again.")
    suffix = layer_format.suffixes[0]
    beside = {each.suffix.lower(): each for each in path.parent.iterdir() if each.stem.lower() == path.stem.lower()}
    companions = {end: beside[end] for end in (*_COMPANIONS[suffix], *_OPTIONAL) if end in beside}
    is_native = layer_format is not MAPINFO_TAB or re.search(rb"(?i)\btype\s+native", start)
    if is_native and (missing := [end for end in _COMPANIONS[suffix] if end not in companions]):
        raise run.refusal(
            f"{path.stem}{missing[0]} is missing. A {layer_format.name} is several files: keep them together."
        )
    return layer_format, companions


def survey(path: Path, run: Run) -> Survey:
    if path.is_dir():  # its catalogue names a table fras_NAME for each raster
        catalogue = path / "a00000001.gdbtable"
        text = catalogue.read_bytes().replace(b"\0", b"") if catalogue.exists() else b""
        run.unmoved.update("raster dataset" for _ in re.finditer(b"fras_ras_", text))
        rows = 0 if b"fras_ras_" in text else sum(map(_features_in_table, sorted(path.glob("a*.gdbtable"))))
        return Survey(census=Census(features=rows), has_ids=True)
    layer_format, companions = _parts(path, run)
    if layer_format is GML:
        contents = gml.read_contents(path, run)
        run.unmoved.update({f"second geometry {name}": count for name, count in contents.second_names.items()})
        return Survey(census=contents.census)
    if layer_format is MAPINFO_TAB:
        return Survey(census=_census_of_tab(companions, run))
    return Survey(census=_census_of_mif(path, companions[".mid"]))


def _features_in_table(path: Path) -> int:
    """Return the rows of a File Geodatabase's table, if it is the user's and has geometries."""
    with path.open("rb") as file:
        header = file.read(40)
        if len(header) < 40 or path.stem <= _LAST_SYSTEM_TABLE:
            return 0
        version, rows, fields_at = struct.unpack("<ii24xQ", header)
        file.seek(min(fields_at + 8, path.stat().st_size))
        return int(rows) if version == 3 and any(file.read(1)) else 0


def _census_of_tab(companions: dict[str, Path], run: Run) -> Census:
    """The .dat file is laid out as a .dbf is, and the .id file holds 0 for a row that has no geometry."""
    if not {".dat", ".id"} <= companions.keys():
        return Census()
    with companions[".dat"].open("rb") as file:
        table = DbfTable(file, run)
        is_there = ~table.are_deleted(0, table.count)
    places = np.fromfile(companions[".id"], "<u4", table.count)
    return Census(int(is_there.sum()), int(np.count_nonzero(places[is_there[: len(places)]])))


def _census_of_mif(path: Path, attributes: Path) -> Census:
    """Only vertices that stand on lines of their own, and points, are counted."""
    census = Census()
    delimiter = "\t"
    with path.open(encoding="latin-1") as file:
        for line in takewhile(lambda line: line.strip().lower() != "data", file):
            delimiter = found[1] if (found := _DELIMITER.match(line)) else delimiter
        census.vertices = sum(_MIF_VERTEX.fullmatch(line) is not None for line in file)
    with attributes.open(encoding="latin-1") as file:
        for line in filter(str.strip, file):
            cells = next(csv.reader([line], delimiter=delimiter))
            census.features += 1
            census.values[ANY_FIELD] += sum(_MIF_NO_VALUE.fullmatch(cell) is None for cell in cells)
    return census
