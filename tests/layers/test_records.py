"""What a layer says of its frame, and what it is given to say: the record, and the side file of statuses."""

import ezdxf
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from tests.layers.support import PARCELS, UTM, gdal, vertices_in, write
from tests.support import call, record_of

pytestmark = pytest.mark.slow

POINT = "POINT (667200 1536900)"


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".kml", ".kmz", ".zip"])
def test_a_layer_is_not_moved_twice_and_goes_back(move, tmp_path, suffix):
    source = write(tmp_path / "in.gpkg", PARCELS[:2], kind="Polygon", datum=["ITRF2005"] * 2)
    out, said = move(source, f"out{suffix}")
    assert "--accept target-frame" in move(out, "twice.gpkg", status=2)[1]
    back, said_back = move(out, f"back{suffix}", "--inverse")
    assert "--accept target-frame" in move(back, "twice.gpkg", "--inverse", status=2)[1]
    again, _ = move(back, "again.gpkg", "--out-projection", "EPSG:32647")
    assert "Warning" not in said + said_back
    wanted = vertices_in(move(source, "once.gpkg")[0])
    assert sorted(vertices_in(again).ravel()) == pytest.approx(sorted(wanted.ravel()), abs=1e-4, rel=0)


def test_gdal_shows_a_geopackages_record_and_keeps_it_in_a_copy(move, coarse, tmp_path):
    out, _ = move(write(tmp_path / "in.gpkg", [POINT]), "out.gpkg")
    gdal("ogr2ogr", tmp_path / "copy.gpkg", out)
    assert record_of(coarse) in gdal("ogrinfo", "-al", "-so", tmp_path / "copy.gpkg")
    assert "--accept target-frame" in move(tmp_path / "copy.gpkg", "twice.gpkg", status=2)[1]


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_drawing_is_not_moved_twice(move, tmp_path, form):
    document = ezdxf.new()
    document.modelspace().add_point((667200, 1536900))
    document.saveas(tmp_path / "in.dxf", fmt=form)
    utm = "--projection", "EPSG:32647"
    out, _ = move(tmp_path / "in.dxf", "out.dxf", *utm)
    assert "--accept target-frame" in move(out, "twice.dxf", *utm, status=2)[1]
    back, _ = move(out, "back.dxf", *utm, "--inverse")
    assert ezdxf.readfile(back).modelspace()[0].dxf.location.isclose((667200, 1536900), abs_tol=1e-4, rel_tol=0)
    move(back, "again.dxf", *utm)


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ({"DATUM": ["Indian 1975"]}, "datum"),
        ({"ระบบพิกัด": ["อินเดียน 1975"]}, "datum"),
        ({"frame": ["ITRF2014"]}, "itrf"),
        ({"epoch": [2021.93]}, "epoch"),
        ({"remark": ["replaces the old Indian 1975 pillar"]}, None),
        ({"datum": ["WGS 84"], "epoch": [2008.87], "date": ["2021-03-04"]}, None),
    ],
)
def test_attributes_are_held_to_the_run(move, tmp_path, attributes, name):
    said = move(write(tmp_path / "in.gpkg", [POINT], **attributes), "out.gpkg", status=2 if name else 0)[1]
    assert f"--accept {name}." in said if name else "Warning" not in said


def test_a_format_of_wgs_84_takes_no_datum_that_lies_far_from_it(tmp_path):
    def transform(source, name, *options, status=0):
        return call("transform", source, "-o", tmp_path / name, "--model", "EPSG:1304", *options, status=status).stderr

    old = write(tmp_path / "old.gpkg", [POINT], crs="EPSG:24047")
    transform(old, "new.kml")
    assert "--accept wgs84-format" in transform(tmp_path / "new.kml", "back.kml", "--inverse", status=2)
    transform(tmp_path / "new.kml", "back.gpkg", "--inverse")
    lon, lat = pyproj.Proj("EPSG:24047")(667200, 1536900, inverse=True)
    assert vertices_in(tmp_path / "back.gpkg")[0] == pytest.approx([lon, lat], abs=1e-8, rel=0)
    drawn = write(tmp_path / "drawn.kml", ["POINT (100.5 13.75)"], crs="EPSG:4326")
    assert "--accept wgs84-format" in transform(drawn, "wrong.gpkg", status=2)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_features_get_a_status_and_standard_errors(move, coarse, tmp_path, suffix):
    lat, lon = [13.75, 20.8], [100.5, 105.8]
    points = ["POINT ({} {})".format(*UTM(*place)) for place in zip(lon, lat, strict=True)]
    out, said = move(write(tmp_path / "in.gpkg", points, kind="Point"), f"out{suffix}")
    with pytest.warns(UserWarning, match="extrapolated"):
        wanted = Transformer.from_release(coarse).transform(lat, lon)
    statuses = pd.read_csv(f"{out}.status.csv")
    assert statuses["status"].tolist() == ["ok", "extrapolated"] and f"{out.name}.status.csv" in said
    assert statuses["sigma_east_m"].to_numpy() == pytest.approx(wanted.sigma_east_m, abs=5e-5)
