"""The formats that are read through GDAL alone, and written as another: MapInfo, GML and the File Geodatabase."""

import re
from pathlib import Path

from datumgrid.layer_formats import GML, MAPINFO_TAB, SIGNATURE_BYTES, format_by_signature
from datumgrid.vector.dataset import Dataset, Survey
from datumgrid.vector.gdal import GdalDataset, readable_path
from datumgrid.vector.run import Run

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


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    if path.is_dir():
        return GdalDataset(readable_path(path, ".gdb", run))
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
    readable = readable_path(
        path, suffix, run, companions, must_copy=layer_format is GML
    )  # GDAL writes a .gfs beside it
    return GdalDataset(readable, _GML_CONFIG, _GML_OPTIONS) if layer_format is GML else GdalDataset(readable)


def survey(path: Path, run: Run) -> Survey:
    if path.is_dir():  # its catalogue names a table fras_NAME for each raster
        catalogue = path / "a00000001.gdbtable"
        text = catalogue.read_bytes().replace(b"\0", b"") if catalogue.exists() else b""
        run.unmoved.update("raster dataset" for _ in re.finditer(b"fras_ras_", text))
    return Survey(has_ids=path.is_dir())
