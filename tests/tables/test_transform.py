"""`transform`, `parcel` and the Python interface, on the Thai release."""

import io
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest

from datumgrid import InputError, Transformer
from datumgrid.io.points.files import read_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.transform.tables.parcels import thai_area
from tests.support import PUBLISHED, RAW, apart_m, call, degrees, read_raw, record_of, run

PARCEL = pd.read_csv(PUBLISHED / "parcel.csv", index_col="corner")
RING = [9, 1, 2, 7, 5, 8, 4, 3, 6]
UTM_47 = ("--projection", "EPSG:32647")


@pytest.fixture
def transform(thai, tmp_path):
    def apply(text, *options, status=0):
        (tmp_path / "points").write_text(text, encoding="utf-8")
        done = call("transform", tmp_path / "points", "--release", thai, *options, status=status)
        return pd.read_csv(io.StringIO(done.stdout), dtype=str, keep_default_na=False), done.stderr

    return apply


def corners(order):
    return PARCEL.loc[order, ["easting_itrf2005", "northing_itrf2005"]].to_csv()


def test_columns_and_decimals(transform, thai):
    table, _ = transform("note,name,lat,lon,height,status\n007,หมุด1,13.75,100.5,10,old\n")
    assert list(table) == ["name", "latitude", "longitude", "height", "status", "note", "input_status", "frame"]
    assert re.fullmatch(r"หมุด1,13\.7499\d{6},100\.5000\d{6},10\.\d{4},ok,007,old", ",".join(table.iloc[0, :-1]))
    assert table["frame"][0] == record_of(thai)


@pytest.mark.parametrize("options", [(), ("--method", "collocation", "--angles", "dms"), ("--method", "helmert")])
def test_forward_then_inverse_through_files(thai, tmp_path, options):
    run("transform", RAW / "checkpoints_itrf2005.csv", "--release", thai, *options, "-o", tmp_path / "there.csv")
    run(
        "transform",
        tmp_path / "there.csv",
        "--release",
        thai,
        *options[:2],
        "--inverse",
        "-o",
        tmp_path / "back.parquet",
    )
    back, given = pd.read_parquet(tmp_path / "back.parquet"), read_raw("checkpoints_itrf2005.csv")
    # Five decimals of an arc-second round a position by up to 0.22 mm.
    allowed_m = 0.00023 if "dms" in options else 0.0001
    assert (
        apart_m(degrees(given["latitude"]), degrees(given["longitude"]), back["latitude"], back["longitude"]).max()
        < allowed_m
    )
    assert np.abs(back["height"] - given["height"].astype(float)).max() < 0.00011
    assert ("sigma_north_m" in back) == ("collocation" in options)
    assert back["sigma_vertical"].tolist() == given["sigma_vertical"].tolist()


def test_edges_are_inside_and_just_beyond_is_not(transform):
    inside = ["5,97", "5,106", "21,97", "21,106", "13,97", "21,100", "13.75,100.5"]
    beyond = ["4.9999999,100", "21.0000001,100", "13,96.9999999", "13,106.0000001"]
    table, messages = transform("\n".join(["lat,lon", *inside, *beyond]), status=1)
    assert table["status"].tolist()[:4] == ["extrapolated", "extrapolated", "extrapolated", "extrapolated"]
    assert table["status"].tolist()[6:] == ["ok"] + ["outside"] * 4
    assert (table["latitude"] == "").tolist() == (table["longitude"] == "").tolist() == [False] * 7 + [True] * 4
    assert "4 points outside the grid" in messages


def test_the_published_parcel_corners(transform):
    table, _ = transform(corners(RING), *UTM_47)
    expected = PARCEL.loc[RING, ["easting_itrf2008", "northing_itrf2008"]]
    np.testing.assert_allclose(table[["easting", "northing"]].astype(float), expected, rtol=0, atol=0.0015)


def test_every_kind_of_coordinate_gives_one_result(transform, thai):
    lat, lon = np.array([13.75, 15.2]), np.array([100.5, 104.8])
    expected = Transformer.from_release(thai).transform(lat, lon, 50)
    utm = [pyproj.Proj(proj="utm", zone=zone, ellps="GRS80") for zone in (47, 48)]
    zoned = "E,N,h,zone\n" + "".join("{},{},50,{}\n".format(*utm[i](lon[i], lat[i]), 47 + i) for i in range(2))
    xyz = np.column_stack(pyproj.Transformer.from_crs(7910, 4896).transform(lat, lon, [50, 50]))
    for text, options in (
        (zoned, ("--out-projection", "EPSG:8999")),
        (pd.DataFrame(xyz, columns=[*"XYZ"]).to_csv(index=False), ()),
    ):
        table = transform(text, *options)[0]
        assert (
            apart_m(
                expected.latitude, expected.longitude, table["latitude"].astype(float), table["longitude"].astype(float)
            ).max()
            < 2e-5
        )
        np.testing.assert_allclose(table["height"].astype(float), expected.height, rtol=0, atol=1e-4)
    in_zones = transform(zoned)[0]
    assert in_zones["zone"].tolist() == ["47", "48"]
    assert float(in_zones["easting"][1]) == pytest.approx(
        utm[1](expected.longitude[1], expected.latitude[1])[0], abs=1e-4
    )


def test_text_stays_text_in_spreadsheets(thai, tmp_path):
    (tmp_path / "in.csv").write_text(
        "name,lat,lon,=note\n=1+1,13,100,@x\n8ข-4805,13,100,-5.5\n0012,13,100,\n", encoding="utf-8"
    )
    for name in ("out.csv", "out.xlsx"):
        run("transform", tmp_path / "in.csv", "--release", thai, "-o", tmp_path / name)
        assert read_points(tmp_path / name, ReadOptions()).names.to_pylist() == ["=1+1", "8ข-4805", "0012"]
    text = (tmp_path / "out.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeffname,latitude,longitude,status,'=note,frame\n'=1+1,")
    assert ",'@x," in text and ",-5.5," in text
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [("=1+1", "s"), ("8ข-4805", "s"), ("0012", "s")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("lat,lon\n13,100\n", ("-o", "in.csv", "--overwrite"), "that is the input file"),
        ("lat,lon\n13,100\n", ("-o", "out.shp"), "must end in"),
        ("lat,lon\n13,100\n", ("--method", "krigin_spherical"), "Did you mean 'kriging_spherical'"),
        ("lat,lon\n13,100\n13 61,100\n", ("-o", "out.csv", "--overwrite"), "in.csv, line 3"),
        ("E,N\n667234,1536970\n", ("-o", "out.csv", "--overwrite"), "--projection"),
        ("E,N\n667234,1536970\n", ("--projection", "EPSG:4326"), "not a map projection"),
        ("lat,lon\n13,100\n", ("-o", "out.csv"), "add --overwrite"),
        (
            "lat,lon\n13,100\n",
            ("--release", "nowhere", "--from=ITRF2005@2009", "--to=ITRF2008@2010"),
            "no release here",
        ),
    ],
)
def test_a_refusal_touches_no_file(thai, tmp_path, content, options, message):
    files = {"in.csv": content, "out.csv": "precious"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = run("transform", "in.csv", "--release", thai, *options, cwd=tmp_path, status=2)
    assert message in done.stderr and not done.stdout
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize(
    ("text", "options", "refusal"),
    [
        ("ITRF2008 Lat,ITRF2008 Lon\n13.5,100.5", (), "add --inverse"),
        ("# Frame: IGb08\nlat,lon\n13.5,100.5", (), "add --inverse"),
        ("lat,lon,datum\n13.5,100.5,ITRF 2008", (), "add --inverse"),
        ("lat_itrf2005,lon_itrf2005\n13.5,100.5", ("--inverse",), "leave out --inverse"),
        ("Indian 1975 Lat,Indian 1975 Lon\n13.5,100.5", (), "names Indian 1975, but the points are read as ITRF2005"),
        ("E,N\n667234,1536970", ("--projection", "EPSG:24047"), "names Indian 1975"),
        ("lat,lon\n13.5,100.5", ("--out-projection", "EPSG:24047"), "names Indian 1975"),
        ("ITRF2008 Lat,ITRF2008 Lon\n13.5,100.5", ("--inverse",), None),
        ("For the move from ITRF2005 to ITRF2008\nWGS84 lat,lon\n13.5,100.5", (), None),
        ("E,N\n667234,1536970", UTM_47, None),
    ],
)
def test_another_frame_or_datum_is_refused(thai, tmp_path, text, options, refusal):
    (tmp_path / "points").write_text(text)
    done = call("transform", tmp_path / "points", "--release", thai, *options, status=2 if refusal else 0)
    assert refusal in done.stderr and not done.stdout if refusal else "Warning" not in done.stderr


def test_a_wkt_column_is_rewritten(transform):
    table, _ = transform("WKT,lat,lon\nPOINT Z (100.5 13.5 7),13.5,100.5\nPOINT (90 13),13,90", status=1)
    assert table["WKT"].tolist() == [f"POINT Z ({table['longitude'][0]} {table['latitude'][0]} 7)", ""]
    table, _ = transform("WKT,id\nPOINT(667234.5 1536970.5),A", *UTM_47)
    assert (
        table["WKT"][0] == f"POINT({table['easting'][0]} {table['northing'][0]})" and table["easting"][0] != "667234.5"
    )


def test_axes_that_point_west_and_south_say_so(transform, thai, tmp_path):
    crs = "+proj=utm +zone=47 +ellps=GRS80 +axis=wsu"
    plain, turned = (
        transform("E,N\n667234,1536970", *UTM_47)[0],
        transform("E,N\n-667234,-1536970", "--projection", crs)[0],
    )
    assert list(turned)[1:3] == ["easting (westing)", "northing (southing)"]
    assert turned.iloc[0, 1:3].tolist() == ["-" + plain[axis][0] for axis in ("easting", "northing")]
    (-PARCEL.loc[RING, ["easting_itrf2005", "northing_itrf2005"]]).to_csv(tmp_path / "ring.csv")
    output = call("parcel", tmp_path / "ring.csv", "--release", thai, "--projection", crs).stdout
    assert re.search(r"west \(m\) +south \(m\)", output) and re.search(r"-0\.139\d +\+0\.045\d", output)


def test_the_published_parcel(thai):
    output = run("parcel", "-", *UTM_47, "--release", thai, stdin=corners([*RING, 9])).stdout
    shifts = np.array(re.findall(r"(\S+) +(\S+) +ok", output), dtype=float)
    np.testing.assert_allclose(shifts, [[0.139, -0.045]] * 9, rtol=0, atol=0.0015)
    assert len(re.findall(r"517\.275\d m² = 0 rai 1 ngan 29\.3 square wa", output)) == 2


def test_a_ring_that_crosses_itself_is_refused(thai):
    assert (
        "crosses itself" in run("parcel", "-", *UTM_47, "--release", thai, stdin=corners(sorted(RING)), status=2).stderr
    )


def test_several_parcels_with_one_outside(thai):
    rows = [
        f"{name},{east + de},{1536000 + dn}"
        for name, east in (("A", 667000), ("B", 7000))
        for de, dn in ((0, 0), (40, 0), (40, 50), (0, 50))
    ]
    output = run("parcel", "-", *UTM_47, "--release", thai, stdin="\n".join(["parcel,E,N", *rows]), status=1).stdout
    areas = re.findall(r"(\S+) m² = 1 rai 1 ngan 0\.0 square wa", output)
    assert [float(area) for area in areas] == pytest.approx([2000] * 3, abs=0.01)
    assert "Parcel A" in output and "Area after:  unknown" in output
    assert thai_area(1599.99) == "1 rai 0 ngan 0.0 square wa"


def test_scalars_arrays_and_data_frames_agree(thai):
    transformer = Transformer.from_release(thai, "collocation")
    one = transformer.transform(13.75, 100.5, 10)
    many = transformer.transform([[13.75, 30], [np.nan, 13.75]], 100.5, [[10, 10], [10, np.nan]])
    assert isinstance(one.latitude, float) and one.status == "ok" and 0.005 < one.sigma_north_m < 0.03
    assert many.status.tolist() == [["ok", "outside"], ["outside", "ok"]]
    assert many.height[0, 0] == one.height and np.isnan(many.height).sum() == 3
    given = pd.DataFrame(
        {"Lat": ["13 45 00"], "Lon": [100.5], "h": [10], "seen": [pd.Timestamp("2026-01-01")]}, index=["a"]
    )
    moved = transformer.transform_frame(given)
    assert moved.loc["a", ["latitude", "height", "status"]].tolist() == [one.latitude, one.height, "ok"]
    pd.testing.assert_series_equal(moved["seen"], given["seen"])
    assert transformer.transform([], []).latitude.shape == (0,) and transformer.transform_frame(given[:0]).empty
    with pytest.raises(InputError, match="swapped"):
        transformer.transform(100.5, 13.75)


def test_many_points_at_once_equal_few_at_a_time(thai):
    """Large calls prepare the whole grid and a map of the stations' reach; small ones do neither."""
    lat, lon = np.random.default_rng(0).uniform((4.5, 96.5), (21.5, 106.5), (100_000, 2)).T
    at_once, few = Transformer.from_release(thai).transform(lat, lon), Transformer.from_release(thai)
    parts = [few.transform(lat[rows], lon[rows]) for rows in np.split(np.arange(100_000), 25)]
    np.testing.assert_array_equal(at_once.longitude, np.concatenate([part.longitude for part in parts]))
    np.testing.assert_array_equal(at_once.status, np.concatenate([part.status for part in parts]))
    assert set(at_once.status) == {"ok", "extrapolated", "outside"}


def test_the_library_imports_no_prefect(thai):
    script = (
        "import sys, pandas, datumgrid\n"
        f"transformer = datumgrid.Transformer.from_release({str(thai)!r})\n"
        "transformer.transform_frame(pandas.DataFrame({'lat': [13], 'lon': [100]}))\n"
        "print('prefect' in sys.modules, datumgrid.__all__)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    public = ["DatumgridError", "Finding", "InputError", "RefusalError", "Result", "Transformer"]
    public += ["Ending", "Model", "build", "fit", "fit_geoid", "fit_motion"]
    assert output.strip() == f"False {public}"


def test_a_parquet_column_of_nested_timestamps_passes_through(coarse, tmp_path):
    visits = pa.array([[1_700_000_000_123_456_789]], pa.list_(pa.timestamp("ns")))
    pq.write_table(pa.table({"lat": [13.75], "lon": [100.5], "visits": visits}), tmp_path / "in.parquet")
    assert "2023-11-14 22:13:20.123456789" in run("transform", tmp_path / "in.parquet", "--release", coarse).stdout


def test_a_system_error_makes_no_claim_about_what_was_changed(monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device", "index.html")

    monkeypatch.setattr("datumgrid.transform.routes.pipeline.Pipeline.by_release", fail)
    assert call("transform", "-", status=1).stderr == "Error: index.html: No space left on device.\n"
