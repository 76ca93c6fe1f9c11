"""Other people's grids, triangulations, deformation models and EPSG operations, held to pyproj."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid import InputError, RefusalError, Transformer
from tests import model_files as made
from tests.model_files import by_proj
from tests.support import GEOD, OUTSIDE, apart_m, call, outside_data, through_proj

RANDOM = np.random.default_rng(0)
LAT, LON = RANDOM.uniform((13.05, 100.05), (14.95, 101.95), (300, 2)).T
TABLE = "name,lat,lon\nA,13.75,100.5\nFar,18,99\n"


def assert_agrees_and_closes(transformer, lat, lon, expected, height=None, **options):
    there = transformer.transform(lat, lon, height, **options)
    assert (there.status == "ok").all() and apart_m(there.latitude, there.longitude, *expected[:2]).max() < 1e-4
    back = transformer.transform(there.latitude, there.longitude, there.height, inverse=True, **options)
    assert (back.status == "ok").all() and apart_m(back.latitude, back.longitude, lat, lon).max() < 2e-4
    assert np.isnan(there.sigma_north_m).all()
    if height is not None:
        assert np.abs(there.height - expected[2]).max() < 1e-4 and np.abs(back.height - height).max() < 2e-4


def transform(tmp_path, *flags, text=TABLE, status=0):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    done = call("transform", tmp_path / "points.csv", *flags, status=status)
    return pd.read_csv(io.StringIO(done.stdout)) if status < 2 else None, done.stderr


@pytest.fixture(autouse=True)
def away_from_any_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("order", "<>")
def test_an_ntv2_grid_in_either_byte_order(tmp_path, order):
    grid = made.ntv2(tmp_path / "grid.gsb", order)
    assert_agrees_and_closes(Transformer.from_model(grid), LAT, LON, through_proj(grid, LAT, LON))
    at_node = Transformer.from_model(grid).transform(14, 101)
    assert [(at_node.latitude - 14) * 3600, (at_node.longitude - 101) * 3600] == pytest.approx(
        made.shifts_arcsec(14, 101)
    )


@pytest.mark.parametrize("method", ["bilinear", "biquadratic"])
def test_a_geotiff_is_interpolated_as_its_tag_asks(tmp_path, method):
    grid = made.shift_grid(tmp_path / "grid.tif", interpolation_method=method)
    lat, lon = LAT, LON
    if method == "biquadratic":  # PROJ's surface has a step halfway between nodes
        lat, lon = (np.round(each * 4) / 4 + RANDOM.uniform(0.01, 0.1, 300) for each in (LAT - 0.1, LON - 0.1))
        lat, lon = np.maximum(lat, 13.01), np.maximum(lon, 100.01)
    expected = by_proj(f"+proj=gridshift +grids={grid}", lon, lat)[::-1]
    assert_agrees_and_closes(Transformer.from_model(grid), lat, lon, expected)
    assert (apart_m(*expected, *through_proj(grid, lat, lon)).max() > 0.01) == (method == "biquadratic")


def test_a_grid_with_heights_moves_them(tmp_path):
    bands = dict(zip(("latitude_offset", "longitude_offset"), made.shifts_arcsec(), strict=True))
    tags = made.TO_WGS_84 | {"TYPE": "GEOGRAPHIC_3D_OFFSET"}
    grid = made.geotiff(
        tmp_path / "3d.tif", bands | {"ellipsoidal_height_offset": made.undulation_m()}, "arc-second", **tags
    )
    expected = *through_proj(made.shift_grid(tmp_path / "2d.tif"), LAT, LON), 50 + made.undulation_m(LAT, LON)
    assert_agrees_and_closes(Transformer.from_model(grid), LAT, LON, expected, np.full(300, 50.0))


def test_a_grid_in_a_map_projection(tmp_path):
    bands = {"easting_offset": np.full((9, 9), -333.0), "northing_offset": np.full((9, 9), 304.0)}
    place = {"corner": (600e3, 1430e3), "step": 30e3, "TYPE": "HORIZONTAL_OFFSET", "target_crs_epsg_code": "32647"}
    grid = made.geotiff(tmp_path / "grid.tif", bands, "metre", "EPSG:24047", **place)
    table, _ = transform(tmp_path, "--model", grid, "--projection", "EPSG:24047", text="name,E,N\nA,700000,1500000\n")
    assert table.loc[0, ["easting", "northing"]].tolist() == [699667, 1500304]


def test_a_node_without_data_is_no_shift(tmp_path):
    north, east = made.shifts_arcsec()
    north[4, 4] = east[4, 4] = -999
    grid = made.shift_grid(tmp_path / "grid.tif", (north, east), nodata=-999)
    assert Transformer.from_model(grid).transform([14.1, 13.9, 14.3], 101.1).status.tolist() == [
        "outside",
        "outside",
        "ok",
    ]
    made.shift_grid(grid, made.shifts_arcsec(), corner=(101, 14), step=0.025, append=True, nodata=-999)
    assert Transformer.from_model(grid).transform([14.1, 13.9], 101.1).status.tolist() == ["ok", "outside"]


def test_a_triangulation(tmp_path):
    path = made.triangulation(tmp_path / "tin.json")
    old, new = pyproj.Proj("EPSG:24047"), pyproj.Proj("EPSG:32647")
    expected = new(*by_proj(f"+proj=tinshift +file={path}", *old(LON, LAT)), inverse=True)[::-1]
    assert_agrees_and_closes(Transformer.from_model(path), LAT, LON, expected)
    assert Transformer.from_model(path).transform(18, 99).status == "outside"
    made.triangulation(path, fallback_strategy="nearest_side")
    assert Transformer.from_model(path).transform([14, 18], [101, 99]).status.tolist() == ["ok", "extrapolated"]


def test_a_deformation_model_alone_and_between_two_epochs(tmp_path):
    path = made.deformation_model(tmp_path / "a, b")
    years = RANDOM.uniform(2001, 2039, 300)
    lon, lat, _ = GEOD.fwd(LON, LAT, np.full(300, np.degrees(np.arctan2(3, -1))), np.hypot(0.03, 0.01) * (years - 2010))
    model = Transformer.from_model(path)
    assert_agrees_and_closes(model, LAT, LON, (lat, lon, 0.002 * (years - 2010)), np.zeros(300), epoch=years)
    assert model.transform(14, 101, epoch=2045).status == "outside"
    with pytest.raises(InputError, match="changes with time"):
        model.transform(14, 101)
    table, _ = transform(tmp_path, "--model", path, text="name,lat,lon,h,date\nA,14,101,0,2020-01-01\n")
    assert table["height"][0] == 0.02
    within_one = made.deformation_model(tmp_path / "one", "EPSG:7912")
    for each in (path, within_one):
        moved = Transformer.from_frames("ITRF2014@2015", "ITRF2014@2025", models=each).transform(14, 101, 0)
        assert apart_m(14, 101, moved.latitude, moved.longitude) == pytest.approx(np.hypot(0.3, 0.1), abs=1e-5)


@pytest.mark.parametrize(
    "code, centre",
    [
        (1304, (14, 101)),
        (1812, (14, 101)),
        (1623, (49.8, 15.5)),
        (8094, (47, 2.5)),
        (1893, (18.2, -66.4)),
        (1072, (31.5, 35)),
        (1565, (-44, -176.5)),
    ],
)
def test_an_epsg_operation_in_its_own_axes_and_units(code, centre):
    operation = pyproj.crs.CoordinateOperation.from_epsg(code).to_json_dict()
    source, target = (pyproj.CRS(operation[f"{side}_crs"]) for side in ("source", "target"))
    lat, lon = centre[0] + (LAT - 14) / 10, centre[1] + (LON - 101) / 10
    if source.is_projected:
        given = pyproj.Transformer.from_crs(source.geodetic_crs, source).transform(lat, lon)
        expected = pyproj.Transformer.from_crs(target, target.geodetic_crs).transform(*by_proj(f"EPSG:{code}", *given))
    else:
        given = (lat / 0.9, (lon - 2.33722917) / 0.9) if code == 8094 else (lat, lon)
        expected = by_proj(f"EPSG:{code}", *given)
    assert_agrees_and_closes(
        Transformer.from_model(f"EPSG:{code}", accept=["operation"] * (code == 1812)), lat, lon, expected
    )


def test_an_epsg_operation_that_changes_with_time():
    lat, lon, height = LAT - 40, LON + 35, np.full(300, 400.0)
    geocentric = pyproj.Transformer.from_crs("EPSG:7912", "EPSG:7789")
    xyz = by_proj("EPSG:8049", *geocentric.transform(lat, lon, height), np.full(300, 2030.0))[:3]
    expected = geocentric.transform(*xyz, direction="INVERSE")
    assert_agrees_and_closes(Transformer.from_model("EPSG:8049"), lat, lon, expected, height, epoch=2030)
    assert_agrees_and_closes(
        Transformer.from_frames("ITRF2014@2030", "GDA2020", models="EPSG:8049"), lat, lon, expected, height
    )
    own = Transformer.from_frames("ITRF2014@column", "GDA2020", models="EPSG:8049")
    assert_agrees_and_closes(own, lat, lon, expected, height, epoch=2030)
    with pytest.raises(InputError, match="at any one epoch"):
        Transformer.from_frames("ITRF2014", "GDA2020", models="EPSG:8049")


@given(st.floats(-89, 89), st.floats(-360, 360))
def test_any_point_comes_back_and_none_is_unchanged(lat, lon):
    model = Transformer.from_model("EPSG:1812", accept="operation")
    there = model.transform(lat, lon)
    back = model.transform(there.latitude, there.longitude, inverse=True)
    assert apart_m(lat, lon, back.latitude, back.longitude) < 2e-4 < apart_m(lat, lon, there.latitude, there.longitude)
    assert there.status == ("ok" if 5.63 <= lat <= 20.46 and 97.34 <= lon % 360 <= 105.64 else "extrapolated")


def test_a_table_tells_the_accuracy_and_keeps_heights_that_are_not_moved(tmp_path):
    table, said = transform(tmp_path, "--model", "epsg:1304", text="name,lat,lon,h\nA,13.75,100.5,20\nB,40,100,3\n")
    assert list(table) == ["name", "latitude", "longitude", "status", "input_height", "frame"]
    assert table["status"].tolist() == ["ok", "extrapolated"] and "stated accuracy 5 m" in said
    assert (
        "area of use" in transform(tmp_path, "--model", "EPSG:1304", "--strict", text="lat,lon\n40,100\n", status=2)[1]
    )


@pytest.mark.parametrize("name", ["plain.gsb", "a, b.GSB", 'ตาราง "1" +x=2.dat', "@optional"])
def test_any_path_serves_and_a_point_beyond_is_outside(tmp_path, name):
    grid = made.ntv2(tmp_path / name)
    table, said = transform(tmp_path, "--model", grid.name, status=1)
    assert table["status"].tolist() == ["ok", "outside"] and table.loc[1, ["latitude", "longitude"]].isna().all()
    assert table["latitude"][0] == pytest.approx(13.75 + made.shifts_arcsec(13.75, 100.5)[0] / 3600, abs=1e-9)
    assert "latitude 13° to 15°" in said


def test_a_parcel(tmp_path):
    (tmp_path / "parcel.csv").write_text("name,E,N\n1,700000,1500000\n2,700100,1500000\n3,700100,1500100\n")
    done = call("parcel", tmp_path / "parcel.csv", "--projection", "EPSG:24047", "--model", "EPSG:1304")
    lat, lon = by_proj("EPSG:1304", *pyproj.Proj("EPSG:24047")(700000, 1500000, inverse=True)[::-1])
    assert all(f"{each:.4f}" in done.stdout for each in pyproj.Proj("EPSG:32647")(lon, lat))


def test_a_model_is_a_step_of_a_route(coarse, tmp_path):
    grid = made.ntv2(tmp_path / "grid.gsb")
    ends = "Indian 1975", "ITRF2008@2013.81"
    with pytest.raises(InputError, match=r"only the labels IND75 and WGS84. To name its frames"):
        Transformer.from_frames(*ends, coarse, models=grid)
    route = Transformer.from_frames(*ends, coarse, models=f"{grid}=EPSG:4240,ITRF2005@2008.87")
    expected = Transformer.from_release(coarse).transform(*through_proj(grid, LAT, LON))
    assert_agrees_and_closes(route, LAT, LON, (expected.latitude, expected.longitude))
    assert len(route.route()) == 2 and "No standard errors" in route.transform(14, 101).findings[0].text
    with pytest.raises(RefusalError, match="Name its source first"):
        Transformer.from_model(f"{grid}=EPSG:4326,EPSG:4240").transform(14, 101)
    moved = Transformer.from_frames("ITRF2005@2008.87", ends[1], coarse, models="EPSG:1304").transform(14, 101)
    assert "The route does not pass through EPSG:1304." in map(str, moved.findings)


def test_labels_that_are_the_frames_own_names_need_no_naming(tmp_path):
    grid = made.ntv2(tmp_path / "grid.gsb", labels=("Everest", "ETRS89"))
    back = Transformer.from_frames("EPSG:4258", "Everest", models=grid)
    assert "backwards" in back.route()[0] and back.transform(14, 101).latitude < 14


def test_a_point_beyond_one_model_takes_the_next(tmp_path):
    flags = "--from", "EPSG:4240", "--to", "EPSG:4326", "--model", made.shift_grid(tmp_path / "grid.tif")
    table, said = transform(tmp_path, *flags, "--model", "EPSG:1304")
    assert table["latitude"][1] == pytest.approx(by_proj("EPSG:1304", 18, 99)[0], abs=1e-9)
    assert "1 point moved by another route" in said


@pytest.mark.parametrize("goal", ["WGS 84", "ITRF2014@2020"])
def test_epsg_operations_are_offered_and_never_chosen(tmp_path, goal):
    said = transform(tmp_path, "--from", "Indian 1975", "--to", goal, status=2)[1]
    assert "EPSG:1812: Indian 1975 to WGS 84 (4), stated accuracy 3 m, for Thailand - onshore" in said
    assert said.index("EPSG:1537") < said.index("EPSG:1812") < said.index("EPSG:1154")


def test_an_operation_that_its_siblings_contradict_is_refused(tmp_path):
    gap_m = apart_m(*by_proj("EPSG:1812", 13.045, 101.49), *by_proj("EPSG:1154", 13.045, 101.49))
    refusal = transform(tmp_path, "--model", "EPSG:1812", status=2)[1]
    assert f"EPSG:1812 is {gap_m:.0f} m from EPSG:1154 and EPSG:1304" in refusal
    assert "Warning" not in transform(tmp_path, "--model", "EPSG:1304", "--strict")[1]
    assert transform(tmp_path, "--from", "EPSG:4240", "--to", "EPSG:4326", status=2)[1].count("BUT") == 1


def test_a_transformer_can_be_sent_to_another_process(tmp_path):
    for model in ("EPSG:1304", made.triangulation(tmp_path / "tin.json", fallback_strategy="nearest_side")):
        ours = Transformer.from_model(model)
        assert pickle.loads(pickle.dumps(ours)).transform(14, 101).latitude == ours.transform(14, 101).latitude


def test_many_scattered_points_keep_their_order(tmp_path):
    grid = made.ntv2(tmp_path / "grid.gsb")
    lat, lon = RANDOM.uniform((13.05, 100.05), (14.95, 101.95), (60_000, 2)).T
    assert_agrees_and_closes(Transformer.from_model(grid), lat, lon, through_proj(grid, lat, lon))


def cut(path, keep=0.8):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * keep)])
    return path


def written(path, text):
    path.write_text(text)
    return path


def without_its_grid(folder, change):
    path = made.deformation_model(folder)
    change(folder / "grids" / "rates.tif")
    return path


UNFIT = {
    "no such file": lambda at: at / "gone.gsb",
    "a folder": lambda at: at,
    "cut short": lambda at: cut(made.ntv2(at / "x.gsb")),
    "only SECONDS": lambda at: made.ntv2(at / "x.gsb", unit="MINUTES"),
    "text form": lambda at: written(at / "x.gsa", "NUM_OREC 11\nNUM_SREC 11\n"),
    "not a whole .gsb": lambda at: written(at / "x.gsb", "<html>Not found</html>"),
    "not a whole .tif": lambda at: written(at / "x.tif", ""),
    "Git LFS": lambda at: written(at / "x.tif", "version https://git-lfs.github.com/spec/v1\n"),
    "no NTv2 or GeoTIFF": lambda at: written(at / "x.csv", TABLE),
    "damaged": lambda at: cut(made.shift_grid(at / "x.tif")),
    "is a geoid": lambda at: made.geoid_grid(at / "x.tif"),
    "--out-geoid": lambda at: made.gtx(at / "x.gtx"),
    "TYPE is VELOCITY, but": lambda at: made.shift_grid(at / "x.tif", TYPE="VELOCITY"),
    "no grid of shifts": lambda at: made.geotiff(at / "x.tif", {"red": made.LAT, "green": made.LAT}, ""),
    "both its CRSs": lambda at: made.shift_grid(at / "x.tif", target_crs_epsg_code=""),
    "'mm', is not degree": lambda at: made.shift_grid(at / "x.tif", unit="mm", interpolation_method="biquadratic"),
    "not JSON": lambda at: cut(made.triangulation(at / "x.json")),
    "file_type": lambda at: written(at / "x.json", json.dumps({"type": "FeatureCollection"})),
    "only heights": lambda at: made.triangulation(at / "x.json", transformed_components=["vertical"]),
    "PROJ cannot use it": lambda at: made.triangulation(at / "x.json", triangles=[[0, 1, 9]]),
    "rates.tif is not beside it": lambda at: without_its_grid(at, lambda grid: grid.unlink()),
    "checksum": lambda at: without_its_grid(at, cut),
    "a CRS": lambda at: "EPSG:4240",
    "no operation": lambda at: "EPSG:999999",
    "a conversion": lambda at: "EPSG:16047",
    "needs the grid": lambda at: "EPSG:1241",
    "geoid's file": lambda at: "EPSG:10084",
}


@pytest.mark.parametrize("reason", UNFIT)
def test_an_unfit_model_is_refused_by_name(tmp_path, reason):
    model = UNFIT[reason](tmp_path)
    said = transform(tmp_path, "--model", model, status=2)[1]
    assert reason in said and str(model) in said


@pytest.mark.parametrize("more", [("--model", "EPSG:1154"), ("--release", "x"), ("--method", "helmert")])
def test_nothing_beside_a_model_is_ignored(tmp_path, more):
    assert "Error" in transform(tmp_path, "--model", "EPSG:1304", *more, status=2)[1]


@outside_data
def test_nadcon5_on_guam():
    grid, marks = OUTSIDE / "guam" / "official.tif", pd.read_csv(OUTSIDE / "guam" / "source.csv")
    lat, lon = marks["latitude"].to_numpy(), marks["longitude"].to_numpy()
    expected = by_proj(f"+proj=gridshift +grids={grid}", lon, lat)[::-1]
    assert_agrees_and_closes(Transformer.from_model(grid), lat, lon, expected)


@outside_data
def test_the_deformation_model_of_new_zealand(tmp_path):
    folder = OUTSIDE / "published" / "nz_linz"
    path = next(folder.glob("*.json"))
    (tmp_path / "model.json").write_text(path.read_text().replace('"filename": "', f'"filename": "{folder}/'))
    lat, lon, years = RANDOM.uniform((-47, 166, 2000), (-35, 184, 2030), (2000, 3)).T
    expected = by_proj(f"+proj=defmodel +model={tmp_path}/model.json", lon, lat, np.zeros(2000), years)
    expected = expected[1], expected[0], expected[2]
    assert_agrees_and_closes(Transformer.from_model(path), lat, lon, expected, np.zeros(2000), epoch=years)
