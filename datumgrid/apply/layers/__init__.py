"""The kinds of GIS layer and drawing. A new kind is one module and one line here.

A module has `rewrite(source, destination, mover)`, which changes the coordinates and the CRS and copies all else.
Modules load on first use. The content decides the kind, never the file's name.
"""

import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Kind:
    name: str
    module: str
    suffixes: tuple[str, ...]
    start: bytes  # a pattern for the start of the file
    driver: str = ""  # GDAL's, for the kinds that another can be converted to


SHAPEFILE = Kind("Shapefile", "shapefile", (".shp", ".zip"), rb"\x00\x00\x27\x0a", "ESRI Shapefile")
DRAWING = Kind("DXF drawing", "drawing", (".dxf",), rb"AutoCAD Binary DXF|\W*(?:999\r?\n[^\n]*\n\s*)*0\s+SECTION\s")
KINDS = (
    Kind("GeoPackage", "geopackage", (".gpkg",), rb"SQLite format 3\x00", "GPKG"),
    SHAPEFILE,
    Kind("GeoJSON file", "geojson", (".geojson", ".json"), rb'\W*\{.*?"(?:type|features)"\s*:', "GeoJSON"),
    Kind("FlatGeobuf file", "through_gdal", (".fgb",), rb"fgb\x03", "FlatGeobuf"),
    Kind("KML file", "markup", (".kml",), rb"\W*<(?:.*?<)?(?:\w+:)?kml\b", "KML"),
    Kind("GPX file", "markup", (".gpx",), rb"\W*<(?:.*?<)?(?:\w+:)?gpx\b"),
    DRAWING,
)


def kind_of(path: Path) -> Kind | None:
    """None for anything else, such as a table of points."""
    with suppress(OSError, zipfile.BadZipFile):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(8192)
            if not start.startswith(b"PK\x03\x04"):
                return next((kind for kind in KINDS if re.match(kind.start, start, re.S)), None)
            with zipfile.ZipFile(path) as archive:
                return SHAPEFILE if any(name.lower().endswith(".shp") for name in archive.namelist()) else None
    return None
