"""Stations and check points from GIS layers, and layers through a published model."""

import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely

from datumgrid import InputError
from datumgrid.files import InputFile
from datumgrid.geodesy.frames import Frame
from datumgrid.io.layers.inputs.as_points import read_stations
from datumgrid.io.layers.inputs.opening import parts_beside
from datumgrid.io.points.options import ReadOptions
from tests import model_files as made
from tests.layers.support import gdal
from tests.support import apart_m, build_here, call, edit, model_files, through_proj

pytestmark = pytest.mark.slow

LAT, LON = np.random.default_rng(2).uniform((13.1, 100.1), (14.9, 101.9), (30, 2)).T
NAMES = [f"หมุด{number:03d}" for number in range(30)]
INDIAN = Frame("Indian 1975", "EPSG:4240")


def layer(path, *options, lat=LAT, lon=LON, z="", crs="EPSG:4240", **attributes):
    wkt = [f"POINT ({x!r} {y!r} {z})" for x, y in zip(lon.tolist(), lat.tolist(), strict=True)]
    pd.DataFrame({"WKT": wkt, "Name": NAMES} | attributes).to_csv(table := path.with_name("made.csv"), index=False)
    label = [] if not crs else ["-s_srs" if "-t_srs" in options else "-a_srs", crs]
    encoding = ["-lco", "ENCODING=UTF-8"] if path.suffix in (".shp", ".tab") else []
    gdal(
        "ogr2ogr",
        path,
        table,
        "-oo",
        "KEEP_GEOM_COLUMNS=NO",
        "-nlt",
        "POINT" + "Z" * bool(z),
        *label,
        *options,
        *encoding,
    )
    return path


def read(path, frame=INDIAN, **options):
    return read_stations(InputFile.read(path, parts_beside), ReadOptions(**options), frame)


@pytest.mark.parametrize("projection", [(), ("-t_srs", "EPSG:24047")])
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.fgb", "a.gml", "a.shp.zip"])
def test_a_layer_is_read_in_its_own_crs(tmp_path, name, projection):
    path = layer(tmp_path / name.removesuffix(".zip"), *projection, X=1.5, Y=2.5)
    if name.endswith(".zip"):
        with zipfile.ZipFile(path := tmp_path / name, "w") as archive:
            for part in (".shp", ".shx", ".dbf", ".prj", ".cpg"):
                archive.write(tmp_path / f"a{part}", f"a{part}")
    points = read(path)
    order = np.argsort(points.names.to_pylist())
    assert sorted(points.names.to_pylist()) == NAMES and apart_m(*points.coordinates[:, order], LAT, LON).max() < 1e-5
    assert (
        len(points.findings) == 1
        and "not the attributes X, Y" in points.findings[0].text
        and "the geometry" in points.describe()
    )


@pytest.mark.parametrize("name", ["a.kml", "a.geojson"])
def test_a_format_in_degrees_beside_a_projected_frame(tmp_path, name):
    points = read(layer(tmp_path / name, crs="EPSG:4326"), Frame("WGS 84", "EPSG:32647"))
    assert points.coordinates == pytest.approx(np.stack([LAT, LON]), abs=1e-11)


def test_a_layer_without_a_crs_is_in_the_one_named(tmp_path):
    easting, northing = pyproj.Proj("EPSG:24047")(LON, LAT)
    points = read(layer(tmp_path / "a.shp", lat=northing, lon=easting, crs=None), Frame("Indian 1975", "EPSG:24047"))
    assert points.coordinates == pytest.approx(np.stack([LAT, LON]), abs=1e-10)


def test_z_is_a_height_only_where_the_crs_or_the_user_says_so(tmp_path):
    frame = Frame("ITRF2014", "EPSG:9000")
    assert (read(layer(tmp_path / "3d.gpkg", z=12.5, crs="EPSG:7912"), frame).height_m == 12.5).all()
    flat = layer(tmp_path / "2d.gpkg", z=12.5, crs="EPSG:9000")
    assert read(flat, frame).height_m is None and "was not read as a height" in read(flat, frame).findings[0].text
    assert (read(flat, frame, columns="height=Z").height_m == 12.5).all()
    assert (read(layer(tmp_path / "h.gpkg", z=12.5, crs="EPSG:9000", ellip_height=7), frame).height_m == 7).all()


def test_the_user_may_name_the_layer_the_name_and_attributes_of_coordinates(tmp_path):
    path = layer(tmp_path / "two.gpkg", "-nln", "old", code=range(30), B=LAT + 0.5, L=LON)
    layer(path, "-update", "-nln", "new", lat=LAT + 0.25)
    with pytest.raises(InputError, match=r"several layers of points: old, new. Name one with --sheet"):
        read(path)
    assert read(path, sheet="new").coordinates[0] == pytest.approx(LAT + 0.25)
    points = read(path, sheet="old", columns="name=code,lat=B,lon=L")
    assert points.names.to_pylist()[:2] == ["0", "1"] and points.coordinates[0] == pytest.approx(LAT + 0.5)


@pytest.mark.parametrize(
    "shapes, reason",
    [
        (["POINT (100 14)", "MULTIPOINT (100 14, 101 14)"], "feature 2: its geometry is not one point"),
        (["POINT (100 14)", "", "LINESTRING (100 14, 101 14)"], "not one point"),
        (["LINESTRING (100 14, 101 14)"], "no layer of points"),
    ],
)
def test_what_is_not_a_point_is_refused(tmp_path, shapes, reason):
    pd.DataFrame({"WKT": shapes, "name": "A"}).to_csv(tmp_path / "made.csv", index=False)
    gdal("ogr2ogr", tmp_path / "a.gpkg", tmp_path / "made.csv", "-a_srs", "EPSG:4240")
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "a.gpkg")


def test_init_build_and_check_from_shapefiles_of_one_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lat, lon = through_proj(made.shift_grid(tmp_path / "official.tif"), LAT, LON)
    for folder in ("old", "new"):
        Path(folder).mkdir()
    source = layer(Path("old/marks.shp"), "-t_srs", "EPSG:24047")
    target = layer(Path("new/marks.shp"), lat=lat, lon=lon, crs="EPSG:4326")
    files = "--source", source, "--target", target
    done = call("check", *files, "--model", "official.tif", "--strict")
    assert pd.read_csv(io.StringIO(done.stdout))["max_m"][1] < 1e-5
    wrong = call(
        "init", "wrong", *files, "--source-crs", "EPSG:4239", "--target-crs", "EPSG:4326", "--strict", status=2
    )
    assert "names Indian 1975, but the points are read as Indian 1954" in wrong.stderr
    call("init", "model", *files, "--source-crs", "EPSG:4240", "--target-crs", "EPSG:4326", "--strict")
    edit(config := Path("model/datumgrid.toml"), "[methods]", '[methods]\nuse = ["collocation_local"]')
    release = build_here(config, tmp_path / "out")
    shutil.rmtree("old")
    again = build_here(release.folder / "inputs" / "datumgrid.toml", tmp_path / "again")
    assert model_files(again) == model_files(release)
    assert pd.read_parquet(again.folder / "stations.parquet")["source_lat_deg"].to_numpy() == pytest.approx(
        LAT, abs=1e-10
    )


@pytest.mark.parametrize("model", ["official.tif", "old.gsb", "old.gsb=EPSG:4240,EPSG:4326"])
def test_a_layer_goes_through_a_model_and_back(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    made.ntv2(tmp_path / "old.gsb")
    lat, lon = through_proj(made.shift_grid(tmp_path / "official.tif"), LAT, LON)
    source = layer(tmp_path / "in.gpkg", "-t_srs", "EPSG:24047")
    call("transform", source, "--model", model, "-o", "there.gpkg", "--strict")
    call("transform", "there.gpkg", "--model", model, "--inverse", "-o", "back.gpkg")
    start, there, back = (
        shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(each)[2]))
        for each in (source, "there.gpkg", "back.gpkg")
    )
    assert np.abs(there.T - pyproj.Proj("EPSG:32647")(lon, lat)).max() < 1e-3 and np.abs(back - start).max() < 2e-4
    assert (pyogrio.read_info("there.gpkg")["crs"] == "EPSG:32647") == (model != "old.gsb")
