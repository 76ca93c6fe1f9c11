"""Telling a layer from a table of points."""

import zipfile
from contextlib import suppress
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.io.layer_formats import (
    FILE_GEODATABASE,
    GEOPARQUET,
    LAYER_FORMATS,
    RASTER,
    SIGNATURE_BYTES,
    WKT_CSV,
    ZIP_SIGNATURE,
    LayerFormat,
    advice_if_not_read,
    format_by_signature,
)
from datumgrid.io.layers.formats import module_of
from datumgrid.io.layers.inputs.archives import format_in_archive

# What only a layer can be written as. A table can be written as Parquet too.
LAYER_SUFFIXES = {suffix for each in LAYER_FORMATS for suffix in (*each.suffixes, each.archive_suffix)}
LAYER_SUFFIXES -= {".parquet", *WKT_CSV.suffixes}


class RasterError(InputError):
    """The file is a raster."""


def is_geodatabase(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.gdbtable"))


def format_of(path: Path, output: Path | None, names_columns: bool = False, label: str = "") -> LayerFormat | None:
    """Return the file's format if it is to be transformed as a layer, or None for a table or any other file.

    A CSV or Parquet file may be either, and then the output's name and --columns tell which is wanted.
    """
    if path.is_dir():
        return FILE_GEODATABASE if is_geodatabase(path) else None
    with suppress(OSError, zipfile.BadZipFile):
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(SIGNATURE_BYTES)
        if advice := advice_if_not_read(start):
            error_type = RasterError if advice == RASTER else InputError
            raise error_type(f"{label or path}: this is {advice}")
        if start.startswith(ZIP_SIGNATURE):
            return format_in_archive(path)
        if (found := format_by_signature(start)) or names_columns:
            return found
        suffix = output.suffix.lower() if output else ""
        either = GEOPARQUET if start.startswith(b"PAR1") else WKT_CSV
        return either if module_of(either).is_layer(path, suffix, suffix in LAYER_SUFFIXES) else None
    return None
