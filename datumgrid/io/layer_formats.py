"""The formats of GIS layers and drawings, and how each is recognised. The content decides, never the file's name."""

import codecs
import re
from dataclasses import dataclass

SIGNATURE_BYTES = 8192  # of a file's start
ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class LayerFormat:
    """One format. Its code is the module of `datumgrid.io.layers.formats` that it names, which loads on first use."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes = b""  # a pattern for the file's start; empty where that alone cannot tell
    driver: str = ""  # GDAL's name for it, where other formats can be converted to it
    archive_suffix: str = ".zip"
    is_rewritten: bool = True  # false for a format that is only read

    @property
    def output_suffixes(self) -> tuple[str, ...]:
        """What the name of a converted file may end in."""
        return (*self.suffixes, *([self.archive_suffix] if self in (SHAPEFILE, KML) else [])) if self.driver else ()


_XML = rb"\W*<(?:.*?<)?(?:\w+:)?"
SHAPEFILE = LayerFormat("Shapefile", "shapefile", (".shp",), rb"\x00\x00\x27\x0a", "ESRI Shapefile")
GEOPACKAGE = LayerFormat("GeoPackage", "geopackage", (".gpkg",), rb"SQLite format 3\x00", "GPKG")
GEOJSON = LayerFormat("GeoJSON file", "geojson", (".geojson", ".json"), rb'\W*\{.*?"(?:type|features)"\s*:', "GeoJSON")
FLATGEOBUF = LayerFormat("FlatGeobuf file", "flatgeobuf", (".fgb",), rb"fgb\x03", "FlatGeobuf")
KML = LayerFormat("KML file", "kml_gpx", (".kml",), _XML + rb"(?:kml|Placemark)[\s>]", "KML", ".kmz")
GPX = LayerFormat("GPX file", "kml_gpx", (".gpx",), _XML + rb"gpx\b")
DXF = LayerFormat(
    "DXF drawing", "dxf", (".dxf",), rb"AutoCAD Binary DXF|\W*(?:999\s*[\r\n][^\r\n]*[\r\n]\s*)*0\s+SECTION\s"
)
GEOPARQUET = LayerFormat("GeoParquet file", "geoparquet", (".parquet", ".geoparquet"), driver="Parquet")
WKT_CSV = LayerFormat("CSV file of WKT geometries", "wkt_csv", (".csv", ".tsv", ".txt"))
MAPINFO_TAB = LayerFormat("MapInfo table", "read_only", (".tab",), rb"(?i)\W*!table\s", is_rewritten=False)
MAPINFO_MIF = LayerFormat(
    "MapInfo MIF file", "read_only", (".mif",), rb"(?i)\W*version\s+\d+\s.*?\bcolumns\s+\d", is_rewritten=False
)
GML = LayerFormat("GML file", "read_only", (".gml",), rb"\W*<.*?opengis\.net/gml", is_rewritten=False)
FILE_GEODATABASE = LayerFormat("File Geodatabase", "read_only", (".gdb",), is_rewritten=False)

# In a zip file that holds several formats, the first of these is the one that is moved.
LAYER_FORMATS = (
    *(SHAPEFILE, KML, GEOPACKAGE, FILE_GEODATABASE, MAPINFO_TAB, MAPINFO_MIF, GPX, GML),
    *(GEOJSON, FLATGEOBUF, DXF, GEOPARQUET, WKT_CSV),
)

RASTER = "a raster, and datumgrid moves only vectors. Given it alone, `datumgrid transform` prints a gdalwarp command."
# The formats that are recognised and not read, each with the rest of the sentence "This is ...".
_NOT_READ = {
    rb"AC10[0-9]{2}\x00": "a DWG drawing. Save it as DXF, or export its points as CSV.",
    rb"\x08\x09\xfe\x02|\xc8\x09\xfe\x02": "a DGN drawing. Save it as DXF.",
    _XML + rb"LandXML\b": "a LandXML file. Export its parcels and lines as DXF or a Shapefile, or its points as CSV.",
    rb"LASF": (
        "a LAS or LAZ point cloud. Export its points as CSV, or give the release's proj/pipeline.txt to PDAL's "
        "filters.projpipeline."
    ),
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE) DB": (
        "an Access database or personal geodatabase. Export its layers as a GeoPackage, or a table as CSV."
    ),
    rb"II[*+]\x00|MM\x00[*+]|\x89PNG|\xff\xd8\xff|\x00\x00\x00\x0cjP  |EHFA_HEADER_TAG|msid\x00|e\x02\x01\x02": RASTER,
    rb'(?i)\s*ncols\s+\d+\s+nrows\s|\W*!table\s.*?\btype\s+"raster"|<VRTDataset\b': RASTER,
}


def format_by_signature(start: bytes) -> LayerFormat | None:
    """Return the format of the file that starts with these bytes, or None if it is no layer."""
    start = _without_utf16(start)
    return next((each for each in LAYER_FORMATS if each.signature and re.match(each.signature, start, re.S)), None)


def advice_if_not_read(start: bytes) -> str:
    """Return what such a file is and what to do with it, if it is geodata of a format that is not read."""
    start = _without_utf16(start)
    return next((advice for pattern, advice in _NOT_READ.items() if re.match(pattern, start, re.S)), "")


def _without_utf16(start: bytes) -> bytes:
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return start.decode("utf-16", "ignore").encode() if is_utf16 else start
