"""A published model is applied only where all that its file says fits the use, and wherever PROJ rightly would."""

import hashlib
import io
import json
from itertools import permutations

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio

from datumgrid import InputError, RefusalError, Transformer
from tests import model_files as made
from tests.model_files import by_proj
from tests.support import GEOD, apart_m, call, run

TO_XYZ = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
SOUND, BESIDE_THE_CORNER = (13.6, 100.6), (14.9, 101.9)


@pytest.fixture(autouse=True)
def away_from_any_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def statuses(transformer, **options):
    return list(transformer.transform(*np.transpose([SOUND, BESIDE_THE_CORNER]), [0, 0], **options).status)


def with_corner(values, value):
    values = np.array(values, float)
    values[..., -2:, -2:] = value
    return values


@pytest.mark.parametrize(("value", "nodata"), [(0, None), (-999, -999), (np.nan, None), (3000, None)])
def test_a_shift_is_not_read_from_nodes_that_hold_no_true_value(tmp_path, value, nodata):
    grid = made.shift_grid(tmp_path / "grid.tif", list(with_corner(made.shifts_arcsec(), value)), nodata=nodata)
    assert statuses(Transformer.from_model(grid)) == ["ok", "outside"]


def test_a_shift_that_fades_to_zero_is_no_filling(tmp_path):
    fading = 0.01 * np.maximum(14 - made.LAT, 0)
    grid = made.shift_grid(tmp_path / "grid.tif", (fading, fading), crs="EPSG:4283", target_crs_epsg_code="7844")
    assert statuses(Transformer.from_model(grid)) == ["ok", "ok"]


def test_a_deformation_grids_gap_is_not_applied_as_metres(tmp_path):
    path = made.deformation_model(tmp_path / "model")
    rates = dict.fromkeys(("east_offset", "north_offset", "vertical_offset"), with_corner(0.01 + 0 * made.LAT, -999))
    grid = made.geotiff(path.parent / "grids/rates.tif", rates, "metre", "EPSG:4326", -999, TYPE="DEFORMATION_MODEL")
    content = json.loads(path.read_text())
    content["components"][0]["spatial_model"]["md5_checksum"] = hashlib.md5(grid.read_bytes()).hexdigest()
    path.write_text(json.dumps(content))
    assert statuses(Transformer.from_model(path), epoch=2011.0) == ["ok", "outside"]


@pytest.mark.parametrize(("is_masked", "status"), [(True, "outside"), (False, "extrapolated")])
def test_a_geoids_gap(tmp_path, is_masked, status):
    values = made.undulation_m()
    values[-1, -1] = 0 if is_masked else -32768
    geoid = made.geoid_grid(tmp_path / "geoid.tif", values, nodata=None if is_masked else -32768)
    if is_masked:
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(geoid, "r+") as raster:
            raster.write_mask(values[::-1] != 0)
    assert statuses(Transformer.from_frames("ITRF2014", "ITRF2014"), out_geoid=geoid) == ["ok", status]


def test_a_geoid_of_one_realisation_serves_its_ensemble(tmp_path):
    geoid = made.geoid_grid(tmp_path / "geoid.tif", crs="EPSG:7931")
    result = Transformer.from_frames("EPSG:4937", "EPSG:4937").transform(*SOUND, 50, out_geoid=geoid)
    assert result.orthometric_height == pytest.approx(50 - made.undulation_m(*SOUND), abs=1e-4)


def test_what_is_no_shift_is_not_applied_as_one(tmp_path):
    with pytest.raises(InputError, match="rates"):
        Transformer.from_model(made.shift_grid(tmp_path / "rates.tif", unit="arc-second per year"))
    with pytest.raises(InputError, match="geoid"):
        Transformer.from_model(made.ntv2(tmp_path / "geoid.gsb", labels=("GDA94", "AHD_1971")))
    australia = {"crs": "EPSG:4283", "target_crs_epsg_code": "7844", "corner": (149, -36)}
    far = made.shift_grid(tmp_path / "far.tif", (20 + made.LAT, 0 * made.LAT), **australia)
    with pytest.raises(RefusalError, match="far more than GDA94 and GDA2020"):
        Transformer.from_model(far).transform(-35, 150)


def test_datums_whose_names_differ_by_a_plus_are_two(tmp_path):
    (tmp_path / "points.csv").write_text("lat,lon\n47,8\n")
    assert "CH1903+" in call("transform", "points.csv", "--from", "EPSG:4149", "--to", "EPSG:4150", status=2).stderr


def test_nzgd2000_leaves_itrf96_by_epsgs_operation(tmp_path):
    path = made.deformation_model(tmp_path / "model", "EPSG:4959", "EPSG:7907")
    route = Transformer.from_frames("EPSG:4959", "ITRF2014@2010.0", models=[path])
    result = route.transform(*SOUND, 0)
    xyz = by_proj("EPSG:9083", *TO_XYZ.transform(*SOUND[::-1], 0), 2010.0, direction="INVERSE")[:3]
    lon, lat, height = TO_XYZ.transform(*xyz, direction="INVERSE")
    assert apart_m(result.latitude, result.longitude, lat, lon) < 1e-4 and abs(result.height - height) < 1e-4


def test_every_pair_of_igs_and_itrf_frames_is_joined_and_closes():
    names = ["IGS97", "IGS00", "IGb00", "IGS05", "IGS08", "IGb08", "IGS14", "IGb14", "IGS20", "IGb20"]
    names += [f"ITRF{year}" for year in (88, 89, 90, 91, 92, 93, 94, 96, 97, 2000, 2005, 2008, 2014, 2020)]
    results = {
        pair: Transformer.from_frames(*(f"{name}@2012.0" for name in pair)).transform(*SOUND, 0)
        for pair in permutations(names, 2)
    }
    for pair, there in results.items():
        back = results[pair[::-1]]
        assert there.status == "ok" and abs(there.height + back.height) < 1e-5, pair
    xyz = by_proj("EPSG:9038", *TO_XYZ.transform(*SOUND[::-1], 0), 2012.0)[:3]
    assert results["IGS08", "IGS14"].height == pytest.approx(TO_XYZ.transform(*xyz, direction="INVERSE")[2], abs=1e-6)


def test_an_operation_finds_its_grid_under_projs_own_name(tmp_path):
    germany = {"crs": "EPSG:4314", "target_crs_epsg_code": "4258", "corner": (9, 50)}
    made.shift_grid(tmp_path / "de_adv_BETA2007.tif", (-4.5 + 0 * made.LAT, -4.3 + 0 * made.LAT), **germany)
    (tmp_path / "points.csv").write_text("lat,lon\n51,10\n")
    done = run("transform", "points.csv", "--model", "EPSG:15948", env={"PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path)})
    row = pd.read_csv(io.StringIO(done.stdout)).iloc[0]
    assert [(row["latitude"] - 51) * 3600, (row["longitude"] - 10) * 3600] == pytest.approx([-4.5, -4.3], abs=1e-5)


def test_a_grid_of_geocentric_shifts(tmp_path):
    shifts_m = {"x_translation": 210.0, "y_translation": 814.0, "z_translation": 289.0}
    bands = {name: value + 0 * made.LAT for name, value in shifts_m.items()}
    tags = {"TYPE": "GEOCENTRIC_TRANSLATION", "source_crs_epsg_code": "4240", "target_crs_epsg_code": "4978"}
    grid = made.geotiff(tmp_path / "xyz.tif", bands, "metre", "EPSG:4326", **tags)
    result = Transformer.from_model(grid).transform(*SOUND)
    assert apart_m(result.latitude, result.longitude, *by_proj("EPSG:1304", *SOUND)) < 1e-4


def test_a_grid_of_velocities_moves_points_in_time(tmp_path):
    rates = {"east_velocity": 30.0, "north_velocity": -10.0, "up_velocity": 2.0}
    bands = {name: value + 0 * made.LAT for name, value in rates.items()}
    grid = made.geotiff(tmp_path / "v.tif", bands, "millimetres per year", "EPSG:9000", TYPE="VELOCITY")
    result = Transformer.from_frames("ITRF2014@2010.0", "ITRF2014@2020.0", models=[grid]).transform(*SOUND, 0)
    lon, lat, _ = GEOD.fwd(*SOUND[::-1], np.degrees(np.arctan2(3, -1)), np.hypot(0.3, 0.1))
    assert apart_m(result.latitude, result.longitude, lat, lon) < 1e-4 and result.height == pytest.approx(
        0.02, abs=1e-4
    )
    (tmp_path / "points.csv").write_text("name,lat,lon\nA,13.6,100.6\n")
    for command in (["transform", "points.csv"], ["check", "--source", "points.csv", "--target", "points.csv"]):
        assert "needs two epochs" in call(*command, "--model", grid, status=2).stderr


def test_a_triangulation_that_names_no_crs_takes_the_users(tmp_path):
    named = made.triangulation(tmp_path / "named.json")
    content = {key: value for key, value in json.loads(named.read_text()).items() if not key.endswith("_crs")}
    (bare := tmp_path / "bare.json").write_text(json.dumps(content))
    results = [Transformer.from_model(each).transform(14, 101) for each in (named, f"{bare}=EPSG:24047,EPSG:32647")]
    assert results[0].latitude == results[1].latitude != 14
