"""A geoid's release as --geoid and --out-geoid, and the heights of a release between two frames."""

import io
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from datumgrid import RefusalError, Transformer
from tests.heights.support import CRS, ENDS, true_m
from tests.layers.support import shapes_in, write
from tests.support import ROOT, call, table_of

pytestmark = pytest.mark.slow


def transformed(tmp_path, text, *flags, status=0):
    (tmp_path / "points.csv").write_text(text)
    return pd.read_csv(io.StringIO(call("transform", tmp_path / "points.csv", *flags, status=status).stdout))


def test_tables_both_ways(release, tmp_path):
    text = "lat,lon,height\n14,101,10\n12.76,101,10\n40,101,10\n14,101,\n"
    there = transformed(tmp_path, text, *ENDS, "--out-geoid", release.parent.parent, status=1)
    assert list(there["status"]) == ["ok", "extrapolated", "outside", "ok"]
    assert there["orthometric_height"][0] == pytest.approx(10 - true_m(14, 101), abs=0.03)
    sigmas_m = there["sigma_orthometric_height_m"]
    assert 0.005 < sigmas_m[0] < sigmas_m[1] and sigmas_m[2:].isna().all() and release.name in there["frame"][0]
    back = transformed(
        tmp_path, f"lat,lon,levelled_height\n14,101,{there['orthometric_height'][0]}\n", *ENDS, "--geoid", release
    )
    assert (back["height"][0], back["sigma_height_m"][0]) == pytest.approx((10, sigmas_m[0]), abs=1e-4)


@pytest.mark.parametrize("frame", ["ITRF2008", "WGS 84", "EPSG:4937", "EPSG:4240"])
def test_another_frame_is_refused(release, frame):
    with pytest.raises(RefusalError, match="is a geoid for ITRF2014"):
        Transformer.from_frames(frame, frame, []).transform(14, 101, 10, out_geoid=release)


def test_unless_the_route_leads_there(release):
    moved = Transformer.from_frames("ITRF97@2020", "ITRF2014@2020", []).transform(14, 101, 10, out_geoid=release)
    plain = Transformer.from_frames("EPSG:7912", "EPSG:7912", []).transform(14, 101, moved.height, out_geoid=release)
    assert abs(moved.height - 10) > 0.001 and moved.orthometric_height == pytest.approx(
        plain.orthometric_height, abs=1e-4
    )


def test_a_release_of_the_wrong_kind_is_named(release, coarse, tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon,height\n14,101,10\n")
    assert "--out-geoid" in call("transform", tmp_path / "a.csv", "--release", release, status=2).stderr
    assert "no geoid" in call("transform", tmp_path / "a.csv", *ENDS, "--out-geoid", coarse, status=2).stderr


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_the_z_of_a_layer(release, tmp_path, suffix):
    given, levelled, back = (tmp_path / f"{name}{suffix}" for name in ("given", "levelled", "back"))
    write(given, ["LINESTRING Z (101 14 10,101.2 14.3 20)"], "EPSG:9000", "LineString Z")
    call("transform", given, *ENDS, "--out-geoid", release, "-o", levelled)
    lon, lat, z = shapely.get_coordinates(shapes_in(levelled), include_z=True).T
    ours = Transformer.from_frames(CRS, CRS, []).transform(lat, lon, [10, 20], out_geoid=release)
    assert z == pytest.approx(ours.orthometric_height, abs=1e-4)
    assert (
        "Z above the geoid" in call("transform", levelled, *ENDS, "--out-geoid", release, "-o", back, status=2).stderr
    )
    call("transform", levelled, *ENDS, "--geoid", release, "-o", back)
    assert shapely.get_coordinates(shapes_in(back), include_z=True)[:, 2] == pytest.approx([10, 20], abs=1e-4)


def test_a_layer_without_z_is_refused(release, tmp_path):
    flat = write(tmp_path / "flat.gpkg", ["POINT (101 14)"], "EPSG:9000")
    assert "no Z" in call("transform", flat, *ENDS, "--out-geoid", release, "-o", tmp_path / "a.gpkg", status=2).stderr


def test_the_z_of_a_data_frame(release):
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy([101], [14], [10]), crs=7912)
    moved = Transformer.from_frames(CRS, CRS, []).transform_frame(frame, out_geoid=release)
    assert moved.geometry.z[0] == pytest.approx(10 - true_m(14, 101), abs=0.03) and moved["sigma_height_m"][0] > 0.005


def test_a_stored_geoid_gives_what_it_gave():
    moved = Transformer.from_frames(CRS, CRS, []).transform(14, 101, 10, out_geoid=ROOT / "tests" / "format_7")
    assert (moved.orthometric_height, moved.sigma_orthometric_height_m) == pytest.approx(
        (39.197327, 0.060296), abs=1e-6
    )


def test_thailands_default_has_the_best_heights(thai):
    manifest = json.loads((thai / "manifest.json").read_text(encoding="utf-8"))
    heights = manifest["methods"]["kriging_spherical"]["fitted"]["heights"]
    by_method = heights["cross_validation_rmse_m"]
    assert heights["method"] == min(by_method, key=by_method.get)
    rmse_m = table_of(thai)["height_rmse_m"]
    assert rmse_m["kriging_spherical"] == pytest.approx(rmse_m[heights["method"]], abs=1e-6)
    assert rmse_m["kriging_spherical"] < 0.076 and rmse_m["helmert"] > 0.11
    lat, lon = np.random.default_rng(0).uniform([13, 99], [18, 104], (500, 2)).T
    default, best = (
        Transformer.from_release(thai, method).transform(lat, lon, 10) for method in (None, heights["method"])
    )
    assert default.height == pytest.approx(best.height, abs=1e-5)
