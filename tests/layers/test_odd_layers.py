"""Layers as GIS programs and people really leave them."""

import json
import re
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from datumgrid import Transformer
from datumgrid.io.layers import limits
from tests.layers.support import FAR, PARCELS, UTM, expected, gdal, shapes_in, table_in, vertices_in, write
from tests.support import call, record_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")]

PEGS = np.array([(667200.0, 1536900.0), (668200.0, 1537900.0), (697200.0, 1596900.0)])
POINTS = [f"POINT ({x} {y})" for x, y in PEGS]
IN_DEGREES = ["POINT (100.5 13.75)"]
POINT = '"geometry": {"type": "Point", "coordinates": [100.5, 13.75]}'
UTM_47 = "--projection", "EPSG:32647"


def assert_moved(release, after, before=PEGS, allowed_m=1e-5):
    assert after == pytest.approx(expected(release, before), abs=allowed_m, rel=0)


def sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # which only the triggers name
            database.create_function(name, 1, lambda _: 0)
        database.executescript(script)
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, str | bytes) else content.read_bytes())
    return path


def text_file(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def recoded(path, word, encoding, label, old=None):
    """Puts a word of a Shapefile in a code page. `label` is the .dbf's language byte, or the text of the .cpg."""
    old, data = (old or word).encode(), path.with_suffix(".dbf").read_bytes()
    data = data.replace(old, word.encode(encoding).ljust(len(old)))
    path.with_suffix(".dbf").write_bytes(data[:29] + bytes([label if isinstance(label, int) else 0]) + data[30:])
    path.with_suffix(".cpg").write_text(str(label))
    if isinstance(label, int):
        path.with_suffix(".cpg").unlink()
    return path


def collection(*features):
    listed = ", ".join(f'{{"type": "Feature", {each}, {POINT}}}' for each in features)
    return f'{{"type": "FeatureCollection", "features": [{listed}]}}'


def kml(body, head=""):
    return f'{head}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


PLACEMARK = "<Placemark><name>หมุด</name><Point><coordinates>100.5,13.75</coordinates></Point></Placemark>"


# GeoPackage


def test_attributes_that_hide_the_row_id(move, coarse, tmp_path):
    source = write(tmp_path / "in.gpkg", POINTS, ROWID=[1, 2, 1], oid=[3, 3, 3], _rowid_=[2, 1, 0])
    out, _ = move(source, "out.gpkg")
    assert_moved(coarse, vertices_in(out))
    assert len(pyogrio.read_arrow(out, bbox=(*PEGS[1] - 1, *PEGS[1] + 1))[1]) == 1


@pytest.mark.parametrize("is_open", [False, True])
def test_a_geopackage_in_wal_mode_is_read_with_its_log_and_left_alone(move, coarse, tmp_path, is_open):
    (tmp_path / "given").mkdir()
    source = write(tmp_path / "given" / "in.gpkg", POINTS, options={"SPATIAL_INDEX": "NO"}, deed=["a", "b", "c"])
    database = sqlite3.connect(source)
    database.executescript("PRAGMA journal_mode = WAL; UPDATE `in` SET deed = 'edited' WHERE fid = 1")
    if not is_open:
        database.close()
    files = sorted(source.parent.iterdir())
    for name in ("out.gpkg", "out.fgb"):
        assert table_in(move(source, name)[0])["deed"][0].as_py() == "edited"
    assert sorted(source.parent.iterdir()) == files and len(files) == 1 + 2 * is_open
    database.close()


def test_views_and_tables_that_are_not_layers(move, coarse, tmp_path):
    view = (
        "CREATE VIEW {0} AS SELECT fid, geom FROM {1}; INSERT INTO gpkg_contents (table_name, data_type, srs_id) "
        "VALUES ('{0}', 'features', 32647);"
        "INSERT INTO gpkg_geometry_columns VALUES ('{0}', 'geom', 'POINT', 32647, 0, 0);"
    )
    source = sql(write(tmp_path / "in.gpkg", POINTS, layer="pegs"), view.format("shown", "pegs"))
    assert_moved(coarse, vertices_in(move(source, "out.gpkg")[0], "shown"))
    sql(source, "CREATE TABLE history AS SELECT fid, geom FROM pegs;" + view.format("today", "history"))
    for name in ("stopped.gpkg", "stopped.shp"):
        assert re.search("view today.*column geom of table history|several layers", move(source, name, status=2)[1])
    out, _ = move(source, "partly.gpkg", "--allow-unmoved", status=1)
    assert pyogrio.read_info(out, "today")["crs"] == "EPSG:32647" and (vertices_in(out, "today") == PEGS).all()


def test_a_raster_stops_a_change_of_format_too(move, tmp_path):
    source = write(tmp_path / "in.gpkg", POINTS)
    sql(source, "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('photo', 'tiles')")
    assert all("raster layer photo" in move(source, name, status=2)[1] for name in ("out.gpkg", "out.shp"))


def test_the_last_change_and_a_missing_index_entry_are_brought_up_to_date(move, tmp_path):
    source = write(tmp_path / "in.gpkg", POINTS, layer="pegs")
    sql(
        source,
        "UPDATE gpkg_contents SET last_change = '2001-01-01T00:00:00.000Z'; DELETE FROM rtree_pegs_geom WHERE id = 2",
    )
    database = sqlite3.connect(move(source, "out.gpkg")[0])
    (changed,) = database.execute("SELECT last_change FROM gpkg_contents").fetchone()
    assert re.fullmatch(r"20[2-9]\d-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", changed)
    assert database.execute("SELECT count(*) FROM rtree_pegs_geom").fetchone() == (3,)


def test_styles_do_not_stop_a_change_of_format(move, tmp_path):
    source = write(tmp_path / "in.gpkg", POINTS)
    pyogrio.write_arrow(pa.table({"styleQML": ["<qgis/>"]}), source, "layer_styles")
    assert "not in the output: layer_styles" in move(source, "out.shp")[1]


def test_projection_is_for_the_layer_that_has_no_crs(move, coarse, tmp_path):
    source = write(tmp_path / "in.gpkg", IN_DEGREES, "EPSG:4326", layer="first")
    out, said = move(write(source, POINTS, None, layer="second"), "out.gpkg", *UTM_47)
    assert_moved(coarse, vertices_in(out, "second"))
    assert "only for the layers that name no CRS" in said and vertices_in(out, "first")[0, 0] > 100.500001


@pytest.mark.parametrize("name", ["out.gpkg", "out.fgb", "out.geojson", "out.shp", "out.parquet"])
def test_a_projection_that_has_no_wkt1(move, tmp_path, name):
    for suffix in {".gpkg", name[3:]}:
        source = write(tmp_path / f"in{suffix}", POINTS)
        lon, lat = pyproj.Proj("EPSG:8859")(
            *vertices_in(move(source, name, "--out-projection", "EPSG:8859")[0]).T, inverse=True
        )
        assert np.column_stack(UTM(lon, lat)) == pytest.approx(
            np.add(vertices_in(source), [0.14, -0.045]), abs=0.02, rel=0
        )


# Coordinate epochs


def with_epoch(path, year):
    if path.suffix != ".parquet":
        return write(path, IN_DEGREES, f"EPSG:8998@{year}")
    table = pq.read_table(write(path, IN_DEGREES, "EPSG:8998"))
    geo = json.loads(table.schema.metadata[b"geo"])
    geo["columns"]["shape"]["epoch"] = year
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


@pytest.mark.parametrize("target", [".gpkg", ".fgb", ".parquet"])
@pytest.mark.parametrize("source", [".gpkg", ".fgb", ".parquet"])
def test_the_coordinate_epoch_is_read_and_written(move, tmp_path, source, target):
    path = with_epoch(tmp_path / f"in{source}", 2010.25)
    refusal = move(path, f"a{target}", status=2)[1]
    assert re.search(r"epoch 2010\.25, but .* at 2008\.87.*--from ITRF2005@2010\.25", refusal)
    out, _ = move(path, f"out{target}", "--from", "ITRF2005@2010.25", "--to", "ITRF2008@2013.5")
    if target == ".parquet":
        (column,) = json.loads(pq.read_metadata(out).metadata[b"geo"])["columns"].values()
        assert (column["epoch"], column["crs"]["id"]["code"]) == (2013.5, 8999)
    else:
        assert re.search(r'(?s)"EPSG",8999.*Coordinate epoch: 2013\.5\n', gdal("ogrinfo", "-al", "-so", out))


def test_a_format_with_no_place_for_the_epoch_has_it_in_a_side_file(move, tmp_path):
    move(with_epoch(tmp_path / "in.gpkg", 2008.87), "out.shp")
    assert (tmp_path / "out.shp.frame.txt").read_text().startswith("ITRF2008@2013.81 ")


# Values


@pytest.mark.parametrize("target", [".gpkg", ".shp", ".fgb", ".kml", ".parquet"])
def test_geojson_text_numbers_and_ids_keep_their_values(move, tmp_path, target):
    first = '"id": 90027, "properties": {"plot": "12:30", "issued": "2563-02-29", "price": 12345678901234567.89}'
    source = text_file(
        tmp_path / "in.geojson", collection(first, '"id": 12, "properties": {"deed": 123456789012345678901}')
    )
    out, said = move(source, f"out{target}")
    rows = table_in(out).to_pylist()
    assert rows[0].items() >= {"plot": "12:30", "issued": "2563-02-29", "price": "12345678901234567.89"}.items()
    assert [each["id"] for each in rows] == ["90027", "12"] and rows[1]["deed"] == "123456789012345678901"
    assert "The field price is written as text" in said


@pytest.mark.parametrize("target", [".geojson", ".fgb"])
def test_text_that_looks_like_json_and_points_with_and_without_z(move, tmp_path, target):
    source = write(tmp_path / "in.gpkg", [POINTS[0], "POINT Z (667200 1536900 4)"], marks=['["a"]', ""])
    if target == ".fgb":
        assert "so some get a 0" in move(source, "out.fgb", status=2)[1]
    out, _ = move(source, f"out{target}", *["--accept=lost-values"] * (target == ".fgb"))
    assert table_in(out)["marks"].to_pylist() == ['["a"]', ""]


def test_geojson_ids_in_order_become_the_key(move, tmp_path):
    source = text_file(tmp_path / "in.geojson", collection('"id": 7', '"id": 90027'))
    assert pyogrio.read_bounds(move(source, "out.gpkg")[0])[0].tolist() == [7, 90027]
    assert table_in(move(source, "out.shp")[0])["id"].to_pylist() == [7, 90027]


def test_geojson_keeps_every_digit_and_member(move, tmp_path):
    members = r'"place": "Bangkok", "properties": {"a": 12345678901234567.89, "b": 1.10, "b": 1E3, "c": "\ud83d"}'
    assert members in move(text_file(tmp_path / "in.geojson", collection(members)), "out.geojson")[0].read_text()


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_date_that_no_calendar_has_is_kept_as_text(move, tmp_path, suffix):
    source = write(tmp_path / f"in{suffix}", POINTS[:1], issued=pa.array([np.datetime64("2563-02-28").item()]))
    source = source.with_suffix(".dbf" if suffix == ".shp" else suffix)
    source.write_bytes(source.read_bytes().replace(b"25630228", b"25630229").replace(b"2563-02-28", b"2563-02-29"))
    out, said = move(source.with_suffix(suffix), "out.fgb")
    assert table_in(out)["issued"][0].as_py().replace("-", "") == "25630229" and "field issued" in said


def test_flatgeobuf_keeps_a_signed_byte_and_its_index(move, tmp_path):
    source = write(tmp_path / "in.fgb", POINTS, flag=[True] * 3)
    data = bytearray(source.read_bytes())
    at = data.rindex(b"\x02", 0, data.index(b"flag"))  # the column's type, Bool, becomes Byte
    data[at] = 0
    source.write_bytes(data.replace(b"\x03\0\0\0\0\0\x01", b"\x03\0\0\0\0\0\xfb"))
    for name in ("out.fgb", "out.gpkg"):
        assert table_in(move(source, name)[0])["flag"].to_pylist() == [-5] * 3
    assert pyogrio.read_info(tmp_path / "out.fgb")["capabilities"]["fast_spatial_filter"]


def test_a_deep_flatgeobuf_index_finds_every_feature_after_some_are_left_out(move, tmp_path):
    xy = np.random.default_rng(0).uniform([5e5, 5.4e5], [9e5, 2e6], (700, 2))
    source = write(tmp_path / "in.fgb", [f"POINT ({x} {y})" for x, y in xy])
    out = move(source, "out.fgb", "--skip-outside", status=1)[0]
    after = vertices_in(out)
    assert 256 < len(after) < 700
    for x, y in after[::40]:
        assert len(pyogrio.read_arrow(out, bbox=(x - 0.01, y - 0.01, x + 0.01, y + 0.01))[1]) == 1
    assert f"Feature Count: {len(after)}" in gdal("ogrinfo", "-al", "-so", out, "-spat", 0, 0, 1e7, 1e7)


@pytest.mark.parametrize(
    ("word", "encoding", "cpg"),
    [
        ("Győr", "CP1250", 200),
        ("Київ", "CP1251", 201),
        ("Győr", "CP1250", "ANSI 1250"),
        ("Győr", "ISO-8859-2", "88592"),
        ("ที่ดินทดลอง", "CP874", "ANSI 874"),
        ("ที่ดินทดลอง", "CP874", "TIS-620"),
        ("ที่ดินทดลอง", "CP874", "UTF-8"),
        ("ที่ดินทดลอง", "UTF-8", "System"),
    ],
)
def test_a_shapefile_s_code_page(move, tmp_path, word, encoding, cpg):
    source = recoded(write(tmp_path / "in.shp", POINTS[:1], place=[word]), word, encoding, cpg)
    assert table_in(move(source, "out.gpkg")[0])["place"].to_pylist() == [word]


def test_what_a_shapefile_cannot_hold_is_named_with_its_field(move, tmp_path):
    fields = {"เลขโฉนด": ["4471"], "เลขที่ดิน": ["12"], "remark": ["ก" * 100], "photo": [b"\x01\xff"]}
    source = write(tmp_path / "in.gpkg", POINTS[:1], **fields)
    assert "some values of the field remark change" in move(source, "out.shp", status=2)[1]
    out, said = move(source, "out.shp", "--accept", "lost-values")
    assert "เลขโฉนด to เลข, เลขที่ดิน to เล_1" in said and "field remark" in said and "field photo" in said
    assert table_in(out).to_pylist()[0].items() >= {"เลข": "4471", "เล_1": "12", "photo": "01ff"}.items()


@pytest.mark.parametrize("suffix", [".geojson", ".shp"])
def test_an_epoch_column_beside_text_that_is_not_utf8(move, tmp_path, suffix):
    source = tmp_path / f"in{suffix}"
    if suffix == ".shp":
        recoded(write(source, IN_DEGREES, "EPSG:4326", **{"x" * 6: ["2013-10-21"]}), "วันที่", "cp874", "874", "x" * 6)
    else:
        text_file(source, collection('"properties": {"วันที่": "2013-10-21", "owner": "ที่ดินทดลอง"}'), "cp874")
    for name in (f"out{suffix}", "out.gpkg"):
        move(source, name, "--from", "ITRF2008@column", "--to", "ITRF2005@2008.87")
    assert vertices_in(tmp_path / "out.gpkg")[0, 0] == pytest.approx(100.5 - 1.3e-6, abs=1e-7, rel=0)
    assert suffix == ".shp" or "ที่ดินทดลอง".encode("cp874") in (tmp_path / "out.geojson").read_bytes()


# Shapefiles and archives


def test_a_deleted_record_and_a_stale_tail_are_no_features(move, coarse, tmp_path):
    source = write(tmp_path / "in.shp", [FAR, PARCELS[1]], deed=["gone", "kept"])
    dbf, shx = source.with_suffix(".dbf"), source.with_suffix(".shx")
    dbf.write_bytes(dbf.read_bytes().replace(b" gone", b"*gone"))
    shx.write_bytes(shx.read_bytes() + shx.read_bytes()[-8:])
    for name in ("out.shp", "out.gpkg"):
        out, said = move(source, name)
        assert table_in(out)["deed"].to_pylist() == ["kept"] and "Transformed 1 feature " in said
        assert_moved(coarse, vertices_in(out), vertices_in(source))


def test_shapefiles_of_one_name_in_a_zip(move, tmp_path):
    members = {}
    for district, name in (("north", "parcel"), ("south", "Parcel")):
        write(tmp_path / f"{district}.shp", POINTS[:1], deed=[district])
        members |= {f"{district}/{name}{each.suffix}": each for each in tmp_path.glob(f"{district}.*")}
    out, _ = move(zipped(tmp_path / "in.zip", members), "out.gpkg")
    assert [table_in(out, name)["deed"][0].as_py() for name in ("north_parcel", "south_Parcel")] == ["north", "south"]
    wanted = [*members, "north/parcel.shp.frame.txt", "south/Parcel.shp.frame.txt"]
    assert sorted(zipfile.ZipFile(move(tmp_path / "in.zip", "out.zip")[0]).namelist()) == sorted(wanted)
    assert len(zipfile.ZipFile(move(out, "back.zip", "--inverse")[0]).namelist()) == len(wanted)
    zipped(tmp_path / "in.zip", members | {"NORTH/PARCEL.dbf": b""})
    assert "two files named north/parcel.dbf" in move(tmp_path / "in.zip", "twice.zip", status=2)[1]


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ARCHIVE_MEMBERS", 1, "2 files, over the limit of 1"),
        ("MAX_UNPACKED_BYTES", 1 << 20, "unpacks to 8 MiB, over the limit of 1 MiB"),
        ("SMALL_ARCHIVE_BYTES", 1 << 20, "over the limit of 300 times its own size"),
    ],
)
def test_an_archive_past_a_limit_is_not_unpacked(move, tmp_path, monkeypatch, limit, value, message):
    source = zipped(tmp_path / "in.kmz", {"doc.kml": kml(PLACEMARK), "zeros": bytes(8 << 20)})
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    assert message in move(source, "out.kmz", status=2)[1]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".csv"])
def test_a_feature_past_the_limit(move, tmp_path, monkeypatch, suffix):
    line = f"LINESTRING ({','.join(f'{667200 + step} 1536900' for step in range(400))})"
    source = tmp_path / f"in{suffix}"
    if suffix == ".csv":
        text_file(source, "WKT\n" + f'"{PARCELS[1]}"\n' * 200 + f'"{line}"\n')
    else:
        write(source, [line])
    monkeypatch.setattr(limits, "MAX_FEATURE_BYTES", 5000)
    assert "over the limit" in move(source, f"out{suffix}", *UTM_47, status=2)[1]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("in.kml", kml("<Folder>" * 500 + PLACEMARK + "</Folder>" * 500)),
        ("in.geojson", '{"type": "GeometryCollection", "geometries": [' * 200 + "]}" * 200),
        ("in.geojson", collection(f'"properties": {{"a": {"[" * 100_000}{"]" * 100_000}}}')),
    ],
    ids=["kml", "collections", "arrays"],
)
def test_nesting_past_the_limit(move, tmp_path, name, text):
    assert "nested deeper than the limit" in move(text_file(tmp_path / name, text), f"o{name}", status=2)[1]


def test_names_that_gdal_would_take_for_a_url(move, coarse, tmp_path):
    (tmp_path / "new! 50%").mkdir()
    for each in [write(tmp_path / "a.shp", POINTS), *tmp_path.glob("a.[dpc]*"), tmp_path / "a.shx"]:
        each.rename(tmp_path / "new! 50%" / f"plots;1!{each.suffix}")
    for suffix in (".shp", ".gpkg"):
        out, _ = move(tmp_path / "new! 50%" / "plots;1!.shp", f"new! 50%/done!{suffix}")
        for each in out.parent.glob("done!.*"):
            each.rename(tmp_path / f"b{each.suffix}")
        assert_moved(coarse, vertices_in(tmp_path / f"b{suffix}"))


# The edge of the map, and the way round a ring


@pytest.mark.parametrize("projection", ["EPSG:3857", "EPSG:4326", "EPSG:4087"])
def test_lines_that_end_at_180_stay_on_their_sides(move, tmp_path, projection):
    edge = 20037508.342789244
    lines = [f"LINESTRING ({side * (edge - 100)} -1900000,{side * edge} -1900000)" for side in (1, -1)]
    out, _ = move(
        write(tmp_path / "in.gpkg", lines, "EPSG:3857"),
        "out.gpkg",
        "--method",
        "helmert",
        "--out-projection",
        projection,
    )
    unit_m = 111_319.49 if projection == "EPSG:4326" else 1
    assert shapely.length(shapes_in(out)) * unit_m == pytest.approx(100, abs=0.01)
    assert np.sign(vertices_in(out)[:, 0]).tolist() == [1, 1, -1, -1]


def test_a_line_across_180_stays_whole_in_degrees(move, tmp_path):
    source = write(
        tmp_path / "in.gpkg", ["LINESTRING (810000 8100000,830000 8100000)", "POINT (830000 8100000)"], "EPSG:32760"
    )
    out, _ = move(source, "out.gpkg", "--method", "helmert", "--out-projection", "EPSG:4326")
    assert vertices_in(out)[:, 0] == pytest.approx([179.914, 180.102, -179.898], abs=0.002)


def test_a_box_across_180_keeps_its_sides(move, tmp_path):
    text = (
        '{"type": "MultiPoint", "bbox": [177, -20, -178, -16], "coordinates": [[177, -20], [-179, -18], [-178, -16]]}'
    )
    out, _ = move(text_file(tmp_path / "in.geojson", text), "out.geojson", "--method", "helmert")
    (west, south), _, (east, north) = (content := json.loads(out.read_text()))["coordinates"]
    assert content["bbox"] == [west, south, east, north] and west != 177


def test_outer_rings_run_anticlockwise_in_geojson(move, tmp_path):
    parcel = shapes_in(move(write(tmp_path / "in.shp", PARCELS[:1]), "out.geojson")[0])[0]
    assert parcel.exterior.is_ccw and not parcel.interiors[0].is_ccw


# KML, KMZ and GPX


@pytest.mark.parametrize(
    ("head", "encoding"),
    [
        ('<?xml version="1.0" encoding="UTF-16"?>', "utf-16"),
        ('<?xml version="1.0" encoding="windows-874"?>', "cp874"),
        ('<?xml version="1.0" encoding="UTF-8"?>', "cp874"),
        ('\r\n  <?xml version="1.0" encoding="UTF-8"?>', "utf-8-sig"),
    ],
)
def test_kml_keeps_its_encoding_and_its_comments(move, coarse, tmp_path, head, encoding):
    line = "<LineString><coordinates>{0}<!-- 1,2 -->\n{0}</coordinates></LineString>"
    line = f"<Placemark><name>ที่ดินทดลอง</name>{line}</Placemark>"
    source = text_file(tmp_path / "in.kml", kml(line.format("100.5,13.75"), head), encoding)
    moved = Transformer.from_release(coarse).transform(13.75, 100.5)
    wanted = kml(line.format(f"{moved.longitude:.10f},{moved.latitude:.10f}"), head)
    assert move(source, "out.kml")[0].read_bytes() == f"{wanted}\n<!-- {record_of(coarse)} -->\n".encode(encoding)
    assert table_in(move(source, "out.gpkg")[0])["Name"].to_pylist() == ["ที่ดินทดลอง"]


def test_a_ring_outside_any_polygon(move, tmp_path):
    ring = "<LinearRing><coordinates>100.5,13.7 100.6,13.7 100.6,13.8 100.5,13.7</coordinates></LinearRing>"
    source = text_file(tmp_path / "in.kml", kml(f"<Placemark><MultiGeometry>{ring * 2}</MultiGeometry></Placemark>"))
    assert move(source, "out.kml")[0].read_text().count("<LinearRing><coordinates>100.500001") == 2
    assert len(vertices_in(move(source, "out.gpkg")[0])) == 8


def test_a_kmz_is_moved_whole(move, tmp_path):
    link = "<NetworkLink><Link><href>files/more.kml</href></Link></NetworkLink>"
    folders = "".join(f"<Folder><name>a</name>{PLACEMARK}</Folder>" for _ in range(3))
    members = {"zz.kml": kml(folders + link), "files/more.kml": kml(PLACEMARK), "files/note.txt": "kept"}
    out, said = move(zipped(tmp_path / "in.kmz", members), "out.kmz")
    with zipfile.ZipFile(out) as archive:
        assert archive.namelist() == list(members) and archive.read("files/note.txt") == b"kept"
        assert all(b"100.500001" in archive.read(name) for name in ("zz.kml", "files/more.kml"))
    assert "4 features" in said and len(pyogrio.list_layers(move(tmp_path / "in.kmz", "out.gpkg")[0])) == 4
    assert zipfile.ZipFile(move(write(tmp_path / "a.shp", POINTS), "a.kmz")[0]).namelist() == ["doc.kml"]
    zipped(tmp_path / "in.kmz", {"doc.kml": kml(PLACEMARK + link)})
    assert "link to another file" in move(tmp_path / "in.kmz", "linked.kmz", status=2)[1]


def test_a_model_in_kml_stops_a_change_of_format_too(move, tmp_path):
    model = "<Placemark><Model><Location><longitude>100.5</longitude></Location></Model></Placemark>"
    assert "3D model" in move(text_file(tmp_path / "in.kml", kml(PLACEMARK + model)), "out.gpkg", status=2)[1]


def test_gpx_waypoints_and_tracks_in_other_formats(move, tmp_path):
    point = 'lat="13.75" lon="100.5"><ele>12.5</ele><time>2013-10-21T01:02:03Z</time>'
    gpx = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><wpt {0}<name>peg</name></wpt>{1}</gpx>'
    source = text_file(tmp_path / "in.gpx", gpx.format(point, ""))
    assert table_in(move(source, "out.shp")[0]).select(["name", "ele"]).to_pylist() == [{"name": "peg", "ele": 12.5}]
    text_file(source, gpx.format(point, f"<trk><trkseg><trkpt {point}</trkpt><trkpt {point}</trkpt></trkseg></trk>"))
    assert pyogrio.list_layers(move(source, "out.gpkg")[0])[:, 0].tolist() == ["waypoints", "tracks", "track_points"]
    move(source, "out.gpx", "--from", "ITRF2008@column", "--to", "ITRF2005@2008.87")


# GeoParquet


@pytest.mark.parametrize("encoding", ["WKB", "polygon"])
def test_geoparquet_with_boxes_and_a_second_geometry(move, coarse, tmp_path, encoding):
    parcels = shapely.from_wkt([PARCELS[0], FAR, None, PARCELS[1]])
    rings = [
        each and [[dict(zip("xy", xy, strict=True)) for xy in ring.coords] for ring in shapely.get_rings(each)]
        for each in parcels
    ]
    sides = "xmin", "ymin", "xmax", "ymax"
    boxes = pa.StructArray.from_arrays(list(shapely.bounds(parcels).T.astype(np.float32)), sides)
    outline = pa.array(shapely.to_wkb(parcels) if encoding == "WKB" else rings)
    seen = pa.array([[1], [2], None, [4]], pa.list_(pa.timestamp("us")))
    table = pa.table(
        {"seen": seen, "box": boxes, "label": shapely.to_wkb(shapely.centroid(parcels)), "outline": outline}
    )
    crs, covering = pyproj.CRS(32647).to_json_dict(), {"bbox": {side: ["box", side] for side in sides}}
    columns = {
        "label": {"encoding": "WKB", "crs": crs},
        "outline": {"encoding": encoding, "crs": crs, "covering": covering},
    }
    geo = {"version": "1.1.0", "primary_column": "outline", "columns": columns}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo), "own": "kept"}), tmp_path / "in.parquet")

    out = pq.read_table(move(tmp_path / "in.parquet", "out.parquet", "--skip-outside", status=1)[0])
    assert out.schema.equals(table.schema) and out["seen"].to_pylist() == seen.take([0, 2, 3]).to_pylist()
    assert out.schema.metadata[b"own"] == b"kept" and b"ITRF2008" in out.schema.metadata[b"geo"]
    last = out["outline"][2].as_py()
    after = shapely.get_coordinates(shapely.from_wkb(last)) if encoding == "WKB" else [[*xy.values()] for xy in last[0]]
    assert_moved(coarse, np.array(after), shapely.get_coordinates(parcels[3]))
    assert_moved(
        coarse,
        shapely.get_coordinates(shapely.from_wkb(out["label"][2].as_py())),
        shapely.get_coordinates(parcels[3].centroid),
    )
    slack = np.subtract([*np.min(after, axis=0), *np.max(after, axis=0)], [*out["box"][2].as_py().values()]) * [
        1,
        1,
        -1,
        -1,
    ]
    assert slack.min() >= 0 and slack.max() <= 0.125
    assert "second geometry label" in move(tmp_path / "in.parquet", "out.gpkg", "--skip-outside", status=2)[1]


def test_geoparquet_points_with_columns_of_coordinates_stay_a_table(coarse, tmp_path):
    source = write(tmp_path / "in.parquet", IN_DEGREES, "EPSG:4326", lat=[13.75], lon=[100.5])
    assert ",ok," in call("transform", source, "--release", coarse).stdout
    call("transform", source, "--release", coarse, "-o", tmp_path / "out.parquet")
    assert "status" in pq.read_schema(tmp_path / "out.parquet").names


# WKT in CSV


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp874"), ("\t", "utf-16")])
def test_a_csv_of_parcels_keeps_every_other_byte(move, coarse, tmp_path, delimiter, encoding):
    rows = [["แปลงที่ดิน"], [], ["deed", "shape", "note"], ["0012", f'"SRID=32647;{PARCELS[0]}"', '"a\r\n""b"""']]
    rows += [["1.10", "", "=1+1"], ["x", '"SRID=32647;LINESTRING M (667200 1536900 7,667300 1536900 8)"', "ที่ดินทดลอง"]]
    text = "".join(delimiter.join(each) + "\r\n" for each in rows)
    source, number = text_file(tmp_path / "in.csv", text, encoding), r"(?<!=)\b\d{6,}(?:\.\d+)?"
    out, said = move(source, "out.csv")
    written = out.read_bytes().decode(encoding)
    for added, count in (("frame", 1), (record_of(coarse), 3)):
        assert written.count(f"{delimiter}{added}\r\n") == count
        written = written.replace(f"{delimiter}{added}\r\n", "\r\n")
    assert re.sub(r"SRID=\d+", "", re.sub(number, "x", written)) == re.sub(r"SRID=\d+", "", re.sub(number, "x", text))
    assert_moved(coarse, *(np.array(re.findall(number, each), float).reshape(-1, 2) for each in (written, text)))
    assert "SRID=32647" not in written and re.search(r" 3 +11 .* m²", said)
    table = table_in(move(source, "out.gpkg")[0])
    assert table["deed"].to_pylist() == ["0012", "1.10", "x"] and table["geom"].null_count == 1


def test_a_csv_of_parcels_goes_to_standard_output_as_a_table_does(coarse, tmp_path):
    source = text_file(tmp_path / "in.csv", f'deed,WKT\n1,"{PARCELS[1]}"\n')
    done = call("transform", source, "--release", coarse, *UTM_47)
    assert re.fullmatch(r'deed,WKT,frame\n1,"POLYGON \(\(667300\.1\d+ [^"]*",ITRF2008@.*\n', done.stdout)
    assert "Checked:" in done.stderr
    text_file(source, f"deed,WKT\n1,{PARCELS[1]}\n")
    assert re.search("on line 2.*needs quotes", call("transform", source, "--release", coarse, status=2).stderr)


@pytest.mark.parametrize("row", ["POINT (100.5 13.75),a polygon (1 of 2)", '"MULTIPOINT ((100.5 13.75))",b'])
def test_a_csv_of_wkt_points_stays_a_table(coarse, tmp_path, row):
    source = text_file(tmp_path / "in.csv", f"WKT,note\n{row}\n")
    assert ",ok," in call("transform", source, "--release", coarse).stdout


# Formats that are only read, and those that are not


@pytest.mark.parametrize("name", ["in.tab", "in.mif", "in.gml", "in.gdb"])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_formats_that_are_read_through_gdal(move, coarse, tmp_path, name, is_zipped):
    (folder := tmp_path / "given").mkdir()
    source = write(folder / name, POINTS, kind="Point", deed=["0012", "b", "c"])
    (folder / "in.xsd").unlink(missing_ok=True)
    files, before = sorted(folder.rglob("*")), vertices_in(source) if name != "in.gml" else PEGS
    if is_zipped:
        source = zipped(tmp_path / "in.zip", {str(each.relative_to(folder)): each for each in files if each.is_file()})
    out, _ = move(source, "out.gpkg")
    assert_moved(coarse, vertices_in(out), before)
    assert table_in(out)["deed"].to_pylist() == ["0012", "b", "c"] and sorted(folder.rglob("*")) == files
    assert "must end in one of" in move(source, f"out{name[2:]}", status=2)[1]


def test_gml_with_latitude_first(move, tmp_path):
    out, _ = move(write(tmp_path / "in.gml", IN_DEGREES, "EPSG:4326"), "out.geojson")
    assert "13.75 100.5" in (tmp_path / "in.gml").read_text()
    assert vertices_in(out)[0] == pytest.approx([100.5000013, 13.7499996], abs=1e-7, rel=0)


@pytest.mark.parametrize("output", [[], ["-o", "out.gpkg"], ["-o", "out.csv"], ["-o", "out.dwg"]])
@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"AC1027\0\0", "DWG drawing. Save it as DXF"),
        (b'<?xml version="1.0"?>\n<LandXML xmlns="x">', "LandXML file. Export"),
        (b"LASF\0\0", "point cloud"),
        (b"II*\0" + struct.pack("<I", 8), "raster.*gdalwarp"),
    ],
)
def test_formats_that_are_not_read_are_named(coarse, tmp_path, start, advice, output):
    (tmp_path / "given").write_bytes(start + bytes(100))
    assert re.search(advice, call("transform", tmp_path / "given", *output, "--release", coarse, status=2).stderr)
