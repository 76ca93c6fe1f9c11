"""Layers that GDAL's own commands wrote, moved by us, and read by those commands again."""

import json
import re
import shutil
import sqlite3
import subprocess
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import Transformer
from datumgrid.findings import Policy
from datumgrid.geodesy.frames import Frame
from datumgrid.io.layers import shapes
from datumgrid.io.layers.formats import json_stream
from datumgrid.io.layers.layer_crs import CrsLabel, LayerCrs
from datumgrid.io.layers.packed import Packed
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.layers.wkb import read_wkb
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from datumgrid.transform.layers.run import TransformRun
from datumgrid.transform.routes.pipeline import Pipeline
from tests.layers.support import CURVED, FAR, PARCELS, UTM, expected, gdal, make, read, shapes_in, write
from tests.support import RAW, call, record_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_only_coordinates_change_and_they_agree_with_ogr2ogr(move, coarse, tmp_path, suffix):
    source = make(tmp_path / f"in{suffix}", PARCELS, *(["-lco", "ENCODING=UTF-8"] if suffix == ".shp" else []))
    out, said = move(source, f"out{suffix}")
    (text, before), (text_after, after) = read(source), read(out)
    assert text_after == text and "แปลงที่ 1" in text and len(before) == 17
    assert after == pytest.approx(expected(coarse, before), abs=1e-5, rel=0)
    assert len(np.unique(after, axis=0)) == len(np.unique(before, axis=0)) == 11
    assert "ITRF2008 / UTM zone 47N" in gdal("ogrinfo", "-al", "-so", out).replace("_", " ") or suffix == ".shp"

    steps = f"+inv {UTM.srs} +step +proj=hgridshift +grids={coarse}/geotiff/collocation.tif +step {UTM.srs}"
    gdal("ogr2ogr", tmp_path / "peer.gpkg", source, "-t_srs", "EPSG:32647", "-ct", f"+proj=pipeline +step {steps}")
    assert np.sort(read(tmp_path / "peer.gpkg")[1], axis=0) == pytest.approx(np.sort(after, axis=0), abs=5e-4, rel=0)

    back, said_back = move(out, f"back{suffix}", "--inverse")
    assert read(back)[1] == pytest.approx(before, abs=1e-4, rel=0) and "Warning" not in said + said_back
    assert "names ITRF2008, but the points are read as ITRF2005" in move(out, f"twice{suffix}", status=2)[1]

    shift_m, big = np.hypot(*(after - before).T), before[:, 1] >= 2e6
    change_m2 = shapely.Polygon(after[big]).area - shapely.Polygon(before[big]).area
    row = re.search(r" 3 +17 +([\d.]+) m +([\d.]+) m +(\S+) m²", said).groups()
    assert list(map(float, row[:2])) == pytest.approx([shift_m.min(), shift_m.max()], abs=2e-4)
    assert float(row[2]) == pytest.approx(change_m2, abs=0.1) and abs(change_m2) > 1


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_a_feature_outside_stops_the_run_or_is_left_out(move, tmp_path, suffix):
    options = {".fgb": ["-lco", "SPATIAL_INDEX=NO"], ".shp": ["-lco", "ENCODING=UTF-8"]}.get(suffix, [])
    source, fid = make(tmp_path / f"in{suffix}", [PARCELS[0], FAR, PARCELS[1]], *options), 10 if "gpkg" in suffix else 1
    assert f"feature {fid} has a vertex outside the grid" in move(source, f"out{suffix}", status=2)[1]
    out, said = move(source, f"out{suffix}", "--skip-outside", status=1)
    assert re.findall("แปลงที่ (.)", read(out)[0]) == ["0", "2"] and re.search(f"Left out 1 feature .*: {fid}\\.", said)
    assert "Feature Count: 2" in gdal("ogrinfo", "-al", "-so", out)


def test_a_geopackage_keeps_curves_measures_tables_and_a_true_index(move, coarse, tmp_path):
    source = make(tmp_path / "in.gpkg", CURVED, "-nlt", "GEOMETRYZM", "-lco", "GEOMETRY_NAME=geom")
    gdal("ogr2ogr", "-update", source, tmp_path / "table.csv", "-nln", 'plain "table"', "-nlt", "NONE")
    out, said = move(source, "out.gpkg")
    (text, before), (text_after, after) = read(source), read(out)
    assert text_after == text and "CIRCULARSTRING ZM (x y 5 1" in text and "Z values are left" in said
    moved = np.abs(after - before).max(axis=1) > 0
    assert after[moved] == pytest.approx(expected(coarse, before[moved]), abs=1e-6, rel=0) and moved.sum() == 7

    # GDAL works the envelopes out afresh, with the arc's bulge.
    gdal("ogr2ogr", tmp_path / "peer.gpkg", out, "parcels", "-preserve_fid")
    ours, theirs = sqlite3.connect(out), sqlite3.connect(tmp_path / "peer.gpkg")
    # An index holds single precision, which here has steps of 0.125 m. GDAL rounds outwards by up to two of them.
    boxes = (
        np.array(each.execute("SELECT * FROM rtree_parcels_geom ORDER BY id").fetchall()) for each in (ours, theirs)
    )
    inside_theirs = np.subtract(*boxes)[:, 1:] * [1, -1, 1, -1]
    assert inside_theirs.min() >= 0 and inside_theirs.max() <= 0.25
    query = "SELECT min_x, min_y, max_x, max_y FROM gpkg_contents WHERE table_name = 'parcels'"
    assert ours.execute(query).fetchone() == pytest.approx(theirs.execute(query).fetchone(), abs=1e-6, rel=0)
    envelopes = (each.execute("SELECT substr(geom, 9, 32) FROM parcels").fetchone()[0] for each in (ours, theirs))
    assert np.subtract(*map(np.frombuffer, envelopes)) == pytest.approx(0, abs=1e-6)
    # The first gains the epoch, and the others hold the record of the frame.
    ours_alone = "'gpkg_spatial_ref_sys', 'gpkg_metadata', 'gpkg_metadata_reference'"
    schema = f"SELECT sql FROM sqlite_master WHERE tbl_name NOT IN ({ours_alone}) ORDER BY name"
    assert ours.execute(schema).fetchall() == sqlite3.connect(source).execute(schema).fetchall()


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_many_batches_and_a_deep_index(move, coarse, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(shapes, "_BATCH_VERTICES", 5000)
    xy = np.random.default_rng(0).uniform([5e5, 5.4e5], [9e5, 2e6], (4000, 2)).round()
    lines = [f"MULTILINESTRING (({x} {y},{x} {y + 1}),({x + 9} {y},{x + 9} {y + 1}))" for x, y in xy]
    out, _ = move(make(tmp_path / f"in{suffix}", lines), f"out{suffix}", "--skip-outside", status=1)
    moved = expected(coarse, read(tmp_path / f"in{suffix}")[1]).reshape(-1, 4, 2)
    moved = moved[np.isfinite(moved).all(axis=(1, 2))]
    assert 3900 < len(moved) < 4000 and np.abs(read(out)[1] - moved.reshape(-1, 2)).max() < 1e-6
    x, y = moved[-1, 3]
    assert "Feature Count: 1" in gdal("ogrinfo", "-al", "-so", out, "-spat", x - 0.01, y - 0.01, x + 1, y + 1)
    if suffix == ".gpkg":
        database = sqlite3.connect(out)
        (index,) = database.execute("SELECT 'rtree_parcels_' || column_name FROM gpkg_geometry_columns").fetchone()
        assert database.execute("SELECT rtreecheck(?)", (index,)).fetchone() == ("ok",)
        boxes = np.array(database.execute(f"SELECT minx, miny, maxx, maxy FROM {index} ORDER BY id").fetchall())
        slack = np.hstack([moved.min(axis=1) - boxes[:, :2], boxes[:, 2:] - moved.max(axis=1)])
        assert slack.min() > -1e-6
        written = read(out)[1].reshape(-1, 4, 2)
        database.execute("CREATE VIRTUAL TABLE temp.tightest USING rtree(id, minx, maxx, miny, maxy)")
        ranges = np.stack([written.min(axis=1), written.max(axis=1)], axis=-1).reshape(-1, 4)
        database.executemany("INSERT INTO tightest VALUES (NULL, ?, ?, ?, ?)", ranges.tolist())
        tightest = database.execute("SELECT minx, miny, maxx, maxy FROM tightest ORDER BY id").fetchall()
        np.testing.assert_array_equal(boxes, tightest)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb"])
def test_ellipsoidal_z_moves_only_when_told(move, coarse, tmp_path, suffix):
    source = make(tmp_path / f"in{suffix}", ["LINESTRING ZM (667200 1536900 30 4,667300 1536900 40 5)"], "-dim", "XYZM")
    assert read(move(source, f"kept{suffix}")[0])[0] == read(source)[0]
    text, after = read(move(source, f"out{suffix}", "--ellipsoidal-z")[0])
    z, m = np.array(re.findall(r"x y ([\d.]+) ([\d.]+)", text), float).T
    assert np.column_stack([after, z]) == pytest.approx(expected(coarse, read(source)[1], [30, 40]), abs=1e-6, rel=0)
    assert list(m) == [4, 5] and abs(z[0] - 30) > 0.5


def test_an_old_thai_shapefile_zipped(move, tmp_path):
    make(tmp_path / "in.shp", PARCELS, "-lco", "ENCODING=CP874", "-lco", "SPATIAL_INDEX=YES", crs=None)
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "qix"):
            archive.write(tmp_path / f"in.{suffix}", f"ที่ดิน/แปลง.{suffix.upper()}")
        archive.writestr("read me.txt", "hello")
    assert "there is no CRS" in move(tmp_path / "in.zip", "out.zip", status=2)[1]
    with zipfile.ZipFile(move(tmp_path / "in.zip", "out.zip", "--projection", "EPSG:32647")[0]) as archive:
        assert archive.read("ที่ดิน/แปลง.dbf") == (tmp_path / "in.dbf").read_bytes()
        assert archive.read("read me.txt") == b"hello" and b"ITRF_2008" in archive.read("ที่ดิน/แปลง.prj")
        assert not [name for name in archive.namelist() if "qix" in name.lower()]
    out, said = move(tmp_path / "in.zip", "out.gpkg", "--projection", "EPSG:32647")
    assert "แปลงที่ 2" in read(out)[0] and "cp874" in said and "read me.txt is no part" in said
    (tmp_path / "again.qix").write_text("of the file being replaced")
    move(tmp_path / "in.zip", "again.shp", "--projection", "EPSG:32647")
    endings = sorted(path.name.removeprefix("again.") for path in tmp_path.glob("again.*"))
    assert endings == ["dbf", "prj", "shp", "shp.frame.txt", "shp.status.csv", "shx"]


@pytest.mark.parametrize("geometries", [CURVED[:1], CURVED[:2], ["POINT Z (667200 1536900 3)"]])
def test_flatgeobuf_keeps_curves_and_mixtures(move, tmp_path, geometries):
    source = make(tmp_path / "in.fgb", geometries, "-dim", "XYZ" if "POINT Z " in geometries[0] else "XYZM")
    assert read(move(source, "out.fgb")[0])[0] == read(source)[0]
    assert read(move(source, "out.gpkg")[0])[0].count("x y") == read(source)[0].count("x y")


@pytest.mark.parametrize("suffix", [".shp", ".zip", ".geojson", ".fgb", ".kml"])
def test_a_change_of_format_keeps_all_or_refuses(move, coarse, tmp_path, suffix):
    source = make(tmp_path / "in.gpkg")
    text, after = read(move(source, f"out{suffix}")[0])
    after = np.column_stack(UTM(*after.T)) if suffix == ".kml" else after
    assert np.sort(after, axis=0) == pytest.approx(np.sort(expected(coarse, read(source)[1]), axis=0), abs=1e-5, rel=0)
    assert "แปลงที่ 2" in text and "0012" in text
    curved = make(tmp_path / "curved.gpkg", CURVED[:1])
    assert suffix == ".fgb" or re.search("would lose|cannot make", move(curved, f"lossy{suffix}", status=2)[1])


def test_projections_and_datums(move, coarse, tmp_path):
    source = make(tmp_path / "in.gpkg", PARCELS[:2])
    out, said = move(source, "degrees.gpkg", "--out-projection", "EPSG:4326")
    assert np.column_stack(UTM(*read(out)[1].T)) == pytest.approx(expected(coarse, read(source)[1]), abs=1e-6, rel=0)
    assert 'ID["EPSG",8999]' in gdal("ogrinfo", "-al", "-so", out) and re.search(r"[+-]0\.00\d\d m²", said)
    assert "but --projection says" in move(source, "out.gpkg", "--projection", "EPSG:32648", status=2)[1]
    assert "names Indian 1975" in move(make(tmp_path / "old.gpkg", crs="EPSG:24047"), "out.gpkg", status=2)[1]
    assert "is for tables" in move(source, "no.gpkg", "--angles", "dms", status=2)[1]
    assert "is a table" in move(RAW / "stations_itrf2005.csv", "no.gpkg", status=2)[1]
    assert "is not there" in move(tmp_path / "absent.gpkg", "no.gpkg", status=2)[1]
    assert "Name the moved one" in call("transform", source, status=2).stderr


@pytest.mark.parametrize("code", [5513, 2180, 27572, 2227, 22275, 4807])
@pytest.mark.skipif(not shutil.which("gdaltransform"), reason="gdaltransform is not on PATH")
def test_axes_are_in_the_order_that_gdal_writes(code):
    crs = pyproj.CRS(code)
    west, south, east, north = crs.area_of_use.bounds
    lon, lat, frame = (west + east) / 2, (south + north) / 2, Frame("own", f"EPSG:{code}")
    command = ["gdaltransform", "-s_srs", frame.geographic.to_wkt(), "-t_srs", f"EPSG:{code}", "-output_xy"]
    xy = subprocess.run(command, input=f"{lon} {lat}", capture_output=True, text=True).stdout.split()
    assert LayerCrs(crs, frame).to_angles(np.array(xy, float)[:, None]).ravel() == pytest.approx([lat, lon], abs=1e-8)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_each_feature_has_its_own_epoch(move, coarse, tmp_path, suffix):
    source = make(tmp_path / f"in{suffix}", ["POINT (100.5 13.75)"] * 2, crs="EPSG:4326")
    after = read(move(source, f"out{suffix}", "--from", "ITRF2008@column", "--to", "ITRF2005@2008.87")[0])[1]
    route = Transformer.from_frames("ITRF2008@column", "ITRF2005@2008.87", coarse)
    moved = route.transform([13.75] * 2, 100.5, epoch=2013 + np.array([292, 293]) / 365)
    assert np.sort(after[:, 0]) == pytest.approx(np.sort(moved.longitude), abs=1e-10, rel=0)
    assert after[0, 0] != after[1, 0]


KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"><Folder><!-- 1,2 -->
<Style id="s"><LineStyle><color>ff0000ff</color></LineStyle></Style>
<Placemark id="a"><name>บ้าน</name><description><![CDATA[<coordinates>1,2</coordinates>]]></description>
<LineString><coordinates> {lon},{lat},12.5
  {lon}, {lat} </coordinates></LineString></Placemark>{more}
<Placemark><gx:Track><gx:coord>{lon} {lat} 3</gx:coord></gx:Track></Placemark><Placemark/></Folder></kml>"""
GPX = """<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><metadata>
<bounds minlat="{low_lat}" minlon="{low_lon}" maxlat="{low_lat}" maxlon="{low_lon}"/></metadata>
<wpt lon='{lon}' lat="{lat}"><ele>12.5</ele><name>บ้าน</name></wpt>{more}
<trk><trkseg><trkpt lat="{lat}" lon="{lon}"/></trkseg></trk></gpx>"""


@pytest.mark.parametrize(
    ("suffix", "text", "far"),
    [
        (".kml", KML, "<Placemark><Point><coordinates>10,50</coordinates></Point></Placemark>"),
        (".gpx", GPX, '<wpt lat="50" lon="10"/>'),
    ],
    ids=["kml", "gpx"],
)
def test_markup_keeps_every_other_byte(move, coarse, tmp_path, suffix, text, far):
    source, moved = tmp_path / f"in{suffix}", Transformer.from_release(coarse).transform(13.75, 100.5)
    source.write_text(text.format(lat=13.75, lon=100.5, low_lat=13.75, low_lon=100.5, more=far), encoding="utf-8")
    assert "feature 2 (" in move(source, f"out{suffix}", status=2)[1]
    out, _said = move(source, f"out{suffix}", "--skip-outside", status=1)
    lat, lon = f"{moved.latitude:.10f}", f"{moved.longitude:.10f}"
    wanted = text.format(lat=lat, lon=lon, low_lat=f"000{lat}", low_lon=f"00{lon}", more="")
    assert out.read_text("utf-8") == f"{wanted}\n<!-- {record_of(coarse)} -->\n"
    lifted = move(out, f"up{suffix}", "--ellipsoidal-z", "--accept", "target-frame")[0].read_text("utf-8")
    assert f"{Transformer.from_release(coarse).transform(moved.latitude, moved.longitude, 12.5).height:.4f}" in lifted


def test_an_overlay_cannot_be_moved(move, tmp_path):
    overlay = "<GroundOverlay><LatLonBox><north>14</north></LatLonBox></GroundOverlay>"
    (tmp_path / "in.kml").write_text(KML.format(lat=13.75, lon=100.5, more=overlay), encoding="utf-8")
    assert "not in the output: ground overlay (1)" in move(tmp_path / "in.kml", "out.kml", status=2)[1]


def test_geojson_keeps_foreign_members_across_any_block_and_batch(move, coarse, tmp_path, monkeypatch):
    monkeypatch.setattr(json_stream, "_BLOCK_CHARACTERS", 7)
    monkeypatch.setattr(shapes, "_BATCH_VERTICES", 1)

    def content(lon, lat):
        point = {"type": "Point", "coordinates": [lon, lat, 5, 77], "bbox": [lon, lat, lon, lat]}
        features = [
            {"type": "Feature", "id": "ก", "geometry": point, "properties": {"coordinates": [1, 2.5], "crs": None}},
            {"type": "Feature", "geometry": None, "properties": None, "own": 10**30},
        ]
        return {
            "bbox": [lon, lat, lon, lat],
            "count": 123456789012.5e3,
            "features": features,
            "type": "FeatureCollection",
        }

    (tmp_path / "in.json").write_text(json.dumps(content(100.5, 13.75), indent=1), encoding="utf-8-sig")
    moved = Transformer.from_release(coarse).transform(13.75, 100.5)
    out = move(tmp_path / "in.json", "out.geojson")[0]
    wanted = content(round(moved.longitude, 10), round(moved.latitude, 10))
    assert json.loads(out.read_bytes()) == wanted | {"datumgrid": record_of(coarse)}
    (tmp_path / "utm.json").write_text('{"type": "Point", "coordinates": [667200, 1536900]}')
    assert "If these are eastings" in move(tmp_path / "utm.json", "utm.geojson", status=2)[1]
    assert read(move(tmp_path / "utm.json", "utm.geojson", "--projection", "EPSG:32647")[0])[1][0, 0] > 667200.1


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".kml"])
def test_a_file_cut_short_is_refused(move, tmp_path, suffix):
    source = make(tmp_path / f"in{suffix}")
    source.write_bytes(source.read_bytes()[: -150 if suffix != ".gpkg" else 50_000])
    assert source.name in move(source, f"out{suffix}", status=2)[1]


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1]), st.sampled_from(["iso", "extended"]), st.booleans())
def test_any_wkb_moves_as_its_vertices_do_alone(coarse, seed, byte_order, flavor, inverse):
    random, pipeline = np.random.default_rng(seed), Pipeline.by_release(coarse, None).reversed_if(inverse)

    def ring():
        return random.uniform([98, 6, 0], [105, 20, 900], (random.integers(3, 6), 3))[:, : 2 + seed % 2]

    parts = [shapely.Point(ring()[0]), shapely.LineString(ring()), shapely.Polygon(ring(), [ring()])]
    before = [*parts, shapely.GeometryCollection([shapely.MultiPolygon(parts[2:] * 2), parts[0]])]
    layer = TransformRun("file", LayerOptions(), coarse, pipeline=pipeline, layer_type=LayerTransformer).start_layer(
        "", CrsLabel("EPSG:4326")
    )
    packed = Packed(layer.refusal, range(4), shapely.to_wkb(before, byte_order=byte_order, flavor=flavor))
    read_wkb(packed, packed.edges[:-1])
    _, bounds = packed.move(layer, list)
    after = shapely.from_wkb(packed.blobs())
    alone = [Transformer(pipeline, Policy()).transform(lat, lon) for lon, lat in shapely.get_coordinates(before[:2])]
    assert shapely.get_coordinates(after[:2]).tolist() == [[each.longitude, each.latitude] for each in alone]
    assert after[3].geoms[0].geoms[1].equals_exact(after[2], 0)
    np.testing.assert_array_equal(*(shapely.get_coordinates(each, include_z=True)[:, 2] for each in (before, after)))
    np.testing.assert_array_equal(bounds[:, :2].reshape(4, -1).T, shapely.bounds(shapely.extract_unique_points(after)))


@pytest.mark.parametrize("name", ["out.gpkg", "out.fgb"])
def test_a_late_feature_settles_the_dates_and_the_route_of_all(move, tmp_path, name):
    route = "--from", "ITRF2020@column", "--to", "ITRF2005@2008.87", "--ellipsoidal-z"
    count = 70_000  # more than one batch
    points = ["POINT Z (667200 1536900 5)"] * (count + 1)
    source = write(tmp_path / "in.gpkg", points, date=["11/05/2556"] * count + ["10/20/2556"])
    output, said = move(source, name, *route)
    heights = shapely.get_coordinates(shapes_in(output), include_z=True)[:, 2]
    assert np.abs(heights - 5).max() < 0.01 and "Buddhist" in said
    source = write(tmp_path / "later.gpkg", points, date=["11/05/2556"] * count + ["11/20/2556"])
    heights = shapely.get_coordinates(shapes_in(move(source, f"later_{name}", *route)[0]), include_z=True)[:, 2]
    assert np.abs(heights - 5).min() > 0.5  # all are after the release's epoch, though the first guess was May
    source = write(tmp_path / "doubt.gpkg", points[:1], date=["05/11/2013"])
    assert "--dates day-first" in move(source, "no.gpkg", *route, status=2)[1]
    assert "heights change by about -0.9" in move(source, "told.gpkg", *route, "--dates=day-first")[1]
