"""What a file says of its frame, zone, epoch and velocities, held to what the run assumes."""

import io
import re
import shlex

import pandas as pd
import pytest

from datumgrid import InputError, RefusalError, Transformer
from datumgrid.io.points import limits
from tests.support import RAW, apart_m, call, edit, run, small_thailand

UTM = "--projection", "EPSG:32647"
SHEET = "name,N,E\nKA1,1520700.456,662295.123\n"
BY_DATE = "--from", "ITRF2020@column", "--to", "ITRF2005@2008.87"


@pytest.fixture
def transform(coarse, tmp_path):
    def of(text, *options, status=0):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        done = call("transform", tmp_path / "in.csv", "--release", coarse, *options, status=status)
        done.warnings = [line for line in done.stderr.splitlines() if line.startswith("Warning")]
        done.refusals = re.findall(r"--accept ([a-z-]+)\.$", done.stderr, re.M) if status == 2 else []
        done.table = pd.read_csv(io.StringIO(done.stdout)) if done.stdout else None
        return done

    return of


def with_column(heading, *cells):
    return f"name,N,E,{heading}\n" + "".join(f"P{n},1520700.456,662295.123,{cell}\n" for n, cell in enumerate(cells))


CONTRARY = [
    *[(f"{title}\n{SHEET}", "names Indian 1975") for title in ("UTM Zone 47 Indian 1975", "พื้นหลักฐานอินเดียน ๒๕๑๘")],
    *[(f"# {title}\n{SHEET}", "names Indian 1975") for title in ("Indian_1975_UTM_Zone_47N", "EPSG:24047", "INDIAN75")],
    (f"Indian Datum 1975\nTo be converted to ITRF2005\n{SHEET}", "--from 'Indian 1975' --to ITRF2008@2013.81"),
    (f"Converted from ITRF2005 to Indian 1954\n{SHEET}", "names Indian 1954"),
    (f"North American Datum 1927\n{SHEET}", "names NAD27"),
    (f"Datum: Tokyo\n{SHEET}", "names Tokyo"),
    (f"Marks in ED50\n{SHEET}", "names ED50"),
    (f"Ellipsoid Everest 1830\n{SHEET}", "names the ellipsoid Everest"),
    (f"# IGb14\n{SHEET}", "--from ITRF2014@EPOCH"),
    (f"# WGS 84 (G2139)\n{SHEET}", "names WGS 84 (G2139)"),
    (f"# Datum: ITRF2005\n{SHEET}# Datum: ITRF2000\nKA2,1520700,662295\n", "names ITRF2000"),
    ("name,Northing (Kertau 1968),Easting (Kertau 1968)\nA,1520700,662295\n", "names Kertau 1968"),
    ("หมุด,พิกัดเหนือ (อินเดียน 2518),พิกัดออก (อินเดียน 2518)\nA,1520700,662295\n", "names Indian 1975"),
    (with_column("frame", *["ITRF2005"] * 50, "ITRF2000"), "in the column 'frame', 'ITRF2000' names ITRF2000"),
    (with_column("พื้นหลักฐาน", "WGS84", "Indian"), "names Indian 1975"),
    (with_column("remark", *["ITRF2005"] * 30, "Indian 1975"), "names Indian 1975"),
    *[(with_column(heading, "Indian 1975"), "names Indian 1975") for heading in ("CRS", "ระบบพิกัด", "srs_name")],
    (f"Coordinates in ITRF2008\n{SHEET}", "add --inverse"),
    (with_column("epsg", 32647, 32648), "name EPSG:32648 as its projection"),
    (f"บัญชีค่าพิกัด โซน 48\n{SHEET}", "name EPSG:32648 as its projection"),
    (f"UTM zone 47 south\n{SHEET}", "names zone 47 south"),
    *[
        (f"{title}\n{SHEET}", "names zone 48")
        for title in ("Modified:,3/4/2021,Zone:,48 North", "Zone = 48", "UTM-48N", "Zone No. 48", "โซนที่ 48")
    ],
    (with_column("zone", "47P", "47Q", "47Q"), "northings of 2 points are not in the band"),
    *[(f"{title}\n{SHEET}", "--from ITRF2005@2021.93") for title in ("Epoch: 2021.93", "ITRF2005 (2021.93)")],
    (f"ห้วงเวลา พ.ศ. 2564.93\n{SHEET}", "--from ITRF2005@2021.93"),
    (f"Coordinates at epoch 6 Dec 2021, adjusted\n{SHEET}", "gives the epoch 2021.929"),
    (with_column("epoch", 2008.87, "", "n/a", 2021.93), "gives 1 point the epoch 2021.93"),
    (with_column("Ref. epoch (MJD)", 59554), "--from ITRF2005@column"),
    (with_column("ห้วงเวลา", "05/06/2564"), "the epoch 2021."),
    ("name,N,E,ve (mm/yr),vn (mm/yr)\nA,1520700,662295,10,10\n", "own velocities are not applied"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "evidence"), CONTRARY, ids=range(len(CONTRARY)))
def test_a_contrary_claim_is_refused_until_its_own_name_is_accepted(transform, monkeypatch, text, evidence):
    whole = transform(text, *UTM, status=2)
    (name,) = whole.refusals
    assert evidence in whole.stderr and whole.stdout == ""
    monkeypatch.setattr(limits, "BLOCK_BYTES", 400)
    assert transform(text, *UTM, status=2).stderr == whole.stderr
    assert transform(text, *UTM, "--accept=block", status=2).refusals == [name]
    accepted = transform(text, *UTM, "--accept", name)
    assert f"Accepted {name}: " in accepted.stderr and evidence in accepted.stderr
    assert accepted.table["frame"].str.endswith(f" / accepted {name}]").all()


CLEAN = [
    *(f"{title}\n{SHEET}" for title in (
        "WGS 84 / UTM zone 47N, EPSG:32647", "ITRF2005 epoch 2008.87, zone 47P", "IGS05 at epoch 2008.11", "Epoch 2008",
        "Transformed from Indian 1975 to ITRF2005", "Survey of Tokyo Road by the Lake from Point 58", "# igs14.atx",
        "Indian Ocean tsunami marks", "Time zone 7.0; first epoch 2021-01-01", "Ellipsoid: GRS 1980",
        "Qatar 1974-05-01",
    )),
    with_column("date", "2021-12-06"),  # the day of a network RTK survey is not its epoch
    with_column("epoch", 2008.87, 2008.9, "2008-11-15"),
    with_column("epoch", 30, 180),
    with_column("code", "TM65", "RT90", "Cape"),
    with_column("zone", "47P", "47N", "47"),
    with_column("remark", "replaces the old Indian 1975 pillar", "fence"),
    with_column("old datum", "Indian 1975"),
    f"This list replaces the Indian 1975 one\n{SHEET}",
    f"Site works, zone 3\n{SHEET}",
    f"Marks in UTM, 48 in all\nTime zone:,7\n{SHEET}",
    f"Time zone: UTC-7\nZone:,47 North\n{SHEET}",
    with_column("vertical datum", "Ko Lak 1915"),
    "name,N,E,อ.,จ.\nA,1520700,662295,เมือง,ตาก\n",
]  # fmt: skip


@pytest.mark.parametrize("text", CLEAN, ids=range(len(CLEAN)))
def test_a_file_that_agrees_draws_no_warning(transform, text):
    assert transform(text, *UTM, "--strict").warnings == []


def test_a_column_that_is_passed_through_is_no_claim(transform):
    assert transform(with_column("old datum", "Indian 1975"), *UTM, "--columns=-=4").warnings == []


def test_following_the_advice_on_an_epoch_works(transform):
    text = "lat,lon,epoch,date\n13.75,100.5,2012.5,2020-01-01\n"
    advice = shlex.split(re.search(r"give (--from .*?)\. To go on", transform(text, status=2).stderr)[1])
    followed, plain = transform(text, *advice), transform("lat,lon\n13.75,100.5", "--from=ITRF2005@2012.5", *advice[2:])
    assert followed.warnings == [] and followed.table["longitude"][0] == plain.table["longitude"][0]


def test_own_velocities_are_compared_with_the_releases(transform):
    years = "--from", "ITRF2008@2009", "--to", "ITRF2008@2013"
    moved = transform("lat,lon\n14.1,100.1", *years).table.iloc[0]
    east, north = (
        apart_m(14.1, 100.1, 14.1, moved["longitude"]) / 4,
        -apart_m(14.1, 100.1, moved["latitude"], 100.1) / 4,
    )
    assert transform(f"lat,lon,ve m/yr,vn m/yr\n14.1,100.1,{east},{north}", *years).warnings == []
    refused = transform(f"lat,lon,ve m/yr,vn m/yr\n14.1,100.1,{east + 0.01},{north}", *years, status=2)
    assert "up to 40 mm" in refused.stderr and refused.refusals == ["own-velocities"]
    assert transform("lat,lon,ve m/yr,vn m/yr\n14.1,100.1,0,0", *years[:3], "ITRF2014@2009").warnings == []


def test_a_late_row_settles_the_dates_and_otherwise_an_option_does(transform, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 300)
    wanted = transform("lat,lon,date\n14,100,2012-11-01", *BY_DATE).table["longitude"][0]
    text = "lat,lon,date\n" + "14,100,01/11/2012\n" * 50
    assert transform(text + "14,100,20/11/2012", *BY_DATE).table["longitude"][0] == wanted
    refused = transform(text, *BY_DATE, status=2)
    assert "--dates day-first or --dates month-first" in refused.stderr and refused.stdout == ""
    assert transform(text, *BY_DATE, "--dates=day-first").table["longitude"][0] == wanted
    for heading, cell, options in [
        ("MJD", 56232, ()),
        ("t", "2012-11-01", ("--columns=epoch=3",)),
        ("วันที่รังวัด", "๑ พ.ย. ๒๕๕๕", ()),
    ]:
        done = transform(f"lat,lon,{heading}\n14,100,{cell}", *BY_DATE, *options, "--strict")
        assert done.table["longitude"][0] == wanted and ("Buddhist" in done.stderr) == (heading == "วันที่รังวัด")


def test_dates_that_were_only_guessed_leave_no_mark_on_the_route(transform, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 300)
    text = "lat,lon,h,date\n" + "14.5,100.5,5,05/11/2013\n" * 50 + "14.5,100.5,5,20/11/2013\n"
    route = "--from", "ITRF2020@column", "--to", "ITRF2005@2008.87"
    assert transform(text, *route).table.equals(transform(text, *route, "--dates=day-first").table)


def test_parcel_and_python_refuse_alike(coarse, tmp_path):
    (tmp_path / "p.csv").write_text("Indian 1975\nE,N\n662200,1520700\n662300,1520700\n662300,1520800\n")
    parcel = "parcel", tmp_path / "p.csv", *UTM, "--release", coarse
    refused = call(*parcel, status=2)
    assert "names Indian 1975" in refused.stderr and refused.stdout == ""
    assert "/ accepted datum]" in call(*parcel, "--accept=datum").stdout
    table, transformer = pd.DataFrame({"lat": [14], "lon": [100], "epoch": [2021.93]}), Transformer.from_release(coarse)
    with pytest.raises(RefusalError, match=r"the epoch 2021\.93") as refusal:
        transformer.transform_frame(table)
    assert [finding.name for finding in refusal.value.findings] == ["epoch"]
    by_call = transformer.transform_frame(table, accept="epoch")
    assert by_call.equals(Transformer.from_release(coarse, accept=["epoch"]).transform_frame(table))
    assert by_call["frame"][0].endswith("/ accepted epoch]")
    with pytest.raises(InputError, match="extrapolated"):
        Transformer.from_release(coarse, strict=True).transform(5.1, 105.9)
    with pytest.warns(UserWarning, match="outside"):  # it gets no coordinate, so it gets no wrong one
        assert transformer.transform(40, 100, strict=True).status == "outside"


@pytest.mark.slow
def test_init_and_build_refuse_alike(tmp_path):
    config = small_thailand(tmp_path)
    source = tmp_path / "data" / "raw" / "stations_itrf2005.csv"
    source.write_text("# พื้นหลักฐาน Indian 1975, epoch 1999.5\n" + source.read_text(encoding="utf-8"), encoding="utf-8")
    files = f"--source={source}", f"--target={RAW / 'stations_itrf2008.csv'}"
    flags = *files, "--source-crs=EPSG:8998", "--target-crs=EPSG:8999", "--source-epoch=15 Nov 2551"
    said = call("init", tmp_path / "b", *flags, status=2).stderr
    assert all(each in said for each in ("--source-crs EPSG:4240", "--source-epoch 1999.5", "Buddhist"))
    call("init", tmp_path / "a", *flags, "--accept=datum,epoch")
    assert 'accept = ["datum", "epoch"]' in (tmp_path / "a" / "datumgrid.toml").read_text(encoding="utf-8")
    edit(config, "epoch_year = 2008.87", 'epoch_year = "15 Nov 2008"')
    assert "Indian 1975" in run("build", config, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "b").exists() and not (tmp_path / "out").exists()


RTKLIB = """% program   : RTKPOST
%  GPST                    latitude(d'")   longitude(d'")  height(m)   Q  ns   sdn(m)
{}   13 45 04.44444  100 30 04.44444    12.3450   1   9   0.0040
"""


@pytest.mark.parametrize(
    ("text", "clean"),
    [
        (RTKLIB.format("2012/11/20 03:00:00.000"), "lat,lon,h\n13 45 04.44444,100 30 04.44444,12.345"),
        (RTKLIB.format("1715 183600.000"), "lat,lon,h\n13 45 04.44444,100 30 04.44444,12.345"),
        ("Zone,Easting,Northing\n47 P,662295.12 m E,1520700.45 m N", "zone,E,N\n47,662295.12,1520700.45"),
        ("หมุด,น. (ม.),อ. (ม.),โซน\nA,1520700.45,662295.12,47", "zone,E,N\n47,662295.12,1520700.45"),
        ("หมุด,พิกัดฉาก น.,พิกัดฉาก อ.,โซน\nA,1520700.45,662295.12,47", "zone,E,N\n47,662295.12,1520700.45"),
        ("name,position\nA,47PPR6229520700", "zone,E,N\n47,662295,1520700"),
        ("MGRS\n48q ud 1234567 7654321", "zone,E,N\n48,312345.67,1876543.21"),
    ],
)
def test_an_ordinary_file_gives_what_a_clean_one_does(transform, text, clean):
    ours, theirs = transform(text, "--strict").table, transform(clean).table
    assert ours.iloc[:, 1:4].equals(theirs.iloc[:, 1:4])


def test_mgrs_references_are_checked(transform):
    assert "squares of up to 100 m" in transform("mgrs\n47PPR622207").stderr
    said = transform("mgrs\n47PAR6229520700\n47PPD6229520700\n47PPR62295207001\n47PPR 6229 520700", status=2).stderr
    assert "line 2: '47PAR6229520700' names a square" in said and "line 4: '47PPR62295207001' is not an MGRS" in said
    assert said.count("The same fault is in 2 rows") == 2


def test_the_likeliest_heights_are_offered(transform):
    text = "lat,lon,ELEVATION_MSL,ELLIPSOIDAL_M,ORTHO_MODEL,FINAL_ELLIPSOIDAL_M\n14,100,45.5,14.3,EGM2008,12.3"
    (warning,) = transform(text).warnings
    assert "--columns 'ellipsoidal height=6' for 'FINAL_ELLIPSOIDAL_M'" in warning and "ORTHO_MODEL" not in warning


def test_one_cause_gives_one_message(transform):
    said = transform("lat,lon\n" + "".join(f"1{n}x,100\n" for n in range(500)) + "14,\n", status=2).stderr.splitlines()
    assert len(said) == 2 and "500 rows: also line 3, line 4, line 5, line 6, line 7, …" in said[0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Title\nPkt.;Lg.;Bt.\n7;100,5;13,75\n8;100,5;13,75", ()),
        ("mojón coord1 coord2 cota\nA 1520582.7 662176.8 5.5", (*UTM, "--out-projection=EPSG:4326")),
        ("a,b,c,d\nA,-1129235.9,6092805.2,1506144.5", ()),
    ],
)
def test_unknown_headings_are_shown_with_the_columns_that_read_them(transform, text, options):
    said = transform(text, *options, status=2).stderr
    assert "no header" not in said and "the headings '" in said
    row = transform(text, *options, "--columns", re.search("--columns '(.*?)'", said)[1]).table.iloc[0]
    assert apart_m(row["latitude"], row["longitude"], 13.75, 100.5) < 2000


def test_a_sign_or_an_order_that_would_fit_is_named(transform, tmp_path):
    said = transform("E,N\n1520700,662295", *UTM, status=2).stderr
    assert "swapped (--columns 'northing=1,easting=2')" in said
    rows = "".join(f"P{n},{600000 + 9000 * n},{1100000 + 700 * n * n}\n" for n in range(6))
    (tmp_path / "cz.csv").write_text("name,E,N\n" + rows)
    files = f"--source={tmp_path / 'cz.csv'}", f"--target={tmp_path / 'cz.csv'}"
    said = call("init", tmp_path / "m", *files, "--source-crs=EPSG:5514", "--target-crs=EPSG:5513", status=2).stderr
    assert "the sign of the eastings and northings changed" in said


HEIGHTS = "name,lat,lon,height\nA,13.75,100.5,100\n"
BOTH = "name,lat,lon,E,N\nA,13.751234,100.512345,{},1520727.4\n"


@pytest.mark.parametrize(
    ("text", "options", "name"),
    [
        (f"Distance units:,US survey feet\n{HEIGHTS}", (), "height-unit"),
        ("Elevations in feet\nlat,lon,ellipsoidal height\n13.75,100.5,100\n", (), "height-unit"),
        (HEIGHTS, ("--out-projection", "EPSG:32647+5773"), "height-kind"),
        ("name,E,N\nA,1520700.456,662295.123\n", UTM, "axis-order"),
        (BOTH.format(663180.0), (), "two-positions"),
        (f"Antenna heights in feet\nDistance units:,Meters\n{HEIGHTS}", (), None),
        (BOTH.format(663510.4), (), None),
    ],
)
def test_what_would_make_the_whole_run_wrong(transform, text, options, name):
    done = transform(text, *options, status=2 if name else 0)
    assert done.refusals == [name] if name else done.warnings == []


@pytest.mark.parametrize("title", ["Heights in feet", "ความสูง หน่วยเป็นฟุต", "Units: ft"])
def test_a_title_that_gives_the_heights_unit_is_followed(transform, title):
    done = transform(f"{title}\n{HEIGHTS}")
    assert done.table.equals(transform(HEIGHTS.replace("height", "height (ft)")).table) and done.warnings == []
