"""The check can fail: each writer is broken on purpose, in each way that the check looks for."""

import json
import re
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import ezdxf
import numpy as np
import pyproj
import pytest

from datumgrid.io.layer_formats import LAYER_FORMATS
from datumgrid.io.layers.formats import flatgeobuf, module_of, shapefile
from datumgrid.io.layers.formats.dxf.entities import Entity
from datumgrid.io.layers.formats.geopackage import writing
from datumgrid.io.layers.formats.geopackage.rtree import SpatialIndex
from datumgrid.transform.layers import convert
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from tests.layers.support import write
from tests.support import call

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Measured")]

LINES = [f"LINESTRING Z ({x} 13.5 7.25,{x} 13.625 8.5,{x + 0.125} 13.75 9.75)" for x in (100.25, 100.5, 100.75)]
DEEDS = ["deed-1", "deed-2", "deed-3"]
SUFFIXES = ".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".gpx", ".parquet", ".csv"
CONVERTED = ".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".parquet"


def layer(folder, suffix, lines=LINES, deeds=DEEDS, name="in"):
    path = folder / f"{name}{suffix}"
    if suffix == ".csv":
        path.write_text("deed,WKT\n" + "".join(f'{deed},"{line}"\n' for deed, line in zip(deeds, lines, strict=True)))
    elif suffix == ".gpx":
        points = (line.partition("(")[2].split(",")[0].split() for line in lines)
        marks = (
            f'<wpt lon="{x}" lat="{y}"><ele>{z}</ele><name>{deed}</name></wpt>'
            for (x, y, z, *_), deed in zip(points, deeds, strict=True)
        )
        path.write_text(f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{"".join(marks)}</gpx>')
    else:
        kind = {"LINESTRING ZM": "3002", "LINESTRING Z": "1002", "MULTIPOINT Z": "1004"}[lines[0].partition(" (")[0]]
        write(path, lines, "EPSG:4326", kind, "pegs", deed=deeds)
    return path


def after_writing(monkeypatch, suffix, damage):
    """Lets the format's writer do its work, and then damages what it wrote."""
    module = module_of(next(each for each in LAYER_FORMATS if suffix in each.suffixes))
    rewrite = module.rewrite

    def broken(source, destination, run):
        layers = rewrite(source, destination, run)
        damage(destination)
        return layers

    monkeypatch.setattr(module, "rewrite", broken)


def refusal(move, source, name, *options):
    said = move(source, name, *options, status=2)[1]
    assert "failed its check" in said and "Nothing was written" in said
    return said


def with_vertices_changed(monkeypatch, change):
    true_move = LayerTransformer.move

    def broken(self, shapes):
        xyz, is_kept = true_move(self, shapes)
        change(xyz, shapes, is_kept)
        return xyz, is_kept

    monkeypatch.setattr(LayerTransformer, "move", broken)


def last_feature(shapes):
    return shapes.owners == shapes.owners.max(initial=0)


FAULTS = {
    "a vertex is a millimetre out": (lambda xyz, *_: np.add.at(xyz, (0, -1), 1e-8), "a vertex 0.0011"),
    "a feature stays": (
        lambda xyz, shapes, _: np.copyto(xyz, shapes.xyz, where=last_feature(shapes)),
        "m from where the pipeline puts it",
    ),
    "a feature gets another's place": (lambda xyz, *_: np.put(xyz[0], -1, xyz[0, 0]), "m from where"),
    "a feature is lost": (lambda _, shapes, is_kept: np.put(is_kept, shapes.owners[-1], False), "ends before feature"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("source", "target"), [(each, each) for each in SUFFIXES] + [(".csv", each) for each in CONVERTED]
)
def test_a_wrong_vertex_or_a_lost_feature(move, tmp_path, monkeypatch, source, target, fault):
    with_vertices_changed(monkeypatch, FAULTS[fault][0])
    said = refusal(move, layer(tmp_path, source), f"out{target}")
    assert FAULTS[fault][1] in said and "feature " in said
    assert source not in (".gpkg", ".fgb") or "in layer pegs" in said


OTHER_LAYERS = {
    "value": (LINES, ["deed-1", "deed-9", "deed-3"], "has 'deed-9' under (deed|name), where the input has 'deed-2'"),
    "feature more": ([*LINES, LINES[0]], [*DEEDS, "deed-4"], "a feature too many|where the input has"),
    "Z": ([each.replace("7.25", "7.5") for each in LINES], DEEDS, "wrong Z"),
    "vertex fewer": ([each.replace(each.split(",")[1] + ",", "") for each in LINES], DEEDS, "has 2 vertices"),
    "type": ([each.replace("LINESTRING", "MULTIPOINT") for each in LINES], DEEDS, "is MultiPoint in the output"),
}


@pytest.mark.parametrize("fault", OTHER_LAYERS)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_writer_that_writes_something_else(move, tmp_path, monkeypatch, suffix, fault):
    """The writer is handed a layer that differs from the input in one way."""
    if suffix == ".gpx" and fault in ("vertex fewer", "type"):
        fault = "Z"  # a waypoint has one vertex, and no other type
    lines, deeds, message = OTHER_LAYERS[fault]
    other = layer(tmp_path, suffix, lines, deeds, "other")
    module = module_of(next(each for each in LAYER_FORMATS if suffix in each.suffixes))
    rewrite = module.rewrite
    monkeypatch.setattr(module, "rewrite", lambda _, *rest: rewrite(other, *rest))
    assert re.search(message, refusal(move, layer(tmp_path, suffix), f"out{suffix}"))


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".csv"])
def test_a_height_of_zero_that_was_to_move_and_stayed(move, tmp_path, monkeypatch, suffix):
    with_vertices_changed(monkeypatch, lambda xyz, shapes, _: np.copyto(xyz[2], shapes.xyz[2]))
    source = layer(tmp_path, suffix, [re.sub(r"\d\.\d+(?=[,)])", "0", each) for each in LINES])
    assert "wrong Z value" in refusal(move, source, f"out{suffix}", "--ellipsoidal-z")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".csv"])
def test_a_changed_measure(move, tmp_path, monkeypatch, suffix):
    lines = [each.replace(" Z ", " ZM ").replace(",", " 41.5,").replace(")", " 43.5)") for each in LINES]
    old, new = (b"43.5", b"44.5") if suffix == ".csv" else (struct.pack("<d", 43.5), struct.pack("<d", 44.5))
    after_writing(monkeypatch, suffix, lambda path: path.write_bytes(path.read_bytes().replace(old, new)))
    assert "wrong M value" in refusal(move, layer(tmp_path, suffix, lines), f"out{suffix}")


@pytest.mark.parametrize("target", CONVERTED)
def test_a_value_that_a_change_of_format_alters(move, tmp_path, monkeypatch, target):
    monkeypatch.setattr(convert, "column_as", lambda column, kind: column[:: -1 if kind == "string" else 1])
    assert "where the input has" in refusal(move, layer(tmp_path, ".csv"), f"out{target}")


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("UPDATE pegs SET fid = 9 WHERE fid = 3", "in layer pegs, feature 3 has '9' under id"),
        ("UPDATE gpkg_contents SET min_x = 100.3", "extent does not hold"),
        ("DELETE FROM rtree_pegs_geom WHERE id = 2", "it has no box around feature 2"),
        ("DELETE FROM rtree_pegs_geom_rowid WHERE rowid = 2", "the spatial index is wrong"),
        ("DROP TABLE owners; DELETE FROM gpkg_contents WHERE table_name = 'owners'", "layer owners is missing"),
        ("UPDATE owners SET name = 'b'", "in layer owners, feature 1 has 'b' under name"),
    ],
)
def test_what_a_geopackage_says_of_its_layers(move, tmp_path, monkeypatch, sql, message):
    def execute(path, script):
        with closing(sqlite3.connect(path)) as database:
            for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
                database.execute(f"DROP TRIGGER {name}")
            database.executescript(script)

    execute(
        source := layer(tmp_path, ".gpkg"),
        "CREATE TABLE owners (fid INTEGER PRIMARY KEY, name TEXT); INSERT INTO owners VALUES (1, 'a');"
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('owners', 'attributes')",
    )
    after_writing(monkeypatch, ".gpkg", lambda path: execute(path, sql))
    assert message in refusal(move, source, "out.gpkg")


def test_a_wrong_crs(move, tmp_path, monkeypatch):
    register = writing.register
    monkeypatch.setattr(writing, "register", lambda database, _, year: register(database, pyproj.CRS(32647), year))
    assert "not labelled with the projection of ITRF2008" in refusal(move, layer(tmp_path, ".gpkg"), "out.gpkg")


def test_a_changed_id_in_geojson(move, tmp_path, monkeypatch):
    feature = {"type": "Feature", "id": 90027, "geometry": {"type": "Point", "coordinates": [100.5, 13.75]}}
    (tmp_path / "in.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    after_writing(monkeypatch, ".geojson", lambda path: path.write_text(path.read_text().replace("90027", "90028")))
    assert "feature 90027 has '90028' under id" in refusal(move, tmp_path / "in.geojson", "out.geojson")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".parquet"])
def test_an_extent_that_is_not_brought_up_to_date(move, tmp_path, monkeypatch, suffix):
    def stale(self, bounds):
        self.extent[:] = [[100.25, 13.5, 7], [100.875, 13.75, 10]]

    monkeypatch.setattr(LayerTransformer, "extend", stale)
    assert "the extent does not hold the features" in refusal(move, layer(tmp_path, suffix), f"out{suffix}")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb"])
def test_an_index_that_is_not_brought_up_to_date(move, tmp_path, monkeypatch, suffix):
    nodes = flatgeobuf._nodes
    monkeypatch.setattr(SpatialIndex, "add", lambda *_: None)
    monkeypatch.setattr(shapefile, "_rewrite_boxes", lambda *_: None)
    monkeypatch.setattr(flatgeobuf, "_nodes", lambda boxes, offsets: nodes(boxes.round(3), offsets))
    assert "the spatial index is wrong" in refusal(move, layer(tmp_path, suffix), f"out{suffix}")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".parquet"])
def test_an_output_that_cannot_be_read(move, tmp_path, monkeypatch, suffix):
    after_writing(monkeypatch, suffix, lambda path: path.write_bytes(path.read_bytes()[:90]))
    refusal(move, layer(tmp_path, suffix), f"out{suffix}")


E, N = 667200.0, 1536900.0


def drawing(path):
    document = ezdxf.new("R2010")
    document.blocks.new("PEG").add_circle((0, 0), 0.5)
    space = document.modelspace()
    space.add_lwpolyline([(E, N), (E + 30, N), (E + 30, N + 20)], close=True, dxfattribs={"elevation": 850.5})
    space.add_text("deed 12").set_placement((E, N))
    space.add_circle((E, N), 100)
    space.add_blockref("PEG", (E, N)).add_attrib("NO", "7", (E + 1, N))
    space.add_xline((E, N), (1, 0))
    edges = space.add_hatch().paths.add_edge_path()
    edges.add_line((E, N), (E + 200, N))
    edges.add_arc((E + 100, N), 100, 0, 180)
    document.saveas(path)
    return path


@pytest.mark.parametrize("kind", ["LWPOLYLINE", "TEXT", "CIRCLE", "INSERT", "XLINE", "HATCH"])
def test_an_entity_that_stays_behind(move, tmp_path, monkeypatch, kind):
    for name in ("move_whole", "set_place"):
        true = getattr(Entity, name)
        monkeypatch.setattr(Entity, name, lambda self, *rest, true=true: self.kind == kind or true(self, *rest))
    said = refusal(move, drawing(tmp_path / "in.dxf"), "out.dxf", "--projection", "EPSG:32647")
    assert re.search(rf"feature \w+ \({kind}\) is drawn 0.1\d+ m from", said)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (rb"(?s)  0\nXLINE\n.*?(?=  0\n)", b"", "the XLINE \\w+ is missing"),
        (rb"deed 12", b"deed 13", "has the tag \\(1, 'deed 13'\\)"),
        (rb"850\.5", b"852.5", "has the tag \\(38, 852.5\\)"),
        (rb"AC1024", b"AC1015", "has the tag"),
        (rb"(?s)(AcDbPolyline.*?) 10\n\S+\n 20\n\S+\n", rb"\1", "LWPOLYLINE"),
        (rb"(?s)(\$EXTMAX\n 10\n)\S+", rb"\g<1>667230.0", "do not hold the entities"),
        (rb"(?s)(AcDbHatch.*?\n 40\n)\S+", rb"\g<1>99.9", "HATCH\\) is drawn"),
    ],
)
def test_a_damaged_drawing(move, tmp_path, monkeypatch, old, new, message):
    after_writing(monkeypatch, ".dxf", lambda path: path.write_bytes(re.sub(old, new, path.read_bytes(), count=1)))
    assert re.search(message, refusal(move, drawing(tmp_path / "in.dxf"), "out.dxf", "--projection", "EPSG:32647"))


def test_the_summary_says_what_was_compared_and_the_check_can_be_skipped(move, tmp_path, monkeypatch):
    source = layer(tmp_path, ".gpkg")
    compared = "1 layer, 3 features, 3 attribute values, 9 vertices, the extent and the spatial index."
    assert f"with GDAL, and compared {compared}" in move(source, "out.gpkg")[1]
    with_vertices_changed(monkeypatch, FAULTS["a feature stays"][0])
    assert "Not checked, as --no-check" in move(source, "unchecked.gpkg", "--no-check")[1]


def test_a_failed_check_leaves_the_old_output(coarse, tmp_path, monkeypatch):
    (tmp_path / "out.gpkg").write_text("yesterday's")
    with_vertices_changed(monkeypatch, FAULTS["a feature stays"][0])
    call("transform", layer(tmp_path, ".gpkg"), "-o", tmp_path / "out.gpkg", "--release", coarse, status=2)
    assert (tmp_path / "out.gpkg").read_text() == "yesterday's"


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".csv"])
def test_without_the_extra_a_layer_is_moved_and_said_to_be_unchecked(coarse, tmp_path, suffix):
    hidden = "import sys; sys.modules['pyogrio'] = sys.modules['ezdxf'] = None; from datumgrid.cli import main; main()"
    arguments = "transform", layer(tmp_path, suffix), "-o", tmp_path / f"out{suffix}", "--release", coarse
    done = subprocess.run([sys.executable, "-c", hidden, *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and (tmp_path / f"out{suffix}").exists(), done.stderr
    assert re.search(r'not checked.*pip install "datumgrid\[gis\]"', done.stderr) and "Checked" not in done.stdout
