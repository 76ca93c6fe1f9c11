"""Heights above sea level, in and out."""

import io

import numpy as np
import pandas as pd
import pytest

from datumgrid import InputError, RefusalError, Transformer
from tests import model_files as made
from tests.support import OUTSIDE, call, outside_data

ONE_FRAME = "--from", "ITRF2014", "--to", "ITRF2014"
LAT, LON, HEIGHT = np.random.default_rng(0).uniform((13, 100, -50), (15, 102, 2000), (200, 3)).T


@pytest.fixture
def transform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.geoid_grid(tmp_path / "geoid.tif")

    def run(text, *flags, status=0):
        (tmp_path / "points.csv").write_text(text, encoding="utf-8")
        done = call("transform", "points.csv", *flags, status=status)
        return pd.read_csv(io.StringIO(done.stdout)) if status < 2 else None, done.stderr

    return run


@pytest.fixture
def still():
    return Transformer.from_frames("ITRF2014", "ITRF2014", [])


@pytest.mark.parametrize(
    "make",
    [
        lambda at: made.geoid_grid(at / "a, b.tiff"),
        lambda at: made.gtx(at / "geoid.GTX"),
        lambda at: made.gtx(at / "west.bin", made.WEST - 360),
        lambda at: made.geoid_grid(at / "feet.tif", made.undulation_m() * 3937 / 1200, "US survey foot"),
        lambda at: made.geoid_grid(at / "mm.tif", made.undulation_m() * 1000, "millimetre"),
    ],
)
def test_h_is_the_sea_level_height_plus_the_undulation(still, tmp_path, make):
    geoid, undulation = make(tmp_path), made.undulation_m(LAT, LON)
    assert still.transform(LAT, LON, HEIGHT, geoid=geoid).height == pytest.approx(HEIGHT + undulation, abs=1e-5)
    moved = still.transform(LAT, LON, HEIGHT, out_geoid=geoid)
    assert moved.orthometric_height == pytest.approx(HEIGHT - undulation, abs=1e-5) and (moved.height == HEIGHT).all()
    assert np.isnan(still.transform(LAT, LON, HEIGHT, geoid=geoid).orthometric_height).all()


def test_beyond_the_geoid_and_beside_a_gap(still, tmp_path):
    values = made.undulation_m()
    values[4:6, 4:6] = -9999
    geoid = made.geoid_grid(tmp_path / "gap.tif", values, nodata=-9999)
    for flag in ("geoid", "out_geoid"):
        moved = still.transform([13.1, 13.9, 14.1, 18, 18], 101.1, [0, 0, 0, 0, np.nan], **{flag: geoid})
        assert moved.status.tolist() == ["ok", "extrapolated", "outside", "outside", "ok"]
        assert np.isnan([moved.latitude[2:4], moved.height[2:4], moved.orthometric_height[2:4]]).all()


def test_each_geoid_is_read_in_its_own_frame(coarse, tmp_path):
    geoid, release = made.geoid_grid(tmp_path / "geoid.tif"), Transformer.from_release(coarse, accept="geoid-side")
    for inverse in (False, True):
        moved = release.transform(14, 101, 50, geoid=geoid, out_geoid=geoid, inverse=inverse)
        plain = release.transform(14, 101, 50 + made.undulation_m(14, 101), inverse=inverse)
        assert moved.height == pytest.approx(plain.height, abs=1e-6) and abs(moved.orthometric_height - 50) > 0.5
    table = release.transform_frame(pd.DataFrame({"lat": [14], "lon": [101], "MSL": [50]}), geoid=geoid, inverse=True)
    assert table["height"][0] == moved.height and "orthometric_height" not in table


@pytest.mark.parametrize(
    "headings, cells, flags, kept",
    [
        ("height", "50", (), "input_height"),
        ("H", "50", (), "H"),
        ("Z", "50", (), "Z"),
        ("h,MSL_TGM17", "77,50", (), "MSL_TGM17"),
        ("geoid height,Elevation (m),geoid", "-30,50,TGM2017", (), "Elevation (m)"),
        ("ระดับ (รทก.)", "50", (), "ระดับ (รทก.)"),
        ("Elev_ft", "164.041995", (), "Elev_ft"),
        ("Elev_ft_NAVD88", "164.041995", (), "Elev_ft_NAVD88"),
        ("ELEVFT", "164.041995", (), "ELEVFT"),
        ("ElevFt", "164.041995", (), "ElevFt"),
        ("orthometric height [ft]", "164.041995", (), "orthometric height [ft]"),
        ("RL,Alt", "50,7", ("--columns", "height=RL"), "RL"),
    ],
)
def test_the_column_of_heights_above_sea_level_is_found_and_kept(transform, headings, cells, flags, kept):
    table, said = transform(f"name,lat,lon,{headings}\nA,14,101,{cells}\n", *ONE_FRAME, "--geoid", "geoid.tif", *flags)
    assert table["height"][0] == 50 + made.undulation_m(14, 101) and kept in table and "above sea level from" in said
    assert "orthometric_height" not in table and "Warning" not in said


def test_a_unit_joined_to_a_picked_heading_is_heeded(transform):
    table, _ = transform("name,lat,lon,Elev_ft\nA,14,101,100\n", *ONE_FRAME, "--columns", "height=Elev_ft")
    assert table["height"][0] == 30.48


@pytest.mark.parametrize(
    "text, flag, reason",
    [
        ("lat,lon\n14,101", "--geoid", "needs heights above sea level"),
        ("lat,lon,ellipsoidal height\n14,101,5", "--geoid", "is ellipsoidal"),
        ("lat,lon,RL,Alt\n14,101,5,6", "--geoid", "several columns"),
        ("X,Y,Z\n-1181000,6076000,1533000", "--geoid", "need no --geoid"),
        ("lat,lon,elevation\n14,101,5", "--out-geoid", "needs ellipsoidal heights"),
    ],
)
def test_heights_of_the_wrong_kind_are_refused(transform, text, flag, reason):
    assert reason in transform(text + "\n", *ONE_FRAME, flag, "geoid.tif", status=2)[1]


def test_the_warning_about_other_heights_names_the_geoids(transform):
    said = transform("lat,lon,elevation\n14,101,5\n", *ONE_FRAME)[1]
    assert "--geoid" in said and "--out-geoid" in said


def test_a_geoid_on_another_ellipsoid_or_after_a_horizontal_model(transform):
    text = "lat,lon,height\n14,101,5\n"
    in_place = "--from", "EPSG:4240", "--to", "EPSG:4240"
    assert "geoid.tif is for WGS 84" in transform(text, *in_place, "--out-geoid", "geoid.tif", status=2)[1]
    assert "no ellipsoidal heights" in transform(text, "--model", "EPSG:1304", "--out-geoid", "geoid.tif", status=2)[1]


def cut(path):
    path.write_bytes(path.read_bytes()[:-20])
    return path


UNFIT = {
    "no such file": lambda at: at / "gone.gtx",
    "damaged": lambda at: cut(made.gtx(at / "x.gtx")),
    "as --model": lambda at: made.ntv2(at / "x.gsb"),
    "a grid of shifts": lambda at: made.shift_grid(at / "x.tif"),
    "two vertical datums": lambda at: made.geotiff(
        at / "x.tif", {"vertical_offset": made.LAT}, "metre", TYPE="VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
    ),
    "tidal": lambda at: made.geoid_grid(at / "x.tif", target_crs_epsg_code="9287"),
    "a geoid in the form of NTv2": lambda at: made.ntv2(at / "x.gsb", labels=("GDA94", "AHD_1971")),
    "no length": lambda at: made.geoid_grid(at / "x.tif", unit="mGal"),
    "could be true": lambda at: made.geotiff(at / "x.tif", {"": made.LAT * 100}, ""),
    "map projection": lambda at: made.geoid_grid(at / "x.tif", crs="EPSG:32647"),
}


@pytest.mark.parametrize("reason", UNFIT)
def test_an_unfit_geoid_is_refused_by_name(still, tmp_path, reason):
    geoid = UNFIT[reason](tmp_path)
    with pytest.raises(InputError, match=reason) as raised:
        still.transform(14, 101, 0, geoid=geoid)
    assert str(geoid) in str(raised.value)


@outside_data
def test_tgm2017_gives_the_published_heights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stations, geoid = OUTSIDE / "thailand_2021" / "CORS_NCDC_MSL.csv", OUTSIDE / "published" / "TGM2017.tif"
    done = call("transform", stations, *ONE_FRAME, "--out-geoid", geoid)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert len(table) == 227 and np.sqrt(np.mean((table["orthometric_height"] - table["MSL_TGM17"]) ** 2)) < 0.003


def test_no_geoid_is_used_with_the_odd_list_of_heights(coarse, tmp_path):
    geoid, release = made.geoid_grid(tmp_path / "geoid.tif"), Transformer.from_release(coarse)
    for options in ({"geoid": geoid}, {"geoid": geoid, "out_geoid": geoid}, {"out_geoid": geoid, "inverse": True}):
        with pytest.raises(RefusalError, match=r"0\.92 m.*The heights in ITRF2005 are the odd ones"):
            release.transform(14, 101, 50, **options)
    moved = release.transform(14, 101, 50, out_geoid=geoid)
    assert moved.height - moved.orthometric_height == pytest.approx(made.undulation_m(14, 101), abs=1e-5)
