"""Making and reading layers with GDAL: by its commands, or through pyogrio."""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from datumgrid import Transformer
from datumgrid.io.layers import gdal as _  # noqa: F401  (it teaches pyogrio the types of curves)

UTM = pyproj.Proj("+proj=utm +zone=47 +ellps=GRS80")
PARCELS = [
    "POLYGON ((667200 1536900,667200 1537000,667300.125 1537000,667300 1536900,667200 1536900),"
    "(667220 1536920,667240 1536920,667240 1536940,667220 1536920))",
    "POLYGON ((667300 1536900,667300.125 1537000,667400 1537000,667300 1536900))",
    "POLYGON ((500000 2000000,500000 2009000,509000 2000000,500000 2000000))",
]
FAR = "POLYGON ((500000 100000,500000 2009000,509000 2000000,500000 100000))"
CURVED = [
    "CURVEPOLYGON ZM (COMPOUNDCURVE ZM (CIRCULARSTRING ZM (667200 1536900 5 1,667210 1536930 6 2,667300 1536900 7 3),"
    "(667300 1536900 7 3,667200 1536900 5 1)))",
    "GEOMETRYCOLLECTION ZM (POINT ZM (667200 1536900 5 9),MULTIPOINT ZM ((667201 1536900 5 9)))",
    "",
    "POINT EMPTY",
]


def gdal(*command):
    """Runs one of GDAL's own commands. Only a test that gets this far is skipped without them."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not on PATH")
    done = subprocess.run([*map(str, command), "--config", "OGR_WKT_PRECISION", "17"], capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode(errors="backslashreplace")


def make(path, geometries=PARCELS, *options, crs="EPSG:32647"):
    rows = [
        f'"{wkt}",{7 + 3 * row},แปลงที่ {row},{"" if row else 9007199254740993},2013-10-2{row % 10},0012\n'
        for row, wkt in enumerate(geometries)
    ]
    table = path.with_name("table.csv")
    table.write_text("WKT,fid,owner,deed,date,code\n" + "".join(rows), encoding="utf-8")
    table.with_suffix(".csvt").write_text("WKT,Integer,String,Integer64,Date,String(8)")
    label = ["-a_srs", crs] if crs else []
    gdal("ogr2ogr", path, table, "-oo", "KEEP_GEOM_COLUMNS=NO", "-nln", "parcels", *label, *options)
    return path


def read(path):
    """What GDAL says of the features, with each x and y taken out; and those."""
    text = gdal("ogrinfo", "-al", "-q", "-nomd", f"/vsizip/{path}" if path.suffix == ".zip" else path)
    text, pair = re.sub(r"Layer name: .*|OGRFeature\(.*\)", "", text), r"(?<=[(,])([-\d.]+) ([-\d.]+)"
    return re.sub(pair, "x y", text), np.array(re.findall(pair, text), float)


def expected(release, xy, height=None):
    lon, lat = UTM(*xy.T, inverse=True)
    moved = Transformer.from_release(release).transform(lat, lon, height)
    return np.column_stack([*UTM(moved.longitude, moved.latitude), *([] if height is None else [moved.height])])


def write(path, geometries, crs="EPSG:32647", kind="Unknown", layer=None, options=None, **fields):
    """Writes WKT geometries and columns of attributes, through pyogrio or as GeoParquet."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.csv").write_text("n,WKT\n" + "".join(f'0,"{each or ""}"\n' for each in geometries))
        blobs = pyogrio.read_arrow(Path(folder, "a.csv"), MAX_LINE_SIZE="-1")[1].columns[-1].to_pylist()
    table = pa.table({**fields, "shape": pa.array(blobs, pa.binary())})
    if path.suffix == ".parquet":
        column = {"encoding": "WKB", "geometry_types": [], "crs": pyproj.CRS(crs).to_json_dict()}
        geo = {"version": "1.1.0", "primary_column": "shape", "columns": {"shape": column}}
        pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    else:
        pyogrio.write_arrow(
            table,
            path,
            layer,
            {".kml": "KML", ".gdb": "OpenFileGDB"}.get(path.suffix),
            geometry_name="shape",
            geometry_type=kind,
            crs=crs,
            layer_options=options,
        )
    return path


def table_in(path, layer=None):
    """The features as Arrow, with their geometries last."""
    if path.suffix == ".parquet":
        return pq.read_table(path)
    options = {".geojson": {"DATE_AS_STRING": "YES"}, ".shp": {"ADJUST_TYPE": "YES"}}.get(path.suffix, {})
    config = {"OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES", "LIBKML_ID_FIELD": "its id"}  # else both lose values
    config["OGR_ARC_STEPSIZE"] = "4.1"  # so that 180° and a hair more are drawn with the same number of chords
    pyogrio.set_gdal_config_options(config)
    try:
        return pyogrio.read_arrow(path, layer, datetime_as_string=True, **options)[1]
    finally:
        pyogrio.set_gdal_config_options(dict.fromkeys(config))


def shapes_in(path, layer=None):
    return shapely.from_wkb(table_in(path, layer).columns[-1].to_pylist())


def vertices_in(path, layer=None):
    return shapely.get_coordinates(shapes_in(path, layer))
