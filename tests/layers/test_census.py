"""A change of format is held to a count of the input that does not come from its reader."""

import json
import struct
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from datumgrid.io.layers.dataset import geometry_fields
from datumgrid.io.layers.formats.geoarrow import WkbType
from datumgrid.io.layers.gdal import GdalDataset
from tests.layers.support import shapes_in, table_in, vertices_in, write
from tests.support import call, run

HOLED = "POLYGON ((100.5 13.5,100.5 13.6,100.6 13.6,100.5 13.5),(100.51 13.55,100.52 13.55,100.51 13.56,100.51 13.55))"


def parcels(folder, suffix):
    path = folder / f"plots{suffix}"
    if suffix == ".csv":
        path.write_text("deed,WKT\n" + f'a,"SRID=4326;{HOLED}"\n' * 2)
        return path
    return write(path, [HOLED] * 2, "EPSG:4326", "Polygon", deed=["a", "b"])


def without_a_geometry(columns, name):
    columns[name][0] = None


def without_a_ring(columns, name):
    columns[name][0] = shapely.Polygon(shapely.get_parts(shapely.from_wkb(columns[name][0]))[0].exterior).wkb


def without_a_value(columns, _):
    columns["deed"][0] = None


def without_a_feature(columns, _):
    for values in columns.values():
        del values[0]


LOSSES = {
    without_a_feature: "1 of its 2 features",
    without_a_geometry: "of its 2 geometries|of its 16 vertices",
    without_a_ring: "12 of its 16 vertices",
    without_a_value: "passes over 1 of the values",
}
SUFFIXES = ".shp", ".gpkg", ".geojson", ".fgb", ".kml", ".csv", ".gml", ".mif"
COUNTED = [(suffix, loss) for suffix in SUFFIXES for loss in LOSSES]
COUNTED += [(".tab", without_a_feature), (".tab", without_a_geometry), (".gdb", without_a_feature)]


@pytest.mark.parametrize(("suffix", "loss"), COUNTED)
def test_what_the_reader_drops_is_missed(move, tmp_path, monkeypatch, suffix, loss):
    source, true_read = parcels(tmp_path, suffix), GdalDataset.read
    assert "our own count" in move(source, "whole.parquet")[1]

    @contextmanager
    def careless(self, layer, **selection):
        with true_read(self, layer, **selection) as stream:
            columns = stream.read_all().to_pydict()
            if columns.get("deed"):
                loss(columns, geometry_fields(stream.schema)[0])
            yield pa.table(columns, stream.schema).to_reader()

    monkeypatch.setattr(GdalDataset, "read", careless)
    said = move(source, "out.parquet", status=2)[1]
    assert any(words in said for words in LOSSES[loss].split("|")), said


def gml(folder, *features):
    members = "".join(f"<gml:featureMember><a:Parcel>{each}</a:Parcel></gml:featureMember>" for each in features)
    spaces = 'xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:a="urn:example:made-up"'
    (path := folder / "in.gml").write_text(f"<gml:FeatureCollection {spaces}>{members}</gml:FeatureCollection>")
    return path


UTM = 'srsName="urn:ogc:def:crs:EPSG::32647"'
SIDES = "662000 1520000 662040 1520000", "662040 1520000 662040 1520030 662000 1520000"
SEGMENTS = "".join(
    f"<gml:LineStringSegment><gml:posList>{each}</gml:posList></gml:LineStringSegment>" for each in SIDES
)
BOUNDARY = (
    f"<a:boundary><gml:Polygon {UTM}><gml:exterior><gml:Ring><gml:curveMember><gml:Curve><gml:segments>{SEGMENTS}"
    "</gml:segments></gml:Curve></gml:curveMember></gml:Ring></gml:exterior></gml:Polygon></a:boundary>"
)
LABEL = f"<a:label><gml:Point {UTM}><gml:pos>662025 1520008</gml:pos></gml:Point></a:label>"


def test_gml_with_joined_segments_and_nested_or_repeated_values_is_whole(move, tmp_path):
    values = "<a:name>p</a:name><a:owner><a:P><a:name>q</a:name></a:P></a:owner><a:use>1</a:use><a:use>2</a:use>"
    assert len(vertices_in(move(gml(tmp_path, BOUNDARY + values), "out.gpkg")[0])) == 4


@pytest.mark.parametrize("feature", [BOUNDARY + LABEL, LABEL + BOUNDARY])
def test_a_gml_parcel_does_not_give_way_to_its_label(move, tmp_path, feature):
    source = gml(tmp_path, feature)
    assert "second geometry label" in move(source, "out.gpkg", status=2)[1]
    assert shapes_in(move(source, "out.gpkg", "--accept", "unmoved", status=1)[0])[0].geom_type == "Polygon"


def kml(folder, placemark, schema=""):
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{schema}<Placemark>{placemark}</Placemark></Document></kml>'
    (path := folder / "in.kml").write_text(text)
    return path


def test_kml_with_several_holes_in_one_boundary(move, tmp_path):
    rings = [
        f"<LinearRing><coordinates>{x},13.5 {x + size},13.5 {x},{13.5 + size} {x},13.5</coordinates></LinearRing>"
        for x, size in ((100.5, 0.25), (100.55, 0.01), (100.6, 0.01), (100.65, 0.01))
    ]
    holes = f"<innerBoundaryIs>{''.join(rings[1:])}</innerBoundaryIs>"
    source = kml(tmp_path, f"<Polygon><outerBoundaryIs>{rings[0]}</outerBoundaryIs>{holes}</Polygon>")
    assert len(shapes_in(move(source, "out.gpkg")[0])[0].interiors) == 3


SCHEMA = '<Schema id="s"><SimpleField name="deed" type="int"/></Schema>'
SIMPLE = '<SchemaData schemaUrl="#s"><SimpleData name="surveyed">2019/03/05</SimpleData></SchemaData>'
PLAIN = '<Data name="surveyed"><value>2019/03/05</value></Data>'
POINT = "<Point><coordinates>100.5,13.5</coordinates></Point>"


@pytest.mark.parametrize(("schema", "data"), [(SCHEMA, SIMPLE), ("", SIMPLE), (SCHEMA, PLAIN)])
def test_kml_keeps_an_attribute_that_no_schema_lists(move, tmp_path, schema, data):
    source = kml(tmp_path, f"<ExtendedData>{data}</ExtendedData>{POINT}", schema)
    assert table_in(move(source, "out.gpkg")[0])["surveyed"].to_pylist() == ["2019/03/05"]


@pytest.mark.parametrize("ends", [("ITRF2014", "ITRF2008"), ("ITRF2008", "ITRF2014")])
def test_a_parcel_that_ends_at_180_stays_whole_in_kml(tmp_path, ends):
    rings = [f"POLYGON (({x} -17,{x * 0.9999} -17,{x * 0.9999} -16.9,{x} -17))" for x in (-180, 180)]
    source, out = write(tmp_path / "in.gpkg", rings, "EPSG:4326"), tmp_path / "out.kml"
    assert (
        "Checked" in call("transform", source, "--from", f"{ends[0]}@2020", "--to", f"{ends[1]}@2020", "-o", out).stdout
    )
    assert np.abs(shapely.bounds(shapes_in(out)) - shapely.bounds(shapes_in(source))).max() < 1e-6


def test_a_line_across_180_is_not_said_to_be_wrapped_in_kml(tmp_path):
    source = write(tmp_path / "in.gpkg", ["LINESTRING (810000 8100000,830000 8100000)"], "EPSG:32760")
    out = tmp_path / "out.kml"
    # In a process of its own, since GDAL gives this warning once.
    done = run("transform", source, "--from", "ITRF2008@2020", "--to", "ITRF2020@2020", "-o", out)
    assert vertices_in(out)[:, 0] == pytest.approx([179.914, 180.102], abs=0.002)
    assert "GDAL:" not in done.stderr


def test_a_gpx_height_moves_when_the_format_changes(move, tmp_path):
    (source := tmp_path / "in.gpx").write_text(
        '<gpx version="1.1"><wpt lat="13.75" lon="100.5"><ele>12.3</ele></wpt></gpx>'
    )
    wanted = float(move(source, "out.gpx", "--ellipsoidal-z")[0].read_text().split("ele>")[1][:-2])
    out, _ = move(source, "out.gpkg", "--ellipsoidal-z")
    assert shapes_in(out)[0].z == pytest.approx(wanted, abs=1e-4) != 12.3 and "ele" not in table_in(out).column_names


@pytest.mark.parametrize("name", ["out.shp", "out.gpkg"])
@pytest.mark.parametrize(
    ("part", "lost", "is_padded"), [(".shp", 20, 0), (".shp", 3, 1), (".shp", 200, 1), (".dbf", 90, 1)]
)
def test_a_shapefile_that_was_cut_short(move, tmp_path, name, part, lost, is_padded):
    path = (source := parcels(tmp_path, ".shp")).with_suffix(part)
    path.write_bytes(path.read_bytes()[:-lost] + bytes(lost * is_padded))
    assert f"{part} file is cut short" in move(source, name, status=2)[1]


@pytest.mark.parametrize("name", ["out.shp", "out.gpkg"])
def test_an_index_that_counts_the_records_headers(move, tmp_path, name):
    source = parcels(tmp_path, ".shp")
    wanted, index = vertices_in(move(source, "clean.shp")[0]), source.with_suffix(".shx").read_bytes()
    entries = (struct.pack(">2i", at, words + 4) for at, words in struct.iter_unpack(">2i", index[100:]))
    source.with_suffix(".shx").write_bytes(index[:100] + b"".join(entries))
    assert (vertices_in(move(source, name)[0]) == wanted).all()


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="Parquet's types for geometry came with Arrow 21")
@pytest.mark.parametrize(("projection", "own_type"), [("EPSG:4326", "Geography"), ("EPSG:32647", "Geometry")])
def test_geoparquet_keeps_its_type_and_has_straight_edges_on_a_map(move, tmp_path, projection, own_type):
    kind = WkbType(pa.binary(), '{"crs": "OGC:CRS84", "edges": "spherical"}')
    table = pa.table({"shape": kind.wrap_array(pa.array([shapely.from_wkt(HOLED).wkb]))})
    column = {"encoding": "WKB", "geometry_types": [], "edges": "spherical"}
    geo = {"version": "2.0.0", "primary_column": "shape", "columns": {"shape": column}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "in.parquet")
    file = pq.ParquetFile(move(tmp_path / "in.parquet", "out.parquet", "--out-projection", projection)[0])
    assert str(file.schema.column(0).logical_type).startswith(own_type)
    assert ("edges" in json.loads(file.metadata.metadata[b"geo"])["columns"]["shape"]) == (own_type == "Geography")
